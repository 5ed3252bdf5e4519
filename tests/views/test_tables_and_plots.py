from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import csv

import fastcavity as fc
from cases import allowing

AWKWARD = ["=1+1", "+x", "-y", "@z", r"$\oops$", 'a,"b"', "_c", "NA"]


def table(result, name="t.csv", **options):
    fc.export(result, name, **options)
    separator = "," if name.endswith("csv") else "\t"
    options = csv.ParseOptions(delimiter=separator)
    return csv.read_csv(name, parse_options=options).to_pandas()


@pytest.fixture
def awkward():
    return fc.Network.from_edges(AWKWARD[:-1], AWKWARD[1:], nodes=AWKWARD)


@pytest.mark.parametrize("name", ["t.csv", "t.tsv"])
def test_export_keeps_every_bit_and_makes_no_formula(awkward, name):
    result = fc.solve(awkward, [0.3, 1])
    with pytest.warns(fc.ResultWarning, match="4 names"):
        found = table(result, name)
    assert found["node"].tolist() == 2 * [*(f"'{name}" for name in AWKWARD[:4]), *AWKWARD[4:]]
    assert_array_equal(found["probability"], result.probability.ravel())
    assert_array_equal(found["in_degree"], np.tile(result.in_degree, 2))


def test_screen_tables():
    result = fc.screen(fc.power_law(40), [0.3, 1])
    result.save("s.h5")
    found = table("s.h5")
    assert list(found) == ["temperature", "knockout", "node", "baseline", "change"]
    own = found[(found.knockout == found.node) & (found.temperature == 1)]
    assert_array_equal(own.knockout, result.knockout)
    assert_array_equal(own.change, -result.baseline[1, result.knockout])
    ranking = table("s.h5", table="ranking")
    assert_array_equal(ranking.effect[ranking.temperature == 1], np.sort(result.effect[1])[::-1])


def test_trajectory_and_covariance_tables():
    result = fc.solve(fc.power_law(9), [0.3, 2], correction="pairs", trajectory=True)
    courses = result.trajectory[~np.isnan(result.trajectory)]
    assert_array_equal(table(result, table="trajectory").probability, courses)
    assert_array_equal(table(result, table="covariance").covariance, result.covariance.ravel())
    with pytest.raises(fc.InputError, match="no table 'ranking'"):
        fc.export(result, "t.csv", table="ranking")


@pytest.mark.parametrize(
    ("suffix", "opening"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_figure_formats(suffix, opening):
    fc.plot(fc.solve(fc.power_law(100), 1), file=f"f.{suffix}")
    assert Path(f"f.{suffix}").read_bytes().startswith(opening)


def test_awkward_names_are_drawn_as_text(awkward):
    figure = fc.plot(fc.solve(awkward, 1, trajectory=True), file="f.png")
    shown = [text.get_text().replace(r"\$", "$") for text in figure.axes[0].get_legend().texts]
    assert shown == AWKWARD
    for result in (fc.solve(awkward, 1), fc.screen(awkward, 1)):
        assert fc.plot(result, file="f.png").axes[0].patches


@allowing("reciprocal edges", "may be an unstable one")
def test_chain_predictions_appear_only_where_they_hold():
    network = fc.power_law(100)
    ax = Figure().add_subplot()
    assert fc.plot(fc.solve(network, 0.4, coupling=0.7), ax=ax) is ax.figure
    assert ax.lines[0].get_xdata()[0] == pytest.approx(1 / (2 - np.tanh(0.7 / 0.8)))
    assert len(ax.lines) == 4
    for other in ({"threshold": 0.1}, {"noise": "gaussian"}, {"states": "spin"}):
        assert not fc.plot(fc.solve(network, 0.4, **other)).axes[0].lines


@allowing("reciprocal edges")
def test_many_temperatures_give_a_logarithmic_heat_map():
    result = fc.solve(fc.power_law(100), np.linspace(1, 0.1, 10))
    (mesh,) = fc.plot(result).axes[0].collections
    assert isinstance(mesh.norm, LogNorm)
    assert_array_equal(mesh.get_array().filled(0), result.histogram[::-1].T)
    assert_allclose(mesh.get_coordinates()[0, :, 0], np.linspace(0.05, 1.05, 11))
    (mesh,) = fc.plot(result, "heatmap", temperature=1).axes[0].collections
    assert_array_equal(mesh.get_array().filled(0), result.histogram[:1].T)


@allowing("reciprocal edges")
def test_degree_and_compare_plots_show_the_data():
    network = fc.power_law(100)
    cavity, mean_field = (fc.solve(network, 0.2, method=m) for m in ("cavity", "mean_field"))
    points = fc.plot(cavity, "degree").axes[0].lines[0].get_xydata()
    assert_allclose(points.T, [cavity.in_degree, cavity.probability[0]])
    points = fc.plot(cavity, against=mean_field).axes[0].lines[1].get_xydata()
    assert_allclose(points.T, [mean_field.probability[0], cavity.probability[0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "trajectory"}, r"output\.trajectory"),
        ({"temperature": 2}, "no temperature 2"),
        ({"file": "f.bmp"}, "must end in"),
    ],
)
def test_bad_plots_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.plot(fc.solve(fc.power_law(50), 1), **options)


def test_hysteresis_is_drawn_with_both_branches(root):
    result = fc.load(fc.run(root / "configs/hysteresis.yaml"))
    temperature, activity = fc.plot(result).axes[0].lines[0].get_data()
    assert temperature[0] == temperature[-1]
    assert activity[0] > 0.99 > 0.01 > activity[-1]
    assert "first visit" in fc.plot(result, "heatmap").axes[0].texts[0].get_text()


def test_a_screen_shows_what_one_knockout_changes():
    network = fc.Network.from_edges(list("aab"), list("bcd"), [1, -3, 1])
    result = fc.screen(network, 0.5)
    (ax,) = fc.plot(result, nodes=["a"]).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "b", "d"]
    assert [bar.get_width() for bar in ax.patches] == list(result.changes().toarray()[0, [2, 1, 3]])
    with pytest.raises(fc.InputError, match="did not clamp 'c'"):
        fc.plot(result, nodes=["c"])


@pytest.mark.parametrize(
    ("temperature", "reason", "first"),
    [(1, "furthest from P = 1/2", 40), ([1, 2], "that vary most", 10)],
)
def test_a_plot_says_how_it_chose_its_nodes(temperature, reason, first):
    threshold = np.repeat([0, 1, 0, 0, 20], 10)
    result = fc.solve(fc.regular(50, 1), temperature, coupling=1e-6, threshold=threshold)
    (ax,) = fc.plot(result, "nodes").axes
    assert f"the 10 nodes {reason}" in [text.get_text() for text in ax.texts]
    assert [int(label.get_text()) for label in ax.get_xticklabels()] == [*range(first, first + 10)]
