"""Plots and tables of conditions, schedules and spins."""

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
from fastcavity.views.plots import node_plots

CHAIN = fc.Network.from_edges(list("abc"), list("bcd"), [1, -2, 1])
CONDITIONS = {"=on": {"a": 1}, r"$\off$": {"a": 0}, "_both, held": {"a": 1, "c": 1}}


@pytest.fixture(scope="module")
def solved():
    return fc.solve(CHAIN, [0.5, 1], conditions=CONDITIONS, trajectory=True)


def texts(labels):
    return [label.get_text().replace(r"\$", "$") for label in labels]


def test_conditions_are_a_heat_map_by_default():
    result = fc.solve(CHAIN, 0.5, conditions=CONDITIONS)
    ax = fc.plot(result, file="f.png").axes[0]
    assert_array_equal(ax.images[0].get_array(), result.probability[:, 0])
    assert texts(ax.get_yticklabels()) == list(CONDITIONS)
    assert texts(ax.get_xticklabels()) == list("abcd")
    ax = fc.plot(result, nodes=["d", "a"], condition=["_both, held", "=on"]).axes[0]
    assert_array_equal(ax.images[0].get_array(), result.probability[[2, 0], 0][:, [3, 0]])
    bars = fc.plot(result, condition="_both, held").axes[0].patches
    assert [bar.get_height() for bar in bars] == result.probability[2, 0].tolist()


def test_a_large_heat_map_keeps_the_nodes_that_differ_and_marks_the_unconverged():
    pairs = fc.Network.from_edges(np.arange(0, 100, 2), np.arange(1, 100, 2))
    with pytest.warns(fc.ResultWarning, match="did not converge"):
        result = fc.solve(pairs, 1, conditions={"x": {90: 1}, "y": {}}, max_iterations=1)
    ax = fc.plot(result).axes[0]
    assert {"90", "91"} <= set(texts(ax.get_xticklabels()))
    assert ax.images[0].get_array().shape == (2, 40)
    assert texts(ax.get_yticklabels()) == ["x (not converged)", "y (not converged)"]


def test_every_other_kind_draws_the_chosen_condition(solved):
    alone = fc.solve(CHAIN, [0.5, 1], clamp={"a": 1, "c": 1}, trajectory=True)
    for kind in ("trajectory", "mean", "degree"):
        found = fc.plot(solved, kind, condition="_both, held").axes[-1]
        assert "_both, held" in found.get_title("left") + found.get_title()
        for line, expected in zip(found.lines, fc.plot(alone, kind).axes[-1].lines, strict=True):
            assert_allclose(line.get_xydata(), expected.get_xydata())
    steps = fc.plot(solved, "histogram", condition="_both, held").axes[1].patches[0]
    assert_array_equal(steps.get_data().values, alone.histogram[1])


def test_what_is_not_drawn_is_said(solved):
    with pytest.warns(fc.ResultWarning) as caught:
        fc.plot(solved, "trajectory", ax=Figure().add_subplot())
    assert [str(warning.message) for warning in caught] == [
        "Of 3 conditions, only '=on' is drawn. `condition` chooses.",
        "Of 2 temperatures, only T = 0.5 is drawn. `temperature` chooses.",
    ]
    with pytest.raises(fc.InputError, match="Did you mean '=on'"):
        fc.plot(solved, condition="on")
    with pytest.raises(fc.InputError, match="There are no conditions"):
        fc.plot(fc.solve(CHAIN, 1), condition="on")


def test_tables_begin_with_the_condition(solved):
    with pytest.warns(fc.ResultWarning, match="1 name got a leading '"):
        for name in ("nodes", "trajectory", "summary"):
            fc.export(solved, f"{name}.csv", table=name)
    nodes, courses, summary = (  # The default parser of some versions loses the last bit.
        pd.read_csv(f"{name}.csv", engine="pyarrow") for name in ("nodes", "trajectory", "summary")
    )
    assert list(nodes)[:3] == ["condition", "temperature", "node"]
    assert nodes.condition[::8].tolist() == ["'=on", *list(CONDITIONS)[1:]]
    assert_array_equal(nodes.probability, solved.probability.ravel())
    assert_array_equal(courses.probability, solved.trajectory[~np.isnan(solved.trajectory)])
    assert summary.condition.tolist() == nodes.condition[::4].tolist()
    assert summary.temperature.tolist() == [0.5, 1] * 3
    assert_array_equal(summary.mean_activity, solved.mean_activity.ravel())
    assert_array_equal(summary.iterations, solved.iterations.ravel())


@pytest.mark.filterwarnings("ignore:1 name got")
def test_large_variables_are_read_a_part_at_a_time(solved, monkeypatch):
    solved.save("r.h5")
    read, sizes = h5py.Dataset.__getitem__, []

    def counting(dataset, *arguments, **options):
        values = read(dataset, *arguments, **options)
        if dataset.name in ("/probability", "/trajectory"):
            sizes.append(np.size(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    monkeypatch.setattr(node_plots, "_CELLS_AT_ONCE", 1)
    fc.plot("r.h5", "conditions")
    lines = fc.plot("r.h5", condition="=on", temperature=1).axes[0].lines
    fc.export("r.h5", "t.csv", table="trajectory")
    fc.compare("r.h5", "r.h5")
    assert set(sizes) == {CHAIN.nodes}
    assert_array_equal(lines[3].get_ydata(), solved.trajectory[0, 1, :, 3])


def test_a_time_course_marks_the_schedule():
    result = fc.solve(CHAIN, 1, schedule={3: {"a": 1}, 7: {"a": "free"}}, trajectory=True)
    ax = fc.plot(result, nodes=["b"]).axes[0]
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [3, 7]
    assert texts(ax.get_legend().texts) == ["b", "step 3: a at 1", "step 7: a free"]


def test_spins_are_drawn_as_magnetisation():
    model = {"states": "spin", "clamp": {"a": 1}}
    result = fc.solve(CHAIN, 1, **model, trajectory=True)
    m = 2 * result.probability[0] - 1
    ax = fc.plot(result, "nodes").axes[0]
    assert (ax.get_ylabel(), ax.get_ylim()) == ("magnetisation m", (-1, 1))
    assert_allclose([bar.get_height() for bar in ax.patches], m)
    assert_allclose([line.get_ydata()[-1] for line in fc.plot(result).axes[0].lines], m)
    assert_allclose(fc.plot(result, "mean").axes[0].lines[0].get_ydata(), m.mean())
    assert_allclose(fc.plot(result, against=result).axes[0].lines[1].get_xydata().T, [m, m])
    density, edges, _ = fc.plot(result, "histogram").axes[0].patches[0].get_data()
    assert (edges[0], density @ np.diff(edges)) == pytest.approx((-1, 1))
    bars = fc.plot(fc.screen(CHAIN, 1, **model), nodes=["a"]).axes[0].patches
    assert_allclose([bar.get_width() for bar in bars], -2 * m[1:])
    mixed = fc.plot([result, fc.solve(CHAIN, 1)], "mean").axes[0]
    assert mixed.get_ylabel() == "mean activation probability"
