"""Scatter plots of a result's probabilities against those of another, or against measurements.

A group of points is an array of two rows: the result's values, and those that they stand against.
"""

import numpy as np
from matplotlib.axes import Axes

from ...analyses.compare import agreement
from ..tables import fit_table
from .scene import MOST_COLOURS, NOT_CONVERGED, Scene, captions, colours, side_legend

_PREDICTIONS = {"fitted": "probability", "held out": "held_out_probability"}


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


def fit(ax: Axes, scene: Scene) -> None:
    """Draw a fit's predictions, and any held-out predictions, against the measurements."""
    tables = [fit_table(case.data) for case in scene.cases]
    groups = {}
    for label, heading in _PREDICTIONS.items():
        if heading in tables[0]:
            points = np.hstack([[table[heading], table["measured"]] for table in tables])
            is_known = np.isfinite(points).all(axis=0)
            if is_known.any():  # an interrupted fit has no held-out predictions
                groups[label] = scene.scale(points[:, is_known])
    _scatter(ax, scene, list(groups.values()), list(groups) if len(groups) > 1 else [""])
    errors = [f"{label} {np.mean((y - x) ** 2):.2g}" for label, (y, x) in groups.items()]
    _inset(ax, ["mean squared error", *errors])
    title, _ = captions([case.words for case in scene.cases])
    if not all(case.converged for case in scene.cases):
        title += NOT_CONVERGED
    symbol = scene.scale.symbol
    ax.set(xlabel=f"{symbol}, measured", ylabel=f"{symbol}, predicted", title=title)
