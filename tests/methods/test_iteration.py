"""Convergence, cycles, damping, warm starts and time courses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import block_diag

import fastcavity as fc
from cases import allowing
from fastcavity.methods.reductions import is_near_rest, largest_departure


def ring(signs):
    nodes = np.arange(len(signs))
    return fc.Network.from_edges(nodes, np.roll(nodes, -1), signs)


def test_it_stops_at_the_first_change_under_the_tolerance():
    result = fc.solve(fc.power_law(500), [0.2, 2.0], tolerance=1e-5, trajectory=True)
    for course, last, residual in zip(
        result.trajectory, result.iterations, result.residual, strict=True
    ):
        changes = np.abs(np.diff(course[: last + 1], axis=0)).max(axis=1)
        assert changes[-1] == residual < 1e-5 <= changes[:-1].min()
        assert np.isnan(course[last + 1 :]).all()
    assert result.iterations[0] > result.iterations[1]


def test_tolerance_zero_runs_every_step_and_succeeds():
    result = fc.solve(ring([1, 1]), 5, tolerance=0, max_iterations=70)
    assert (result.iterations[0], result.converged[0], result.warnings) == (70, True, [])


def test_running_out_of_steps_is_reported():
    with pytest.warns(fc.ResultWarning, match="did not converge in 2 updates"):
        assert not fc.solve(fc.power_law(500), 0.1, max_iterations=2).converged[0]


@allowing("reciprocal edges")
@pytest.mark.parametrize("length", [2, 3, 7, 50])
def test_a_cycle_is_found_early(length):
    nodes = np.arange(length)
    network = fc.Network.from_edges(nodes, np.roll(nodes, -1), nodes=length + 5)
    with pytest.warns(fc.ResultWarning, match=f"period {length} that involves {length} nodes"):
        result = fc.solve(network, 0, threshold=0.5, initial={"default": 0, 0: 1})
    assert (result.cycle_period[0], result.cycle_nodes[0]) == (length, length)
    assert not result.converged[0]
    assert result.iterations[0] < 20 + 4 * length


@allowing("reciprocal edges")
def test_a_slowly_fading_oscillation_is_no_cycle():
    result = fc.solve(ring([-1, -1]), 0.1, threshold=-0.5, initial=1, max_iterations=5000)
    assert result.converged[0]
    assert result.iterations[0] > 500


@allowing("reciprocal edges", "cycle of period 2")
def test_damping_finds_a_fixed_point_and_says_what_that_means():
    network = fc.regular(200, 5, positive_fraction=0)
    settings = {"temperature": 0.5, "states": "spin", "initial": 0.9}
    assert fc.solve(network, **settings).cycle_period[0] == 2
    with pytest.warns(fc.ResultWarning, match="need not be the state"):
        damped = fc.solve(network, **settings, damping=0.6)
    assert damped.converged[0]
    assert_allclose(damped.probability, 0.5, atol=1e-6)


@allowing("Damping is on", "did not converge")
def test_heavy_damping_cannot_fake_convergence():
    assert not fc.solve(ring([1, 1]), 1, initial=0, damping=1 - 1e-9).converged[0]


def test_warm_starts_trace_hysteresis(root):
    result = fc.load(fc.run(root / "configs/hysteresis.yaml"))
    assert result.temperature[0] == result.temperature[-1]
    assert result.mean_activity[0] > 0.99
    assert result.mean_activity[-1] < 0.01


@allowing("reciprocal edges")
def test_a_warm_start_begins_at_the_previous_answer():
    result = fc.solve(fc.power_law(300), [1.0, 0.2], warm_start=True, trajectory=True)
    assert_array_equal(result.trajectory[1, 0], result.probability[0])


def test_per_node_values_in_every_form(write):
    network = fc.Network.from_edges(["NO", "ON", "1e3"], ["ON", "1e3", "NO"], nodes=None)
    assert network.names.tolist() == ["1e3", "NO", "ON"]
    expected = fc.solve(network, 1, threshold=np.array([0.3, 0.1, 0.3])).probability
    table = write("thresholds.csv", "node,threshold\nNO,0.1\n")
    for threshold in (
        {"default": 0.3, "NO": 0.1},
        {"file": table, "default": 0.3},
        [0.3, 0.1, 0.3],
    ):
        assert_array_equal(fc.solve(network, 1, threshold=threshold).probability, expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"clamp": {"TP35": 0}}, "no node is called 'TP35'. Did you mean 'TP53'"),
        ({"clamp": {"TP53": 2}}, "from 0 to 1"),
        ({"threshold": np.array([0, np.nan])}, "'TP53' has the value nan"),
        ({"threshold": np.zeros(3)}, "one value for each of 2 nodes"),
        ({"initial": float("nan")}, "solver.initial"),
        ({"coupling": float("inf")}, "finite"),
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(fc.InputError, match=message):
        fc.solve(fc.Network.from_edges(["MDM2"], ["TP53"]), 1, **settings)


@allowing("reciprocal edges", "may be an unstable one")
@pytest.mark.parametrize("model", [{"states": "spin"}, {"threshold": 1.5}])
def test_a_start_that_is_a_fixed_point_by_symmetry_is_pointed_out(model):
    ferromagnet = fc.regular(200, 3, positive_fraction=1)
    (doubt,) = fc.solve(ferromagnet, 0.2, **model).warnings[-1:]
    assert "may be an unstable one" in doubt
    ordered = fc.solve(ferromagnet, 0.2, **model, initial=0.9)
    assert ordered.mean_activity[0] > 0.9
    assert doubt not in ordered.warnings


@allowing("reciprocal edges", "Damping is on", "creeps")
@pytest.mark.parametrize("damping", [0, 0.5])
@pytest.mark.parametrize(("sign", "temperature"), [(1, 0.5), (1, 0.07), (-1, 0.07)])
def test_the_distance_left_is_estimated(sign, temperature, damping):
    settings = {"threshold": sign / 2, "initial": 1, "max_iterations": 10**5, "damping": damping}
    result = fc.solve(ring([sign, sign]), temperature, **settings)
    distance = np.abs(result.probability - 0.5).max()
    assert result.distance_left[0] == pytest.approx(distance, rel=0.01)
    assert any("creeps" in doubt for doubt in result.warnings) == (distance > 1e-4)


@allowing("reciprocal edges")
def test_a_drift_under_the_tolerance_is_noticed():
    latch = fc.Network.from_edges(["A", "A"], ["A", "B"])
    with pytest.warns(fc.ResultWarning, match="creeps.* up to 4.0e-01"):
        fc.solve(latch, 0.03, threshold=0.5, initial={"A": 0.9, "B": 0})


GROWING = fc.regular(200, 2, positive_fraction=1, seed=1)  # its activity doubles at each update


@allowing("reciprocal edges")
@pytest.mark.parametrize("method", [{}, {"correction": "memory"}, {"method": "table"}])
@pytest.mark.parametrize("temperature", [0.03, 0.01])
def test_a_tiny_change_that_grows_is_not_convergence(temperature, method):
    result = fc.solve(GROWING, temperature, threshold=0.5, initial=0, trajectory=True, **method)
    assert result.probability.min() > 0.999
    assert_array_equal(result.trajectory[0, -1], result.probability[0])
    assert len(result.step) == result.iterations[0] + 1


@allowing("reciprocal edges")
def test_growth_that_outlasts_the_updates_is_reported():
    with pytest.warns(fc.ResultWarning, match="did not converge"):
        result = fc.solve(GROWING, 0.002, threshold=0.5, initial=0, max_iterations=50)
    assert not result.converged[0]


@allowing("reciprocal edges")
@pytest.mark.parametrize(
    ("degree", "temperature", "threshold", "start", "end"),
    [(2, 0.012, 0.5, 0, 1), (2, 0.02, 1.5, 1, 0), (3, 0.05, 1.5, 0.5 + 1e-11, 1)],
    ids=["from 0", "from 1", "from an unstable point"],
)
def test_growth_is_seen_behind_a_larger_decay(degree, temperature, threshold, start, end):
    growing = fc.regular(200, degree, positive_fraction=1, seed=1).to_scipy()
    decaying = fc.regular(100, 3, seed=2).to_scipy() * temperature
    network = fc.Network.from_scipy(block_diag([growing, decaying]))
    keys = {"threshold": [threshold] * 200 + [0] * 100, "initial": [start] * 200 + [0.5] * 100}
    result = fc.solve(network, temperature, **keys)
    assert_allclose(result.probability[0, :200], end, atol=0.01)


@allowing("reciprocal edges")
@pytest.mark.parametrize("temperature", [0.05, 0.01, 0])
def test_a_stable_resting_state_converges_at_once(temperature):
    result = fc.solve(GROWING, temperature, threshold=1.5, initial=0)
    assert (result.iterations[0], result.converged[0], result.warnings) == (1, True, [])


@pytest.mark.parametrize("size", [1e-9, 1e-4, 1e-2])
@pytest.mark.parametrize("known", ["old", "new"])
def test_only_nodes_near_rest_can_depart(size, known):
    random = np.random.default_rng(5)
    start = random.random(4000)
    rest = np.choose(random.integers(3, size=4000), [0, 1, start])
    old = np.clip(rest + 40 * size * random.uniform(-1, 1, 4000), 0, 1)
    new = np.clip(old + size * random.uniform(-1, 1, 4000), 0, 1)
    is_departing = np.any([abs(old - x) < 0.95 * abs(new - x) for x in (0, 1, start)], axis=0)

    is_near = is_near_rest(start, old if known == "old" else new, size)
    assert is_near[is_departing].all()
    assert is_departing.any() and not is_near.all()
    largest = largest_departure(start[is_near], old[is_near], new[is_near], 0.0)
    assert largest == abs(new - old)[is_departing].max()
