"""Plots of what moves a network: knockouts, their interactions, and sensitivities.

Each panel shows one result at one condition and temperature.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..._errors import InputError, quote
from ..._text import composed
from ...model.network import find_nodes
from ...results.result import changes_in, variables_of
from .. import tables
from ..tables import Columns, are_pairs, by_size, knockout_members
from .panel import Panel, name_ticks, wrapped
from .scene import NOT_CONVERGED, Scene, literal

_MOST_BARS = 20
_MOST_IN_MATRIX = 30
_SMALLEST_COLOUR_RANGE = 1e-4  # a smaller interaction is noise, and must not fill the colour scale


def ranking(ax: Axes, panel: Panel) -> None:
    """Draw the knockouts of largest effect, or those that move the readout most."""
    top = tables.ranking_table(panel.cases[0].data, most=_MOST_BARS)
    values = panel.scale.span * top[tables.ranked_variable(panel.result)]
    errors = top.get("readout_standard_error")
    ax.barh(range(len(values)), values, xerr=None if errors is None else panel.scale.span * errors)
    panel.name_bars(_knockout_labels(panel, top))
    meaning = f"total effect on other nodes, Σ|Δ{panel.scale.symbol}|"
    if "readout" in variables_of(panel.result):
        meaning = _readout_label("change in", panel)
    ax.set(xlabel=meaning, ylabel=f"clamped at {_clamped_state(panel)}")


def changes(ax: Axes, panel: Panel) -> None:
    """Draw the changes of the other nodes that the chosen knockouts move most."""
    one = panel.cases[0].data
    knockouts = _chosen_knockouts(panel)
    rows = panel.scale.span * np.vstack([changes_in(one, n, n + 1).toarray() for n in knockouts])
    for row, members in zip(rows, knockout_members(panel.result)[knockouts], strict=True):
        row[members[members >= 0]] = 0
    largest = np.abs(rows).max(axis=0)
    top = by_size(largest)[: min(_MOST_BARS, np.count_nonzero(largest))]
    table = tables.ranking_table(one, knockouts)
    labels = _knockout_labels(panel, table, suffix=f" at {_clamped_state(panel)}")
    panel.bars(ax.barh, rows[:, top], labels)
    panel.name_bars(panel.names(top))
    ax.set(xlabel=f"change in {panel.scale.symbol}")


def _chosen_knockouts(scene: Scene) -> np.ndarray:
    """Find the knockouts that the user chose, each by a node's name or by a pair's label."""
    labels = [str(label) for label in scene.result.knockout]
    knockouts = []
    for name in scene.nodes or ():
        label = composed(str(name))
        if label not in labels:  # a node may also go by its number, or be in another case
            label = str(scene.result.node[find_nodes(scene.result.network, [name])[0]])
        if label not in labels:
            raise InputError(f"this screen did not clamp {quote(label)}. Screen it with --nodes.")
        knockouts.append(labels.index(label))
    return np.array(knockouts)


def interaction(ax: Axes, panel: Panel) -> None:
    """Draw the interaction of each pair of knockouts as a symmetric matrix."""
    one = panel.cases[0].data
    members = knockout_members(panel.result)
    is_pair = are_pairs(members)
    pairs = members[is_pair]
    values = panel.scale.span * one["interaction"][is_pair]
    nodes = _interacting_nodes(panel, pairs, values)
    position = np.full(len(panel.result.node), -1)
    position[nodes] = np.arange(len(nodes))
    is_shown = (position[pairs] >= 0).all(axis=1)
    rows, columns = position[pairs[is_shown]].T
    matrix = np.full((len(nodes), len(nodes)), np.nan)
    matrix[rows, columns] = matrix[columns, rows] = values[is_shown]

    limit = np.abs(values[is_shown]).max(initial=_SMALLEST_COLOUR_RANGE)
    colour_map = colormaps["RdBu_r"].with_extremes(bad="0.8")
    image = ax.imshow(matrix, colour_map, aspect="auto", interpolation="nearest")
    image.set_clim(-limit, limit)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=_readout_label("interaction in", panel))
    for axis in (ax.xaxis, ax.yaxis):
        name_ticks(axis, panel.names(nodes))

    # An interaction rests on three knockouts: the pair and its two members.
    is_doubtful, reason = ~one["knockout_converged"], "not converged"
    if np.any(one["knockout_failed_check"]):
        is_doubtful |= one["knockout_failed_check"]
        reason += ", or failed the check"
    has_doubtful_member = np.isin(pairs, members[~is_pair & is_doubtful, 0]).any(axis=1)
    marked = position[pairs[is_shown & (has_doubtful_member | is_doubtful[is_pair])]]
    panel.mark([*marked, *marked[:, ::-1]], reason)
    ax.set_ylabel(f"clamped at {_clamped_state(panel)}")


def _interacting_nodes(panel: Panel, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the members of the chosen knockouts, or else the nodes that interact most."""
    members = knockout_members(panel.result)
    if panel.nodes is not None:
        chosen = members[_chosen_knockouts(panel)].ravel()
        return np.array(list(dict.fromkeys(chosen[chosen >= 0].tolist())))
    singles = members[~are_pairs(members), 0]
    if len(singles) <= _MOST_IN_MATRIX:
        return singles
    panel.remarks.append(f"the {_MOST_IN_MATRIX} nodes that interact most")
    strongest = np.zeros(len(panel.result.node))
    np.maximum.at(strongest, pairs, np.abs(values)[:, None])
    return singles[by_size(strongest[singles])[:_MOST_IN_MATRIX]]


def sensitivity(ax: Axes, panel: Panel) -> None:
    """Draw the thresholds and weights that move the readout most, of all or the chosen nodes."""
    one = panel.cases[0].data
    thresholds, weights = tables.sensitivity_tables(one, panel.chosen_nodes(), _MOST_BARS // 2)
    labels = tables.input_labels(panel.result.network)
    nodes = [literal(name) for name in labels[thresholds["node"]]]
    ends = zip(labels[weights["source"]], labels[weights["target"]], strict=True)
    edges = [f"{literal(source)} → {literal(target)}" for source, target in ends]
    for label, start, table in (("threshold θ", 0, thresholds), ("weight J", len(nodes), weights)):
        values = panel.scale.span * table["sensitivity"]
        panel.entries.append((f"by a {label}", ax.barh(start + np.arange(len(values)), values)))
    panel.name_bars(nodes + edges)
    ax.set_xlabel(_readout_label("derivative of", panel))


def _readout_label(opening: str, scene: Scene) -> str:
    names, symbol = scene.result.readout, scene.scale.symbol
    listed = ", ".join(map(literal, names)) if len(names) <= 2 else f"{len(names):,} nodes"
    readout = f"{symbol}({listed})" if len(names) == 1 else f"the mean {symbol} of {listed}"
    return wrapped(f"{opening} {readout}")


def _knockout_labels(scene: Scene, table: Columns, suffix: str = "") -> list[str]:
    """Name each row of a `ranking_table`, marking the knockouts that did not converge or failed."""
    labels = []
    for row, members in enumerate(knockout_members(scene.result)[table["knockout"]]):
        name = " + ".join(scene.names(members[members >= 0]))
        doubt = "" if table["converged"][row] else NOT_CONVERGED
        if "failed_check" in table and table["failed_check"][row]:
            doubt += " (failed check)"
        labels.append(name + suffix + doubt)
    return labels


def _clamped_state(scene: Scene) -> str:
    return f"{scene.scale(scene.result.provenance['screen']['state']):g}"
