"""Compares a result with another result, or with measurements, node by node.

`matched` pairs the values of the two sides: nodes and conditions by name, and temperatures by
value. `compare` summarises their differences, and the `compare` plot draws them.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from .._errors import InputError, ResultWarning, counted, some_of
from .._files import CONFIG_SUFFIXES, RESULT_SUFFIXES
from ..config.settings import ArrayOrFrame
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

_SMALLEST_SPREAD = 1e-12  # a smaller spread comes from rounding

_Indices = dict[str | None, list[tuple[int, ...]]]  # by condition, with one for each side
# A table's path, a data frame, or a mapping from conditions to {node: value}.
MeasurementsLike = str | os.PathLike[str] | ArrayOrFrame | Mapping[Any, object]


def compare(
    first: Result | str | os.PathLike[str],
    second: Result | MeasurementsLike,
    *,
    worst: int = 5,
    condition: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Compare a result with another result, or with measurements.

    Nodes and conditions are matched by name, and temperatures by value. A result with no
    conditions is compared with each condition of another result.

    Parameters
    ----------
    first : Result or path
        A result that has probabilities, or its file.
    second : Result, path, data frame or mapping
        Another result, or measurements: the path of a table, a data frame, or a mapping from
        conditions to ``{node: value}``.
    worst : int, default 5
        How many of the nodes that differ most to list in each case.
    condition : str or sequence of str, optional
        The conditions to compare. The default is all that the two sides share.

    Returns
    -------
    dict
        What ``fastcavity compare --json`` prints. The list under "temperatures" has an entry for
        each case, with the "rms" and the "largest" of the differences first - second, and the
        "worst" nodes. Against measurements, an entry covers all conditions, and also has the
        "mean_squared_error" and the "correlation". The keys that begin with "unmatched" give what
        only the first and only the second side has.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges(["a", "b"], ["b", "c"])
    >>> result = fc.solve(network, temperature=1, clamp={"a": 1})
    >>> (case,) = fc.compare(result, {"a": 1.0, "b": 0.7})["temperatures"]
    >>> case["worst"][0]["node"], round(case["largest"], 3)
    ('b', 0.031)
    """
    if not _is_result(first) and _is_result(second):
        raise InputError("the first is not a result. Give the result first, then any measurements.")
    with opened(first) as result, matched(result, second, condition) as matching:
        for warning in matching.warnings:
            warnings.warn(warning, ResultWarning, stacklevel=2)
        matches, unmatched = matching.matches, matching.unmatched
        if matches[0].second:
            cases = [_differences(match, worst) for match in matches]
            return {"nodes": len(matches[0].nodes), **unmatched, "temperatures": cases}
        count = len(result.temperature)  # The temperature varies fastest among the matches.
        nodes = np.concatenate([match.nodes for match in matches[::count]])
        cases = [_errors(matches[n::count], nodes, worst) for n in range(count)]
        counts = {"nodes": len(np.unique(nodes)), "measurements": len(nodes)}
        return {**counts, **unmatched, "temperatures": cases}


# Matching the two sides


class Match(NamedTuple):
    """Some nodes of a result at one condition and temperature, and their counterparts."""

    condition: str | None
    first: Slice
    nodes: np.ndarray  # positions in the first result
    second: Slice | None  # None for measurements
    counterparts: np.ndarray  # the nodes' positions in the second result, or the measured values

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' probabilities in the first result, and their counterparts' values."""
        first = self.first["probability"][self.nodes]
        if self.second is None:
            return first, self.counterparts
        return first, self.second["probability"][self.counterparts]

    @property
    def converged(self) -> list[bool]:
        """Whether each side that is a result converged."""
        return [bool(side["converged"]) for side in (self.first, self.second) if side]


class Matching(NamedTuple):
    """All the matches between two sides, and what has no match."""

    matches: list[Match]
    unmatched: dict[str, object]  # under the keys that `compare` returns
    warnings: list[str]  # from reading a table of measurements


@contextmanager
def matched(
    first: Result, second: Result | MeasurementsLike, condition: str | Sequence[str] | None = None
) -> Iterator[Matching]:
    """Match a result with another or with measurements, keeping the other's file open meanwhile."""
    _require_probabilities(first)
    if _is_result(second):
        with opened(second) as other:
            _require_probabilities(other)
            yield _match_results(first, other, condition)
    else:
        yield _match_measurements(first, second, condition)


def _is_result(given: object) -> TypeGuard[Result | str | os.PathLike[str]]:
    """Return whether an argument should be read as a result, rather than as measurements."""
    if not isinstance(given, str | os.PathLike):
        return isinstance(given, Result)
    path = Path(given)
    if path.suffix.lower() in RESULT_SUFFIXES + CONFIG_SUFFIXES or not path.is_file():
        return True  # the reader of results will say what is wrong with it
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def _require_probabilities(result: Result) -> None:
    if result.probability is None:
        raise InputError("a screen cannot be compared. Give results of solve or simulate.")


def _match_results(
    first: Result, second: Result, condition: str | Sequence[str] | None
) -> Matching:
    nodes, counterparts = _shared_nodes(first, second)
    temperatures = _shared_temperatures(first, second)
    shared, unshared = _shared_conditions(conditions_of(first), conditions_of(second), condition)
    matches = [
        Match(name, Slice(first, (*ours, i)), nodes, Slice(second, (*theirs, j)), counterparts)
        for name, (ours, theirs) in shared.items()
        for j, i in temperatures.items()
    ]
    unmatched: dict[str, object] = {
        "unmatched_nodes": [len(result.node) - len(nodes) for result in (first, second)],
        "unmatched_temperatures": [
            np.delete(first.temperature, list(temperatures.values())).tolist(),
            np.delete(second.temperature, list(temperatures)).tolist(),
        ],
        "unmatched_conditions": unshared,
    }
    return Matching(matches, unmatched, warnings=[])


def _match_measurements(
    result: Result, table: object, condition: str | Sequence[str] | None
) -> Matching:
    from ..read.experiments import read_measurements

    origin = Origin()
    source = Path(table) if isinstance(table, str | os.PathLike) else table
    measured = read_measurements(source, result.network, origin, "measurements")
    rows = list(measured.conditions.values())
    names = [name for name in measured.conditions if name]
    shared, unshared = _shared_conditions(conditions_of(result), names, condition)
    if len(shared) > 1 and not (names and conditions_of(result)):
        has, lacks = ("table", "result") if names else ("result", "table")
        raise InputError(
            f"the {has} has {counted(len(shared), 'condition')} ({some_of(shared)}), and the "
            f"{lacks} names none. Choose one (--condition)."
        )
    matches = []
    for name, (in_result, in_table) in shared.items():
        row = rows[in_table[0] if in_table else 0]
        nodes, values = np.array(list(row)), np.array(list(row.values()))
        for index in range(len(result.temperature)) if row else ():
            matches.append(Match(name, Slice(result, (*in_result, index)), nodes, None, values))
    if not matches:
        raise InputError("no node of the network was measured under the result's conditions.")
    unmatched: dict[str, object] = {
        "unknown_nodes": list(measured.unknown),
        "unmatched_conditions": unshared,
        "notes": origin.notes,
    }
    return Matching(matches, unmatched, origin.warnings)


def _shared_nodes(first: Result, second: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in each result of the nodes that both have."""
    if first.network.names is None and second.network.names is None:
        nodes = np.arange(min(len(first.node), len(second.node)))
        return nodes, nodes
    position = {str(name): n for n, name in enumerate(second.node)}
    found = np.array([position.get(str(name), -1) for name in first.node])
    if (found < 0).all():
        names = " against ".join(some_of(result.node[:5].tolist()) for result in (first, second))
        raise InputError(f"the results have no node in common: {names}.")
    return np.flatnonzero(found >= 0), found[found >= 0]


def _shared_temperatures(first: Result, second: Result) -> dict[int, int]:
    """Map the index of each shared temperature in `second` to that in `first`.

    Repeated temperatures are paired in order.
    """
    pairs: dict[int, int] = {}
    for index, temperature in enumerate(first.temperature):
        equal = matching_temperatures(second.temperature, temperature).tolist()
        if unpaired := [other for other in equal if other not in pairs]:
            pairs[unpaired[0]] = index
    if not pairs:
        both = " against ".join(some_of(result.temperature.tolist()) for result in (first, second))
        raise InputError(f"the results have no temperature in common: {both}.")
    return pairs


def _shared_conditions(
    first: list[str], second: list[str], wanted: str | Sequence[str] | None
) -> tuple[_Indices, list[list[str]]]:
    """Return each shared condition's index on both sides, and the names that only one side has.

    A side with no conditions has an empty index, and is compared with each of the other's.
    """
    in_both = set(first or second) & set(second or first)
    if first and not in_both:
        both = f"{some_of(first)} against {some_of(second)}"
        raise InputError(f"the two have no condition in common: {both}.")
    chosen = chosen_conditions([name for name in first or second if name in in_both], wanted)
    indices = [{name: (n,) for n, name in enumerate(names)} for names in (first, second)]
    shared: _Indices = {name: [index.get(name, ()) for index in indices] for name in chosen}
    unshared = [[name for name in names if name not in in_both] for names in (first, second)]
    return shared or {None: [(), ()]}, unshared


# Summarising the differences


def agreement(predicted: np.ndarray, measured: np.ndarray) -> dict[str, float | None]:
    """Return the mean squared error, and Pearson's correlation unless either side is constant."""
    both_vary = min(np.ptp(predicted), np.ptp(measured)) > _SMALLEST_SPREAD
    return {
        "measurements": len(measured),
        "mean_squared_error": float(np.mean((predicted - measured) ** 2)),
        "correlation": float(np.corrcoef(predicted, measured)[0, 1]) if both_vary else None,
    }


def _errors(matches: list[Match], nodes: np.ndarray, worst: int) -> dict[str, object]:
    """Summarise the errors at one temperature, over all conditions and for each."""
    values = [match.values() for match in matches]
    predicted, measured = np.concatenate(values, axis=1)
    conditions = np.array([match.condition for match in matches for _ in match.nodes], object)
    columns = {"condition": conditions, "node": matches[0].first.result.node[nodes]}
    columns |= {"predicted": predicted, "measured": measured, "difference": predicted - measured}
    return {
        "temperature": matches[0].first.temperature,
        "converged": [all(match.converged[0] for match in matches)],
        **agreement(predicted, measured),
        **_sizes(predicted - measured),
        "conditions": [
            {"condition": match.condition, "converged": match.converged, **agreement(*both)}
            for match, both in zip(matches, values, strict=True)
        ],
        "worst": _worst_rows(columns, worst),
    }


def _differences(match: Match, worst: int) -> dict[str, object]:
    """Summarise the differences of two results in one case, also in any standard errors."""
    first, second = match.values()
    difference = first - second
    variance = np.zeros(len(difference))
    rare_event_variance = 0.0  # the spread between replicas misses events too rare to have happened
    for side, nodes in ((match.first, match.nodes), (match.second, match.counterparts)):
        if side and side.result.standard_error is not None:
            variance += side["standard_error"][nodes] ** 2
            rare_event_variance += side.result.provenance["samples"] ** -2.0
    has_error = variance > _SMALLEST_SPREAD**2
    z_scores = difference / np.sqrt(np.ma.masked_where(~has_error, variance + rare_event_variance))
    columns = {"node": match.first.result.node[match.nodes], "first": first, "second": second}
    columns |= {"difference": difference, "in_standard_errors": z_scores}
    return {
        "condition": match.condition,
        "temperature": match.first.temperature,
        "converged": match.converged,
        **_sizes(difference),
        "nodes_with_standard_errors": int(z_scores.count()),
        **_sizes(z_scores.compressed(), "_in_standard_errors"),
        "worst": _worst_rows(columns, worst),
    }


def _worst_rows(columns: dict[str, np.ndarray], count: int) -> list[dict[str, object]]:
    """Return the rows of a table that have the largest "difference". A masked cell is None."""
    order = np.argsort(-np.abs(columns["difference"]), kind="stable")[:count]
    rows = zip(*(column[order].tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _sizes(values: np.ndarray, suffix: str = "") -> dict[str, float | None]:
    """Return the root mean square and the largest magnitude of some values, if there are any."""
    rms = float(np.sqrt(np.mean(values**2))) if len(values) else None
    largest = float(np.abs(values).max()) if len(values) else None
    return {f"rms{suffix}": rms, f"largest{suffix}": largest}
