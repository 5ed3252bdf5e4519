"""Plots and tables of several results: a sweep's folder, or a list."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
from fastcavity.views.reports import sweep_lines

CONFIG = "network: {file: e.txt}\nmodel: {temperature: [0.5, 1], clamp: {a: 1}}\n"
THRESHOLDS, COUPLINGS = [0.5, -1], [1, 2, 3]
PAIR = fc.Network.from_edges(["a"], ["b"])


def activity(temperature, threshold=0, coupling=1):
    """The mean of a, which is held on, and its one target."""
    return (1 + 1 / (1 + np.exp((threshold - coupling) / np.asarray(temperature)))) / 2


@pytest.fixture(autouse=True)
def config(write):
    write("e.txt", "a b 1\n")
    write("c.yaml", CONFIG)


@pytest.fixture
def grid():
    """Whose last point failed, and whose first did not converge at T = 0.5."""
    fc.sweep("c.yaml", {"model.threshold": THRESHOLDS, "model.coupling": COUPLINGS}, "grid.1")
    index = pd.read_csv("grid.1/index.csv", dtype=str)
    index.loc[10:, ["status", "mean_activity"]] = "failed", np.nan
    index.loc[0, "status"] = "unconverged"
    index.to_csv("grid.1/index.csv", index=False)
    Path("grid.1", index.file[10]).unlink()
    return "grid.1"


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_one_varied_key_gives_a_curve_for_each_point():
    fc.sweep("c.yaml", {"model.threshold": THRESHOLDS}, "out")
    (ax,) = fc.plot("out").axes
    assert legend(ax) == ["threshold = 0.5", "threshold = -1"]
    for line, threshold in zip(ax.lines, THRESHOLDS, strict=True):
        assert_allclose(line.get_xydata().T, [[0.5, 1], activity([0.5, 1], threshold)])
    (line,) = fc.plot("out", temperature=1).axes[0].lines
    assert_allclose(line.get_xydata().T, [[-1, 0.5], activity(1, np.array([-1, 0.5]))])
    cells = fc.plot("out", "phase").axes[0].images[0].get_array()
    assert_allclose(cells, activity([0.5, 1], np.array([[-1], [0.5]])))
    bars = fc.plot("out", nodes=["b"], temperature=1).axes[0].patches
    assert_allclose([bar.get_height() for bar in bars], 2 * activity(1, np.array(THRESHOLDS)) - 1)


def test_two_varied_keys_give_a_phase_diagram_that_shows_bad_points(grid):
    with pytest.warns(fc.ResultWarning, match="1 point (failed|unconverged)"):
        cold, _ = fc.plot(grid).axes[:2]
        curves = fc.plot(grid, "mean").axes[0]
    expected = activity(0.5, np.array([-1, 0.5]), np.array(COUPLINGS)[:, None])
    expected[2, 0] = np.nan
    assert_allclose(cold.images[0].get_array().filled(np.nan), expected)
    assert (cold.get_xlabel(), cold.get_ylabel()) == ("model.threshold", "model.coupling")
    marks = {line.get_label(): line.get_xydata().tolist() for line in cold.lines}
    assert marks == {"unconverged": [[1, 0]], "failed": [[0, 2]]}
    assert legend(curves)[-2:] == ["threshold = -1, coupling = 3 (no result)", "not converged"]


def test_a_varied_temperature_is_an_axis_and_spins_show_magnetisation():
    vary = {"model.temperature": [2, 1], "model.coupling": [1, 3]}
    fc.sweep("c.yaml", vary, "out", overrides={"model.states": "spin"})
    expected = [
        [
            2 * fc.solve(PAIR, t, coupling=j, states="spin", clamp={"a": 1}).mean_activity[0] - 1
            for t in (1, 2)
        ]
        for j in (1, 3)
    ]
    assert_allclose(fc.plot("out").axes[0].images[0].get_array(), expected)
    assert_allclose([line.get_ydata() for line in fc.plot("out", "mean").axes[0].lines], expected)


def test_the_commands_take_a_folder(grid, cli):
    assert "1 point failed" in cli("plot", f"{grid}/").stderr
    assert Path("grid.1.png").exists()
    cli("export", grid)
    summary = pd.read_csv("grid.1.csv")
    assert list(summary)[:5] == [
        "file",
        "model.threshold",
        "model.coupling",
        "status",
        "temperature",
    ]
    expected = activity(summary.temperature, summary["model.threshold"], summary["model.coupling"])
    assert_allclose(summary.mean_activity, [*expected[:10], np.nan, np.nan])
    assert summary.status[:2].tolist() == ["unconverged"] * 2  # though only one T is
    assert summary.status[8:].tolist() == ["done", "done", "failed", "failed"]
    cli("export", grid, "--table", "nodes")
    nodes = pd.read_csv("grid.1.nodes.csv")
    assert_allclose(nodes.probability[nodes.node == "b"], 2 * expected[:10] - 1)


def test_a_point_is_counted_under_its_worst_status():
    points = {"a.h5": ["done", "unconverged"], "b.h5": ["unconverged", "failed"], "c.h5": ["done"]}
    rows = {file: [{"status": status} for status in each] for file, each in points.items()}
    assert sweep_lines(rows) == ["Sweep    3 points: 1 done, 1 failed, 1 unconverged"]


def test_points_may_differ_in_their_columns_and_conditions():
    vary = {"conditions": [None, {"-x": {"a": 0}}], "solver.correction": ["none", "pairs"]}
    fc.sweep("c.yaml", vary, "out")
    with pytest.warns(fc.ResultWarning, match="1 name got"):
        fc.export("out", "t.csv", table="nodes")
    found = pd.read_csv("t.csv")
    assert found.condition.fillna("")[::8].tolist() == ["", "'-x"]
    assert_array_equal(found.correction.notna(), found["solver.correction"] == "pairs")
    assert_allclose(fc.plot("out", "mean", condition="-x").axes[0].lines[0].get_ydata(), 0.25)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("temperature", "T", "not the index of a sweep"),
        ("coupling=1.h5", "../c.h5", "outside its folder"),
        ("done", "dnoe", "not the index of a sweep"),
        ("done", "pending", "no point of out has a result"),
    ],
)
def test_a_bad_index_is_refused(old, new, message):
    fc.sweep("c.yaml", {"model.coupling": [1]}, "out")
    index = Path("out/index.csv")
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(fc.InputError, match=message):
        fc.plot("out")
    with pytest.raises(fc.InputError, match=r"no index\.csv"):
        fc.export(".", "t.csv")
    assert not Path("t.csv").exists()


def test_several_results_are_drawn_over_each_other(cli):
    fc.run("c.yaml")
    fc.run("c.yaml", "strong.h5", overrides={"model.coupling": 2, "model.temperature": [1, 2, 3]})
    (ax,) = fc.plot(["c.h5", "strong.h5"]).axes
    assert legend(ax) == ["c", "strong"]
    assert_allclose(ax.lines[1].get_xydata().T, [[1, 2, 3], activity([1, 2, 3], coupling=2)])
    Path("other").mkdir()
    shutil.copy("strong.h5", "other/c.h5")
    assert legend(fc.plot(["c.h5", "other/c.h5"], "histogram", temperature=1).axes[0])[:2] == [
        "c.h5",
        "other/c.h5",
    ]
    cli("plot", "c.h5", "strong.h5")
    assert Path("c.overlay.png").exists()


def test_an_overlay_matches_nodes_by_name():
    reordered = fc.Network.from_edges(["a"], ["b"], nodes=["b", "a"])
    first, second = (fc.solve(network, 1, clamp={"a": 1}) for network in (PAIR, reordered))
    (ax,) = fc.plot({"one": first, "_two": second}).axes
    assert legend(ax) == ["one", "_two"]
    assert_allclose([bar.get_height() for bar in ax.patches], [*first.probability[0]] * 2)
    assert legend(fc.plot([first, first]).axes[0]) == ["1: cavity", "2: cavity"]
    with pytest.raises(fc.InputError, match="share no 'ranking' plot"):
        fc.plot([first, fc.screen(PAIR, 1)], "ranking")


@pytest.mark.parametrize("kind", ["nodes", "trajectory"])
def test_an_overlay_draws_the_nodes_that_all_results_have(kind):
    def solved(source, target):
        return fc.solve(fc.Network.from_edges([source], [target]), 1, trajectory=True)

    (ax,) = fc.plot([solved("a", "b"), solved("b", "c")], kind).axes
    assert "only nodes that every result has" in [text.get_text() for text in ax.texts]
    drawn = [bar.get_height() for bar in ax.patches] or [line.get_ydata()[-1] for line in ax.lines]
    assert_allclose(drawn, [activity(1) - 0.25, 0.5])
    with pytest.raises(fc.InputError, match="no node in common"):
        fc.plot([solved("a", "b"), solved("c", "d")], kind)
