"""The exact chain, against the oracle and the cavity method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastcavity as fc
import oracle
from cases import models, one_update, run_steps, star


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
