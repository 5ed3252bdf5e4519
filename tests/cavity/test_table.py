"""The paper's table against enumeration, and each faster kernel against the paper's table."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, SIGNS, WHOLE, fewer, models, one_update, run_steps
from fastcavity.cavity import dispatch

pytestmark = ANY_DOUBT


@fewer(2)
@given(models([SIGNS, WHOLE]))
def test_the_table_matches_enumeration(case):
    model, initial = case
    expected = oracle.cavity_course(model, initial, 3)
    found = run_steps(model, initial, 3, method="table").trajectory[0]
    assert_allclose(found, expected, rtol=0, atol=1e-13)


def nodes_with(degrees, largest):
    """Nodes 0, 1, ... have these in-degrees, and whole weights up to `largest` in size."""
    random = np.random.default_rng(0)
    target = np.repeat(np.arange(len(degrees)), degrees)
    source = np.concatenate([random.permutation(max(degrees))[:k] for k in degrees])
    weight = random.integers(1, largest + 1, len(target)) * random.choice([1, -1], len(target))
    return fc.Network.from_edges(source, target, weight)


SERIES_ONLY = {"_TERM_TIME": 0.0, "_SERIES_TIME": 0.0, "_NEGLIGIBLE_TIME": 0.0}
NO_SERIES = {"_MOST_FREQUENCIES": 0}


@pytest.mark.parametrize("states", ["boolean", "spin"])
@pytest.mark.parametrize(
    ("degrees", "largest", "costs", "keys", "bounds"),
    [
        pytest.param(range(1, 90), 1, {}, {}, (0, 0), id="batches"),
        pytest.param([*range(1, 7)] * 5, 9, {}, {}, (0, 0), id="enumerated batches"),
        pytest.param(range(7, 60), 5, NO_SERIES, {}, (0, 0), id="single tables"),
        pytest.param([1100, 2500], 2, NO_SERIES, {}, (0, 0), id="convolution tree"),
        pytest.param(range(7, 60), 5, SERIES_ONLY, {}, (1e-12, 1e-9), id="Fourier series"),
        pytest.param(range(1, 16), 5, {}, {"method": "naive"}, (0, 0), id="enumeration"),
    ],
)
def test_each_kernel_matches_the_table(monkeypatch, states, degrees, largest, costs, keys, bounds):
    for name, value in costs.items():
        monkeypatch.setattr(dispatch, name, value)
    network = nodes_with(degrees, largest)
    initial = np.random.default_rng(1).random(network.nodes)
    model = {"states": states, "coupling": 0.2, "threshold": 0.3}
    expected = one_update(network, initial, 1.5, method="table", **model)
    found = one_update(network, initial, 1.5, **keys, **model)
    assert bounds[0] <= found.error_bound[0] <= bounds[1]
    assert_allclose(found.probability, expected.probability, rtol=0, atol=bounds[1] + 1e-13)


def test_a_grid_is_within_its_bound_of_the_table():
    network = nodes_with([40, 50], 10_000)
    network = fc.Network.from_scipy(network.to_scipy() * 1e-4)
    expected = one_update(network, 0.3, 1.0, method="table")
    found = one_update(network, 0.3, 1.0, resolution=0.01)
    assert np.abs(found.probability - expected.probability).max() <= found.error_bound[0] + 1e-13


@pytest.mark.parametrize(
    ("weights", "cause"),
    [([1, np.pi], "into node 0 are not whole multiples"), ([1] * 1_600_000, "past the limit")],
    ids=["real weights", "a huge hub"],
)
def test_the_table_refuses_what_it_cannot_do(weights, cause):
    count = len(weights)
    network = fc.Network.from_edges(np.arange(1, count + 1), np.zeros(count, int), weights)
    with pytest.raises(fc.InputError, match=f"{cause}.*method: cavity"):
        fc.solve(network, 1, method="table")
