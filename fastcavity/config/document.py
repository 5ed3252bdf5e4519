"""YAML 1.2 text to plain values, with the line of each key. Nothing is typed yet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from .. import _limits
from .._errors import InputError, quote


class Word(str):
    """An unquoted scalar. The key it belongs to decides whether 007 is a number or a name."""


@dataclass
class Document:
    origin: str
    value: Any = None
    lines: dict[str, int] = field(default_factory=dict)  # by dotted key


def parse_yaml(text: str, origin: str) -> Document:
    # Text pasted from a web page or a word processor brings its own spaces and quotes.
    text = re.sub(r"(?m)(^|[:,-])([ \xa0]+)", lambda m: m[1] + " " * len(m[2]), text)
    text = re.sub(r"(?m)(?<=:)\t[ \t]*|[ \t]+(?=#|$)", " ", text)
    text = re.sub("(?<![^ :,[{\n])[“‘]([^'“”‘’\n]*)[”’](?![^ :,\\]}\n])", r"'\1'", text)
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), Document(origin))
    try:
        for event in builder.events:
            if isinstance(event, events.DocumentStartEvent):
                root = next(builder.events)
                if builder.document.value is None:
                    builder.document.value = builder.build(root, "", 0)
                elif getattr(root, "value", None) != "":
                    raise builder.error(event, "a second YAML document starts here. Keep one.")
    except YAMLError as error:
        raise _syntax_error(error, text, origin) from None
    return builder.document


def _syntax_error(error: YAMLError, text: str, origin: str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
    problem = getattr(error, "problem", None) or str(error).splitlines()[0]
    remedy = (
        "Indent with spaces, not tabs."
        if "\\t" in problem
        else "Check the indentation, brackets and quotes, and that a space follows each colon."
    )
    return InputError(f"{origin}, line {line + 1}: this is not valid YAML ({problem}). {remedy}")


@dataclass
class _Builder:
    """Works on parser events, so that the limits apply before anything large is built."""

    events: Iterator[Any]
    document: Document
    values: int = 0
    anchors: dict[str, tuple[Any, int]] = field(default_factory=dict)

    def error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.document.origin}, line {event.start_mark.line + 1}: {message}")

    def build(self, event: Any, key: str, depth: int) -> Any:
        if depth > _limits.CONFIG_DEPTH:
            raise self.error(event, f"nested past the limit of {_limits.CONFIG_DEPTH} levels.")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} has no anchor before it.")
            value, size = self.anchors[event.anchor]
            self._count(event, size)
            return value
        before = self.values
        self._count(event, 1)
        if event.tag is not None and not str(event.tag).endswith((":str", ":int", ":float")):
            raise self.error(event, f"the tag {quote(str(event.tag))} is not supported.")
        if isinstance(event, events.ScalarEvent):
            is_text = event.style or str(event.tag).endswith(":str")
            value = event.value if is_text else Word(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self.build(item, key, depth + 1) for item in self._children()]
        else:
            value = self._mapping(key, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), events.CollectionEndEvent):
            yield event

    def _mapping(self, parent: str, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be plain text.")
            key = f"{parent}.{event.value}" if parent else event.value
            if event.value in mapping:
                first = self.document.lines[key]
                raise self.error(event, f"{quote(key)} was already set on line {first}. Keep one.")
            self.document.lines[key] = event.start_mark.line + 1
            mapping[event.value] = self.build(next(self.events), key, depth)
        return mapping

    def _count(self, event: Any, values: int) -> None:
        self.values += values
        if self.values > _limits.CONFIG_VALUES:
            raise self.error(
                event,
                f"more than the limit of {_limits.CONFIG_VALUES:,} values, aliases expanded. "
                "Put per-node values in a table: {file: values.tsv}.",
            )
