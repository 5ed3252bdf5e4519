"""Conditions, sensitivities and fits, against the solves that they are made of."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import fastcavity as fc
from fastcavity.config.validation import validate
from fastcavity.methods.plain import cavity_update
from fastcavity.problem import Problem

from . import workloads
from .measuring import NETWORKS, Row, median_seconds, run_python, versus

_GENES = {"temperature": 0.4, "coupling": "auto"}


def _collectri() -> tuple[str, fc.Network]:
    if (path := NETWORKS / "collectri_decoupler.csv").exists():
        return "CollecTRI", fc.read_network(path)
    random = np.random.default_rng(0)
    source, target = (
        random.choice(len(share), 48_000, p=share / share.sum())
        for share in (random.lognormal(0, 1.7, 1200), random.lognormal(0, 1.2, 6700))
    )
    pairs = np.unique([source, target], axis=1)
    signs = np.where(random.random(pairs.shape[1]) < 0.86, 1, -1)
    return "CollecTRI's stand-in", fc.Network.from_edges(*pairs, signs)


def conditions() -> Iterator[Row]:
    name, network = _collectri()
    labels = np.arange(network.nodes) if network.names is None else network.names
    regulators = labels[np.argsort(-network.out_degree, kind="stable")[:1000]].tolist()
    solve = partial(fc.solve, network, **_GENES, conditions={f"no {r}": {r: 0} for r in regulators})
    count = int(solve().iterations.sum())

    problem = Problem.build(network, validate({"model": _GENES}))
    update = cavity_update(problem.model, solve().provenance["threads"])
    update.set_temperature(_GENES["temperature"])
    state, spare = (update.start(problem.initial) for _ in range(2))

    def updates() -> None:
        for _ in range(count // 2):
            update.update(state, spare)
            update.update(spare, state)

    whole, bare = median_seconds(solve, updates, rounds=3)
    measure = f"1000 conditions on {name}, over their {count:,} updates"
    yield Row(measure, whole / bare, versus(whole, bare), at_most=1.2)


def sensitivities() -> Iterator[Row]:
    for workload in (workloads.paper(), workloads.larva_real()):
        network = workload.network
        readout = np.argsort(-network.in_degree, kind="stable")[:2].tolist()
        both = median_seconds(
            partial(fc.sensitivity, network, **workload.model, readout=readout),
            partial(fc.solve, network, **workload.model),
        )
        measure = f"sensitivity on {workload.name}, in solves at the default tolerance"
        yield Row(measure, both[0] / both[1], versus(*both), at_most=5)


def _liver() -> Iterator[Row]:
    files = [NETWORKS / f"cellnopt_Liver{end}" for end in ("PKNDREAM.sif", "DataDREAMMIDAS.csv")]
    if not all(file.exists() for file in files):
        print("Skipped the liver network: no generated data could stand in for its measurements.")
        return
    start = {"temperature": 1, "coupling": 6, "threshold": 3, "parameters": "both"}
    fit = partial(fc.fit, fc.read_network(files[0]), data=files[1], **start)
    result = fit(folds=5)
    yield Row("liver: training error", result.training_error, "mean squared", at_most=0.03)
    detail = f"each node's mean has {result.mean_prediction_error:.3g}"
    yield Row("liver: error over five held-out folds", result.held_out_error, detail, at_most=0.05)
    both = median_seconds(fit, lambda: run_python("-m", "benchmarks.empty_process"), rounds=3)
    yield Row(
        "liver: the fit, in empty Numba processes", both[0] / both[1], versus(*both), at_most=3
    )


def _one_profile() -> Iterator[Row]:
    name, network = _collectri()
    known = np.random.default_rng(0).normal(0, 0.3, network.nodes)
    solve = partial(fc.solve, network, **_GENES, threshold=known)
    profile = solve(tolerance=1e-12)
    data = dict(zip(profile.node.tolist(), profile.probability[0].tolist(), strict=True))
    fit = partial(fc.fit, network, **_GENES, data=data, penalty=1e-12)
    result = fit()
    worst = np.abs(result.probability - profile.probability).max()
    detail = f"{result.evaluations} evaluations"
    yield Row(f"thresholds of {name}: the worst node", worst, detail, at_most=1e-4)
    both = median_seconds(fit, solve, rounds=3)
    yield Row(
        f"thresholds of {name}: the fit, in solves", both[0] / both[1], versus(*both), at_most=300
    )


def _noisy_conditions() -> Iterator[Row]:
    random, noise = np.random.default_rng(0), 0.05
    network = fc.erdos_renyi(200, 3, seed=1)
    true = network.to_scipy()
    true.data *= random.lognormal(0, 0.5, true.nnz)
    held = [random.choice(200, 10, replace=False).tolist() for _ in range(100)]
    clamps = {str(n): {node: random.integers(2) for node in row} for n, row in enumerate(held)}
    model = {"temperature": 0.5, "conditions": clamps}
    truth = fc.solve(fc.Network.from_scipy(true), threshold=random.normal(0, 0.5, 200), **model)
    noisy = np.clip(truth.probability[:, 0] + random.normal(0, noise, (100, 200)), 0, 1)
    data = {
        name: {node: value for node, value in enumerate(row) if node not in clamps[name]}
        for name, row in zip(clamps, noisy.tolist(), strict=True)
    }
    result = fc.fit(network, data=data, parameters="both", folds=5, **model)
    detail = f"each node's mean has {result.mean_prediction_error / noise**2:.3g}"
    measure = "200 nodes, 100 conditions: held-out error over the noise's variance"
    yield Row(measure, result.held_out_error / noise**2, detail, at_most=2)


def fits() -> Iterator[Row]:
    for case in (_liver, _one_profile, _noisy_conditions):
        yield from case()
