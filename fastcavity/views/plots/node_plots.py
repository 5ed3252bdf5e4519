"""Plots of individual nodes: in time, over temperature, under conditions, and jointly.

The scatter plots put a result's probabilities against those of another, or against measurements.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..._errors import InputError, some_of
from ...analyses.compare import agreement
from ...model.network import find_nodes, node_test
from ...results.result import Slice, variables_of
from ..tables import by_size, joint_states, state_nodes
from .panel import MOST_COLOURS, Panel, colours, name_ticks, wrapped
from .scene import PlotCase, Scene, distinguishing, evenly_spaced, grouped, literal, phrase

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
    panel: Panel, rows: Iterable[np.ndarray], *, room: int, most: int = MOST_COLOURS
) -> np.ndarray:
    """Return the positions, in the first result, of the nodes to draw.

    These are the chosen nodes, or else all that the results share if there is `room`. Otherwise
    they are the `most` that stand out in `rows`, which are probabilities of the first result and
    are read only in that case.
    """
    chosen = panel.chosen_nodes()
    if chosen is not None:
        return chosen
    names = panel.result.node
    shared = np.arange(len(names))
    for has_node in (node_test(other.network) for other in panel.results[1:]):
        shared = shared[[has_node(str(name)) for name in names[shared]]]
        if not len(shared):
            raise InputError("these results have no node in common. Try the kind `histogram`.")
    if len(shared) < len(names):
        panel.remarks.append("only nodes that every result has")
    if len(shared) <= room:
        return shared
    moments = np.zeros((3, len(names)))
    for block in map(np.atleast_2d, rows):
        moments += [(block**power).sum(axis=0) for power in range(3)]
    count, total, squares = moments[:, shared]
    if count[0] == 1:
        score, reason = total - 0.5, "furthest from P = 1/2"
    else:
        score, reason = squares - total**2 / count, "that vary most"
    panel.remarks.append(f"the {most} nodes {reason}")
    return np.sort(shared[by_size(score)[:most]])


def _same_nodes(scene: Scene, nodes: np.ndarray, case: PlotCase) -> np.ndarray:
    """Find nodes of the scene's first result in the result of a case, by name."""
    result = case.data.result
    return nodes if result is scene.result else find_nodes(result.network, scene.result.node[nodes])


def _draw_lines(panel: Panel, series: list[_Curves], labels: list[str], nodes: np.ndarray) -> None:
    """Draw each series in its own style and each node in its own colour."""
    for number, (x, probability) in enumerate(series):
        style = _LINE_STYLES[number % len(_LINE_STYLES)]
        marker = "." if len(x) < 60 and number == 0 else None
        lines = panel.ax.plot(x, panel.scale(probability), ls=style, marker=marker)
        for line, colour in zip(lines, colours(len(nodes)), strict=True):
            line.set_color(colour)
        if number == 0:
            panel.entries += zip(panel.names(nodes), lines, strict=True)
        if len(series) > 1:
            panel.keys[labels[number]] = Line2D([], [], color="0.3", ls=style)
    panel.ax.set(ylabel=panel.scale.label, ylim=panel.scale.limits)


def _time_blocks(one: Slice, name: str) -> Iterator[np.ndarray]:
    """Read a variable of step × node a few steps at a time, since it may not fit in memory."""
    steps = one["iterations"] + 1
    size = 1 + _CELLS_AT_ONCE // len(one.result.node)
    return (one.part(name, slice(n, min(n + size, steps))) for n in range(0, steps, size))


def _time_series(one: Slice, name: str, nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([block[:, nodes] for block in _time_blocks(one, name)])


def trajectory(ax: Axes, panel: Panel) -> None:
    """Draw probabilities over time, with a band of one standard error for a simulation."""
    rows = _time_blocks(panel.cases[0].data, "trajectory")
    shown = _nodes_to_draw(panel, rows, room=MOST_COLOURS)
    series = []
    for case in panel.cases:
        positions = _same_nodes(panel, shown, case)
        probability = _time_series(case.data, "trajectory", positions)
        steps = np.arange(len(probability))
        series.append((steps, probability))
        if "trajectory_standard_error" in variables_of(case.data.result):
            error = _time_series(case.data, "trajectory_standard_error", positions)
            lower, upper = panel.scale(probability - error), panel.scale(probability + error)
            for n, colour in enumerate(colours(len(shown))):
                ax.fill_between(steps, lower[:, n], upper[:, n], color=colour, alpha=0.2, lw=0)
    _draw_lines(panel, series, panel.labels, shown)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("step")
    _mark_schedule(panel)


def _mark_schedule(panel: Panel) -> None:
    """Draw a vertical line at each step where the clamps change, and name those if they are few."""
    changes: dict[int, list[str]] = {}
    for result in panel.results:
        for step, clamps in result.provenance.get("schedule", {}).items():
            for name, value in clamps.items():
                state = value if isinstance(value, str) else f"at {panel.scale(value):g}"
                changes.setdefault(int(step), []).append(f"{literal(name)} {state}")
    for step, phrases in changes.items():
        distinct = list(dict.fromkeys(phrases))
        label = f"step {step}: {', '.join(distinct[:2])}{', …' if distinct[2:] else ''}"
        line = panel.ax.axvline(step, color="0.5", lw=0.8, ls=(0, (2, 2)), zorder=0)
        panel.keys[label if len(changes) <= _MOST_NAMED_CHANGES else "a change of clamps"] = line


def nodes(ax: Axes, panel: Panel) -> None:
    """Draw the nodes' probabilities as bars or, over many temperatures, as lines."""
    series = panel.series()
    as_bars = max(map(len, series)) <= _MOST_TEMPERATURES_AS_BARS
    sample = (case.data["probability"] for case in evenly_spaced(series[0], most=9))
    room = MOST_NAMED_NODES if as_bars else MOST_COLOURS
    shown = _nodes_to_draw(panel, sample, room=room)
    curves = []
    for cases in series:
        positions = _same_nodes(panel, shown, cases[0])
        probability = np.array([case.data["probability"][positions] for case in cases])
        curves.append((np.array([case.temperature for case in cases]), probability))
    if as_bars:
        heights = panel.scale(np.vstack([probability for _, probability in curves]))
        panel.bars(ax.bar, heights, panel.labels)
        name_ticks(ax.xaxis, panel.names(shown))
        ax.set(ylabel=panel.scale.label, ylim=(panel.scale.lowest, 1))
        return
    # Each series stays in the order solved, so that hysteresis shows.
    labels = distinguishing([cases[0].words[:2] for cases in series])
    _draw_lines(panel, curves, labels, shown)
    for cases, (temperature, probability) in zip(series, curves, strict=True):
        panel.cross_unconverged(cases, temperature, panel.scale(probability))
    ax.set_xlabel("temperature T")


def _measured_nodes(scene: Scene) -> np.ndarray:
    """Return the positions of the nodes that have a measurement in some case of a fit."""
    is_measured = np.zeros(len(scene.result.node), bool)
    if scene.result.measured is not None:
        for case in scene.cases:
            is_measured |= ~np.isnan(case.data["measured"])
    return np.flatnonzero(is_measured)


def conditions(ax: Axes, panel: Panel) -> None:
    """Draw a heat map of conditions × nodes. A fit's measured nodes lead, beside their data."""
    if len(panel.cases) > _MOST_CONDITIONS:
        drawn = f"{_MOST_CONDITIONS} are"
        panel.warn_of_omitted(len(panel.cases), "condition", drawn, "`condition` chooses.")
        panel.cases = evenly_spaced(panel.cases, _MOST_CONDITIONS)
    rows = (case.data["probability"] for case in panel.cases)
    shown = _nodes_to_draw(panel, rows, room=MOST_NAMED_NODES, most=MOST_NAMED_NODES)
    measured = _measured_nodes(panel)
    if panel.nodes is None and len(measured):
        shown = np.concatenate([measured, shown[~np.isin(shown, measured)]])
        widths = 1 + np.isin(shown, measured)
        shown = shown[np.cumsum(widths) <= MOST_NAMED_NODES]
        panel.remarks = [f"{len(shown)} of {len(panel.result.node):,} nodes, measured ones first"]
    probability = panel.rows("probability", shown).T
    columns, names = [], []
    for node, name, predicted in zip(shown, panel.names(shown), probability, strict=True):
        columns.append(predicted)
        names.append(name)
        if node in measured:
            columns.append(panel.rows("measured", node))
            names.append(f"{name}, measured")
            ax.axvline(len(columns) - 0.5, color="white", lw=2)
    panel.activity_image(np.transpose(columns), label=panel.scale.label)
    name_ticks(ax.xaxis, names)
    name_ticks(ax.yaxis, panel.labels)
    unconverged = [(-0.5, row) for row, case in enumerate(panel.cases) if not case.converged]
    panel.mark(unconverged, "not converged")


def states(ax: Axes, panel: Panel) -> None:
    """Draw the probabilities of the likeliest joint states of the chosen nodes, or of all."""
    nodes = state_nodes(panel.result, panel.nodes)
    found = joint_states(panel.cases[0].data, nodes)
    patterns, probability, error = (column[:_MOST_STATES] for column in found)
    ax.barh(range(len(patterns)), probability, xerr=error if error.any() else None)
    symbols = np.array(["-", "+"] if panel.scale.lowest < 0 else ["0", "1"])
    panel.name_bars(["".join(symbols[pattern]) for pattern in patterns])
    ax.tick_params(axis="y", labelfontfamily="monospace", labelsize=10)
    ax.set(xlabel="probability", ylabel=wrapped(f"state of {', '.join(panel.names(nodes))}"))
    if 2 ** len(nodes) > _MOST_STATES:
        panel.remarks.append(f"the likeliest {_MOST_STATES}, with {probability.sum():.0%} in all")


def _diagonal(ax: Axes, panel: Panel) -> None:
    """Prepare a scatter plot, with the line on which its two values agree."""
    ends, limits = [panel.scale.lowest, 1], panel.scale.limits
    ax.plot(ends, ends, color="0.6", lw=0.8)
    ax.set(xlim=limits, ylim=limits)


def comparison(ax: Axes, panel: Panel) -> None:
    """Draw each node against its match in a second result or in measurements."""
    matches = [case.match for case in panel.cases if case.match]
    values = [panel.scale(np.array(match.values())) for match in matches]
    y, x = np.hstack(values)
    # Each case has a colour of its own if there are enough, and otherwise each result has.
    words = [case.words if len(values) <= MOST_COLOURS else [case.source] for case in panel.cases]
    labels = distinguishing(words)
    groups = grouped(range(len(labels)), labels.__getitem__)
    _diagonal(ax, panel)
    size = 2 if len(x) > 1000 else 6
    for (label, members), colour in zip(groups.items(), colours(len(groups)), strict=True):
        up, across = np.hstack([values[n] for n in members])
        (dots,) = ax.plot(across, up, ".", color=colour, ms=size, rasterized=True)
        panel.entries.append((label, dots))

    symbol = panel.scale.symbol
    if second := matches[0].second:
        ax.set_xlabel(f"{symbol}, {second.result.provenance['method']}")
        summary = f"rms {np.sqrt(np.mean((y - x) ** 2)):.1e}, largest {np.abs(y - x).max():.1e}"
    else:
        ax.set_xlabel(f"{symbol}, measured")
        statistics = agreement(y, x)
        summary = f"mean squared error {statistics['mean_squared_error']:.2g}"
        if statistics["correlation"] is not None:
            summary += f", correlation {statistics['correlation']:.2f}"
    panel.remarks.append(summary)
    if len(panel.results) > 1:
        panel.remarks.append(f"over all {len(panel.results)} results")
    methods = {result.provenance["method"] for result in panel.results}
    ax.set_ylabel(f"{symbol}, {methods.pop()}" if len(methods) == 1 else symbol)
    if not all(all(match.converged) for match in matches):
        panel.remarks.append("not converged")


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


def fit(ax: Axes, panel: Panel) -> None:
    """Draw a fit's predictions against the measurements, with their errors and the mean's."""
    if unmeasured := unmeasured_nodes(panel):
        raise InputError(f"nothing was measured at {some_of(unmeasured)}. Choose other nodes.")
    scale = panel.scale
    nodes = panel.chosen_nodes()
    nodes = _measured_nodes(panel) if nodes is None else nodes
    measured = scale(panel.rows("measured", nodes))
    _diagonal(ax, panel)
    for label, name in _PREDICTIONS.items():
        if getattr(panel.result, name) is None:
            continue
        predicted = scale(panel.rows(name, nodes))
        if np.isfinite(predicted - measured).any():  # an interrupted fit has no held-out ones
            label += f" {np.nanmean(np.square(predicted - measured)):.2g}"
            size = 2 if measured.size > 1000 else 5
            ax.plot(measured.ravel(), predicted.ravel(), ".", ms=size, label=label, rasterized=True)
    if len(panel.cases) > 1 and len(nodes):
        means = np.nanmean(measured, axis=0)
        label = f"node's mean {np.nanmean(np.square(measured - means)):.2g}"
        ax.hlines(means if len(nodes) == 1 else [], scale.lowest, 1, "0.4", ":", label=label)
    ax.legend(title="mean squared error", fontsize=7, title_fontsize=7, framealpha=0.6)
    if len(nodes) == 1:
        ax.set_title(phrase([str(panel.result.node[nodes[0]]), panel.cases[0].source]))
    if not all(case.converged for case in panel.cases):
        panel.remarks.append("not converged")
    ax.set(xlabel=f"{scale.symbol}, measured", ylabel=f"{scale.symbol}, predicted")
