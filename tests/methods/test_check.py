"""An answer that is far off is warned of, and one that is right is not."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal
from scipy import sparse

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, keywords_of, models, network_of
from conftest import ROOT
from fastcavity.methods.check import check, references
from fastcavity.methods.simulation.averages import Averages
from fastcavity.results.variables import Finding

CASES = ROOT / "tests/data/cases"
DIAMOND = fc.read_network(CASES / "diamond.csv"), {"threshold": {"default": 0.5, "R": 0}}
FALSE_ORDER = fc.read_network(CASES / "four_regular.csv"), {"states": "spin", "initial": 0.9}
pytestmark = ANY_DOUBT


@pytest.fixture(params=["exact", "simulated"])
def either_reference(request, monkeypatch):
    if request.param == "simulated":
        monkeypatch.setattr(references, "MOST_EXACT_NODES", 0)


def solve(case, temperature, **keys):
    return fc.solve(case[0], temperature, **case[1] | keys)


def test_the_command_measures_the_diamonds_error_and_its_remedy_works(cli):
    done = cli("solve", CASES / "diamond.yaml")
    result = fc.load("diamond.h5")
    error = result.probability[0, result.node == "C"].item() - 0.0132074263
    assert result.checked_error[0] == pytest.approx(error, abs=1e-9)
    assert result.checked_noise[0] == 0
    for words in (
        "0.24, most at 'C'",
        "method: auto",
        "correction: pairs",
        "Check it with: fastcavity simulate",
    ):
        assert words in done.stderr
    assert "checked error" in done.stdout
    assert "not checked" not in done.stdout
    options = "-q", "--force", "--set", "solver.correction=pairs"
    assert cli("solve", CASES / "diamond.yaml", *options).stderr == ""
    assert fc.load("diamond.h5").checked_error[0] < 0.005


def test_python_checks_only_when_asked_and_the_answer_is_the_same():
    unchecked, checked = solve(DIAMOND, 0.1), solve(DIAMOND, 0.1, check=True)
    assert np.isnan([unchecked.checked_error, unchecked.checked_noise]).all()
    assert (len(unchecked.warnings), len(checked.warnings)) == (0, 1)
    assert_array_equal(unchecked.probability, checked.probability)


@pytest.mark.parametrize("is_checked", [True, False])
def test_false_order_is_warned_of_with_or_without_a_check(is_checked):
    (warning,) = solve(FALSE_ORDER, [1, 3, 6], check=is_checked).warnings
    assert warning.startswith("At T = 3, ")
    assert "reciprocal edges" in warning
    assert "correction: memory" in warning
    assert not solve(FALSE_ORDER, 3.3, check=is_checked, correction="memory").warnings


def test_the_reciprocal_shift_is_the_error_on_a_weakly_coupled_tree():
    ends = [0, 0, 0, 1, 1], [1, 2, 3, 4, 5]
    weights = [1.0, 0.7, -0.9, 1.2, 0.6] * 2
    network = fc.Network.from_edges(ends[0] + ends[1], ends[1] + ends[0], weights)
    model = {"temperature": 1, "threshold": -0.7, "tolerance": 1e-12}
    for keys in ({}, {"clamp": {2: 1}}, {"conditions": {"held": {1: 0.5}}}):
        result = fc.solve(network, **model, **keys)
        exact = fc.solve(network, **model, **keys, method="exact")
        error = np.abs(result.probability - exact.probability).max()
        assert result.reciprocal_shift.item() == pytest.approx(error, rel=0.2)


def test_a_small_motif_in_a_large_network_is_found():
    chain = np.arange(3, 3000)
    source, target = [0, 1, 0, 2, *chain[:-1]], [1, 0, 2, 0, *chain[1:]]
    network = fc.Network.from_edges(source, target, [1, 1, 1, -1] + [0.1] * (len(chain) - 1))
    (warning,) = fc.solve(network, 0.2, threshold={0: -0.5, 1: 0.5, 2: 0.5}).warnings
    assert "reciprocal edges" in warning
    assert not fc.solve(network, 0.2, tolerance=0, max_iterations=1).warnings


def test_collectri_is_not_warned_of(shared):
    network = fc.read_network(shared / "networks/collectri_decoupler.csv")
    assert not fc.solve(network, 0.1, coupling="auto").warnings


def random_model(seed, is_tree=False):
    random = np.random.default_rng(seed)
    nodes = random.integers(3, 8)
    is_edge = (random.random((nodes, nodes)) < 2 / nodes) | np.eye(nodes, k=1, dtype=bool)
    if is_tree:
        is_edge = np.zeros((nodes, nodes), bool)
        is_edge[random.integers(np.arange(1, nodes)), np.arange(1, nodes)] = True
    weights = is_edge * random.normal(0.4, 1, is_edge.shape)
    if seed % 3 == 0 and not is_tree:
        weights = np.triu(weights, 1) + np.triu(weights, 1).T
    return {
        "network": fc.Network.from_scipy(weights),
        "temperature": random.choice([0.15, 0.3, 0.6]) * (1, 4)[seed % 2],
        "states": ("boolean", "spin")[seed % 2],
        "threshold": random.normal(0, 0.3, nodes) * (seed % 5 > 0 or not is_tree),
    }


@cache
def exact_probability(seed):
    return fc.solve(**random_model(seed), method="exact").probability


def test_no_large_error_is_missed_and_no_small_one_is_warned_of(either_reference):
    errors, warned = [], []
    for seed in range(90):
        result = fc.solve(**random_model(seed), check="auto")
        if result.converged[0]:
            errors.append(np.abs(result.probability - exact_probability(seed)).max())
            warned.append(bool(result.warnings))
    errors, warned = np.array(errors), np.array(warned)
    large, small = warned[errors > 0.05], warned[errors < 0.005]
    assert min(len(large), len(small)) >= 7
    assert large.all()
    assert not small.any()


@pytest.mark.parametrize("course", [{}, {"tolerance": 0, "max_iterations": 3, "trajectory": True}])
def test_directed_trees_never_warn(either_reference, course):
    for seed in range(15):
        result = fc.solve(**random_model(seed, is_tree=True), **course, check=True)
        assert result.warnings == []
        assert result.checked_error[0] < 0.01


@given(models(most_nodes=4))
@settings(max_examples=20)
def test_the_checked_error_of_any_model_is_the_true_one(either_reference, case):
    model, initial = case
    keys = keywords_of(model) | {"initial": np.array(initial), "check": "auto"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(check, "_BUDGET", 1.5e7)
        course = fc.solve(network_of(model), **keys, tolerance=0, max_iterations=4)
        stationary = fc.solve(network_of(model), **keys)
    error = np.abs(course.probability[0] - oracle.markov_course(model, initial, 4)[-1]).max()
    assert abs(course.checked_error[0] - error) <= 2 * course.checked_noise[0] + 1e-9
    assert (stationary.check_finding[0] != Finding.UNCHECKED) == stationary.converged[0]


def test_a_time_course_is_checked_along_the_way(either_reference):
    course = {"tolerance": 0, "max_iterations": 8, "schedule": {4: {"R": 1}}, "check": True}
    assert solve(DIAMOND, 0.1, **course).checked_error[0] < 0.005
    assert solve(DIAMOND, 0.1, **course, trajectory=True).checked_error[0] > 0.2


def test_each_condition_is_checked_under_its_last_clamps(either_reference):
    conditions = {"free": {}, "held": {"R": 1}}
    result = solve(DIAMOND, 0.1, conditions=conditions, schedule={3: {"A": "free"}}, check=True)
    assert result.failed_check.tolist() == [[True], [False]]
    assert "under 1 condition ('free')" in result.warnings[0]
    assert not solve(DIAMOND, 0.1, schedule={30: {"R": 0}}, check=True).warnings


def test_a_state_that_the_start_need_not_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr(check, "_BUDGET", 3e7)
    network = fc.read_network(CASES / "five_all_to_all.csv")
    (warning,) = fc.solve(network, 0.2, threshold=2.45, check=True).warnings
    assert "or simulate" in warning
    # Many replicas stay off for the whole check, but the chain ends on.
    assert fc.simulate(network, 0.1, threshold=2.3, steps=100).mean_activity[0] < 0.9
    assert not fc.solve(network, 0.1, threshold=2.3, check=True).warnings


def test_the_remedy_is_never_the_method_in_use_or_one_that_would_refuse(monkeypatch):
    assert "method: cavity" in solve(DIAMOND, 0.3, method="mean_field", check=True).warnings[0]
    assert "[memory, pairs]" in solve(DIAMOND, 0.1, correction="memory", check=True).warnings[0]
    monkeypatch.setattr("fastcavity._limits.PAIR_TERMS", 0)
    monkeypatch.setattr(
        "fastcavity.methods.corrections.declarations.is_dense", lambda network: False
    )
    assert "or simulate" in solve(DIAMOND, 0.1, check=True).warnings[0]


def test_the_budget_goes_to_the_coldest_first_whatever_their_order(monkeypatch):
    monkeypatch.setattr(check, "_BUDGET", 4e7)
    temperatures = np.random.default_rng(0).permutation(np.arange(1, 41) / 10)
    result = solve(DIAMOND, temperatures, check="auto")
    checked = np.sort(temperatures[np.isfinite(result.checked_error)])
    assert 2 < len(checked) < 20
    assert checked[0] == 0.1
    assert np.median(checked) < 1.5


def test_a_network_past_the_budget_says_that_it_was_not_checked(cli, write, monkeypatch):
    monkeypatch.setattr(check, "_BUDGET", 1e6)
    write("c.yaml", "network: {generator: regular, nodes: 500, degree: 2}\nmodel: {temperature: 1}")
    assert "not checked: `--set solver.check=true`" in cli("solve", "c.yaml").stdout
    for setting in ("check=true", "check=false"):
        assert (
            "not checked" not in cli("solve", "c.yaml", "--force", f"--set=solver.{setting}").stdout
        )
        assert np.isfinite(fc.load("c.h5").checked_error[0]) == (setting == "check=true")


def test_the_check_is_the_same_at_any_thread_count(monkeypatch):
    monkeypatch.setattr(check, "_BUDGET", 1e8)
    network = fc.erdos_renyi(1500, 3)
    one, four = (fc.solve(network, 0.5, check="auto", threads=n) for n in (1, 4))
    assert (one.checked_error[0], one.checked_noise[0]) == (
        four.checked_error[0],
        four.checked_noise[0],
    )


def test_the_exact_chain_needs_no_check(cli):
    assert "not checked" not in cli("solve", CASES / "slow_switch.yaml").stdout
    with pytest.raises(fc.InputError, match=r"solver\.check"):
        solve(DIAMOND, 0.1, method="exact", check=True)


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_a_resumed_run_checks_and_simulates_as_a_whole_one(cli, write, monkeypatch, command):
    model = "model: {temperature: [0.3, 0.1, 1], threshold: {default: 0.5, R: 0}}"
    network = f"network: {{file: '{CASES / 'diamond.csv'}'}}"
    write("c.yaml", f"{network}\n{model}\nsimulation: {{accuracy: 0.01}}")
    cli(command, "c.yaml", "-o", "whole.h5")

    def interrupt(self, amount, is_skipped):
        if self.done == 1:
            raise KeyboardInterrupt
        self.done += amount

    with monkeypatch.context() as patch:
        patch.setattr("fastcavity.cli.console.Console.advance", interrupt)
        cli(command, "c.yaml", "-o", "parts.h5", status=130)
    cli(command, "c.yaml", "-o", "parts.h5", "--resume")
    whole, parts = fc.load("whole.h5"), fc.load("parts.h5")
    assert 0 < parts.provenance["resumed_tasks"] < 3
    assert (parts.warnings, parts.provenance["samples"]) == (
        whole.warnings,
        whole.provenance["samples"],
    )
    for name in ("probability", "checked_error", "doubtful_nodes", "accuracy"):
        assert_array_equal(getattr(parts, name), getattr(whole, name))


def test_a_switch_is_told_from_a_wrong_answer_at_every_temperature(cli):
    done = cli("solve", CASES / "models/many_temperatures.yaml")
    result = fc.load("many_temperatures.h5")
    assert (result.check_finding == Finding.LONG_LIVED).all()
    assert result.checked_error[[0, -1]] == pytest.approx([1 - 4.5e-5, 1 - 7.9e-4], abs=1e-5)
    assert "one long-lived state" in done.stderr
    assert solve(DIAMOND, 0.1, check=True).check_finding[0] == Finding.WRONG


def test_a_simulation_finds_the_other_state_of_a_switch(monkeypatch):
    monkeypatch.setattr(references, "MOST_EXACT_NODES", 0)
    network = fc.read_network(CASES / "models/five_genes.csv")
    result = fc.solve(network, 0.1, threshold=2.1, initial=0.7, check=True)
    assert result.check_finding[0] == Finding.LONG_LIVED


def test_the_course_of_a_schedule_is_checked(either_reference):
    with pytest.warns(fc.ResultWarning, match="off by up to 0.24, most at 'C'"):
        result = fc.load(fc.run(CASES / "models/pulsed_diamond.yaml"))
    assert result.checked_error[0] == pytest.approx(0.2517 - 0.0132074, abs=0.005)


@pytest.mark.parametrize(
    ("keys", "finding", "line"),
    [
        ("{tolerance: 1e-6}", Finding.NO_LONG_RUN, "could not look for another lasting state"),
        ("{tolerance: 0, max_iterations: 30}", Finding.NO_TRAJECTORY, "trajectory was not checked"),
    ],
)
def test_a_check_that_ran_out_says_so_and_stores_no_error(
    cli, write, monkeypatch, keys, finding, line
):
    def only_a_few_steps(self, condition, temperature):
        return (300 if finding == Finding.NO_LONG_RUN else 20) * self.simulation.step_time

    monkeypatch.setattr(check.Check, "_time_allowed", only_a_few_steps)
    network = "network: {generator: regular, nodes: 500, degree: 2}"
    write("c.yaml", f"{network}\nmodel: {{temperature: 1}}\nsolver: {keys}")
    assert line in cli("solve", "c.yaml").stdout
    result = fc.load("c.h5")
    assert result.check_finding[0] == finding
    assert np.isnan([result.checked_error, result.checked_noise]).all()


@pytest.mark.parametrize("is_fed", [False, True], ids=["beside it", "fed by it"])
def test_a_slow_module_is_not_hidden_by_a_quiet_network(is_fed):
    seven = np.loadtxt(CASES / "models/seven_genes.txt")
    matrix = sparse.block_diag([seven, sparse.eye_array(1993, k=-1)], format="lil")
    matrix[0, 1999] = 1e-6 * is_fed
    threshold = [2.5, 0.75, 1, 2, 1.75, -0.5, 1.75] + [0] * 1993
    network = fc.Network.from_scipy(matrix.tocsr())
    result = fc.solve(network, 0.15, threshold=threshold, correction="memory", check="auto")
    assert result.failed_check[0]
    assert result.checked_error[0] == pytest.approx(0.070, abs=0.01 if is_fed else 0.001)


def test_a_part_keeps_its_complexes_and_clamps():
    rows = [("A", "B", 2), ("B&C", "A", 2), ("A", "C", 2), ("B", "A", -1), ("D", "C", 1)]
    chain = [(f"n{n}", f"n{n + 1}", 1) for n in range(300)]
    keys = {"threshold": 0.7, "conditions": {"half": {"D": 0.5}}, "check": "auto"}
    alone, beside = (
        fc.solve(fc.Network.from_edges(edges, complex_separator="&"), 0.25, **keys)
        for edges in (rows, chain + rows)
    )
    assert alone.failed_check.all()
    assert beside.checked_error == pytest.approx(alone.checked_error, abs=0.005)


def test_a_small_network_is_checked_without_compiling_a_simulation():
    code = """
import sys, fastcavity as fc
assert fc.solve(fc.regular(6, 1), 1, check=True).checked_noise[0] == 0
assert "fastcavity.methods.simulation.monte_carlo" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_noise_of_the_long_run_is_part_of_the_checked_noise(monkeypatch):
    network = fc.erdos_renyi(300, 2)
    answer = fc.solve(network, 1).probability[0]

    def average(self, case, burn_in, time, on_progress):
        if burn_in == 0:
            return Averages(answer), 0
        return Averages(answer + 0.06, margin=np.full(300, 0.058)), 0

    monkeypatch.setattr(references.SimulatedReference, "average", average)
    monkeypatch.setattr(references, "LARGEST_MODULE", 0)
    result = fc.solve(network, 1, check=True)
    assert (result.checked_error[0], result.checked_noise[0]) == (0.06, 0.058)


def test_the_advice_follows_the_worst_node_and_not_reciprocal_edges_elsewhere(shared):
    network = fc.read_network(shared / "networks/trrust_rawdata.human.tsv")
    model = {"temperature": 0.2, "coupling": "auto", "check": True}
    with pytest.warns(fc.ResultWarning) as said:
        plain = fc.solve(network, **model)
        advised = fc.solve(network, **model, correction="pairs")
    assert plain.reciprocal_shift[0] > 0.01
    assert any("solver.correction: pairs" in str(warning.message) for warning in said)
    assert advised.checked_error[0] < plain.checked_error[0] / 2
