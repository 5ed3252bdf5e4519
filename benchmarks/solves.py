"""Whole calls of `fc.solve`, set-up included."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import fastcavity as fc

from .baselines import PlainTable
from .measuring import Row, as_new, median_seconds, require_agreement, versus
from .updates import Update, random_state
from .workloads import brain, dense, larva_real, paper, paper_real

_UPDATES, _TOLERANCE = 12, 1e-6


def _overheads() -> Iterator[Row]:
    network, model = paper().network, paper().model
    update = Update(network, random_state(network))
    three = fc.Network.from_edges([0, 1, 2], [1, 2, 0])
    solve = partial(fc.solve, **model, tolerance=0, max_iterations=_UPDATES)
    updates, first, later, small = median_seconds(
        lambda: update.iterate(_UPDATES),
        lambda: solve(as_new(network)),
        lambda: solve(network),
        lambda: fc.solve(three, 0.4),
        calls=10,
    )
    name = f"paper: a solve's time over its {_UPDATES} updates"
    yield Row(f"{name}, on a new Network", first / updates, versus(first, updates), at_most=4)
    yield Row(f"{name}, after that", later / updates, versus(later, updates), at_most=1.5)
    one = updates / _UPDATES
    yield Row(
        "three nodes: a solve, in updates of paper", small / one, versus(small, one), at_most=2
    )


def _against_plain_table() -> Row:
    network, model = paper().network, paper().model
    scale = network.unit / np.sqrt(network.edges / network.nodes) / model["temperature"]

    def ours() -> np.ndarray:
        return fc.solve(as_new(network), **model, tolerance=_TOLERANCE).probability[0]

    def plain() -> np.ndarray:
        table = PlainTable(network.indptr, network.indices, network.multiple, scale)
        return table.solve(np.full(network.nodes, 0.5), _TOLERANCE)

    require_agreement(ours(), plain(), 10 * _TOLERANCE)
    fast, slow = median_seconds(ours, plain, calls=3)
    name = "paper: a first solve's speed-up on the plain table"
    return Row(name, slow / fast, f"{versus(fast, slow)}; to {_TOLERANCE:g}")


def solves() -> Iterator[Row]:
    yield from _overheads()
    yield _against_plain_table()
    for workload in (larva_real(), dense(), paper_real(), brain()):
        settings = {"initial": workload.initial, "tolerance": 0, "max_iterations": _UPDATES}
        solve = partial(fc.solve, **workload.model, **settings)
        (seconds,) = median_seconds(lambda s=solve, w=workload: s(as_new(w.network)), rounds=3)
        detail = f"{workload.network.edges:,} edges"
        yield Row(
            f"{workload.name}: ms for a first solve of {_UPDATES} updates", 1e3 * seconds, detail
        )
