"""Plots of a whole network's activity: its distribution over the nodes, and its mean."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.typing import ColorType

from ..._errors import InputError, counted
from ...config.values import as_number
from ...model.chains import chain_fixed_point, chain_map
from ...results.result import Result
from ..sweeps import CaseSummary, Status
from .panel import MOST_COLOURS, Panel, colours, name_ticks
from .scene import Facet, PlotCase, Scene, distinguishing, grouped, literal

# The peaks of Π(P) that the paper predicts for chains of nodes with one input each. Each has a
# label, the signs of the edges along the chain, and a line style.
_CHAINS = (
    (r"$p^*$", "", "-"),
    (r"$\rho_-(p^*)$", "-", "--"),
    (r"$\rho_+(\rho_-(p^*))$", "-+", "-."),
    (r"$\rho_-(\rho_-(p^*))$", "--", ":"),
)
_TEMPERATURE = "temperature T"  # an axis, as each of a sweep's varied keys is
_FIRST_VISIT = "only the first visit to each temperature"
_STATUS_SYMBOLS = {Status.UNCONVERGED: "×", Status.FAILED: "■", Status.PENDING: "●"}


def _chain_peaks(result: Result, temperature: np.ndarray) -> list[tuple[str, np.ndarray, str]]:
    """Return each predicted peak's label, positions and line style, if the model has such peaks."""
    coupling = result.provenance["chain_coupling"]
    if coupling is None:
        return []
    fixed = chain_fixed_point(temperature, coupling)
    return [
        (label, chain_map(fixed, signs, temperature, coupling) if signs else fixed, style)
        for label, signs, style in _CHAINS
    ]


def histogram(ax: Axes, panel: Panel) -> None:
    """Draw the density Π(P) of each case, with a line at each predicted peak."""
    scale, count = panel.scale, len(panel.cases)
    for case, label, colour in zip(panel.cases, panel.labels, colours(count), strict=True):
        density = case.data["histogram"] / scale.span
        edges = scale(case.data.result.bin_edges)
        panel.entries.append((label, ax.stairs(density, edges, fill=count == 1, color=colour)))
        peak_colour = "C3" if count == 1 else colour
        for name, (x,), style in _chain_peaks(case.data.result, np.array([case.temperature])):
            panel.keys[name] = ax.axvline(x, c=peak_colour, ls=style, lw=0.8, zorder=0)
    ax.margins(y=0.2)  # room for the lines, which are behind the bars
    ax.set(xlim=scale.limits, xlabel=scale.label, ylabel=f"density Π({scale.symbol})")


def heatmap(ax: Axes, panel: Panel) -> None:
    """Draw the density Π(P) over temperature, on a logarithmic colour scale."""
    scale = panel.scale
    temperature, first = np.unique([case.temperature for case in panel.cases], return_index=True)
    cases = [panel.cases[n] for n in first]
    if len(cases) < len(panel.cases):
        panel.remarks.append(_FIRST_VISIT)
    density = np.array([case.data["histogram"] for case in cases]) / scale.span
    # The cells meet halfway between temperatures. A lone one is given a width.
    padded = np.pad(temperature, 1, "reflect", reflect_type="odd")
    if len(cases) == 1:
        padded += [-0.1, 0, 0.1]
    mesh = ax.pcolormesh(
        (padded[:-1] + padded[1:]) / 2,
        scale(panel.result.bin_edges),
        np.ma.masked_equal(density.T, 0),
        norm=LogNorm(vmin=min(0.1, density[density > 0].min())),
        cmap=colormaps["viridis"].with_extremes(bad=colormaps["viridis"](0)),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"density Π({scale.symbol})")
    for label, positions, style in _chain_peaks(panel.result, temperature):
        ax.plot(temperature, positions, color="C3", ls=style, lw=1, label=label)
    if ax.lines:
        ax.legend(loc="lower right", fontsize=8, framealpha=0.9)
    unconverged = [(case.temperature, scale(0.02)) for case in cases if not case.converged]
    panel.mark(unconverged, "not converged")
    ax.set(xlabel=_TEMPERATURE, ylabel=scale.label, ylim=(scale.lowest, 1))


def degree(ax: Axes, panel: Panel) -> None:
    """Draw each node's probability against its in-degree, with a line through the binned means."""
    labels = panel.labels
    for case, label, colour in zip(panel.cases, labels, colours(len(labels)), strict=True):
        in_degree = case.data.result.in_degree
        values = panel.scale(case.data["probability"])
        # Four bins to an octave, so that each small degree has its own.
        _, bins = np.unique(np.floor(4 * np.log2(in_degree + 1)), return_inverse=True)
        means = [np.bincount(bins, each) / np.bincount(bins) for each in (in_degree, values)]
        ax.plot(in_degree, values, ".", color=colour, ms=3, alpha=0.25, rasterized=True)
        (line,) = ax.plot(*means, color=colour if label else "black")
        panel.entries.append((label or "mean", line))
    lowest, highest = ax.dataLim.intervalx
    if highest > 20:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=lowest - 0.3)
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="in-degree", ylabel=panel.scale.label, ylim=panel.scale.limits)


# The mean activity, over temperature and over the keys that a sweep varies


def has_repeats(values: np.ndarray) -> bool:
    """Return whether a value occurs twice, as the temperatures of a hysteresis loop do."""
    return len(np.unique(values)) < len(values)


def parameter_words(case: CaseSummary, axes: Iterable[str]) -> list[str]:
    """Return a phrase such as "threshold = 0.5" for the case's value on each axis."""
    names = {axis: "T" if axis == _TEMPERATURE else axis.partition(".")[2] or axis for axis in axes}
    return [f"{name} = {_value_on(axis, case)}" for axis, name in names.items()]


def _value_on(axis: str, case: CaseSummary) -> str:
    return f"{case.temperature:g}" if axis == _TEMPERATURE else case.parameters[axis]


def _axis_values(scene: Scene, axis: str) -> list[str]:
    """Return the distinct values on an axis, sorted if they are all numbers."""
    values = list(dict.fromkeys(_value_on(axis, case) for case in scene.cases))
    return sorted(values, key=float) if _are_numbers(values) else values


def _are_numbers(values: list[str]) -> bool:
    return all(as_number(value) is not None for value in values)


def varied_keys(scene: Scene) -> list[str]:
    """Return the keys that have several values, except the temperature, which is always an axis."""
    keys = (key for key in scene.cases[0].parameters if not key.startswith("model.temperature"))
    return [key for key in keys if len(_axis_values(scene, key)) > 1]


def _curves(scene: Scene) -> tuple[str, dict[tuple[str, ...], list[PlotCase]]]:
    """Return the horizontal axis, and the cases of each curve under the words that name it.

    That axis is the temperature or, if there is only one, the key with the most values.
    """
    axes = [_TEMPERATURE, *varied_keys(scene)]
    across = _TEMPERATURE
    if len({case.temperature for case in scene.cases}) == 1:
        across = max(axes, key=lambda axis: len(_axis_values(scene, axis)))
    axes.remove(across)
    curves = grouped(scene.cases, lambda case: (*case.words[:2], *parameter_words(case, axes)))
    return across, curves


def mean_facets(scene: Scene) -> list[Facet]:
    """Give each condition of a sweep a panel, if one panel would have too many curves."""
    _, curves = _curves(scene)
    return ["condition"] if not scene.results and len(curves) > MOST_COLOURS else []


def mean(ax: Axes, panel: Panel) -> None:
    """Draw a curve of mean activity for each result, condition and point of a sweep."""
    across, curves = _curves(panel)
    values = _axis_values(panel, across)
    is_numeric = _are_numbers(values)

    def position_of(case: PlotCase) -> float:
        if across == _TEMPERATURE:
            return case.temperature
        value = case.parameters[across]
        return float(value) if is_numeric else values.index(value)

    labels = distinguishing(list(curves))
    for cases, label, colour in zip(curves.values(), labels, colours(len(curves)), strict=True):
        if cases[0].source != cases[-1].source:  # one run's temperatures stay in the order solved
            cases.sort(key=position_of)
        x = np.array([position_of(case) for case in cases], float)
        y = panel.scale(np.array([case.mean_activity for case in cases]))
        (line,) = ax.plot(x, y, marker=".", color=colour)
        panel.entries.append((f"{label} (no result)" if np.isnan(y).all() else label, line))
        if has_repeats(x) and np.isfinite(y).all():
            _draw_arrows(ax, x, y, colour)
        panel.cross_unconverged(cases, x, y)
    ax.set(xlabel=literal(across), ylabel=f"mean {panel.scale.noun}", ylim=panel.scale.limits)
    if not is_numeric:
        name_ticks(ax.xaxis, [literal(value) for value in values])
    if missing := {case.source for case in panel.cases if not case.status.has_result}:
        panel.remarks.append(f"no result for {counted(len(missing), 'point')}")


def _draw_arrows(ax: Axes, x: np.ndarray, y: np.ndarray, colour: ColorType) -> None:
    """Show the order of a curve's points by up to 20 arrows, so that hysteresis can be read."""
    arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    for n in range(0, len(x) - 1, 1 + len(x) // 20):
        middle = x[n : n + 2].mean(), y[n : n + 2].mean()
        ax.annotate("", xy=middle, xytext=(x[n], y[n]), arrowprops=arrow)


def _phase_axes(scene: Scene) -> list[str]:
    """Return the horizontal and the vertical axis of a phase diagram."""
    keys = varied_keys(scene)
    if not 1 <= len(keys) <= 2:
        raise InputError(
            "a phase diagram needs two varied keys, or one beside the temperature, and this sweep "
            f"has {len(keys)}. Use --kind mean."
        )
    return keys if len(keys) == 2 else [_TEMPERATURE, *keys]


def phase_facets(scene: Scene) -> list[Facet]:
    """Give each condition a panel, and each temperature too unless it is an axis."""
    return ["condition"] if _TEMPERATURE in _phase_axes(scene) else ["condition", "temperature"]


def phase(ax: Axes, panel: Panel) -> None:
    """Draw a sweep's mean activity over two axes, marking each point that is not done."""
    across, up = _phase_axes(panel)
    columns, rows = _axis_values(panel, across), _axis_values(panel, up)
    cells: dict[tuple[int, int], PlotCase] = {}
    for case in panel.cases:
        cell = columns.index(_value_on(across, case)), rows.index(_value_on(up, case))
        cells.setdefault(cell, case)
    activity = np.full((len(rows), len(columns)), np.nan)
    for (column, row), case in cells.items():
        activity[row, column] = case.mean_activity
    panel.activity_image(activity, label=f"mean {panel.scale.noun}")
    ax.invert_yaxis()  # an image has its first row at the top
    ax.set(facecolor="0.8", xlabel=literal(across), ylabel=literal(up))
    for status, symbol in _STATUS_SYMBOLS.items():
        panel.mark([cell for cell, case in cells.items() if case.status == status], status, symbol)
    name_ticks(ax.xaxis, [literal(value) for value in columns], most=12)
    name_ticks(ax.yaxis, [literal(value) for value in rows], most=12)
    if len(cells) < len(panel.cases):
        panel.remarks.append(_FIRST_VISIT)
