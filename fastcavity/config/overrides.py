"""The text of `--set` and `--vary` to values, and back."""

import json
import re
from collections.abc import Mapping
from typing import Any

from .. import _limits
from .._errors import InputError, quote
from .document import Word, parse_yaml
from .values import as_number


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
