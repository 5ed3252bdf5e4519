"""The rows to skip before a table starts, and the width of what is left."""

import re
from collections.abc import Callable
from dataclasses import replace

from .._errors import quote
from .dialect import commonest_width
from .headings import is_counting
from .table import Table
from .vocabulary import SIGN_WORDS, is_value, rough_number

_MOST_TITLES = 30
_SHORTEST_TITLE = 12  # a shorter cell, alone on its row, is more likely a name

IsHeader = Callable[[list[str]], bool]


def without_titles(table: Table, is_header: IsHeader = lambda cells: False) -> Table:
    """The table from its header on, or else from its first row of data."""
    table = skipping(table, _count_titles(table, is_header))
    rows = [record.cells for record in table.head]
    first, width = rows[0], commonest_width(rows[1:] or rows)
    if len(first) > width and table.dialect.delimiter != "space":
        return replace(table, width=len(first))  # the rows leave their last cells off
    if len(first) == width - 1:
        if not any(row[width - 1] for row in rows[1:] if len(row) >= width):
            return replace(table, width=width - 1)  # the rows end with a delimiter
        if is_header(first):
            _refuse_split_decimals(table, [row for row in rows if len(row) == width])
        if is_header(first) or _lacks_corner(rows, width):
            header = replace(table.head[0], cells=["", *first])
            return replace(table, head=[header, *table.head[1:]], width=width)
    return replace(table, width=width)


def skipping(table: Table, count: int) -> Table:
    return replace(table, titles=[*table.titles, *table.head[:count]], head=table.head[count:])


def _count_titles(table: Table, is_header: IsHeader) -> int:
    rows = [record.cells for record in table.head]
    header = next((n for n, row in enumerate(rows[:_MOST_TITLES]) if is_header(row)), None)
    if header is not None:
        known = {cell for row in rows[header + 1 :] for cell in row if cell}
        shared = [len(known.intersection(row)) for row in rows[:header] if len(row) == table.width]
        if all(count < min(2, table.width - 1) for count in shared):
            return header
    most = min(len(rows) - 1, _MOST_TITLES)
    return next((n for n in range(most) if not _is_title(rows[n:], table.width)), most)


def _is_title(rows: list[list[str]], width: int) -> bool:
    row, filled = rows[0], list(filter(None, rows[0]))
    if len(filled) > 1 and (len(row) == width or _lacks_corner(rows, width)):
        return False
    is_bare = len(filled) == 1 and len(row) > 1 and (not row[0] or len(filled[0]) < _SHORTEST_TITLE)
    known = {cell for cells in rows[1:] for cell in cells[:2]}
    ends_in_number = 1 < len(row) <= width + 1 and rough_number(row[-1]) is not None
    return not (is_bare or ends_in_number or known.intersection(filled[:3]))


def _lacks_corner(rows: list[list[str]], width: int) -> bool:
    """R gives its row names no heading, so its header is one cell short."""
    top, body = rows[0], rows[1:]
    if len(top) != width - 1:
        return False
    side = [row[0] for row in body]
    if is_counting(side) or 2 * len(set(side) & set(top)) > len(side):
        return len(set(side)) == len(side) or set(side) <= set(top)
    cells = [cell for row in body[:20] for cell in row[1:]]
    are_names = len(set(side)) == len(side) and not any(is_value(c, {}) for c in top + side[:1])
    return (
        width > 2 and are_names and sum(is_value(c, SIGN_WORDS) for c in cells) > 0.7 * len(cells)
    )


def _refuse_split_decimals(table: Table, rows: list[list[str]]) -> None:
    endings = [",".join(row[-2:]) for row in rows]
    are_numbers = all(re.fullmatch(r"[-+]?\d+,\d+", ending) for ending in endings)
    if table.dialect.mark == "," and are_numbers and not is_counting([row[0] for row in rows]):
        raise table.error(
            table.head[0].line,
            f"the rows have one cell more than the header, so {quote(endings[0])} may be one "
            "number. Write decimals with a point, or give every column a heading.",
        )
