"""Each kind of plot of probabilities, drawn on one matplotlib Axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analyses.compare import Matching
from ..model.chains import chain_fixed_point, chain_map
from ..results.result import Result

MOST_NODES = 10
_LONGEST_LABEL = 28
_CHAINS = (
    (r"$p^*$", "", "-"),
    (r"$\rho_-(p^*)$", "-", "--"),
    (r"$\rho_+(\rho_-(p^*))$", "-+", "-."),
    (r"$\rho_-(\rho_-(p^*))$", "--", ":"),
)


def literal(name: object) -> str:
    """A name that matplotlib will not read as mathematics."""
    text = str(name)
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def temperature_label(result: Result, index: int) -> str:
    doubt = "" if result.converged[index] else " (not converged)"
    return f"T = {result.temperature[index]:g}{doubt}"


def _chain_predictions(result: Result, temperature: Any) -> list[tuple[str, Any, str]]:
    coupling = result.provenance["chain_coupling"]
    if coupling is None:
        return []
    fixed = chain_fixed_point(temperature, coupling)
    return [
        (label, chain_map(fixed, signs, temperature, coupling) if signs else fixed, style)
        for label, signs, style in _CHAINS
    ]


def side_legend(ax: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Given outright, a label may begin with an underscore."""
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def _name_temperatures(ax: Any, result: Result, indices: Sequence[int]) -> None:
    if len(indices) == 1:
        ax.set_title(temperature_label(result, indices[0]))
    handles, labels = ax.get_legend_handles_labels()
    shown = [n for n, label in enumerate(labels) if len(indices) > 1 or label[0] != "T"]
    if shown:
        side_legend(ax, [handles[n] for n in shown], [labels[n] for n in shown])


def histogram(ax: Any, result: Result, indices: Sequence[int]) -> None:
    for n, index in enumerate(indices):
        density, label = result.histogram[index], temperature_label(result, index)
        ax.stairs(density, result.bin_edges, fill=len(indices) == 1, color=f"C{n}", label=label)
        for name, value, style in _chain_predictions(result, result.temperature[index]):
            colour = "C3" if len(indices) == 1 else f"C{n}"
            ax.axvline(value, color=colour, ls=style, lw=0.8, zorder=0, label=None if n else name)
    ax.margins(y=0.2)  # room for the lines, which are behind the bars
    ax.set(xlim=(-0.02, 1.02), xlabel="activation probability P", ylabel="density Π(P)")
    _name_temperatures(ax, result, indices)


def heatmap(ax: Any, result: Result, indices: Sequence[int]) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    temperature, first = np.unique(result.temperature[list(indices)], return_index=True)
    rows = np.array(indices)[first]
    if len(rows) < len(indices):
        ax.set_title("only the first visit to each temperature", loc="right", fontsize=8)
    density = np.array([result.histogram[index] for index in rows])
    steps = np.diff(temperature) if len(rows) > 1 else np.array([max(temperature[0], 1) / 10])
    edges = np.append(temperature - np.append(steps[0], steps) / 2, temperature[-1] + steps[-1] / 2)
    mesh = ax.pcolormesh(
        edges,
        result.bin_edges,
        np.ma.masked_equal(density.T, 0),
        norm=LogNorm(vmin=min(0.1, density[density > 0].min())),
        cmap=colormaps["viridis"].with_extremes(bad=colormaps["viridis"](0)),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="density Π(P)")
    for label, values, style in _chain_predictions(result, temperature):
        ax.plot(temperature, values, color="C3", ls=style, lw=1, label=label)
    if len(stuck := temperature[~result.converged[rows]]):
        ax.plot(stuck, np.full(len(stuck), 0.02), "x", color="C1", label="not converged")
    if ax.lines:
        ax.legend(loc="lower right", fontsize=8, framealpha=0.9)
    ax.set(xlabel="temperature T", ylabel="activation probability P", ylim=(0, 1))


def mean(ax: Any, result: Result, indices: Sequence[int]) -> None:
    """In the order solved, with arrows where the order matters, so that hysteresis shows."""
    temperature, activity = result.temperature[indices], result.mean_activity[indices]
    ax.plot(temperature, activity, marker=".")
    if has_repeats(temperature):
        middle = (temperature[:-1] + temperature[1:]) / 2, (activity[:-1] + activity[1:]) / 2
        arrow = {"arrowstyle": "->", "color": "C0", "shrinkA": 0, "shrinkB": 0}
        for n in range(0, len(indices) - 1, 1 + len(indices) // 20):
            tip, tail = (middle[0][n], middle[1][n]), (temperature[n], activity[n])
            ax.annotate("", tip, tail, arrowprops=arrow)
    if (stuck := ~result.converged[indices]).any():
        side_legend(ax, ax.plot(temperature[stuck], activity[stuck], "kx"), ["not converged"])
    ax.set(xlabel="temperature T", ylabel="mean activation probability", ylim=(-0.02, 1.02))


def has_repeats(temperature: np.ndarray) -> bool:
    return len(np.unique(temperature)) < len(temperature)


def degree(ax: Any, result: Result, indices: Sequence[int]) -> None:
    # Bins of one degree at first, then ever wider.
    bins = np.unique(np.floor(4 * np.log2(result.in_degree + 1)), return_inverse=True)[1]
    size = np.bincount(bins)
    centres = np.bincount(bins, result.in_degree) / size
    for n, index in enumerate(indices):
        probability = result.probability[index]
        ax.plot(
            result.in_degree, probability, ".", color=f"C{n}", ms=3, alpha=0.25, rasterized=True
        )
        label = temperature_label(result, index) if len(indices) > 1 else "mean"
        colour = f"C{n}" if len(indices) > 1 else "black"
        ax.plot(centres, np.bincount(bins, probability) / size, color=colour, label=label)
    if result.in_degree.max() > 20:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=result.in_degree.min() - 0.3)
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="in-degree", ylabel="activation probability P", ylim=(-0.02, 1.02))
    _name_temperatures(ax, result, indices)


def _most_varied(spread: np.ndarray, ax: Any) -> np.ndarray:
    if len(spread) > MOST_NODES:
        ax.set_title(f"the {MOST_NODES} nodes that vary most", loc="right", fontsize=8)
    return np.sort(np.argsort(-spread, kind="stable")[:MOST_NODES])


def trajectory(ax: Any, result: Result, index: int, chosen: np.ndarray | None) -> None:
    courses = result.trajectory[index, : result.iterations[index] + 1]
    chosen = _most_varied(np.ptp(courses, axis=0), ax) if chosen is None else chosen
    lines = ax.plot(courses[:, chosen], marker="." if len(courses) < 60 else None)
    if result.trajectory_standard_error is not None:
        errors = result.trajectory_standard_error[index, : len(courses)]
        for line, node in zip(lines, chosen, strict=True):
            band = courses[:, node] - errors[:, node], courses[:, node] + errors[:, node]
            ax.fill_between(line.get_xdata(), *band, color=line.get_color(), alpha=0.2, lw=0)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="step", ylabel="activation probability P", ylim=(-0.02, 1.02))
    ax.set_title(temperature_label(result, index), loc="left")
    side_legend(ax, lines, [literal(name) for name in result.node[chosen]])


def nodes(ax: Any, result: Result, indices: Sequence[int], chosen: np.ndarray | None) -> None:
    """Lines over many temperatures, in the order solved, so that hysteresis shows; else bars."""
    is_wide = len(indices) > 4
    if chosen is None and len(result.node) > (MOST_NODES if is_wide else 4 * MOST_NODES):
        ends = [result.probability[index] for index in indices[:: max(1, len(indices) // 8)]]
        chosen = _most_varied(np.ptp([*ends, np.full(len(result.node), 0.5)], axis=0), ax)
    chosen = np.arange(len(result.node)) if chosen is None else chosen
    values = np.array([result.probability[index][chosen] for index in indices])
    names = [literal(name) for name in result.node[chosen]]
    if is_wide:
        temperature, stuck = result.temperature[indices], ~result.converged[indices]
        lines = ax.plot(temperature, values, marker=".")
        if stuck.any():
            lines += ax.plot(temperature[stuck], values[stuck], "kx")[:1]
            names.append("not converged")
        ax.set(xlabel="temperature T", ylabel="activation probability P", ylim=(-0.02, 1.02))
        side_legend(ax, lines, names)
        return
    width = 0.8 / len(indices)
    for n, index in enumerate(indices):
        places = np.arange(len(names)) + (n + 0.5) * width - 0.4
        ax.bar(places, values[n], width, label=temperature_label(result, index))
    ax.set_xticks(range(len(names)), names, rotation=60, ha="right", rotation_mode="anchor")
    ax.set(ylabel="activation probability P", ylim=(0, 1))
    _name_temperatures(ax, result, indices)


def comparison(ax: Any, first: Result, second: Result, matching: Matching, index: int) -> None:
    y = first.probability[index][matching.nodes[0]]
    other = dict(matching.temperatures)[index]
    x = second.probability[other][matching.nodes[1]]
    ax.plot([0, 1], [0, 1], color="0.6", lw=0.8)
    ax.plot(x, y, ".", ms=2 if len(x) > 1000 else 6, rasterized=True)
    rms, largest = np.sqrt(np.mean((y - x) ** 2)), np.abs(y - x).max()
    ax.text(0.04, 0.96, f"rms {rms:.1e}\nlargest {largest:.1e}", va="top", transform=ax.transAxes)
    title = temperature_label(*((first, index) if second.converged[other] else (second, other)))
    ax.set(xlabel=f"P, {second.provenance['method']}", ylabel=f"P, {first.provenance['method']}")
    ax.set(title=title, aspect="equal", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
