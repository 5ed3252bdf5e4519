"""The tables of a result, which are exported whole and of which reports and plots show the top.

A table is produced in parts that are small enough to hold in memory. To add one, write a function
that yields its parts for one temperature and condition, and list it in `table_parts`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, pairwise
from typing import Any

import numpy as np

from .. import _limits
from .._arrays import row_of_each, select_rows
from .._errors import InputError, quote
from ..model.network import Csr, complexes_of, find_nodes, labels_of
from ..results.result import Result, Slice, all_converged, changes_in, slices_of, variables_of
from ..results.variables import EACH_T, VARIABLES

# Each heading maps to an array, or to one value for all rows. None, NaN and masked cells are blank.
Columns = dict[str, Any]

# These columns hold positions in `input_labels`. The columns `condition` and `knockout` hold
# positions in the result's variables of the same names.
NODE_HEADINGS = ("node", "source", "target", "first", "second")

STATES_REMEDY = (
    "Joint states do not follow from each node's probability. Solve with `method: exact`, or "
    "simulate with simulation.kept_steps above 0."
)

_ROWS_AT_ONCE = 2**20

# A node with one of these names cannot head its own column in a table of states.
_RESERVED_HEADINGS = {
    *NODE_HEADINGS,
    *("file", "status", "condition", "temperature", "knockout"),
    *("probability", "standard_error", "converged"),
}


def contents_of(result: Result) -> set[str]:
    """Return the names of a result's variables, and "states" if it has joint states."""
    names = set(variables_of(result))
    return names | {"states"} if names & {"sampled_state", "state_probability"} else names


def by_size(values: np.ndarray) -> np.ndarray:
    """Return the positions of the values in order of falling magnitude, with NaN last."""
    return np.argsort(-np.abs(values), kind="stable")


def complex_separator(network: Csr) -> str:
    """Return the mark that joins the members of a complex: "&", unless a node's name has one."""
    used = set("".join(map(str, labels_of(network))))
    candidates = chain("&*^~", map(chr, count(ord("∧"))))
    return next(mark for mark in candidates if mark not in used)


def input_labels(network: Csr) -> np.ndarray:
    """Return the names of the nodes and then of the complexes, as `network.indices` counts them."""
    labels = labels_of(network)
    complexes = complexes_of(network)
    if not len(complexes):
        return labels
    names = [str(label) for label in labels]
    separator = complex_separator(network)
    joined = [
        separator.join(names[member] for member in complexes.members[first:last])
        for first, last in pairwise(complexes.indptr)
    ]
    return np.array(names + joined, object)


def knockout_members(screen: Result) -> np.ndarray:
    """Return the nodes that each knockout clamps, as knockout × order, padded with -1."""
    if "knockout_members" in variables_of(screen):
        return screen.knockout_members
    return find_nodes(screen.network, screen.knockout)[:, None]


def are_pairs(members: np.ndarray) -> np.ndarray:
    """Return whether each row of `knockout_members` clamps two nodes."""
    return np.count_nonzero(members >= 0, axis=1) > 1


def ranked_variable(screen: Result) -> str:
    """Return the name of the variable by whose magnitude a screen's knockouts are ranked."""
    return "readout_change" if "readout_change" in variables_of(screen) else "effect"


def ranking_table(
    one: Slice, knockouts: np.ndarray | None = None, most: int | None = None
) -> Columns:
    """Return a row for each of the given knockouts, or else for the `most` that rank highest.

    The printed, exported and drawn rankings all take their columns from this table.
    """
    result = one.result
    if knockouts is None:
        knockouts = by_size(one[ranked_variable(result)])[:most]
    members = knockout_members(result)[knockouts]
    columns: Columns = {"knockout": knockouts}
    if members.shape[1] > 1:  # a pair's label cannot be split, since a name may contain " + "
        columns["first"] = members[:, 0]
        columns["second"] = np.ma.masked_less(members[:, 1], 0)
    for name, values in (_degrees(result) | _variables(one, "baseline")).items():
        columns[name] = np.ma.array(values[members[:, 0]], mask=are_pairs(members))
    effects = "effect", "readout_change", "readout_standard_error", "interaction"
    columns |= _variables(one, *effects, rows=knockouts)
    columns["converged"] = one["knockout_converged"][knockouts]
    if count_checked_knockouts(result):
        columns["checked_error"] = one["knockout_checked_error"][knockouts]
        columns["failed_check"] = one["knockout_failed_check"][knockouts]
    if "knockout_method_used" in variables_of(result):
        columns["method_used"] = one["knockout_method_used"][knockouts]
    return columns


def count_checked_knockouts(screen: Result) -> int:
    """Return how many knockouts were checked, in all temperatures and conditions together."""
    errors = screen.knockout_checked_error
    return 0 if errors is None else int(np.count_nonzero(~np.isnan(errors)))


def sensitivity_tables(
    one: Slice, nodes: np.ndarray | None = None, most: int | None = None
) -> tuple[Columns, Columns]:
    """Return the derivatives by thresholds and those by weights, each by falling magnitude.

    `nodes` restricts the tables to those nodes and their inputs, and `most` limits their length.
    """
    network = one.result.network
    if nodes is None:
        nodes, edges = np.arange(network.nodes), np.arange(network.edges)
    else:
        _, edges = select_rows(network.indptr, nodes)
    by_node, by_edge = one["threshold_sensitivity"], one["weight_sensitivity"]
    nodes = nodes[by_size(by_node[nodes])[:most]]
    edges = edges[by_size(by_edge[edges])[:most]]
    targets = np.searchsorted(network.indptr, edges, side="right") - 1
    return (
        {"node": nodes, "sensitivity": by_node[nodes]},
        {"source": network.indices[edges], "target": targets, "sensitivity": by_edge[edges]},
    )


def _fit(one: Slice) -> Iterator[Columns]:
    nodes = np.flatnonzero(~np.isnan(one["measured"]))
    values = _variables(one, "measured", "probability", "held_out_probability", rows=nodes)
    yield {"node": nodes, **values, "converged": one["converged"]}


def state_nodes(result: Result, names: Sequence[str | int] | None) -> np.ndarray:
    """Return the positions of the named nodes or else of all, if their states are few enough."""
    nodes = np.arange(len(result.node))
    if names is not None:
        nodes = np.array(list(dict.fromkeys(find_nodes(result.network, names).tolist())))
    if not 0 < len(nodes) <= _limits.JOINT_NODES:
        raise InputError(
            f"joint states are given for 1 to {_limits.JOINT_NODES} nodes, and not for "
            f"{len(nodes):,}. Choose them with --nodes."
        )
    return nodes


def joint_states(one: Slice, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes' states as [state, node], likeliest first, with probabilities and errors.

    A simulation's standard error comes from the spread between replicas, since the steps of one
    replica are correlated. It is at least the weight of one sample.
    """
    place_values = 1 << np.arange(len(nodes))
    states = (np.arange(2 ** len(nodes))[:, None] & place_values > 0).astype(np.uint8)
    if "state_probability" in variables_of(one.result):
        distribution = one["state_probability"]
        numbers = (np.arange(len(distribution))[:, None] >> nodes & 1) @ place_values
        probability = np.bincount(numbers, distribution, len(states))
        error = np.zeros(len(states))
    else:
        by_replica = np.stack([one.part("sampled_state", ..., node) for node in nodes], axis=-1)
        # After a late change of a schedule, the earlier kept steps belong to the burn-in.
        by_replica = by_replica[:, -one["averaged_steps"] :]
        replicas, steps, _ = by_replica.shape
        total, squares = np.zeros((2, len(states)))
        for samples in by_replica:
            numbers, counts = np.unique(samples @ place_values, return_counts=True)
            total[numbers] += counts
            squares[numbers] += counts**2
        variance = (squares - total**2 / replicas) / (replicas - 1)
        probability = total / (replicas * steps)
        error = np.sqrt(np.maximum(replicas * variance, 1)) / (replicas * steps)
    likeliest = by_size(probability)
    return states[likeliest], probability[likeliest], error[likeliest]


def _states(one: Slice, names: Sequence[str | int] | None) -> Iterator[Columns]:
    nodes = state_nodes(one.result, names)
    states, probability, error = joint_states(one, nodes)
    labels = [str(label) for label in one.result.node[nodes]]
    headings = [f"{label} (node)" if label in _RESERVED_HEADINGS else label for label in labels]
    yield dict(zip(headings, states.T, strict=True)) | {
        "probability": probability,
        "standard_error": error,
        "converged": one["converged"],
    }


def _variables(one: Slice, *names: str, rows: np.ndarray | slice = slice(None)) -> Columns:
    """Return a column for each of the named variables that the result has."""
    return {name: one[name][rows] for name in names if name in variables_of(one.result)}


def _degrees(result: Result) -> Columns:
    return {"in_degree": result.in_degree, "out_degree": result.out_degree}


def _nodes(one: Slice) -> Iterator[Columns]:
    nodes = np.arange(len(one.result.node))
    values = _variables(one, "probability", "baseline", "standard_error", "correction")
    yield {"node": nodes, **_degrees(one.result), **values, "converged": one["converged"]}


def _trajectory(one: Slice) -> Iterator[Columns]:
    nodes = np.arange(len(one.result.node))
    for step in range(one["iterations"] + 1):
        columns = {"step": step, "node": nodes, "probability": one.part("trajectory", step)}
        if "trajectory_standard_error" in variables_of(one.result):
            columns["standard_error"] = one.part("trajectory_standard_error", step)
        yield columns


def _edges(network: Csr) -> Columns:
    return {"source": network.indices, "target": row_of_each(network.indptr)}


def _covariance(one: Slice) -> Iterator[Columns]:
    yield _edges(one.result.network) | {"covariance": one["covariance"]}


def _changes(one: Slice) -> Iterator[Columns]:
    indptr, baseline = one["change_indptr"], one["baseline"]
    part_of_knockout = (indptr[:-1] - indptr[0]) // _ROWS_AT_ONCE
    _, starts = np.unique(part_of_knockout, return_index=True)
    for first, last in pairwise([*starts, len(indptr) - 1]):
        changes = changes_in(one, first, last)
        columns = {
            "knockout": first + row_of_each(changes.indptr),
            "node": changes.indices,
            "baseline": baseline[changes.indices],
            "change": changes.data,
        }
        if "change_standard_error" in variables_of(one.result):
            entries = slice(indptr[first], indptr[last])
            columns["standard_error"] = one.result.change_standard_error[entries]
        yield columns


def _sensitivity(one: Slice) -> Iterator[Columns]:
    blanks = dict.fromkeys(("node", "source", "target"))
    for parameter, columns in zip(("threshold", "weight"), sensitivity_tables(one), strict=True):
        yield {"parameter": parameter, **blanks, **columns, "converged": one["converged"]}


def _summary(result: Result) -> Iterator[Columns]:
    variables = variables_of(result)
    index = np.indices(result.converged.shape).reshape(result.converged.ndim, -1)
    columns: Columns = {} if result.condition is None else {"condition": index[0]}
    columns["temperature"] = result.temperature[index[-1]]
    columns["mean_activity"] = None  # filled below; this puts it before the other variables
    for name, variable in VARIABLES.items():
        if name in variables and variable.axes in (EACH_T, ()) and not variable.is_coordinate:
            columns[name] = variables[name].ravel()
    yield columns | {"converged": all_converged(result).ravel()}


def _network(result: Result) -> Iterator[Columns]:
    network = result.network
    yield _edges(network) | {"weight": network.weights}
    yield {"source": np.flatnonzero(network.in_degree + network.out_degree == 0)}


def table_parts(result: Result, name: str, nodes: Sequence[str | int] | None) -> Iterator[Columns]:
    """Yield the parts of the named table, or of the default. The first has all the headings."""
    # Each table has what a result needs for it, and the parts at one temperature and condition.
    # The default is the first that a result has.
    tables: dict[str, tuple[str, Callable[[Slice], Iterable[Columns]]]] = {
        "changes": ("change", _changes),
        "sensitivity": ("threshold_sensitivity", _sensitivity),
        "fit": ("measured", _fit),
        "nodes": ("node", _nodes),
        "ranking": ("effect", lambda one: [ranking_table(one)]),
        "trajectory": ("trajectory", _trajectory),
        "covariance": ("covariance", _covariance),
        "states": ("states", lambda one: _states(one, nodes)),
    }
    whole = {"summary": _summary, "network": _network}
    available = [key for key, (needs, _) in tables.items() if needs in contents_of(result)]
    if name in whole:
        yield from whole[name](result)
        return
    if name not in ("auto", *available):
        remedy = STATES_REMEDY if name == "states" else f"It has {', '.join([*available, *whole])}."
        raise InputError(f"this result has no table {quote(name)}. {remedy}")
    _, parts_of = tables[available[0] if name == "auto" else name]
    for one in slices_of(result):
        condition = {} if one.condition is None else {"condition": one.at[0]}
        for columns in parts_of(one):
            yield {**condition, "temperature": one.temperature, **columns}
