"""Each kind of plot of a screen, drawn on one matplotlib Axes."""

from typing import Any

import numpy as np

from .._errors import InputError, quote
from ..results.result import Result, changes_at
from .export import knockout_nodes, ranking
from .panels import literal, side_legend, temperature_label

_RANKED = 20


def ranked(ax: Any, result: Result, index: int) -> None:
    top = ranking(result, index)[:_RANKED]
    names = [literal(result.knockout[n]) + _doubt(result, index, n) for n in top]
    ax.barh(range(len(top)), result.effect[index][top])
    _name_bars(ax, names)
    ax.set(
        xlabel="total effect on other nodes, Σ|ΔP|", ylabel=f"node held at {_held_state(result)}"
    )
    ax.set_title(temperature_label(result, index))


def changes(ax: Any, result: Result, index: int, chosen: np.ndarray) -> None:
    """The other nodes that the `chosen` knockouts move most."""
    held = knockout_nodes(result).tolist()
    if missing := [node for node in chosen if node not in held]:
        name = quote(str(result.node[missing[0]]))
        raise InputError(f"this screen did not hold {name}. Screen it with --nodes.")
    knockouts = [held.index(node) for node in chosen]
    moves = changes_at(result, index)[knockouts].toarray()
    moves[np.arange(len(chosen)), chosen] = 0
    labels = [
        f"{literal(result.knockout[n])} at {_held_state(result)}{_doubt(result, index, n)}"
        for n in knockouts
    ]
    size, height = np.abs(moves).max(axis=0), 0.8 / len(chosen)
    top = np.argsort(-size, kind="stable")[: min(_RANKED, np.count_nonzero(size))]
    places = np.arange(len(top)) - 0.4
    bars = [ax.barh(places + (n + 0.5) * height, row[top], height) for n, row in enumerate(moves)]
    ax.axvline(0, color="black", lw=0.8)
    _name_bars(ax, [literal(name) for name in result.node[top]])
    ax.set(xlabel="change in P", title=temperature_label(result, index))
    side_legend(ax, bars, labels)


def _doubt(result: Result, index: int, knockout: int) -> str:
    return "" if result.knockout_converged[index, knockout] else " (not converged)"


def _name_bars(ax: Any, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _held_state(result: Result) -> str:
    return f"{result.provenance['screen']['state']:g}"
