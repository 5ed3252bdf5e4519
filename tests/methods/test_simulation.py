"""The simulation, against the oracle and the exact chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import expit

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, keywords_of, models, network_of, one_update, star
from conftest import ROOT
from fastcavity.config.settings import SimulationSettings, validate
from fastcavity.methods.method import Case
from fastcavity.methods.simulation.averages import student_t_bound
from fastcavity.methods.simulation.replicas import Replicas, Simulator
from fastcavity.model.model import expand_schedule
from fastcavity.problem import Problem

CASES = ROOT / "tests/data/cases"
LOOPY = fc.Network.from_edges(
    ["a", "b", "a&c", "c", "d", "b&d", "d", "c"],
    ["b", "a", "d", "a", "c", "c", "d", "b"],
    [1.3, -0.8, 1.1, 0.6, -1.0, 0.9, 0.4, np.pi / 4],
    complex_separator="&",
)


def real_network(nodes, share, seed=0):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(nodes, nodes)) * (random.random((nodes, nodes)) < share)
    return fc.Network.from_scipy(weights / np.sqrt(share * nodes))


@ANY_DOUBT
@given(models(most_nodes=5))
@settings(max_examples=60)
def test_simulated_trajectories_match_the_dense_chain(case):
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
    network = LOOPY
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


@pytest.mark.parametrize("states", ["boolean", "spin"])
@pytest.mark.parametrize("noise", oracle.DISTRIBUTIONS)
@pytest.mark.parametrize("share", [0.1, 1])
def test_summed_fields_give_the_probabilities_of_the_formula(states, noise, share):
    network, random = real_network(120, share), np.random.default_rng(1)
    start, threshold = random.integers(2, size=120), random.normal(0, 0.3, 120)
    model = {"states": states, "noise": noise, "threshold": threshold, "coupling": -0.7}
    run = {"steps": 1, "burn_in": 0, "replicas": 43 if states == "spin" else 600}
    result = fc.simulate(network, 0.6, **model, **run, clamp={3: 1}, initial=start)
    start[3], is_spin = 1, states == "spin"
    field = -0.7 * network.to_scipy() @ (2 * start - 1 if is_spin else start) - threshold
    expected = [oracle.DISTRIBUTIONS[noise](z) for z in field * (1 + is_spin) / 0.6]
    expected[3] = 1
    assert_allclose(result.probability[0], expected, rtol=0, atol=1e-8 + result.error_bound[0])
    assert 0 < result.error_bound[0] < (1e-4 if share == 1 else 1e-7)  # 24 bits for BLAS, or 31


def weights_of(kind, random):
    """The in-degrees of 100 nodes rise from none to about 60, or are all 100."""
    density = 1 if "dense" in kind else np.linspace(0, 0.6, 100)[:, None]
    is_edge = random.random((100, 100)) < density
    if "real" in kind:
        return is_edge * random.normal(0, 0.3, is_edge.shape)
    largest = 40_000 if "large" in kind else 16
    return is_edge * random.integers(-largest, largest + 1, is_edge.shape) / (2 * largest)


@pytest.mark.parametrize("count", [3, 72, 200])
@pytest.mark.parametrize(
    ("kind", "allowed", "is_exact"),
    [
        ("small whole", 1e-4, True),
        ("large whole", 1e-4, True),
        ("dense whole", 1e-4, True),
        ("real", 1e-4, False),
        ("real", 1e-12, True),
        ("dense real", 1e-4, False),
        ("dense real", 1e-6, False),
    ],
)
def test_each_replica_steps_from_its_own_states(kind, allowed, is_exact, count):
    weights = weights_of(kind, np.random.default_rng(0))
    settings = validate({"model": {"temperature": 0.5, "threshold": 0.1, "clamp": {"90": 0.25}}})
    model = Problem.build(fc.Network.from_scipy(weights), settings).model
    case = Case(0.5, model.apply_clamps(np.full(100, 0.5)))
    simulation = SimulationSettings(replicas=count)
    replicas = Replicas(Simulator(model, 1), case, simulation, lambda step: None, allowed)
    replicas.store_states(steps=1)
    replicas.advance(1)
    assert (replicas.error_bound == 0) == is_exact
    assert replicas.error_bound <= allowed
    for _ in range(3):
        expected = expit((weights @ replicas.latest_states()[:, 0].T - 0.1) / 0.5)
        expected[90] = 0.25
        replicas.open_window()
        replicas.advance(1)
        error = np.abs(replicas.means_by_replica() - expected)
        assert error.max() <= 1e-8 + replicas.error_bound
        assert np.corrcoef(expected.ravel(), replicas.latest_states()[:, 0].T.ravel())[0, 1] > 0.4


def test_a_dense_network_reads_its_complexes():
    rows = [(f"n{j}", f"n{i}", 0.01) for i in range(100) for j in range(100)]
    rows += [("n1&n3", "n0", 1), ("n1&n2", "n1", 1)]
    names = [f"n{i}" for i in range(100)]
    network = fc.Network.from_edges(*zip(*rows, strict=True), nodes=names, complex_separator="&")
    result = fc.simulate(network, 1, initial=np.arange(100) % 2, steps=1, burn_in=0)
    assert_allclose(result.probability[0, :3], expit([1.5, 0.5, 0.5]), atol=1e-8)


def test_weights_are_not_rounded_where_it_would_show():
    weights = real_network(120, 1).to_scipy().toarray()
    weights[:, 0] = 1e7
    start = np.arange(120) % 2
    run = {"initial": start, "steps": 1, "burn_in": 0}
    result = fc.simulate(fc.Network.from_scipy(weights), 1, **run)
    assert result.error_bound[0] == 0
    assert_allclose(result.probability[0], expit(weights @ start), atol=1e-8)


@ANY_DOUBT
@pytest.mark.parametrize("temperature", [0, 0.5])
@pytest.mark.parametrize("share", [0.3, 1])
def test_wide_nodes_follow_conditions_and_schedules(temperature, share):
    network, start = real_network(100, share), np.arange(100) % 2
    plan = {"conditions": {"held": {5: 0.25}}, "schedule": {2: {7: 1}, 3: {7: "free"}}}
    run = {"initial": start, "trajectory": True, **plan}
    result = fc.simulate(network, temperature, **run, steps=4, burn_in=0, replicas=200)
    course = result.trajectory[0, 0]
    assert (course[:, 5] == 0.25).all()
    assert course[2, 7] == 1
    fields = (network.to_scipy() @ np.where(np.arange(100) == 5, on, start) for on in (0, 1))
    off, on = (expit(field / temperature) if temperature else field > 0 for field in fields)
    first = np.where(np.arange(100) == 5, 0.25, 0.75 * off + 0.25 * on)
    assert (np.abs(course[1] - first) <= 5 * result.trajectory_standard_error[0, 0, 1] + 1e-3).all()


@ANY_DOUBT
@pytest.mark.parametrize(
    "network", [fc.power_law(5000), real_network(600, 0.05), real_network(200, 1)], ids=repr
)
def test_simulation_is_seeded_and_the_same_at_any_thread_count(network):
    def run(**options):
        return fc.simulate(network, 0.4, steps=70, burn_in=5, **options).probability

    serial = run(threads=1)
    for threads in (2, 4):
        assert_array_equal(serial, run(threads=threads))
    assert (serial != run(seed=1)).mean() > 0.9


@ANY_DOUBT
def test_keeping_the_trajectory_changes_nothing_else():
    network, run = fc.regular(6, 3), {"steps": 600, "schedule": {300: {1: 0.5}, 520: {2: 1}}}
    kept, plain = (fc.simulate(network, 1, **run, trajectory=keep) for keep in (True, False))
    assert_allclose(kept.probability, plain.probability, atol=1e-12)
    assert kept.averaged_steps.tolist() == [291]  # the later half of those from step 520


def test_the_control_variate_lowers_the_variance_and_keeps_the_mean():
    network, run = fc.power_law(500), {"steps": 1000, "conditions": {"held": {0: 0.3}}}
    controlled = fc.simulate(network, 0.4, **run)
    plain = fc.simulate(network, 0.4, **run, noise=lambda x, t: expit(x / t), seed=1)
    assert np.mean(plain.standard_error**2) > 8 * np.mean(controlled.standard_error**2)
    difference = np.abs(controlled.probability - plain.probability)
    assert (difference <= 5 * np.hypot(plain.standard_error, controlled.standard_error)).all()


@pytest.mark.parametrize("states", ["boolean", "spin"])
def test_the_control_variate_reaches_through_a_complex(states):
    network = fc.Network.from_edges(["a&b"], ["c"], complex_separator="&")
    model = {"temperature": 1, "states": states, "clamp": {"a": 0.95, "b": 0.9}, "steps": 500}
    plain = fc.simulate(network, **model, noise=lambda x, t: expit(x / t))
    assert fc.simulate(network, **model).standard_error.max() < plain.standard_error.max() / 2


def test_an_unstable_response_leaves_the_plain_average():
    network = fc.regular(20, 4, positive_fraction=1, undirected=True)
    result = fc.simulate(network, 2.8, states="spin", steps=4000)
    assert np.abs(result.probability - 0.5).max() < result.accuracy[0] < 0.05


def test_a_node_that_never_flipped_keeps_a_standard_error():
    result = fc.simulate(fc.Network.from_edges(["a"], ["b"]), 0.01, threshold=0.5, steps=100)
    assert result.standard_error.tolist() == [[0, 1 / 6400]]


@pytest.mark.parametrize("freedom", [1, 3, 63, 4000])
@pytest.mark.parametrize("risk", [1e-2, 1e-7])
def test_the_bound_on_students_t(freedom, risk):
    exact = stats.t.isf(risk / 2, freedom)
    assert exact <= student_t_bound(risk, freedom)
    assert freedom < 63 or student_t_bound(risk, freedom) < 1.01 * exact


@pytest.mark.parametrize("accuracy", [1e-2, 3e-4])
def test_a_run_to_an_accuracy_reaches_it(accuracy):
    model = {"temperature": [0.4, 1], "threshold": 0.2, "conditions": {"free": {}, "b": {"b": 0.7}}}
    exact = fc.solve(LOOPY, **model, method="exact").probability
    result = fc.simulate(LOOPY, **model, accuracy=accuracy)
    assert result.converged.all()
    assert np.abs(result.probability - exact).max() < result.accuracy.max() <= accuracy
    assert result.provenance["samples"] == 64 * result.averaged_steps.min()
    assert " steps:" not in result.config


@pytest.mark.parametrize("replicas", [64, 256, 1024])
def test_a_run_to_an_accuracy_outlasts_a_slow_start(replicas):
    network = fc.Network.from_edges(range(30), range(30))  # each node flips once in 1000 steps
    run = {"initial": 0, "accuracy": 0.03, "replicas": replicas}
    result = fc.simulate(network, 0.5 / np.log(1000), threshold=0.5, **run)
    assert np.abs(result.probability - 0.5).max() < 0.03
    assert abs(result.mean_activity[0] - 0.5) < 0.01


def test_a_run_to_an_accuracy_starts_after_the_schedule_and_the_burn_in():
    network = fc.Network.from_edges(["a"], ["b"])
    for keys in ({"schedule": {900: {"a": 1}}}, {"burn_in": 900, "clamp": {"a": 1}}):
        result = fc.simulate(network, 1, accuracy=0.01, steps=5000, trajectory=True, **keys)
        assert_allclose(result.probability, [[1, expit(1)]])
        assert result.trajectory.shape[1] - 1 == result.iterations[0] < 2000
        assert result.iterations[0] - result.averaged_steps[0] >= 900


@pytest.mark.parametrize("steps", [1, 7, 3000])
def test_running_out_of_steps_gives_status_3_and_what_was_reached(cli, steps):
    options = ["--set", "simulation.accuracy=1e-6", "--set", f"simulation.steps={steps}"]
    done = cli("simulate", CASES / "diamond.yaml", *options, status=3)
    result = fc.load("diamond.simulation.h5")
    assert (result.iterations[0], result.converged[0]) == (steps, False)
    assert f"It reached {result.accuracy[0]:.2g}" in done.stderr


def test_an_accuracy_past_all_reach_is_refused_at_once():
    with pytest.raises(fc.InputError, match=r"simulation\.accuracy: .* past the limit"):
        fc.simulate(LOOPY, 1, accuracy=1e-12)


def test_replicas_that_did_not_mix_say_so(cli, monkeypatch):
    config = CASES / "frozen_replicas.yaml"
    assert "did not mix" in cli("simulate", config).stderr
    assert fc.load("frozen_replicas.simulation.h5").unmixed_nodes.tolist() == [5]
    monkeypatch.setattr("fastcavity.methods.simulation.simulation_method._PATIENT_WORK", 0)
    done = cli("simulate", config, "--force", "--set", "simulation.accuracy=0.1", status=3)
    assert "did not mix" in done.stderr
    assert cli("simulate", config, "--force", "-q", "--set", "model.temperature=0.8").stderr == ""


def test_a_simulation_that_still_drifts_says_so():
    network = fc.Network.from_edges(range(50), range(50))
    with pytest.warns(fc.ResultWarning, match="not yet stationary"):
        fc.simulate(network, 0.1, threshold=0.5, initial=0, burn_in=0, steps=100, replicas=4000)


@pytest.mark.parametrize(
    ("name", "exact", "asked"),
    [
        ("late_pulse", [0.1626925, 0], 0.04),
        ("slow_start", 0.5, 0.01),
        ("repressilator", 0.5, 1e-3),
        ("rare_bursts", 0.0047012, 1e-3),
    ],
)
def test_an_error_that_all_replicas_share_is_within_the_accuracy(name, exact, asked):
    for seed in range(8, 14):
        config, overrides = CASES / f"models/{name}.yaml", {"simulation.seed": seed}
        path = fc.run(config, f"{seed}.h5", command="simulate", overrides=overrides)
        result = fc.load(path)
        assert np.abs(result.probability - exact).max() <= result.accuracy[0] <= asked


def module_of(genes, sign=1):
    """Every gene feels the fraction of the genes that are on."""
    return fc.Network.from_scipy(np.full((genes, genes), sign / genes))


@pytest.mark.parametrize(
    ("network", "temperature", "threshold", "steps"),
    [
        (module_of(1), 0.065, 0.5, 2000),
        (module_of(2, sign=-1), 0.065, -0.5, 512),
        (fc.Network.from_edges([0, 1], [1, 0]), 0.055, 0.65, 2000),
    ],
    ids=["a transient hidden in the noise", "a fading cycle of two steps", "unseen bursts"],
)
@ANY_DOUBT
def test_a_fixed_run_that_is_too_short_admits_it(network, temperature, threshold, steps):
    model = {"network": network, "temperature": temperature, "threshold": threshold}
    exact = fc.solve(**model, method="exact").probability
    run = {"initial": 0, "steps": steps, "burn_in": steps // 4}
    runs = [fc.simulate(**model, **run, seed=seed) for seed in range(20)]
    errors = [np.abs(run.probability - exact).max() for run in runs]
    assert any(e > 3 * run.standard_error.max() for e, run in zip(errors, runs, strict=True))
    assert all(e <= run.accuracy[0] for e, run in zip(errors, runs, strict=True))


def test_a_rare_event_that_would_last_is_warned_of():
    network = fc.Network.from_scipy(np.ones((3, 3)))  # one gene that turns on lights the others
    with pytest.warns(fc.ResultWarning, match="missed rare events"):
        result = fc.simulate(network, 0.03, threshold=0.5, initial=0, steps=500)
    assert result.probability.max() < 1e-6


@ANY_DOUBT
def test_rare_bursts_show_beside_a_busy_network():
    weights = sparse.block_diag([[[1.0]], fc.erdos_renyi(300, 2).to_scipy() / 20])
    model = {"threshold": [0.65] + [0] * 300, "initial": 0, "steps": 600}
    runs = [fc.simulate(fc.Network.from_scipy(weights), 0.056, **model, seed=n) for n in range(5)]
    assert any(run.probability[0, 0] < 1e-4 for run in runs)  # no replica saw a burst
    assert all(abs(run.probability[0, 0] - 0.0047012) <= run.accuracy[0] for run in runs)


def test_a_schedule_is_not_searched_at_every_step(monkeypatch):
    passes = []

    class Schedule(dict):
        def __iter__(self):
            passes.append(1)
            return super().__iter__()

    def counted_schedule(first, schedule):
        return Schedule(expand_schedule(first, schedule))

    monkeypatch.setattr("fastcavity.problem.expand_schedule", counted_schedule)
    schedule = {step: {0: step % 2} for step in range(1, 500)}
    fc.simulate(fc.regular(6, 2), 1, schedule=schedule, steps=500)
    assert 0 < len(passes) < 20


@ANY_DOUBT
@pytest.mark.parametrize("temperature", [0, 0.5])
@pytest.mark.parametrize("share", [0.01, 0.1, 1])
def test_runs_that_differ_in_their_clamps_share_their_random_numbers(temperature, share):
    weights = real_network(200, share).to_scipy().toarray()
    weights[:, :5] = 0  # so that clamping these nodes changes no other

    def others(**clamps):
        network, run = fc.Network.from_scipy(weights), {"steps": 20, "burn_in": 5}
        return fc.simulate(network, temperature, **run, **clamps).probability[..., 5:].ravel()

    assert_array_equal(others(), others(clamp={0: 1, 3: 0.3}))
    assert_array_equal(others(), others(conditions={"one": {2: 0}}))


def test_a_change_at_the_very_end_of_a_simulation_is_warned_of():
    network = fc.Network.from_edges(["a", "b"], ["b", "c"], [5, 5])
    run = {"threshold": 2.5, "burn_in": 50, "steps": 200, "clamp": {"a": 0}}
    with pytest.warns(fc.ResultWarning, match="ends 0 steps after the schedule's last change"):
        late = fc.simulate(network, 0.1, schedule={250: {"a": 1}}, **run)
    early = fc.simulate(network, 0.1, schedule={200: {"a": 1}}, **run)
    assert late.probability[0].tolist() == pytest.approx([1, 0, 0], abs=1e-6)
    assert early.probability[0].tolist() == pytest.approx([1, 1, 1], abs=1e-6)
