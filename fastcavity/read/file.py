"""The file that is being read, the entry of its format, and the rows that a reader returns."""

from collections.abc import Callable, Collection, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, quote, some_of, suggest
from ..config.network import NetworkFile
from ..model.network import Csr, Origin


@dataclass(frozen=True)
class Places:
    """Words the place of a row. Finding a line may be slow, so it is done only for an error."""

    origin: str
    of_row: Callable[[int], str] = "row {}".format

    def error(self, message: str, *rows: int) -> InputError:
        places = " and ".join(self.of_row(int(row)) for row in rows)
        return InputError(f"{self.origin}{', ' if rows else ''}{places}: {message}")


@dataclass
class Rows:
    """The edges that a reader found, before the rules on signs and repeats are applied."""

    source: np.ndarray  # codes into `names`
    target: np.ndarray
    weight: np.ndarray  # NaN where the sign is unknown or dual
    names: Any  # an Arrow array of distinct names, or the number of nodes that have none
    places: Places
    declared: int = 0  # so many of the first names are nodes, in that order, edges or none
    lone: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # also nodes
    both_ways: np.ndarray | bool = False
    # What `repeats: merge` does with equal rows: "warn" counts them once, with a warning.
    equal_rows: str = "merge"  # or "warn", or "sum"

    def name(self, code: int) -> str | int:
        return int(code) if isinstance(self.names, int) else self.names[int(code)].as_py()


MATRIX_KEYS = {"rows", "repeats"}
NAME_KEYS = {"signs", "unsigned", "ignore_case", "complex_separator", "encoding", "repeats"}
TEXT_KEYS = NAME_KEYS | {"header", "delimiter", "decimal"}


@dataclass(frozen=True)
class File:
    """A file's content, with the keys that say how to read it and the report of its reading."""

    path: Path
    data: bytes
    settings: NetworkFile
    origin: Origin

    def refuse_other_keys(self, keys: Set[str], reading: str) -> None:
        defaults = NetworkFile(file=self.settings.file)
        taken = {*keys, "format", "undirected"}
        if self.settings.rows == "source":  # which the config of every 0.1.0 result holds
            taken.add("rows")
        for key in defaults.__struct_fields__:
            if key not in taken and getattr(self.settings, key) != getattr(defaults, key):
                cause = f"{self.path.name} is read as {reading}, which would ignore this key"
                raise InputError(f"{cause}. Remove it, or set `format`.", f"network.{key}")

    def choose(
        self, kind: str, names: Collection[str], fitting: Sequence[str], has_keys: bool = True
    ) -> str:
        """The sheet or variable that `sheet` names, or else the only one that fits."""
        if (wanted := self.settings.sheet) is not None and wanted not in names:
            hint = suggest(wanted, names) or f" It has {some_of(names, 20)}."
            raise InputError(f"{self.path} has no {kind} {quote(wanted)}.{hint}", "network.sheet")
        if wanted is None and len(fitting) > 1:
            remedy = "Choose one with `sheet`" if has_keys else "Save the right one by itself"
            cause = f"each of the {kind}s {some_of(fitting, 20)} fits"
            raise InputError(f"{self.path}: {cause}. {remedy}.")
        chosen = fitting[0] if wanted is None else wanted
        others = [name for name in names if name != chosen]
        unread = f"; it also has {some_of(others)}" if others else ""
        self.origin.notes.append(f"{kind} {quote(chosen)} of {self.path.name}{unread}")
        return chosen


@dataclass(frozen=True)
class Format:
    """The entry of one file format: how it is recognised and read, and which keys it takes."""

    read: Callable[[File], Rows | Csr]
    keys: Set[str]  # of the `network` section
    suffixes: tuple[str, ...] = ()
    opening: bytes | None = None  # a regular expression that the content starts with
    holds_tables: bool = False  # each of which may be an edge list or a matrix
