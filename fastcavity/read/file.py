"""The classes that all readers share: a file, the reporter of its errors, and its edges."""

from collections.abc import Callable, Collection, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .. import _limits
from .._errors import InputError, quote, some_of, suggest
from .._text import assumed_encoding, to_utf8
from ..config.network_settings import NetworkFile
from ..model.network import Origin

_BYTES_PER_EDGE = 60
_BYTES_PER_NODE = 60


@dataclass(frozen=True)
class Reporter:
    """A reporter makes the errors, notes and warnings about one input.

    Attributes
    ----------
    name : str
        The path of the file, or words such as "the matrix".
    origin : Origin
        The report of the reading, which gains the notes and warnings.
    describe_row : callable
        Gives the place of a row or a cell in words, such as "line 7".
    """

    name: str
    origin: Origin = field(default_factory=Origin)
    describe_row: Callable[[Any], str] = "row {} (from 0)".format

    def error(self, message: str, *rows: int) -> InputError:
        """Return an error that names the input and the places of these rows."""
        places = " and ".join(self.describe_row(row) for row in rows)
        return InputError(f"{self.name}{', ' if rows else ''}{places}: {message}")

    def note(self, message: str) -> None:
        """Add a note to the report. Since a result stores it, it names the file but no folder."""
        self.origin.notes.append(f"{Path(self.name).name}: {message}")

    def warn(self, message: str) -> None:
        """Add a warning to the report, in the same form as a note."""
        self.origin.warnings.append(f"{Path(self.name).name}: {message}")

    def describing(self, describe_row: Callable[[Any], str]) -> "Reporter":
        """Return a reporter of the same input that describes places by this function."""
        return Reporter(self.name, self.origin, describe_row)

    def take(self, rows: np.ndarray) -> "Reporter":
        """Return a reporter for these rows alone, which it numbers from 0."""
        return self.describing(lambda row: self.describe_row(rows[row]))


@dataclass(frozen=True)
class File:
    """A file's content, with the keys that say how to read it and the report of its reading.

    `has_keys` is false for a table that goes with a network, since no key overrules a guess
    about that.
    """

    path: Path
    data: bytes
    settings: NetworkFile
    origin: Origin
    has_keys: bool = True

    def text(self) -> bytes:
        """Return the content as UTF-8, with a warning if its encoding had to be assumed."""
        text, is_assumed = to_utf8(self.data, self.path, self.settings.encoding)
        if is_assumed:
            self.origin.warnings.append(assumed_encoding(self.path))
        return text

    def refuse_other_keys(self, keys: Set[str], reading: str) -> None:
        """Refuse any key that is set, and that this way of reading the file would ignore."""
        defaults = NetworkFile(file=self.settings.file)
        taken = {*keys, "format"}
        if self.settings.rows == "source":  # which the config of every 0.1.0 result holds
            taken.add("rows")
        if self.settings.undirected is True or "where" in keys:  # otherwise it names a column
            taken.add("undirected")
        for key in defaults.__struct_fields__:
            if key not in taken and getattr(self.settings, key) != getattr(defaults, key):
                cause = f"{self.path.name} is read as {reading}, which would ignore this key"
                raise InputError(f"{cause}. Remove it, or set `format`.", f"network.{key}")

    @contextmanager
    def parsing(self, kind: str, remedy: str) -> Iterator[None]:
        """Turn whatever a library raises for a damaged file into one error."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the libraries document no list of theirs
            cause = f"is not a readable {kind} ({str(error).strip()[:200]})"
            raise InputError(f"{self.path} {cause}. {remedy}") from None

    def choose(self, kind: str, names: Collection[str], fitting: Sequence[str]) -> str:
        """Return the sheet or variable that `sheet` names, or else the only one that fits."""
        wanted = self.settings.sheet
        if wanted is not None and wanted not in names:
            hint = suggest(wanted, names) or f" It has {some_of(names, 20)}."
            raise InputError(f"{self.path} has no {kind} {quote(wanted)}.{hint}", "network.sheet")
        if wanted is None and len(fitting) > 1:
            remedy = "Choose one with `sheet`" if self.has_keys else "Save the right one by itself"
            cause = f"each of the {kind}s {some_of(fitting, 20)} fits"
            raise InputError(f"{self.path}: {cause}. {remedy}.")
        chosen = fitting[0] if wanted is None else wanted
        others = [name for name in names if name != chosen]
        unread = f"; it also has {some_of(others)}" if others else ""
        self.origin.notes.append(f"{kind} {quote(chosen)} of {self.path.name}{unread}")
        return chosen


@dataclass
class Edges:
    """The edges that a reader found, before the rules on signs and repeats are applied.

    Attributes
    ----------
    source, target : ndarray
        The position of each edge's ends in `names`.
    weight : ndarray
        The weight, which is NaN where the sign is unknown or dual.
    names : pyarrow.Array or int
        The distinct names, or the number of nodes if they have none.
    reporter : Reporter
        Describes the place of each edge in the input.
    declared : int
        This many of the first names are nodes in that order, whether or not they have edges.
    isolated : ndarray
        The positions of further names that are nodes even if they have no edges.
    both_ways : ndarray or bool
        The edges that the source itself declares to be undirected.
    undirected : ndarray or bool
        The edges to which the `undirected` key applies, if it is set.
    lines : ndarray or None
        The line or row of each edge, if it comes from a table.
    equal_rows : {"merge", "warn", "sum"}
        What `repeats: merge` does with equal edges. "warn" counts them once, with a warning.
    counts : dict
        The numbers of rows that the reader has read and dropped, if it dropped or added any.
    advice : str
        A further remedy for an error about repeated edges.
    """

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    names: Any
    reporter: Reporter
    declared: int = 0
    isolated: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    both_ways: np.ndarray | bool = False
    undirected: np.ndarray | bool = True
    lines: np.ndarray | None = None
    equal_rows: Literal["merge", "warn", "sum"] = "merge"
    counts: dict[str, int] = field(default_factory=dict)
    advice: str = ""

    def name(self, code: int) -> str | int:
        """Return the name at a position, or the position itself if the nodes have no names."""
        return int(code) if isinstance(self.names, int) else self.names[int(code)].as_py()


def require_room(nodes: int, edges: int) -> None:
    """Refuse a network that is past the limits, or that would not fit in memory."""
    _limits.require_at_most(nodes, _limits.NODES, "nodes")
    _limits.require_at_most(edges, _limits.EDGES, "edges")
    size = _BYTES_PER_NODE * nodes + _BYTES_PER_EDGE * edges
    _limits.require_memory(size, "This network", "Use a smaller one.")
