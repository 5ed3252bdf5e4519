"""Units that weights share, and the bound on rounding where they share none."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, REAL, fewer, models, one_update, run_steps, star

pytestmark = ANY_DOUBT


def enumerated(weights, chances, response):
    fields, joint = np.zeros(1), np.ones(1)
    for weight, chance in zip(weights, chances, strict=True):
        fields = np.append(fields, fields + weight)
        joint = np.append(joint * (1 - chance), joint * chance)
    return joint @ np.vectorize(response)(fields)


@pytest.mark.parametrize(
    ("weights", "unit", "multiples"),
    [
        ([0.25, -0.5, 1.75], 0.25, [1, -2, 7]),
        ([0.1, 0.2, 0.3], 0.1, [1, 2, 3]),
        ([0.6, -0.9, 1.5], 0.3, [2, -3, 5]),
        ([6, 10, 15], 1, [6, 10, 15]),
        ([np.pi, -2 * np.pi], np.pi, [1, -2]),
    ],
)
def test_a_shared_unit_is_found(weights, unit, multiples):
    network = star(weights)
    assert network.unit[0] == pytest.approx(unit, rel=1e-15)
    assert network.multiple.tolist() == multiples


@fewer(2)
@given(models([REAL], custom=False), st.sampled_from([0.5, 0.05, 0.003]))
def test_the_rounding_bound_holds(case, resolution):
    model, initial = case
    result = run_steps(model, initial, 1, resolution=resolution)
    error = np.abs(result.trajectory[0] - oracle.cavity_course(model, initial, 1)).max()
    assert error <= result.error_bound[0] + 1e-13


def test_the_rounding_bound_is_not_idle():
    model = oracle.Model([[((1,), 0.55), ((2,), np.pi / 4.8)], [], []], threshold=[0.55, 0, 0])
    result = run_steps(model, [1, 1, 1], 1, resolution=0.1)
    error = np.abs(result.trajectory[0] - oracle.cavity_course(model, [1, 1, 1], 1)).max()
    assert result.error_bound[0] / 2 < error <= result.error_bound[0]
    assert run_steps(replace(model, temperature=0), [1] * 3, 1, resolution=0.1).error_bound[0] == 0


@pytest.mark.parametrize("noise", ["logistic", "gaussian", "laplace", "cauchy"])
@pytest.mark.parametrize("temperature", [0.05, 1.0])
def test_auto_holds_its_bound(noise, temperature):
    random = np.random.default_rng(2)
    weights, chances = random.normal(size=17), random.random(18)
    result = one_update(star(weights), chances, temperature, noise=noise)
    expected = enumerated(
        weights, chances[1:], lambda h: oracle.DISTRIBUTIONS[noise](h / temperature)
    )
    assert result.rounded_nodes[0] == (noise in ("laplace", "cauchy"))
    assert abs(result.probability[0, 0] - expected) <= result.error_bound[0] < 1e-4
    assert not result.warnings


def test_a_rounded_hub_holds_its_bound():
    from scipy.stats import binom

    counts, sizes = (900, 600), (np.pi / 100, -np.e / 60)
    result = one_update(star(np.repeat(sizes, counts)), 0.4, 1.0)
    first, second = (np.arange(count + 1) for count in counts)
    response = 1 / (1 + np.exp(-np.add.outer(sizes[0] * first, sizes[1] * second)))
    expected = binom.pmf(first, counts[0], 0.4) @ response @ binom.pmf(second, counts[1], 0.4)
    assert abs(result.probability[0, 0] - expected) <= result.error_bound[0] < 1e-4


def test_auto_says_when_it_cannot_hold_the_bound():
    network = star(np.random.default_rng(0).normal(size=300))
    with pytest.warns(fc.ResultWarning, match="cannot hold the error bound"):
        result = one_update(network, 0.5, 1e-6)
    assert result.error_bound[0] > 1e-4
    assert "cannot hold" in result.warnings[0]


def test_one_huge_weight_among_small_ones_stays_exact():
    result = one_update(star([1e9, *[1.0] * 50]), 0.5, 1.0, threshold=25)
    assert result.probability[0, 0] == pytest.approx(0.75, abs=1e-13)
    assert result.rounded_nodes[0] == 0


def test_a_grid_too_fine_is_refused():
    with pytest.raises(fc.InputError, match=r"model\.resolution"):
        fc.solve(star(np.random.default_rng(0).normal(size=100)), 1, resolution=1e-12)


def test_a_clamped_node_needs_no_grid():
    network = fc.Network.from_edges([0, 1], [2, 2], [1, np.pi])
    model = {"temperature": 1, "clamp": {2: 0}, "resolution": 0.01}
    assert fc.screen(network, **model).baseline[0].tolist() == [0.5, 0.5, 0]
    assert fc.solve(network, **model, correction="pairs").probability[0].tolist() == [0.5, 0.5, 0]


def test_a_weight_far_under_the_grid_step_counts_in_the_bound():
    network = fc.Network.from_edges([0, 1], [2, 2], [1, -1e-20])
    result = fc.solve(network, 0, clamp={0: 0, 1: 1}, resolution=1)
    assert result.probability[0, 2] <= result.error_bound[0]  # the true value is 0
