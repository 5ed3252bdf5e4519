"""A matrix from any source becomes rows here, once its direction and labels are settled."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._errors import counted, quote
from .._text import PADDING, composed
from ..model.network import Origin
from .assembly import require_room
from .file import Places, Rows
from .names import encode
from .text.delimited import Table, full_rows, report_skipped, value_reader
from .text.structure import Grid
from .vocabulary import TOTALS, Words, is_counting, other_end, role_in, stated_row_role
from .weights import ValueReader


class Labels(NamedTuple):
    """The labels of a matrix's rows and columns, and the text in its corner."""

    side: Sequence[object] | None = None
    top: Sequence[object] | None = None
    corner: str = ""


def distinct_names(labels: Sequence[object], places: Places) -> list[str]:
    """Return these labels as names, and refuse any that is repeated."""
    names = [composed(str(label).strip(PADDING)) for label in labels]
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise places.error(f"the name {quote(twice)} is given to two nodes. Rename one.")
    return names


def labelled_rows(
    entries: tuple[np.ndarray, np.ndarray, np.ndarray],
    shape: tuple[int, int],
    labels: Labels,
    row_role: str,
    places: Places,
    origin: Origin,
) -> Rows:
    """`entries` is (row, column, weight). With labels on both sides, any shape will do."""
    row, column, weight = entries
    side = labels.top if labels.side is None else labels.side
    top = labels.side if labels.top is None else labels.top
    if shape[0] != shape[1] and (labels.side is None or labels.top is None):
        raise places.error(
            f"the matrix has {shape[0]:,} rows and {shape[1]:,} columns. It must be square, or "
            "have labels on both sides."
        )
    names: Any = shape[0]
    declared = shape[0]
    if side is not None and top is not None:
        if (len(side), len(top)) != shape:
            raise places.error(f"there are {len(side):,} names for {shape[0]:,} nodes.")
        both = distinct_names(side, places) + distinct_names(top, places)
        codes, names = encode(pa.array(both, pa.string()))
        row, column, declared = codes[row], codes[len(side) + column], len(names)
        if shape[0] == shape[1] < len(names):
            origin.warnings.append(
                f"The matrix is square, but its column {quote(names[shape[0]].as_py())} has no row "
                "of that name, so it is a further node. Check the spelling of the labels."
            )
        for label in {both[len(side) - 1], both[-1]}:
            if label.casefold() in TOTALS:
                origin.warnings.append(
                    f"The matrix's last label, {quote(label)}, was read as a node. If it holds "
                    "totals, remove it."
                )
    row_role, warnings = _direction(labels, row_role, shape)
    origin.warnings += warnings
    origin.notes.append(
        f"a matrix row is the {row_role} (`rows: {other_end(row_role)}` reverses the edges)"
    )
    if _is_symmetric(row, column, weight):
        origin.notes.append("symmetric: each edge acts in both directions")
    source, target = (row, column) if row_role == "source" else (column, row)
    return Rows(source, target, weight, names, places, declared)


def _direction(labels: Labels, given: str, shape: tuple[int, int]) -> tuple[str, list[str]]:
    """What a row is: as `rows` says, or else as the corner states, or else the source."""
    stated = stated_row_role(labels.corner)
    hinted = stated or role_in(labels.corner)
    role = (stated or "source") if given == "auto" else given
    if hinted not in (None, role):
        return role, [
            f"The matrix's rows are headed {quote(labels.corner)}, but each was read as the "
            f"{role}, which may reverse every edge. If so, set `rows` to {hinted}."
        ]
    has_total = labels.side is not None and str(labels.side[-1]).casefold() in TOTALS
    if given == "auto" and hinted is None and shape[0] - has_total > shape[1]:
        return role, [
            f"The matrix was read as {shape[0]:,} regulators (its rows) of {shape[1]:,} targets, "
            "though targets are usually the more. If its rows are the targets, set "
            "`rows: target`; `rows: source` confirms this reading."
        ]
    return role, []


def _is_symmetric(row: np.ndarray, column: np.ndarray, weight: np.ndarray) -> bool:
    above, below = row < column, row > column
    if not 0 < np.count_nonzero(above) == np.count_nonzero(below):
        return False
    upper = row[above].astype(np.int64) << 32 | column[above]
    lower = column[below].astype(np.int64) << 32 | row[below]
    up, down = np.argsort(upper), np.argsort(lower)
    return bool(
        (upper[up] == lower[down]).all() and (weight[above][up] == weight[below][down]).all()
    )


def matrix_rows(matrix: Any, labels: Labels, row_role: str, name: str, origin: Origin) -> Rows:
    """From a NumPy array or a SciPy sparse one."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise Places(name).error(
            f"expected a matrix of real numbers, but found {matrix.dtype} of shape {matrix.shape}."
        )
    if hasattr(matrix, "tocoo"):
        require_room(max(matrix.shape), matrix.nnz)
        sparse = matrix.tocoo()
        row, column, weight = sparse.row, sparse.col, sparse.data
    else:
        row, column = np.nonzero(matrix)
        weight = matrix[row, column]
    places = Places(name, lambda entry: f"entry [{row[entry]}, {column[entry]}] (from 0)")
    weight = ValueReader(places).checked(weight.astype(float))
    rows = labelled_rows((row, column, weight), matrix.shape, labels, row_role, places, origin)
    return replace(rows, equal_rows="sum")  # SciPy's own meaning of a repeated entry


_SURE_ZEROS = frozenset(["", "0", "0.0"])
_REMEDY = "Leave the cell blank for no edge, or give each word's meaning under `signs`."


def read_matrix(table: Table, grid: Grid, row_role: str, words: Words, origin: Origin) -> Rows:
    """Return the edges of a table that holds a matrix."""
    table = table.with_header() if grid.has_top else table
    start, stop = grid.columns.start + grid.has_side, grid.columns.stop
    side, texts, columns = [], [], []
    for record in full_rows(table):
        cells = record.cells
        if any(cells[: grid.columns.start]) or any(cells[stop:]):
            raise table.error(record.line, "a cell lies outside the matrix. Remove it.")
        side.append(cells[grid.columns.start])
        filled = [n for n in range(start, stop) if cells[n] not in _SURE_ZEROS]
        texts.append(pa.array([cells[n] for n in filled], pa.string()))
        columns.append(np.array(filled, np.int32) - start)
    row, column = np.repeat(np.arange(len(side)), list(map(len, columns))), np.concatenate(columns)

    def place(entry: int) -> str:
        return f"{table.places.of_row(int(row[entry]))}, column {column[entry] + start + 1}"

    places = Places(table.name, place)
    weight = value_reader(table, words, _REMEDY, places).read(pa.chunked_array(texts, pa.string()))
    top = table.header[start:stop] if table.header else None
    is_index = top is not None and not grid.is_mirrored and is_counting(side)
    corner = table.header[start - 1] if table.header and grid.has_side else ""
    labels = Labels(side if grid.has_side and not is_index else None, top, corner)
    delimiter = f", delimiter {table.dialect.delimiter}" if table.unit == "line" else ""
    has_labels = "with" if grid.has_top or grid.has_side else "no"
    origin.notes.append(f"matrix of {counted(len(side), 'row')}, {has_labels} labels{delimiter}")
    report_skipped(table, words, pa.array(side), origin)
    shape = (len(side), stop - start)
    return labelled_rows((row, column, weight), shape, labels, row_role, places, origin)
