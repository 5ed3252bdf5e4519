"""Plots of how the probabilities are spread over all nodes, each on one matplotlib Axes."""

from typing import Any

import numpy as np

from ..model.chains import chain_fixed_point, chain_map
from ..results.result import Result
from .drawing import Scene, captions, colours, remark, side_legend

_CHAINS = (
    (r"$p^*$", "", "-"),
    (r"$\rho_-(p^*)$", "-", "--"),
    (r"$\rho_+(\rho_-(p^*))$", "-+", "-."),
    (r"$\rho_-(\rho_-(p^*))$", "--", ":"),
)


def _chain_predictions(result: Result, temperature: Any) -> list[tuple[str, Any, str]]:
    coupling = result.provenance["chain_coupling"]
    if coupling is None:
        return []
    fixed = chain_fixed_point(temperature, coupling)
    return [
        (label, chain_map(fixed, signs, temperature, coupling) if signs else fixed, style)
        for label, signs, style in _CHAINS
    ]


def histogram(ax: Any, scene: Scene) -> None:
    (title, labels), scale, is_alone = scene.captions(), scene.scale, len(scene.slices) == 1
    steps, chains = [], dict[str, Any]()
    for one, colour in zip(scene.slices, colours(len(labels)), strict=True):
        density, edges = one["histogram"] / scale.span, scale(one.result.bin_edges)
        steps.append(ax.stairs(density, edges, fill=is_alone, color=colour))
        for name, value, style in _chain_predictions(one.result, one.temperature):
            line = ax.axvline(value, color="C3" if is_alone else colour, ls=style, lw=0.8, zorder=0)
            chains.setdefault(name, line)
    ax.margins(y=0.2)  # room for the lines, which are behind the bars
    ax.set(xlim=scale.limits, xlabel=scale.label, ylabel=f"density Π({scale.symbol})", title=title)
    side_legend(ax, zip(steps, labels, strict=True), zip(chains.values(), chains, strict=True))


def heatmap(ax: Any, scene: Scene) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    result, scale = scene.result, scene.scale
    temperature, first = np.unique([one.temperature for one in scene.slices], return_index=True)
    rows = [scene.slices[n] for n in first]
    if len(rows) < len(scene.slices):
        remark(ax, "only the first visit to each temperature")
    density = np.array([one["histogram"] for one in rows]) / scale.span
    steps = np.diff(temperature) if len(rows) > 1 else np.array([max(temperature[0], 1) / 10])
    edges = np.append(temperature - np.append(steps[0], steps) / 2, temperature[-1] + steps[-1] / 2)
    mesh = ax.pcolormesh(
        edges,
        scale(result.bin_edges),
        np.ma.masked_equal(density.T, 0),
        norm=LogNorm(vmin=min(0.1, density[density > 0].min())),
        cmap=colormaps["viridis"].with_extremes(bad=colormaps["viridis"](0)),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"density Π({scale.symbol})")
    for label, values, style in _chain_predictions(result, temperature):
        ax.plot(temperature, values, color="C3", ls=style, lw=1, label=label)
    if stuck := [one.temperature for one in rows if not one["converged"]]:
        ax.plot(stuck, np.full(len(stuck), scale(0.02)), "x", color="C1", label="not converged")
    if ax.lines:
        ax.legend(loc="lower right", fontsize=8, framealpha=0.9)
    ax.set(xlabel="temperature T", ylabel=scale.label, ylim=(scale.lowest, 1))
    ax.set_title(captions([scene.words(rows[0])[:2]])[0], loc="left")


def degree(ax: Any, scene: Scene) -> None:
    (title, labels), entries = scene.captions(), []
    for one, label, colour in zip(scene.slices, labels, colours(len(labels)), strict=True):
        in_degree, values = one.result.in_degree, scene.scale(one["probability"])
        # Bins of one degree at first, then ever wider.
        bins = np.unique(np.floor(4 * np.log2(in_degree + 1)), return_inverse=True)[1]
        means = [np.bincount(bins, each) / np.bincount(bins) for each in (in_degree, values)]
        ax.plot(in_degree, values, ".", color=colour, ms=3, alpha=0.25, rasterized=True)
        (line,) = ax.plot(*means, color=colour if label else "black")
        entries.append((line, label or "mean"))
    lowest, highest = ax.dataLim.intervalx
    if highest > 20:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=lowest - 0.3)
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="in-degree", ylabel=scene.scale.label, ylim=scene.scale.limits, title=title)
    side_legend(ax, entries)
