"""Scatter plots of a result's probabilities against those of another, or against measurements.

A group of points is an array of two rows: the result's values, and those that they stand against.
"""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ..._errors import InputError, some_of
from ...analyses.compare import agreement
from ..tables import by_size
from .scene import MOST_COLOURS, NOT_CONVERGED, Scene, captions, colours, literal, side_legend

_PREDICTIONS = {"fitted": "probability", "held out": "held_out_probability"}
_MOST_FITTED_NODES = 20  # that get a panel each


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
