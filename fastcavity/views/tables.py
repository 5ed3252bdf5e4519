"""The tables that a result can give, each in parts small enough to hold in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import row_of_each
from ..results.result import Result, Slice, all_converged, changes_in, slices_of, variables_of
from ..results.variables import EACH_T, VARIABLES
from .rankings import are_pairs, by_size, edge_ends, input_labels, members_of, ranking

_ROWS_AT_ONCE = 2**20

# By heading: an array, or one value for all rows. NaN and masked cells are left blank.
Columns = dict[str, Any]


def _inputs(result: Result) -> np.ndarray:
    return input_labels(result.network)


# A column under one of these headings holds positions in a list of labels.
LABELS: dict[str, Callable[[Result], np.ndarray]] = {
    "condition": lambda result: result.condition,
    "knockout": lambda result: result.knockout,
    **dict.fromkeys(("node", "source", "target", "first", "second"), _inputs),
}


@dataclass(frozen=True)
class Table:
    needs: str  # a variable
    parts: Callable[[Result], Iterable[Columns]]
    is_read_back: bool = False  # by fastcavity, which must find the same names


def _each_slice(
    rows: Callable[[Slice], Iterable[Columns]],
) -> Callable[[Result], Iterable[Columns]]:
    def parts(result: Result) -> Iterator[Columns]:
        for one in slices_of(result):
            under = {} if one.condition is None else {"condition": one.at[0]}
            for columns in rows(one):
                yield under | {"temperature": one.temperature} | columns

    return parts


def _present(one: Slice, *names: str, rows: Any = slice(None)) -> Columns:
    return {name: values[rows] for name in names if (values := one[name]) is not None}


def _nodes(one: Slice) -> Iterator[Columns]:
    yield {
        "node": np.arange(len(one.result.node)),
        "in_degree": one.result.in_degree,
        "out_degree": one.result.out_degree,
        **_present(one, "probability", "baseline", "standard_error", "correction"),
        "converged": one["converged"],
    }


def _trajectory(one: Slice) -> Iterator[Columns]:
    variables = {"probability": "trajectory", "standard_error": "trajectory_standard_error"}
    for step in range(one["iterations"] + 1):
        found = {heading: one.part(name, step) for heading, name in variables.items()}
        values = {heading: column for heading, column in found.items() if column is not None}
        yield {"step": step, "node": np.arange(len(one.result.node)), **values}


def _covariance(one: Slice) -> Iterator[Columns]:
    source, target = one.result.network.indices, row_of_each(one.result.network.indptr)
    yield {"source": source, "target": target, "covariance": one["covariance"]}


def _changes(one: Slice) -> Iterator[Columns]:
    indptr, baseline = one["change_indptr"], one["baseline"]
    starts = np.unique((indptr[:-1] - indptr[0]) // _ROWS_AT_ONCE, return_index=True)[1]
    for first, last in pairwise([*starts, len(indptr) - 1]):
        changes = changes_in(one, first, last)
        yield {
            "knockout": first + row_of_each(changes.indptr),
            "node": changes.indices,
            "baseline": baseline[changes.indices],
            "change": changes.data,
        }


def _ranking(one: Slice) -> Iterator[Columns]:
    result, order = one.result, ranking(one)
    members = members_of(result)[order]
    columns: Columns = {"knockout": order}
    if members.shape[1] > 1:  # a name may itself hold " + "
        columns |= {"first": members[:, 0], "second": np.ma.masked_less(members[:, 1], 0)}
    of_nodes = {"in_degree": result.in_degree, "out_degree": result.out_degree}
    for name, values in (of_nodes | _present(one, "baseline")).items():
        columns[name] = np.ma.array(values[members[:, 0]], mask=are_pairs(members))
    columns |= _present(one, "effect", "readout_change", "interaction", rows=order)
    yield columns | {"converged": one["knockout_converged"][order]}


def _sensitivity(one: Slice) -> Iterator[Columns]:
    blank = dict.fromkeys(("parameter", "node", "source", "target"))
    values = one["threshold_sensitivity"]
    order = by_size(values)
    last = {"sensitivity": values[order], "converged": one["converged"]}
    yield blank | {"parameter": "threshold", "node": order} | last
    values = one["weight_sensitivity"]
    order = by_size(values)
    source, target = edge_ends(one.result.network, order)
    last |= {"sensitivity": values[order]}
    yield blank | {"parameter": "weight", "source": source, "target": target} | last


def _fit(one: Slice) -> Iterator[Columns]:
    nodes = np.flatnonzero(~np.isnan(one["measured"]))
    values = _present(one, "measured", "probability", "held_out_probability", rows=nodes)
    yield {"node": nodes, **values, "converged": one["converged"]}


def _summary(result: Result) -> Iterator[Columns]:
    held = variables_of(result)
    at = np.indices(result.converged.shape).reshape(result.converged.ndim, -1)
    under = {} if result.condition is None else {"condition": at[0]}
    columns = under | {"temperature": result.temperature[at[-1]], "mean_activity": None}
    for name, variable in VARIABLES.items():
        if name in held and variable.axes in (EACH_T, ()) and not variable.is_coordinate:
            columns[name] = held[name].ravel()
    yield columns | {"converged": all_converged(result).ravel()}


def _network(result: Result) -> Iterator[Columns]:
    network = result.network
    target = row_of_each(network.indptr)
    yield {"source": network.indices, "target": target, "weight": network.weights}
    is_alone = network.in_degree + network.out_degree == 0
    yield {"source": np.flatnonzero(is_alone), "target": None, "weight": None}


# The first that a result can give is its default.
TABLES = {
    "changes": Table("change", _each_slice(_changes)),
    "sensitivity": Table("threshold_sensitivity", _each_slice(_sensitivity)),
    "fit": Table("measured", _each_slice(_fit)),
    "nodes": Table("node", _each_slice(_nodes)),
    "ranking": Table("effect", _each_slice(_ranking)),
    "trajectory": Table("trajectory", _each_slice(_trajectory)),
    "covariance": Table("covariance", _each_slice(_covariance)),
    "summary": Table("converged", _summary),
    "network": Table("node", _network, is_read_back=True),
}
