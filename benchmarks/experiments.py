"""Conditions, sensitivities and fits, against the solves that they are made of."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np

import fastcavity as fc
from fastcavity.config.settings import validate
from fastcavity.methods.plain import cavity_update
from fastcavity.problem import Problem

from . import workloads
from .measuring import NETWORKS, Row, median_seconds, public_network, versus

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
    state = update.start(problem.initial)
    spare = update.second_state(state)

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


def _public_fit(network: str, data: str, **keywords: object) -> Callable[..., fc.Result] | None:
    """Return a function that fits thresholds and weights to one of CellNOpt's data sets."""
    found = public_network(f"cellnopt_{network}.sif")
    path = NETWORKS / f"cellnopt_{data}.csv"
    return found and partial(fc.fit, found, data=path, parameters="both", threads=1, **keywords)


def _held_out() -> Iterator[Row]:
    scaled = {"time": 30, "scale": "clip"}
    cases = {
        "LiverDREAM": (_public_fit("LiverPKNDREAM", "LiverDataDREAMMIDAS"), 0.036),
        "ExtLiverPCB": (_public_fit("PKN-ExtLiverPCB", "MD-ExtLiverPCB"), 0.035),
        "ExtLiverPriHu": (
            _public_fit("PKN-ExtLiverPriHuMCP2010", "MD-ExtLiverPriHuMCP2010", **scaled),
            0.06,
        ),
    }
    for name, (fit, target) in cases.items():
        if fit:
            result = fit(0.3, folds=5)
            detail = (
                f"{result.training_error:.3g} in training; each node's mean has "
                f"{result.mean_prediction_error:.3g}, ridge {result.linear_prediction_error:.3g}"
            )
            yield Row(f"{name}: held-out error", result.held_out_error, detail, at_most=target)


def _any_start() -> Iterator[Row]:
    fit = _public_fit("PKN-ExtLiverPCB", "MD-ExtLiverPCB")
    if not fit:
        return
    fit(1, starts=1)  # This loads the compiled kernels.
    errors, seconds = np.zeros((2, 9, 2))  # config × (one start, all starts)
    for row, (temperature, threshold) in enumerate(product([0.1, 0.3, 1], [0, 0.25, 0.5])):
        for column, starts in enumerate([1, "auto"]):
            before = time.process_time()
            errors[row, column] = fit(
                temperature, threshold=threshold, starts=starts
            ).training_error
            seconds[row, column] = time.process_time() - before
    alone, best = errors.T
    name = "ExtLiverPCB from nine configs"
    detail = f"one start ends at {alone.min():.3g} to {alone.max():.3g}"
    yield Row(f"{name}: the worst training error", best.max(), detail, at_most=0.03)
    detail = f"the best is {best.min():.3g}"
    yield Row(f"{name}: the worst over the best", best.max() / best.min(), detail, at_most=1.15)
    ratios = seconds[:, 1] / seconds[:, 0]
    detail = f"median {np.median(ratios):.2g}; {versus(*np.median(seconds, axis=0)[::-1])}"
    yield Row(f"{name}: all starts over one, at most", ratios.max(), detail, at_most=8)


def _one_profile() -> Iterator[Row]:
    name, network = _collectri()
    known = np.random.default_rng(0).normal(0, 0.3, network.nodes)
    solve = partial(fc.solve, network, **_GENES, threshold=known)
    profile = solve(tolerance=1e-12)
    data = dict(zip(profile.node.tolist(), profile.probability[0].tolist(), strict=True))
    # With almost no penalty, a start that saturates the hubs takes thousands of evaluations.
    fit = partial(fc.fit, network, **_GENES, data=data, penalty=1e-12, starts=1)
    result = fit()
    worst = np.abs(result.probability - profile.probability).max()
    detail = f"{result.evaluations} evaluations"
    yield Row(f"thresholds of {name}: the worst node", worst, detail, at_most=1e-4)
    both = median_seconds(fit, solve, rounds=3)
    yield Row(
        f"thresholds of {name}: one start, in solves", both[0] / both[1], versus(*both), at_most=300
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
    result = fc.fit(network, data=data, parameters="both", folds=5, starts=1, **model)
    detail = f"each node's mean has {result.mean_prediction_error / noise**2:.3g}"
    measure = "200 nodes, 100 conditions: held-out error over the noise's variance"
    yield Row(measure, result.held_out_error / noise**2, detail, at_most=2)


def fits() -> Iterator[Row]:
    for case in (_any_start, _held_out, _one_profile, _noisy_conditions):
        yield from case()
