"""One set of probabilities against another: of a second result, or measured."""

from typing import Any

import numpy as np

from ..analyses.compare import agreement
from ..results.result import Slice, variables_of
from .drawing import MOST_COLOURS, NOT_CONVERGED, Scene, captions, colours, side_legend

Points = tuple[np.ndarray, np.ndarray]  # y, and the x that it stands against


def _scatter(ax: Any, scene: Scene, groups: list[Points], labels: list[str]) -> Points:
    """Gives all the points together, on the scene's scale."""
    scale = scene.scale
    y, x = scale(np.concatenate(groups, axis=1))
    ax.plot([scale.lowest, 1], [scale.lowest, 1], color="0.6", lw=0.8)
    if len(groups) > MOST_COLOURS:
        groups, labels = [tuple(np.concatenate(groups, axis=1))], [""]
    look = {"ms": 2 if len(x) > 1000 else 6, "rasterized": True}
    dots = [
        ax.plot(scale(across), scale(up), ".", color=colour, **look)[0]
        for (up, across), colour in zip(groups, colours(len(groups)), strict=True)
    ]
    side_legend(ax, zip(dots, labels, strict=True))
    ax.set(aspect="equal", xlim=scale.limits, ylim=scale.limits)
    return y, x


def _inset(ax: Any, lines: list[str]) -> None:
    box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
    ax.text(0.04, 0.96, "\n".join(lines), va="top", transform=ax.transAxes, bbox=box, fontsize=9)


def _agreement_lines(predicted: np.ndarray, measured: np.ndarray) -> list[str]:
    found = agreement(predicted, measured)
    lines = [f"mean squared error {found['mean_squared_error']:.2g}"]
    return lines + (
        [] if found["correlation"] is None else [f"correlation {found['correlation']:.2f}"]
    )


def comparison(ax: Any, scene: Scene) -> None:
    drawn, symbol = set(scene.slices), scene.scale.symbol
    pairs = [pair for pair in scene.pairs if pair.first in drawn]
    results, parts = {pair.first.result for pair in pairs}, dict[Any, list[Points]]()
    is_by_result = len(pairs) > MOST_COLOURS and len(results) > 1
    for pair in pairs:
        condition = "" if is_by_result else pair.condition or ""
        words = scene.names[pair.first.result], condition, scene.words(pair.first)[2]
        parts.setdefault(words, []).append(pair.values())
    title, labels = captions(list(parts))
    groups = [tuple(np.concatenate(each, axis=1)) for each in parts.values()]
    y, x = _scatter(ax, scene, groups, labels)
    pooled = [f"over all {len(results)} results"] if len(results) > 1 else []
    methods = {pair.first.result.provenance["method"] for pair in pairs}
    ax.set_ylabel(f"{symbol}, {methods.pop()}" if len(methods) == 1 else symbol)
    ax.set_title(title + ("" if all(all(pair.converged) for pair in pairs) else NOT_CONVERGED))
    if second := pairs[0].second:
        ax.set_xlabel(f"{symbol}, {second.result.provenance['method']}")
        rms, largest = np.sqrt(np.mean((y - x) ** 2)), np.abs(y - x).max()
        _inset(ax, [f"rms {rms:.1e}", f"largest {largest:.1e}", *pooled])
    else:
        ax.set_xlabel(f"{symbol}, measured")
        _inset(ax, _agreement_lines(y, x) + pooled)


def fit(ax: Any, scene: Scene) -> None:
    sets = {"fitted": "probability", "held out": "held_out_probability"}
    groups = {
        label: tuple(np.concatenate([_at_measured(one, name) for one in scene.slices], axis=1))
        for label, name in sets.items()
        if name in variables_of(scene.result)
    }
    # An interrupted fit has no held-out predictions.
    groups = {label: points for label, points in groups.items() if len(points[0])}
    _scatter(ax, scene, list(groups.values()), list(groups) if len(groups) > 1 else [""])
    scaled = {label: scene.scale(np.array(points)) for label, points in groups.items()}
    errors = [f"{label} {np.mean((y - x) ** 2):.2g}" for label, (y, x) in scaled.items()]
    _inset(ax, ["mean squared error", *errors])
    title = captions([scene.words(one) for one in scene.slices])[0]
    doubt = "" if all(one["converged"] for one in scene.slices) else NOT_CONVERGED
    symbol = scene.scale.symbol
    ax.set(xlabel=f"{symbol}, measured", ylabel=f"{symbol}, predicted", title=title + doubt)


def _at_measured(one: Slice, name: str) -> np.ndarray:
    both = np.array([one[name], one["measured"]])
    return both[:, np.isfinite(both).all(axis=0)]
