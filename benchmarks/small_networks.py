"""On small loopy networks the exact chain is known, so warnings and error bars can be counted."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

import fastcavity as fc

from .measuring import markdown_table

_NETWORKS = 1000
_BANDS = 0, 0.005, 0.02, 0.05, 1
_MODELS, _SEEDS = 40, 25

Keywords = dict[str, Any]


def loopy_model(seed: int, coldest: float = 0.1) -> Keywords:
    """3 to 9 nodes with at least as many edges; half are symmetric or antisymmetric."""
    random = np.random.default_rng(seed)
    nodes, weights = random.integers(3, 10), np.zeros(0)
    shape = nodes, nodes
    while np.count_nonzero(weights) < nodes:
        is_edge = random.random(shape) < random.uniform(1.2, 3.5) / nodes
        symmetry = random.choice([0, 1, -1, 0])
        weights = is_edge * random.choice([1.0, -1.0], shape, p=[0.65, 0.35])
        if random.random() < 0.5:
            weights *= random.lognormal(0, 0.5, shape)
        if symmetry:
            weights = np.triu(weights, 1) + symmetry * np.triu(weights, 1).T
    is_spin, threshold = random.random() < 0.4, random.normal(0, 0.3, nodes)
    if not is_spin and random.integers(2):
        threshold += weights.sum(axis=1) / 2
    temperature = np.exp(random.uniform(np.log(coldest), np.log(1.5)))
    return {
        "network": fc.Network.from_scipy(weights),
        "temperature": temperature * (4 if is_spin else 1),
        "states": "spin" if is_spin else "boolean",
        "threshold": threshold,
    }


def warnings_table() -> str:
    found = []
    for model in map(loopy_model, range(_NETWORKS)):
        checked, unchecked = fc.solve(**model, check="auto"), fc.solve(**model)
        error = np.abs(checked.probability - fc.solve(**model, method="exact").probability).max()
        found.append(
            [error, checked.converged[0], checked.remedy[0] >= 0, unchecked.remedy[0] >= 0]
        )
    error, (converged, *warned) = np.array(found)[:, 0], np.array(found, bool).T[1:]
    rows = []
    for low, high in pairwise(_BANDS):
        within = converged & (low <= error) & (error < high)
        rows.append([f"{low} to {high}", within.sum(), *(each[within].sum() for each in warned)])
    if rows[0][2] or rows[-1][2] < rows[-1][1]:
        raise AssertionError(f"the check missed an error, or gave a false alarm: {rows}")
    rows.append(["not converged, and warned of that", (~converged).sum(), "", ""])
    heading = ["largest error", "networks", "warned by the check", "warned without it"]
    return markdown_table(heading, rows)


def _ordinary(number: int) -> tuple[Keywords, Keywords]:
    """Return the keywords of a model, and the further ones of its simulation."""
    return loopy_model(number, coldest=0.25), {"accuracy": 1e-3}


def _switch(genes: int, temperature: float, threshold: float) -> Keywords:
    """Return a module in which every gene feels the fraction of the genes that are on."""
    network = fc.Network.from_scipy(np.full((genes, genes), 1 / genes))
    return {"network": network, "temperature": temperature, "threshold": threshold}


def _slow_transient(number: int) -> tuple[Keywords, Keywords]:
    """Return a switch that starts off, and flips once in some tens to thousands of steps."""
    random, genes = np.random.default_rng(number), 1 + number % 3
    temperature = random.uniform(0.065, 0.1) * (1 + genes / 2) / 1.5
    length = {"accuracy": 0.02} if number % 2 else {"steps": 2000}
    run = {"initial": 0, "replicas": random.choice([64, 1024]).item(), **length}
    return _switch(genes, temperature, threshold=0.5), run


def _oscillation(number: int) -> tuple[Keywords, Keywords]:
    """Return a ring of repressors that start in phase. Each stage has one gene or two."""
    random = np.random.default_rng(number)
    stages, genes = [(3, 1), (5, 1), (3, 2), (1, 2)][number % 4]
    weights = np.kron(-np.roll(np.eye(stages), 1, axis=0), np.full((genes, genes), 1 / genes))
    model = {"network": fc.Network.from_scipy(weights), "threshold": -0.5}
    model["temperature"] = random.uniform(0.06, 0.11)
    length = {"accuracy": 1e-3} if number % 3 else {"steps": 1000}
    return model, {"initial": 1.0 * (np.arange(stages * genes) < genes), **length}


def _late_change(number: int) -> tuple[Keywords, Keywords]:
    """Return a switch that a pulse turns on, 20 to 1,500 steps before the end of a fixed run."""
    random = np.random.default_rng(number)
    end = 2500 - int(np.exp(random.uniform(np.log(20), np.log(1500))))
    model = _switch(1 + number % 2, random.uniform(0.09, 0.15), threshold=0.6)
    return model, {"steps": 2000, "schedule": {end - 10: {0: 1}, end: {0: "free"}}}


def _rare_bursts(number: int) -> tuple[Keywords, Keywords]:
    """Return a gene that is seldom on but then stays on, or two genes that activate each other."""
    random = np.random.default_rng(number)
    model = _switch(1, random.uniform(0.05, 0.075), threshold=random.uniform(0.62, 0.7))
    if number % 2:
        model["network"] = fc.Network.from_edges([0, 1], [1, 0])
    length = {"accuracy": 1e-3} if number % 3 else {"steps": 2000}
    return model, {"initial": 0, **length}


KINDS: dict[str, Callable[[int], tuple[Keywords, Keywords]]] = {
    "loopy networks": _ordinary,
    "slow transients": _slow_transient,
    "oscillations": _oscillation,
    "late changes in a schedule": _late_change,
    "rare bursts": _rare_bursts,
}


def silent_runs(kind: str, models: int, seeds: int) -> np.ndarray:
    """Return the largest error and the stored accuracy of each simulation that did not warn."""
    found = []
    for number in range(models):
        model, keywords = KINDS[kind](number)
        exact = fc.solve(**model, method="exact").probability
        for seed in range(seeds):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", fc.ResultWarning)
                run = fc.simulate(**model, **keywords, seed=seed)
            if not caught:
                found.append([np.abs(run.probability - exact).max(), run.accuracy[0]])
    return np.reshape(found, (-1, 2)).T


def coverage_table() -> str:
    """Count how often a simulation is further from the exact chain than it says, and is silent."""
    rows, runs = [], _MODELS * _SEEDS
    for kind in KINDS:
        error, accuracy = silent_runs(kind, _MODELS, _SEEDS)
        missed = np.count_nonzero(error > accuracy)
        rows.append([kind, runs, runs - len(error), missed, f"{np.median(accuracy / error):.1f}"])
        if missed > 0.01 * runs:
            raise AssertionError(f"the simulation broke its promise of 99%: {rows[-1]}")
    heading = ["kind", "runs", "warned", "missed with no warning", "median accuracy / error"]
    return markdown_table(heading, rows)
