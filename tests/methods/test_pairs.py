"""The pair correction, with dense covariances and with sparse ones."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, allowing, models, run_steps
from fastcavity import _limits
from fastcavity.methods.corrections import declarations

EITHER_WAY = pytest.mark.parametrize("is_dense", [True, False], ids=["dense", "sparse"])


def stored(is_dense):
    return mock.patch.object(declarations, "is_dense", lambda network: is_dense)


def probing(count):
    return mock.patch.object(declarations, "probe_count", lambda network: count)


def three_steps(network, temperature, **settings):
    settings = {"tolerance": 0, "max_iterations": 3, "covariance_cutoff": 0, **settings}
    return fc.solve(network, temperature, correction="pairs", **settings)


@ANY_DOUBT
@given(models(most_nodes=6))
@settings(max_examples=50)
def test_pairs_match_dense_matrices(case):
    model, initial = case
    trajectory, covariance = oracle.pair_course(model, initial, 4)
    plain = oracle.cavity_course(model, initial, 4)[-1]
    for is_dense in (True, False):
        with stored(is_dense):
            result = run_steps(model, initial, 4, correction="pairs", covariance_cutoff=0)
        assert_allclose(result.trajectory[0], trajectory, rtol=0, atol=1e-12)
        assert_allclose(result.correction[0], trajectory[-1] - plain, rtol=0, atol=1e-12)
        target, source = np.repeat(model.nodes, result.in_degree), result.network.indices
        expected = np.pad(covariance, (0, len(source)), constant_values=np.nan)[target, source]
        assert_allclose(result.covariance[0], expected, atol=1e-12)


def test_pairs_make_a_diamond_exact_even_on_a_grid():
    network = fc.Network.from_edges(list("aabc"), list("bcdd"), [2, 2, np.pi, np.e])
    model = {"temperature": 0.5, "threshold": {"default": 1, "a": 0, "d": 4}}
    exact = fc.solve(network, **model, method="exact").probability
    assert np.abs(fc.solve(network, **model).probability - exact).max() > 0.05
    assert_allclose(fc.solve(network, **model, correction="pairs").probability, exact, atol=1e-12)
    rounded = fc.solve(network, **model, correction="pairs", resolution=0.01)
    assert 0 < np.abs(rounded.probability - exact).max() <= rounded.error_bound[0]


def test_pairs_undo_a_member_that_two_terms_share():
    network = fc.Network.from_edges(["A", "A&B"], ["C", "C"], complex_separator="&")
    exact = fc.solve(network, 0.3, threshold=0.2, method="exact").probability
    corrected = fc.solve(network, 0.3, threshold=0.2, correction="pairs")
    assert_allclose(corrected.probability, exact, atol=1e-12)
    assert corrected.largest_correction[0] > 0.01


@pytest.mark.parametrize("cutoff", [0, 1e-4])
def test_dense_and_sparse_agree_over_many_panels(cutoff):
    matrix = fc.erdos_renyi(150, 9, seed=1).to_scipy().toarray()
    matrix[:, ::7] = 0  # nodes with no target
    found = []
    for is_dense in (True, False):
        with stored(is_dense), probing(2):
            found.append(three_steps(fc.Network.from_scipy(matrix), 1, covariance_cutoff=cutoff))
    dense, rows = found
    assert dense.pooled_nodes[0] == np.count_nonzero(dense.in_degree > 3)
    assert dense.largest_correction[0] > 1e-3
    assert_allclose(dense.probability, rows.probability, rtol=0, atol=cutoff + 1e-12)
    assert_allclose(dense.covariance, rows.covariance, rtol=0, atol=cutoff + 1e-12)


@ANY_DOUBT
@pytest.mark.parametrize(
    ("noise", "temperature"), [("logistic", 1), ("laplace", 1), ("gaussian", 0)]
)
def test_pooling_weak_inputs_costs_little_of_the_correction(noise, temperature):
    random = np.random.default_rng(0)
    network = fc.Network.from_scipy(random.choice([-3, -2, -1, 1, 2, 3, 4], (40, 40)))
    model = {"noise": noise, "coupling": 0.1, "threshold": 1.03}
    found = []
    for count in (0, 39):
        with probing(count):
            found.append(three_steps(network, temperature, **model))
    pooled, full = found
    assert (pooled.pooled_nodes[0], full.pooled_nodes[0]) == (40, 0)
    assert np.abs(pooled.correction - full.correction).max() < 0.05 * full.largest_correction[0]


def test_a_hub_of_correlated_inputs():
    count = 20_000  # all but the first ten are independent
    sources, targets = [*range(2, count), *[1] * 10], [*[0] * (count - 2), *range(2, 12)]
    network = fc.Network.from_edges(sources, targets)
    threshold = np.zeros(count)
    threshold[0] = count / 2 + 50
    result = three_steps(network, 0.5, threshold=threshold)
    half = oracle.DISTRIBUTIONS["logistic"](2)
    exact = np.mean(
        [
            fc.solve(network, 0.5, threshold=threshold, clamp={1: state}).probability[0, 0]
            for state in (0, 1)
        ]
    )
    assert result.probability[0, 2] == pytest.approx((0.5 + half) / 2)
    assert abs(result.probability[0, 0] - exact) < 0.02 * abs(result.correction[0, 0])


@EITHER_WAY
def test_a_cutoff_costs_less_than_its_size_and_threads_change_no_bit(is_dense):
    def run(cutoff, threads=1):
        options = {"covariance_cutoff": cutoff, "threads": threads}
        with stored(is_dense):
            return fc.solve(fc.power_law(600, seed=2), 0.2, correction="pairs", **options)

    full, cut, threaded = run(0), run(1e-3), run(1e-3, threads=3)
    assert (full.covariance_cutoff[0], cut.covariance_cutoff[0]) == (0, 1e-3)
    assert 0 < np.abs(full.probability - cut.probability).max() < 1e-3
    assert cut.converged[0]
    for name in ("probability", "covariance", "residual"):
        assert_array_equal(getattr(cut, name), getattr(threaded, name))


@EITHER_WAY
def test_the_iteration_waits_for_covariances_that_are_still_spreading(is_dense):
    arms = [(n, n + 2) for n in range(1, 19)]
    network = fc.Network.from_edges(*zip((0, 1), (0, 2), *arms, (19, 21), (20, 21), strict=True))
    threshold = np.array([0, *[0.5] * 20, 1.5])
    with stored(is_dense):
        initial = {"default": 0.5, 21: 0.25}
        result = fc.solve(network, 0, threshold=threshold, initial=initial, correction="pairs")
    assert result.probability[0, 21] == pytest.approx(0.5, abs=1e-12)


def test_the_automatic_cutoff_rises_to_fit(monkeypatch):
    monkeypatch.setattr(_limits, "COVARIANCES", 10_000)
    network = fc.power_law(800, seed=2)
    with stored(False):
        result = fc.solve(network, 0.2, correction="pairs")
        cutoff = result.covariance_cutoff[0]
        fixed = fc.solve(network, 0.2, correction="pairs", covariance_cutoff=cutoff)
    assert cutoff > 1e-4
    assert_allclose(result.probability, fixed.probability, rtol=0, atol=1e-5)


def test_jobs_that_pairs_cannot_do_are_refused():
    nodes = np.arange(500_000)
    network = fc.Network.from_edges(np.append(0 * nodes, nodes[1:]), np.append(nodes, nodes[:-1]))
    with pytest.raises(fc.InputError, match=r"past its limit.*fastcavity simulate"):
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


BOTH = ["memory", "pairs"]


@ANY_DOUBT
@given(models(most_nodes=5, complexes=False))
@settings(max_examples=30)
def test_pairs_with_memory_match_dense_matrices(case):
    model, initial = case
    model.temperature += 0.4  # at less, dividing by a tiny variance magnifies rounding
    expected = oracle.pair_and_memory_course(model, initial, 5)
    for is_dense in (True, False):
        with stored(is_dense):
            result = run_steps(model, initial, 5, correction=BOTH, covariance_cutoff=0)
        assert_allclose(result.trajectory[0], expected, rtol=0, atol=1e-10)


@ANY_DOUBT
@pytest.mark.parametrize("count", [16, 0])
def test_both_corrections_together_beat_each(count):
    network = fc.regular(10, 3, undirected=True, positive_fraction=0.5, seed=1)
    exact = fc.solve(network, 0.6, method="exact").probability
    with probing(count):
        both, *alone = (fc.solve(network, 0.6, correction=way) for way in (BOTH, *BOTH))
    assert both.provenance["method"] == "cavity with memory and pairs"
    errors = [np.linalg.norm(result.probability - exact) for result in (both, *alone)]
    assert errors[0] < 0.8 * min(errors[1:])


@ANY_DOUBT
def test_both_together_are_pairs_where_no_edge_is_reciprocal(write):
    write("edges.csv", "source,target\nA,B\nA,C\nB&C,D\nB,D\nD,E\nE,A\n")
    start = "network: {file: edges.csv, complex_separator: '&'}\nmodel: {temperature: 0.3}\n"
    both, alone = (
        fc.load(fc.run(write(f"{n}.yaml", start + f"solver: {{correction: {way}, damping: 0.2}}")))
        for n, way in enumerate(["[pairs, memory]", "pairs"])
    )
    assert_allclose(both.probability, alone.probability, atol=1e-5)
    assert both.largest_correction[0] > 1e-3
    again = fc.load(fc.run(write("again.yaml", both.config)))
    assert_array_equal(again.probability, both.probability)
