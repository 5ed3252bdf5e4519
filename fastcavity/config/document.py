"""Parse YAML 1.2 into dicts, lists and strings, and note the line of each key.

Every scalar stays text, because only the key that it belongs to can tell whether 007 is a number
or NO is a gene. `values.convert` decides that later.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from .. import _limits
from .._errors import InputError, quote


class Unquoted(str):
    """An unquoted scalar, which may turn out to be a number, a Boolean, null or text."""


@dataclass
class Document:
    """Parsed YAML. `origin` names the file or the option that it came from, for errors."""

    origin: str
    value: Any = None
    lines: dict[str, int] = field(default_factory=dict)  # by dotted key


def parse_yaml(text: str, origin: str) -> Document:
    """Parse one YAML document, or raise an InputError that gives `origin` and the line."""
    # Text pasted from a web page or a word processor brings no-break spaces, tabs and curly
    # quotes. Replace them, in that order, wherever they stand for YAML's own punctuation.
    text = re.sub(r"(?m)(^|[:,-])([ \xa0]+)", lambda m: m[1] + " " * len(m[2]), text)
    text = re.sub(r"(?m)(?<=:)\t[ \t]*|[ \t]+(?=#|$)", " ", text)
    text = re.sub("(?<![^ :,[{\n])[“‘]([^'“”‘’\n]*)[”’](?![^ :,\\]}\n])", r"'\1'", text)
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), Document(origin))
    try:
        for event in builder.stream:
            if isinstance(event, events.DocumentStartEvent):
                root = next(builder.stream)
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
    """Build values from the parser's events, so that limits apply before anything is large."""

    stream: Iterator[events.Event]
    document: Document
    values: int = 0  # the count so far, with aliases expanded
    anchors: dict[str, tuple[object, int]] = field(default_factory=dict)  # value and its count

    def error(self, event: events.Event, message: str) -> InputError:
        return InputError(f"{self.document.origin}, line {event.start_mark.line + 1}: {message}")

    def build(self, event: Any, key: str, depth: int) -> object:
        """Build the value that starts with `event`, and that belongs to the dotted `key`."""
        if depth > _limits.CONFIG_DEPTH:
            raise self.error(event, f"nested past the limit of {_limits.CONFIG_DEPTH} levels.")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} has no anchor before it.")
            value, size = self.anchors[event.anchor]
            self._count(event, size)
            return copy.deepcopy(value)  # so that an override changes only one of its uses
        before = self.values
        self._count(event, 1)
        if event.tag is not None and not str(event.tag).endswith((":str", ":int", ":float")):
            raise self.error(event, f"the tag {quote(str(event.tag))} is not supported.")
        if isinstance(event, events.ScalarEvent):
            is_text = event.style or str(event.tag).endswith(":str")
            value = self._text(event) if is_text else Unquoted(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self.build(item, key, depth + 1) for item in self._children()]
        else:
            value = self._mapping(key, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _children(self) -> Iterator[events.Event]:
        """Yield the first event of each item, until the current list or mapping ends."""
        return takewhile(lambda e: not isinstance(e, events.CollectionEndEvent), self.stream)

    def _mapping(self, parent: str, depth: int) -> dict[str, object]:
        mapping: dict[str, object] = {}
        merged: dict[str, object] = {}
        for event in self._children():
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be plain text.")
            name = self._text(event)
            key = f"{parent}.{name}" if parent else name
            if name in mapping:
                first = self.document.lines[key]
                raise self.error(event, f"{quote(key)} was already set on line {first}. Keep one.")
            self.document.lines[key] = event.start_mark.line + 1
            value = self.build(next(self.stream), key, depth)
            if name == "<<" and not event.style:
                # YAML's merge key: the mapping's own keys win, and then the earlier sources.
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self.error(event, "<< merges a mapping, as in `<<: *base`.")
                    merged = source | merged
            else:
                mapping[name] = value
        return merged | mapping

    def _text(self, event: events.ScalarEvent) -> str:
        """Return a scalar's text. JSON escapes a character past U+FFFF as two halves."""
        try:
            return event.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            raise self.error(event, "this text holds half of a character. Retype it.") from None

    def _count(self, event: events.Event, values: int) -> None:
        self.values += values
        if self.values > _limits.CONFIG_VALUES:
            raise self.error(
                event,
                f"more than the limit of {_limits.CONFIG_VALUES:,} values, aliases expanded. "
                "Put per-node values in a table: {file: values.tsv}.",
            )
