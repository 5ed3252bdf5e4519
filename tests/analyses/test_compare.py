import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import pearsonr

import fastcavity as fc

CHAIN = fc.Network.from_edges(list("ab"), list("bc"), [1, -2])
CONDITIONS = {"on": {"a": 1}, "off": {"a": 0}, "free": {}}
# Its conditions and nodes are in another order than the result's.
MEASURED = {"off": {"c": 0.1, "b": 0.4, "ghost": 1}, "on": {"c": 0.3}, "other": {"b": 1}}
TABLE = "condition,c,ghost,b\noff,0.1,1,0.4\non,0.3,,NA\nother,,,1\n"


def chain(a, temperature):
    b = (1 - a) / 2 + a / (1 + np.exp(-1 / temperature))
    return {"a": a, "b": b, "c": (1 - b) / 2 + b / (1 + np.exp(2 / temperature))}


@pytest.fixture(scope="module")
def solved():
    return fc.solve(CHAIN, [0.5, 1], conditions=CONDITIONS)


def test_conditions_are_matched_by_name(solved):
    other = fc.solve(CHAIN, 1, conditions={"new": {}, "off": {"a": 0.25}, "on": {"a": 1}})
    found = fc.compare(solved, other)
    assert found["unmatched_conditions"] == [["free"], ["new"]]
    largest = {entry["condition"]: entry["largest"] for entry in found["temperatures"]}
    assert largest == pytest.approx({"on": 0, "off": 0.25})
    (entry,) = fc.compare(solved, other, condition="off")["temperatures"]
    assert (entry["temperature"], entry["worst"][0]["difference"]) == (1, -0.25)
    with pytest.raises(fc.InputError, match="no condition in common"):
        fc.compare(solved, fc.solve(CHAIN, 1, conditions={"new": {}}))


def test_a_result_with_no_conditions_stands_against_each(solved):
    plain = fc.solve(CHAIN, 1)
    for sides in ((solved, plain), (plain, solved)):
        entries = fc.compare(*sides)["temperatures"]
        assert {e["condition"]: e["largest"] for e in entries} == {"on": 0.5, "off": 0.5, "free": 0}
    with pytest.warns(fc.ResultWarning, match="only in the second: T = 0.5"):
        (ax,) = fc.plot(plain, against=solved, condition="on").axes
    assert_allclose(ax.lines[1].get_xdata(), list(chain(1, 1).values()))


@pytest.mark.parametrize("form", ["mapping", "file", "frame"])
def test_measurements_are_matched_by_name(solved, write, form):
    file = write("m.csv", TABLE)
    given = {"mapping": MEASURED, "file": "m.csv", "frame": pd.read_csv(file, index_col=0)}[form]
    found = fc.compare(solved, given, worst=1)
    assert (found["nodes"], found["measurements"], found["unknown_nodes"]) == (2, 3, ["ghost"])
    assert found["unmatched_conditions"] == [["free"], ["other"]]
    for entry, temperature in zip(found["temperatures"], (0.5, 1), strict=True):
        on, off = chain(1, temperature), chain(0, temperature)
        predicted, measured = np.array([on["c"], off["c"], off["b"]]), [0.3, 0.1, 0.4]
        squares = (predicted - measured) ** 2
        assert entry["mean_squared_error"] == pytest.approx(squares.mean())
        assert entry["correlation"] == pytest.approx(pearsonr(predicted, measured)[0])
        each = [(c["condition"], c["mean_squared_error"]) for c in entry["conditions"]]
        assert dict(each) == pytest.approx({"on": squares[0], "off": squares[1:].mean()})
    (worst,) = entry["worst"]
    assert worst == pytest.approx(
        {"condition": "off", "node": "c", "predicted": off["c"], "measured": 0.1}
        | {"difference": off["c"] - 0.1}
    )


def test_two_columns_are_one_condition(solved, write):
    write("m.csv", "gene,activity\nb,0.5\nc,0.5\n")
    (entry,) = fc.compare(fc.solve(CHAIN, 1, clamp={"a": 0}), "m.csv")["temperatures"]
    assert entry["largest"] == pytest.approx(0.5 - chain(0, 1)["c"])
    assert entry["correlation"] is None
    assert fc.compare(solved, "m.csv", condition="off")["temperatures"][1]["rms"] == entry["rms"]
    with pytest.raises(fc.InputError, match=r"the result has 3 conditions.*--condition"):
        fc.compare(solved, "m.csv")
    with pytest.raises(fc.InputError, match=r"the table has 3 conditions.*--condition"):
        fc.compare(fc.solve(CHAIN, 1), MEASURED)


def test_the_commands_take_measurements(solved, cli, write):
    solved.save("r.h5")
    write("m.csv", TABLE)
    found = json.loads(cli("compare", "r.h5", "m.csv", "--json").stdout)
    assert found == fc.compare(solved, MEASURED)
    text = cli("compare", "r.h5", "m.csv").stdout
    assert "only in the table: 1 name ('ghost')" in text
    assert f"T = 1: mean squared error {found['temperatures'][1]['mean_squared_error']:.4g}" in text
    assert "'ghost'" in cli("plot", "r.h5", "--against", "m.csv", "--temperature=1").stderr
    assert "result first" in cli("compare", "m.csv", "r.h5", status=2).stderr
    assert "scale" in cli("compare", "r.h5", write("m.csv", "b,7\nc,1\n"), status=2).stderr.lower()


def test_a_plot_puts_predicted_against_measured(solved):
    measured = {"on": {"c": 0.3}, "off": {"b": 0.4}, "free": {"a": 0.9}}
    (ax,) = fc.plot(solved, against=measured, temperature=1).axes
    points = np.vstack([line.get_xydata() for line in ax.lines[1:]])
    assert_allclose(points, [[0.3, chain(1, 1)["c"]], [0.4, 0.5], [0.9, 0.5]])
    assert [text.get_text() for text in ax.get_legend().texts] == list(CONDITIONS)


def test_several_results_against_measurements_stay_apart():
    network = fc.Network.from_edges([("A", "B")])
    conditions = {f"c{n}": {"A": n / 20} for n in range(20)}
    results = {f"J{j}": fc.solve(network, 1, coupling=j, conditions=conditions) for j in (1, 2)}
    ax = fc.plot(results, against={name: {"B": 0.6} for name in conditions}).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["J1", "J2"]
    assert "over all 2 results" in ax.texts[0].get_text()
