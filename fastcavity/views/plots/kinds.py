"""The kinds of plot: what each needs, when it is the default, and how it is divided into panels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..tables import STATE_VARIABLES, STATES_REMEDY
from . import activity_plots, node_plots, screen_plots
from .scene import Facet, Scene

MOST_PANELS = 6


class PanelSize(NamedTuple):
    """The width and height of one panel, in inches."""

    alone: tuple[float, float]
    in_grid: tuple[float, float]
    height_per_case: float = 0


_WIDE = PanelSize(alone=(7.5, 4.8), in_grid=(7.5, 2.6))
_SQUARE = PanelSize(alone=(4.4, 4.4), in_grid=(4.4, 4.4))
_LARGE = PanelSize(alone=(6.6, 5.2), in_grid=(5.8, 4.6))


@dataclass(frozen=True)
class Kind:
    """A kind of plot. By default, it has a panel for each result, condition and temperature."""

    draw: Callable[[Axes, Scene], None]
    needs: set[str]  # variables; a sweep's index has only "mean_activity" and "status"
    is_default: Callable[[Scene], bool] = lambda scene: True
    facets: Callable[[Scene], list[Facet]] = lambda scene: ["result", "condition", "temperature"]
    subdivide: Callable[[Scene], list[Scene]] = lambda panel: [panel]  # on a new figure
    size: PanelSize = _WIDE
    option: Literal["nodes", "against"] | None = None  # the argument of `plot` that it uses
    requires_option: bool = False
    overlays_panels: bool = False  # whether all its panels can be drawn on the caller's one Axes
    remedy: str = ""  # how to get a result that has this kind
    needs_one_of: frozenset[str] = frozenset()  # variables, beside all those of `needs`

    def suits(self, variables: set[str]) -> bool:
        """Return whether a result with these variables can be drawn in this way."""
        has_one = not self.needs_one_of or bool(self.needs_one_of & variables)
        return has_one and self.needs <= variables


def _names_its_nodes(scene: Scene) -> bool:
    return scene.nodes is not None or len(scene.result.node) <= node_plots.MOST_NAMED_NODES


def _has_several_results(scene: Scene) -> bool:
    return len({case.source for case in scene.cases}) > 1


def _suits_heatmap(scene: Scene) -> bool:
    return len(scene.result.temperature) > MOST_PANELS and not _has_several_results(scene)


def _suits_mean(scene: Scene) -> bool:
    """Prefer curves for several results, or where a heat map would hide hysteresis or be empty."""
    if scene.is_index:
        return True
    if _has_several_results(scene):
        return scene.nodes is None and len(scene.series()[0]) > 1
    if _names_its_nodes(scene) or not _suits_heatmap(scene):
        return False
    histograms = (case.data["histogram"] for case in scene.cases)
    nodes_are_alike = all(row is None or np.count_nonzero(row) <= 2 for row in histograms)
    return nodes_are_alike or activity_plots.has_repeats(scene.result.temperature)


def _overlay_results(scene: Scene) -> list[Facet]:
    return ["condition", "temperature"]


# With no kind named, the first that the input has and that suits it is drawn.
KINDS = {
    "compare": Kind(
        node_plots.comparison,
        needs={"probability"},
        is_default=lambda scene: scene.cases[0].match is not None,
        facets=lambda scene: ["temperature"],
        size=_SQUARE,
        option="against",
        requires_option=True,
    ),
    "fit": Kind(
        node_plots.fit,
        needs={"measured"},
        is_default=lambda scene: not node_plots.unmeasured_nodes(scene),
        facets=lambda scene: ["result", "temperature"],
        subdivide=node_plots.by_measured_node,
        size=PanelSize(alone=(4.4, 4.4), in_grid=(2.7, 2.9)),
        option="nodes",
    ),
    "sensitivity": Kind(
        screen_plots.sensitivity, needs={"threshold_sensitivity"}, size=_LARGE, option="nodes"
    ),
    "changes": Kind(
        screen_plots.changes,
        needs={"effect"},
        is_default=lambda scene: scene.nodes is not None,
        size=_LARGE,
        option="nodes",
        requires_option=True,
    ),
    "interaction": Kind(
        screen_plots.interaction,
        needs={"interaction"},
        size=_LARGE,
        option="nodes",
        remedy="Screen with --order 2 and --readout.",
    ),
    "ranking": Kind(screen_plots.ranking, needs={"effect"}, size=_SQUARE),
    "trajectory": Kind(
        node_plots.trajectory,
        needs={"trajectory"},
        facets=_overlay_results,
        option="nodes",
        remedy="Solve with output.trajectory: true.",
    ),
    "conditions": Kind(
        node_plots.conditions,
        needs={"condition", "probability"},
        is_default=lambda scene: len({case.condition for case in scene.cases}) > 1,
        facets=lambda scene: ["result", "temperature"],
        size=PanelSize(alone=(7.5, 2.8), in_grid=(7.5, 2.8), height_per_case=0.13),
        option="nodes",
    ),
    "phase": Kind(
        activity_plots.phase,
        needs={"status"},
        is_default=activity_plots.suits_phase,
        facets=activity_plots.phase_facets,
        size=PanelSize(alone=(6.6, 5.2), in_grid=(4.4, 3.8)),
    ),
    "mean": Kind(
        activity_plots.mean,
        needs={"mean_activity"},
        is_default=_suits_mean,
        facets=activity_plots.mean_facets,
    ),
    "nodes": Kind(
        node_plots.nodes,
        needs={"probability"},
        is_default=_names_its_nodes,
        facets=lambda scene: ["condition"],
        option="nodes",
    ),
    "heatmap": Kind(
        activity_plots.heatmap,
        needs={"histogram"},
        is_default=_suits_heatmap,
        facets=lambda scene: ["result", "condition"],
    ),
    "histogram": Kind(
        activity_plots.histogram, needs={"histogram"}, facets=_overlay_results, overlays_panels=True
    ),
    "degree": Kind(
        activity_plots.degree, needs={"probability"}, facets=_overlay_results, overlays_panels=True
    ),
    "states": Kind(
        node_plots.states,
        needs=set(),
        needs_one_of=STATE_VARIABLES,
        is_default=lambda scene: False,
        size=_SQUARE,
        option="nodes",
        remedy=STATES_REMEDY,
    ),
}
