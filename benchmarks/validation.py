"""The paper's check of cavity against simulation; then warnings and error bars, counted."""

import warnings

import numpy as np

import fastcavity as fc

from . import auto, screens, small_networks
from .measuring import CONFIGS, OUTPUT, markdown_table, median_seconds, run_python

ACCURACY = 1e-4
CAVITY, SIMULATION = OUTPUT / "validation.h5", OUTPUT / "validation.simulation.h5"


def _run(command: str, output: object, *options: str) -> None:
    config = CONFIGS / "validation.yaml"
    run_python("-m", "fastcavity", command, config, "-o", output, "--force", *options)


def _paper_table() -> str:
    _run("simulate", SIMULATION.resolve())
    tolerance = f"--set=solver.tolerance={ACCURACY}"
    (whole,) = median_seconds(lambda: _run("solve", CAVITY.resolve(), tolerance), rounds=3)
    cavity, simulated = fc.load(CAVITY), fc.load(SIMULATION)
    (found,) = fc.compare(cavity, simulated)["temperatures"]
    settled = fc.solve(cavity.network, cavity.temperature, coupling="auto", tolerance=1e-12)
    remaining = np.abs(settled.probability - cavity.probability).max()

    (simulating,) = simulated.provenance["timings"]["temperatures"]
    samples, error = simulated.provenance["samples"], simulated.standard_error[0]
    longer = (error.max() / ACCURACY) ** 2  # a standard error falls as 1 / √time
    rows = {
        "cavity - simulation, rms over nodes": f"{found['rms']:.1e}",
        "the same in standard errors": f"{found['rms_in_standard_errors']:.2f}",
        "cavity - simulation, largest": f"{found['largest']:.1e}",
        "nodes off by over 5 standard errors and 1e-4": np.count_nonzero(
            np.abs(cavity.probability - simulated.probability) > np.maximum(5 * error, ACCURACY)
        ),
        "cavity to a tolerance of 1e-4": f"{cavity.iterations[0]} updates, {whole:.1f} s for the "
        f"whole command, within {remaining:.0e} of its fixed point",
        "simulation, measured": f"{samples:,} samples a node, {simulating:.0f} s, largest "
        f"standard error {error.max():.1e}",
        "simulation to a largest standard error of 1e-4, extrapolated": f"{samples * longer:.1e} "
        f"samples a node, {simulating * longer / 60:.0f} minutes",
    }
    return markdown_table(["measure", "value"], rows.items())


def main() -> None:
    warnings.simplefilter("ignore", fc.ResultWarning)
    OUTPUT.mkdir(exist_ok=True)
    print("Five tables follow, within about ten minutes.\n", flush=True)
    with (OUTPUT / "validation.md").open("w", encoding="utf-8") as file:
        for make in (
            _paper_table,
            small_networks.warnings_table,
            small_networks.coverage_table,
            auto.promise_table,
            screens.knockout_table,
        ):
            print(table := make(), flush=True)
            print(table, file=file)


if __name__ == "__main__":
    main()
