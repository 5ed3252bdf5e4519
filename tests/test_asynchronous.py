"""Asynchronous updates, in every method and analysis, against an explicit Markov chain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, fewer, keywords_of, models, network_of, run_steps

pytestmark = ANY_DOUBT

TREE = oracle.Model(
    [[], [], [((0,), 1), ((1,), -2)], [((2,), 2)], [((2, 5), -1)], []],
    threshold=[0.3, -0.2, 0.1, 0.8, -0.4, 0],
    clamp={5: 0.3},
)
RATES = np.array([0.3, 1, 0.05, 0.6, 0.2, 0.1])
TOGGLE = fc.Network.from_edges([("A", "B", -2), ("B", "A", -2)])
RING = fc.Network.from_edges([("A", "B", -2), ("B", "C", -2), ("C", "A", -2)])


def next_on(model, alpha, inputs):
    """Return the probability that each node is next on, given independent inputs."""
    updated = np.array([oracle.cavity_node(model, node, inputs) for node in model.nodes])
    return model.held(alpha * updated + (1 - alpha) * np.array(inputs))


def true_course(models, alpha, initial):
    """Follow the distribution of all states, with one model for each step."""
    states, distribution = map(
        np.array, zip(*oracle.outcomes(models[0].held(initial)), strict=True)
    )
    course, matrices = [distribution @ states], {}
    for model in models[1:]:
        clamps = str(model.clamp)
        if clamps not in matrices:
            on = np.array([next_on(model, alpha, state) for state in states])[:, None]
            matrices[clamps] = np.where(states, on, 1 - on).prod(axis=2)
        distribution = distribution @ matrices[clamps]
        course.append(distribution @ states)
    return np.array(course)


def loopy_network(seed, nodes=8):
    random = np.random.default_rng(seed)
    pairs = [(i, j) for i in range(nodes) for j in range(i) if random.random() < 0.6]
    edges = [(*random.permutation(pair), random.choice([-1, 1])) for pair in pairs]
    return fc.Network.from_edges(edges)


def symmetric_tree(seed, nodes=8):
    random = np.random.default_rng(seed)
    edges = [(random.integers(node), node, random.choice([-1, 1])) for node in range(1, nodes)]
    return fc.Network.from_edges(edges + [(j, i, weight) for i, j, weight in edges])


def error_of(network, correction, **keywords):
    exact = fc.solve(network, method="exact", **keywords)
    found = fc.solve(network, correction=correction, max_iterations=10**4, **keywords)
    assert found.converged.all()
    return np.abs(found.probability - exact.probability).max()


@fewer(10)
@given(models(most_nodes=4), st.lists(st.sampled_from([1, 0.5, 0.03]), min_size=4, max_size=4))
def test_the_exact_chain_follows_the_true_dynamics(case, alpha):
    model, initial = case
    alpha = np.array(alpha[: len(initial)])
    result = run_steps(model, initial, 4, method="exact", update_probability=alpha)
    assert result.trajectory[0] == pytest.approx(
        true_course([model] * 5, alpha, initial), abs=1e-12
    )


@pytest.mark.parametrize(
    "solver",
    [
        *({"method": method} for method in ("cavity", "table", "naive", "exact", "auto")),
        *({"correction": each} for each in ("pairs", "memory", ["memory", "pairs"])),
    ],
    ids=str,
)
def test_a_directed_tree_is_exact_at_every_step(solver):
    initial = np.linspace(0, 1, 6)
    result = run_steps(
        TREE,
        initial,
        12,
        update_probability=RATES,
        conditions={"free": {}, "clamped": {"n0": 0.9}},
        schedule={3: {"n2": 1}, 6: {"n2": "free", "n5": "free"}},
        **solver,
    )
    for course, condition in zip(result.trajectory[:, 0], ({}, {0: 0.9}), strict=True):
        steps = oracle.clamps_by_step(TREE, condition, {3: {2: 1}, 6: {2: "free", 5: "free"}}, 12)
        assert course == pytest.approx(true_course(list(steps), RATES, initial), abs=1e-12)


def test_mean_field_moves_a_fraction_of_the_way():
    start = np.linspace(0, 1, 6)
    before, after = run_steps(TREE, start, 1, method="mean_field").trajectory[0]
    result = run_steps(TREE, start, 1, method="mean_field", update_probability=RATES)
    assert result.probability[0] == pytest.approx(before + RATES * (after - before), abs=1e-15)


@pytest.mark.parametrize("alpha", [0.1, np.tile([0.4, 0.1], 4)], ids=["even", "uneven"])
def test_pairs_are_at_least_twice_as_close_on_loopy_networks(alpha):
    keywords = {"temperature": 0.3, "update_probability": alpha}
    for network in map(loopy_network, range(4)):
        plain = error_of(network, "none", **keywords)
        assert error_of(network, "pairs", **keywords) < plain / 2


@pytest.mark.parametrize("correction", ["memory", ["memory", "pairs"]], ids=str)
def test_memory_is_at_least_three_times_as_close_on_symmetric_trees(correction):
    keywords = {"temperature": 0.25, "update_probability": 0.05}
    for network in map(symmetric_tree, range(3)):
        plain = error_of(network, "none", **keywords)
        assert error_of(network, correction, **keywords) < plain / 3


def test_memory_helps_with_self_loops():
    edges = [("A", "A", 1.5), ("A", "B", 1), ("B", "A", 1.5), ("B", "B", 1)]
    keywords = {"temperature": 0.5, "threshold": 1, "update_probability": [0.2, 0.05]}
    network = fc.Network.from_edges(edges)
    assert error_of(network, "memory", **keywords) < error_of(network, "none", **keywords) / 3


def test_pairs_help_where_inputs_are_pooled(monkeypatch):
    monkeypatch.setattr("fastcavity.methods.corrections.declarations.probe_count", lambda _: 0)
    keywords = {"temperature": 0.5, "update_probability": 0.1}
    plain = error_of(loopy_network(0), "none", **keywords)
    assert error_of(loopy_network(0), "pairs", **keywords) < plain / 2


def test_sparse_covariances_agree_with_dense_ones(monkeypatch):
    keywords = {"temperature": 0.4, "update_probability": 0.2, "correction": "pairs"}
    dense = fc.solve(loopy_network(0), **keywords)
    monkeypatch.setattr("fastcavity.methods.corrections.declarations.is_dense", lambda _: False)
    sparse = fc.solve(loopy_network(0), covariance_cutoff=1e-9, **keywords)
    assert sparse.probability == pytest.approx(dense.probability, abs=1e-5)
    assert sparse.covariance == pytest.approx(dense.covariance, abs=1e-5)
    assert sparse.covariance_cutoff == pytest.approx([1e-9])


def test_pairs_give_the_covariance_along_an_edge():
    network = fc.Network.from_edges([("A", "B", 1)])
    result = fc.solve(network, 0.5, correction="pairs", update_probability=0.3, tolerance=1e-12)
    distribution = fc.solve(network, 0.5, method="exact", update_probability=0.3).state_probability[
        0
    ]
    assert result.covariance[0] == pytest.approx(
        [distribution[3] - result.probability.prod()], abs=1e-10
    )


def test_a_stationary_solve_is_no_slower_for_a_small_probability():
    network = fc.erdos_renyi(300, 3, seed=1)
    synchronous = fc.solve(network, 0.5, tolerance=1e-9)
    uneven = np.geomspace(1e-6, 1, 300)
    half, tiny, mixed = (
        fc.solve(network, 0.5, tolerance=1e-9, update_probability=alpha)
        for alpha in (0.5, 1e-30, uneven)
    )
    assert tiny.iterations == half.iterations
    assert mixed.iterations < half.iterations + 60
    for result in (half, tiny, mixed):
        assert result.converged.all()
        assert result.probability == pytest.approx(synchronous.probability, abs=1e-7)


@pytest.mark.parametrize(
    "solver", [{"trajectory": True}, {"correction": "pairs"}, {"correction": "memory"}], ids=str
)
@pytest.mark.parametrize("alpha", [1e-9, 1e-30])
def test_a_tiny_probability_cannot_fake_convergence(solver, alpha):
    result = fc.solve(TOGGLE, 1, initial=1, update_probability=alpha, max_iterations=30, **solver)
    assert not result.converged.any()
    assert "did not converge" in result.warnings[0]


def test_the_exact_long_run_needs_no_steps():
    """In continuous time, symmetric couplings obey the Boltzmann distribution."""
    result = fc.solve(TOGGLE, 1, threshold=-1, method="exact", update_probability=1e-12, initial=0)
    weights = np.exp([0, 1, 1, 0])
    assert result.state_probability[0] == pytest.approx(weights / weights.sum(), abs=1e-9)


def majorities(*pairs):
    """Return a network of triples, such as A0, A1 and A2, that a majority of another represses."""
    edges = [(f"{a}{i}", f"{b}{j}", -1) for a, b in pairs for i in range(3) for j in range(3)]
    return fc.Network.from_edges(edges)


def for_a(value, default):
    return {"A0": value, "A1": value, "A2": value, "default": default}


@pytest.mark.parametrize(("rate", "winner"), [(2e-4, 1), (5e-5, 0)])
def test_the_faster_side_of_a_switch_wins(rate, winner):
    keywords = {"threshold": -1.5, "initial": 0, "update_probability": for_a(rate, 1e-4)}
    result = fc.solve(majorities("AB", "BA"), 0.05, **keywords)
    assert result.probability[0] == pytest.approx(np.repeat([winner, 1 - winner], 3), abs=1e-3)


@pytest.mark.parametrize(("length", "winner"), [(10, 0), (300, 1)])
def test_a_pulse_is_timed_in_true_steps(length, winner):
    names = ["A0", "A1", "A2"]
    result = fc.solve(
        majorities("AB", "BA"),
        temperature=0.05,
        threshold=-1.5,
        initial=for_a(0, 1),
        update_probability=for_a(1, 0.02),
        schedule={1: dict.fromkeys(names, 1), length: dict.fromkeys(names, "free")},
    )
    assert result.probability[0] == pytest.approx(np.repeat([winner, 1 - winner], 3), abs=1e-3)


def test_the_cycle_of_a_ring_goes_and_its_fixed_point_can_be_differentiated():
    """Strides of 1/2 do not reach this fixed point either."""
    ring = majorities("AB", "BC", "CA")
    keywords = {"temperature": 0.1, "threshold": -1.5, "initial": for_a(1, 0)}
    assert "model.update_probability" in fc.solve(ring, **keywords).warnings[0]
    keywords |= {"update_probability": 0.01, "tolerance": 1e-11, "max_iterations": 2000}
    result = fc.sensitivity(ring, readout="C0", **keywords)
    assert result.stable.all()
    up, down = (
        fc.solve(ring, **keywords | {"threshold": {"A0": -1.5 + step, "default": -1.5}})
        for step in (1e-4, -1e-4)
    )
    slope = (up.probability - down.probability)[0, 6] / 2e-4
    assert abs(slope) > 0.005
    assert result.threshold_sensitivity[0, 0] == pytest.approx(slope, abs=1e-5)


def test_a_fit_finds_a_fixed_point_that_only_asynchronous_updates_reach():
    network = fc.Network.from_edges([("A", "A", -4)])
    keywords = {"threshold": -2, "initial": 0.9, "update_probability": 0.1, "starts": 1}
    result = fc.fit(network, 0.5, data={"all": {"A": 0.4}}, penalty=0, **keywords)
    assert result.probability[0] == pytest.approx([0.4], abs=1e-4)
    assert "update_probability: 0.1" in result.config


@pytest.mark.parametrize(
    "keywords",
    [
        {"update_probability": 0.01},
        {"update_probability": np.linspace(0.01, 1, 8)},
        {"update_probability": 0.2, "tolerance": 0, "max_iterations": 3},
        {"update_probability": 0.2, "method": "exact"},
    ],
    ids=["even", "uneven", "three steps", "exact"],
)
def test_a_screen_agrees_with_solves(keywords):
    network = loopy_network(1)
    screen = fc.screen(network, 0.5, cutoff=0, **keywords)
    for name, change in zip(screen.knockout, screen.changes().toarray(), strict=True):
        solved = fc.solve(network, 0.5, clamp={name: 0}, initial=screen.baseline[0], **keywords)
        assert screen.baseline[0] + change == pytest.approx(solved.probability[0], abs=2e-5)


def test_a_screen_converges_where_synchronous_updates_cycle():
    network = majorities("AA", "AB")
    keywords = {
        "temperature": 0.1,
        "threshold": -1.5,
        "initial": 0.9,
        "nodes": ["A0"],
        "state": 0.4,
    }
    assert not fc.screen(network, **keywords).knockout_converged.any()
    assert fc.screen(network, update_probability=0.01, **keywords).knockout_converged.all()


def test_a_simulated_screen_agrees_with_the_exact_one():
    keywords = {"threshold": -0.9, "update_probability": 0.2, "readout": "C", "nodes": ["A"]}
    exact = fc.screen(RING, 0.4, method="exact", **keywords)
    found = fc.screen(RING, 0.4, method="simulation", **keywords)
    assert abs(found.readout_change - exact.readout_change) < 4 * found.readout_standard_error
    assert found.readout_standard_error < 0.005


@pytest.mark.parametrize(
    ("inputs", "temperature"), [(2, 0.5), (4, 0.5), (11, 0.5), (11, 0)], ids=str
)
def test_each_kind_of_simulated_row_follows_the_exact_chain(inputs, temperature):
    weights = np.random.default_rng(0).normal(size=inputs)
    network = fc.Network.from_edges([(n + 1, 0, weight) for n, weight in enumerate(weights)])
    keywords = {
        "update_probability": np.linspace(0.2, 1, inputs + 1),
        "initial": 0.9,
        "schedule": {2: {0: 0}, 4: {0: "free"}},
        "trajectory": True,
    }
    exact = fc.solve(network, temperature, tolerance=0, max_iterations=10, **keywords)  # a tree
    found = fc.simulate(network, temperature, steps=10, burn_in=0, replicas=8192, **keywords)
    limit = 4.5 * found.trajectory_standard_error + 1e-12
    assert (np.abs(found.trajectory - exact.trajectory) <= limit).all()


def test_the_control_variate_lowers_the_error_and_adds_no_bias(monkeypatch):
    network, keywords = loopy_network(2), {"update_probability": np.tile([0.5, 0.05], 4)}
    exact = fc.solve(network, 0.6, method="exact", **keywords)
    found = fc.simulate(network, 0.6, steps=20_000, **keywords)
    assert (np.abs(found.probability - exact.probability) < 4 * found.standard_error).all()
    assert found.accuracy < 2e-3
    monkeypatch.setattr("fastcavity.methods.simulation.averages._jacobian", lambda *_: None)
    plain = fc.simulate(network, 0.6, steps=20_000, **keywords)
    assert found.largest_standard_error < plain.largest_standard_error / 3


def test_a_simulation_grows_with_the_slowest_node_or_says_that_it_could_not():
    result = fc.simulate(TOGGLE, 1, steps=100, update_probability={"A": 0.05})
    assert result.iterations - result.averaged_steps == 20 * 500
    assert not any("burn-in" in warning for warning in result.warnings)
    frozen = fc.simulate(TOGGLE, 1, steps=100, initial=0, update_probability=1e-9)
    assert "The slowest node updates once in" in frozen.warnings[0]
    assert frozen.accuracy == 1


def test_a_simulation_follows_maboss(shared):
    rows = [
        row.split() for row in (shared / "expected/maboss_emt.tsv").read_text().splitlines()[1:]
    ]
    result = fc.simulate(
        fc.read_network(shared / "networks/racipe_EMT_RACIPE.topo"),
        temperature=0.4,
        threshold=0.5,
        initial=0,
        update_probability={name: 0.02 * float(rate) for name, rate, *_ in rows},
        steps=600,
        burn_in=0,
        replicas=2**15,
        trajectory=True,
    )
    course = result.trajectory[0]
    windows = ((course[1:] + course[:-1]) / 2).reshape(12, 50, -1).mean(axis=1)
    found = dict(zip(result.node, windows.T, strict=True))
    for name, _, *expected in rows:
        assert found[name] == pytest.approx(np.array(expected, float), abs=0.01)


def test_the_check_compares_with_the_asynchronous_dynamics():
    network, keywords = loopy_network(0), {"temperature": 0.3, "update_probability": 1e-3}
    result = fc.solve(network, check="auto", **keywords)
    assert result.checked_error == pytest.approx([error_of(network, "none", **keywords)], abs=1e-5)


def test_the_check_waits_for_slow_nodes_or_says_that_it_could_not(cli):
    network, keywords = fc.regular(20, 3, undirected=True, seed=1), {"temperature": 0.3}
    quick, slow = (
        fc.solve(network, check=True, update_probability=a, **keywords) for a in (1, 0.02)
    )
    assert slow.failed_check
    assert slow.checked_noise < 2 * quick.checked_noise
    fc.solve(network, check="auto", update_probability=1e-7, **keywords).save("slow.h5")
    assert "the answer was not checked" in cli("info", "slow.h5").stdout


@pytest.mark.parametrize("alpha", [0.1, 1e-6])
def test_auto_is_within_its_limit(alpha):
    keywords = {"temperature": 0.25, "update_probability": alpha}
    result = fc.solve(symmetric_tree(0), method="auto", **keywords)
    exact = fc.solve(symmetric_tree(0), method="exact", **keywords)
    assert result.method_used != "cavity"
    assert result.probability == pytest.approx(exact.probability, abs=0.02)


def test_cases_that_would_share_lanes_are_asynchronous_too(monkeypatch):
    keywords = {"initial": 0, "tolerance": 0, "max_iterations": 2, "update_probability": 0.1}
    alone = fc.solve(RING, np.arange(1, 9), **keywords)
    monkeypatch.setattr("fastcavity.methods.lanes._gain", lambda *_: 8)
    assert (fc.solve(RING, np.arange(1, 9), **keywords).probability == alone.probability).all()


def test_a_probability_of_one_changes_no_bit():
    network, ones = loopy_network(0), np.ones(8)
    for run, keywords in ((fc.solve, {"correction": "pairs"}), (fc.simulate, {"steps": 100})):
        given_ones = run(network, 0.5, update_probability=ones, **keywords)
        assert (given_ones.probability == run(network, 0.5, **keywords).probability).all()


def test_every_form_of_the_key_gives_the_same_and_is_stored(write):
    write("rates.csv", "node,update_probability\nn0,0.3\nn2,0.05\nn3,0.6\nn4,0.2\nn5,0.1\n")
    named = {f"n{node}": rate for node, rate in enumerate(RATES)}
    keywords = keywords_of(TREE) | {"tolerance": 0, "max_iterations": 3}
    expected = fc.solve(network_of(TREE), update_probability=RATES, **keywords)
    for form in (named, {"file": "rates.csv"}):
        found = fc.solve(network_of(TREE), update_probability=form, **keywords)
        assert (found.probability == expected.probability).all()
    expected.save("array.h5")
    write("again.yaml", fc.load("array.h5").config)
    assert (fc.load(fc.run("again.yaml")).probability == expected.probability).all()


@pytest.mark.parametrize(
    ("value", "place"),
    [(0, ""), (1.5, ""), (np.nan, ""), ({"B": 0}, r"\.B"), ([1, 0], ".*'B'"), ([2, 1], ".*'A'")],
    ids=str,
)
def test_a_value_outside_the_range_is_refused(value, place):
    with pytest.raises(fc.InputError, match=f"update_probability{place}"):
        fc.solve(TOGGLE, 1, update_probability=value)
