"""The kinds of plot. With none named, the first that suits what is given is drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import curves, node_panels, panels, scatter_panels, screen_panels, sweep_panels
from .drawing import Scale, Scene
from .node_panels import SMALL_NETWORK
from .sweeps import Sweep

MOST_PANELS = 6

Size = tuple[float, float]  # of one panel, in inches

_EACH_CASE = ("condition", "temperature")  # so several results share a panel
_EACH_SLICE = ("result", *_EACH_CASE)


def _wide(scene: Any, panels: int) -> Size:
    return 7.5, 4.8 if panels == 1 else 2.6


def _square(scene: Any, panels: int) -> Size:
    return 4.4, 4.4


def _roomy(scene: Any, panels: int) -> Size:
    return (6.6, 5.2) if panels == 1 else (5.8, 4.6)


def _tall_as_its_rows(scene: Scene, panels: int) -> Size:
    return 7.5, 2.8 + 0.13 * min(len(scene.slices), SMALL_NETWORK)


@dataclass(frozen=True)
class Kind:
    needs: tuple[str, ...]  # variables
    draw: Callable[[Any, Scene], None]
    is_default: Callable[[Scene], bool]
    panel_for: tuple[str, ...]  # each value of these gets a panel of its own
    size: Callable[[Scene, int], Size] = _wide
    takes: tuple[str, ...] = ()  # of the options `nodes` and `against`
    requires: tuple[str, ...] = ()  # of those
    shares_axes: bool = False  # on the caller's Axes, its panels are drawn over each other
    remedy: str = ""  # for a result that lacks it


def _always(scene: Scene) -> bool:
    return True


def _has_nodes(scene: Scene) -> bool:
    return scene.nodes is not None


def _names_its_nodes(scene: Scene) -> bool:
    return _has_nodes(scene) or len(scene.result.node) <= SMALL_NETWORK


def _has_conditions(scene: Scene) -> bool:
    return len({one.condition for one in scene.slices}) > 1


def _has_many_temperatures(scene: Scene) -> bool:
    return len(scene.result.temperature) > MOST_PANELS


def _is_one_curve_each(scene: Scene) -> bool:
    """For several results, or where a heat map would hide hysteresis or be nearly empty."""
    if len(scene.names) > 1:
        return not _has_nodes(scene) and len(scene.series()[0]) > 1
    if _names_its_nodes(scene) or not _has_many_temperatures(scene):
        return False
    rows = (one["histogram"] for one in scene.slices)
    is_uniform = all(row is None or np.count_nonzero(row) <= 2 for row in rows)
    return is_uniform or curves.has_repeats(scene.result.temperature)


_NODES, _AGAINST = ("nodes",), ("against",)
KINDS = {
    "compare": Kind(
        ("probability",),
        scatter_panels.comparison,
        lambda scene: bool(scene.pairs),
        ("temperature",),
        _square,
        takes=_AGAINST,
        requires=_AGAINST,
    ),
    "fit": Kind(
        ("measured",),
        scatter_panels.fit,
        lambda scene: not _has_nodes(scene),
        ("result", "temperature"),
        _square,
    ),
    "sensitivity": Kind(
        ("threshold_sensitivity",), screen_panels.sensitivity, _always, _EACH_SLICE, _roomy, _NODES
    ),
    "changes": Kind(
        ("effect",), screen_panels.changes, _has_nodes, _EACH_SLICE, _roomy, _NODES, requires=_NODES
    ),
    "interaction": Kind(
        ("interaction",),
        screen_panels.interaction,
        _always,
        _EACH_SLICE,
        _roomy,
        _NODES,
        remedy="Screen with --order 2 and --readout.",
    ),
    "ranking": Kind(("effect",), screen_panels.ranked, _always, _EACH_SLICE, _square),
    "trajectory": Kind(
        ("trajectory",),
        node_panels.trajectory,
        _always,
        _EACH_CASE,
        takes=_NODES,
        remedy="Solve with output.trajectory: true.",
    ),
    "conditions": Kind(
        ("condition", "probability"),
        node_panels.conditions,
        _has_conditions,
        ("result", "temperature"),
        _tall_as_its_rows,
        _NODES,
    ),
    "mean": Kind(("mean_activity",), curves.mean, _is_one_curve_each, ()),
    "nodes": Kind(
        ("probability",), node_panels.nodes, _names_its_nodes, ("condition",), takes=_NODES
    ),
    "heatmap": Kind(
        ("histogram",),
        panels.heatmap,
        lambda scene: _has_many_temperatures(scene) and len(scene.names) == 1,
        ("result", "condition"),
    ),
    "histogram": Kind(("histogram",), panels.histogram, _always, _EACH_CASE, shares_axes=True),
    "degree": Kind(("probability",), panels.degree, _always, _EACH_CASE, shares_axes=True),
}


@dataclass(frozen=True)
class SweepKind:
    """Drawn from the index alone. A sweep gives any other kind from some of its results."""

    draw: Callable[[Any, Sweep, Scale], None]
    is_default: Callable[[Sweep], bool]
    panel_for: Callable[[Sweep], tuple[str, ...]]
    size: Callable[[Sweep, int], Size]


SWEEP_KINDS = {
    "phase": SweepKind(
        sweep_panels.phase,
        lambda sweep: len(sweep.keys) == 2 and bool(sweep_panels.varied_keys(sweep)),
        sweep_panels.phase_panel,
        lambda sweep, panels: (6.6, 5.2) if panels == 1 else (4.4, 3.8),
    ),
    "mean": SweepKind(sweep_panels.mean, lambda sweep: True, sweep_panels.mean_panel, _wide),
}
