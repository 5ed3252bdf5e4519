"""A file that is being read, and what a format says about itself."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from ..config.network import NetworkFile
from ..network.csr import Csr, Origin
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


@dataclass(frozen=True)
class Format:
    read: Callable[[File], Rows | Csr]
    keys: Set[str]  # of the `network` section
    suffixes: tuple[str, ...] = ()
    opening: bytes | None = None  # a regular expression that the content starts with
