"""The simulation against what a user would write, and what its control variate saves."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

import fastcavity as fc

from . import baselines, workloads
from .measuring import Row, median_seconds, public_network, require_agreement, versus

_REPLICAS = 64


def _with_numpy(workload: workloads.Workload, burn_in: int, steps: int) -> np.ndarray:
    """In single precision and in place: BLAS if the network is dense, and else SciPy."""
    model, random = workload.model, np.random.default_rng(0)
    is_spin = model.get("states") == "spin"
    matrix = workload.network.to_scipy() * model.get("coupling", 1)
    offset = model["threshold"] + is_spin * matrix.sum(axis=1)
    # Φ(z) = (1 + tanh(z / 2)) / 2, and NumPy's tanh is its fastest way there.
    scale = (1 + is_spin) / (2 * model["temperature"])
    matrix = (matrix * (scale * (1 + is_spin))).astype(np.float32)
    offset = (scale * offset).astype(np.float32)[:, None]
    if matrix.nnz > matrix.shape[0] ** 2 / 10:
        matrix = matrix.toarray()
    sums, uniform = np.zeros((2, len(offset), _REPLICAS), np.float32)
    state = (random.random(sums.shape) < workload.initial).astype(np.float32)
    for step in range(burn_in + steps):
        chance = matrix @ state
        chance -= offset
        np.tanh(chance, out=chance)
        chance *= 0.5
        chance += 0.5
        np.less(random.random(dtype=np.float32, out=uniform), chance, out=state)
        if step >= burn_in:
            sums += chance
    return sums / steps


def _against_numpy(workload: workloads.Workload, steps: int, target: float) -> Row:
    run, found = {"burn_in": 100, "steps": steps - 100}, {}
    keywords = {**workload.model, **run, "initial": workload.initial, "replicas": _REPLICAS}
    seconds = median_seconds(
        lambda: found.update(ours=fc.simulate(workload.network, **keywords)),
        lambda: found.update(plain=_with_numpy(workload, **run)),
        rounds=3,
    )
    plain, ours = found["plain"], found["ours"]
    error = np.hypot(plain.std(axis=1) / np.sqrt(_REPLICAS), ours.standard_error[0])
    require_agreement(ours.probability[0], plain.mean(axis=1), 6 * error + 1e-3)
    measure = f"{workload.name}: a simulation's speed-up on float32 NumPy"
    detail = f"a step, set-up included: {versus(*(s / steps for s in seconds))}"
    return Row(measure, seconds[1] / seconds[0], detail, at_least=target)


def _against_numba() -> Row:
    network, found = fc.power_law(20_000, max_degree=800), {}
    run = {"burn_in": 50, "steps": 100, "replicas": _REPLICAS}
    arrays = network.indptr, network.indices.view(np.uint32), 0.73 * network.weights
    ours, plain = median_seconds(
        lambda: found.update(ours=fc.simulate(network, 0.4, coupling=0.73, **run)),
        lambda: found.update(plain=baselines.plain_simulation(*arrays, 0.4, *run.values())),
        rounds=1,
    )
    error = found["plain"].std(axis=0) / np.sqrt(_REPLICAS)
    require_agreement(found["ours"].probability[0], found["plain"].mean(axis=0), 10 * error + 1e-3)
    rate = network.nodes * (run["burn_in"] + run["steps"]) * _REPLICAS / ours
    detail = f"{versus(ours, plain)}; {rate / 1e6:,.0f} million node updates a second"
    return Row(
        "power law: a simulation's speed-up on plain Numba", plain / ours, detail, at_least=8
    )


def _control_variate() -> Row:
    name, network = "TRRUST", public_network("trrust_rawdata.human.tsv")
    if network is None:
        name, network = "TRRUST's stand-in", fc.power_law(2000, positive_fraction=0.621)
    model = {"temperature": 0.4, "coupling": "auto"}
    controlled = fc.simulate(network, **model).standard_error ** 2
    # The same distribution as a function, for which there is no control variate.
    plain = fc.simulate(network, **model, noise=lambda x, t: expit(x / t)).standard_error ** 2
    detail = f"the worst node's falls {plain.max() / controlled.max():.1f} times"
    measure = f"{name}: fall in mean variance by the control variate"
    return Row(measure, plain.mean() / controlled.mean(), detail, at_least=8)


def simulation() -> Iterator[Row]:
    yield _against_numpy(workloads.larva(), 600, 2)
    yield _against_numpy(workloads.larva_real(), 600, 2)
    yield _against_numpy(workloads.dense(), 2000, 1)
    yield _against_numba()
    yield _control_variate()
