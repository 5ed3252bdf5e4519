"""Every kernel against enumeration, for random mixes of the model's features."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, SIGNS, fewer, models, one_update, run_steps, star

pytestmark = ANY_DOUBT


@pytest.mark.parametrize("method", ["cavity", "naive"])
@fewer(2)
@given(models(), st.sampled_from([0.0, 0.0, 0.3]))
def test_any_mix_of_features_matches_enumeration(method, case, damping):
    model, initial = case
    result = run_steps(model, initial, 3, method=method, damping=damping)
    expected = oracle.cavity_course(model, initial, 3, damping)
    assert_allclose(result.trajectory[0], expected, rtol=0, atol=1e-13)
    assert result.error_bound[0] == 0


@fewer(4)
@given(models([SIGNS], most_nodes=40, complexes=False))
def test_batches_of_signed_nodes_match_enumeration(case):
    model, initial = case
    expected = oracle.cavity_course(model, initial, 1)
    assert_allclose(run_steps(model, initial, 1).trajectory[0], expected, rtol=0, atol=1e-13)


def test_every_node_of_a_network_with_hubs():
    network = fc.power_law(3000, 2.0, max_degree=500, positive_fraction=0.6, seed=3)
    initial = np.random.default_rng(0).random(network.nodes)
    found = one_update(network, initial, 0.4, coupling=0.5, threshold=0.2).probability[0]
    for node in range(network.nodes):
        edges = slice(network.indptr[node], network.indptr[node + 1])
        expected = oracle.wide_node(
            network.multiple[edges].tolist(),
            initial[network.indices[edges]],
            lambda h: oracle.DISTRIBUTIONS["logistic"]((0.5 * h - 0.2) / 0.4),
        )
        assert abs(found[node] - expected) < 1e-13


@pytest.mark.parametrize("degree", [255, 1024, 1025, 2100])
@pytest.mark.parametrize("largest", [1, 4])
@pytest.mark.parametrize("spread", ["even", "extreme", "certain"])
def test_hubs_match_the_full_distribution(degree, largest, spread):
    random = np.random.default_rng(degree)
    multiples = random.integers(1, largest + 1, degree) * random.choice([1, -1], degree)
    chances = random.random(degree)
    if spread != "even":
        chances = np.round(chances) if spread == "certain" else chances**200
    centre = float(np.round(multiples @ chances))
    for temperature, response in {
        0: lambda h: (np.sign(h - centre) + 1) / 2,
        3: lambda h: oracle.DISTRIBUTIONS["logistic"]((h - centre) / 3),
    }.items():
        found = one_update(star(multiples), np.append(0.5, chances), temperature, threshold=centre)
        expected = oracle.wide_node(multiples.tolist(), chances, response)
        assert abs(found.probability[0, 0] - expected) < found.error_bound[0] + 1e-13 < 1e-9


@pytest.mark.parametrize("largest", [1, 3])
def test_hubs_stay_right_as_their_buffers_are_reused(largest):
    random = np.random.default_rng(0)
    multiples = random.integers(1, largest + 1, 3000) * random.choice([1, -1], 3000)
    inputs = np.arange(2, 3002)
    network = fc.Network.from_edges(  # two hubs, whose inputs drift through their self-loops
        np.concatenate([inputs, inputs[:2000], inputs]),
        np.concatenate([np.full(3000, 0), np.full(2000, 1), inputs]),
        np.concatenate([multiples, multiples[:2000], np.full(3000, 60)]),
    )
    solver = {"initial": random.random(3002), "tolerance": 0, "max_iterations": 3}
    result = fc.solve(network, [20, 40], **solver, trajectory=True)
    assert result.error_bound.max() < 1e-9
    for temperature, course in zip(result.temperature, result.trajectory, strict=True):
        for before, after in itertools.pairwise(course):
            for hub, degree in enumerate((3000, 2000)):
                expected = oracle.wide_node(
                    multiples[:degree].tolist(),
                    before[2 : 2 + degree],
                    lambda h, t=temperature: oracle.DISTRIBUTIONS["logistic"](h / t),
                )
                assert abs(after[hub] - expected) < result.error_bound.max() + 1e-13


def test_a_giant_hub_matches_the_binomial():
    from scipy.stats import binom

    found = one_update(star(np.ones(200_000)), 0.3, 0, threshold=60_100.5).probability[0, 0]
    expected = binom.pmf(range(60_101, 70_000), 200_000, 0.3).sum()  # SciPy 1.15's sf is coarser
    assert abs(found - expected) < 1e-12


def test_naive_splits_a_wide_node_between_tasks():
    random = np.random.default_rng(1)
    multiples, chances = random.choice([-3, -1, 1, 2], 18), random.random(19)
    found = one_update(star(multiples), chances, 1.0, method="naive").probability[0, 0]
    expected = oracle.wide_node(multiples.tolist(), chances[1:], oracle.DISTRIBUTIONS["logistic"])
    assert abs(found - expected) < 1e-13


def test_naive_refuses_a_hub_by_name():
    network = fc.Network.from_edges([f"g{n}" for n in range(60)], ["TP53"] * 60)
    with pytest.raises(fc.InputError, match=r"'TP53'.*in-degree 60"):
        fc.solve(network, 1, method="naive")


def test_the_same_bits_at_any_thread_count():
    signed = fc.power_law(60_000, 2.0, seed=5)
    assert signed.in_degree.max() > 2000
    matrix = fc.erdos_renyi(3000, 12, seed=1).to_scipy()
    matrix.data *= np.random.default_rng(0).integers(1, 9, matrix.nnz)
    weighted = fc.Network.from_scipy(matrix)
    for network, method in ((signed, "cavity"), (weighted, "cavity"), (star([1] * 20), "naive")):
        one, *others = (
            one_update(network, 0.3, 0.7, method=method, threads=n) for n in (1, 2, 3, 4)
        )
        assert others[-1].provenance["threads"] == 4
        for other in others:
            assert_array_equal(one.probability, other.probability)


@pytest.mark.parametrize(
    "case", ["rounded", "series", "hubs", "pairs", "naive", "simulate", "screen"]
)
def test_a_temperature_does_not_depend_on_the_others(case):
    matrix = fc.erdos_renyi(40, 14 if case in ("rounded", "series") else 4, seed=1).to_scipy()
    matrix.data *= np.random.default_rng(0).random(matrix.nnz)
    network = fc.power_law(20_000, 2.0) if case == "hubs" else fc.Network.from_scipy(matrix)
    run = {
        "rounded": partial(fc.solve, noise="laplace"),
        "pairs": partial(fc.solve, correction="pairs"),
        "naive": partial(fc.solve, method="naive"),
        "simulate": partial(fc.simulate, steps=20, burn_in=0),
        "screen": fc.screen,
    }.get(case, fc.solve)
    together = run(network, [2.0, 0.3, 0.9])
    assert together.rounded_nodes.all() == (case == "rounded")
    for index, temperature in enumerate(together.temperature):
        alone = run(network, temperature)
        name = "effect" if case == "screen" else "probability"
        assert_array_equal(getattr(alone, name)[0], getattr(together, name)[index])


def test_ties_survive_rounding():
    result = one_update(star([0.1, 0.1, 0.1]), 1.0, 0, threshold=0.3)
    assert result.probability[0].tolist() == [0.5, 0, 0, 0]


def test_a_free_spin_follows_glauber():
    result = fc.solve(star([1]), 0.7, states="spin", threshold=-0.4)
    assert 2 * result.probability[0, 1] - 1 == pytest.approx(math.tanh(0.4 / 0.7), abs=1e-15)


@pytest.mark.parametrize(
    ("noise", "threshold", "expected"),
    [
        ("logistic", 600, math.exp(-600)),
        ("gaussian", 30, math.erfc(30 / math.sqrt(2)) / 2),
        ("laplace", 600, math.exp(-600) / 2),
        ("cauchy", 1e20, 1 / (math.pi * 1e20)),
        ("logistic", 1e100, 0),
        ("logistic", -1e100, 1),
    ],
)
def test_tails_keep_their_relative_accuracy(noise, threshold, expected):
    found = fc.solve(star([1]), 1, noise=noise, threshold=threshold).probability[0, 1]
    assert found == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "response", [lambda x, t: x + 5, lambda x, t: x * np.nan, lambda x, t: np.zeros(1)]
)
def test_a_bad_response_function_is_refused(response):
    with pytest.raises(fc.InputError, match=r"model\.noise"):
        fc.solve(star([1, -1]), 1, noise=response)


def test_terms_that_share_a_member_are_reported():
    network = fc.Network.from_edges(["A&B", "A", "A&B"], ["C", "C", "D"], complex_separator="&")
    with pytest.warns(fc.ResultWarning, match=r"In 1 field \('C'\)"):
        result = fc.solve(network, 1)
    assert result.provenance["network"]["fields_sharing_a_member"] == 1


@fewer(2)
@given(models(complexes=False, custom=False))
def test_mean_field_takes_the_response_to_the_mean(case):
    model, initial = case
    model = replace(model, temperature=model.temperature + 0.5)
    start, spin = model.held(initial), model.states == "spin"
    fields = [
        math.fsum(w * (2 * start[j] - 1 if spin else start[j]) for (j,), w in terms)
        for terms in model.terms
    ]
    x = (model.coupling * np.array(fields) - (model.threshold or 0)) * (1 + spin)
    expected = model.held([oracle.DISTRIBUTIONS[model.noise](v / model.temperature) for v in x])
    found = run_steps(model, initial, 1, method="mean_field").probability[0]
    assert_allclose(found, expected, rtol=0, atol=1e-5)  # a weight of 1e9 costs nine digits
