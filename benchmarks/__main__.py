"""Runs the benchmarks, and writes their table and plots to out/."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from importlib.metadata import version

import numpy as np
from llvmlite.binding import get_host_cpu_name
from matplotlib.figure import Figure

import fastcavity as fc

from .measuring import OUTPUT, Row, markdown_table

# Each group is a function of that name in its module, and yields rows.
GROUPS = {
    "by_degree": "methods",
    "whole_solves": "methods",
    "sweeps": "methods",
    "networks": "updates",
    "weights": "updates",
    "hubs": "updates",
    "threads": "updates",
    "whole_process": "processes",
    "memory": "processes",
    "memory_with_pairs": "processes",
    "reading": "reading",
    "conditions": "experiments",
    "sensitivities": "experiments",
    "fits": "experiments",
    "screens": "screens",
    "corrections": "corrections",
    "simulation": "simulation",
}


def _plot_margins(rows: list[Row]) -> None:
    rows = [row for row in rows if np.isfinite([row.at_least, row.at_most]).any()]
    margins = [
        row.value / row.at_least if np.isfinite(row.at_least) else row.at_most / max(row.value, 0.1)
        for row in rows
    ]
    ax = Figure((8, 1 + 0.3 * len(rows)), layout="constrained").add_subplot()
    colours = ["C0" if margin >= 1 else "C3" for margin in margins]
    ax.barh([row.measure for row in rows], np.subtract(margins, 1), left=1, color=colours)
    ax.set(xscale="log", xlabel="times better than the target", yinverted=True)
    ax.figure.savefig(OUTPUT / "targets.png", dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; default: all")
    chosen = parser.parse_args().groups or list(GROUPS)
    if unknown := set(chosen) - set(GROUPS):
        parser.error(f"unknown groups: {', '.join(unknown)}")
    warnings.simplefilter("ignore", fc.ResultWarning)
    OUTPUT.mkdir(exist_ok=True)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "pyarrow"))
    machine = f"{os.cpu_count()} cores ({get_host_cpu_name()}), Python {platform.python_version()}"
    print(f"{machine}, {libraries}")
    rows = []
    for name in chosen:
        for row in getattr(import_module(f".{GROUPS[name]}", __package__), name)():
            rows.append(row)
            print(*row.cells(), sep=" | ", flush=True)
    table = markdown_table(["measure", "value", "target", "from"], [row.cells() for row in rows])
    (OUTPUT / "benchmarks.md").write_text(f"{machine}, {libraries}\n\n{table}", "utf-8")
    _plot_margins(rows)
    print(f"\nThe table and plots are in {OUTPUT.resolve()}")


main()
