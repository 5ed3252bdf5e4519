"""Each kind of plot of a screen, drawn on one matplotlib Axes."""

from typing import Any

import numpy as np

from .._errors import InputError, quote
from .export import knockout_nodes, ranking
from .panels import literal, side_legend, temperature_label
from .result import Result

_RANKED = 20


def ranked(ax: Any, result: Result, index: int) -> None:
    top = ranking(result, index)[:_RANKED]
    names = [
        literal(name) + ("" if converged else " (not converged)")
        for name, converged in zip(
            result.knockout[top], result.knockout_converged[index][top], strict=True
        )
    ]
    ax.barh(range(len(top)), result.effect[index][top])
    _name_bars(ax, names)
    ax.set(
        xlabel="total effect on other nodes, Σ|ΔP|", ylabel=f"node held at {_held_state(result)}"
    )
    ax.set_title(temperature_label(result, index))


def changes(ax: Any, result: Result, index: int, chosen: np.ndarray) -> None:
    """The other nodes that the `chosen` knockouts move most."""
    held, indptr = knockout_nodes(result).tolist(), result.change_indptr[index]
    moves, labels = np.zeros((len(chosen), len(result.node))), []
    for row, node in zip(moves, chosen, strict=True):
        if node not in held:
            name = quote(str(result.node[node]))
            raise InputError(f"this screen did not hold {name}. Screen it with --nodes.")
        knockout = held.index(node)
        entries = slice(indptr[knockout], indptr[knockout + 1])
        row[result.change_node[entries]] = result.change[entries]
        row[node] = 0
        doubt = "" if result.knockout_converged[index][knockout] else " (not converged)"
        labels.append(f"{literal(result.node[node])} at {_held_state(result)}{doubt}")
    size, height = np.abs(moves).max(axis=0), 0.8 / len(chosen)
    top = np.argsort(-size, kind="stable")[: min(_RANKED, np.count_nonzero(size))]
    places = np.arange(len(top)) - 0.4
    bars = [ax.barh(places + (n + 0.5) * height, row[top], height) for n, row in enumerate(moves)]
    ax.axvline(0, color="black", lw=0.8)
    _name_bars(ax, [literal(name) for name in result.node[top]])
    ax.set(xlabel="change in P", title=temperature_label(result, index))
    side_legend(ax, bars, labels)


def _name_bars(ax: Any, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _held_state(result: Result) -> str:
    return f"{result.provenance['screen']['state']:g}"
