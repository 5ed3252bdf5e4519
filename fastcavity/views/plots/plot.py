"""The function `plot`: read the cases, choose a kind, divide the cases among panels, and draw."""

import io
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ..._errors import InputError, ResultWarning, some_of
from ..._files import checked_output, replacing
from ...analyses.compare import Match, MeasurementsLike, matched
from ...results.result import Result, Slice, chosen_conditions, index_of, opened, slices_of
from ..reports import unmatched_lines
from ..sweeps import Status, SweepIndex, is_sweep, read_sweep
from .activity_plots import parameter_words
from .kinds import KINDS, choose_kind
from .node_plots import by_measured_node
from .panel import Panel
from .scene import MOST_PANELS, Facet, PlotCase, Scene, evenly_spaced, grouped

Source = Result | str | os.PathLike[str]
Temperatures = float | Sequence[float] | None
Conditions = str | Sequence[str] | None

_FORMATS = (".png", ".pdf", ".svg")
_LONG_DECIMAL = re.compile(r"\d+\.\d{7,}(e[-+]\d+)?")
# These lengths are in inches.
_WIDEST_ROW = 11.5  # of panels, without their labels
_LONE_PANEL = 3.8  # the least width and height of a figure's only panel
_TICK_SPACING = 0.15
_COLOUR_BAR = 1.2
_PADDING = 0.2


class _NotebookFigure(Figure):
    """A figure that a notebook can show, although pyplot has not set up its display."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def plot(
    result: Source | Sequence[Source] | Mapping[str, Source],
    kind: str = "auto",
    *,
    ax: Axes | None = None,
    temperature: Temperatures = None,
    condition: Conditions = None,
    nodes: Sequence[str | int] | None = None,
    against: Result | MeasurementsLike | None = None,
    file: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a result, several results over each other, or a sweep.

    A figure has up to six panels, or one for each measured node of a fit, and a
    `ResultWarning` says what they leave out.

    Parameters
    ----------
    result : Result, path, list or mapping
        A result or its file, the folder of a sweep, a list of results, or a mapping from labels to
        results.
    kind : str, default "auto"
        One of "compare", "fit", "sensitivity", "changes", "interaction", "ranking", "trajectory",
        "conditions", "mean", "nodes", "heatmap", "histogram", "degree", "states" and, for a sweep,
        "phase". The default is the first that suits the result. docs/gallery.md shows each.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made, without using pyplot.
    temperature : float or sequence of float, optional
        The temperatures to draw. The default is all of them.
    condition : str or sequence of str, optional
        The conditions to draw. The default is all of them.
    nodes : sequence of str or int, optional
        The nodes to draw or, for a screen, the knockouts.
    against : Result, path, data frame or mapping, optional
        A second result, or measurements, in any form that `compare` takes.
    file : path, optional
        Where to save the figure. The name must end in .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on. A notebook shows it if it is the last value of a cell.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges(["a", "b"], ["b", "c"])
    >>> result = fc.solve(network, temperature=[0.5, 1, 2])
    >>> figure = fc.plot(result, "mean", file="mean.png")
    >>> figure.axes[0].get_ylabel()
    'mean activation probability'
    """
    path = None if file is None else checked_output(file)
    if path and path.suffix.lower() not in _FORMATS:
        raise InputError(f"{file}: a figure's name must end in {', '.join(_FORMATS)}.")
    if nodes is not None:
        nodes = [cast(str, nodes)] if np.isscalar(nodes) else list(nodes)
        if not nodes:
            raise InputError("the list of nodes to draw is empty.")

    with ExitStack() as files:
        scene = Scene(nodes)
        if not is_sweep(result):
            sources = _label_sources(result)
        elif kind in ("auto", "mean", "phase") and against is None and nodes is None:
            sources = {}  # the index has all that these kinds draw
            _add_index(scene, _read_with_short_values(result), temperature, condition)
        else:
            sources = _few_points(scene, _read_with_short_values(result))
        for label, source in sources.items():
            loaded = files.enter_context(opened(source))
            if against is None:
                slices = dict.fromkeys(slices_of(loaded, temperature, condition))
                _add_cases(scene, label, slices.items())
                continue
            matching = files.enter_context(matched(loaded, against, condition))
            wanted = set(slices_of(loaded, temperature))
            _add_cases(scene, label, [(m.first, m) for m in matching.matches if m.first in wanted])
            scene.warnings += matching.warnings + unmatched_lines(matching.unmatched)
        if not scene.cases:
            raise InputError("there is nothing to draw. Give a temperature that each result has.")
        figure = _draw(scene, choose_kind(scene, kind), ax)

    for warning in dict.fromkeys(scene.warnings):
        warnings.warn(warning, ResultWarning, stacklevel=2)
    if path:
        with replacing(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return figure


def _label_sources(given: Source | Sequence[Source] | Mapping[str, Source]) -> dict[str, Source]:
    """Label files by their names and results in memory by their methods, numbering any twins."""
    if isinstance(given, Mapping):
        return {str(label): source for label, source in given.items()}
    sources = list(given) if isinstance(given, list | tuple) else [cast(Source, given)]
    if len(sources) == 1:
        return {"": sources[0]}
    for name_of in (lambda path: Path(path).stem, os.fspath):
        labels = [s.provenance["method"] if isinstance(s, Result) else name_of(s) for s in sources]
        if len(set(labels)) == len(labels):
            return dict(zip(labels, sources, strict=True))
    return {f"{n + 1}: {labels[n]}": source for n, source in enumerate(sources)}


def _few_points(scene: Scene, sweep: SweepIndex) -> dict[str, Source]:
    """Return the files of as many points of a sweep as can be drawn, labelled by their values."""
    scene.warnings += sweep.warnings()
    points = sweep.finished
    if len(points) > MOST_PANELS:
        remedy = "Give the files of those you want."
        scene.warn_of_omitted(len(points), "point", f"{MOST_PANELS} are", remedy)
    return {
        ", ".join(parameter_words(point, point.parameters)): sweep.folder / point.source
        for point in evenly_spaced(points, MOST_PANELS)
    }


def _add_index(
    scene: Scene, sweep: SweepIndex, temperature: Temperatures, condition: Conditions
) -> None:
    """Add a case for each row of a sweep's index at the chosen temperatures and conditions."""
    scene.warnings += sweep.warnings()
    rows = sweep.rows
    with opened(sweep.folder / sweep.finished[0].source) as first:
        scene.states |= {row.parameters.get("model.states", _states_of(first)) for row in rows}
    if temperature is not None:
        available = np.unique([row.temperature for row in rows])
        wanted = {available[index_of(available, t)] for t in np.atleast_1d(temperature)}
        rows = [row for row in rows if row.temperature in wanted]
    if condition is not None:
        names = dict.fromkeys(row.condition for row in rows if row.condition)
        chosen = set(chosen_conditions(names, condition))
        rows = [row for row in rows if row.condition in chosen]
    scene.cases += [PlotCase(**vars(row)) for row in rows]


def _read_with_short_values(folder: str | os.PathLike[str]) -> SweepIndex:
    """Read a sweep, and give six digits to values like 0.30000000000000004 that stay distinct."""
    sweep = read_sweep(folder)
    for key in sweep.rows[0].parameters:
        values = {row.parameters[key] for row in sweep.rows}
        short = {text: _LONG_DECIMAL.sub(lambda m: f"{float(m[0]):g}", text) for text in values}
        if len(set(short.values())) == len(values):
            for row in sweep.rows:
                row.parameters[key] = short[row.parameters[key]]
    return sweep


def _states_of(result: Result) -> str:
    return result.provenance["fingerprint"]["model.states"]


def _add_cases(scene: Scene, label: str, slices: Iterable[tuple[Slice, Match | None]]) -> None:
    """Add a case for each slice of one result, counting the visits to each temperature."""
    visits = Counter[tuple[str | None, float]]()
    for one, match in slices:
        condition = match.condition if match else one.condition
        key = condition, _rounded(one.temperature)
        case = PlotCase(
            source=label,
            parameters={},
            condition=condition,
            temperature=one.temperature,
            status=Status.DONE if one["converged"] else Status.UNCONVERGED,
            mean_activity=one["mean_activity"],
            visit=visits[key],
            stored=one,
            match=match,
        )
        scene.cases.append(case)
        scene.states.add(_states_of(one.result))
        visits[key] += 1


def _rounded(temperature: float) -> float:
    """Round a temperature, so that results that differ only by rounding share a panel."""
    return float(f"{temperature:.9g}")


def _draw(scene: Scene, name: str, ax: Axes | None) -> Figure:
    """Draw as many panels as fit: one on the caller's Axes, or several on a new figure."""
    kind = KINDS[name]
    if ax is not None:
        facets = [] if name in ("histogram", "degree") else kind.facets(scene)  # these overlay well
        (panel,) = _panels(scene, facets, most=1)
        _draw_panel(ax, panel, name, ax.bbox.width / ax.figure.dpi)
        return cast(Figure, ax.get_figure(root=True))

    panels = _panels(scene, kind.facets(scene), MOST_PANELS)
    if name == "fit":
        panels = [part for panel in panels for part in by_measured_node(panel)]
    size = np.maximum(kind.size, _LONE_PANEL if len(panels) == 1 else 0)
    rows = math.ceil(len(panels) / (_WIDEST_ROW // size[0]))
    columns = math.ceil(len(panels) / rows)
    figure = _NotebookFigure(size * (columns, rows), layout="constrained")
    FigureCanvasAgg(figure)  # which measures text
    axes = [figure.add_subplot(rows, columns, n + 1) for n in range(len(panels))]
    for panel_ax, panel in zip(axes, panels, strict=True):
        _draw_panel(panel_ax, panel, name, size[0])
    needed = np.max([_size_with_labels(each, size) for each in axes], axis=0)
    figure.set_size_inches(needed * (columns, rows))
    return figure


def _draw_panel(ax: Axes, scene: Scene, name: str, width: float) -> None:
    panel = Panel(ax, scene)
    KINDS[name].draw(ax, panel)
    panel.finish(width)


def _size_with_labels(ax: Axes, size: np.ndarray) -> np.ndarray:
    """Return the inches that a panel needs, so that its labels neither touch nor squeeze it."""
    ticks = np.array([len(ax.get_xticks()), len(ax.get_yticks())])
    colour_bar = (_COLOUR_BAR if ax.images else 0), 0
    with_labels = cast(Bbox, ax.get_tightbbox(for_layout_only=True))
    margins = np.subtract(with_labels.size, ax.bbox.size) / ax.figure.dpi
    return np.maximum(size, _TICK_SPACING * ticks + colour_bar) + margins + _PADDING


def _facet_value(case: PlotCase, facet: Facet) -> Hashable:
    if facet == "temperature":
        return _rounded(case.temperature), case.visit
    return case.source if facet == "result" else case.condition


def _panels(scene: Scene, facets: list[Facet], most: int) -> list[Scene]:
    """Give a panel to each combination of the facets' values, and warn of those left out.

    If not all fit, an earlier facet gets as many panels as it needs before a later one gets any.
    """
    cases = scene.cases
    for facet in facets:
        examples = {_facet_value(case, facet): case for case in cases}
        shown = evenly_spaced(list(examples), most)
        if len(shown) < len(examples):
            listed = some_of(shown, len(shown))
            if facet == "temperature":
                listed = "T = " + ", ".join(f"{examples[value].temperature:g}" for value in shown)
            drawn = f"{listed} is" if len(shown) == 1 else f"{listed} are"
            remedy = "Give fewer." if facet == "result" else f"`{facet}` chooses."
            scene.warn_of_omitted(len(examples), facet, drawn, remedy)
        cases = [case for case in cases if _facet_value(case, facet) in shown]
        most //= len(shown)
    groups = grouped(cases, lambda case: tuple(_facet_value(case, facet) for facet in facets))
    return [replace(scene, cases=group) for group in groups.values()]
