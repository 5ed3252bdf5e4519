"""What every kind of plot shares: its scene, its scale, and how things are named on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..analyses.compare import Pair
from ..model.network import find_nodes
from ..results.result import Result, Slice

Item = TypeVar("Item")

MOST_COLOURS = 10
NOT_CONVERGED = " (not converged)"
_MOST_IN_LEGEND = 16
_LONGEST_NAME, _LONGEST_CAPTION = 28, 48
_LINE = 48  # characters that fit under a small panel


@dataclass(frozen=True)
class Scale:
    """What stands on an axis for a node's probability P."""

    noun: str
    symbol: str
    lowest: float  # at P = 0
    colour_map: str

    @property
    def span(self) -> float:
        return 1 - self.lowest

    @property
    def label(self) -> str:
        return f"{self.noun} {self.symbol}"

    @property
    def limits(self) -> tuple[float, float]:
        return self.lowest - 0.02 * self.span, 1 + 0.02 * self.span

    @property
    def colouring(self) -> dict[str, Any]:
        return {"cmap": self.colour_map, "vmin": self.lowest, "vmax": 1}

    def __call__(self, probability: Any) -> Any:
        return self.lowest + self.span * probability


_PROBABILITY = Scale("activation probability", "P", 0, "viridis")
_MAGNETISATION = Scale("magnetisation", "m", -1, "RdBu_r")


def scale_of(states: Iterable[str]) -> Scale:
    return _MAGNETISATION if set(states) == {"spin"} else _PROBABILITY


def states_of(result: Result) -> str:
    return result.provenance["fingerprint"]["model.states"]


@dataclass(frozen=True)
class Scene:
    """What is to be drawn, on a figure or on one of its panels."""

    slices: list[Slice]
    names: dict[Result, str]  # blank where there is only one result
    nodes: Sequence[str | int] | None
    pairs: list[Pair]  # with what they are drawn against
    scale: Scale
    notes: list[str]  # of what is left out

    @property
    def result(self) -> Result:
        return self.slices[0].result

    def chosen(self, result: Result) -> np.ndarray | None:
        return None if self.nodes is None else find_nodes(result.network, self.nodes)

    def series(self) -> list[list[Slice]]:
        """The slices of each result and condition, in the order solved."""
        found: dict[Any, list[Slice]] = {}
        for one in self.slices:
            found.setdefault((one.result, one.condition), []).append(one)
        return list(found.values())

    def words(self, one: Slice) -> tuple[str, str, str]:
        return self.names[one.result], one.condition or "", f"T = {one.temperature:g}"

    def captions(self) -> tuple[str, list[str]]:
        """A title of what the slices share, and a label of the rest for each."""
        title, labels = captions([self.words(one) for one in self.slices])
        doubts = ["" if one["converged"] else NOT_CONVERGED for one in self.slices]
        if len(labels) == 1:
            return title + doubts[0], labels
        return title, [label + doubt for label, doubt in zip(labels, doubts, strict=True)]

    @property
    def title(self) -> str:
        return self.captions()[0]


def captions(things: Sequence[Sequence[str]]) -> tuple[str, list[str]]:
    """Each thing is a row of words. Those that all share make a title, and the others labels."""
    varies = [len(set(column)) > 1 for column in zip(*things, strict=True)]

    def joined(words: Sequence[str], varying: bool) -> str:
        kept = (word for word, v in zip(words, varies, strict=True) if word and v == varying)
        return ", ".join(literal(word, _LONGEST_CAPTION) for word in kept)

    return joined(things[0], False), [joined(words, True) for words in things]


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """A name that matplotlib will not read as mathematics. A long one loses its middle."""
    text, half = " ".join(str(name).splitlines()), longest // 2
    text = text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"
    return text.replace("$", r"\$")


def spread(items: Sequence[Item], most: int) -> list[Item]:
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    if count <= MOST_COLOURS:
        return [f"C{n}" for n in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.95, count)))


def side_legend(ax: Any, entries: Iterable[tuple[Any, str]], marks: Iterable = ()) -> None:
    """Of many `entries`, some are listed, and then all `marks`. Given outright, a label may begin
    with an underscore."""
    named = [entry for entry in entries if entry[1]]
    title = f"{_MOST_IN_LEGEND} of {len(named):,}" if len(named) > _MOST_IN_LEGEND else None
    if shown := [*spread(named, _MOST_IN_LEGEND), *marks]:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax.legend(*zip(*shown, strict=True), **place, fontsize=8, title=title, title_fontsize=8)


def remark(ax: Any, text: str) -> None:
    ax.set_title(text, loc="right", fontsize=8)


def name_ticks(axis: Any, labels: Sequence[str], most: int = 60) -> None:
    """Names for the places 0, 1, 2 and so on, slanted if they would touch."""
    stride = -(-len(labels) // most) or 1
    shown = labels[::stride]
    is_crowded = axis.axis_name == "x" and len(shown) * (2 + max(map(len, shown))) > _LINE
    slant = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(range(0, len(labels), stride), shown, fontsize=8, **slant)
