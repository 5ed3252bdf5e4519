"""The kinds of plot: what each needs, how it is divided into panels, and which is the default."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ..._errors import InputError, quote
from ..tables import STATES_REMEDY, contents_of
from . import activity_plots, node_plots, screen_plots
from .panel import Panel
from .scene import MOST_PANELS, Facet, Scene

# The width and height of a panel without its labels, in inches.
_WIDE = 6.0, 2.0
_SQUARE = 3.6, 3.6
_IMAGE = 4.6, 3.6  # with its colour bar
_SMALL = 2.2, 2.2


def _by(*facets: Facet) -> Callable[[Scene], list[Facet]]:
    return lambda scene: list(facets)


_EACH_CASE = _by("result", "condition", "temperature")
_EACH_CONDITION_AND_T = _by("condition", "temperature")
_EACH_RESULT_AND_T = _by("result", "temperature")


@dataclass(frozen=True)
class Kind:
    """A kind of plot.

    Attributes
    ----------
    draw
        The function that draws one panel on its Axes.
    needs
        What a result must have, as `contents_of` names it.
    facets
        The function that says what gets a panel of its own. All else is overlaid.
    size
        The smallest size of a panel.
    """

    draw: Callable[[Axes, Panel], None]
    needs: set[str]
    facets: Callable[[Scene], list[Facet]] = _EACH_CASE
    size: tuple[float, float] = _WIDE


KINDS = {
    "compare": Kind(node_plots.comparison, {"probability"}, _by("temperature"), _SQUARE),
    "fit": Kind(node_plots.fit, {"measured"}, _EACH_RESULT_AND_T, _SMALL),
    "sensitivity": Kind(screen_plots.sensitivity, {"threshold_sensitivity"}, size=_SQUARE),
    "changes": Kind(screen_plots.changes, {"effect"}, size=_SQUARE),
    "interaction": Kind(screen_plots.interaction, {"interaction"}, size=_IMAGE),
    "ranking": Kind(screen_plots.ranking, {"effect"}, size=_SQUARE),
    "trajectory": Kind(node_plots.trajectory, {"trajectory"}, _EACH_CONDITION_AND_T),
    "conditions": Kind(node_plots.conditions, {"condition", "probability"}, _EACH_RESULT_AND_T),
    "phase": Kind(activity_plots.phase, {"index"}, activity_plots.phase_facets, _IMAGE),
    "mean": Kind(activity_plots.mean, {"mean_activity"}, activity_plots.mean_facets),
    "nodes": Kind(node_plots.nodes, {"probability"}, _by("condition")),
    "heatmap": Kind(activity_plots.heatmap, {"histogram"}, _by("result", "condition")),
    "histogram": Kind(activity_plots.histogram, {"histogram"}, _EACH_CONDITION_AND_T),
    "degree": Kind(activity_plots.degree, {"probability"}, _EACH_CONDITION_AND_T),
    "states": Kind(node_plots.states, {"states"}, size=_SQUARE),
}
_WITHOUT_NODES = {"compare", "ranking", "phase", "mean", "heatmap", "histogram", "degree"}
_REMEDIES = {
    "interaction": "Screen with --order 2 and --readout.",
    "trajectory": "Solve with output.trajectory: true.",
    "states": STATES_REMEDY,
}


def choose_kind(scene: Scene, name: str) -> str:
    """Return the named kind or the default one, refusing it if it cannot draw the scene."""
    contents = [contents_of(result) for result in scene.results] or [{"index", "mean_activity"}]
    available = [key for key, kind in KINDS.items() if kind.needs <= set.intersection(*contents)]
    if name == "auto":
        name = next((key for key in available if _is_default(key, scene)), "mean")
    if name not in available:
        subject = "this result has" if len(scene.results) == 1 else "these results share"
        message = f"{subject} no {quote(name)} plot, only {', '.join(available)}."
        raise InputError(f"{message} {_REMEDIES.get(name, '')}".strip())
    if (scene.cases[0].match is not None) != (name == "compare"):
        option = "a second result or measurements (--against)"
        fault = f"needs {option}." if name == "compare" else f"would ignore {option}. Remove it."
        raise InputError(f"a {name} plot {fault}")
    if scene.nodes is not None and name in _WITHOUT_NODES:
        raise InputError(f"a {name} plot would ignore the list of nodes (--nodes). Remove it.")
    if scene.nodes is None and name == "changes":
        raise InputError("a changes plot needs the list of nodes (--nodes).")
    return name


def _is_default(name: str, scene: Scene) -> bool:
    """Return whether a kind suits the scene. The default is the first of `KINDS` that does."""
    match name:
        case "compare":
            return scene.cases[0].match is not None
        case "fit":
            return not node_plots.unmeasured_nodes(scene)
        case "changes":
            return scene.nodes is not None
        case "conditions":
            return len({case.condition for case in scene.cases}) > 1
        case "phase":  # two keys, of which at most one is the temperature
            return len(scene.cases[0].parameters) == 2 and bool(activity_plots.varied_keys(scene))
        case "mean":
            return _suits_mean(scene)
        case "nodes":
            return scene.nodes is not None or len(scene.result.node) <= node_plots.MOST_NAMED_NODES
        case "heatmap":
            return len(scene.result.temperature) > MOST_PANELS and len(scene.results) == 1
    return True


def _suits_mean(scene: Scene) -> bool:
    """Prefer curves for several results, or where a heat map would hide hysteresis or be empty."""
    if len(scene.results) != 1:
        return not scene.results or (scene.nodes is None and len(scene.series()[0]) > 1)
    if _is_default("nodes", scene) or not _is_default("heatmap", scene):
        return False
    histograms = (case.data["histogram"] for case in scene.cases)
    nodes_are_alike = all(row is None or np.count_nonzero(row) <= 2 for row in histograms)
    return nodes_are_alike or activity_plots.has_repeats(scene.result.temperature)
