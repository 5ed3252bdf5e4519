"""The check of knockouts, and screens by `method: simulation` and `method: auto`."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, keywords_of, network_of
from fastcavity.analyses.screen import knockout_check

# With the brake on, R is off. Without it, R is random, and C sees R through both A and B.
DIAMOND = "brake R -9\nR A 1\nR B 1\nA C 1\nB C -1\nx y 1\n"
MODEL = {"threshold": {"default": 0.5, "R": 0}, "clamp": {"brake": 1, "x": 1}, "cutoff": 0}
TRUE_C = 0.0132074  # without the brake, by the exact chain. The cavity method gives 0.25


def diamond(padding=0):
    """A chain beside the diamond makes the network too large for the exact chain."""
    edges = [(a, b, float(w)) for a, b, w in map(str.split, DIAMOND.splitlines())]
    return fc.Network.from_edges(edges + [(f"p{n}", f"p{n + 1}", 0.1) for n in range(padding)])


def rows_of(file):
    return list(csv.DictReader(Path(file).read_text("utf-8-sig").splitlines()))


def by_knockout(result, name):
    return dict(zip(result.knockout, getattr(result, name)[0].tolist(), strict=True))


@pytest.mark.parametrize("padding", [0, 12])
def test_a_knockout_that_spoils_the_approximation_is_marked_and_named(padding):
    with pytest.warns(fc.ResultWarning, match=r"1 knockout \('brake'\) off by up to 0.2") as caught:
        result = fc.screen(diamond(padding), 0.1, **MODEL, nodes=["x", "brake"], check="auto")
    assert len(caught) == 1
    assert by_knockout(result, "knockout_failed_check") == {"x": False, "brake": True}
    assert_allclose(result.knockout_checked_error[0], [0, 0.252 - TRUE_C], atol=0.015)
    unchecked = fc.screen(diamond(padding), 0.1, **MODEL, nodes=["x", "brake"])
    assert np.isnan(unchecked.knockout_checked_error).all()
    assert_array_equal(unchecked.change, result.change)


@ANY_DOUBT
@pytest.mark.parametrize("padding", [0, 12])
def test_a_wrong_baseline_counts_only_against_the_changes_that_it_spoils(padding):
    """With R off, the answer is right. But the change from the wrong baseline is not."""
    model = MODEL | {"clamp": {"brake": 0, "x": 1}, "cutoff": 0.5}
    result = fc.screen(diamond(padding), 0.1, **model, nodes=["x", "R"], check="auto")
    assert result.failed_check[0]
    assert by_knockout(result, "knockout_failed_check") == {"x": False, "R": True}


@ANY_DOUBT
def test_a_pair_that_adds_up_inherits_the_marks_of_its_members():
    result = fc.screen(diamond(), 0.1, **MODEL, nodes=["x", "brake", "A"], order=2, check="auto")
    failed = result.knockout[result.knockout_failed_check[0]]
    assert failed.tolist() == ["brake", "x + brake"]
    assert not np.isnan(result.knockout_checked_error).any()


@ANY_DOUBT
@pytest.mark.parametrize(("copies", "seeds"), [(1, range(12)), (3, range(4))])
def test_on_loopy_networks_large_errors_are_marked_and_small_ones_are_not(copies, seeds):
    """Three copies side by side are too many nodes for the exact chain, so the check simulates."""
    errors, marks = [], []
    for random in map(np.random.default_rng, seeds):
        weights = random.choice([0, 1, -1], (5, 5), p=[0.6, 0.25, 0.15])
        threshold = weights.sum(axis=1) / 2 + random.normal(0, 0.3, 5)
        options = {"temperature": random.uniform(0.15, 0.5), "nodes": range(5), "cutoff": 0}
        one = fc.Network.from_scipy(weights)
        exact = fc.screen(one, **options, threshold=threshold, method="exact").changes().toarray()
        network = fc.Network.from_scipy(np.kron(np.eye(copies), weights))
        result = fc.screen(network, **options, threshold=np.tile(threshold, copies), check="auto")
        is_answered = result.knockout_converged[0] & result.converged[0]
        errors += list(np.abs(result.changes().toarray()[:, :5] - exact).max(axis=1)[is_answered])
        marks += list(result.knockout_failed_check[0, is_answered])
    assert set(np.compress(np.array(errors) > 0.05, marks)) == {True}
    assert set(np.compress(np.array(errors) < 0.005, marks)) == {False}


@ANY_DOUBT
def test_a_sample_finds_a_missed_hit_at_the_foot_of_the_ranking(monkeypatch):
    """Without node 0, the loop of 1 to 4 stays on in the iteration, but soon dies of noise."""
    loop = np.zeros((5, 5))
    loop[1:] = [0.25, 0.25, 0.25, 0.25, 0.25]
    loop[1:, 0] = 0.6
    chains = sparse.block_diag([2 * sparse.eye_array(2, k=-1)] * 60)
    network = fc.Network.from_scipy(sparse.block_diag([loop, chains]))
    model = {"threshold": [-9] + [0.57] * 4 + [-9, 1] * 60, "initial": 1, "check": "auto"}
    monkeypatch.setattr(knockout_check, "_BUDGET", 1e8)
    monkeypatch.setattr(knockout_check, "_BUDGET_OF_A_SAMPLE", 1e8)
    result = fc.screen(network, 0.08, **model, nodes=[0, *range(5, 125, 2)])
    assert result.effect[0].argmin() == 0
    assert result.knockout[result.knockout_failed_check[0]].tolist() == [0]
    assert np.count_nonzero(~np.isnan(result.knockout_checked_error)) < 12


@ANY_DOUBT
def test_every_form_of_the_ranking_marks_a_failure(cli, write):
    write("e.txt", DIAMOND)
    model = "{temperature: 0.1, threshold: {default: 0.5, R: 0}, clamp: {brake: 1, x: 1}}"
    write("c.yaml", f"network: {{file: e.txt}}\nmodel: {model}")
    lines = cli("screen", "c.yaml").stdout.splitlines()
    assert any("the check covered 5 of 5 knockouts, and 1 failed" in line for line in lines)
    assert [line.split()[1] for line in lines if line.endswith("FAILED")] == ["brake"]
    result = fc.load("c.screen.h5")
    fc.export(result, "r.csv", table="ranking")
    rows = rows_of("r.csv")
    assert [row["knockout"] for row in rows if row["failed_check"].lower() == "true"] == ["brake"]
    labels = [label.get_text() for label in fc.plot(result).axes[0].get_yticklabels()]
    assert [label for label in labels if "failed" in label] == ["brake (failed check)"]


@pytest.mark.parametrize("padding", [0, 12])
def test_auto_solves_again_only_the_knockouts_that_fail(padding):
    options = {"nodes": ["x", "brake"], "order": 2, "readout": "C"}
    result = fc.screen(diamond(padding), 0.1, **MODEL, **options, method="auto")
    assert result.method_used.tolist() == ["cavity"]
    used = {"x": "cavity", "brake": "pairs", "x + brake": "cavity + pairs"}
    assert by_knockout(result, "knockout_method_used") == used
    exact = fc.screen(diamond(), 0.1, **MODEL, **options, method="exact")
    changes = result.changes().toarray()[:, np.isin(result.node, exact.node)]
    assert_allclose(changes, exact.changes().toarray(), atol=1e-5)
    assert not result.knockout_failed_check.any()
    result.save("s.h5")
    assert by_knockout(fc.load("s.h5"), "knockout_method_used") == used


def test_auto_measures_changes_from_the_baseline_that_it_has_corrected():
    model = MODEL | {"clamp": {"brake": 0, "x": 1}, "nodes": ["x", "R", "A"]}
    result, exact = (fc.screen(diamond(), 0.1, **model, method=name) for name in ("auto", "exact"))
    assert (result.method_used[0], result.knockout_method_used[0, 0]) == ("pairs", "cavity")
    assert_allclose(result.changes().toarray(), exact.changes().toarray(), atol=1e-5)


def test_auto_counts_the_error_that_it_left_in_the_baseline():
    """The baseline passes its check, and so does each knockout, but their errors add up."""
    random = np.random.default_rng(5)
    weights = random.choice([0, 1, -1], (5, 5), p=[0.6, 0.25, 0.15])
    threshold = weights.sum(axis=1) / 2 + random.normal(0, 0.3, 5)
    options = {"temperature": random.uniform(0.2, 0.5), "threshold": threshold, "cutoff": 0}
    network = fc.Network.from_scipy(weights)
    result, exact = (fc.screen(network, **options, method=name) for name in ("auto", "exact"))
    errors = np.abs((result.changes() - exact.changes()).toarray()).max(axis=1)
    assert errors.max() < 0.02
    assert_allclose(result.knockout_checked_error[0], errors, atol=1e-4)


@ANY_DOUBT
def test_the_report_counts_readout_changes_that_are_within_their_error(cli, write):
    """The knockout of the brake is off by 0.24 at C, and moves the mean of the readout by less."""
    write("e.txt", DIAMOND)
    model = "{temperature: 0.1, threshold: {default: 0.5, R: 0}, clamp: {brake: 1, x: 1}}"
    write("c.yaml", f"network: {{file: e.txt}}\nmodel: {model}")
    options = ("screen", "c.yaml", "--force", "--nodes", "brake,x", "--readout")
    assert "exceeds 1 of these readout changes" in cli(*options, "C,y").stdout
    assert "exceeds" not in cli(*options, "R").stdout


def test_auto_says_which_knockouts_it_could_not_check(monkeypatch):
    monkeypatch.setattr(knockout_check, "_BUDGET", 0)
    monkeypatch.setattr(knockout_check, "_BUDGET_OF_A_SAMPLE", 0)
    with pytest.warns(fc.ResultWarning, match=r"with 1 knockout \('brake'\), .* error is unknown"):
        fc.screen(diamond(), 0.1, **MODEL, nodes="brake", method="auto")


def loop_with_a_weak_input():
    terms = [[], [((0,), 0.01), ((3,), 1.0)], [((1,), -1.0)], [((1,), 1.0), ((2,), 1.0)], []]
    return oracle.Model(terms, temperature=0.5, threshold=[-1, 0.5, -0.5, 1, 0])


def true_changes(model, members):
    clamped = replace(model, clamp=dict.fromkeys(members, 0))
    before, after = (oracle.markov_course(m, [0.5] * 5, 200)[-1] for m in (model, clamped))
    return after - before


def test_simulated_changes_lie_within_their_standard_errors():
    model, scores = loop_with_a_weak_input(), []
    truth = np.array([true_changes(model, [node]) for node in range(4)])
    keywords = keywords_of(model) | {"readout": ["n2", "n3"], "cutoff": 0, "method": "simulation"}
    for seed in range(12):
        result = fc.screen(network_of(model), **keywords, seed=seed, steps=400, burn_in=50)
        knockout = np.repeat(np.arange(4), np.diff(result.change_indptr[0]))
        error = result.change - truth[knockout, result.change_node]
        scores += list((error / result.change_standard_error)[knockout != result.change_node])
        error = result.readout_change[0] - truth[:, 2:4].mean(axis=1)
        scores += list((error / result.readout_standard_error[0])[:2])
        assert 4 not in result.change_node
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert np.abs(scores).max() < 4.5


def test_shared_random_numbers_show_an_effect_far_below_the_noise_of_a_simulation():
    model = loop_with_a_weak_input()
    keywords = keywords_of(model) | {"readout": "n1", "nodes": "n0", "method": "simulation"}
    result = fc.screen(network_of(model), **keywords, steps=100, burn_in=20, threads=1)
    truth, error = true_changes(model, [0])[1], result.readout_standard_error[0, 0]
    assert abs(result.readout_change[0, 0] - truth) < 4 * error < abs(truth) / 3
    again = fc.screen(network_of(model), **keywords, steps=100, burn_in=20, threads=3)
    assert_array_equal(again.change, result.change)


def test_a_simulated_screen_reaches_an_accuracy_or_says_that_it_did_not():
    model = loop_with_a_weak_input()
    keywords = keywords_of(model) | {"nodes": ["n1", "n0"], "cutoff": 0, "method": "simulation"}
    result = fc.screen(network_of(model), **keywords, accuracy=1e-3)
    truth = [true_changes(model, [node]) for node in (1, 0)]
    assert_allclose(result.changes().toarray(), truth, atol=1e-3)
    assert result.knockout_iterations[0, 0] > result.knockout_iterations[0, 1]
    with pytest.warns(fc.ResultWarning) as caught:
        fc.screen(network_of(model), **keywords, accuracy=1e-4, steps=600)
    assert any("did not converge; " in str(warning.message) for warning in caught)
    fc.export(result, "c.csv")
    exported = [float(row["standard_error"]) for row in rows_of("c.csv")]
    assert_allclose(exported, result.change_standard_error)


@ANY_DOUBT
def test_simulated_knockouts_follow_the_schedule_and_a_slow_one_is_named():
    network = fc.Network.from_edges(["pulse", "x", "hold"], ["x", "x", "x"], [4, 2, 1])
    model = {"threshold": 2.05, "initial": 0, "clamp": {"pulse": 0, "hold": 1}, "nodes": "hold"}
    model |= {"schedule": {3: {"pulse": 1}, 6: {"pulse": 0}}, "method": "simulation"}
    result = fc.screen(network, 0.02, **model, steps=100, burn_in=100)
    assert result.effect[0, 0] == pytest.approx(1, abs=1e-3)
    slow = fc.screen(network, 0.02, **model | {"threshold": 1.77}, replicas=512)
    assert any("with 1 knockout ('hold'), " in text for text in slow.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_knockouts_accuracy_covers_a_slow_transient(seed):
    network = fc.Network.from_edges(["A", "B"], ["B", "B"], [1, 4])
    model = {"threshold": {"B": 2.5}, "clamp": {"A": 1}, "nodes": ["A"], "cutoff": 0}
    run = {"steps": 400, "burn_in": 20, "replicas": 1024, "seed": seed}
    exact = fc.screen(network, 0.45, **model, method="exact")
    simulated = fc.screen(network, 0.45, **model, **run, method="simulation")
    accuracy = simulated.knockout_diagnostics[0, 0, list(simulated.diagnostic).index("accuracy")]
    assert 0.01 < abs(simulated.changes() - exact.changes()).max() < accuracy
