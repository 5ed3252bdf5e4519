"""The simulation, against the oracle and the exact chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, keywords_of, models, network_of, one_update, star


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
