"""Tables and JSON for the terminal."""

import json
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any


def table(
    columns: Mapping[str, Sequence[object]] | Sequence[tuple[str, Sequence[object]]],
) -> list[str]:
    """Columns by their headings: as a list of pairs, if a heading may repeat."""
    named = columns.items() if isinstance(columns, Mapping) else columns
    cells = [[heading, *map(str, values)] for heading, values in named]
    widths = [max(map(len, column)) for column in cells]
    rows = zip_longest(*cells, fillvalue="")
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def number(value: float | None, form: str) -> str:
    return "-" if value is None or value != value else format(value, form)


def place(condition: str | None, temperature: float) -> str:
    return f"T = {temperature:g}" if condition is None else f"{condition}, T = {temperature:g}"


def as_json(facts: Any) -> str:
    """JSON has no NaN or infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(facts), parse_constant=lambda name: None), indent=2)
