"""Read Parquet and Feather files as tables, without unpacking more than the limits allow."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._limits import require_memory
from ..._text import read_bytes, require_size
from ..cells import concat, plain_column
from ..file import File, Reporter
from ..tabular import Table, table_of_columns
from .child_process import in_child_process

_BATCH_BYTES = 2**27
_BATCH_ROWS = 2**15
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def parquet_parts(folder: Path) -> list[Path]:
    """Return the Parquet files that Spark or Dask wrote to a folder, without their own records."""
    parts = (path for path in folder.rglob("*") if path.suffix in (".parquet", ".parq"))
    return sorted(p for p in parts if not any(n[0] in "._" for n in p.relative_to(folder).parts))


def open_parquet(file: File) -> Table:
    """Return the table in a Parquet file, or in a folder of them."""
    with file.parsing("Parquet file", "Save it again."):
        path = file.path
        pieces = list(_pieces_in_folder(path) if path.is_dir() else _pieces(file.data, path))
        if len({tuple(piece.column_names) for piece in pieces}) > 1:
            raise ValueError("its parts have different columns")
        return _table(file, "Parquet", pieces)


def _pieces_in_folder(folder: Path) -> Iterator[pa.Table]:
    """Yield the pieces of each file. A subfolder such as type=chemical adds a column to them."""
    for part in parquet_parts(folder):
        keys = re.findall(r"([^/=]+)=([^/]*)/", part.relative_to(folder).as_posix())
        for piece in _pieces(read_bytes(part), part):
            for heading, value in (key for key in keys if key[0] not in piece.column_names):
                text = unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
                piece = piece.append_column(heading, pa.repeat(text, len(piece)))
            yield piece


def _pieces(data: bytes, path: Path) -> Iterator[pa.Table]:
    """Yield the rows of a Parquet file in pieces small enough to be measured as they unpack."""
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(pa.BufferReader(data))
    groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
    declared = sum(max(g.total_byte_size, 8 * g.num_rows * g.num_columns) for g in groups)
    require_size(path, declared, len(data))
    require_memory(2 * declared, f"Reading {path}", "Use a smaller one.")
    packed = ParquetFile(pa.BufferReader(data), read_dictionary=range(file.metadata.num_columns))
    size = 0
    for n in range(len(groups)):
        # A dictionary stores a long text once for any number of rows. One row shows all of it.
        firsts = islice(packed.iter_batches(1, [n]), 1)
        widest = 1 + sum(_longest(column) for first in firsts for column in first.columns)
        for batch in file.iter_batches(min(_BATCH_ROWS, 1 + _BATCH_BYTES // widest), [n]):
            piece = _plain(pa.table(batch))
            size += piece.nbytes
            require_size(path, size, len(data))
            yield piece


def _longest(column: pa.Array) -> int:
    is_packed = pa.types.is_dictionary(column.type)
    return (pc.max(pc.binary_length(column.dictionary)).as_py() or 0) if is_packed else 8


def open_feather(file: File) -> Table:
    """Return the table in a Feather file. Its size is unknown, so a child process unpacks it."""
    with file.parsing("Feather file", "Save it again."):
        table = in_child_process(parse_feather, file.data)
        require_size(file.path, table.nbytes, len(file.data))
        return _table(file, "Feather", [table])


def parse_feather(data: bytes) -> pa.Table:
    """Unpack a Feather file or an Arrow stream."""
    open_data = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
    # Arrow would read a Python file on threads of its own, whose stacks count against the cap.
    options = pa.ipc.IpcReadOptions(use_threads=False)
    table = open_data(pa.BufferReader(data), options=options).read_all()
    table.validate(full=True)
    return _plain(table)


def _plain(table: pa.Table) -> pa.Table:
    columns = [plain_column(column) for column in table.columns]
    return pa.Table.from_arrays(columns, table.column_names, metadata=table.schema.metadata)


def _table(file: File, kind: str, pieces: list[pa.Table]) -> Table:
    """Join the pieces, with pandas's index first, as it stands in a CSV file."""
    file.origin.notes.append(f"{kind} table")
    schema = pieces[0].schema if pieces else pa.schema([])
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    order = sorted(range(len(schema)), key=lambda n: schema[n].name not in index)
    header = [_UNNAMED_INDEX.sub("", schema[n].name) for n in order]
    columns = [concat([piece.column(n) for piece in pieces]) for n in order]
    count = sum(map(len, pieces))
    for span in (level for level in index if isinstance(level, dict)):  # a range is not stored
        labels = range(span["start"], span["stop"], span["step"])
        if len(labels) == count and (labels != range(count) or span["name"]):
            header.insert(0, str(span["name"] or ""))
            columns.insert(0, pa.chunked_array([np.arange(labels.start, labels.stop, labels.step)]))
    return table_of_columns(Reporter(str(file.path), file.origin), header, columns)
