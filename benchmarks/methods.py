"""The simulation, the screen and the pair correction, through the public functions."""

from collections.abc import Iterator

import numpy as np

import fastcavity as fc

from . import baselines
from .measuring import Row, median_seconds, public_network, require_agreement, versus


def simulation() -> Iterator[Row]:
    network, found = fc.power_law(50_000, max_degree=800), {}
    run = {"burn_in": 50, "steps": 100, "replicas": 64}
    arrays = network.indptr, network.indices.view(np.uint32), 0.73 * network.weights
    ours, plain = median_seconds(
        lambda: found.update(ours=fc.simulate(network, 0.4, coupling=0.73, **run)),
        lambda: found.update(plain=baselines.plain_simulation(*arrays, 0.4, *run.values())),
        rounds=3,
    )
    error = found["ours"].standard_error[0]
    require_agreement(found["ours"].probability[0], found["plain"].mean(axis=0), 10 * error + 1e-3)
    rate = network.nodes * (run["burn_in"] + run["steps"]) * run["replicas"] / ours
    detail = f"{versus(ours, plain)}; {rate / 1e6:,.0f} million node updates a second"
    yield Row("simulation: speed-up on a plain Numba one", plain / ours, detail, at_least=8)


def screen() -> Iterator[Row]:
    if not (network := public_network("trrust_rawdata.human.tsv")):
        return
    model, found = {"temperature": 0.4, "coupling": "auto"}, {}
    full = fc.screen(network, **model, cutoff=0)

    def separately() -> None:
        found["rows"] = [
            fc.solve(network, **model, initial=full.baseline[0], clamp={name: 0})
            for name in full.knockout
        ]

    ours, separate = median_seconds(lambda: fc.screen(network, **model), separately, rounds=3)
    rows = [result.probability[0] for result in found["rows"]]
    require_agreement(full.baseline + full.changes().toarray(), rows, 1e-5)
    detail = f"{versus(ours, separate)}; {len(rows)} knockouts"
    yield Row("TRRUST screen: speed-up on separate solves", separate / ours, detail, at_least=10)
    updating = sum(result.provenance["timings"]["temperatures"][0] for result in found["rows"])
    yield Row("the same, on their iterations alone", updating / ours, versus(ours, updating))


def pairs() -> Iterator[Row]:
    if network := public_network("collectri_decoupler.csv"):
        corrected, plain = median_seconds(
            lambda: fc.solve(network, 0.4, coupling="auto", correction="pairs"),
            lambda: fc.solve(network, 0.4, coupling="auto"),
            rounds=1,
        )
        yield Row(
            "CollecTRI: time with pairs over without", corrected / plain, versus(corrected, plain)
        )
