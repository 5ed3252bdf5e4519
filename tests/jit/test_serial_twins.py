"""Numba optimises a `prange` loop in ways of its own, so each is compared with its twin."""

import importlib
import pkgutil

import numpy as np
import xarray
from numba.extending import is_jitted

import fastcavity as fc
from fastcavity.jit import decorators, threads
from fastcavity.methods import lanes
from fastcavity.methods.corrections import declarations


def parallel_kernels():
    for found in pkgutil.walk_packages(fc.__path__, "fastcavity."):
        if not found.name.endswith("__main__"):
            for value in vars(importlib.import_module(found.name)).values():
                kernel = getattr(value, "__wrapped__", None)
                if is_jitted(kernel) and kernel.targetoptions.get("parallel"):
                    yield kernel


def network_of_every_kind():
    """It has small nodes, integer tables, real weights and two hubs, with reciprocal edges."""
    random = np.random.default_rng(0)
    matrix = fc.erdos_renyi(1200, 2).to_scipy().toarray()
    matrix[:20, :40] = random.choice([-2, 1, 3], (20, 40))
    matrix[20:40, :40] = random.normal(size=(20, 40))
    matrix[40:42] = random.choice([-1, 1], (2, 1200))
    return fc.Network.from_scipy(matrix)


def test_every_parallel_kernel_gives_the_bits_of_its_serial_twin(monkeypatch):
    monkeypatch.setattr(decorators, "_LONGEST_PAUSE", 0)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 1e-3)
    mixed, small = network_of_every_kind(), fc.erdos_renyi(300, 4)
    brief = {"tolerance": 0, "max_iterations": 4}

    def compare(analysis, network, **options):
        serial, parallel = (analysis(network, 2, threads=n, **options) for n in (1, 3))
        xarray.testing.assert_equal(serial.to_xarray(), parallel.to_xarray())

    compare(fc.solve, small, method="table")
    compare(fc.solve, small, method="naive")
    compare(fc.solve, mixed, correction=["memory", "pairs"], coupling=0.1, **brief)
    compare(fc.solve, mixed, correction="memory", coupling=0.1, noise="laplace", **brief)
    compare(fc.simulate, small, steps=100, replicas=512)
    compare(fc.screen, mixed, nodes=range(30), coupling=0.1)
    with monkeypatch.context() as patch:
        patch.setattr(lanes, "_WAITING_TIME", 1e12)
        compare(fc.solve, small, conditions={f"no {n}": {n: 0} for n in range(9)})
    monkeypatch.setattr(declarations, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(declarations, "MOST_DENSE", 0)
    compare(fc.solve, small, correction="pairs", **brief)

    kernels = set(parallel_kernels())
    assert len(kernels) > 20
    assert [kernel.__name__ for kernel in kernels if not kernel.signatures] == []
