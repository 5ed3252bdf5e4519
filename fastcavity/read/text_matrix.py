"""The third stage of reading text, for a matrix: with or without labels."""

import numpy as np
import pyarrow as pa

from .._errors import counted
from ..model.network import Origin
from .body import full_rows, report_skipped, value_reader
from .headings import is_counting
from .layout import Grid
from .matrices import Labels, labelled_rows
from .rows import Places, Rows
from .table import Table
from .vocabulary import Words

_SURE_ZEROS = frozenset(["", "0", "0.0"])
_REMEDY = "Leave the cell blank for no edge, or give each word's meaning under `signs`."


def read_matrix(table: Table, grid: Grid, row_role: str, words: Words, origin: Origin) -> Rows:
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
