"""Matrices to rows, from any source: the direction, the labels and the shape are settled here."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._errors import quote
from .._text import PADDING, composed
from ..model.network import Origin
from .assembly import require_room
from .headings import other_end, role_in, stated_row_role
from .names import encode
from .rows import Places, Rows
from .vocabulary import TOTALS
from .weights import ValueReader


class Labels(NamedTuple):
    side: Sequence[Any] | None = None
    top: Sequence[Any] | None = None
    corner: str = ""


def distinct_names(labels: Sequence[Any], places: Places) -> list[str]:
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
    row_role, doubts = _direction(labels, row_role, shape)
    origin.warnings += doubts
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
