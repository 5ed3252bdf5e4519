"""Chooses what to draw for results or a sweep, and draws it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, ResultWarning, counted, quote
from ..._files import checked_output, replacing
from ...analyses.compare import matched
from ...results.result import Result, chosen_conditions, index_of, opened, slices_of, variables_of
from ..drawing import Scene, scale_of, spread, states_of
from ..kinds import KINDS, MOST_PANELS, SWEEP_KINDS, Kind
from ..layout import Visit, in_panels, new_axes, visits
from ..reports import left_out_lines
from ..sweep_panels import words_of
from ..sweeps import Sweep, is_sweep, read_sweep

Source = Result | str | os.PathLike[str]

_FORMATS = (".png", ".pdf", ".svg")
_OPTIONS = {
    "against": "a second result or measurements (--against)",
    "nodes": "the list of nodes (--nodes)",
}


@dataclass(frozen=True)
class _Request:
    kind: str
    ax: Any
    temperature: Any
    condition: Any
    nodes: Any
    against: Any
    notes: list[str] = field(default_factory=list)

    @property
    def options(self) -> list[str]:
        return [name for name in _OPTIONS if getattr(self, name) is not None]

    @property
    def most_panels(self) -> int:
        return MOST_PANELS if self.ax is None else 1


def plot(
    result: Source | Sequence[Source] | Mapping[str, Source],
    kind: str = "auto",
    *,
    ax: Any = None,
    temperature: float | Sequence[float] | None = None,
    condition: str | Sequence[str] | None = None,
    nodes: Sequence[str | int] | None = None,
    against: Any = None,
    file: str | os.PathLike[str] | None = None,
) -> Any:
    """Draw on `ax`, or on a new figure, and return the figure. `file` saves it.

    `result` is one result, a sweep's folder, or several results to overlay: a list, or a mapping
    from their labels. `against` is a result or measurements. `kind` is compare, fit, sensitivity,
    changes, interaction, ranking, trajectory, conditions, mean, nodes, heatmap, histogram, degree
    or, for a sweep, phase.
    """
    path = None if file is None else checked_output(file)
    if path and path.suffix.lower() not in _FORMATS:
        raise InputError(f"{file}: a figure's name must end in {', '.join(_FORMATS)}.")
    if nodes is not None and not (nodes := [nodes] if np.isscalar(nodes) else list(nodes)):  # type: ignore[list-item]
        raise InputError("the list of nodes to draw is empty.")
    request = _Request(kind, ax, temperature, condition, nodes, against)
    if is_sweep(result):
        figure = _draw_sweep(read_sweep(result), request)  # type: ignore[arg-type]
    else:
        figure = _draw_results(_named(result), request)
    for note in dict.fromkeys(request.notes):
        warnings.warn(note, ResultWarning, stacklevel=2)
    if path:
        with replacing(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return figure


def _named(given: Any) -> dict[str, Source]:
    """Files go by their names, and results in memory by their methods, if that tells them apart."""
    if isinstance(given, Mapping):
        return {str(name): source for name, source in given.items()}
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if len(sources) == 1:
        return {"": sources[0]}
    for name_of in (lambda path: Path(path).stem, os.fspath):
        names = [s.provenance["method"] if isinstance(s, Result) else name_of(s) for s in sources]
        if len(set(names)) == len(names):
            return dict(zip(names, sources, strict=True))
    return {f"{n}: {name}": s for n, (name, s) in enumerate(zip(names, sources, strict=True), 1)}


def _draw_results(sources: Mapping[str, Source], request: _Request) -> Any:
    with ExitStack() as stack:
        # A copy, so that one result given twice is two.
        names = {replace(stack.enter_context(opened(s))): name for name, s in sources.items()}
        scene = _scene(names, request, stack)
        kind, visit = _kind_for(scene, request), visits(scene.slices)
        facets: dict[str, Any] = {
            "result": lambda one: names[one.result],
            "condition": lambda one: one.condition,
            "temperature": visit.get,
        }
        apart = () if kind.shares_axes and request.ax is not None else kind.panel_for
        facets = {facet: facets[facet] for facet in apart}
        groups = in_panels(list(visit), facets, request.most_panels, request.notes)
        scenes = [replace(scene, slices=group) for group in groups]
        axes = (
            [request.ax] if request.ax else new_axes(len(scenes), kind.size(scenes[0], len(scenes)))
        )
        for ax, each in zip(axes, scenes, strict=True):
            kind.draw(ax, each)
        return axes[0].figure


def _scene(names: dict[Result, str], request: _Request, stack: ExitStack) -> Scene:
    slices, pairs, states = [], [], [states_of(result) for result in names]
    for result in names:
        if request.against is None:
            slices += slices_of(result, request.temperature, request.condition)
            continue
        matching = stack.enter_context(matched(result, request.against, request.condition))
        wanted = set(slices_of(result, request.temperature))
        pairs += [pair for pair in matching.pairs if pair.first in wanted]
        request.notes.extend(matching.warnings + left_out_lines(matching.left_out))
    slices += [pair.first for pair in pairs]
    if not slices:
        raise InputError("there is nothing to draw. Give a temperature that each result has.")
    return Scene(slices, names, request.nodes, pairs, scale_of(states), request.notes)


def _kind_for(scene: Scene, request: _Request) -> Kind:
    shared = set.intersection(*(set(variables_of(result)) for result in scene.names))
    held = {name: kind for name, kind in KINDS.items() if shared.issuperset(kind.needs)}
    name = request.kind
    if name == "auto":
        name = next((name for name, kind in held.items() if kind.is_default(scene)), "mean")
    if name not in held:
        subject = "this result has" if len(scene.names) == 1 else "these results share"
        remedy = KINDS[name].remedy if name in KINDS else ""
        raise InputError(
            f"{subject} no {quote(name)} plot, only {', '.join(held)}. {remedy}".strip()
        )
    _check_options(name, request, held[name].takes, held[name].requires)
    return held[name]


def _check_options(name: str, request: _Request, takes: tuple = (), requires: tuple = ()) -> None:
    for option, words in _OPTIONS.items():
        if option in request.options and option not in takes:
            raise InputError(f"a {name} plot would ignore {words}. Remove it.")
        if option in requires and option not in request.options:
            raise InputError(f"a {name} plot needs {words}.")


def _draw_sweep(sweep: Sweep, request: _Request) -> Any:
    request.notes.extend(sweep.doubts)
    name = request.kind
    if name == "auto" and not request.options:
        name = next(name for name, kind in SWEEP_KINDS.items() if kind.is_default(sweep))
    if name not in SWEEP_KINDS:
        return _draw_results(_some_points(sweep, request.notes), request)
    _check_options(name, request)
    kind, scale = SWEEP_KINDS[name], scale_of(_states_in(sweep))
    sweep = _narrowed(sweep, request)
    facets = {
        "condition": lambda row: row.condition,
        "temperature": lambda row: Visit(row.temperature, 0),
    }
    facets = {facet: facets[facet] for facet in kind.panel_for(sweep)}
    groups = in_panels(sweep.rows, facets, request.most_panels, request.notes)
    axes = [request.ax] if request.ax else new_axes(len(groups), kind.size(sweep, len(groups)))
    for ax, rows in zip(axes, groups, strict=True):
        kind.draw(ax, replace(sweep, rows=rows), scale)
    return axes[0].figure


def _some_points(sweep: Sweep, notes: list[str]) -> dict[str, Source]:
    shown = spread(sweep.finished, MOST_PANELS)
    if len(shown) < len(sweep.finished):
        total = counted(len(sweep.finished), "point")
        notes.append(f"Of {total}, only {len(shown)} are drawn. Give the files of those you want.")
    return {", ".join(words_of(sweep, row, sweep.keys)): sweep.folder / row.file for row in shown}


def _states_in(sweep: Sweep) -> list[str]:
    if "model.states" in sweep.keys:
        return [row.values[sweep.keys.index("model.states")] for row in sweep.rows]
    with opened(sweep.folder / sweep.finished[0].file) as result:
        return [states_of(result)]


def _narrowed(sweep: Sweep, request: _Request) -> Sweep:
    rows = sweep.rows
    if request.temperature is not None:
        held = np.unique([row.temperature for row in rows])
        wanted = {held[index_of(held, value)] for value in np.atleast_1d(request.temperature)}
        rows = [row for row in rows if row.temperature in wanted]
    if request.condition is not None:
        named = dict.fromkeys(row.condition for row in rows if row.condition)
        chosen = set(chosen_conditions(named, request.condition))
        rows = [row for row in rows if row.condition in chosen]
    if not rows:
        raise InputError("there is nothing to draw: the list of temperatures is empty.")
    return replace(sweep, rows=rows)
