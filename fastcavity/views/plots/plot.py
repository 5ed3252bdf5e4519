"""The function `plot`: read the cases, choose a kind, divide the cases among panels, and draw."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import InputError, ResultWarning, counted, quote, some_of
from ..._files import checked_output, replacing
from ...analyses.compare import Match, MeasurementsLike, matched
from ...results.result import (
    Result,
    Slice,
    chosen_conditions,
    index_of,
    opened,
    slices_of,
    variables_of,
)
from ..reports import unmatched_lines
from ..sweeps import Status, Sweep, is_sweep, read_sweep
from .activity_plots import parameter_words
from .kinds import KINDS, MOST_PANELS, Kind, PanelSize
from .node_plots import MOST_NAMED_CONDITIONS
from .scene import (
    MAGNETISATION_SCALE,
    PROBABILITY_SCALE,
    Facet,
    PlotCase,
    Scene,
    evenly_spaced,
    grouped,
)

Source = Result | str | os.PathLike[str]

_FORMATS = (".png", ".pdf", ".svg")
_WIDEST_FIGURE = 13.5  # inches
_INDEX_VARIABLES = {"mean_activity", "status"}
_OPTION_NAMES = {
    "against": "a second result or measurements (--against)",
    "nodes": "the list of nodes (--nodes)",
}


def plot(
    result: Source | Sequence[Source] | Mapping[str, Source],
    kind: str = "auto",
    *,
    ax: Axes | None = None,
    temperature: float | Sequence[float] | None = None,
    condition: str | Sequence[str] | None = None,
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
        "phase". The default is the first that suits the result. docs/plots.md describes each.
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
        The figure that was drawn on.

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
    given = {"against": against, "nodes": nodes}
    options = {name for name, value in given.items() if value is not None}

    with ExitStack() as files:
        reader = _CaseReader(files, temperature, condition, against)
        if is_sweep(result):
            uses_index = kind in ("mean", "phase") or (kind == "auto" and not options)
            reader.read_sweep(read_sweep(result), index_only=uses_index)
        else:
            for label, source in _label_sources(result).items():
                reader.read_result(label, source)
        scene = reader.scene(nodes)
        figure = _draw(scene, _choose_kind(scene, kind, options), ax)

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


@dataclass
class _CaseReader:
    """Collects the cases at the chosen temperatures and conditions. Files stay open in `files`."""

    files: ExitStack
    temperature: float | Sequence[float] | None
    condition: str | Sequence[str] | None
    against: Result | MeasurementsLike | None
    cases: list[PlotCase] = field(default_factory=list)
    states: set[str] = field(default_factory=set)  # values of model.states, which set the scale
    warnings: list[str] = field(default_factory=list)

    def scene(self, nodes: Sequence[str | int] | None) -> Scene:
        """Return the scene of all that has been read."""
        if not self.cases:
            raise InputError("there is nothing to draw. Give a temperature that each result has.")
        scale = MAGNETISATION_SCALE if self.states == {"spin"} else PROBABILITY_SCALE
        return Scene(self.cases, scale, nodes, self.warnings)

    def read_result(self, label: str, source: Source) -> None:
        """Add the cases of one result, each with its match if it is drawn against something."""
        result = self._open(source)
        if self.against is None:
            slices = dict.fromkeys(slices_of(result, self.temperature, self.condition))
            self.cases += _cases(label, [(one, None) for one in slices])
            return
        matching = self.files.enter_context(matched(result, self.against, self.condition))
        wanted = set(slices_of(result, self.temperature))
        self.cases += _cases(label, [(m.first, m) for m in matching.matches if m.first in wanted])
        self.warnings += matching.warnings + unmatched_lines(matching.unmatched)

    def read_sweep(self, sweep: Sweep, *, index_only: bool) -> None:
        """Add the rows of a sweep's index, or else the results of a few of its points."""
        self.warnings += sweep.warnings()
        points = sweep.finished
        if index_only:
            self._read_index(sweep)
            return
        if len(points) > MOST_PANELS:
            self.warnings.append(
                f"Of {counted(len(points), 'point')}, only {MOST_PANELS} are drawn. "
                "Give the files of those you want."
            )
        for point in evenly_spaced(points, MOST_PANELS):
            label = ", ".join(parameter_words(point, point.parameters))
            self.read_result(label, sweep.folder / point.source)

    def _read_index(self, sweep: Sweep) -> None:
        rows = sweep.rows
        if "model.states" in rows[0].parameters:
            self.states.update(row.parameters["model.states"] for row in rows)
        else:
            self._open(sweep.folder / sweep.finished[0].source)  # for the states that all share
        if self.temperature is not None:
            available = np.unique([row.temperature for row in rows])
            wanted = {available[index_of(available, t)] for t in np.atleast_1d(self.temperature)}
            rows = [row for row in rows if row.temperature in wanted]
        if self.condition is not None:
            names = dict.fromkeys(row.condition for row in rows if row.condition)
            chosen = set(chosen_conditions(names, self.condition))
            rows = [row for row in rows if row.condition in chosen]
        self.cases += [PlotCase(**vars(row)) for row in rows]

    def _open(self, source: Source) -> Result:
        """Open a result, and note the states of its model."""
        result = self.files.enter_context(opened(source))
        self.states.add(result.provenance["fingerprint"]["model.states"])
        return result


def _cases(label: str, slices: Iterable[tuple[Slice, Match | None]]) -> Iterator[PlotCase]:
    """Yield a case for each slice of one result, counting the visits to each temperature."""
    visits = Counter[tuple[str | None, float]]()
    for one, match in slices:
        condition = match.condition if match else one.condition
        yield PlotCase(
            source=label,
            parameters={},
            condition=condition,
            temperature=one.temperature,
            status=Status.DONE if one["converged"] else Status.UNCONVERGED,
            mean_activity=one["mean_activity"],
            visit=visits[condition, _rounded(one.temperature)],
            stored=one,
            match=match,
        )
        visits[condition, _rounded(one.temperature)] += 1


def _rounded(temperature: float) -> float:
    """Round a temperature, so that results that differ only by rounding share a panel."""
    return float(f"{temperature:.9g}")


def _choose_kind(scene: Scene, name: str, options: set[str]) -> Kind:
    """Return the named kind or the default one, refusing it if it cannot draw the scene."""
    results = {case.source: case.stored.result for case in scene.cases if case.stored}
    variables = [set(variables_of(result)) for result in results.values()] or [_INDEX_VARIABLES]
    available = [key for key, kind in KINDS.items() if all(map(kind.suits, variables))]
    if name == "auto":
        name = next((key for key in available if KINDS[key].is_default(scene)), "mean")
    if name not in available:
        subject = "this result has" if len(results) == 1 else "these results share"
        remedy = KINDS[name].remedy if name in KINDS else ""
        message = f"{subject} no {quote(name)} plot, only {', '.join(available)}. {remedy}"
        raise InputError(message.strip())
    kind = KINDS[name]
    for option, description in _OPTION_NAMES.items():
        if option in options and option != kind.option:
            raise InputError(f"a {name} plot would ignore {description}. Remove it.")
        if option not in options and option == kind.option and kind.requires_option:
            raise InputError(f"a {name} plot needs {description}.")
    return kind


def _draw(scene: Scene, kind: Kind, ax: Axes | None) -> Figure:
    """Draw as many panels as fit: one on the caller's Axes, or several on a new figure."""
    if ax is None:
        panels = _panels(scene, kind.facets(scene), MOST_PANELS)
        panels = [part for panel in panels for part in kind.subdivide(panel)]
        axes = _new_axes(panels, kind.size)
    else:
        panels = [scene] if kind.overlays_panels else _panels(scene, kind.facets(scene), most=1)
        axes = [ax]
    for panel_ax, panel in zip(axes, panels, strict=True):
        kind.draw(panel_ax, panel)
    return cast(Figure, axes[0].get_figure(root=True))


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
            verb = "is" if len(shown) == 1 else "are"
            remedy = "Give fewer." if facet == "result" else f"`{facet}` chooses."
            warning = f"Of {len(examples):,} {facet}s, only {listed} {verb} drawn. {remedy}"
            scene.warnings.append(warning)
        cases = [case for case in cases if _facet_value(case, facet) in shown]
        most //= len(shown)
    groups = grouped(cases, lambda case: tuple(_facet_value(case, facet) for facet in facets))
    return [replace(scene, cases=group) for group in groups.values()]


def _new_axes(panels: list[Scene], size: PanelSize) -> list[Axes]:
    """Make a figure with a grid of Axes, in as few rows as its width allows."""
    width, height = size.alone if len(panels) == 1 else size.in_grid
    height += size.height_per_case * min(len(panels[0].cases), MOST_NAMED_CONDITIONS)
    rows = math.ceil(len(panels) / (_WIDEST_FIGURE // width))
    columns = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, n + 1) for n in range(len(panels))]
