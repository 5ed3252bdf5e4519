"""Plots, tables and reports of screens with pairs, readouts and conditions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
from fastcavity.views import tables
from fastcavity.views.plots import screen_plots
from fastcavity.views.reports import result_lines

# `big` has the largest effect, but none on the readout.
EDGES = [("a", "out", 2), ("b + c", "out", -3), ("big", "x", 9), ("big", "y", 9)]
NETWORK = fc.Network.from_edges(EDGES)


def change(*held, **clamp):
    out = NETWORK.names.tolist().index("out")
    before, after = (
        fc.solve(NETWORK, 1, clamp=clamp | more).probability[0, out]
        for more in ({}, dict.fromkeys(held, 0))
    )
    return after - before


@pytest.fixture(scope="module")
def pairs():
    return fc.screen(NETWORK, 1, order=2, readout=["out"])


def ticks(labels):
    return [label.get_text() for label in labels]


def test_a_readout_ranks_by_the_size_of_its_change(pairs):
    fc.export(pairs, "t.csv", table="ranking")
    found = pd.read_csv("t.csv")
    held = [[name for name in row if name == name] for row in found[["first", "second"]].to_numpy()]
    expected = [change(*names) for names in held]
    assert_allclose(found.readout_change, expected, atol=1e-12)
    assert (np.diff(np.abs(expected)) < 1e-12).all()
    assert found.knockout.tolist() == [" + ".join(names) for names in held]
    assert_array_equal(found.baseline.isna(), found.second.notna())
    (ax,) = fc.plot(pairs, "ranking").axes
    assert ticks(ax.get_yticklabels()) == found.knockout.tolist()
    assert_allclose([bar.get_width() for bar in ax.patches], expected, atol=1e-12)
    report = "\n".join(result_lines(pairs))
    assert "3 nodes and 3 pairs" in report
    assert report.index(f"{expected[0]:+.4f}") < report.index(f"{change('a'):+.4f}")


def test_interactions_are_a_matrix(pairs, monkeypatch):
    both = change("a", "b + c") - change("a") - change("b + c")
    ax = fc.plot(pairs).axes[0]
    assert ticks(ax.get_xticklabels()) == ["a", "b + c", "big"]
    expected = [[np.nan, both, 0], [both, np.nan, 0], [0, 0, np.nan]]
    assert_allclose(ax.images[0].get_array().filled(np.nan), expected, atol=1e-12)
    ax = fc.plot(pairs, "interaction", nodes=["big", "a"]).axes[0]
    assert ticks(ax.get_yticklabels()) == ["big", "a"]
    monkeypatch.setattr(screen_plots, "_MOST_IN_MATRIX", 2)
    assert ticks(fc.plot(pairs).axes[0].get_xticklabels()) == ["a", "b + c"]


def test_the_changes_of_a_pair_leave_out_both_its_members(pairs):
    (ax,) = fc.plot(pairs, nodes=["a + b + c"]).axes
    assert ticks(ax.get_yticklabels()) == ["out"]
    assert ax.patches[0].get_width() == pytest.approx(change("a", "b + c"))


def test_changes_are_exported_in_parts(pairs, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 4)
    fc.export(pairs, "t.csv")
    found, expected = pd.read_csv("t.csv"), pairs.changes().tocoo()
    assert found.knockout.tolist() == pairs.knockout[expected.row].tolist()
    assert found.node.tolist() == pairs.node[expected.col].tolist()
    assert_allclose(found.change, expected.data)


def test_a_screen_under_conditions():
    result = fc.screen(NETWORK, [2, 1], nodes=["a"], conditions={"free": {}, "on": {"b + c": 1}})
    result.save("s.h5")
    expected, out = change("a", **{"b + c": 1}), NETWORK.names.tolist().index("out")
    assert result.changes(1, condition="on")[0, out] == pytest.approx(expected)
    with pytest.raises(fc.InputError, match="several conditions"):
        result.changes(1)
    with pytest.raises(fc.InputError, match="several temperatures"):
        result.changes(condition="on")
    fc.export("s.h5", "t.csv")
    found = pd.read_csv("t.csv").set_index(["condition", "temperature", "node"])
    assert found.change["on", 1, "out"] == pytest.approx(expected)
    (ax,) = fc.plot("s.h5", condition="on", temperature=1).axes
    assert (ax.get_title(), ax.patches[0].get_width()) == ("on, T = 1", pytest.approx(-expected))
    assert "on, T = 2" in "\n".join(result_lines(result))
