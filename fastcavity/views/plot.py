"""Chooses what to draw for a result, and lays out the figure. No display is needed."""

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._errors import InputError, ResultWarning, quote
from .._files import checked_output, replacing
from ..analyses.compare import match
from ..analyses.table import opened
from ..network.csr import find_nodes
from ..results.result import Result, index_of
from . import panels, screen_panels

# Each kind, with the variable that it needs.
_KINDS = {
    "histogram": "histogram",
    "heatmap": "histogram",
    "mean": "mean_activity",
    "degree": "probability",
    "nodes": "probability",
    "trajectory": "trajectory",
    "compare": "probability",
    "ranking": "effect",
    "changes": "effect",
}
_FORMATS = (".png", ".pdf", ".svg")
_MOST_PANELS = 6
_SMALL_NETWORK = 40


def plot(
    result: Result | str | os.PathLike[str],
    kind: str = "auto",
    *,
    ax: Any = None,
    temperature: float | Sequence[float] | None = None,
    nodes: Sequence[str | int] | None = None,
    against: Result | str | os.PathLike[str] | None = None,
    file: str | os.PathLike[str] | None = None,
) -> Any:
    """Draw a result on `ax`, or on a new figure, and return the figure. `file` saves it.

    `kind` is histogram, heatmap, mean, degree, nodes, trajectory, compare (with `against`), or for
    a screen, ranking or changes (with `nodes`).
    """
    path = None if file is None else checked_output(file)
    if path and path.suffix.lower() not in _FORMATS:
        raise InputError(f"{file}: a figure's name must end in {', '.join(_FORMATS)}.")
    with ExitStack() as stack:
        first = stack.enter_context(opened(result))
        second = None if against is None else stack.enter_context(opened(against))
        figure = _draw(first, second, _kind_for(first, kind, second, nodes), ax, temperature, nodes)
    if path:
        with replacing(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return figure


def _kind_for(result: Result, kind: str, against: Result | None, nodes: Any) -> str:
    held = [name for name, needs in _KINDS.items() if getattr(result, needs) is not None]
    if kind == "auto":
        has_many = len(result.temperature) > _MOST_PANELS
        preferences = {
            "compare": against is not None,
            "changes": nodes is not None,
            "ranking": True,
            "trajectory": True,
            "nodes": nodes is not None or len(result.node) <= _SMALL_NETWORK,
            "mean": has_many and (panels.has_repeats(result.temperature) or _is_uniform(result)),
            "heatmap": has_many,
            "histogram": True,
        }
        kind = next(name for name in preferences if preferences[name] and name in held)
    if kind not in held:
        remedy = " Solve with output.trajectory: true." if kind == "trajectory" else ""
        raise InputError(f"this result has no {quote(kind)} plot, only {', '.join(held)}.{remedy}")
    if (kind == "compare") != (against is not None):
        raise InputError("a compare plot, and no other kind, takes a second result (--against).")
    if kind == "changes" and nodes is None:
        raise InputError("a changes plot needs the knockouts to draw (--nodes).")
    if nodes is not None and kind not in ("nodes", "trajectory", "changes"):
        raise InputError(f"a {kind} plot would ignore the list of nodes. Remove it.")
    return kind


def _is_uniform(result: Result) -> bool:
    """Whether all nodes are alike at each temperature, which leaves a heat map empty."""
    rows = () if result.histogram is None else result.histogram
    return all(np.count_nonzero(density) <= 2 for density in rows)


def _draw(
    result: Result, against: Result | None, kind: str, ax: Any, temperature: Any, nodes: Any
) -> Any:
    indices = list(range(len(result.temperature)))
    if temperature is not None:
        indices = [index_of(result, value) for value in np.atleast_1d(temperature)]
    if against is not None:
        matching = match(result, against)
        indices = [index for index in indices if index in dict(matching.temperatures)]
    if not indices:
        raise InputError("there is no temperature to draw. Give one that each result has.")
    chosen = None
    if nodes is not None:
        chosen = find_nodes(result.network, [nodes] if np.isscalar(nodes) else nodes)
        if len(chosen) == 0:
            raise InputError("the list of nodes to draw is empty.")

    if kind in ("heatmap", "mean", "nodes") or (ax is not None and kind in ("histogram", "degree")):
        groups = [indices]
    else:
        groups = [[index] for index in _spread(result, indices, _MOST_PANELS if ax is None else 1)]
    axes = _new_axes(kind, len(groups)) if ax is None else [ax]
    for panel, group in zip(axes, groups, strict=True):
        if against is not None:
            panels.comparison(panel, result, against, matching, group[0])
        elif kind == "changes" and chosen is not None:
            screen_panels.changes(panel, result, group[0], chosen)
        elif kind == "trajectory":
            panels.trajectory(panel, result, group[0], chosen)
        elif kind == "nodes":
            panels.nodes(panel, result, group, chosen)
        elif kind == "ranking":
            screen_panels.ranked(panel, result, group[0])
        else:
            getattr(panels, kind)(panel, result, group)
    return axes[0].figure


def _spread(result: Result, indices: list[int], most: int) -> list[int]:
    if len(indices) <= most:
        return indices
    shown = [indices[round(place)] for place in np.linspace(0, len(indices) - 1, most)]
    values = ", ".join(f"{value:g}" for value in result.temperature[shown])
    message = f"Of {len(indices)} temperatures, only T = {values} is drawn. `temperature` chooses."
    warnings.warn(message, ResultWarning, stacklevel=4)
    return shown


def _new_axes(kind: str, count: int) -> list[Any]:
    from matplotlib.figure import Figure

    if kind in ("compare", "ranking"):
        columns, size = min(count, 3), (4.4, 4.4)
    else:
        columns, size = 1, (7.5, 4.8 if count == 1 else 2.6)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
