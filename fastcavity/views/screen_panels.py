"""Plots of what moves a network: knockouts, their interactions, and sensitivities."""

from typing import Any

import numpy as np

from .._arrays import select_rows
from .._errors import InputError, quote
from .._text import composed
from ..model.network import find_nodes
from ..results.result import Slice, changes_in, variables_of
from .drawing import NOT_CONVERGED, Scene, colours, literal, name_ticks, remark, side_legend
from .rankings import (
    are_pairs,
    by_size,
    edge_ends,
    input_labels,
    members_of,
    ranked_variable,
    ranking,
)

_RANKED = 20
_MOST_IN_MATRIX = 30


def ranked(ax: Any, scene: Scene) -> None:
    (one,), scale, name = scene.slices, scene.scale, ranked_variable(scene.result)
    top = ranking(one)[:_RANKED]
    ax.barh(range(len(top)), scale.span * one[name][top])
    _name_bars(ax, [_knockout_label(one, n) for n in top])
    meaning = f"total effect on other nodes, Σ|Δ{scale.symbol}|"
    if "readout" in variables_of(one.result):
        meaning = f"change in {_readout(scene)}"
    ax.set(xlabel=meaning, ylabel=f"held at {_held_state(scene)}", title=scene.title)


def changes(ax: Any, scene: Scene) -> None:
    """The other nodes that the chosen knockouts move most."""
    (one,), result = scene.slices, scene.result
    knockouts = _chosen_knockouts(scene)
    moves = np.vstack([changes_in(one, n, n + 1).toarray() for n in knockouts]) * scene.scale.span
    for row, held in zip(moves, members_of(result)[knockouts], strict=True):
        row[held[held >= 0]] = 0
    size, height = np.abs(moves).max(axis=0), 0.8 / len(moves)
    top = by_size(size)[: min(_RANKED, np.count_nonzero(size))]
    places = np.arange(len(top)) - 0.4
    bars = [
        ax.barh(places + (n + 0.5) * height, row[top], height, color=colour)
        for n, (row, colour) in enumerate(zip(moves, colours(len(moves)), strict=True))
    ]
    _name_bars(ax, [literal(name) for name in result.node[top]])
    ax.set(xlabel=f"change in {scene.scale.symbol}", title=scene.title)
    labels = [_knockout_label(one, n, f" at {_held_state(scene)}") for n in knockouts]
    side_legend(ax, zip(bars, labels, strict=True))


def _chosen_knockouts(scene: Scene) -> list[int]:
    """A name is a node's, or a pair's label."""
    result, found = scene.result, []
    members, labels = members_of(result), result.knockout.tolist()
    for name in scene.nodes or ():
        if composed(str(name)) in labels:
            found.append(labels.index(composed(str(name))))
            continue
        (node,) = find_nodes(result.network, [name])
        singles = np.flatnonzero((members[:, 0] == node) & ~are_pairs(members))
        if len(singles) == 0:
            held = quote(str(result.node[node]))
            raise InputError(f"this screen did not hold {held}. Screen it with --nodes.")
        found.append(int(singles[0]))
    return found


def interaction(ax: Any, scene: Scene) -> None:
    from matplotlib import colormaps

    (one,), result = scene.slices, scene.result
    members = members_of(result)
    is_pair = are_pairs(members)
    pairs, values = members[is_pair], scene.scale.span * one["interaction"][is_pair]
    nodes = _interacting_nodes(ax, scene, pairs, values)
    place = np.full(len(result.node), -1)
    place[nodes] = np.arange(len(nodes))
    is_shown = (place[pairs] >= 0).all(axis=1)
    rows, columns = place[pairs[is_shown]].T
    matrix = np.full((len(nodes), len(nodes)), np.nan)
    matrix[rows, columns] = matrix[columns, rows] = values[is_shown]
    # A difference below the screen's tolerance is noise, and must not fill the colour scale.
    reach = np.abs(values[is_shown]).max(initial=1e-4)
    colouring = {
        "cmap": colormaps["RdBu_r"].with_extremes(bad="0.8"),
        "vmin": -reach,
        "vmax": reach,
    }
    image = ax.imshow(matrix, interpolation="nearest", **colouring)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=f"interaction in {_readout(scene)}")
    for axis in (ax.xaxis, ax.yaxis):
        name_ticks(axis, [literal(name) for name in result.node[nodes]])
    is_settled = one["knockout_converged"]
    is_doubtful = np.isin(pairs, members[~is_pair & ~is_settled, 0]).any(axis=1)
    if (stuck := (is_doubtful | ~is_settled[is_pair])[is_shown]).any():
        ax.plot([*rows[stuck], *columns[stuck]], [*columns[stuck], *rows[stuck]], "kx", ms=4)
        ax.set_xlabel("×: not converged", loc="left", fontsize=8)
    ax.set_ylabel(f"held at {_held_state(scene)}")
    ax.set_title(scene.title, loc="left")


def _interacting_nodes(ax: Any, scene: Scene, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    members = members_of(scene.result)
    if scene.nodes is not None:
        held = members[_chosen_knockouts(scene)].ravel()
        return np.array(list(dict.fromkeys(held[held >= 0].tolist())))
    held = members[~are_pairs(members), 0]
    if len(held) <= _MOST_IN_MATRIX:
        return held
    remark(ax, f"the {_MOST_IN_MATRIX} nodes that interact most")
    strongest = np.zeros(len(scene.result.node))
    np.maximum.at(strongest, pairs, np.abs(values)[:, None])
    return held[by_size(strongest[held])[:_MOST_IN_MATRIX]]


def sensitivity(ax: Any, scene: Scene) -> None:
    """The thresholds and the weights that matter most: of all nodes, or of the chosen."""
    (one,), network, chosen = scene.slices, scene.result.network, scene.chosen(scene.result)
    nodes, edges = np.arange(network.nodes), np.arange(network.edges)
    if chosen is not None:
        nodes, edges = chosen, select_rows(network.indptr, chosen)[1]
    by_node, by_edge = one["threshold_sensitivity"][nodes], one["weight_sensitivity"][edges]
    top_nodes, top_edges = (by_size(values)[: _RANKED // 2] for values in (by_node, by_edge))
    labels = input_labels(network)
    names = [literal(labels[node]) for node in nodes[top_nodes]]
    ends = zip(*edge_ends(network, edges[top_edges]), strict=True)
    names += [f"{literal(labels[source])} → {literal(labels[target])}" for source, target in ends]
    places = np.split(np.arange(len(names)), [len(top_nodes)])
    bars = [
        ax.barh(rows, scene.scale.span * values)
        for rows, values in zip(places, (by_node[top_nodes], by_edge[top_edges]), strict=True)
    ]
    _name_bars(ax, names)
    ax.set(xlabel=f"derivative of {_readout(scene)}", title=scene.title)
    side_legend(ax, zip(bars, ("by a threshold θ", "by a weight J"), strict=True))


def _readout(scene: Scene) -> str:
    names, symbol = scene.result.readout, scene.scale.symbol
    listed = ", ".join(map(literal, names)) if len(names) <= 2 else f"{len(names):,} nodes"
    return f"{symbol}({listed})" if len(names) == 1 else f"the mean {symbol} of {listed}"


def _knockout_label(one: Slice, knockout: int, state: str = "") -> str:
    held = members_of(one.result)[knockout]
    name = " + ".join(map(literal, one.result.node[held[held >= 0]]))
    return name + state + ("" if one.part("knockout_converged", knockout) else NOT_CONVERGED)


def _name_bars(ax: Any, names: list[str]) -> None:
    name_ticks(ax.yaxis, names)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", lw=0.8)


def _held_state(scene: Scene) -> str:
    return f"{scene.scale(scene.result.provenance['screen']['state']):g}"
