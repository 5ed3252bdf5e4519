"""Plots of named nodes: in time, over temperatures and under conditions."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, cycle
from typing import Any

import numpy as np

from .._errors import counted
from ..model.network import find_nodes
from ..results.result import Slice
from .drawing import (
    MOST_COLOURS,
    Scene,
    captions,
    colours,
    literal,
    name_ticks,
    remark,
    side_legend,
    spread,
)
from .rankings import by_size

SMALL_NETWORK = 40
_MOST_BARS = 4  # temperatures
_MOST_ROWS = 500  # of a heat map: more would be thinner than a pixel
_MOST_NAMED_CHANGES = 8
_CELLS_AT_ONCE = 2**22
_STYLES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 4)))


def _nodes_to_draw(
    ax: Any, scene: Scene, room: int, rows: Iterable[np.ndarray], most: int = MOST_COLOURS
) -> list[np.ndarray]:
    """For each series, the positions of the chosen nodes, or else of all if there is `room`, or
    else of the `most` that vary most over `rows`, which are the first result's."""
    first, chosen = scene.result, scene.chosen(scene.result)
    if chosen is None and len(first.node) > room:
        moments = np.zeros((3, len(first.node)))
        for block in map(np.atleast_2d, rows):
            moments += [(block**power).sum(axis=0) for power in range(3)]
        count, total, squares = moments
        chosen = np.sort(by_size(squares - total**2 / count)[:most])
        remark(ax, f"the {most} nodes that vary most")
    chosen = np.arange(len(first.node)) if chosen is None else chosen
    results = [series[0].result for series in scene.series()]
    return [chosen if r is first else find_nodes(r.network, first.node[chosen]) for r in results]


def _lines(ax: Any, scene: Scene, series: list[tuple[Any, np.ndarray]], nodes: np.ndarray) -> list:
    """A colour for each node, and a style for each series. Gives the legend's entries."""
    drawn: list[list] = []
    for (x, values), style in zip(series, cycle(_STYLES), strict=False):
        marker = "." if len(x) < 60 and not drawn else None
        drawn.append(ax.plot(x, scene.scale(values), ls=style, marker=marker))
        for line, colour in zip(drawn[-1], colours(len(nodes)), strict=True):
            line.set_color(colour)
    ax.set(ylabel=scene.scale.label, ylim=scene.scale.limits)
    return list(zip(drawn[0], map(literal, scene.result.node[nodes]), strict=True))


def _style_marks(labels: list[str]) -> list[tuple[Any, str]]:
    from matplotlib.lines import Line2D

    styled = zip(labels, cycle(_STYLES), strict=False)
    return [(Line2D([], [], color="0.3", ls=style), label) for label, style in styled if label]


def _blocks(one: Slice, name: str) -> Iterator[np.ndarray]:
    """A time course, some steps at a time."""
    steps, size = one["iterations"] + 1, 1 + _CELLS_AT_ONCE // len(one.result.node)
    return (one.part(name, slice(n, min(n + size, steps))) for n in range(0, steps, size))


def _course(one: Slice, name: str, nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([block[:, nodes] for block in _blocks(one, name)])


def trajectory(ax: Any, scene: Scene) -> None:
    chosen = _nodes_to_draw(ax, scene, MOST_COLOURS, _blocks(scene.slices[0], "trajectory"))
    each = list(zip(scene.slices, chosen, strict=True))
    courses = [_course(one, "trajectory", nodes) for one, nodes in each]
    entries = _lines(ax, scene, [(np.arange(len(c)), c) for c in courses], chosen[0])
    for (one, nodes), course in zip(each, courses, strict=True):
        if one.result.trajectory_standard_error is not None:
            errors = _course(one, "trajectory_standard_error", nodes)
            for n, colour in enumerate(colours(len(nodes))):
                band = (scene.scale(course[:, n] + side * errors[:, n]) for side in (-1, 1))
                ax.fill_between(range(len(course)), *band, color=colour, alpha=0.2, lw=0)
    title, labels = scene.captions()
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_xlabel("step")
    ax.set_title(title, loc="left")
    side_legend(ax, entries, _style_marks(labels) + _mark_schedule(ax, scene))


def _mark_schedule(ax: Any, scene: Scene) -> list[tuple[Any, str]]:
    changes: dict[int, dict[str, None]] = {}
    for one in scene.slices:
        for step, clamps in one.result.provenance.get("schedule", {}).items():
            words = (f"{literal(name)} {_held_at(value, scene)}" for name, value in clamps.items())
            changes.setdefault(int(step), {}).update(dict.fromkeys(words))
    lines = [ax.axvline(step, color="0.5", lw=0.8, ls=(0, (2, 2)), zorder=0) for step in changes]
    if len(changes) > _MOST_NAMED_CHANGES:
        return [(lines[0], "a change of clamps")]
    return [
        (line, f"step {step}: {', '.join([*words][:2])}{', …' if len(words) > 2 else ''}")
        for line, (step, words) in zip(lines, changes.items(), strict=True)
    ]


def _held_at(value: Any, scene: Scene) -> str:
    return value if isinstance(value, str) else f"at {scene.scale(value):g}"


def nodes(ax: Any, scene: Scene) -> None:
    """Lines over many temperatures, in the order solved, so that hysteresis shows; else bars."""
    series = scene.series()
    is_wide = max(map(len, series)) > _MOST_BARS
    rows = (one["probability"] for one in spread(series[0], 9))
    middle = np.full(len(scene.result.node), 0.5)  # so that one temperature shows its extremes
    chosen = _nodes_to_draw(
        ax, scene, MOST_COLOURS if is_wide else SMALL_NETWORK, chain([middle], rows)
    )
    values = [
        np.array([one["probability"][nodes] for one in slices])
        for slices, nodes in zip(series, chosen, strict=True)
    ]
    (_over_temperatures if is_wide else _bars)(ax, scene, values, chosen[0])


def _over_temperatures(ax: Any, scene: Scene, values: list[np.ndarray], nodes: np.ndarray) -> None:
    series, crosses = scene.series(), []
    temperatures = [np.array([one.temperature for one in slices]) for slices in series]
    entries = _lines(ax, scene, list(zip(temperatures, values, strict=True)), nodes)
    for slices, x, y in zip(series, temperatures, values, strict=True):
        if stuck := [n for n, one in enumerate(slices) if not one["converged"]]:
            crosses = [(ax.plot(x[stuck], scene.scale(y[stuck]), "kx")[0], "not converged")]
    title, labels = captions([scene.words(slices[0])[:2] for slices in series])
    ax.set_xlabel("temperature T")
    ax.set_title(title, loc="left")
    side_legend(ax, entries, _style_marks(labels) + crosses)


def _bars(ax: Any, scene: Scene, values: list[np.ndarray], nodes: np.ndarray) -> None:
    (title, labels), scale = scene.captions(), scene.scale
    width, places = 0.8 / len(labels), np.arange(len(nodes)) - 0.4
    bars = [
        ax.bar(places + (n + 0.5) * width, scale(row), width, color=colour)
        for n, (row, colour) in enumerate(zip(np.vstack(values), colours(len(labels)), strict=True))
    ]
    name_ticks(ax.xaxis, [literal(name) for name in scene.result.node[nodes]])
    ax.set(ylabel=scale.label, ylim=(scale.lowest, 1))
    ax.set_title(title, loc="left")
    side_legend(ax, zip(bars, labels, strict=True))


def conditions(ax: Any, scene: Scene) -> None:
    if len(scene.slices) > _MOST_ROWS:
        total = counted(len(scene.slices), "condition")
        scene.notes.append(f"Of {total}, only {_MOST_ROWS} are drawn. `condition` chooses.")
        scene = replace(scene, slices=spread(scene.slices, _MOST_ROWS))

    rows = (one["probability"] for one in scene.slices)
    chosen = _nodes_to_draw(ax, scene, SMALL_NETWORK, rows, SMALL_NETWORK)[0]
    values = scene.scale(np.array([one["probability"][chosen] for one in scene.slices]))
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **scene.scale.colouring)
    ax.figure.colorbar(image, ax=ax, label=scene.scale.label)
    title, labels = scene.captions()
    name_ticks(ax.xaxis, [literal(name) for name in scene.result.node[chosen]])
    name_ticks(ax.yaxis, labels, SMALL_NETWORK)
    if stuck := [n for n, one in enumerate(scene.slices) if not one["converged"]]:
        ax.plot(np.full(len(stuck), -0.5), stuck, "x", color="C3", clip_on=False)
        ax.set_xlabel("×: not converged", color="C3", loc="left", fontsize=8)
    ax.set_title(title, loc="left")
