"""The exact chain and the simulation, against the oracle and against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, allowing, keywords_of, models, network_of, one_update, run_steps, star


@given(models(most_nodes=5))
def test_exact_matches_the_dense_chain(case):
    model, initial = case
    found = run_steps(model, initial, 4, method="exact").trajectory[0]
    assert_allclose(found, oracle.markov_course(model, initial, 4), rtol=0, atol=1e-13)


@given(st.integers(0, 10**6), st.sampled_from(["boolean", "spin"]), st.sampled_from([0, 0.3]))
@settings(max_examples=20)
def test_cavity_is_exact_on_directed_trees(seed, states, temperature):
    random = np.random.default_rng(seed)
    terms = [[] for _ in range(11)]
    for node in range(1, 11):
        source, target = random.permutation([node, random.integers(node)])
        terms[target].append(((source,), random.normal()))
    model = oracle.Model(terms, temperature, states, threshold=random.normal(size=11).tolist())
    initial = random.random(11)
    cavity, exact = (run_steps(model, initial, 8, method=m) for m in ("cavity", "exact"))
    assert_allclose(cavity.trajectory, exact.trajectory, rtol=0, atol=1e-12)


def test_exact_takes_14_nodes_and_no_more():
    assert one_update(star([1] * 13), 0.5, 0, threshold=6.5, method="exact").probability[
        0, 0
    ] == pytest.approx(0.5, abs=1e-13)
    with pytest.raises(fc.InputError, match="limited to 14 nodes"):
        fc.solve(star([1] * 14), 1, method="exact")


@ANY_DOUBT
@given(models(most_nodes=5))
@settings(max_examples=60)
def test_simulated_courses_match_the_dense_chain(case):
    model, initial = case
    result = fc.simulate(
        network_of(model),
        **keywords_of(model),
        initial=np.array(initial),
        steps=4,
        burn_in=0,
        replicas=4001,
        trajectory=True,
    )
    error = np.abs(result.trajectory[0] - oracle.markov_course(model, initial, 4))
    assert (error <= 5 * result.trajectory_standard_error[0] + 2e-3).all()


@pytest.mark.parametrize("states", ["boolean", "spin"])
def test_standard_errors_are_calibrated_on_a_loopy_network(states):
    network = fc.Network.from_edges(
        ["a", "b", "a&c", "c", "d", "b&d", "d", "c"],
        ["b", "a", "d", "a", "c", "c", "d", "b"],
        [1.3, -0.8, 1.1, 0.6, -1.0, 0.9, 0.4, np.pi / 4],
        complex_separator="&",
    )
    model = {"temperature": 0.9, "states": states, "threshold": 0.2}
    exact = fc.solve(network, **model, method="exact", tolerance=1e-12).probability
    runs = [fc.simulate(network, **model, steps=200, burn_in=50, seed=n) for n in range(40)]
    scores = np.array([(run.probability - exact) / run.standard_error for run in runs])
    assert 0.8 < np.sqrt(np.mean(scores**2)) < 1.2
    assert np.abs(scores.mean(axis=0)).max() < 0.6


def test_simulation_uses_the_true_weights_of_a_wide_node():
    random = np.random.default_rng(4)
    network, chances = star(random.normal(size=16)), random.random(17)
    exact = one_update(network, chances, 0, method="naive").probability[0, 0]
    result = fc.simulate(network, 0, initial=chances, steps=1, burn_in=0, replicas=40_000)
    assert abs(result.probability[0, 0] - exact) < 4 * result.standard_error[0, 0] < 0.011


def test_simulation_is_seeded_and_the_same_at_any_thread_count():
    def run(**options):
        return fc.simulate(fc.power_law(5000), 0.4, steps=20, burn_in=5, **options).probability

    for threads in (2, 4):
        assert_array_equal(run(threads=1), run(threads=threads))
    assert (run(seed=1) != run(seed=2)).mean() > 0.9


def test_a_simulation_that_still_drifts_says_so():
    network = fc.Network.from_edges(range(50), range(50))
    with pytest.warns(fc.ResultWarning, match="not yet stationary"):
        fc.simulate(network, 0.1, threshold=0.5, initial=0, burn_in=0, steps=100, replicas=4000)


@allowing("may be an unstable one")
def test_strong_reciprocal_edges_raise_a_doubt_only_at_low_noise():
    matrix = abs(fc.regular(200, 2).to_scipy())
    network = fc.Network.from_scipy(matrix + matrix.T)
    with pytest.warns(fc.ResultWarning, match=r"At T = 0\.1, reciprocal.*simulate"):
        fc.solve(network, [0.1, 3.0], threshold=2)
    assert not fc.solve(fc.power_law(2000), 0.1).warnings
