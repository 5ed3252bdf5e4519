"""What every kind of plot shares: the scene that it draws, its scale, captions and legends."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.typing import ColorType

from ...analyses.compare import Match
from ...model.network import find_nodes
from ...results.result import Result, Slice, variables_of
from ..sweeps import CaseSummary, Status

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Values = TypeVar("Values", float, np.ndarray)
LegendEntry = tuple[Artist | Container, str]
# A property of a case, each of whose values can be given its own panel.
Facet = Literal["result", "condition", "temperature"]

MOST_COLOURS = 10  # in Matplotlib's default cycle
NOT_CONVERGED = " (not converged)"
_MOST_IN_LEGEND = 16
_LONGEST_NAME = 28
_LONGEST_CAPTION = 48
_CHARACTERS_UNDER_A_PANEL = 48


@dataclass(frozen=True)
class Scale:
    """The quantity that stands for a node's probability P on an axis: P itself, or m = 2P - 1."""

    noun: str
    symbol: str
    lowest: float  # its value at P = 0
    colour_map: str

    @property
    def span(self) -> float:
        """The factor that converts a change in P to this scale."""
        return 1 - self.lowest

    @property
    def label(self) -> str:
        """The label of an axis on this scale."""
        return f"{self.noun} {self.symbol}"

    @property
    def limits(self) -> tuple[float, float]:
        """The limits of an axis that shows the whole range, with a small margin."""
        return self.lowest - 0.02 * self.span, 1 + 0.02 * self.span

    def __call__(self, probability: Values) -> Values:
        """Convert probabilities to this scale."""
        return self.lowest + self.span * probability


PROBABILITY_SCALE = Scale("activation probability", "P", lowest=0, colour_map="viridis")
MAGNETISATION_SCALE = Scale("magnetisation", "m", lowest=-1, colour_map="RdBu_r")


@dataclass(frozen=True)
class PlotCase(CaseSummary):
    """One result or point of a sweep, at one condition and temperature."""

    visit: int = 0  # how often the run had already been at this temperature
    stored: Slice | None = None  # None for a row of a sweep's index, whose file stays closed
    match: Match | None = None  # what the case is drawn against, if anything

    @property
    def data(self) -> Slice:
        """The variables of the result in this case."""
        assert self.stored is not None, "a kind that needs them is not offered for a sweep's index"
        return self.stored

    @property
    def converged(self) -> bool:
        """Whether the case has a result that converged."""
        return self.status == Status.DONE

    @property
    def series_words(self) -> tuple[str, str]:
        """The names of the result and the condition. A sweep's points go by their parameters."""
        return "" if self.parameters else self.source, self.condition or ""

    @property
    def words(self) -> tuple[str, str, str]:
        """The names of the result, the condition and the temperature."""
        return *self.series_words, f"T = {self.temperature:g}"


@dataclass(frozen=True)
class Scene:
    """What is to be drawn on a figure, or on one of its panels."""

    cases: list[PlotCase]
    scale: Scale
    nodes: Sequence[str | int] | None  # those that the user chose
    warnings: list[str]  # a drawing function appends to these when it leaves something out

    @property
    def is_index(self) -> bool:
        """Whether the cases are the rows of a sweep's index."""
        return self.cases[0].stored is None

    @property
    def result(self) -> Result:
        """The result of the first case."""
        return self.cases[0].data.result

    @property
    def title(self) -> str:
        """A title made of the words that all the cases share."""
        return self.captions()[0]

    def chosen_nodes(self) -> np.ndarray | None:
        """Return the positions of the chosen nodes in the first result, if any were chosen."""
        return None if self.nodes is None else find_nodes(self.result.network, self.nodes)

    def rows(self, name: str, nodes: np.ndarray) -> np.ndarray:
        """Return a variable as an array of case × node, for cases that share their nodes."""
        return np.array([case.data[name][nodes] for case in self.cases])

    def measured_nodes(self) -> np.ndarray:
        """Return the positions of the nodes that have a measurement in some case of a fit."""
        is_measured = np.zeros(len(self.result.node), bool)
        if "measured" in variables_of(self.result):
            for case in self.cases:
                is_measured |= ~np.isnan(case.data["measured"])
        return np.flatnonzero(is_measured)

    def series(self) -> list[list[PlotCase]]:
        """Return the cases of each result and condition, in the order solved."""
        return list(grouped(self.cases, lambda case: (case.source, case.condition)).values())

    def captions(self) -> tuple[str, list[str]]:
        """Return a title and a label for each case, marking those that did not converge."""
        title, labels = captions([case.words for case in self.cases])
        marks = ["" if case.converged else NOT_CONVERGED for case in self.cases]
        if len(labels) == 1:
            return title + marks[0], labels
        return title, [label + mark for label, mark in zip(labels, marks, strict=True)]


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Group items by a key, in order of first appearance."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def evenly_spaced(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most `most` items, evenly spaced from the first to the last."""
    positions = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(position)] for position in positions]


def captions(rows: Sequence[Sequence[str]]) -> tuple[str, list[str]]:
    """Return a title of the words that all rows share, and a label of each row's other words."""
    is_shared = [len(set(column)) == 1 for column in zip(*rows, strict=True)]

    def join(row: Sequence[str], *, shared: bool) -> str:
        words = (word for n, word in enumerate(row) if word and is_shared[n] == shared)
        return ", ".join(literal(word, _LONGEST_CAPTION) for word in words)

    return join(rows[0], shared=True), [join(row, shared=False) for row in rows]


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """Return a name that Matplotlib will not read as mathematics. A long one loses its middle."""
    text = " ".join(str(name).splitlines())
    if len(text) > longest:
        half = longest // 2
        text = f"{text[:half]}…{text[1 - half :]}"
    return text.replace("$", r"\$")


def colours(count: int) -> list[ColorType]:
    """Return distinct colours: the default cycle if it suffices, and otherwise a gradient."""
    if count <= MOST_COLOURS:
        return [f"C{n}" for n in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.95, count)))


def side_legend(
    ax: Axes, entries: Iterable[LegendEntry], marks: Iterable[LegendEntry] = ()
) -> None:
    """Put a legend beside the panel, with as many labelled `entries` as fit and all the `marks`."""
    named = [(handle, label) for handle, label in entries if label]
    title = f"{_MOST_IN_LEGEND} of {len(named):,}" if len(named) > _MOST_IN_LEGEND else None
    if shown := [*evenly_spaced(named, _MOST_IN_LEGEND), *marks]:
        # Matplotlib hides a label that begins with an underscore, unless it is passed explicitly.
        handles, labels = zip(*shown, strict=True)
        style = {"frameon": False, "fontsize": 8, "title_fontsize": 8}
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), title=title, **style)


def remark(ax: Axes, text: str) -> None:
    """Write a small note above the panel, on the right."""
    ax.set_title(text, loc="right", fontsize=8)


def name_ticks(axis: Axis, labels: Sequence[str], most: int = 60) -> None:
    """Label at most `most` of the positions 0, 1, 2, ..., slanting labels that would touch."""
    stride = max(1, math.ceil(len(labels) / most))
    shown = labels[::stride]
    axis.set_ticks(range(0, len(labels), stride), shown, fontsize=8)
    width = len(shown) * (2 + max(map(len, shown), default=0))
    if axis is axis.axes.xaxis and width > _CHARACTERS_UNDER_A_PANEL:
        for label in axis.get_ticklabels():
            label.set(rotation=60, ha="right", rotation_mode="anchor")


def grouped_bars(
    ax: Axes, draw_bars: Callable[..., Container], rows: np.ndarray, labels: Sequence[str]
) -> None:
    """Draw a group of bars for each column, by `ax.bar` or `ax.barh`, and a legend of the rows."""
    thickness = 0.8 / len(rows)
    edges = np.arange(rows.shape[1]) - 0.4
    bars = [
        draw_bars(edges + (n + 0.5) * thickness, rows[n], thickness, color=colour)
        for n, colour in enumerate(colours(len(rows)))
    ]
    side_legend(ax, zip(bars, labels, strict=True))


def activity_image(ax: Axes, probability: np.ndarray, scale: Scale, label: str) -> None:
    """Draw a matrix of probabilities on the whole range of the scale, with a colour bar."""
    image = ax.imshow(scale(probability), scale.colour_map, aspect="auto", interpolation="nearest")
    image.set_clim(scale.lowest, 1)
    ax.figure.colorbar(image, ax=ax, label=label)
