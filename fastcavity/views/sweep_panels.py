"""Plots of a whole sweep, which need only its index."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError, counted
from ..config.values import as_number
from .curves import Curve, draw_curves
from .drawing import MOST_COLOURS, Scale, captions, literal, name_ticks, remark
from .sweeps import Row, Sweep

_TEMPERATURE = "temperature T"
_MARKS = {"unconverged": "X", "failed": "s", "pending": "o"}


def varied_keys(sweep: Sweep) -> list[str]:
    """Those with several values, but for the temperature, which is an axis anyway."""
    return [
        key
        for n, key in enumerate(sweep.keys)
        if len({row.values[n] for row in sweep.rows}) > 1
        and not key.startswith("model.temperature")
    ]


def _value(sweep: Sweep, row: Row, axis: str) -> str:
    return f"{row.temperature:g}" if axis == _TEMPERATURE else row.values[sweep.keys.index(axis)]


def _short(key: str) -> str:
    return "T" if key == _TEMPERATURE else key.partition(".")[2] or key


def words_of(sweep: Sweep, row: Row, axes: Sequence[str]) -> list[str]:
    return [f"{_short(axis)} = {_value(sweep, row, axis)}" for axis in axes]


def _ordered(sweep: Sweep, axis: str) -> tuple[list[str], bool]:
    """An axis's values, and whether they are numbers, which are then sorted."""
    values = list(dict.fromkeys(_value(sweep, row, axis) for row in sweep.rows))
    if any(as_number(value) is None for value in values):
        return values, False
    return sorted(values, key=lambda value: as_number(value) or 0), True


def _curves_of(sweep: Sweep) -> tuple[str, dict[tuple[str, ...], list[Row]]]:
    """The axis across, and the rows of each curve by the words that name it.

    That axis is T or, where there is only one, the key with the most values.
    """
    axes, across = [_TEMPERATURE, *varied_keys(sweep)], _TEMPERATURE
    if len({row.temperature for row in sweep.rows}) == 1:
        across = max(axes, key=lambda axis: len(_ordered(sweep, axis)[0]))
    axes.remove(across)
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in sweep.rows:
        groups.setdefault((row.condition or "", *words_of(sweep, row, axes)), []).append(row)
    return across, groups


def mean_panel(sweep: Sweep) -> tuple[str, ...]:
    return ("condition",) if len(_curves_of(sweep)[1]) > MOST_COLOURS else ()


def mean(ax: Any, sweep: Sweep, scale: Scale) -> None:
    across, groups = _curves_of(sweep)
    values, is_numeric = _ordered(sweep, across)
    place = {value: as_number(value) if is_numeric else n for n, value in enumerate(values)}
    curves = []
    for words, rows in groups.items():
        x = np.array([place[_value(sweep, row, across)] for row in rows], float)
        activity = np.array([row.mean_activity for row in rows])
        is_stuck = np.array([row.status == "unconverged" for row in rows])
        # One point's temperatures stay in the order solved.
        order = np.arange(len(x)) if rows[0].file == rows[-1].file else x.argsort(kind="stable")
        curves.append(Curve(words, x[order], activity[order], is_stuck[order]))
    draw_curves(ax, curves, scale)
    ax.set_xlabel(literal(across))
    if not is_numeric:
        name_ticks(ax.xaxis, [literal(value) for value in values])
    if missing := {row.file for row in sweep.rows if not row.has_result}:
        remark(ax, f"no result for {counted(len(missing), 'point')}")


def phase_axes(sweep: Sweep) -> list[str]:
    """Across, then up."""
    keys = varied_keys(sweep)
    if not 1 <= len(keys) <= 2:
        raise InputError(
            "a phase diagram needs two varied keys, or one beside the temperature, and this sweep "
            f"has {len(keys)}. Use --kind mean."
        )
    return [_TEMPERATURE, *keys][-2:]


def phase_panel(sweep: Sweep) -> tuple[str, ...]:
    return ("condition",) if _TEMPERATURE in phase_axes(sweep) else ("condition", "temperature")


def phase(ax: Any, sweep: Sweep, scale: Scale) -> None:
    axes = phase_axes(sweep)
    values = [_ordered(sweep, axis)[0] for axis in axes]
    places = [{value: n for n, value in enumerate(each)} for each in values]
    cells: dict[tuple[int, ...], Row] = {}
    for row in sweep.rows:
        at = (place[_value(sweep, row, axis)] for axis, place in zip(axes, places, strict=True))
        cells.setdefault(tuple(at), row)
    activity = np.full([len(each) for each in values], np.nan)
    for cell, row in cells.items():
        activity[cell] = scale(row.mean_activity)
    image = ax.imshow(
        activity.T, origin="lower", aspect="auto", interpolation="nearest", **scale.colouring
    )
    ax.set_facecolor("0.8")
    ax.figure.colorbar(image, ax=ax, label=f"mean {scale.noun}")
    for status, marker in _MARKS.items():
        if marked := [cell for cell, row in cells.items() if row.status == status]:
            ax.plot(
                *np.transpose(marked), marker, color="black", mec="white", mew=0.6, label=status
            )
    if ax.lines:
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(**above, frameon=False, fontsize=8, handletextpad=0)
    for axis, name, each in zip((ax.xaxis, ax.yaxis), axes, values, strict=True):
        name_ticks(axis, [literal(value) for value in each], 12)
        axis.set_label_text(literal(name))
    first = sweep.rows[0]
    fixed = [] if _TEMPERATURE in axes else words_of(sweep, first, [_TEMPERATURE])
    visit = "first visit to each T" if len(cells) < len(sweep.rows) else ""
    ax.set_title(captions([[first.condition or "", *fixed, visit]])[0], loc="left")
