"""Plots of individual nodes: in time, over temperature, under conditions, and jointly.

Scatter plots of a result's probabilities against those of another, or against measurements.

A group of points is an array of two rows: the result's values, and those that they stand against.
"""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..._errors import InputError, counted, some_of
from ...analyses.compare import agreement
from ...model.network import find_nodes
from ...results.result import Slice, variables_of
from ..tables import by_size, joint_states, state_nodes
from .scene import (
    MOST_COLOURS,
    NOT_CONVERGED,
    LegendEntry,
    PlotCase,
    Scene,
    activity_image,
    captions,
    colours,
    evenly_spaced,
    grouped_bars,
    literal,
    name_ticks,
    remark,
    side_legend,
)

MOST_NAMED_NODES = 40  # whose names fit along an axis
MOST_NAMED_CONDITIONS = 200  # in a heat map, which grows taller to name them
_MOST_TEMPERATURES_AS_BARS = 4
_MOST_CONDITIONS = 500  # in a heat map, where more would be thinner than a pixel
_MOST_NAMED_CHANGES = 8
_MOST_STATES = 16
_CELLS_AT_ONCE = 2**22
_LINE_STYLES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 4)))

_PREDICTIONS = {"fitted": "probability", "held out": "held_out_probability"}
_MOST_FITTED_NODES = 20  # that get a panel each


def _nodes_to_draw(
    ax: Axes, scene: Scene, rows: Iterable[np.ndarray], *, room: int, most: int = MOST_COLOURS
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
    remark(ax, f"the {most} nodes that vary most")
    return np.sort(by_size(squares - total**2 / count)[:most])


def _same_nodes(scene: Scene, nodes: np.ndarray, case: PlotCase) -> np.ndarray:
    """Find nodes of the scene's first result in the result of a case, by name."""
    result = case.data.result
    return nodes if result is scene.result else find_nodes(result.network, scene.result.node[nodes])


def _node_names(scene: Scene, nodes: np.ndarray) -> list[str]:
    return [literal(name) for name in scene.result.node[nodes]]


def _draw_lines(
    ax: Axes, scene: Scene, series: list[tuple[np.ndarray, np.ndarray]], nodes: np.ndarray
) -> list[LegendEntry]:
    """Draw each series of (x, P) in its own style and each node in its own colour."""
    drawn: list[list[Line2D]] = []
    for (x, probability), style in zip(series, cycle(_LINE_STYLES), strict=False):
        marker = "." if len(x) < 60 and not drawn else None
        drawn.append(ax.plot(x, scene.scale(probability), ls=style, marker=marker))
        for line, colour in zip(drawn[-1], colours(len(nodes)), strict=True):
            line.set_color(colour)
    ax.set(ylabel=scene.scale.label, ylim=scene.scale.limits)
    return list(zip(drawn[0], _node_names(scene, nodes), strict=True))


def _style_entries(labels: list[str]) -> list[LegendEntry]:
    """Return the legend's key to the line styles of `_draw_lines`."""
    styled = zip(labels, cycle(_LINE_STYLES), strict=False)
    return [(Line2D([], [], color="0.3", ls=style), label) for label, style in styled if label]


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
    shown = _nodes_to_draw(ax, scene, rows, room=MOST_COLOURS)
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
    entries = _draw_lines(ax, scene, series, shown)
    title, labels = scene.captions()
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("step")
    ax.set_title(title, loc="left")
    side_legend(ax, entries, marks=_style_entries(labels) + _mark_schedule(ax, scene))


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
        entries.append((line, f"step {step}: {', '.join(distinct[:2])}{more}"))
    return entries if len(entries) <= _MOST_NAMED_CHANGES else [(line, "a change of clamps")]


def nodes(ax: Axes, scene: Scene) -> None:
    """Draw the nodes' probabilities as bars or, over many temperatures, as lines."""
    series = scene.series()
    as_bars = max(map(len, series)) <= _MOST_TEMPERATURES_AS_BARS
    sample = (case.data["probability"] for case in evenly_spaced(series[0], most=9))
    half = np.full(len(scene.result.node), 0.5)  # so that one temperature shows its extremes
    room = MOST_NAMED_NODES if as_bars else MOST_COLOURS
    shown = _nodes_to_draw(ax, scene, chain([half], sample), room=room)
    values = []
    for cases in series:
        positions = _same_nodes(scene, shown, cases[0])
        values.append(np.array([case.data["probability"][positions] for case in cases]))
    draw = _bars if as_bars else _over_temperature
    draw(ax, scene, values, shown)


def _over_temperature(ax: Axes, scene: Scene, values: list[np.ndarray], nodes: np.ndarray) -> None:
    """Draw each series in the order solved, so that hysteresis shows."""
    series = scene.series()
    temperatures = [np.array([case.temperature for case in cases]) for cases in series]
    entries = _draw_lines(ax, scene, list(zip(temperatures, values, strict=True)), nodes)
    marks: list[LegendEntry] = []
    for cases, x, y in zip(series, temperatures, values, strict=True):
        if unconverged := [n for n, case in enumerate(cases) if not case.converged]:
            crosses = ax.plot(x[unconverged], scene.scale(y[unconverged]), "kx")
            marks = [(crosses[0], "not converged")]
    title, labels = captions([cases[0].series_words for cases in series])
    ax.set_xlabel("temperature T")
    ax.set_title(title, loc="left")
    side_legend(ax, entries, _style_entries(labels) + marks)


def _bars(ax: Axes, scene: Scene, values: list[np.ndarray], nodes: np.ndarray) -> None:
    title, labels = scene.captions()
    grouped_bars(ax, ax.bar, scene.scale(np.vstack(values)), labels)
    name_ticks(ax.xaxis, _node_names(scene, nodes))
    ax.set(ylabel=scene.scale.label, ylim=(scene.scale.lowest, 1))
    ax.set_title(title, loc="left")


def conditions(ax: Axes, scene: Scene) -> None:
    """Draw a heat map of conditions × nodes. A fit's measured nodes lead, beside their data."""
    if len(scene.cases) > _MOST_CONDITIONS:
        total = counted(len(scene.cases), "condition")
        scene.warnings.append(
            f"Of {total}, only {_MOST_CONDITIONS} are drawn. `condition` chooses."
        )
        scene = replace(scene, cases=evenly_spaced(scene.cases, _MOST_CONDITIONS))
    rows = (case.data["probability"] for case in scene.cases)
    shown = _nodes_to_draw(ax, scene, rows, room=MOST_NAMED_NODES, most=MOST_NAMED_NODES)
    measured = scene.measured_nodes()
    if scene.nodes is None and len(measured):
        shown = np.concatenate([measured, shown[~np.isin(shown, measured)]])
        widths = 1 + np.isin(shown, measured)
        shown = shown[np.cumsum(widths) <= MOST_NAMED_NODES]
        remark(
            ax, f"{len(shown)} of {counted(len(scene.result.node), 'node')}, measured ones first"
        )
    probability = scene.rows("probability", shown).T
    columns, names = [], []
    for node, name, predicted in zip(shown, _node_names(scene, shown), probability, strict=True):
        columns.append(predicted)
        names.append(name)
        if node in measured:
            columns.append(scene.rows("measured", node))
            names.append(f"{name}, measured")
            ax.axvline(len(columns) - 0.5, color="white", lw=2)
    activity_image(ax, np.transpose(columns), scene.scale, label=scene.scale.label)
    title, labels = scene.captions()
    name_ticks(ax.xaxis, names)
    name_ticks(ax.yaxis, labels, most=MOST_NAMED_CONDITIONS)
    if unconverged := [n for n, case in enumerate(scene.cases) if not case.converged]:
        ax.plot([-0.5] * len(unconverged), unconverged, "x", color="C3", clip_on=False)
        ax.set_xlabel("×: not converged", color="C3", loc="left", fontsize=8)
    ax.set_title(title, loc="left")


def states(ax: Axes, scene: Scene) -> None:
    """Draw the probabilities of the likeliest joint states of the chosen nodes, or of all."""
    nodes = state_nodes(scene.result, scene.nodes)
    found = joint_states(scene.cases[0].data, nodes)
    patterns, probability, error = (column[:_MOST_STATES] for column in found)
    ax.barh(range(len(patterns)), probability, xerr=error if error.any() else None)
    symbols = np.array(["-", "+"] if scene.scale.lowest < 0 else ["0", "1"])
    labels = ["".join(symbols[pattern]) for pattern in patterns]
    ax.set_yticks(range(len(labels)), labels, family="monospace")
    ax.invert_yaxis()
    names = textwrap.fill(f"state of {', '.join(_node_names(scene, nodes))}", width=50)
    ax.set(xlabel="probability", ylabel=names)
    ax.set_title(scene.title, loc="left")
    if 2 ** len(nodes) > _MOST_STATES:
        remark(ax, f"the likeliest {_MOST_STATES}, with {probability.sum():.0%} in all")


def _scatter(ax: Axes, scene: Scene, groups: list[np.ndarray], labels: list[str]) -> None:
    """Draw groups of points, which are already on the scene's scale, and the diagonal."""
    scale = scene.scale
    ax.plot([scale.lowest, 1], [scale.lowest, 1], color="0.6", lw=0.8)
    points = np.hstack(groups)
    if len(groups) > MOST_COLOURS:
        groups, labels = [points], [""]
    size = 2 if points.shape[1] > 1000 else 6
    dots = [
        ax.plot(x, y, ".", color=colour, ms=size, rasterized=True)[0]
        for (y, x), colour in zip(groups, colours(len(groups)), strict=True)
    ]
    side_legend(ax, zip(dots, labels, strict=True))
    ax.set(aspect="equal", xlim=scale.limits, ylim=scale.limits)


def _inset(ax: Axes, lines: list[str]) -> None:
    """Write lines of text in the panel's upper left corner."""
    box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
    ax.text(0.04, 0.96, "\n".join(lines), va="top", transform=ax.transAxes, bbox=box, fontsize=9)


def comparison(ax: Axes, scene: Scene) -> None:
    """Draw each node against its match in a second result or in measurements."""
    symbol = scene.scale.symbol
    matched = [(case, case.match) for case in scene.cases if case.match]
    results = len({case.source for case in scene.cases})
    pools_conditions = len(matched) > MOST_COLOURS and results > 1
    parts: dict[tuple[str, ...], list[np.ndarray]] = {}
    for case, match in matched:
        source, condition, temperature = case.words
        words = source, "" if pools_conditions else condition, temperature
        parts.setdefault(words, []).append(scene.scale(np.array(match.values())))
    title, labels = captions(list(parts))
    groups = [np.hstack(part) for part in parts.values()]
    _scatter(ax, scene, groups, labels)

    y, x = np.hstack(groups)
    if second := matched[0][1].second:
        ax.set_xlabel(f"{symbol}, {second.result.provenance['method']}")
        lines = [f"rms {np.sqrt(np.mean((y - x) ** 2)):.1e}", f"largest {np.abs(y - x).max():.1e}"]
    else:
        ax.set_xlabel(f"{symbol}, measured")
        statistics = agreement(y, x)
        lines = [f"mean squared error {statistics['mean_squared_error']:.2g}"]
        if statistics["correlation"] is not None:
            lines.append(f"correlation {statistics['correlation']:.2f}")
    _inset(ax, [*lines, f"over all {results} results"] if results > 1 else lines)
    methods = {case.data.result.provenance["method"] for case in scene.cases}
    ax.set_ylabel(f"{symbol}, {methods.pop()}" if len(methods) == 1 else symbol)
    converged = all(all(match.converged) for _, match in matched)
    ax.set_title(title if converged else title + NOT_CONVERGED)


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
        nodes = scene.measured_nodes()
        errors = np.square(scene.rows("probability", nodes) - scene.rows("measured", nodes))
        worst = nodes[by_size(np.nanmean(errors, axis=0))[:_MOST_FITTED_NODES]]
        names = scene.result.node[worst].tolist()
        if len(worst) < len(nodes):
            scene.warnings.append(
                f"Of {len(nodes):,} measured nodes, only the {len(worst)} that fit worst are "
                "drawn. `nodes` chooses."
            )
    return [replace(scene, nodes=[name]) for name in names] or [scene]


def fit(ax: Axes, scene: Scene) -> None:
    """Draw a fit's predictions against the measurements, with their errors and the mean's."""
    if unmeasured := unmeasured_nodes(scene):
        raise InputError(f"nothing was measured at {some_of(unmeasured)}. Choose other nodes.")
    scale = scene.scale
    nodes = scene.chosen_nodes()
    nodes = scene.measured_nodes() if nodes is None else nodes
    measured = scale(scene.rows("measured", nodes))
    ax.plot([scale.lowest, 1], [scale.lowest, 1], color="0.6", lw=0.8)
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
    title, _ = captions([case.words for case in scene.cases])
    if len(nodes) == 1:
        title = ", ".join(
            filter(None, [literal(scene.result.node[nodes[0]]), literal(scene.cases[0].source)])
        )
    if not all(case.converged for case in scene.cases):
        title += NOT_CONVERGED
    ax.set(aspect="equal", xlim=scale.limits, ylim=scale.limits, title=title)
    ax.set(xlabel=f"{scale.symbol}, measured", ylabel=f"{scale.symbol}, predicted")
