"""Cells that were never text, as a worksheet or a data frame holds them, to tab-separated text."""

import datetime
import re
from collections.abc import Iterable

_NEEDS_QUOTES = re.compile(r'\s*(#\S|%|//|sep=)|.*"')


def as_text(rows: Iterable[Iterable[object]]) -> bytes:
    """Row n is line n."""
    return "".join("\t".join(map(_written, row)) + "\n" for row in rows).encode(errors="replace")


def _written(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else _digits(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds")
    text = re.sub(r"[\t\r\n\0]+", " ", "" if cell is None else str(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.match(text) else text


def _digits(number: float) -> str:
    """A spreadsheet keeps 15 digits, so a longer id must show that it was rounded."""
    return f"{number:.16e}" if 1e15 <= abs(number) < 1e16 else repr(float(number))
