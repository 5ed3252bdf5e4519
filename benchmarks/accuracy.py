"""Each method's largest error over nodes, and its time. It includes the failures."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import fastcavity as fc
from fastcavity.results.variables import Remedy

from . import workloads
from .measuring import OUTPUT, markdown_table, public_network
from .workloads import Workload

_METHODS = {
    "mean field": {"method": "mean_field"},
    "cavity": {},
    "pairs": {"correction": "pairs"},
    "memory": {"correction": "memory"},
    "auto": {"method": "auto"},
}
_PUBLIC = {
    "TRRUST": "trrust_rawdata.human.tsv",
    "CollecTRI": "collectri_decoupler.csv",
    "Fumiã cancer": "sfa_fumia2013_cancer.sif",
    "RACIPE EMT": "racipe_EMT_RACIPE.topo",
}
_REMEDIES = (*(remedy.name.lower() for remedy in Remedy), "")  # -1 is none
_MUST_WARN, _MUST_NOT_WARN = 0.05, 0.005
_PROMISED = 0.02
_COURSE = 128


def _networks() -> Iterator[tuple[str, fc.Network | None]]:
    yield "power law", fc.power_law(5000, positive_fraction=0.621)
    for name, file in _PUBLIC.items():
        yield name, public_network(file)
    for name, symmetry in (("symmetric", 1), ("antisymmetric", -1)):
        yield name, fc.regular(200, 3, undirected=True, symmetry=symmetry)


def _cases() -> Iterator[tuple[Workload, dict[str, Any], dict[str, Any]]]:
    """Each with the keywords for solving it, and those of its reference."""
    for name, network in _networks():
        for temperature in (0.1, 0.4) if network else ():
            workload = Workload(name, network, {"temperature": temperature, "coupling": "auto"})
            yield workload, {}, {"accuracy": 2e-3 if network.nodes > 1000 else 1e-3}
    ferromagnet = fc.regular(500, 4, positive_fraction=1, undirected=True)
    spins = Workload("ferromagnet", ferromagnet, {"temperature": 3, "states": "spin"}, 0.9)
    yield spins, {}, {"accuracy": 2e-3}
    yield workloads.larva(), {}, {"accuracy": 4e-3}
    yield (
        replace(workloads.dense(), name=f"{workloads.dense().name}, step {_COURSE}"),
        {"tolerance": 0, "max_iterations": _COURSE},
        {"burn_in": _COURSE - 1, "steps": 1, "replicas": 8192},
    )


def _timed(compute: Any, **keywords: Any) -> tuple[fc.Result, str]:
    """A quick run is repeated, to leave out loading compiled code."""
    for _ in range(2):
        started = time.perf_counter()
        result = compute(**keywords)
        if (seconds := time.perf_counter() - started) > 2:
            break
    return result, f"{seconds:.1f} s" if seconds >= 0.1 else f"{max(1e3 * seconds, 1):.0f} ms"


def _row(workload: Workload, solving: dict[str, Any], simulating: dict[str, Any]) -> list[str]:
    model = {"network": workload.network, **workload.model, "initial": workload.initial}
    solve = partial(fc.solve, **model, **solving)
    reference, took = _timed(fc.simulate, **model, **simulating)
    (noise,) = reference.accuracy

    def error_of(result: fc.Result) -> float:
        return np.abs(result.probability - reference.probability).max()

    cells = [workload.name, f"{workload.model['temperature']:.2g}"]
    for keywords in _METHODS.values():
        result, seconds = _timed(solve, **keywords)
        used = "" if result.method_used is None else f", {result.method_used[0]}"
        mark = "" if result.converged[0] else "†"
        cells.append(f"{error_of(result):.2g}{mark} ({seconds}{used})")
        if used and error_of(result) > _PROMISED + noise and not result.warnings:
            raise AssertionError(f"{cells}: auto is off with no warning")
    cells.append(f"{noise:.1g}{'' if reference.converged[0] else '†'} ({took})")

    checked = solve(check="auto")
    error, is_warned = error_of(checked), bool(checked.warnings)
    if (error > _MUST_WARN and not is_warned) or (error < _MUST_NOT_WARN and is_warned):
        raise AssertionError(f"{cells}: the error is {error:.2g}, with {checked.warnings}")
    found = f"{checked.checked_error[0]:.2g} ± {checked.checked_noise[0]:.1g}"
    if np.isnan(checked.checked_error[0]):
        found = "none"
    return [*cells, found, _REMEDIES[checked.remedy[0]] or "†" * is_warned]


def main() -> None:
    warnings.simplefilter("ignore", fc.ResultWarning)
    tiny = fc.Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1])
    for keywords in _METHODS.values():
        fc.solve(tiny, 1, **keywords, check=True)  # compiles
    rows = []
    for case in _cases():
        rows.append(_row(*case))
        print(*rows[-1], sep=" | ", flush=True)
    heading = ["network", "T", *_METHODS, "simulation", "the check", "its advice"]
    report = markdown_table(heading, rows)
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / "accuracy.md").write_text(report, "utf-8")
    print(f"\n{report}")


if __name__ == "__main__":
    main()
