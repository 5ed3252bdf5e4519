"""Plots of individual nodes: in time, over temperature, under conditions, and jointly.

The scatter plots put a result's probabilities against those of another, or against measurements.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..._errors import InputError, some_of
from ...analyses.compare import agreement
from ...model.network import find_nodes
from ...results.result import Slice, variables_of
from ..tables import by_size, joint_states, state_nodes
from .scene import (
    MOST_COLOURS,
    LegendEntry,
    PlotCase,
    Scene,
    activity_image,
    colours,
    cross_unconverged,
    distinguishing,
    evenly_spaced,
    grouped,
    grouped_bars,
    literal,
    mark,
    name_bars,
    name_ticks,
    phrase,
    side_legend,
    wrapped,
)

MOST_NAMED_NODES = 40  # whose names fit along an axis
_MOST_TEMPERATURES_AS_BARS = 4
_MOST_CONDITIONS = 500  # in a heat map, where more would be thinner than a pixel
_MOST_NAMED_CHANGES = 8
_MOST_STATES = 16
_CELLS_AT_ONCE = 2**22
_LINE_STYLES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 4)))

_Curves = tuple[np.ndarray, np.ndarray]  # x, and the probabilities as x × node

_PREDICTIONS = {"fitted": "probability", "held out": "held_out_probability"}
_MOST_FITTED_NODES = 20  # that get a panel each


def _nodes_to_draw(
    scene: Scene, rows: Iterable[np.ndarray], *, room: int, most: int = MOST_COLOURS
) -> np.ndarray:
    """Return the positions, in the first result, of the nodes to draw.

    These are the chosen nodes, or else all nodes if there is `room`, or else the `most` that vary
    most over `rows`, which are probabilities of the first result and are read only in that case.
    """
    chosen = scene.chosen_nodes()
    if chosen is not None:
        return chosen
    if len(scene.result.node) <= room:
        return np.arange(len(scene.result.node))
    moments = np.zeros((3, len(scene.result.node)))
    for block in map(np.atleast_2d, rows):
        moments += [(block**power).sum(axis=0) for power in range(3)]
    count, total, squares = moments
    scene.remarks.append(f"the {most} nodes that vary most")
    return np.sort(by_size(squares - total**2 / count)[:most])


def _same_nodes(scene: Scene, nodes: np.ndarray, case: PlotCase) -> np.ndarray:
    """Find nodes of the scene's first result in the result of a case, by name."""
    result = case.data.result
    return nodes if result is scene.result else find_nodes(result.network, scene.result.node[nodes])


def _draw_lines(
    ax: Axes, scene: Scene, series: list[_Curves], labels: list[str], nodes: np.ndarray
) -> tuple[list[LegendEntry], list[LegendEntry]]:
    """Draw each series in its own style and each node in its own colour.

    Return the legend's entries for the colours, and those for the styles.
    """
    palette = colours(len(nodes))
    styles: list[LegendEntry] = []
    for (x, probability), label, style in zip(series, labels, cycle(_LINE_STYLES), strict=False):
        marker = "." if len(x) < 60 and not styles else None
        for values, colour in zip(probability.T, palette, strict=True):
            ax.plot(x, scene.scale(values), color=colour, ls=style, marker=marker)
        styles.append((label, Line2D([], [], color="0.3", ls=style)))
    ax.set(ylabel=scene.scale.label, ylim=scene.scale.limits)
    keys = [Line2D([], [], color=colour) for colour in palette]
    return list(zip(scene.names(nodes), keys, strict=True)), styles if len(styles) > 1 else []


def _time_blocks(one: Slice, name: str) -> Iterator[np.ndarray]:
    """Read a variable of step × node a few steps at a time, since it may not fit in memory."""
    steps = one["iterations"] + 1
    size = 1 + _CELLS_AT_ONCE // len(one.result.node)
    return (one.part(name, slice(n, min(n + size, steps))) for n in range(0, steps, size))


def _time_series(one: Slice, name: str, nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([block[:, nodes] for block in _time_blocks(one, name)])


def trajectory(ax: Axes, scene: Scene) -> None:
    """Draw probabilities over time, with a band of one standard error for a simulation."""
    rows = _time_blocks(scene.cases[0].data, "trajectory")
    shown = _nodes_to_draw(scene, rows, room=MOST_COLOURS)
    series = []
    for case in scene.cases:
        positions = _same_nodes(scene, shown, case)
        probability = _time_series(case.data, "trajectory", positions)
        steps = np.arange(len(probability))
        series.append((steps, probability))
        if "trajectory_standard_error" in variables_of(case.data.result):
            error = _time_series(case.data, "trajectory_standard_error", positions)
            lower, upper = scene.scale(probability - error), scene.scale(probability + error)
            for n, colour in enumerate(colours(len(shown))):
                ax.fill_between(steps, lower[:, n], upper[:, n], color=colour, alpha=0.2, lw=0)
    entries, styles = _draw_lines(ax, scene, series, scene.labels, shown)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("step")
    side_legend(ax, entries, marks=styles + _mark_schedule(ax, scene))


def _mark_schedule(ax: Axes, scene: Scene) -> list[LegendEntry]:
    """Draw a vertical line at each step where the clamps change, and return legend entries."""
    changes: dict[int, list[str]] = {}
    for case in scene.cases:
        for step, clamps in case.data.result.provenance.get("schedule", {}).items():
            phrases = changes.setdefault(int(step), [])
            for name, value in clamps.items():
                state = value if isinstance(value, str) else f"at {scene.scale(value):g}"
                phrases.append(f"{literal(name)} {state}")
    entries: list[LegendEntry] = []
    for step, phrases in changes.items():
        line = ax.axvline(step, color="0.5", lw=0.8, ls=(0, (2, 2)), zorder=0)
        distinct = list(dict.fromkeys(phrases))
        more = ", …" if len(distinct) > 2 else ""
        entries.append((f"step {step}: {', '.join(distinct[:2])}{more}", line))
    return entries if len(entries) <= _MOST_NAMED_CHANGES else [("a change of clamps", line)]


def nodes(ax: Axes, scene: Scene) -> None:
    """Draw the nodes' probabilities as bars or, over many temperatures, as lines."""
    series = scene.series()
    as_bars = max(map(len, series)) <= _MOST_TEMPERATURES_AS_BARS
    sample = (case.data["probability"] for case in evenly_spaced(series[0], most=9))
    half = np.full(len(scene.result.node), 0.5)  # so that one temperature shows its extremes
    room = MOST_NAMED_NODES if as_bars else MOST_COLOURS
    shown = _nodes_to_draw(scene, chain([half], sample), room=room)
    curves = []
    for cases in series:
        positions = _same_nodes(scene, shown, cases[0])
        probability = np.array([case.data["probability"][positions] for case in cases])
        curves.append((np.array([case.temperature for case in cases]), probability))
    if as_bars:
        heights = scene.scale(np.vstack([probability for _, probability in curves]))
        grouped_bars(ax, ax.bar, heights, scene.labels)
        name_ticks(ax.xaxis, scene.names(shown))
        ax.set(ylabel=scene.scale.label, ylim=(scene.scale.lowest, 1))
        return
    # Each series stays in the order solved, so that hysteresis shows.
    labels = distinguishing([cases[0].words[:2] for cases in series])
    entries, styles = _draw_lines(ax, scene, curves, labels, shown)
    crosses = {}
    for cases, (temperature, probability) in zip(series, curves, strict=True):
        crosses.update(cross_unconverged(ax, cases, temperature, scene.scale(probability)))
    ax.set_xlabel("temperature T")
    side_legend(ax, entries, marks=[*styles, *crosses.items()])


def _measured_nodes(scene: Scene) -> np.ndarray:
    """Return the positions of the nodes that have a measurement in some case of a fit."""
    is_measured = np.zeros(len(scene.result.node), bool)
    if scene.result.measured is not None:
        for case in scene.cases:
            is_measured |= ~np.isnan(case.data["measured"])
    return np.flatnonzero(is_measured)


def conditions(ax: Axes, scene: Scene) -> None:
    """Draw a heat map of conditions × nodes. A fit's measured nodes lead, beside their data."""
    if len(scene.cases) > _MOST_CONDITIONS:
        drawn = f"{_MOST_CONDITIONS} are"
        scene.warn_of_omitted(len(scene.cases), "condition", drawn, "`condition` chooses.")
        scene = replace(scene, cases=evenly_spaced(scene.cases, _MOST_CONDITIONS))
    rows = (case.data["probability"] for case in scene.cases)
    shown = _nodes_to_draw(scene, rows, room=MOST_NAMED_NODES, most=MOST_NAMED_NODES)
    measured = _measured_nodes(scene)
    if scene.nodes is None and len(measured):
        shown = np.concatenate([measured, shown[~np.isin(shown, measured)]])
        widths = 1 + np.isin(shown, measured)
        shown = shown[np.cumsum(widths) <= MOST_NAMED_NODES]
        scene.remarks.clear()  # these are no longer the nodes that vary most
        scene.remarks.append(
            f"{len(shown)} of {len(scene.result.node):,} nodes, measured ones first"
        )
    probability = scene.rows("probability", shown).T
    columns, names = [], []
    for node, name, predicted in zip(shown, scene.names(shown), probability, strict=True):
        columns.append(predicted)
        names.append(name)
        if node in measured:
            columns.append(scene.rows("measured", node))
            names.append(f"{name}, measured")
            ax.axvline(len(columns) - 0.5, color="white", lw=2)
    activity_image(ax, np.transpose(columns), scene.scale, label=scene.scale.label)
    name_ticks(ax.xaxis, names)
    name_ticks(ax.yaxis, scene.labels)
    unconverged = [(-0.5, row) for row, case in enumerate(scene.cases) if not case.converged]
    mark(ax, scene, unconverged, "not converged")


def states(ax: Axes, scene: Scene) -> None:
    """Draw the probabilities of the likeliest joint states of the chosen nodes, or of all."""
    nodes = state_nodes(scene.result, scene.nodes)
    found = joint_states(scene.cases[0].data, nodes)
    patterns, probability, error = (column[:_MOST_STATES] for column in found)
    ax.barh(range(len(patterns)), probability, xerr=error if error.any() else None)
    symbols = np.array(["-", "+"] if scene.scale.lowest < 0 else ["0", "1"])
    name_bars(ax, ["".join(symbols[pattern]) for pattern in patterns])
    ax.tick_params(axis="y", labelfontfamily="monospace", labelsize=10)
    ax.set(xlabel="probability", ylabel=wrapped(f"state of {', '.join(scene.names(nodes))}"))
    if 2 ** len(nodes) > _MOST_STATES:
        scene.remarks.append(f"the likeliest {_MOST_STATES}, with {probability.sum():.0%} in all")


def _diagonal(ax: Axes, scene: Scene) -> None:
    """Prepare a scatter plot, with the line on which its two values agree."""
    ends, limits = [scene.scale.lowest, 1], scene.scale.limits
    ax.plot(ends, ends, color="0.6", lw=0.8)
    ax.set(xlim=limits, ylim=limits)


def comparison(ax: Axes, scene: Scene) -> None:
    """Draw each node against its match in a second result or in measurements."""
    matches = [case.match for case in scene.cases if case.match]
    values = [scene.scale(np.array(match.values())) for match in matches]
    y, x = np.hstack(values)
    # Each case has a colour of its own if there are enough, and otherwise each result has.
    words = [case.words if len(values) <= MOST_COLOURS else [case.source] for case in scene.cases]
    labels = distinguishing(words)
    groups = grouped(range(len(labels)), labels.__getitem__)
    _diagonal(ax, scene)
    size = 2 if len(x) > 1000 else 6
    dots = []
    for members, colour in zip(groups.values(), colours(len(groups)), strict=True):
        up, across = np.hstack([values[n] for n in members])
        dots += ax.plot(across, up, ".", color=colour, ms=size, rasterized=True)
    side_legend(ax, zip(groups, dots, strict=True))

    symbol = scene.scale.symbol
    if second := matches[0].second:
        ax.set_xlabel(f"{symbol}, {second.result.provenance['method']}")
        summary = f"rms {np.sqrt(np.mean((y - x) ** 2)):.1e}, largest {np.abs(y - x).max():.1e}"
    else:
        ax.set_xlabel(f"{symbol}, measured")
        statistics = agreement(y, x)
        summary = f"mean squared error {statistics['mean_squared_error']:.2g}"
        if statistics["correlation"] is not None:
            summary += f", correlation {statistics['correlation']:.2f}"
    scene.remarks.append(summary)
    if len(scene.results) > 1:
        scene.remarks.append(f"over all {len(scene.results)} results")
    methods = {result.provenance["method"] for result in scene.results}
    ax.set_ylabel(f"{symbol}, {methods.pop()}" if len(methods) == 1 else symbol)
    if not all(all(match.converged) for match in matches):
        scene.remarks.append("not converged")


def unmeasured_nodes(scene: Scene) -> list[str | int]:
    """Return those of the chosen nodes that a fit has no measurement of."""
    nodes = scene.chosen_nodes()
    if nodes is None:
        return []
    is_unmeasured = np.isnan(scene.rows("measured", nodes)).all(axis=0)
    return scene.result.node[nodes[is_unmeasured]].tolist()


def by_measured_node(scene: Scene) -> list[Scene]:
    """Give a panel to each chosen node of a fit, or else to each measured one, the worst first."""
    if len(scene.cases) == 1:  # Each panel would have one point.
        return [scene]
    names = scene.nodes
    if names is None:
        nodes = _measured_nodes(scene)
        errors = np.square(scene.rows("probability", nodes) - scene.rows("measured", nodes))
        worst = nodes[by_size(np.nanmean(errors, axis=0))[:_MOST_FITTED_NODES]]
        names = scene.result.node[worst].tolist()
        if len(worst) < len(nodes):
            drawn = f"the {len(worst)} that fit worst are"
            scene.warn_of_omitted(len(nodes), "measured node", drawn, "`nodes` chooses.")
    return [replace(scene, nodes=[name]) for name in names] or [scene]


def fit(ax: Axes, scene: Scene) -> None:
    """Draw a fit's predictions against the measurements, with their errors and the mean's."""
    if unmeasured := unmeasured_nodes(scene):
        raise InputError(f"nothing was measured at {some_of(unmeasured)}. Choose other nodes.")
    scale = scene.scale
    nodes = scene.chosen_nodes()
    nodes = _measured_nodes(scene) if nodes is None else nodes
    measured = scale(scene.rows("measured", nodes))
    _diagonal(ax, scene)
    for label, name in _PREDICTIONS.items():
        if getattr(scene.result, name) is None:
            continue
        predicted = scale(scene.rows(name, nodes))
        if np.isfinite(predicted - measured).any():  # an interrupted fit has no held-out ones
            label += f" {np.nanmean(np.square(predicted - measured)):.2g}"
            size = 2 if measured.size > 1000 else 5
            ax.plot(measured.ravel(), predicted.ravel(), ".", ms=size, label=label, rasterized=True)
    if len(scene.cases) > 1 and len(nodes):
        means = np.nanmean(measured, axis=0)
        label = f"node's mean {np.nanmean(np.square(measured - means)):.2g}"
        ax.hlines(means if len(nodes) == 1 else [], scale.lowest, 1, "0.4", ":", label=label)
    ax.legend(title="mean squared error", fontsize=7, title_fontsize=7, framealpha=0.6)
    if len(nodes) == 1:
        ax.set_title(phrase([str(scene.result.node[nodes[0]]), scene.cases[0].source]))
    if not all(case.converged for case in scene.cases):
        scene.remarks.append("not converged")
    ax.set(xlabel=f"{scale.symbol}, measured", ylabel=f"{scale.symbol}, predicted")
