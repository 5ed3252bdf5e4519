import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, allowing, models, run_steps
from fastcavity.methods import pairs


@ANY_DOUBT
@given(models(most_nodes=6, complexes=False))
@settings(max_examples=50)
def test_pairs_match_dense_matrices(case):
    model, initial = case
    result = run_steps(model, initial, 4, correction="pairs")
    course, covariance = oracle.pair_course(model, initial, 4)
    assert_allclose(result.trajectory[0], course, rtol=0, atol=1e-12)
    plain = oracle.cavity_course(model, initial, 4)[-1]
    assert_allclose(result.correction[0], course[-1] - plain, rtol=0, atol=1e-12)
    target = np.repeat(model.nodes, result.in_degree)
    assert_allclose(result.covariance[0], covariance[target, result.network.indices], atol=1e-12)


def test_pairs_make_a_diamond_exact_even_on_a_grid():
    network = fc.Network.from_edges(list("aabc"), list("bcdd"), [2, 2, np.pi, np.e])
    model = {"temperature": 0.5, "threshold": {"default": 1, "a": 0, "d": 4}}
    exact = fc.solve(network, **model, method="exact").probability
    assert np.abs(fc.solve(network, **model).probability - exact).max() > 0.05
    assert_allclose(fc.solve(network, **model, correction="pairs").probability, exact, atol=1e-12)
    rounded = fc.solve(network, **model, correction="pairs", resolution=0.01)
    assert 0 < np.abs(rounded.probability - exact).max() <= rounded.error_bound[0]


def test_a_cutoff_costs_less_than_its_size():
    def run(**options):
        return fc.solve(fc.power_law(800, seed=2), 0.2, correction="pairs", **options)

    full, cut = run(), run(covariance_cutoff=1e-3)
    assert (full.covariance_cutoff[0], cut.covariance_cutoff[0]) == (0, 1e-3)
    assert 0 < np.abs(full.probability - cut.probability).max() < 1e-3
    assert cut.converged[0]
    assert_array_equal(run(threads=1).probability, run(threads=3).probability)


def test_the_automatic_cutoff_rises_to_fit(monkeypatch):
    monkeypatch.setattr(pairs, "MOST_COVARIANCES", 50_000)
    network = fc.power_law(800, seed=2)
    result = fc.solve(network, 0.2, correction="pairs")
    assert result.covariance_cutoff[0] > 0
    fixed = fc.solve(
        network, 0.2, correction="pairs", covariance_cutoff=result.covariance_cutoff[0]
    )
    assert_allclose(result.probability, fixed.probability, rtol=0, atol=1e-5)


def test_models_that_pairs_do_not_cover_are_refused():
    network = fc.Network.from_edges(["A&B"], ["C"], complex_separator="&")
    with pytest.raises(fc.InputError, match="does not cover complexes"):
        fc.solve(network, 1, correction="pairs")
    with pytest.raises(fc.InputError, match="would ignore"):
        fc.solve(fc.power_law(10), 1, correction="pairs", method="naive")


@allowing("reciprocal edges")
def test_clipping_anywhere_in_a_time_course_is_reported():
    couplings = np.array([[1, 1, 1, -1], [1, 0, -1, 0], [1, 0, 0, -1], [-1, -1, 0, 1]])
    settings = {"threshold": 0.5, "tolerance": 0, "max_iterations": 5, "trajectory": True}
    with pytest.warns(fc.ResultWarning, match="was clipped"):
        result = fc.solve(fc.Network.from_scipy(couplings), 0.1, correction="pairs", **settings)
    assert result.trajectory[0, 3, 1] == 0 < result.probability[0, 1]
