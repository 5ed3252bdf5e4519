"""The memory correction, against the oracle, the exact chain and Bethe's solution."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, CHANCE, allowing, models, run_steps


@ANY_DOUBT
@given(models(most_nodes=5), CHANCE)
@settings(max_examples=60)
def test_memory_matches_the_joint_distributions(case, value):
    model, initial = case
    schedule = {2: {1: value}, 4: {1: "free"}}
    named = {step: {"n1": clamps[1]} for step, clamps in schedule.items()}
    result = run_steps(model, initial, 6, correction="memory", schedule=named)
    expected = oracle.memory_course(oracle.clamps_by_step(model, {}, schedule, 6), initial)
    assert_allclose(result.trajectory[0], expected, rtol=0, atol=1e-12)


@allowing("Damping is on", "plain iteration")
@given(st.integers(0, 10**6), st.sampled_from(["boolean", "spin"]), st.sampled_from([0, 0.3]))
@settings(max_examples=10)
def test_memory_is_exact_on_symmetric_trees(seed, states, damping):
    random = np.random.default_rng(seed)
    couplings = np.zeros((9, 9))
    for node in range(1, 9):
        couplings[node, random.integers(node) * (seed % 3 > 0)] = random.normal()
    network = fc.Network.from_scipy(couplings + couplings.T)
    model = {"states": states, "threshold": random.normal(size=9), "clamp": {8: 1}}
    solver = {"tolerance": 1e-13, "max_iterations": 10**5, "damping": damping}
    found = fc.solve(network, 1, **model, **solver, correction="memory")
    exact = fc.solve(network, 1, **model, method="exact")
    assert_allclose(found.probability, exact.probability, rtol=0, atol=1e-10)


@ANY_DOUBT
@pytest.mark.parametrize("noise", ["logistic", "cauchy"])
def test_nodes_of_many_inputs_match_the_joint_distributions(noise):
    random = np.random.default_rng(0)
    sources = [random.permutation(9)[: 8 if node < 4 else 3] for node in range(9)]
    terms = [[((int(j),), random.normal()) for j in row] for row in sources]
    model, initial = oracle.Model(terms, noise=noise, clamp={0: 0.3}), random.random(9)
    result = run_steps(model, initial, 4, correction="memory", schedule={3: {"n1": 1}})
    expected = oracle.memory_course(oracle.clamps_by_step(model, {}, {3: {1: 1}}, 4), initial)
    assert_allclose(result.trajectory[0], expected, rtol=0, atol=1e-9)


def test_a_ferromagnet_has_bethes_magnetisation():
    network = fc.regular(100, 3, positive_fraction=1, undirected=True)
    solver = {"initial": 0.9, "tolerance": 1e-12, "max_iterations": 5000, "correction": "memory"}
    result = fc.solve(network, [1.5, 1.7, 1.9], states="spin", **solver)
    assert_allclose(2 * result.mean_activity - 1, [0.8606027103, 0.6242880344, 0], atol=1e-9)


def test_memory_finds_no_false_order(root):
    network = fc.read_network(root / "tests/data/cases/four_regular.csv")
    result = fc.solve(network, 3, states="spin", initial=0.9, correction="memory", tolerance=1e-10)
    assert_allclose(result.probability, 0.5, atol=1e-8)
    assert_allclose(result.correction, -0.174, atol=1e-3)


def test_memory_changes_nothing_without_reciprocal_edges():
    network = fc.Network.from_edges(list("aabcd"), list("bcdda"))
    assert fc.solve(network, 0.3, correction="memory").largest_correction[0] < 1e-6


def test_a_symmetric_start_is_pointed_out():
    network = fc.regular(20, 3, positive_fraction=1, undirected=True)
    with pytest.warns(fc.ResultWarning, match="may be an unstable one"):
        fc.solve(network, 1, states="spin", correction="memory")


def test_threads_change_no_bit():
    network = fc.power_law(20_000, undirected=True, symmetry=0.5)
    solver = {"correction": "memory", "tolerance": 0, "max_iterations": 5}
    one, three = (fc.solve(network, 0.5, **solver, threads=n).probability for n in (1, 3))
    assert_array_equal(one, three)
