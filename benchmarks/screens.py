"""The speed of screens of TRRUST, and how often the check of knockouts is right on small networks.

A screen is timed with its set-up, against a solve for each knockout with its set-up removed.
"""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import fastcavity as fc
from fastcavity.config.settings import validate
from fastcavity.jit.threads import thread_count
from fastcavity.methods.plain import cavity_update
from fastcavity.model.model import Clamps
from fastcavity.problem import Problem

from .measuring import (
    OUTPUT,
    Row,
    markdown_table,
    median_seconds,
    peak_bytes,
    public_network,
    require_agreement,
    versus,
)
from .small_networks import loopy_model

MODEL: dict[str, Any] = {"temperature": 0.4, "coupling": "auto"}
PAIRS_CUTOFF = 0.01  # the default would store 2 GB
_BANDS = 0, 0.005, 0.02, 0.05, 2


def _stand_in() -> fc.Network:
    """TRRUST's numbers of genes, regulators and edges, with degrees about as uneven."""
    random, genes, regulators, edges = np.random.default_rng(0), 2058, 640, 4652

    def drawn(count: int, exponent: float) -> np.ndarray:
        """Each at least once."""
        chance = random.permutation(np.arange(1, count + 1) ** -exponent)
        extra = random.choice(count, edges - count, p=chance / chance.sum())
        return random.permutation(np.concatenate([np.arange(count), extra]))

    ends = np.unique([drawn(regulators, 0.8), drawn(genes, 0.7)], axis=1)
    return fc.Network.from_edges(*ends, random.choice([1, -1], ends.shape[1], p=[0.62, 0.38]))


def _against_solves(name: str, network: fc.Network) -> Row:
    """The solves start from the baseline, share one prepared update, and keep no records."""
    full, settings = fc.screen(network, **MODEL, cutoff=0), validate({"model": MODEL})
    update = cavity_update(Problem.build(network, settings).model, thread_count(None))
    update.set_temperature(MODEL["temperature"])
    solved = np.empty((len(full.knockout), network.nodes))

    def separately() -> None:
        for row, members in enumerate(full.knockout_members):
            update.set_clamps(held := Clamps(members, np.zeros(1)))
            state = update.start(held.applied_to(full.baseline[0]))
            spare = state.copy()
            while update.update(state, spare) >= settings.solver.tolerance:
                state, spare = spare, state
            solved[row] = update.probability(spare)

    ours, theirs = median_seconds(lambda: fc.screen(network, **MODEL), separately, rounds=5)
    require_agreement(full.baseline + full.changes().toarray(), solved, 1e-5)
    detail = f"{versus(ours, theirs)}; {len(solved)} knockouts"
    return Row(f"{name}: a screen's speed-up on the updates of solves", theirs / ours, detail)


def _peak_bytes(network: fc.Network, order: int) -> int:
    with tempfile.TemporaryDirectory(dir=OUTPUT.resolve()) as folder:
        config = Path(folder, "c.yaml")
        sparse.save_npz(Path(folder, "network.npz"), network.to_scipy())
        config.write_text(f"network: {{file: network.npz, rows: target}}\nmodel: {MODEL}")
        command = "screen", config, "-o", Path(folder, "c.h5"), "--order", order
        code = "from fastcavity.cli import main; main()"
        return peak_bytes(code, *command, "--cutoff", PAIRS_CUTOFF)


def _pairs(name: str, network: fc.Network) -> Iterator[Row]:
    (single,) = median_seconds(lambda: fc.screen(network, **MODEL, cutoff=PAIRS_CUTOFF))
    result = fc.screen(network, **MODEL, cutoff=PAIRS_CUTOFF, order=2)
    singles = np.count_nonzero(network.out_degree)
    pairs, seconds = len(result.knockout) - singles, result.provenance["timings"]["total"]
    detail = f"{pairs:,} pairs in {seconds:.1f} s, {singles} singles in {1e3 * single:.0f} ms"
    ratio = seconds / pairs / (single / singles)
    yield Row(f"{name}: time of a pair over a single knockout's", ratio, detail, at_most=2)
    small, large = (_peak_bytes(network, order) for order in (1, 2))
    stored = (result.change.nbytes + result.change_node.nbytes) / pairs
    detail = f"{large / 1e6:.0f} MB against {small / 1e6:.0f} MB; {stored:.0f} more go to disk"
    yield Row(f"{name}: the command's bytes of memory a pair", (large - small) / pairs, detail)


def screens() -> Iterator[Row]:
    name, network = "TRRUST", public_network("trrust_rawdata.human.tsv")
    if network is None:
        name, network = "TRRUST's stand-in", _stand_in()
    yield _against_solves(name, network)
    real = network.to_scipy().tocoo()
    weights = real.data * np.random.default_rng(0).lognormal(0, 0.3, real.nnz)
    yield _against_solves(f"{name}, real", fc.Network.from_edges(real.col, real.row, weights))
    yield from _pairs(name, network)


def knockout_errors(seed: int, copies: int) -> np.ndarray:
    """Return the true error of each converged knockout of a loopy model, and whether it is marked.

    Several copies side by side are too many nodes for the exact chain, so the check must simulate.
    """
    model = loopy_model(seed)
    exact = fc.screen(**model, method="exact", cutoff=0)
    nodes = model["network"].nodes
    model["network"] = fc.Network.from_scipy(
        sparse.block_diag([model["network"].to_scipy()] * copies)
    )
    model["threshold"] = np.tile(model["threshold"], copies)
    screen = fc.screen(**model, nodes=exact.knockout, check="auto", cutoff=0)
    error = np.abs(screen.changes().toarray()[:, :nodes] - exact.changes().toarray()).max(axis=1)
    is_answered = screen.knockout_converged[0] & screen.converged[0]
    return np.array([error, screen.knockout_failed_check[0]])[:, is_answered]


def knockout_table() -> str:
    """Count the knockouts that the check marks, by their true error."""
    rows = []
    for name, networks, copies in ("alone", 200, 1), ("five side by side", 80, 5):
        error, marked = np.hstack([knockout_errors(seed, copies) for seed in range(networks)])
        bands = [marked[(low <= error) & (error < high)] for low, high in pairwise(_BANDS)]
        rows.append([name, networks, *(f"{band.sum():.0f} of {len(band)}" for band in bands)])
        if bands[0].mean() > 0.01 or not bands[-1].all():
            raise AssertionError(f"the check missed a knockout, or gave false alarms: {rows}")
    heading = "marked, with an error under 0.005", "0.005 to 0.02", "0.02 to 0.05", "over 0.05"
    return markdown_table(["loopy networks", "number", *heading], rows)
