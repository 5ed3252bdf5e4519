"""Every label of a figure can be read: none touches another, and none leaves the figure."""

import pickle
from itertools import combinations
from pathlib import Path

import pytest

import fastcavity as fc
from fastcavity.views.plots.kinds import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::fastcavity.ResultWarning")

# The names are long, and must not be read as mathematics. The weak edges give ticks many digits.
NAMES = [rf"{n} $\oops$ Wnt/β-catenin complex" for n in range(34)]
TARGETS = NAMES[:2]
STAR = fc.Network.from_edges([(name, target, 0.01) for name in NAMES[2:] for target in TARGETS])
CONDITIONS = {f"{name}, at a high dose": {name: 1} for name in NAMES[2:5]}
DATA = {condition: dict.fromkeys(TARGETS, 0.4) for condition in CONDITIONS}
UNDER_ONE = {"conditions": dict(list(CONDITIONS.items())[:1])}


def solved(**options):
    return fc.solve(STAR, 1, trajectory=True, max_iterations=1, **UNDER_ONE | options)


def screened(**options):
    return fc.screen(STAR, 1, readout=TARGETS, **UNDER_ONE, **options)


def swept():
    network = "network: {generator: regular, nodes: 4, degree: 1}"
    Path("c.yaml").write_text(network + "\nmodel: {temperature: 1}")
    fc.sweep("c.yaml", {"model.threshold": [1 / 3, 2 / 3], "model.coupling": [1, 1 + 1e-9]}, "grid")
    return "grid"


FIGURES = {
    "compare": lambda: fc.plot(solved(conditions=CONDITIONS), against=DATA),
    "fit": lambda: fc.plot(fc.fit(STAR, 1, conditions=CONDITIONS, data=DATA, starts=1)),
    "sensitivity": lambda: fc.plot(fc.sensitivity(STAR, [1, 3], readout=TARGETS)),
    "changes": lambda: fc.plot(screened(), nodes=NAMES[2:4]),
    "interaction": lambda: fc.plot(screened(order=2)),
    "ranking": lambda: fc.plot(screened(order=2), "ranking"),
    "trajectory": lambda: fc.plot(solved(conditions=CONDITIONS)),
    "conditions": lambda: fc.plot(solved(conditions=CONDITIONS), "conditions"),
    "phase": lambda: fc.plot(swept()),
    "mean": lambda: fc.plot(solved(conditions=CONDITIONS), "mean"),
    "nodes": lambda: fc.plot(solved(), "nodes"),
    "heatmap": lambda: fc.plot(solved(), "heatmap"),
    "histogram": lambda: fc.plot(solved(), "histogram"),
    "degree": lambda: fc.plot(solved(), "degree"),
    "states": lambda: fc.plot(
        fc.simulate(STAR, 1, steps=20, kept_steps=20, **UNDER_ONE), "states", nodes=NAMES[:6]
    ),
}


def labels_of(ax):
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
        yield from (label for at, label in ticks if low <= at <= high)
        yield from (axis.label, axis.get_offset_text())
    yield from (child for child in ax.get_children() if hasattr(child, "get_text"))  # the titles
    yield from ax.get_legend().texts if ax.get_legend() else ()


def layout_faults(figure):
    figure.draw_without_rendering()
    labels = [label for ax in figure.axes for label in labels_of(ax) if label.get_text()]
    boxes = [(label.get_text(), label.get_window_extent()) for label in labels]
    frame = figure.bbox.padded(1)
    faults = [text for text, box in boxes if frame.count_contains(box.corners()) < 4]
    return faults + [(a, b) for (a, p), (b, q) in combinations(boxes, 2) if p.overlaps(q)]


@pytest.mark.parametrize("kind", KINDS)
def test_no_label_is_cut_off_or_touches_another(kind):
    assert layout_faults(FIGURES[kind]()) == []


def test_the_ranking_of_a_real_screen_can_be_read(shared):
    network = fc.read_network(shared / "networks/trrust_rawdata.human.tsv")
    assert layout_faults(fc.plot(fc.screen(network, 0.1, readout="CDKN1A"))) == []


def test_the_values_of_a_sweep_are_shortened_only_where_they_stay_distinct():
    ax = fc.plot(swept()).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.333333", "0.666667"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "1.000000001"]


def test_a_figure_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(fc.plot(screened()))).axes[0].has_data()


def test_a_notebook_shows_the_picture():
    # IPython calls this method. It knows how to show a plain Figure only once pyplot is in use.
    assert fc.plot(solved(), "mean")._repr_png_().startswith(b"\x89PNG")
