"""What every kind of plot shares: the scene that it draws, its scale, captions and legends."""

import math
import textwrap
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ...analyses.compare import Match
from ...model.network import find_nodes
from ...results.result import Result, Slice
from ..sweeps import CaseSummary, Status

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Values = TypeVar("Values", float, np.ndarray)
LegendEntry = tuple[str, Artist | Container]
# A property of a case, each of whose values can be given its own panel.
Facet = Literal["result", "condition", "temperature"]

MOST_PANELS = 6
MOST_COLOURS = 10  # in Matplotlib's default cycle
NOT_CONVERGED = " (not converged)"
_MARKERS = {"×": "X", "■": "s", "●": "o"}
_MOST_IN_LEGEND = 16
_LONGEST_NAME = 28
_LONGEST_CAPTION = 48
_CHARACTERS_UNDER_A_PANEL = 40
_CHARACTERS_IN_A_LINE = 42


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


_PROBABILITY = Scale("activation probability", "P", lowest=0, colour_map="viridis")
_MAGNETISATION = Scale("magnetisation", "m", lowest=-1, colour_map="RdBu_r")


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
    def words(self) -> tuple[str, str, str]:
        """The names of the result, the condition and the temperature.

        A sweep's points go by their parameters, so the names of their files are left out.
        """
        source = "" if self.parameters else self.source
        return source, self.condition or "", f"T = {self.temperature:g}"


@dataclass
class Scene:
    """What is to be drawn on a figure, or on one of its panels."""

    nodes: Sequence[str | int] | None  # those that the user chose
    cases: list[PlotCase] = field(default_factory=list)
    states: set[str] = field(default_factory=set)  # the values of model.states on the whole figure
    warnings: list[str] = field(default_factory=list)  # of what is left out
    remarks: list[str] = field(default_factory=list)  # small lines of text above a panel

    @property
    def scale(self) -> Scale:
        """Magnetisation if every result is of spins, and otherwise probability."""
        return _MAGNETISATION if self.states == {"spin"} else _PROBABILITY

    @property
    def result(self) -> Result:
        """The result of the first case."""
        return self.cases[0].data.result

    @property
    def results(self) -> list[Result]:
        """The results that the cases come from. A sweep's index has none."""
        return list(
            {case.source: case.stored.result for case in self.cases if case.stored}.values()
        )

    @property
    def title(self) -> str:
        """The words that all the cases share. It marks a lone case that did not converge."""
        columns = zip(*(case.words for case in self.cases), strict=True)
        title = phrase(column[0] for column in columns if len(set(column)) == 1)
        is_marked = len(self.cases) == 1 and not self.cases[0].converged
        return title + NOT_CONVERGED if is_marked else title

    @property
    def labels(self) -> list[str]:
        """The words that tell the cases apart. They mark those that did not converge."""
        labels = distinguishing([case.words for case in self.cases])
        marks = ["" if case.converged or len(labels) == 1 else NOT_CONVERGED for case in self.cases]
        return [label + mark for label, mark in zip(labels, marks, strict=True)]

    def chosen_nodes(self) -> np.ndarray | None:
        """Return the positions of the chosen nodes in the first result, if any were chosen."""
        return None if self.nodes is None else find_nodes(self.result.network, self.nodes)

    def rows(self, name: str, nodes: np.ndarray) -> np.ndarray:
        """Return a variable as an array of case × node, for cases that share their nodes."""
        return np.array([case.data[name][nodes] for case in self.cases])

    def names(self, nodes: np.ndarray) -> list[str]:
        """Return the names of some nodes of the first result, ready to be drawn."""
        return [literal(name) for name in self.result.node[nodes]]

    def warn_of_omitted(self, total: int, noun: str, drawn: str, remedy: str) -> None:
        """Warn that only some of `total` things are drawn."""
        self.warnings.append(f"Of {total:,} {noun}s, only {drawn} drawn. {remedy}")

    def series(self) -> list[list[PlotCase]]:
        """Return the cases of each result and condition, in the order solved."""
        return list(grouped(self.cases, lambda case: (case.source, case.condition)).values())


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


def phrase(words: Iterable[str]) -> str:
    """Join the words that are not empty into a title or a label."""
    return ", ".join(literal(word, _LONGEST_CAPTION) for word in words if word)


def distinguishing(rows: Sequence[Sequence[str]]) -> list[str]:
    """Label each row of words by those that not all the rows share."""
    differs = [len(set(column)) > 1 for column in zip(*rows, strict=True)]
    return [phrase(compress(row, differs)) for row in rows]


def wrapped(text: str, width: int = _CHARACTERS_IN_A_LINE) -> str:
    """Break a text into lines, but only at spaces, so that an escape of `literal` stays whole."""
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """Return a name that Matplotlib will not read as mathematics. A long one loses its middle."""
    text = " ".join(str(name).split())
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
    named = [(label, handle) for label, handle in entries if label]
    title = f"{_MOST_IN_LEGEND} of {len(named):,}" if len(named) > _MOST_IN_LEGEND else None
    if shown := [*evenly_spaced(named, _MOST_IN_LEGEND), *marks]:
        # Matplotlib hides a label that begins with an underscore, unless it is passed explicitly.
        labels, handles = zip(*shown, strict=True)
        style = {"frameon": False, "fontsize": 8, "title_fontsize": 8}
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), title=title, **style)


def mark(ax: Axes, scene: Scene, points: ArrayLike, meaning: str, symbol: str = "×") -> None:
    """Put a symbol at each (x, y) of an image, and say above the panel what it means."""
    if np.size(points):
        x, y = np.transpose(points)
        ax.plot(x, y, _MARKERS[symbol], color="w", mec="k", mew=0.7, label=meaning, clip_on=False)
        scene.remarks.append(f"{symbol} {meaning}")


def cross_unconverged(
    ax: Axes, cases: Sequence[PlotCase], x: np.ndarray, y: np.ndarray
) -> dict[str, Artist]:
    """Put crosses on a curve where its cases did not converge, and return their legend entry."""
    where = [n for n, case in enumerate(cases) if case.status == Status.UNCONVERGED]
    return {"not converged": ax.plot(x[where], y[where], "kx", zorder=3)[0]} if where else {}


def name_ticks(axis: Axis, labels: Sequence[str], most: int = 200) -> None:
    """Label at most `most` of the positions 0, 1, 2, ..., turning labels that would touch."""
    stride = max(1, math.ceil(len(labels) / most))
    shown = labels[::stride]
    axis.set_ticks(range(0, len(labels), stride), shown, fontsize=8)
    width = len(shown) * (2 + max(map(len, shown), default=0))
    if axis is axis.axes.xaxis and width > _CHARACTERS_UNDER_A_PANEL:
        axis.set_tick_params(labelrotation=90)


def name_bars(ax: Axes, names: list[str]) -> None:
    """Label horizontal bars from the top down, over an axis whose numbers cannot touch."""
    name_ticks(ax.yaxis, names)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", lw=0.8)
    # Matplotlib spaces its ticks for numbers of three digits, and small changes have more.
    ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    ax.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)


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
    side_legend(ax, zip(labels, bars, strict=True))


def activity_image(ax: Axes, probability: np.ndarray, scale: Scale, label: str) -> None:
    """Draw a matrix of probabilities on the whole range of the scale, with a colour bar."""
    image = ax.imshow(scale(probability), scale.colour_map, aspect="auto", interpolation="nearest")
    image.set_clim(scale.lowest, 1)
    ax.figure.colorbar(image, ax=ax, label=label)
