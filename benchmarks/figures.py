"""The manual's figures, from configs/. Run benchmarks.validation first."""

import numpy as np
from matplotlib.figure import Figure

import fastcavity as fc

from .measuring import CONFIGS, OUTPUT
from .validation import CAVITY, SIMULATION


def heat_map() -> Figure:
    many, few = (
        fc.load(fc.run(CONFIGS / f"{name}.yaml", OUTPUT / f"{name}.h5", force=True))
        for name in ("heatmap", "paper")
    )
    figure = Figure((10, 7), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=(2, 1))
    top, panels = upper.add_subplot(), lower.subplots(1, len(few.temperature))
    fc.plot(many, "heatmap", ax=top)
    for ax, temperature in zip(panels, few.temperature, strict=True):
        top.axvline(temperature, color="white", ls=":", lw=1)
        fc.plot(few, "histogram", ax=ax, temperature=temperature)
        ax.get_legend().remove()  # the heat map names the same lines
        ax.label_outer()
        ax.tick_params(labelleft=True)
    panels[0].set_xticks(np.arange(9) / 8, ["0", "", "1/4", "", "1/2", "", "3/4", "", "1"])
    return figure


def validation() -> Figure:
    cavity, simulated = fc.load(CAVITY), fc.load(SIMULATION)
    figure = Figure((13, 4), layout="constrained")
    densities, differences, scatter = figure.subplots(1, 3)
    for result, style in ((cavity, "-"), (simulated, ":")):
        label = result.provenance["method"]
        densities.stairs(result.histogram[0], result.bin_edges, ls=style, lw=1.3, label=label)
    densities.set(xlabel="activation probability P", ylabel="density Π(P)")
    densities.legend(loc="upper center", frameon=False)
    differences.hist(simulated.probability[0] - cavity.probability[0], 200, log=True)
    differences.set(xlabel="P, simulation - P, cavity", ylabel="nodes")
    differences.locator_params(axis="x", nbins=6)
    fc.plot(cavity, against=simulated, ax=scatter)
    return figure


def magnetisation() -> Figure:
    """The ferromagnet of configs/undirected.yaml, at more temperatures."""
    network = fc.regular(2000, 3, positive_fraction=1, undirected=True)
    model = {"states": "spin", "initial": 0.9}
    figure = Figure((6, 4), layout="constrained")
    ax = figure.add_subplot()
    for correction, label, style in (("none", "plain", "--"), ("memory", "memory", "-")):
        solver = {"correction": correction, "max_iterations": 10**4}
        result = fc.solve(network, np.linspace(1, 2.5, 151), **model, **solver)
        ax.plot(result.temperature, 2 * result.mean_activity - 1, style, label=label)
    result = fc.simulate(network, np.linspace(1, 2.5, 16), **model, steps=500)
    ax.plot(result.temperature, 2 * result.mean_activity - 1, "ko", ms=4, label="simulation")
    ax.set(xlabel="temperature T", ylabel="magnetisation m")
    ax.legend(frameon=False)
    return figure


def asynchronous() -> Figure:
    """The toggle switch of configs/asynchronous.yaml, in lockstep and as the config has it."""
    figure = Figure((10, 3.2), layout="constrained")
    course, *panels = figure.subplots(1, 3, width_ratios=(2, 1, 1))
    for ax, alpha, colour in zip(panels, (1, 0.1), ("C1", "C0"), strict=True):
        overrides = {"model.update_probability": alpha, "output.trajectory": True}
        path = OUTPUT / "asynchronous.h5"
        result = fc.load(
            fc.run(CONFIGS / "asynchronous.yaml", path, overrides=overrides, force=True)
        )
        time = alpha * result.step
        course.plot(time, result.trajectory[0, :, 0], ".-", ms=3, c=colour, label=f"α = {alpha}")
        fc.plot(result, "states", ax=ax, nodes=["A", "B"])
        for bar in ax.patches:
            bar.set_color(colour)
        ax.set_title(f"the long run at α = {alpha}")
        ax.set_xlim(0, 0.5)
    course.set(xlim=(0, 6), xlabel="time, α × steps", ylabel="probability that A is on")
    course.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


if __name__ == "__main__":
    for draw in (heat_map, validation, magnetisation, asynchronous):
        path = OUTPUT / f"{draw.__name__.replace('_', '')}.png"
        draw().savefig(path, dpi=110)
        print(f"Wrote {path.resolve()}")
