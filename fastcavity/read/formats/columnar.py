"""Parquet and Feather. Their first rows show the layout, by the rules for delimited text."""

from collections.abc import Callable
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ... import _limits
from ..._errors import InputError
from ..._text import require_size
from ..edge_list import edge_rows, holds_matrix
from ..file import NAME_KEYS, File, Format, Places, Rows
from ..matrices import read_matrix
from ..roles import find_roles
from ..text.delimited import HEAD_ROWS, Table, table_of_cells
from ..text.structure import find_grid
from ..vocabulary import with_signs
from ..weights import COLUMN_REMEDY, ValueReader
from .confined import as_text, confined, feather_table, parquet_table

_KEYS = NAME_KEYS - {"encoding"} | {"columns", "rows"}


def _read(kind: str, load: Callable[[File], pa.Table], file: File) -> Rows:
    try:
        return _rows(kind, load(file), file)
    except InputError:
        raise
    except (pa.ArrowException, ValueError, OSError) as error:
        cause = str(error).strip()[:200]
        raise InputError(
            f"{file.path} is not a readable {kind} file ({cause}). Save it again."
        ) from None


def _rows(kind: str, table: pa.Table, file: File) -> Rows:
    settings, origin, words = file.settings, file.origin, with_signs(file.settings.signs)
    if not table.num_rows:
        raise InputError(f"{file.path} is empty: it has no rows.")
    origin.notes.append(f"{kind} table")
    head = _as_cells(table[: HEAD_ROWS + table.num_columns], file)
    if holds_matrix(head, True, file):
        cells = _as_cells(table, file)
        return read_matrix(cells, find_grid(cells, True, words), settings.rows, words, origin)
    places = Places(str(file.path), "row {} (from 0)".format)
    sample = head.with_header().sample
    roles = find_roles(table.column_names, sample, settings.columns, words, places)
    columns = {role: table.column(column.index) for role, column in roles.columns.items()}
    ends = {role: columns[role] for role in ("source", "target", "alias") if role in columns}
    kinds = {pa.null() if end.null_count else end.type for end in ends.values()}
    if len(kinds) > 1 or not all(map(pa.types.is_integer, kinds)):  # ids are faster as they are
        for role, end in ends.items():
            names = end.cast(pa.string())
            columns[role] = pc.fill_null(names, "") if end.null_count else names
    return edge_rows(columns, roles, ValueReader(places, words, COLUMN_REMEDY), origin)


def _as_cells(table: pa.Table, file: File) -> Table:
    cells = table.num_rows * table.num_columns
    _limits.require_at_most(cells, _limits.SHEET_CELLS, f"cells of a matrix in {file.path}")
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    return table_of_cells(str(file.path), as_text([table.column_names, *rows]))


def _load_feather(file: File) -> pa.Table:
    table = confined(feather_table, file.data)
    require_size(file.path, table.nbytes, len(file.data))
    return table


PARQUET = Format(
    partial(_read, "Parquet", lambda file: parquet_table(file.data, file.path)),
    _KEYS,
    (".parquet",),
    rb"PAR1\x15",
    holds_tables=True,
)
FEATHER = Format(
    partial(_read, "Feather", _load_feather),
    _KEYS,
    (".feather", ".arrow"),
    rb"ARROW1\xff|\xff{4}",
    holds_tables=True,
)
