"""A matrix as delimited text, with labels on both sides, on one, or on neither."""

import numpy as np
import pyarrow as pa

from .._errors import counted
from .edge_list import EDGES, read_edge_list, untitled, value_reader
from .file import TEXT_KEYS, File, Format
from .headings import AUTOMATIC_HEADING, columns_named, is_counting, named_ends
from .matrices import doubts_about_direction, labelled_rows
from .rows import Places, Rows
from .table import Table
from .weights import rough_number

_LARGEST_DOUBTFUL = 4  # a square of numbers this small could be a few edges
_SURE_ZEROS = frozenset(["", "0", "0.0"])


def _labelled_sides(table: Table) -> tuple[bool, bool]:
    """Whether the first row holds labels, and whether the first column does."""
    is_value, (first, *rest) = value_reader(table).is_value, table.sample

    def has_text(cells: list[str]) -> bool:
        return any(cell and not is_value(cell) for cell in cells)

    side = [row[0] for row in rest]
    if rest and all(first[1:]) and all(side) and (not first[0] or has_text(first[:1])):
        is_whole = len(rest) == len(first) - 1 or len(rest) < _row_count(table) - 1
        if is_whole and set(side) <= set(first[1:]):
            return True, True
    has_top = table.settings.header
    if has_top == "auto":  # pandas numbers the columns, which leaves one row too many
        is_numbered = first[0] == "0" and is_counting(first) and len(first) > _LARGEST_DOUBTFUL
        has_top = has_text(first[1:]) or (is_numbered and _row_count(table) == len(first) + 1)
    has_index = bool(has_top) and not first[0] and is_counting(side)
    return bool(has_top), has_text(side) or has_index


def _row_count(table: Table) -> int:
    """Counts no further than is needed to tell a square."""
    return sum(1 for _ in zip(table.body(), range(table.width + 3), strict=False))


def _is_rectangular_matrix(table: Table, top: list[str], side: list[str]) -> bool:
    """Names beside columns of numbers are also what a list with numbered targets looks like."""
    has_role = any(columns_named(role, top[1:]) for role in ("source", "target", "weight", "sign"))
    are_labels = len(set(side)) == len(side) and all(rough_number(name) is None for name in top)
    if table.width < 3 or has_role or is_counting(side) or not are_labels:
        return False
    targets = [row[1] for row in table.sample[1:]]
    if top[0] and all(map(str.isdecimal, targets)) and len(set(targets) - {"0", "1"}) > 0:
        raise _doubt(table)
    return True


def _doubt(table: Table) -> Exception:
    return table.error(
        table.head[0].line,
        "this could be a matrix or an edge list. Set `format` to matrix or edges.",
    )


def looks_like_matrix(table: Table) -> bool:
    first, is_value = table.sample[0], value_reader(table).is_value
    if table.width < 2 or len(table.sample) < 2:
        return False
    side = [row[0] for row in table.sample[1:]]
    if not first[0] and all(side) and set(side) <= set(first) and not is_counting(side):
        return True  # whatever its cells hold: a bad one is then reported as such
    has_top, has_side = _labelled_sides(table)
    body = [row[has_side:] for row in table.sample[has_top:]]
    cells = [cell for row in body for cell in row]
    if sum(not cell or is_value(cell) for cell in cells) < 0.9 * len(cells):
        return False
    if is_counting(side) and all(map(AUTOMATIC_HEADING.fullmatch, first[1:])):
        is_labelled = False  # R's labels say nothing, so judge by the cells
    elif has_top and has_side:
        return set(side) <= set(first[1:]) or _is_rectangular_matrix(table, first, side)
    else:
        is_labelled = has_side
    size = table.width - has_side
    if _row_count(table) - has_top != size or (has_top and None not in named_ends(first)):
        return False
    ends = [(rough_number(row[0]), rough_number(row[1])) for row in body] if size > 1 else []
    are_ids = all(n is not None and n >= 0 and n % 1 == 0 for pair in ends for n in pair)
    if is_labelled or size > _LARGEST_DOUBTFUL or not are_ids:
        return True
    is_tidy_list = len(set(ends)) == size and all(source != target for source, target in ends)
    if is_tidy_list and not any(row[2:3] == ["0"] for row in body):
        table.origin.warnings.append(
            f"{table.path.name} is a square of numbers, and was read as an edge list. If it is a "
            "matrix, set `format: matrix`."
        )
        return False
    raise _doubt(table)


def read_text_matrix(table: Table) -> Rows:
    if _labelled_sides(table)[0] and not any(row[-1] for row in table.sample):
        table.width -= 1  # each line ends with a delimiter
    has_top, has_side = _labelled_sides(table)
    if has_top:
        table.take_header()
    side, texts, columns, counts = [], [], [], []
    for cells in table.full_rows(needs_every_cell=True):
        side.append(cells[0])
        filled = [n for n in range(has_side, table.width) if cells[n] not in _SURE_ZEROS]
        texts.append(pa.array([cells[n] for n in filled], pa.string()))
        columns.append(np.array(filled, np.int32) - has_side)
        counts.append(len(filled))
    row, column = np.repeat(np.arange(len(side)), counts), np.concatenate(columns)

    def place(entry: int) -> str:
        return f"{table.places.of_row(int(row[entry]))}, column {column[entry] + has_side + 1}"

    places = Places(str(table.path), place)
    reader = value_reader(table, places)
    reader.remedy = "Leave the cell blank for no edge, or give its meaning under `signs`."
    top = table.header[has_side:] if table.header else None
    is_index = top is not None and is_counting(side) and set(side) != set(top)
    shape = (len(side), table.width - has_side)
    table.origin.notes.append(
        f"matrix of {counted(shape[0], 'row')}, {'with' if has_top or has_side else 'no'} labels, "
        f"delimiter {table.delimiter_name}"
    )
    rows = labelled_rows(
        (row, column, reader.read(pa.chunked_array(texts, pa.string()))),
        shape,
        (side if has_side and not is_index else None, top),
        table.settings.rows,
        places,
        table.origin,
    )
    if table.header and has_side:
        table.origin.warnings += doubts_about_direction(table.header[0], table.settings.rows)
    table.report(reader.is_value, pa.array(side))
    return rows


def _read_either(file: File) -> Rows:
    table = untitled(file)
    if not file.settings.columns and looks_like_matrix(table):
        return read_text_matrix(table)
    file.refuse_other_keys(EDGES.keys, "an edge list")
    return read_edge_list(table)


def _read_matrix(file: File) -> Rows:
    table = Table(file)
    table.skip_titles(lambda cells: False)
    return read_text_matrix(table)


MATRIX = Format(_read_matrix, TEXT_KEYS | {"rows"})
EDGES_OR_MATRIX = Format(_read_either, MATRIX.keys | EDGES.keys)
