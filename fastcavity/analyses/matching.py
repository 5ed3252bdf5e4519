"""Which values of a result stand against which of another result, or of a table of measurements."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, counted, some_of
from .._files import CONFIG_SUFFIXES, RESULT_SUFFIXES
from ..io.hdf5 import HDF5_SIGNATURE
from ..network.csr import Origin
from ..results.result import (
    Result,
    Slice,
    chosen_conditions,
    conditions_of,
    matching_temperatures,
)
from .table import opened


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
    from ..io.experiments import read_measurements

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
