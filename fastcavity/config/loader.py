"""The text of `--set` and `--vary` to values, and back.

A config file and its overrides to Settings, with errors that point back at the line.
"""

import copy
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from .. import _limits
from .._errors import InputError, quote, some_of
from .._files import RESULT_SUFFIXES
from .._text import read_bytes, to_utf8
from .document import Document, Word, parse_yaml
from .settings import Settings
from .validation import validate
from .values import as_number, is_nothing


def _split_assignment(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(
            f"{option} {quote(text)}: expected KEY=VALUE, as in model.temperature=0.4."
        )
    return key.strip(), value


def parse_override(text: str) -> tuple[str, Any]:
    key, value = _split_assignment(text, "--set")
    return key, parse_yaml(value, f"--set {key}").value


def override_text(value: Any) -> str:
    """A value as `--set` would take it."""
    if isinstance(value, Mapping):
        entries = (f"{override_text(Word(key))}: {override_text(v)}" for key, v in value.items())
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        return "[" + ", ".join(map(override_text, value)) + "]"
    text = (
        "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    )
    return text if re.fullmatch(r"[\w./+=-]+", text) else json.dumps(text, ensure_ascii=False)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """KEY=V1,V2,... where any value may be a range of whole numbers, A..B with B included."""
    key, listed = _split_assignment(text, "--vary")
    values: list[Any] = []
    for value in parse_yaml(f"[{listed}]", f"--vary {key}").value:
        ends = [as_number(end) for end in value.split("..")] if isinstance(value, Word) else []
        if len(ends) != 2 or None in ends:
            values.append(value)
            continue
        first, last = ends
        if not (isinstance(first, int) and isinstance(last, int)):
            raise InputError(f"--vary {key}: A..B takes whole numbers. List the values instead.")
        count = len(values) + abs(last - first) + 1
        _limits.require_at_most(min(count, 10**18), _limits.SWEEP_POINTS, "points", f"--vary {key}")
        step = 1 if first <= last else -1
        values += range(first, last + step, step)
    return key, values


_NETWORK_SUFFIXES = """.csv .tsv .sif .topo .mtx .npz .graphml .gml .gexf .net .mat .xlsx .xls .ods
    .parquet .feather"""
# The entry that a bare value stands for, so that an override adds to it.
_SHORT_FOR = {"conditions": "file"} | dict.fromkeys(
    ("model.threshold", "model.source_sign", "solver.initial"), "default"
)


@dataclass
class ConfigFile:
    path: Path
    document: Document
    is_encoding_assumed: bool = False

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ConfigFile":
        path = Path(path)
        if path.suffix.lower() in RESULT_SUFFIXES:
            raise InputError(f"{path} is a result file. This needs a YAML config.")
        if path.suffix.lower() in _NETWORK_SUFFIXES.split():
            raise InputError(
                f"{path} is not a config. Write one with `fastcavity init`, and name this network "
                "in it as `file`."
            )
        text, is_assumed = to_utf8(read_bytes(path, _limits.CONFIG_BYTES), path)
        document = parse_yaml(text.decode(), str(path))
        if not isinstance(document.value, dict):
            raise InputError(
                f"{path} is not a config: it needs `network:` and `model:` sections. "
                "`fastcavity init` writes one."
            )
        return cls(path, document, is_assumed)

    def settings(self, overrides: Mapping[str, Any]) -> Settings:
        sections = copy.deepcopy(self.document.value)
        with self.locating_errors(overrides):
            for key, value in overrides.items():
                _assign(sections, key, value)
            settings = validate({"network": None, **sections})
        for holder in _file_holders(settings):
            holder.file = self._absolute(holder.file)
        return settings

    def doubts(self, overrides: Mapping[str, Any]) -> Iterator[str]:
        if self.is_encoding_assumed:
            yield (
                f"{self.path.name} is not UTF-8, and was read as Windows-1252. If its names look "
                "wrong, save it as UTF-8."
            )
        yield from self._dropped_by(overrides)

    def _dropped_by(self, overrides: Mapping[str, Any]) -> Iterator[str]:
        """An override replaces a whole mapping, which its author may have meant to add to."""
        sections = copy.deepcopy(self.document.value)
        for key, value in overrides.items():
            old = sections
            for name in _path_of(key):
                old = old.get(name) if isinstance(old, dict) else None
            new = {str(name): v for name, v in value.items()} if isinstance(value, Mapping) else {}
            lost = [name for name in old if str(name) not in new] if isinstance(old, dict) else []
            is_other_file = isinstance(value, str) and lost == ["file"]
            if lost and not (is_nothing(value) or is_other_file) and key != "model.temperature":
                name, entry = next(iter(new.items()), ("NAME", "VALUE"))
                assignment = f"{key}.{name}={override_text(entry)}"
                can_mix = ("file" in old) == ("file" in new)  # a file takes no entries beside it
                yield f"Setting {key} replaced all of it, and so dropped {some_of(lost)}." + (
                    f" To add or change one entry instead, set {assignment}." if can_mix else ""
                )
            _assign(sections, key, value)

    def _absolute(self, file: str) -> str:
        path = self.path.parent / os.path.expanduser(file)  # noqa: PTH111 (never raises)
        as_on_windows = self.path.parent / file.replace("\\", "/")
        if not os.path.exists(path) and os.path.exists(as_on_windows):  # noqa: PTH110 (likewise)
            path = as_on_windows
        return str(path.parent.resolve() / path.name)

    @contextmanager
    def locating_errors(self, overrides: Mapping[str, Any]) -> Iterator[None]:
        """Put the file and line, or the override, before each error that names a key."""
        try:
            yield
        except InputError as error:
            if error.key is None:
                raise
            raise InputError(f"{self._place_of(error.key, overrides)}: {error}") from None

    def _place_of(self, key: str, overrides: Mapping[str, Any]) -> str:
        for name in overrides:
            if f"{key}.".startswith(f"{name}.") or (
                name.startswith(f"{key}.") and key not in self.document.lines
            ):
                return f"{self.path}, override {name}"
        while key and key not in self.document.lines:
            key = key.rpartition(".")[0]
        return f"{self.path}, line {self.document.lines[key]}" if key else str(self.path)


def _file_holders(struct: Struct) -> Iterator[Any]:
    if getattr(struct, "file", None):
        yield struct
    for value in astuple(struct):
        if isinstance(value, Struct):
            yield from _file_holders(value)


def _assign(sections: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = _path_of(key)
    holder = sections
    for depth, name in enumerate(parents):
        inner = holder.get(name)
        if not isinstance(inner, dict):
            entry = _SHORT_FOR.get(".".join(parents[: depth + 1]))
            holder[name] = {entry: inner} if entry and not is_nothing(inner) else {}
        holder = holder[name]
    if is_nothing(value) and (last in holder or value != ""):
        holder.pop(last, None)
    else:
        holder[last] = value


def _path_of(key: str) -> list[str]:
    """Further dots belong to a node's name."""
    return key.split(".", 3 if key.startswith("model.schedule.") else 2)
