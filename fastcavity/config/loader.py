"""Load a config file and apply overrides to it, with errors that point at the line at fault.

An override is a dotted key with a value, such as `model.temperature=0.4`. It comes from `--set`,
from one point of a `--vary`, or from the `overrides` of a Python call. The functions here parse
those two options, and `ConfigFile` turns a file and its overrides into `Settings`.

The other way, settings are written as the YAML that a result stores, with every default and with
absolute paths.
"""

import copy
import io
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from ruamel.yaml import YAML

from .. import _limits
from .._errors import InputError, quote, some_of
from .._files import RESULT_SUFFIXES
from .._text import assumed_encoding, read_bytes, to_utf8
from .document import Document, Unquoted, parse_yaml
from .settings import Settings, validate
from .values import as_number, is_null, is_sequence

_NETWORK_SUFFIXES = """.csv .tsv .sif .topo .mtx .npz .graphml .gml .gexf .net .mat .xlsx .xls .ods
    .parquet .feather"""
# `threshold: 1` is short for `threshold: {default: 1}`, so an override of one node keeps the rest.
_SHORT_FOR = {
    "model.threshold": "default",
    "model.source_sign": "default",
    "model.update_probability": "default",
    "solver.initial": "default",
    "conditions": "file",
}

Sections = dict[str, Any]  # a config as nested plain values
Provenance = dict[str, Any]  # the JSON attribute of that name in a result file

# An array from Python is stored in the result file, and the config refers to that file. This
# placeholder stands for its path until the path is known.
THIS_FILE = "this result file"


def _split_assignment(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        example = "model.temperature=0.4"
        raise InputError(f"{option} {quote(text)}: expected KEY=VALUE, as in {example}.")
    return key.strip(), value


def parse_override(text: str) -> tuple[str, object]:
    """Parse the KEY=VALUE of `--set`, where the value is YAML."""
    key, value = _split_assignment(text, "--set")
    return key, parse_yaml(value, f"--set {key}").value


def override_text(value: object) -> str:
    """Write a value as `--set` would take it."""
    if isinstance(value, Mapping):
        entries = (f"{override_text(str(k))}: {override_text(v)}" for k, v in value.items())
        return "{" + ", ".join(entries) + "}"
    if is_sequence(value):
        return "[" + ", ".join(map(override_text, value)) + "]"
    text = json.dumps(value) if value is None or isinstance(value, bool) else str(value)
    return text if re.fullmatch(r"[\w./+=-]+", text) else json.dumps(text, ensure_ascii=False)


def parse_variation(text: str) -> tuple[str, list[object]]:
    """Parse the KEY=V1,V2,... of `--vary`.

    Any value may be a range of whole numbers, A..B, which includes B.
    """
    key, listed = _split_assignment(text, "--vary")
    values: list[object] = []
    for value in parse_yaml(f"[{listed}]", f"--vary {key}").value:
        ends = [as_number(end) for end in value.split("..")] if isinstance(value, Unquoted) else []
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


@dataclass
class ConfigFile:
    """A config file that is parsed but not yet validated, since overrides may complete it."""

    path: Path
    document: Document
    is_encoding_assumed: bool = False

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ConfigFile":
        """Parse a config, or raise an InputError if the file is something else."""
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

    def settings(self, overrides: Mapping[str, object]) -> Settings:
        """Return the validated settings, with the overrides applied and every path absolute."""
        sections = copy.deepcopy(self.document.value)
        with self.locating_errors(overrides):
            for key, value in overrides.items():
                _assign(sections, key, value)
            settings = validate({"network": None, **sections})
        self._make_paths_absolute(settings)
        return settings

    def warnings(self, overrides: Mapping[str, object]) -> Iterator[str]:
        """Yield warnings about a guessed encoding, and about entries that overrides drop.

        An override that replaces a mapping may have been meant to add to it.
        """
        if self.is_encoding_assumed:
            yield assumed_encoding(self.path, remedy="save it as UTF-8")
        sections = copy.deepcopy(self.document.value)
        for key, value in overrides.items():
            old = sections
            for name in _path_of(key):
                old = old.get(name) if isinstance(old, dict) else None
            if isinstance(old, dict) and not is_null(value) and key != "model.temperature":
                yield from _replacement_warning(key, old, value)
            _assign(sections, key, value)

    def _make_paths_absolute(self, struct: msgspec.Struct) -> None:
        """Resolve every `file` in the settings against the config's folder."""
        for name, value in msgspec.structs.asdict(struct).items():
            if isinstance(value, msgspec.Struct):
                self._make_paths_absolute(value)
            elif name == "file" and value:
                setattr(struct, name, self._absolute(value))

    def _absolute(self, file: str) -> str:
        # Unlike the methods of Path, these functions of os.path never raise.
        path = self.path.parent / os.path.expanduser(file)  # noqa: PTH111
        as_on_windows = self.path.parent / file.replace("\\", "/")
        if not os.path.exists(path) and os.path.exists(as_on_windows):  # noqa: PTH110
            path = as_on_windows
        return str(path.parent.resolve() / path.name)

    @contextmanager
    def locating_errors(self, overrides: Mapping[str, object]) -> Iterator[None]:
        """Prefix each InputError that names a key with its file and line, or its override."""
        try:
            yield
        except InputError as error:
            if error.key is None:
                raise
            raise InputError(f"{self._place_of(error.key, overrides)}: {error}") from None

    def _place_of(self, key: str, overrides: Mapping[str, object]) -> str:
        """Name the override that set a key, or else the line of the key or its nearest parent."""
        for name in overrides:
            sets_it = f"{key}.".startswith(f"{name}.")
            creates_it = name.startswith(f"{key}.") and key not in self.document.lines
            if sets_it or creates_it:
                return f"{self.path}, override {name}"
        while key and key not in self.document.lines:
            key = key.rpartition(".")[0]
        return f"{self.path}, line {self.document.lines[key]}" if key else str(self.path)


def _replacement_warning(key: str, old: dict[str, object], value: object) -> Iterator[str]:
    """Yield a warning if `value` lacks entries of the mapping `old` that it replaces."""
    new = {str(name): v for name, v in value.items()} if isinstance(value, Mapping) else {}
    lost = [name for name in old if str(name) not in new]
    if not lost or (isinstance(value, str) and lost == ["file"]):  # the latter names another file
        return
    warning = f"Setting {key} replaced all of it, and so dropped {some_of(lost)}."
    if ("file" in old) == ("file" in new):  # a file cannot be mixed with entries
        name, entry = next(iter(new.items()), ("NAME", "VALUE"))
        warning += f" To add or change one entry instead, set {key}.{name}={override_text(entry)}."
    yield warning


def _assign(sections: dict, key: str, value: object) -> None:
    """Set a dotted key in nested dicts, creating its parents. A null value removes the key."""
    *parents, last = _path_of(key)
    mapping = sections
    for depth, name in enumerate(parents):
        inner = mapping.get(name)
        if not isinstance(inner, dict):
            entry = _SHORT_FOR.get(".".join(parents[: depth + 1]))
            mapping[name] = {entry: inner} if entry and not is_null(inner) else {}
        mapping = mapping[name]
    if is_null(value) and (last in mapping or value != ""):
        mapping.pop(last, None)
    else:
        mapping[last] = value


def _path_of(key: str) -> list[str]:
    """Split a dotted key into its levels. Any further dots belong to the name of a node."""
    return key.split(".", 3 if key.startswith("model.schedule.") else 2)


def resolved_sections(settings: Settings) -> Sections:
    """Return settings as plain values, with placeholders for arrays and functions."""

    def placeholder(value: object) -> object:
        if callable(value):
            return f"python:{getattr(value, '__qualname__', type(value).__name__)}"
        return {"file": THIS_FILE}

    sections = msgspec.to_builtins(settings, enc_hook=placeholder)
    sections["network"] = sections["network"] or {"file": THIS_FILE}
    del sections["output"]["file"]  # a rerun must not aim at the file it came from
    return {
        name: {key: value for key, value in section.items() if value is not None}
        for name, section in sections.items()
        if section is not None
    }


def to_yaml(sections: Sections) -> str:
    """Return sections as block-style YAML, with the keys in their given order."""
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.width = 2**20  # `pointing_at` needs each path on one line
    yaml.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    yaml.dump(sections, text)
    return text.getvalue()


def pointing_at(path: Path, config: str, provenance: Provenance) -> tuple[str, Provenance]:
    """Return a result's config and provenance, with references to its own file set to `path`."""
    before = f"file: {provenance.get('own_path', THIS_FILE)}\n"
    if before not in config:
        return config, provenance
    quoted = json.dumps(str(path).encode(errors="replace").decode(), ensure_ascii=False)
    return config.replace(before, f"file: {quoted}\n"), provenance | {"own_path": quoted}


def flatten(sections: Sections, prefix: str = "") -> dict[str, Any]:
    """Return the values of nested mappings by dotted key."""
    flat = {}
    for key, value in sections.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat
