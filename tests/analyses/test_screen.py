import os
import shutil
import signal
import sys
import threading
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, allowing, keywords_of, models, network_of, star
from conftest import ROOT
from fastcavity import _limits
from fastcavity._progress import Progress
from fastcavity.analyses.screen import knockout_check, knockout_kernel
from fastcavity.analyses.screen.knockouts import KnockoutSolver
from fastcavity.analyses.screen.screen import Screen
from fastcavity.config.settings import validate
from fastcavity.problem import Problem
from fastcavity.runs.job import Job
from processes import assert_same_bits

METHODS = [{}, {"method": "naive"}, {"method": "mean_field"}]
METHODS += [{"correction": "pairs"}, {"correction": "memory"}]


def knockouts_of(result, case=0):
    """Each knockout's members, and its change in every node."""
    indptr = result.change_indptr[case]
    for members, first, last in zip(result.knockout_members, indptr, indptr[1:], strict=False):
        change = np.zeros(len(result.node))
        assert (np.diff(result.change_node[first:last]) > 0).all()
        change[result.change_node[first:last]] = result.change[first:last]
        yield members[members >= 0].tolist(), change


def branches():
    """A loop that feeds a diamond, a branch past a clamp, and a separate pair."""
    edges = {
        0: {(1,): -1.0},
        1: {(0,): 1.0, (1,): 0.5},
        2: {(0,): 1.0},
        3: {(0,): -2.0},
        4: {(2,): 1.0, (3,): -1.0},
        5: {(2,): 1.0},
        6: {(5,): 1.0},
        7: {},
        8: {(7,): 1.5},
    }
    terms = [list(inputs.items()) for inputs in edges.values()]
    return oracle.Model(terms, temperature=0.9, clamp={5: 0.8})


@ANY_DOUBT
@given(models(most_nodes=4), st.sampled_from([0, 1, 0.3]), st.sampled_from([0.0, 0.4]))
@settings(max_examples=30)
def test_knockouts_match_enumeration_step_for_step(case, state, damping):
    model, initial = case
    result = fc.screen(
        network_of(model),
        **keywords_of(model),
        initial=np.array(initial),
        state=state,
        cutoff=0,
        damping=damping,
        tolerance=0,
        max_iterations=3,
        order=2,
    )
    baseline = oracle.cavity_course(model, initial, 3, damping)[-1]
    for members, change in knockouts_of(result):
        clamped = replace(model, clamp=model.clamp | dict.fromkeys(members, state))
        expected = oracle.cavity_course(clamped, baseline, 3, damping)[-1]
        assert_allclose(result.baseline[0] + change, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("state", [0, 1])
def test_each_knockout_agrees_with_a_separate_solve(state):
    network, model = fc.power_law(150, 2.3, seed=4), {"temperature": 0.2, "coupling": "auto"}
    result = fc.screen(network, **model, state=state, cutoff=0)
    assert_array_equal(result.knockout, np.flatnonzero(network.out_degree))
    assert result.knockout_converged.all()
    baseline, changes = result.baseline[0], result.changes().toarray()
    for node, change, effect in zip(result.knockout, changes, result.effect[0], strict=True):
        separate = fc.solve(network, **model, initial=baseline, clamp={node: state}).probability[0]
        assert np.abs(baseline + change - separate).max() < 1e-5
        assert effect == pytest.approx(np.abs(np.delete(change, node)).sum())


def wide_model(**settings):
    """Two nodes of nine real inputs each, one of them a complex, which feed each other's inputs."""
    random = np.random.default_rng(3)
    terms = [[((9 + n % 2,), 0.6)] if n < 3 else [] for n in range(9)]
    for _ in range(2):
        terms.append(list(zip([(0, 8), *zip(range(8))], random.normal(size=9), strict=True)))
    return oracle.Model(terms, threshold=random.normal(size=11).tolist(), **settings)


@ANY_DOUBT
@pytest.mark.parametrize(
    "settings",
    [
        {"temperature": 0.3},
        {"temperature": 1.5, "noise": "gaussian", "states": "spin", "clamp": {4: 0.2}},
    ],
    ids=str,
)
def test_real_weights_are_not_rounded(settings):
    model, options = wide_model(**settings), {"nodes": ["n0", "n8", "n9"], "order": 2, "cutoff": 0}
    result = fc.screen(network_of(model), **keywords_of(model), **options, tolerance=1e-10)
    assert result.knockout_converged.all()
    bounds = result.to_xarray().knockout_diagnostics.sel(diagnostic="error_bound")
    assert 0 < bounds.min() <= result.error_bound[0] < 1e-9  # so the series was taken
    for members, change in knockouts_of(result):
        clamped = replace(model, clamp=model.clamp | dict.fromkeys(members, 0))
        found = result.baseline[0] + change
        assert_allclose(oracle.cavity_course(clamped, found, 1)[-1], found, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("degree", "noise"), [(1100, "laplace"), (30_000, "laplace"), (30_000, "gaussian")]
)
def test_a_hub_is_screened_by_table_tree_or_series(degree, noise):
    model = {"temperature": 30, "threshold": {0: degree / 2}, "noise": noise, "initial": 0.4}
    result = fc.screen(star(np.ones(degree)), **model, nodes=[1, 2], order=2, cutoff=0)
    for members, change in knockouts_of(result):
        active = np.arange(degree - len(members) + 1)
        response = [oracle.DISTRIBUTIONS[noise]((h - degree / 2) / 30) for h in active]
        expected = binom.pmf(active, active[-1], 0.5) @ response
        assert change[0] == pytest.approx(expected - 0.5, abs=1e-9)


def test_a_knockout_does_not_depend_on_its_neighbours_or_the_threads():
    network = fc.power_law(1500, seed=1)
    every = fc.screen(network, [0.3, 1.0], threads=4)
    few = fc.screen(network, 1.0, nodes=[700, 3], threads=1)
    rows = np.searchsorted(every.knockout, [700, 3])
    assert_array_equal(every.changes(1.0)[rows].toarray(), few.changes().toarray())
    assert_allclose(every.effect[1, rows], few.effect[0], rtol=1e-13)
    assert np.abs(every.change).min() > 1e-4


def test_a_knockout_that_starts_a_cycle_is_reported():
    network = fc.Network.from_edges(["brake", "x"], ["x", "x"], [-5, -1])
    with pytest.warns(fc.ResultWarning, match="1 knockout did not converge"):
        result = fc.screen(network, 0, threshold=-0.5)
    assert dict(zip(result.knockout, result.knockout_converged[0], strict=True)) == {
        "brake": False,
        "x": True,
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": ["TP35"]}, "nodes: .*Did you mean 'TP53'"),
        ({"readout": "MDM"}, "readout: .*Did you mean 'MDM2'"),
        ({"readout": []}, "readout: the list of nodes is empty"),
        ({"order": 3}, "order"),
        ({"state": 1.5}, "state"),
    ],
)
def test_bad_screens_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.screen(fc.Network.from_edges(["TP53"], ["MDM2"]), 1, **options)


def test_too_many_pairs_are_refused_with_their_size():
    with pytest.raises(fc.InputError, match=r"20,000,100,000 knockouts needs about [\d,.]+ GB"):
        fc.screen(star(np.ones(200_000)), 1, order=2)


@pytest.mark.parametrize("room", ["memory", "disk"])
def test_pairs_whose_changes_would_not_fit_are_refused_after_the_singles(monkeypatch, write, room):
    """Each of 300 knockouts moves the hub and its 2000 targets: 12 bytes × 2002 × 44,850 pairs."""
    edges = [(f"r{n}", "hub") for n in range(300)] + [("hub", n) for n in range(2000)]
    write("e.txt", "".join(f"{source} {target} 1\n" for source, target in edges))
    write("c.yaml", "network: {file: e.txt}\nmodel: {temperature: 50}\nsolver: {check: false}")
    usage = shutil.disk_usage(".")._replace(free=2e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    monkeypatch.setattr(_limits, "available_memory", lambda: 2e9)
    options = {"nodes": [source for source, _ in edges[:300]], "order": 2, "cutoff": 0}
    run = {
        "memory": partial(fc.screen, fc.read_network("e.txt"), 50),
        "disk": partial(fc.run, "c.yaml", command="screen"),
    }
    with pytest.raises(fc.InputError, match=f"2.2 GB of {room}"):
        run[room](**options)


@allowing("reciprocal edges")
def test_a_baseline_that_still_drifts_is_reported():
    network = fc.Network.from_edges(list("axy"), list("byx"), [1, 4, 4])
    model = {"temperature": 1, "nodes": ["a"], "threshold": 2, "initial": 0.9}
    with pytest.warns(fc.ResultWarning, match="2 nodes had not settled in the baseline"):
        fc.screen(network, **model, tolerance=0, max_iterations=2)
    assert fc.screen(network, 2, threshold=2, initial=0.9).drifting_nodes[0] == 0


@allowing("rounded to a grid")
def test_the_bound_at_zero_temperature_covers_the_knockouts():
    weights = np.random.default_rng(0).uniform(1, 2, 40)
    network = fc.Network.from_edges(range(40), [40] * 40, weights)
    model = {"threshold": {40: weights[1:].sum() - 1e-4}, "clamp": dict.fromkeys(range(40), 1)}
    result = fc.screen(network, 0, nodes=[0], **model)
    assert 0 < abs(result.changes()[0, 40]) <= result.error_bound[0]  # the true change is 0


@ANY_DOUBT
@given(models(most_nodes=5, custom=False), st.sampled_from([0.0, 0.3]))
@settings(max_examples=25)
def test_settled_singles_and_pairs_are_fixed_points_of_enumeration(case, damping):
    model = replace(case[0], temperature=1.0)
    options = {"state": 0.3, "cutoff": 0, "order": 2, "tolerance": 1e-9, "damping": damping}
    result = fc.screen(network_of(model), **keywords_of(model), **options)
    for (members, change), effect, is_settled in zip(
        knockouts_of(result), result.effect[0], result.knockout_converged[0], strict=True
    ):
        clamped = replace(model, clamp=model.clamp | dict.fromkeys(members, 0.3))
        found = result.baseline[0] + change
        assert (
            np.abs(oracle.cavity_course(clamped, found, 1) - found).max() < 1e-8 or not is_settled
        )
        assert effect == pytest.approx(np.abs(np.delete(change, members)).sum(), abs=1e-14)


@ANY_DOUBT
def test_an_exact_screen_matches_the_chain():
    model = branches()
    model = replace(model, terms=[*model.terms[:5], [], [((5,), 1.5)]], clamp={})
    options = {"method": "exact", "nodes": ["n0", "n2", "n5"], "order": 2, "state": 0.2}
    result = fc.screen(network_of(model), **keywords_of(model), **options, cutoff=0)
    for members, change in knockouts_of(result):
        clamped = replace(model, clamp=dict.fromkeys(members, 0.2))
        expected = oracle.markov_course(clamped, [0.5] * 7, 40)[-1]
        assert_allclose(result.baseline[0] + change, expected, rtol=0, atol=1e-5)


@ANY_DOUBT
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_each_method_screens_each_condition_as_it_would_solve_it(method):
    network, model = network_of(branches()), keywords_of(branches()) | method
    model |= {"tolerance": 1e-10, "temperature": [0.9, 1.5], "warm_start": True}
    conditions = {"control": {}, "cut": {"n2": 1, "n7": 0.1}}
    nodes, readout = ["n7", "n0", "n5", "n2"], [4, 6, 8]
    options = {"order": 2, "state": 0.3, "cutoff": 0, "readout": [f"n{n}" for n in readout]}
    result = fc.screen(network, **model, conditions=conditions, nodes=nodes, **options)
    assert result.knockout.tolist()[3:8] == ["n2", "n7 + n0", "n7 + n5", "n7 + n2", "n0 + n5"]
    assert result.knockout_members[[0, -1]].tolist() == [[7, -1], [5, 2]]
    for c, clamps in enumerate(conditions.values()):
        held = {k: clamps | dict.fromkeys(k.split(" + "), 0.3) for k in result.knockout}
        solved = fc.solve(network, **model, conditions=held | {"none": clamps}).probability[:, 1]
        expected = dict(zip(held, solved[:-1] - solved[-1], strict=True))
        assert_allclose(result.baseline[c, 1], solved[-1], atol=1e-8)
        for k, (members, change) in enumerate(knockouts_of(result, (c, 1))):
            name = result.knockout[k]
            assert_allclose(change, expected[name], atol=1e-8)
            watched, *singles = (expected[n][readout].mean() for n in [name, *name.split(" + ")])
            found = (
                getattr(result, v)[c, 1, k] for v in ("effect", "readout_change", "interaction")
            )
            right = np.abs(np.delete(change, members)).sum(), watched, watched - sum(singles)
            assert_allclose(list(found), right, atol=1e-8)


def test_pairs_with_nothing_downstream_in_common_need_no_solve(monkeypatch):
    solved, solve = [], KnockoutSolver.solve

    def watched(self, members, on_progress):
        solved.extend(members.tolist())
        return solve(self, members, on_progress)

    monkeypatch.setattr(KnockoutSolver, "solve", watched)
    model = branches()
    nodes = [f"n{n}" for n in (0, 2, 3, 5, 6, 7)]
    fc.screen(network_of(model), **keywords_of(model), nodes=nodes, order=2, method="exact")
    assert solved == [[0], [2], [3], [5], [6], [7], [0, 2], [0, 3], [2, 3], [5, 6]]


@ANY_DOUBT
@pytest.mark.parametrize("method", [{"method": "exact"}, {"correction": "pairs"}], ids=str)
def test_a_diamond_is_screened_rightly(method):
    network = fc.Network.from_edges(list("RRAB"), list("ABCC"), [1, 1, 1, -1])
    model = oracle.Model(
        [[], [((0,), 1)], [((0,), 1)], [((1,), 1), ((2,), -1)]], 0.1, threshold=[0, 0.5, 0.5, 0.5]
    )
    threshold = {"default": 0.5, "R": 0}
    result = fc.screen(network, 0.1, threshold=threshold, cutoff=0, **method)
    place = ["RABC".index(name) for name in result.node]
    for (member,), change in knockouts_of(result):
        clamped = replace(model, clamp={place[member]: 0})
        truth = [oracle.markov_course(m, [0.5] * 4, 4)[-1, place] for m in (clamped, model)]
        assert_allclose(change, truth[0] - truth[1], atol=1e-6)


def test_the_command_checks_its_baseline(cli, write):
    write("e.txt", "R A 1\nR B 1\nA C 1\nB C -1\n")
    model = "{temperature: 0.1, threshold: {default: 0.5, R: 0}}"
    write("c.yaml", f"network: {{file: e.txt}}\nmodel: {model}")
    assert "most at 'C'." in cli("screen", "c.yaml").stderr
    result = fc.load("c.screen.h5")
    assert result.checked_error[0] == pytest.approx(0.252 - 0.0132, abs=0.01)
    cli("screen", "c.yaml", "--force", "--set=solver.correction=pairs")
    result = fc.load("c.screen.h5")
    assert (result.warnings, result.checked_error[0] < 0.005) == ([], True)
    exact = "--set=solver.method=exact", "--set=solver.check=true"
    assert "would ignore" in cli("screen", "c.yaml", "--force", *exact, status=2).stderr


@allowing("reciprocal edges")
@pytest.mark.parametrize("method", METHODS[:2], ids=str)
def test_knockouts_start_from_the_end_of_a_schedule(method):
    network = fc.Network.from_edges(["pulse", "x", "y", "w"], ["x", "x", "z", "y"], [4, 2, 2, 1])
    model = {"temperature": 0.02, "threshold": 1, "initial": 0, "clamp": {"pulse": 0}} | method
    schedule = {3: {"pulse": 1}, 6: {"pulse": 0, "y": 1}}
    result = fc.screen(network, **model, schedule=schedule, nodes=["x", "w", "y"], state=0.25)
    baseline = dict(zip(result.node, result.baseline[0], strict=True))
    assert baseline == pytest.approx({"pulse": 0, "x": 1, "y": 1, "z": 1, "w": 0}, abs=1e-6)
    assert result.effect[0] == pytest.approx([0, 0, 0.75], abs=1e-6)


def test_a_warning_that_only_a_knockout_meets_is_stored_and_named():
    network = fc.Network.from_edges(["brake", "x"], ["x", "x"], [-5, -1])
    with pytest.warns(fc.ResultWarning) as caught:
        result = fc.screen(network, 0, threshold=-0.5, method="naive")
    said = [str(warning.message) for warning in caught]
    assert any("with 1 knockout ('brake'), " in t and "cycle of period 2" in t for t in said)
    period = result.to_xarray().knockout_diagnostics.sel(diagnostic="cycle_period")
    assert (period.values.tolist(), result.cycle_period.tolist()) == ([[2, 0]], [0])


@allowing("reciprocal edges")
def test_a_knockout_that_leaves_the_model_creeping_is_named():
    """Without its drive, x has slope 0.998 at its fixed point, 1/2."""
    network = fc.Network.from_edges(["drive", "x"], ["x", "x"], [1, 7])
    model = {"threshold": {"x": 3.5}, "nodes": "drive", "max_iterations": 10**5, "cutoff": 0}
    with pytest.warns(fc.ResultWarning, match=r"1 knockout \('drive'\), the iteration creeps"):
        result = fc.screen(network, 0.5, **model, initial=0.9)
    left = result.to_xarray().knockout_diagnostics.sel(diagnostic="distance_left").item()
    assert left == pytest.approx(result.baseline[0, 1] + result.changes()[0, 1] - 0.5, rel=1e-3)


def released_loop(length, beside=()):
    """R inhibits a ring. Each turn of the ring doubles a small activity, at one diamond."""
    ring = [(n, n + 1, 1) for n in range(2, length)] + [(length, "x", 1)]
    diamond = [("x", 0, 1), ("x", 1, 1), (0, 2, 1), (1, 2, 1)]
    edges = [*ring, *diamond, ("R", "x", -3), *beside]
    return fc.Network.from_edges([(str(source), str(target), w) for source, target, w in edges])


@pytest.mark.parametrize("damping", [0, 0.3])
@pytest.mark.parametrize("temperature", [0.1, 0.07])  # the first change is near 1e-6 or 1e-12
@pytest.mark.parametrize("beside", [(), [("R", "slow", 0.1), ("slow", "slow", 0.1)]], ids=len)
@pytest.mark.parametrize("length", [2, 12])
@allowing("Damping is on")
def test_a_loop_that_a_knockout_releases_is_followed_as_it_grows(
    length, beside, temperature, damping
):
    threshold = {"default": 0.5} | ({"slow": 0.1} if beside else {})
    model = {"noise": "gaussian", "threshold": threshold, "clamp": {"R": 1}, "initial": 0}
    network = released_loop(length, beside)
    result = fc.screen(network, temperature, **model, damping=damping, nodes="R")
    on_ring = ~np.isin(result.node, ["R", "slow"])
    assert_allclose(result.changes().toarray()[0, on_ring], 1, atol=1e-4)
    assert result.knockout_converged.all()


def test_the_command_finds_the_effect_of_releasing_a_loop(cli):
    config = ROOT / "tests/data/cases/models/released_loop.yaml"
    assert "Warning" not in cli("screen", str(config), "--nodes=R", "-o", "s.h5").stderr
    assert fc.load("s.h5").effect[0, 0] == pytest.approx(3, abs=1e-5)


@allowing("the iteration did not converge")
@pytest.mark.parametrize(
    "update_probability", [1, {"default": 1, "0": 0.9}], ids=["kernel", "whole"]
)
def test_a_growth_that_the_updates_do_not_see_out_is_unconverged(update_probability):
    model = {"noise": "gaussian", "threshold": 0.5, "clamp": {"R": 1}, "initial": 0, "nodes": "R"}
    screen = partial(
        fc.screen, released_loop(2), 0.07, **model, update_probability=update_probability
    )
    with pytest.warns(fc.ResultWarning, match="1 knockout did not converge"):
        result = screen(max_iterations=12)
    assert result.knockout_residual[0, 0] < 1e-8
    assert screen().effect[0, 0] == pytest.approx(4, abs=1e-5)


@ANY_DOUBT
@pytest.mark.parametrize(
    ("model", "converged"),
    [
        ({"temperature": 0.03, "initial": 0, "max_iterations": 3}, False),  # Tiny changes grow.
        ({"temperature": 1, "max_iterations": 20}, True),  # Only the finer tolerance is missed.
    ],
)
def test_a_baseline_has_converged_if_a_solve_would_have(model, converged):
    network = fc.regular(200, 2, positive_fraction=1, seed=1)
    result = fc.screen(network, **model, threshold=0.5, nodes=[0])
    assert 1e-9 < result.residual[0] < 1e-6
    assert (
        result.converged[0] == fc.solve(network, **model, threshold=0.5).converged[0] == converged
    )


def test_a_stable_resting_state_stops_at_once():
    network = fc.Network.from_edges(["R", "x"], ["x", "x"], [-3, 0.2])
    model = {"noise": "gaussian", "threshold": 0.5, "clamp": {"R": 1}, "initial": 0}
    result = fc.screen(network, 0.1, **model, nodes="R")
    assert result.effect[0, 0] < 1e-6
    assert result.knockout_iterations[0, 0] <= 2


@ANY_DOUBT
def test_a_magnet_that_a_knockout_leaves_balanced_falls_to_one_side():
    """Two random inputs that cancel on average keep the magnet disordered until both are gone."""
    edges = [(a, b, 1) for a in "wxyz" for b in "wxyz" if a != b]
    edges += [(source, b, w) for source, w in [("up", 9), ("down", -9 + 1e-10)] for b in "wxyz"]
    edges += [("up", "slow", 1), ("slow", "slow", 1)]
    model = {"temperature": 0.18, "threshold": {"default": 1.5, "slow": 1.2}}
    model |= {"clamp": {"up": 0.5, "down": 0.5}}
    network = fc.Network.from_edges(edges)
    result = fc.screen(network, **model, nodes=["up", "down"], order=2, state=1)
    magnet = np.isin(result.node, list("wxyz"))
    assert_allclose(result.baseline[0, magnet], 0.5, atol=1e-6)
    assert result.changes().toarray()[2, magnet].min() > 0.49


@pytest.mark.parametrize(
    ("options", "version", "present"),
    [
        ({}, 1, []),
        ({"readout": 3}, 1, ["readout", "readout_change"]),
        ({"order": 2}, 2, []),
        ({"order": 2, "readout": [3, 4]}, 2, ["readout", "readout_change", "interaction"]),
    ],
)
def test_a_file_holds_what_was_asked_for(options, version, present):
    fc.screen(fc.power_law(30), 1, nodes=[5, 2], **options).save("s.h5")
    result = fc.load("s.h5")
    optional = ("readout", "readout_change", "interaction")
    assert [name for name in optional if getattr(result, name) is not None] == present
    assert result.provenance["format_version"] == result.provenance["screen"]["order"] == version
    assert result.knockout.tolist() == ([5, 2] if version == 1 else ["5", "2", "5 + 2"])


def check_only_a_few(monkeypatch):
    for budget in ("_BUDGET", "_BUDGET_OF_A_SAMPLE"):
        monkeypatch.setattr(knockout_check, budget, 8e7)


@pytest.mark.parametrize("hub", [0, 30])
def test_a_block_has_the_same_bits_whatever_its_worker_did_before(hub, monkeypatch):
    matrix = fc.erdos_renyi(200, 1.2, seed=1).to_scipy().tolil()
    matrix[7, 20 : 20 + hub] = np.sqrt(np.arange(hub) + 1) / 10
    network = fc.Network.from_scipy(matrix.tocsr())
    config = {"model": {"temperature": [0.5, 1]}, "solver": {"check": "auto" if hub else False}}
    check_only_a_few(monkeypatch)
    problem = Problem.build(network, validate(config))
    screen = Screen.create(problem, {"nodes": range(40), "order": 2, "readout": [7]})
    work, values, on_progress = screen.worker(threads=1), [], Progress().on_progress
    for task in screen.tasks():
        start = None if task.depends_on is None else values[task.depends_on]["baseline"]
        values.append(work(task, start, on_progress))
        np.testing.assert_equal(screen.worker(threads=4)(task, start, on_progress), values[-1])
    assert len(values) > 8
    if hub:
        errors = np.concatenate([each.get("knockout_checked_error", []) for each in values])
        assert 0 < np.isnan(errors).mean() < 1


@ANY_DOUBT
def test_pairs_under_conditions_resume_to_the_same_bits(monkeypatch, write):
    write(
        "c.yaml",
        "network: {generator: erdos_renyi, nodes: 200, mean_degree: 1.2}\n"
        "model: {temperature: 1}\nconditions: {free: {}, held: {3: 1}}",
    )
    check_only_a_few(monkeypatch)
    run = partial(fc.run, "c.yaml", command="screen", nodes=range(40), order=2, readout=[7])
    unbroken, accept = run("unbroken.h5"), Job.accept

    def stopping(job, number, record):
        accept(job, number, record)
        if number == 3:  # in the midst of the first condition's pairs
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "accept", stopping)
        run("c.h5")
    assert_same_bits(run("c.h5", resume=True), unbroken)
    assert fc.load("c.h5").provenance["resumed_tasks"] == 4


@ANY_DOUBT
def test_an_interrupt_ends_a_long_kernel(monkeypatch, interruptible):
    """Without its brake, x flips for ever."""
    network = fc.Network.from_edges(["brake", "x"], ["x", "x"], [-5, -1])
    screen = partial(fc.screen, network, 0, threshold=-0.5, nodes=["brake"])
    screen()
    solve, before = knockout_kernel.iterate_knockouts, set(sys._current_frames())

    def interrupted(*arguments):
        threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]).start()
        solve(*arguments)

    monkeypatch.setattr(knockout_kernel, "iterate_knockouts", interrupted)
    with pytest.raises(KeyboardInterrupt):
        screen(max_iterations=10**9)
    deadline = time.monotonic() + 5
    while set(sys._current_frames()) - before:  # an interrupted join makes is_alive() lie
        assert time.monotonic() < deadline
        time.sleep(0.01)
