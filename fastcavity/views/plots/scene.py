"""The cases that a figure shows, their scale, and the words that name them."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal, TypeVar

import numpy as np

from ...analyses.compare import Match
from ...model.network import find_nodes
from ...results.result import Result, Slice
from ..sweeps import CaseSummary, Status

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Values = TypeVar("Values", float, np.ndarray)
# A property of a case, each of whose values can be given its own panel.
Facet = Literal["result", "condition", "temperature"]

MOST_PANELS = 6
NOT_CONVERGED = " (not converged)"
_LONGEST_NAME = 28
_LONGEST_CAPTION = 48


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
        by_source = {case.source: case.stored.result for case in self.cases if case.stored}
        return list(by_source.values())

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


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """Return a name that Matplotlib will not read as mathematics. A long one loses its middle."""
    text = " ".join(str(name).split())
    if len(text) > longest:
        half = longest // 2
        text = f"{text[:half]}…{text[1 - half :]}"
    return text.replace("$", r"\$")
