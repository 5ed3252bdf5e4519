"""Matrices from any source: how one is recognised in a table, and how it becomes edges.

A table that could be a matrix or an edge list states its evidence for each, and the stronger
wins. A tie is an error. The loser is never tried afterwards, so a fault in a matrix is reported
as one.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import counted, quote, some_of
from .._text import PADDING, composed
from . import vocabulary as vocab
from .cells import ValueReader, as_names, as_text, blank_rows, concat, encode
from .file import Edges, Reporter, require_room
from .structure import MAX_AMBIGUOUS_SIZE, Grid, may_be_index
from .tabular import Table
from .vocabulary import columns_named, counts_up, is_value

_NO_EDGE = ["", "0", "0.0", "false", "False", "FALSE"]
_REMEDY = "Leave it blank for no edge, give the word under `signs`, or remove its row or column."


class Strength(IntEnum):
    """How well a table fits a layout, from the weakest evidence to the strongest."""

    NONE = 0
    POSSIBLE = 1
    DISTINCT = 2  # each row is a new pair of nodes
    LIKELY = 3
    HEADED = 4  # the headings name a source and a target
    LABELLED = 5  # the labels on the two sides agree


Evidence = tuple[Strength, str]  # how well a table fits a layout, and the reason in words


def _matrix_evidence(grid: Grid) -> Evidence:
    """Return the evidence that a table is a matrix."""
    corner, *top = grid.sample[0]
    side = [row[0] for row in grid.sample[1:]]
    if not top or not side:
        return Strength.NONE, "it has a single row or column"
    is_automatic = counts_up(side) and all(map(vocab.AUTOMATIC_HEADING.fullmatch, top))
    has_both = grid.has_top and grid.has_side and not is_automatic

    if grid.is_mirrored and (grid.is_numeric or not (corner or counts_up(side))):
        return Strength.LABELLED, "its rows and columns have the same labels"
    if not grid.is_numeric:
        return Strength.NONE, "its cells are not all numbers"
    if has_both and (set(side) <= set(top) or vocab.stated_row_role(corner)):
        return Strength.LABELLED, "its labels say so"
    if has_both:
        return _rectangle_evidence(grid, corner, top, side)
    rows, columns = grid.shape
    if rows == columns:
        is_small = columns <= MAX_AMBIGUOUS_SIZE and (is_automatic or not grid.has_side)
        return Strength.POSSIBLE if is_small else Strength.LIKELY, "a square of numbers"
    if columns > MAX_AMBIGUOUS_SIZE and abs(rows - columns) <= 2:
        return Strength.POSSIBLE, f"numbers in {rows} rows and {columns} columns"
    return Strength.NONE, "it is not square, and lacks labels on both sides"


def _rectangle_evidence(grid: Grid, corner: str, top: list[str], side: list[str]) -> Evidence:
    """Judge names beside columns of numbers, which may also be a list with numbered targets."""
    has_role = any(columns_named(role, top) for role in ("source", "target", "weight", "sign"))
    is_distinct = len(set(side)) == len(side) or not corner
    is_named = not corner or not any(is_value(cell, grid.words) for cell in (corner, *top))
    if len(top) < 2 or has_role or counts_up(side) or not (is_distinct and is_named):
        return Strength.NONE, "its first row and column are not labels"
    targets = {row[0] for row in grid.cells}
    may_be_ids = corner and all(map(str.isdecimal, targets)) and targets - {"0", "1"}
    strength = Strength.POSSIBLE if may_be_ids else Strength.LIKELY
    return strength, "names beside columns of numbers"


def _edge_list_evidence(grid: Grid) -> Evidence:
    """Return the evidence that a table is an edge list."""
    first = grid.sample[0]
    if grid.has_top and (None not in vocab.named_ends(first) or vocab.known_export(first)):
        return Strength.HEADED, "its headings name a source and a target"
    pairs = [tuple(row[:2]) for row in grid.cells]
    ends = [cell for pair in pairs for cell in pair]
    if not grid.has_side and vocab.are_never_names(ends, vocab.SIGN_WORDS | vocab.TRUTH_WORDS):
        return Strength.NONE, "its first two columns hold weights"
    are_distinct = len(set(pairs)) == len(pairs) and all(len(set(pair)) == 2 for pair in pairs)
    if are_distinct and not grid.has_side and not any(row[2:3] == ["0"] for row in grid.cells):
        return Strength.DISTINCT, "each row starts with a new pair of nodes"
    return Strength.POSSIBLE, "its first two columns could be nodes"


def shows_network(grid: Grid) -> bool:
    """Return whether a table has the headings, labels or cells of a network in either layout."""
    matrix, _ = _matrix_evidence(grid)
    edges, _ = _edge_list_evidence(grid)
    is_square = matrix > Strength.NONE and len(set(grid.shape)) == 1 and not grid.has_side
    is_edge = [[is_value(c, grid.words) for c in row[:3]] == [0, 0, 1] for row in grid.sample]
    is_list = is_edge[0] and 2 * sum(is_edge) > len(is_edge)
    return max(matrix, edges) >= Strength.HEADED or is_square or is_list


def is_matrix(grid: Grid) -> tuple[bool, list[str]]:
    """Return whether a table is a matrix and not an edge list, and any warning about that."""
    matrix, matrix_reason = _matrix_evidence(grid)
    edges, edges_reason = _edge_list_evidence(grid)
    if matrix == edges != Strength.NONE:
        raise grid.table.error(
            f"this could be a matrix ({matrix_reason}) or an edge list ({edges_reason}). Set "
            "`format` to matrix or edges."
        )
    if matrix == edges and not grid.has_top and len(grid.sample) > 1:
        raise grid.table.error(
            f"this is neither a matrix ({matrix_reason}) nor an edge list ({edges_reason}). "
            "Complete the matrix, or name the source and target under `columns`."
        )
    if (matrix, edges) == (Strength.POSSIBLE, Strength.DISTINCT):
        warning = f"The file is {matrix_reason}, and was read as an edge list."
        return False, [f"{warning} If it is a matrix, set `format: matrix`."]
    return matrix > edges, []


class Labels(NamedTuple):
    """The labels of a matrix's rows (`side`) and columns (`top`), and the text in its corner."""

    side: Sequence[object] | None = None
    top: Sequence[object] | None = None
    corner: str = ""


def read_matrix(grid: Grid, row_role: str) -> Edges:
    """Return the edges of a table that holds a matrix."""
    table = replace(grid.table, head=grid.table.head[grid.outer_rows :])
    table = table.with_header() if grid.has_top else table
    columns, lines = table.read(range(table.width))
    for n in set(range(table.width)) - set(grid.columns):
        for line in lines[~blank_rows(columns[n])]:
            raise table.error("a cell lies outside the matrix. Remove it.", line)
    side = as_names(columns[grid.columns[0]])
    down = np.arange(len(side))
    across = grid.columns[grid.has_side :]
    if grid.is_mirrored:
        down, across = _without_remarks(table, grid, columns, side)
        side = [side[n] for n in down]
    if grid.has_side and "" in side:
        line = lines[down[side.index("")]]
        raise table.error("this row has no label. Give it one, or remove the row.", line)

    filled = [np.flatnonzero(_is_filled(columns[n])[down]) for n in across]
    cells = concat([columns[n].take(down[rows]) for n, rows in zip(across, filled, strict=True)])
    row = np.concatenate(filled)
    column = np.repeat(np.arange(len(across)), list(map(len, filled)))
    reporter = table.take_cells(lines[down[row]], np.array(across)[column])
    weight = table.reader(reporter, grid.words, _REMEDY).read(cells)

    top = [table.header[n] for n in across] if table.header else None
    is_index = top is not None and not grid.is_mirrored and counts_up(side)
    corner = table.header[grid.columns[0]] if table.header and grid.has_side else ""
    labels = Labels(side if grid.has_side and not is_index else None, top, corner)
    kind = "grouped" if grid.outer_rows else "with" if top or labels.side else "no"
    rows = counted(len(side), "row")
    table.origin.notes.append(f"matrix of {rows}, {kind} labels{table.dialect}")
    edges = Edges(row, column, weight, len(side), reporter, declared=len(side))
    return _with_labels(edges, len(across), labels, row_role)


def _is_filled(column: pa.ChunkedArray) -> np.ndarray:
    """Mark the cells that are not plainly zero or blank, as most cells of a matrix are."""
    if pa.types.is_floating(column.type):
        return pc.fill_null(column, 0).to_numpy() != 0
    return ~pc.is_in(pc.utf8_trim(as_text(column), PADDING), pa.array(_NO_EDGE)).to_numpy()


def _without_remarks(
    table: Table, grid: Grid, columns: list[pa.ChunkedArray], side: list[str]
) -> tuple[np.ndarray, list[int]]:
    """Return the rows and the columns that stand for nodes.

    The others hold no number, and their label is not on the other side. If some line with such a
    label does hold numbers, the matrix is a rectangle, and every labelled line is a node.
    """
    before = table.profiles(grid.words)[: grid.columns[0]]
    index = {column.index for column in before if may_be_index(column)}
    top = {n: table.header[n] for n in grid.columns[1:] if table.header and n not in index}

    def nodes(labels: dict[int, str], across: set[str], cells_of: Callable, kind: str) -> list[int]:
        extra = [n for n, label in labels.items() if not (label and label in across)]
        text_only = {n for n in extra if not any(is_value(c, grid.words) for c in cells_of(n))}
        is_rectangle = any(labels[n] and n not in text_only for n in extra)
        skipped = {n for n in text_only if not (is_rectangle and labels[n])}
        if named := [labels[n] for n in sorted(skipped) if labels[n]]:
            table.warn(f"the {kind} {some_of(named)} holds no numbers, and was not read as a node.")
        return [n for n in labels if n not in skipped]

    def row_cells(row: int) -> Iterable[str]:
        return (as_names(columns[n][row : row + 1])[0] for n in top)

    down = nodes(dict(enumerate(side)), set(top.values()), row_cells, "row")
    return np.array(down), nodes(top, set(side), lambda n: as_names(columns[n]), "column")


def distinct_names(labels: Iterable[object], reporter: Reporter) -> list[str]:
    """Return these labels as names, and refuse any that is repeated."""
    names = [composed(str(label).strip(PADDING)) for label in labels]
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise reporter.error(f"the name {quote(twice)} is given to two nodes. Rename one.")
    return names


def _with_labels(edges: Edges, width: int, labels: Labels, row_role: str) -> Edges:
    """Name and direct the edges of a matrix, which come as running from rows to columns.

    With labels on both sides, any shape will do.
    """
    height, reporter, origin = edges.declared, edges.reporter, edges.reporter.origin
    if height != width and (labels.side is None or labels.top is None):
        shape = f"the matrix has {height:,} rows and {width:,} columns"
        message = f"{shape}. It must be square, or have labels on both sides."
        raise reporter.error(" ".join([message, *origin.warnings]))  # which name any skipped rows
    side = labels.top if labels.side is None else labels.side
    top = labels.side if labels.top is None else labels.top
    if side is not None and top is not None:
        if (len(side), len(top)) != (height, width):
            raise reporter.error(f"there are {len(side):,} names for {height:,} nodes.")
        both = distinct_names(side, reporter) + distinct_names(top, reporter)
        codes, names = encode(pa.array(both, pa.string()))
        source, target = codes[edges.source], codes[height + edges.target]
        edges = Edges(source, target, edges.weight, names, reporter, declared=len(names))
        if height == width < len(names):
            cause = f"The matrix is square, but its column {quote(edges.name(height))} has no row"
            origin.warnings.append(f"{cause}, so it is a further node. Check the labels' spelling.")
        for label in {both[height - 1], both[-1]}:
            if label.casefold() in vocab.TOTALS:
                cause = f"The matrix's last label, {quote(label)}, was read as a node"
                origin.warnings.append(f"{cause}. If it holds totals, remove it.")
    role = _direction(labels, row_role, height, width, origin.warnings)
    other = vocab.other_end(role)
    origin.notes.append(f"a matrix row is the {role} (`rows: {other}` reverses edges)")
    return edges if role == "source" else replace(edges, source=edges.target, target=edges.source)


def _direction(labels: Labels, given: str, height: int, width: int, warnings: list[str]) -> str:
    """Return what a row is: as `rows` says, or else as the corner states, or else the source."""
    stated = vocab.stated_row_role(labels.corner)
    hinted = stated or vocab.role_in(labels.corner)
    role = (stated or "source") if given == "auto" else given
    has_total = labels.side is not None and str(labels.side[-1]).casefold() in vocab.TOTALS
    if hinted not in (None, role):
        cause = f"The matrix's rows are headed {quote(labels.corner)}, but were read as {role}s"
        warnings.append(f"{cause}. If that reverses every edge, set `rows` to {hinted}.")
    elif given == "auto" and hinted is None and height - has_total > width:
        warnings.append(
            f"The matrix was read as {height:,} regulators (its rows) of {width:,} targets, though "
            "targets are usually the more. Set `rows: target`, or confirm with `rows: source`."
        )
    return role


def array_edges(matrix: Any, labels: Labels, row_role: str, reporter: Reporter) -> Edges:
    """Return the edges of a NumPy array or a SciPy sparse one."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        found = f"{matrix.dtype} of shape {matrix.shape}"
        raise reporter.error(f"expected a matrix of real numbers, but found {found}.")
    if hasattr(matrix, "tocoo"):
        require_room(max(matrix.shape), matrix.nnz)
        sparse = matrix.tocoo()
        row, column, weight = sparse.row, sparse.col, sparse.data
    else:
        row, column = np.nonzero(matrix)
        weight = matrix[row, column]
    reporter = reporter.describing(lambda entry: f"entry [{row[entry]}, {column[entry]}] (from 0)")
    weight = ValueReader(reporter).checked(weight.astype(float))
    height, width = matrix.shape
    edges = Edges(row, column, weight, height, reporter, declared=height)
    edges = _with_labels(edges, width, labels, row_role)
    return replace(edges, equal_rows="sum")  # SciPy's own meaning of a repeated entry
