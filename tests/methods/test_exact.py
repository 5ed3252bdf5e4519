"""The exact chain, against the oracle and the cavity method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcavity as fc
import oracle
from cases import (
    ANY_DOUBT,
    SIGNS,
    WHOLE,
    allowing,
    keywords_of,
    models,
    network_of,
    one_update,
    run_steps,
    star,
)
from fastcavity.config.settings import ModelSettings, Settings
from fastcavity.methods.exact import chain
from fastcavity.methods.exact.chain import Chain, LongRun
from fastcavity.model.model import NO_CLAMPS
from fastcavity.problem import Problem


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


def all_to_all(count):
    return fc.Network.from_scipy(np.ones((count, count)))


@ANY_DOUBT
@given(models([SIGNS, WHOLE], most_nodes=4), st.sampled_from([0, 0.5]))
@settings(max_examples=40)
def test_the_long_run_matches_the_squared_matrix(case, damping):
    model, initial = case
    if model.noise in ("gaussian", "laplace") and 0 < model.temperature < 7:
        model.temperature = 7.0  # the oracle's tails of these underflow
    solver = {"method": "exact", "initial": np.array(initial), "damping": damping}
    found = fc.solve(network_of(model), **keywords_of(model), **solver)
    assert_allclose(found.probability[0], oracle.long_run(model, initial), rtol=0, atol=1e-9)


def test_a_slow_switch_is_followed_to_its_end():
    result = fc.solve(all_to_all(5), 0.35, threshold=2.45, method="exact")
    assert_allclose(result.probability, 0.8059048204, rtol=0, atol=1e-10)
    assert result.converged[0]


@pytest.mark.parametrize("noise", ["logistic", "laplace", "gaussian"])
@pytest.mark.parametrize("temperature", [0.02, 1e-4])
def test_a_switch_too_rare_for_floating_point(noise, temperature):
    # One node that feeds itself: P / (1 - P) is the ratio of the chances to turn on and off.
    shift = temperature**2 if noise == "gaussian" else temperature / 2
    result = fc.solve(
        all_to_all(1), temperature, coupling=2, threshold=1 - shift, noise=noise, method="exact"
    )
    odds = np.exp(2) * (1 + shift) / (1 - shift) if noise == "gaussian" else np.e
    assert result.probability[0, 0] == pytest.approx(odds / (1 + odds), abs=1e-6)


@pytest.mark.parametrize("temperature", [0.3, 0.004])
def test_elimination_by_blocks_gives_detailed_balance(temperature, monkeypatch):
    monkeypatch.setattr(chain, "_BLOCK", 24)
    random = np.random.default_rng(0)
    couplings = 1 + 0.1 * random.random((7, 7))
    couplings += couplings.T
    threshold = couplings.sum(axis=1) / 2 - temperature / 10
    states = (np.arange(128)[:, None] >> np.arange(7)) & 1
    # Peretto's distribution, for symmetric couplings.
    energy = np.logaddexp(0, (states @ couplings - threshold) / temperature).sum(axis=1)
    energy -= states @ threshold / temperature
    weight = np.exp(energy - energy.max())
    network = fc.Network.from_scipy(couplings)
    result = fc.solve(network, temperature, threshold=threshold, method="exact", initial=0)
    assert_allclose(result.probability[0], weight @ states / weight.sum(), rtol=0, atol=1e-9)


def test_skipping_the_logarithms_leaves_a_rare_switch_in_the_error():
    problem = Problem.build(all_to_all(3), Settings(model=ModelSettings(1e-3, threshold=1.4)))
    chain = Chain(problem.model)
    chain.set_temperature(1e-3)
    chain.set_clamps(NO_CLAMPS)
    full, quick = (LongRun(chain, chain.start(problem.initial), 0, lambda *_: None) for _ in "ab")
    full.solve()
    quick.solve(use_logarithms=False)
    assert full.error == 0
    assert quick.error > 0.1


def test_a_switch_that_cannot_be_followed_is_reported(monkeypatch):
    monkeypatch.setattr(chain, "MOST_IN_LOGARITHMS", 1)
    with pytest.warns(fc.ResultWarning, match="switches less than once"):
        result = fc.solve(all_to_all(3), 1e-3, threshold=1.4, method="exact")
    assert not result.converged[0]


@pytest.mark.parametrize(
    ("initial", "period"), [([1, 0, 0, 0, 0, 0], 6), ([0.9, 0.2] * 3, 2), ([0.3] * 6, 0)]
)
@allowing("the chain is periodic")
def test_a_periodic_chain_is_reported_with_its_average(initial, period):
    ring = fc.Network.from_edges(np.arange(6), np.roll(np.arange(6), -1))
    result = fc.solve(ring, 0, threshold=0.5, initial=np.array(initial, float), method="exact")
    assert_allclose(result.probability, np.mean(initial), rtol=0, atol=1e-12)
    assert (result.cycle_period[0], result.cycle_nodes[0]) == (period, 6 if period else 0)
    assert result.converged[0] == (period == 0) == (result.warnings == [])


def test_the_long_run_starts_from_the_end_of_a_schedule():
    latch = fc.Network.from_edges(["pulse", "latch"], ["latch", "latch"])
    schedule = {3: {"pulse": 0.25}, 5: {"pulse": "free"}}
    result = fc.solve(latch, 0, threshold=0.5, initial=0, schedule=schedule, method="exact")
    assert_allclose(result.probability[0], [1 - 0.75**2, 0], rtol=0, atol=1e-12)
