"""F, χ, ∂F/∂θ and ∂F/∂J from each kernel, against sums over every state of the inputs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, ndtr
from scipy.stats import binom

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, CHANCE, fewer, one_update, star
from fastcavity.cavity import dispatch
from fastcavity.cavity.derivatives import Derivatives
from fastcavity.config.settings import validate
from fastcavity.problem import Problem

pytestmark = ANY_DOUBT

DISTRIBUTIONS = {
    "logistic": (expit, lambda z: expit(z) * expit(-z)),
    "gaussian": (ndtr, lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi)),
}
SIGN = st.sampled_from([1.0, -1.0])
EXTREME_CHANCE = CHANCE | st.sampled_from([1e-300, 1e-17, 1e-9, 1 - 1e-16, 1 - 1e-9])


def powers_of_ten(low, high):
    return st.integers(1000 * low, 1000 * high).map(lambda n: 10 ** (n / 1000))


@pytest.fixture
def by_series(monkeypatch):
    """The series is free, so that it takes every node that it can."""
    for name in ("_TERM_TIME", "_SERIES_TIME", "_NEGLIGIBLE_TIME"):
        monkeypatch.setattr(dispatch, name, 0.0)


@pytest.fixture
def by_table(monkeypatch):
    monkeypatch.setattr(dispatch, "_MOST_FREQUENCIES", 0)


def derivatives_of(network, temperature, threads=2, **keys):
    settings = validate({"model": {"temperature": temperature, **keys}})
    derivatives = Derivatives(Problem.build(network, settings).model, threads)
    derivatives.set_temperature(temperature)
    return derivatives


@st.composite
def nodes(draw, degrees, kind):
    """One node's weights, its inputs' chances, and a model. Its threshold is near or far."""
    degree, temperature = draw(degrees), draw(powers_of_ten(-3, 3))
    scale = draw(powers_of_ten(-6, 6) | powers_of_ten(-2, 1).map(lambda x: x * temperature))
    multiples = {
        "signs": SIGN,
        "whole": st.integers(-9, 9).filter(bool),
        "real": st.builds(np.multiply, SIGN, powers_of_ten(-2, 1) | powers_of_ten(-6, 6)),
        "moderate": st.builds(np.multiply, SIGN, powers_of_ten(-6, 0) | powers_of_ten(-1, 1)),
    }[kind]
    weights = scale * np.array(draw(st.lists(multiples, min_size=degree, max_size=degree)))
    chances = np.array(draw(st.lists(EXTREME_CHANCE, min_size=degree, max_size=degree)))
    states, coupling = draw(st.sampled_from(["boolean", "spin"])), draw(st.sampled_from([1, -0.7]))
    likely = np.where(chances > 0.5, 1, -(states == "spin"))
    away = draw(st.just(0) | st.floats(-40, 40) | st.builds(np.multiply, SIGN, powers_of_ten(0, 9)))
    return (
        weights,
        chances,
        {
            "temperature": temperature,
            "states": states,
            "coupling": coupling,
            "threshold": float(coupling * weights @ likely + away * temperature),
            "noise": draw(st.sampled_from(list(DISTRIBUTIONS))),
        },
    )


def assert_matches_enumeration(weights, chances, model):
    """Returns the largest of the bounds on F."""
    on = (np.arange(2 ** len(weights))[:, None] >> np.arange(len(weights))) & 1
    is_spin, factors = model["states"] == "spin", np.where(on, chances, 1 - chances)
    values, gain = 2 * on - 1 if is_spin else on, (1 + is_spin) / model["temperature"]
    fields = values @ (model["coupling"] * weights.astype(np.longdouble)) - model["threshold"]
    response, density = (
        function(gain * fields.astype(float)) for function in DISTRIBUTIONS[model["noise"]]
    )
    joint = factors.prod(axis=1)
    chi = [
        np.delete(factors, j, axis=1).prod(axis=1) @ ((2 * on[:, j] - 1) * response)
        for j in range(len(weights))
    ]
    # No bound covers the rounding of a field itself, or the rule that makes a tie of it.
    slack = 1e-14 + 2.0**-48 * gain * (np.abs(weights).sum() + abs(model["threshold"]))

    network, state = star(weights), np.append(0.5, chances)
    solved = one_update(network, state, **model)
    found = derivatives_of(network, **model).at(state, couplings=True)
    assert abs(solved.probability[0, 0] - joint @ response) <= solved.error_bound[0] + slack
    assert abs(found.value[0] - joint @ response) <= found.error_bound + slack
    assert_allclose(found.chi, chi, rtol=0, atol=2 * (found.error_bound + slack))
    close = {"rtol": 0, "atol": found.coupling_error_bound + 4 * gain * slack}
    assert_allclose(found.by_threshold[0], -gain * joint @ density, **close)
    assert_allclose(found.by_coupling, gain * (joint * density) @ values, **close)
    return max(solved.error_bound[0], found.error_bound)


@fewer(2)
@given(nodes(st.integers(1, 11), "signs") | nodes(st.integers(1, 6), "real"))
def test_batches_are_exact(node):
    assert assert_matches_enumeration(*node) == 0


@fewer(2)
@given(nodes(st.integers(7, 8), "real") | nodes(st.integers(7, 11), "whole"))
def test_tables_are_exact(by_table, node):
    assert assert_matches_enumeration(*node) == 0


@fewer(2)
@given(nodes(st.integers(7, 11), "moderate") | nodes(st.integers(7, 11), "real"))
def test_the_series_holds_its_bound(by_series, node):
    assert assert_matches_enumeration(*node) < 1e-9


@pytest.mark.parametrize("states", ["boolean", "spin"])
def test_a_grid_holds_its_bounds(states):
    random = np.random.default_rng(0)
    model = {"temperature": 0.8, "noise": "logistic", "coupling": -0.7, "threshold": 0.3}
    model |= {"states": states, "resolution": 0.02}
    assert 1e-6 < assert_matches_enumeration(random.normal(size=9), random.random(9), model) < 1e-2


def wide_average(multiples, chances, response):
    """oracle.wide_node, for a response that takes arrays."""
    distribution = np.ones(1, np.longdouble)
    for multiple, chance in zip(multiples, np.asarray(chances, np.longdouble), strict=True):
        gap, low = np.zeros(abs(multiple)), 1 - chance if multiple > 0 else chance
        distribution = low * np.append(distribution, gap) + (1 - low) * np.append(gap, distribution)
    return distribution @ response(np.arange(len(distribution)) + np.minimum(multiples, 0).sum())


@fewer(2)
@given(
    st.integers(0, 2**32),
    st.integers(16, 200),
    powers_of_ten(-1, 3),
    st.sampled_from([0.01, 1, 5, 100]),
    st.floats(-9, 9),
    st.sampled_from(list(DISTRIBUTIONS)),
)
def test_the_series_of_many_inputs(by_series, seed, degree, temperature, skew, deviations, noise):
    """Rare, strong inputs give the tails that a window or an early end could miss."""
    random = np.random.default_rng(seed)
    multiples = np.ceil(random.lognormal(0, 1.3, degree)).astype(int) * random.choice(
        [1, -1], degree
    )
    chances = random.random(degree) ** skew
    spread = np.sqrt(multiples**2 @ (chances * (1 - chances)) + 3 * temperature**2)
    model = {"threshold": multiples @ chances + deviations * spread, "noise": noise}

    def average(chances):
        function = DISTRIBUTIONS[noise][0]
        return wide_average(
            multiples, chances, lambda h: function((h - model["threshold"]) / temperature)
        )

    network, state = star(multiples), np.append(0.5, chances)
    solved = one_update(network, state, temperature, **model)
    assert abs(solved.probability[0, 0] - average(chances)) <= solved.error_bound[0]
    assert solved.error_bound[0] < 1e-9
    found = derivatives_of(network, temperature, **model).at(state)
    is_largest = np.arange(degree) == np.argmax(np.abs(multiples))
    chi = average(np.where(is_largest, 1, chances)) - average(np.where(is_largest, 0, chances))
    assert abs(found.chi[is_largest] - chi) <= 2 * found.error_bound


@pytest.mark.parametrize(("chance", "temperature"), [(0.3, 100), (0.3, 1), (1e-5, 3)])
def test_the_bound_holds_where_every_input_rounds_alike(by_series, chance, temperature):
    degree = 200_000
    threshold, fields = degree * chance + 0.3, np.arange(degree + 1)
    found = one_update(star(np.ones(degree)), chance, temperature, threshold=threshold)
    joint = binom.pmf(fields, degree, chance)
    expected = joint @ expit((fields - threshold) / temperature) / joint.sum()
    assert abs(found.probability[0, 0] - expected) < found.error_bound[0] < 1e-6


@pytest.mark.parametrize("largest", [1, 3])
@pytest.mark.parametrize("skew", [1, 200])
def test_the_tree_gives_chi(by_table, largest, skew):
    random = np.random.default_rng(0)
    multiples = random.integers(1, largest + 1, 1100) * random.choice([1, -1], 1100)
    chances = random.random(1100) ** skew
    centre = float(multiples @ chances)
    found = derivatives_of(star(multiples), 2.0, threshold=centre).at(np.append(0.5, chances))
    assert found.error_bound == 0
    for edge in (0, 555, 1099):
        on, off = (
            oracle.wide_node(
                multiples.tolist(),
                np.where(np.arange(1100) == edge, state, chances),
                lambda h: oracle.DISTRIBUTIONS["logistic"]((h - centre) / 2),
            )
            for state in (1, 0)
        )
        assert abs(found.chi[edge] - (on - off)) < 1e-13


def mixed_network():
    """Has nodes for every kernel, and enough of them to be shared between threads."""
    matrix = fc.power_law(20_000, 2.0, seed=5).to_scipy()
    kind = np.repeat(np.arange(20_000) % 3, np.diff(matrix.indptr))
    random = np.random.default_rng(0)
    matrix.data *= np.choose(
        kind, [1, random.integers(1, 4, matrix.nnz), random.random(matrix.nnz)]
    )
    return fc.Network.from_scipy(matrix)


def test_slopes_have_the_same_bits_at_any_thread_count():
    network, state = mixed_network(), np.random.default_rng(1).random(20_000)
    one, four = (derivatives_of(network, 0.1, threads) for threads in (1, 4))
    assert four.unbatched.chunks.threads == four.unbatched.general.chunks.threads == 4
    assert four.unbatched.general.hubs
    for first, second in zip(*(d.at(state, couplings=True) for d in (one, four)), strict=True):
        assert_array_equal(first, second)
    updated = one_update(network, state, 0.1).probability[0]
    assert_allclose(one.at(state).value, updated, rtol=0, atol=1e-9)


def test_a_clamped_node_has_no_slopes():
    found = derivatives_of(star([1, np.pi]), 1.0, clamp={0: 0.3}).at(np.ones(3), couplings=True)
    assert found.value[0] == 0.3
    assert not np.any([*found.chi, *found.by_coupling, found.by_threshold[0]])


def test_past_its_budget_the_series_gives_way_to_a_grid(monkeypatch):
    sources = np.arange(2, 42)
    weights = np.random.default_rng(0).normal(size=80) * np.repeat([0.1, 3], 40)
    network = fc.Network.from_edges(np.tile(sources, 2), np.repeat([0, 1], 40), weights)
    within = one_update(network, 0.3, 1.0)
    monkeypatch.setattr(dispatch, "_TERMS_PER_EDGE", 0)
    monkeypatch.setattr(dispatch, "_ALL_TERMS", 4000)
    past = one_update(network, 0.3, 1.0)
    assert (within.rounded_nodes[0], past.rounded_nodes[0]) == (0, 1)
    assert past.probability[0, 0] == within.probability[0, 0]
    assert 1e-9 < abs(past.probability[0, 1] - within.probability[0, 1]) < past.error_bound[0]
