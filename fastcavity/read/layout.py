"""The second stage of reading text: from cells to their layout, an edge list or a matrix.

Each layout states the evidence for itself, and the stronger wins. A tie is an error. The loser is
never tried afterwards, so a fault in a matrix is reported as one.
"""

from dataclasses import dataclass
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

from .headings import columns_named, is_counting, known_export, named_ends, stated_row_role
from .table import Table
from .vocabulary import (
    AUTOMATIC_HEADING,
    MISSING_WORDS,
    SIGN_WORDS,
    Words,
    are_never_names,
    is_value,
    sign_of,
)

_LARGEST_DOUBTFUL = 4  # a square of numbers this small could be a few edges


class Strength(IntEnum):
    NONE = 0
    POSSIBLE = 1
    TIDY = 2
    LIKELY = 3
    HEADED = 4
    LABELLED = 5


class Evidence(NamedTuple):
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
        first[0] == "0" and is_counting(first) and rows == width + 1 > _LARGEST_DOUBTFUL + 1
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
        is_plain = columns <= _LARGEST_DOUBTFUL and (is_automatic or not grid.has_side)
        return Evidence(Strength.POSSIBLE if is_plain else Strength.LIKELY, "a square of numbers")
    if columns > _LARGEST_DOUBTFUL and abs(rows - columns) <= 2:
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
    """The verdict, and any doubt about it."""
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
        doubt = f"The file is {matrix.reason}, and was read as an edge list."
        return False, [f"{doubt} If it is a matrix, set `format: matrix`."]
    return matrix.strength > edges.strength, []


def doubts_about_adjacency_list(table: Table) -> list[str]:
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
