"""On small loopy networks the exact chain is known, so warnings and error bars can be counted."""

from itertools import pairwise
from typing import Any

import numpy as np

import fastcavity as fc

from .measuring import markdown_table

_NETWORKS = 1000
_BANDS = 0, 0.005, 0.02, 0.05, 1
_MODELS, _SEEDS, _ACCURACY = 40, 50, 1e-3


def loopy_model(seed: int, coldest: float = 0.1) -> dict[str, Any]:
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


def coverage_table() -> str:
    errors, scores = [], []
    for number in range(_MODELS):
        model = loopy_model(number, coldest=0.25)
        exact = fc.solve(**model, method="exact").probability
        for seed in range(_SEEDS):
            run = fc.simulate(**model, accuracy=_ACCURACY, seed=seed)
            error = np.abs(run.probability - exact)
            if run.converged[0]:
                errors.append([error.max(), run.accuracy[0]])
                worst = run.standard_error.argmax()
                scores.append(error[0, worst] / run.standard_error[0, worst])
    error, claimed = np.transpose(errors)
    if np.mean(error <= _ACCURACY) < 0.99:
        raise AssertionError(f"only {np.mean(error <= _ACCURACY):.1%} were accurate enough")
    rows = {
        "runs that say they reached 1e-3": f"{len(error):,} of {_MODELS * _SEEDS:,}",
        "of those, with every node within 1e-3": f"{np.mean(error <= _ACCURACY):.2%}",
        "and within the stored `accuracy`": f"{np.mean(error <= claimed):.2%}",
        "noisiest node: rms error / standard error": f"{np.mean(np.square(scores)) ** 0.5:.2f}",
    }
    return markdown_table(["measure", "value"], rows.items())
