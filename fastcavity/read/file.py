"""A file that is being read, and what a format says about itself."""

from collections.abc import Callable, Collection, Sequence, Set
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError, quote, some_of, suggest
from ..config.network import NetworkFile
from ..model.network import Csr, Origin
from .rows import Rows

MATRIX_KEYS = {"rows", "repeats"}
NAME_KEYS = {"signs", "unsigned", "ignore_case", "complex_separator", "encoding", "repeats"}
TEXT_KEYS = NAME_KEYS | {"header", "delimiter", "decimal"}


@dataclass(frozen=True)
class File:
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
    read: Callable[[File], Rows | Csr]
    keys: Set[str]  # of the `network` section
    suffixes: tuple[str, ...] = ()
    opening: bytes | None = None  # a regular expression that the content starts with
    holds_tables: bool = False  # each of which may be an edge list or a matrix
