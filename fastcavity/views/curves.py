"""Mean activity along the temperatures, for results and for the points of a sweep."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .drawing import Scale, Scene, captions, colours, side_legend


class Curve(NamedTuple):
    words: Sequence[str]  # which name it
    x: np.ndarray
    activity: np.ndarray  # NaN where there is no result
    is_stuck: np.ndarray


def has_repeats(temperature: np.ndarray) -> bool:
    return len(np.unique(temperature)) < len(temperature)


def mean(ax: Any, scene: Scene) -> None:
    curves = [
        Curve(
            scene.words(series[0])[:2],
            np.array([one.temperature for one in series]),
            np.array([one["mean_activity"] for one in series]),
            np.array([not one["converged"] for one in series]),
        )
        for series in scene.series()
    ]
    draw_curves(ax, curves, scene.scale)


def draw_curves(ax: Any, curves: list[Curve], scale: Scale) -> None:
    """In the order solved, with arrows where the order matters, so that hysteresis shows."""
    title, labels = captions([curve.words for curve in curves])
    entries, marks = [], []
    for curve, label, colour in zip(curves, labels, colours(len(curves)), strict=True):
        x, y = curve.x, scale(curve.activity)
        (line,) = ax.plot(x, y, marker=".", color=colour)
        entries.append((line, f"{label} (no result)" if np.isnan(y).all() else label))
        if has_repeats(x) and np.isfinite(y).all():
            arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
            for n in range(0, len(x) - 1, 1 + len(x) // 20):
                middle = x[n : n + 2].mean(), y[n : n + 2].mean()
                ax.annotate("", middle, (x[n], y[n]), arrowprops=arrow)
        if curve.is_stuck.any():
            (cross,) = ax.plot(x[curve.is_stuck], y[curve.is_stuck], "kx", zorder=3)
            marks = [(cross, "not converged")]
    side_legend(ax, entries, marks)
    ax.set(xlabel="temperature T", ylabel=f"mean {scale.noun}", ylim=scale.limits)
    ax.set_title(title, loc="left")
