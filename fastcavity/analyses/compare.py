"""Which values of a result stand against which of another result, or of a table of measurements.

A result against another, or against measurements, node by node.
"""

import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, ResultWarning, counted, some_of
from .._files import CONFIG_SUFFIXES, RESULT_SUFFIXES
from ..model.network import Origin
from ..read.formats.result_file import HDF5_SIGNATURE
from ..results.result import (
    Result,
    Slice,
    chosen_conditions,
    conditions_of,
    matching_temperatures,
    opened,
)


@dataclass(frozen=True)
class Pair:
    """Some nodes of a result at one temperature, and their counterparts."""

    condition: str | None
    first: Slice
    nodes: np.ndarray
    second: Slice | None  # None for measurements
    theirs: np.ndarray  # the nodes' positions in the second result, or the measured values

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        other = self.theirs if self.second is None else self.second["probability"][self.theirs]
        return self.first["probability"][self.nodes], other

    @property
    def converged(self) -> list[bool]:
        return [bool(side["converged"]) for side in (self.first, self.second) if side]


@dataclass(frozen=True)
class Matching:
    pairs: list[Pair]
    left_out: dict[str, Any]  # what only one side has, as `compare` reports it
    warnings: list[str]  # from reading a table


def is_result(given: Any) -> bool:
    """Otherwise it is taken for measurements."""
    if not isinstance(given, str | os.PathLike):
        return isinstance(given, Result)
    path = Path(given)
    if path.suffix.lower() in RESULT_SUFFIXES + CONFIG_SUFFIXES or not path.is_file():
        return True  # whose reader says what is wrong with it
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


@contextmanager
def matched(first: Result, second: Any, condition: Any = None) -> Iterator[Matching]:
    """`second` is a result or measurements. `condition` chooses among the conditions."""
    _require_probabilities(first)
    if is_result(second):
        with opened(second) as other:
            _require_probabilities(other)
            yield _with_result(first, other, condition)
    else:
        yield _with_measurements(first, second, condition)


def _require_probabilities(result: Result) -> None:
    if result.probability is None:
        raise InputError("a screen cannot be compared. Give results of solve or simulate.")


def _with_result(first: Result, second: Result, condition: Any) -> Matching:
    mine, theirs = _shared_nodes(first, second)
    temperatures = _shared_temperatures(first, second)
    shared, unmatched = _shared_conditions(conditions_of(first), conditions_of(second), condition)
    pairs = [
        Pair(name, Slice(first, (*a, index)), mine, Slice(second, (*b, other)), theirs)
        for name, (a, b) in shared.items()
        for index, other in temperatures
    ]
    left_out = {
        "unmatched_nodes": [len(result.node) - len(mine) for result in (first, second)],
        "unmatched_temperatures": [
            np.delete(result.temperature, used).tolist()
            for result, used in zip((first, second), np.transpose(temperatures), strict=True)
        ],
        "unmatched_conditions": unmatched,
    }
    return Matching(pairs, left_out, [])


def _with_measurements(result: Result, table: Any, condition: Any) -> Matching:
    from ..read.experiments import read_measurements

    origin, source = Origin(), Path(table) if isinstance(table, str | os.PathLike) else table
    measured = read_measurements(source, result.network, origin, "measurements")
    rows, names = list(measured.conditions.values()), list(filter(None, measured.conditions))
    shared, unmatched = _shared_conditions(conditions_of(result), names, condition)
    if len(shared) > 1 and not (names and conditions_of(result)):
        has, lacks = ("table", "result") if names else ("result", "table")
        raise InputError(
            f"the {has} has {counted(len(shared), 'condition')} ({some_of(shared)}), and the "
            f"{lacks} names none. Choose one (--condition)."
        )
    pairs = []
    for name, (a, b) in shared.items():
        if row := rows[b[0] if b else 0]:
            nodes, values = np.array(list(row)), np.array(list(row.values()))
            slices = (Slice(result, (*a, index)) for index in range(len(result.temperature)))
            pairs += [Pair(name, first, nodes, None, values) for first in slices]
    if not pairs:
        raise InputError("no node of the network was measured under the result's conditions.")
    left_out = {
        "unknown_nodes": list(measured.unknown),
        "unmatched_conditions": unmatched,
        "notes": origin.notes,
    }
    return Matching(pairs, left_out, origin.warnings)


def _shared_nodes(first: Result, second: Result) -> tuple[np.ndarray, np.ndarray]:
    if first.network.names is None and second.network.names is None:
        return (np.arange(min(len(first.node), len(second.node))),) * 2
    position = {str(name): n for n, name in enumerate(second.node)}
    found = np.array([position.get(str(name), -1) for name in first.node])
    if (found < 0).all():
        names = " against ".join(some_of(result.node[:5].tolist()) for result in (first, second))
        raise InputError(f"the results have no node in common: {names}.")
    return np.flatnonzero(found >= 0), found[found >= 0]


def _shared_temperatures(first: Result, second: Result) -> list[tuple[int, int]]:
    """A repeated temperature pairs up in order."""
    pairs, seen = [], Counter[float]()
    for index, temperature in enumerate(first.temperature.tolist()):
        others = matching_temperatures(second.temperature, temperature)[seen[temperature] :]
        pairs += [(index, int(other)) for other in others[:1]]
        seen[temperature] += 1
    if not pairs:
        held = " against ".join(some_of(result.temperature.tolist()) for result in (first, second))
        raise InputError(f"the results have no temperature in common: {held}.")
    return pairs


def _shared_conditions(
    first: list[str], second: list[str], wanted: Any
) -> tuple[dict[str | None, Any], list[list[str]]]:
    """Each shared name's index on both sides, and the names that only one side has.

    A side with no conditions has an empty index, and stands against each of the other's.
    """
    sides = [{name: (n,) for n, name in enumerate(names)} for names in (first, second)]
    common = [name for name in first or second if all(name in side for side in sides if side)]
    if first and not common:
        held = f"{some_of(first)} against {some_of(second)}"
        raise InputError(f"the two have no condition in common: {held}.")
    chosen: list[Any] = chosen_conditions(common, wanted) or [None]
    shared = {name: [side.get(name, ()) for side in sides] for name in chosen}
    is_common = set(common)
    return shared, [[name for name in side if name not in is_common] for side in sides]


_SMALLEST_ERROR = 1e-12  # under this, a spread is rounding, not sampling


def compare(
    first: Result | str | os.PathLike[str],
    second: Any,
    *,
    worst: int = 5,
    condition: str | list[str] | None = None,
) -> dict[str, Any]:
    """The differences first - second at each shared temperature, with the `worst` nodes.

    `second` is a result, or measurements: a table's path, a data frame, or a mapping of condition
    to {node: value}. The answer is what `fastcavity compare --json` prints.
    """
    if not is_result(first) and is_result(second):
        raise InputError("the first is not a result. Give the result first, then any measurements.")
    with opened(first) as result, matched(result, second, condition) as matching:
        for doubt in matching.warnings:
            warnings.warn(doubt, ResultWarning, stacklevel=2)
        if not is_result(second):
            return _against_measurements(matching, worst)
        return {
            "nodes": len(matching.pairs[0].nodes),
            **matching.left_out,
            "temperatures": [_differences(pair, worst) for pair in matching.pairs],
        }


def agreement(predicted: np.ndarray, measured: np.ndarray) -> dict[str, Any]:
    """The correlation is Pearson's, and None where either side is constant."""
    varies = min(np.ptp(predicted), np.ptp(measured)) > _SMALLEST_ERROR
    return {
        "measurements": len(measured),
        "mean_squared_error": float(np.mean((predicted - measured) ** 2)),
        "correlation": float(np.corrcoef(predicted, measured)[0, 1]) if varies else None,
    }


def _against_measurements(matching: Matching, worst: int) -> dict[str, Any]:
    by_temperature: dict[int, list[Pair]] = {}
    for pair in matching.pairs:
        by_temperature.setdefault(pair.first.at[-1], []).append(pair)
    nodes = np.concatenate([pair.nodes for pair in by_temperature[0]])
    return {
        "nodes": len(np.unique(nodes)),
        "measurements": len(nodes),
        **matching.left_out,
        "temperatures": [_errors(pairs, nodes, worst) for pairs in by_temperature.values()],
    }


def _errors(pairs: list[Pair], nodes: np.ndarray, worst: int) -> dict[str, Any]:
    """At one temperature, over all conditions and for each."""
    values = [pair.values() for pair in pairs]
    predicted, measured = np.concatenate(values, axis=1)
    owner = np.repeat(np.arange(len(pairs)), [len(pair.nodes) for pair in pairs])
    difference = predicted - measured
    return {
        "temperature": pairs[0].first.temperature,
        "converged": [all(pair.converged[0] for pair in pairs)],
        **agreement(predicted, measured),
        **_sizes(difference),
        "conditions": [
            {"condition": pair.condition, "converged": pair.converged, **agreement(*both)}
            for pair, both in zip(pairs, values, strict=True)
        ],
        "worst": [
            {
                "condition": pairs[owner[n]].condition,
                "node": pairs[0].first.result.node[nodes[[n]]].tolist()[0],
                "predicted": float(predicted[n]),
                "measured": float(measured[n]),
                "difference": float(difference[n]),
            }
            for n in np.argsort(-np.abs(difference), kind="stable")[:worst]
        ],
    }


def _differences(pair: Pair, worst: int) -> dict[str, Any]:
    first, second = pair.values()
    difference = first - second
    variance, unseen = np.zeros(len(difference)), 0.0
    for side, nodes in ((pair.first, pair.nodes), (pair.second, pair.theirs)):
        if side and side.result.standard_error is not None:
            variance += side["standard_error"][nodes] ** 2
            # The spread between replicas misses an event too rare to have happened.
            unseen += side.result.provenance["samples"] ** -2.0
    has_error = variance > _SMALLEST_ERROR**2
    in_errors = difference / np.sqrt(np.where(has_error, variance + unseen, 1))
    measured = in_errors[has_error]
    return {
        "condition": pair.condition,
        "temperature": pair.first.temperature,
        "converged": pair.converged,
        **_sizes(difference),
        "nodes_with_standard_errors": len(measured),
        "rms_in_standard_errors": _rms(measured) if len(measured) else None,
        "largest_in_standard_errors": float(np.abs(measured).max()) if len(measured) else None,
        "worst": [
            {
                "node": pair.first.result.node[pair.nodes[[n]]].tolist()[0],
                "first": float(first[n]),
                "second": float(second[n]),
                "difference": float(difference[n]),
                "in_standard_errors": float(in_errors[n]) if has_error[n] else None,
            }
            for n in np.argsort(-np.abs(difference), kind="stable")[:worst]
        ],
    }


def _sizes(difference: np.ndarray) -> dict[str, float]:
    return {"rms": _rms(difference), "largest": float(np.abs(difference).max())}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
