"""This module finds a table's titles and header, and tells an edge list from a matrix.

Each layout states the evidence for itself, and the stronger one wins. A tie is an error. The
loser is never tried afterwards, so a fault in a matrix is reported as one.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

from ..._errors import quote
from ..._text import PADDING
from ...config.network import Columns, NetworkFile
from ..vocabulary import (
    AUTOMATIC_HEADING,
    LETTER_HEADINGS,
    MISSING_WORDS,
    SIGN_WORDS,
    Words,
    are_never_names,
    columns_named,
    is_counting,
    is_value,
    known_export,
    named_ends,
    normal_form,
    rough_number,
    sign_of,
    stated_row_role,
)
from .delimited import Table, commonest_width, split_line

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
    """Return the table with its first `count` rows set aside as titles."""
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


def names_the_ends(cells: list[str], table: Table, given: Columns | None, words: Words) -> bool:
    """A row with a weight in it is data, whatever its genes are called (SRC, TF, TG)."""
    names = (given.source, given.target) if given else ()
    if wanted := {name.casefold() for name in names if isinstance(name, str)}:
        return wanted <= {cell.casefold() for cell in cells}
    if len(cells) > table.width + 1 and table.dialect.delimiter == "space":
        return False  # a sentence, such as "edges from X to Y"
    ends = named_ends(cells)
    if None in ends:
        return known_export(cells) is not None
    others = [cell for n, cell in enumerate(cells) if n not in ends]
    is_no_gene = not {"source", "from", "regulator"}.isdisjoint(map(str.casefold, cells))
    return is_no_gene or not (others and is_value(others[0], words))


def counts_in(cells: list[str]) -> tuple[int, int] | None:
    """The nodes and edges that a row may count, as "5 6" or, for a matrix's shape, "5 5 6"."""
    found = re.fullmatch(r"(\d{1,12})(?: \1)? (\d{1,12})", " ".join(cells).strip(), re.ASCII)
    return (int(found[1]), int(found[2])) if found else None


def with_any_header(table: Table, settings: NetworkFile, words: Words) -> Table:
    """Return the table with its header, which may stand in a comment, if it has one."""
    if settings.header != "auto":
        return table.with_header() if settings.header else table
    if _is_header(table, settings.columns or Columns(), words):
        return table.with_header()
    for _, comment in sorted(table.opening_comments.items(), reverse=True):
        text = comment.lstrip(PADDING).lstrip("#%/").lstrip(" ")
        for cells in (split_line(text, table.dialect.mark), split_line(text, " ")):
            if len(cells) == table.width and names_the_ends(cells, table, settings.columns, words):
                return replace(table, header=cells)
    return table


def _is_header(table: Table, given: Columns, words: Words) -> bool:
    """The first piece of evidence decides. With none, two readings fit."""
    first, *rest = table.sample
    if any(name in first for name in (given.source, given.target, given.weight)):
        return True
    if len(table.head[0].cells) > table.width and is_value(table.head[0].cells[-1], words):
        return False  # a row with a cell too many, which is refused as such
    recurs = bool({cell for row in rest for cell in row if cell} & set(first[:2]))
    holds_values = [
        2 * sum(is_value(row[n], words) for row in rest) > len(rest) for n in range(len(first))
    ]
    over_values = [
        n for n, cell in enumerate(first) if holds_values[n] and not is_value(cell, words)
    ]
    is_pair = len(first) == 2 and not over_values

    is_header: bool | None
    if names_the_ends(first, table, given, words):
        is_header = None if recurs and is_pair else True
    elif _is_automatic(first, rest, recurs, bool(over_values), holds_values[0]):
        is_header = True
    elif recurs or not rest:
        is_header = False
    elif over_values:
        is_header = _heads_values(
            first, [row[over_values[0]] for row in rest], over_values[0], words
        )
    else:  # two plain words are an edge, unless one is a heading and neither is written as a gene
        is_heading = is_pair and (named_ends(first) != (None, None) or first in LETTER_HEADINGS)
        is_header = None if is_heading and not any(map(str.isupper, first)) else False
    if is_header is None:
        edge = "an edge" if is_pair else "an edge with an unknown sign word"
        more = "" if is_pair else ", and give any new word under `signs`"
        raise table.error(
            table.head[0].line,
            f"{quote(' '.join(first))} could be a header, or {edge}. Set `header` to true or "
            f"false{more}.",
        )
    return is_header


def _is_automatic(
    first: list[str], rest: list[list[str]], recurs: bool, is_over_values: bool, has_ids: bool
) -> bool:
    """The headings that R and pandas give to columns without any, and to their index."""
    labels = first if first[0] else first[1:]
    if all(map(AUTOMATIC_HEADING.fullmatch, labels)) and not recurs:
        return is_over_values or is_counting([re.sub(r"\D", "", cell) for cell in labels])
    if labels[:1] == ["0"] and is_counting(labels):
        is_edge = has_ids or any(set(row[:2]) & {"0", "1"} for row in rest)
        return not first[0] or not is_edge or len(first) > 3
    return not first[0] and len(first) > 2 and any(row[0] for row in rest)


def _heads_values(first: list[str], values: list[str], column: int, words: Words) -> bool | None:
    """A word above numbers is their heading. Above sign words, it may be one more of them."""
    if any(is_value(cell, words) for cell in first) or normal_form(first[column]) in MISSING_WORDS:
        return False
    is_known = any(columns_named(role, first) for role in ("weight", "sign", "score", "target"))
    return True if is_known or None not in map(rough_number, values) else None


_LARGEST_AMBIGUOUS = 4  # a square of numbers this small could be a few edges


class Strength(IntEnum):
    """How well a table fits a layout."""

    NONE = 0
    POSSIBLE = 1
    TIDY = 2
    LIKELY = 3
    HEADED = 4
    LABELLED = 5


class Evidence(NamedTuple):
    """How well a table fits a layout, and the reason in words."""

    strength: Strength
    reason: str


@dataclass(frozen=True)
class Grid:
    """A table, seen as a matrix."""

    columns: slice  # without the empty ones on either side
    sample: list[list[str]]
    rows: int  # counted no further than is needed to tell a square
    has_top: bool  # labels above
    has_side: bool  # labels on the left
    is_mirrored: bool  # the same labels on both

    @property
    def cells(self) -> list[list[str]]:
        return [row[self.has_side :] for row in self.sample[self.has_top :]]

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows - self.has_top, len(self.sample[0]) - self.has_side


def find_grid(table: Table, header: bool | str, words: Words) -> Grid:
    """Find the labels and the extent that a table would have as a matrix."""

    def texts(cells: list[str]) -> int:
        return sum(bool(cell) and not is_value(cell, words) for cell in cells)

    columns = slice(0, table.width)
    rows = sum(1 for _ in islice(table.body(), table.width + 4))
    if rows == table.width - 1 and not any(row[-1] for row in table.sample):
        columns = slice(0, rows)  # each line ends with a delimiter
    if texts(table.sample[0]):  # without labels, a blank is a zero
        filled = [n for n, cells in enumerate(zip(*table.sample, strict=True)) if any(cells)]
        columns = slice(filled[0], filled[-1] + 1)
    sample = [row[columns] for row in table.sample]
    first, side, width = sample[0], [row[0] for row in sample[1:]], len(sample[0])

    has_corner = not first[0] or bool(texts(first[:1]))
    if side and has_corner and all(first[1:]) and all(side):
        shared = len(set(side) & set(first[1:]))
        is_alike = 2 * shared > len(side) or (shared > 0 and is_counting(first[1:]))
        is_cut = len(side) < rows - 1  # the sample holds only the first rows
        is_part = shared == len(side) and (is_cut or not (first[0] or is_counting(side)))
        if (is_alike and rows == width) or is_part:
            return Grid(columns, sample, rows, True, True, True)

    # pandas numbers the columns, which leaves one row too many.
    is_numbered = (
        first[0] == "0" and is_counting(first) and rows == width + 1 > _LARGEST_AMBIGUOUS + 1
    )
    has_top = bool(texts(first[1:]) or is_numbered) if header == "auto" else bool(header)
    has_side = bool(texts(side)) or (has_top and not first[0] and is_counting(side))
    # One word among numbers is a bad cell, if the matrix is square without those labels.
    if header == "auto" and width > 2 and texts(first[1:]) == 1 and rows == width - has_side:
        has_top = not any(is_value(cell, words) for cell in first[1:])
    if len(side) > 1 and texts(side) == 1 and rows - has_top == width:
        has_side = False
    return Grid(columns, sample, rows, has_top, has_side, False)


def matrix_evidence(grid: Grid, words: Words) -> Evidence:
    """Return the evidence that a table is a matrix."""
    first, side = grid.sample[0], [row[0] for row in grid.sample[1:]]
    if len(first) < 2 or not side:
        return Evidence(Strength.NONE, "it has a single row or column")
    numbers = {**words, **MISSING_WORDS}
    bad = sum(not is_value(cell, numbers) for row in grid.cells for cell in row)
    count = sum(map(len, grid.cells))
    is_numeric = bad <= count / 10 or (bad == 1 and len(grid.cells) > 1 and count > 3)
    is_automatic = is_counting(side) and all(map(AUTOMATIC_HEADING.fullmatch, first[1:]))
    has_both = grid.has_top and grid.has_side and not is_automatic

    if grid.is_mirrored and (is_numeric or not (first[0] or is_counting(side))):
        return Evidence(Strength.LABELLED, "its rows and columns have the same labels")
    if not is_numeric:
        return Evidence(Strength.NONE, "its cells are not all numbers")
    if has_both and (set(side) <= set(first[1:]) or stated_row_role(first[0])):
        return Evidence(Strength.LABELLED, "its labels say so")
    if has_both:
        return _rectangle_evidence(grid, words)
    rows, columns = grid.shape
    if rows == columns:
        is_small = columns <= _LARGEST_AMBIGUOUS and (is_automatic or not grid.has_side)
        return Evidence(Strength.POSSIBLE if is_small else Strength.LIKELY, "a square of numbers")
    if columns > _LARGEST_AMBIGUOUS and abs(rows - columns) <= 2:
        return Evidence(Strength.POSSIBLE, f"numbers in {rows} rows and {columns} columns")
    return Evidence(Strength.NONE, "it is not square, and lacks labels on both sides")


def _rectangle_evidence(grid: Grid, words: Words) -> Evidence:
    """Names beside columns of numbers are also what a list with numbered targets looks like."""
    (corner, *top), side = grid.sample[0], [row[0] for row in grid.sample[1:]]
    has_role = any(columns_named(role, top) for role in ("source", "target", "weight", "sign"))
    is_distinct = len(set(side)) == len(side) or not corner
    is_named = not corner or not any(is_value(cell, words) for cell in (corner, *top))
    if len(top) < 2 or has_role or is_counting(side) or not (is_distinct and is_named):
        return Evidence(Strength.NONE, "its first row and column are no labels")
    targets = {row[0] for row in grid.cells}
    may_be_ids = corner and all(map(str.isdecimal, targets)) and targets - {"0", "1"}
    strength = Strength.POSSIBLE if may_be_ids else Strength.LIKELY
    return Evidence(strength, "names beside columns of numbers")


def edge_list_evidence(grid: Grid) -> Evidence:
    """Return the evidence that a table is an edge list."""
    first = grid.sample[0]
    if grid.has_top and (None not in named_ends(first) or known_export(first)):
        return Evidence(Strength.HEADED, "its headings name a source and a target")
    pairs = [tuple(row[:2]) for row in grid.cells]
    if not grid.has_side and are_never_names([c for pair in pairs for c in pair], SIGN_WORDS):
        return Evidence(Strength.NONE, "its first two columns hold weights")
    is_tidy = len(set(pairs)) == len(pairs) and all(len(set(pair)) == 2 for pair in pairs)
    if is_tidy and not grid.has_side and not any(row[2:3] == ["0"] for row in grid.cells):
        return Evidence(Strength.TIDY, "each row starts with a new pair of nodes")
    return Evidence(Strength.POSSIBLE, "its first two columns could be nodes")


def is_matrix(table: Table, grid: Grid, words: Words) -> tuple[bool, list[str]]:
    """Return whether a table is a matrix, and any warnings about it."""
    matrix, edges = matrix_evidence(grid, words), edge_list_evidence(grid)
    if matrix.strength == edges.strength != Strength.NONE:
        raise table.error(
            table.head[0].line,
            f"this could be a matrix ({matrix.reason}) or an edge list ({edges.reason}). Set "
            "`format` to matrix or edges.",
        )
    if matrix.strength == edges.strength and not grid.has_top and len(grid.sample) > 1:
        raise table.error(
            table.head[0].line,
            f"this is no matrix ({matrix.reason}) and no edge list ({edges.reason}). Complete "
            "the matrix, or name the source and target under `columns`.",
        )
    if (matrix.strength, edges.strength) == (Strength.POSSIBLE, Strength.TIDY):
        warning = f"The file is {matrix.reason}, and was read as an edge list."
        return False, [f"{warning} If it is a matrix, set `format: matrix`."]
    return matrix.strength > edges.strength, []


def warnings_about_adjacency_list(table: Table) -> list[str]:
    """A node and then all its targets, on each row, reads as edges with odd weights."""
    rows = [[cell for cell in record.cells if cell] for record in (*table.titles, *table.head)]
    sources, later = {row[0] for row in rows}, [cell for row in rows for cell in row[2:]]
    first, others = table.sample[0], {cell for row in table.sample[1:] for cell in row}
    has_header = None not in named_ends(first) or (not first[0] and others.isdisjoint(first[1:]))
    if len(sources) < len(rows) or len(rows) < 2 or not later or has_header:
        return []
    is_ragged = len({len(row) for row in rows}) > 1
    is_whole = sum(1 for _ in islice(table.body(), len(table.head) + 1)) == len(table.head)
    ends = {cell for row in rows for cell in row[:2]}
    are_nodes = set(later) <= ends and not all(sign_of(row[1]) for row in rows if row[1:])
    are_ids = all(map(str.isdecimal, (*ends, *later))) and (is_ragged or not is_whole)
    are_ids = are_ids and max(map(len, later)) <= max(map(len, ends)) + 2  # unlike Unix times
    is_varied = len(set(later)) > max(2, len(rows) / 2)
    remedy = "Write one edge on each row, or set `format: edges` if that is so already."
    is_no_edge_list = is_ragged or not any(is_value(cell, SIGN_WORDS) for cell in later)
    if all(name.endswith(":") for name in sources) or (is_no_edge_list and (are_nodes or are_ids)):
        raise table.error(
            table.head[0].line, f"this looks like an adjacency list, which is not read. {remedy}"
        )
    if is_varied and (are_nodes or are_ids):
        return [f"Column 3 was read as the weight, but this may be an adjacency list. {remedy}"]
    return []
