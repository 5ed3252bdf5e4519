"""Conditions and schedules: clamps that differ between cases, and between steps."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, CHANCE, allowing, keywords_of, models, network_of

STEPS = 4
CONFIG = """\
network: {file: e.txt}
model: {temperature: [0.5, 1], clamp: {A: 1}}
conditions:
  control:
  A off: {A: 0}
  007: {B: 0.25, D: 1}
"""


@pytest.fixture(autouse=True)
def config(write):
    write("e.txt", "A B 1\nB C -1\nD C 2\nC E 1\n")
    write("c.yaml", CONFIG)


@st.composite
def experiments(draw):
    model, initial = draw(models(most_nodes=4))
    node = st.sampled_from(model.nodes)
    conditions = draw(st.lists(st.dictionaries(node, CHANCE), min_size=1, max_size=2))
    changes = st.dictionaries(node, CHANCE | st.just("free"), max_size=2)
    schedule = draw(st.dictionaries(st.integers(0, STEPS), changes, max_size=3))

    def named(rows):
        return {key: {f"n{node}": value for node, value in row.items()} for key, row in rows}

    keywords = keywords_of(model) | {"initial": np.array(initial), "trajectory": True}
    keywords |= {"conditions": named(enumerate(conditions)), "schedule": named(schedule.items())}
    steps = [list(oracle.clamps_by_step(model, c, schedule, STEPS)) for c in conditions]
    return network_of(model), keywords, steps


@ANY_DOUBT
@pytest.mark.parametrize("method", ["cavity", "naive", "exact", "simulate"])
@given(experiments())
@settings(max_examples=30)
def test_conditions_and_schedules_match_the_oracle(method, experiment):
    network, keywords, steps = experiment
    is_exact = method in ("exact", "simulate")
    expected = [oracle.scheduled_course(each, keywords["initial"], is_exact) for each in steps]
    if method == "simulate":
        result = fc.simulate(network, **keywords, steps=STEPS, burn_in=0, replicas=4000)
        allowed = 5 * result.trajectory_standard_error[:, 0] + 2e-3
    else:
        result = fc.solve(network, **keywords, method=method, tolerance=0, max_iterations=STEPS)
        allowed = 1e-12
    assert (np.abs(result.trajectory[:, 0] - expected) <= allowed).all()


@ANY_DOUBT
@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"method": "mean_field"},
        {"correction": "pairs"},
        {"correction": "memory"},
        {"correction": ["memory", "pairs"]},
    ],
)
def test_a_condition_equals_a_solve_with_its_clamps(solver):
    network = fc.power_law(60, 2.2, seed=3)
    conditions = {"none": {}, "two": {3: 0, 8: 0.3}, "another value": {5: 0}}
    model = {"temperature": [1, 0.4], "warm_start": True, "tolerance": 1e-12, **solver}
    together = fc.solve(network, **model, clamp={5: 1}, conditions=conditions)
    assert together.converged.all()
    for found, clamps in zip(together.probability, conditions.values(), strict=True):
        alone = fc.solve(network, **model, clamp={5: 1} | clamps)
        assert_allclose(found, alone.probability, rtol=0, atol=1e-11)


@allowing("Damping is on")
@pytest.mark.parametrize("damping", [0, 0.5])
def test_a_run_does_not_converge_before_its_last_change(damping):
    network, pulse = fc.read_network("e.txt"), {100: {"A": 1}, 200: {"A": "free"}}
    result = fc.solve(network, 1, clamp={"A": 0}, schedule=pulse, trajectory=True, damping=damping)
    assert result.iterations[0] > 200
    assert result.trajectory[0, [0, 99, 100, 199, 200], 0].tolist() == [0, 0, 1, 1, 0.5]
    assert_allclose(result.probability, fc.solve(network, 1).probability, atol=1e-5)


def test_a_simulation_averages_only_after_the_last_change():
    network = fc.read_network("e.txt")
    with pytest.warns(fc.ResultWarning, match="ends 2 steps after the schedule's last change"):
        result = fc.simulate(network, 1, schedule={90: {"A": 1}}, steps=2, burn_in=90)
    assert result.probability[0, 1] == pytest.approx(1 / (1 + np.exp(-1)))


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_a_file_with_conditions_has_format_2_and_reproduces(cli, write, command):
    assert "A off" in cli(command, "c.yaml", "-o", "r.h5", "--set=output.trajectory=true").stdout
    with h5py.File("r.h5") as file:
        assert file.attrs["format_version"] == 2
    write("again.yaml", cli("info", "r.h5", "--config").stdout)
    again = fc.load(fc.run("again.yaml", command=command))
    with xarray.open_dataset("r.h5", engine="h5netcdf") as opened:
        assert opened.probability.dims == ("condition", "temperature", "node")
        assert opened.condition.values.tolist() == ["control", "A off", "007"]
        assert opened.probability.sel(node="A", temperature=1).values.tolist() == [1, 0, 1]
        xarray.testing.assert_equal(opened, again.to_xarray())


def test_a_doubt_names_its_conditions():
    conditions = {"cut": {"C": 0}, "whole": {}}
    with pytest.warns(fc.ResultWarning, match=r"At T = 1, under 1 condition \('whole'\), the it"):
        result = fc.solve(fc.read_network("e.txt"), 1, conditions=conditions, max_iterations=3)
    assert result.converged.tolist() == [[True], [False]]


def test_a_sweep_has_a_row_for_each_condition():
    fc.sweep("c.yaml", {"conditions.007.B": [0, 1]}, "out")
    rows = list(csv.DictReader(Path("out/index.csv").read_text().splitlines()))
    assert [row["condition"] for row in rows[::2]] == ["control", "A off", "007"] * 2
    found = [float(row["mean_activity"]) for row in rows[6:]]
    assert_array_equal(found, fc.load(f"out/{rows[6]['file']}").mean_activity.ravel())


def test_changed_conditions_are_another_run():
    fc.run("c.yaml")
    with pytest.raises(fc.InputError, match=r"different run.*conditions"):
        fc.run("c.yaml", resume=True, overrides={"conditions.control.E": 1})


@pytest.mark.parametrize(
    ("more", "override", "message"),
    [
        ("  x:\n    A: 0\n    Bb: 1", {}, "line 9: conditions.x.Bb: no node .* Did you mean 'B'"),
        ("  control: {}", {}, "line 7: 'conditions.control' was already set on line 4"),
        ("  x: {A: 2}", {}, "line 7: conditions.x.A: expected a number from 0 to 1"),
        ("", {"model.schedule.5.A": "fre"}, "schedule.5.A: .* Did you mean 'free'"),
        ("", {"model.schedule": {-1: {"A": 1}}}, "expected a whole number from 0"),
        ("", {"model.schedule": {1001: {"A": 1}}}, "the run ends at step 1,000, before this"),
    ],
)
def test_bad_experiments_are_refused_before_any_work(write, more, override, message):
    with pytest.raises(fc.InputError, match=message):
        fc.run(write("c.yaml", CONFIG + more), overrides=override)
    assert sorted(path.name for path in Path().iterdir()) == ["c.yaml", "e.txt"]


def test_a_name_that_could_not_be_saved_is_refused_before_any_work():
    with pytest.raises(fc.InputError, match="NUL"):
        fc.solve(fc.power_law(10), 1, conditions={"a\0": {}})
