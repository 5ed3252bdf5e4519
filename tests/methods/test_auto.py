"""`method: auto` is within 0.02 at every node, or warns. `method: simulation` is `simulate`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fastcavity as fc
from conftest import ROOT
from fastcavity.methods import auto
from fastcavity.methods.check import references
from processes import assert_same_bits

CASES = ROOT / "tests/data/cases"
DIAMOND = fc.read_network(CASES / "diamond.csv")
DIAMOND_KEYS = {"threshold": {"default": 0.5, "R": 0}}
SWITCH = fc.read_network(CASES / "models/five_genes.csv")


def side_by_side(network, copies):
    return fc.Network.from_scipy(sparse.block_diag([network.to_scipy()] * copies))


@pytest.fixture
def nothing_exact(monkeypatch):
    monkeypatch.setattr(references, "MOST_EXACT_NODES", 0)


def test_each_case_takes_the_cheapest_method_that_passes():
    keys = DIAMOND_KEYS | {"conditions": {"free": {}, "on": {"R": 1}}}
    result = fc.solve(DIAMOND, [0.1, 5], method="auto", **keys)
    assert result.method_used.tolist() == [["pairs", "cavity"], ["cavity", "cavity"]]
    exact = fc.solve(DIAMOND, [0.1, 5], method="exact", **keys)
    assert_allclose(result.probability, exact.probability, atol=0.02)
    assert_array_equal(result.probability[1], fc.solve(DIAMOND, [0.1, 5], **keys).probability[1])


def test_reciprocal_edges_get_memory():
    network = fc.regular(200, 3, undirected=True)
    assert fc.solve(network, 0.1, coupling="auto", method="auto").method_used[0] == "memory"


def test_a_small_switch_gets_the_exact_chain():
    result = fc.solve(SWITCH, 0.1, threshold=2.1, initial=0.7, method="auto")
    assert result.method_used[0] == "exact"
    assert_allclose(result.probability, 4.5e-5, atol=1e-6)


def test_a_network_that_no_correction_mends_is_simulated():
    keys = {"temperature": 0.6, "threshold": 2.1, "initial": 0.7}
    result = fc.solve(side_by_side(SWITCH, 4), method="auto", **keys)
    assert result.method_used[0] == "simulation"
    assert 0 < result.accuracy[0] <= 0.01
    exact = fc.solve(SWITCH, method="exact", **keys)
    assert_allclose(result.probability, np.tile(exact.probability, 4), atol=0.01)


@pytest.mark.parametrize(
    ("network", "keys"),
    [
        (side_by_side(SWITCH, 4), {"temperature": 0.05, "threshold": 2.1, "initial": 1}),
        (
            fc.regular(200, 2, positive_fraction=1, seed=1),
            {"temperature": 0.01, "threshold": 0.5, "initial": 0},
        ),
    ],
    ids=["found by the exact chain", "found from another start"],
)
def test_a_switch_that_no_simulation_can_flip_is_warned_of(monkeypatch, network, keys):
    monkeypatch.setattr(auto, "_LONGEST_SIMULATION", 1e7)
    with pytest.warns(fc.ResultWarning) as said:
        result = fc.solve(network, method="auto", **keys)
    assert result.failed_check[0]
    assert any("one long-lived state" in str(warning.message) for warning in said)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
def test_a_trajectory_is_simulated_to_the_same_accuracy(nothing_exact, tolerance):
    keys = {"threshold": 2.1, "initial": 0.6, "trajectory": True, "max_iterations": 30}
    result = fc.solve(SWITCH, 0.6, method="auto", tolerance=tolerance, **keys)
    assert result.method_used[0] == "simulation"
    exact = fc.solve(SWITCH, 0.6, method="exact", tolerance=0, **keys)
    assert len(result.step) > 5
    assert_allclose(result.trajectory, exact.trajectory[:, : len(result.step)], atol=0.01)


@pytest.mark.parametrize("length", [{}, {"accuracy": 0.02, "steps": 5000}])
def test_a_simulation_gets_its_steps_after_a_long_schedule(monkeypatch, nothing_exact, length):
    monkeypatch.setattr(auto, "_LONGEST_SIMULATION", 1)
    schedule = {12_000: {SWITCH.names[0]: 0.5}}
    keys = {"threshold": 2.1, "schedule": schedule, "max_iterations": 13_000}
    result = fc.solve(SWITCH, 0.6, method="auto", **keys, **length)
    assert result.method_used[0] == "simulation"
    exact = fc.solve(SWITCH, 0.6, method="exact", **keys)
    assert_allclose(result.probability, exact.probability, atol=0.02)


def test_a_fixed_number_of_damped_updates_gives_the_long_run_and_a_warning():
    keys = {"temperature": 0.6, "threshold": 2.1, "initial": 0.7}
    with pytest.warns(fc.ResultWarning, match="Damping is on"):
        result = fc.solve(SWITCH, method="auto", damping=0.5, tolerance=0, max_iterations=5, **keys)
    assert_allclose(
        result.probability, fc.solve(SWITCH, method="exact", **keys).probability, atol=0.02
    )


def test_a_network_too_large_to_check_says_so(monkeypatch):
    monkeypatch.setattr(auto.AutoSolver.__init__, "__defaults__", (1e6,))
    network = fc.erdos_renyi(2000, 2)
    with pytest.warns(fc.ResultWarning, match="too large for `method: auto` to check"):
        result = fc.solve(network, 1, method="auto")
    assert (result.method_used[0], np.isnan(result.checked_error[0])) == ("cavity", True)
    assert fc.solve(network, 1, method="auto", check=True).checked_error[0] < 0.02


def test_the_command_prints_and_stores_the_method_and_resumes(cli, monkeypatch):
    command = "solve", CASES / "diamond.yaml", "--set=solver.method=auto"
    command += ("--set=model.temperature=[0.1, 5, 0.15]",)
    assert "method used" in cli(*command, "-o", "whole.h5").stdout
    assert fc.load("whole.h5").method_used.tolist() == ["pairs", "cavity", "pairs"]

    def interrupt(self, amount, is_skipped):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("fastcavity.cli.console.Console.advance", interrupt)
        cli(*command, "-o", "parts.h5", status=130)
    changed = cli(*command, "-o", "parts.h5", "--resume", "--set=simulation.seed=1", status=2)
    assert "simulation.seed was 0" in changed.stderr
    cli(*command, "-o", "parts.h5", "--resume")
    assert fc.load("parts.h5").provenance["resumed_tasks"] == 1
    assert_same_bits("whole.h5", "parts.h5")


def test_the_method_simulation_gives_what_the_command_simulate_gives(cli):
    options = CASES / "diamond.yaml", "--set=simulation.steps=300"
    cli("simulate", *options, "-o", "command.h5")
    assert "steps" in cli("solve", *options, "--set=solver.method=simulation", "-o", "m.h5").stdout
    command, method = fc.load("command.h5"), fc.load("m.h5")
    assert_array_equal(method.probability, command.probability)
    assert_array_equal(method.standard_error, command.standard_error)
    assert method.provenance["samples"] == command.provenance["samples"]


def test_the_simulation_keywords_are_taken_only_where_they_are_read():
    keys = {"steps": 200, "seed": 3}
    by_method = fc.solve(DIAMOND, 1, method="simulation", **keys)
    assert_array_equal(by_method.probability, fc.simulate(DIAMOND, 1, **keys).probability)
    with pytest.raises(fc.InputError, match="`method: cavity` would ignore the keyword steps"):
        fc.solve(DIAMOND, 1, **keys)
    with pytest.raises(fc.InputError, match="averages over time"):
        fc.solve(DIAMOND, 1, method="simulation", tolerance=0)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_screen_by_either_method_goes_through_its_checkpoint(cli, monkeypatch, method):
    command = "screen", CASES / "diamond.yaml", f"--set=solver.method={method}", "--readout=C"
    command += "--set=model.temperature=[0.1, 5]", "--set=simulation.steps=300"
    cli(*command, "-o", "whole.h5")

    def interrupt_after_some_knockouts(self, amount, is_skipped):
        if amount:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("fastcavity.cli.console.Console.advance", interrupt_after_some_knockouts)
        cli(*command, "-o", "parts.h5", status=130)
    cli(*command, "-o", "parts.h5", "--resume")
    parts = fc.load("parts.h5")
    assert parts.provenance["resumed_tasks"] == 2
    assert_same_bits("whole.h5", "parts.h5")
    if method == "auto":
        assert set(parts.knockout_method_used.ravel()) <= {"cavity", "pairs"}
        exact = fc.screen(DIAMOND, [0.1, 5], method="exact", readout="C", **DIAMOND_KEYS)
        assert_allclose(parts.readout_change, exact.readout_change, atol=0.02)
