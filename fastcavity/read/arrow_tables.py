"""Parquet and Feather files to tables of plain columns, without unpacking more than the limits."""

import io
from itertools import islice
from pathlib import Path

import pyarrow as pa

from .._limits import require_memory
from .._text import require_size

_BATCH_BYTES, _BATCH_ROWS = 2**27, 2**15


def parquet_table(data: bytes, path: Path) -> pa.Table:
    from pyarrow.parquet import ParquetFile, read_metadata

    metadata = read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    declared = sum(max(g.total_byte_size, 8 * g.num_rows * g.num_columns) for g in groups)
    require_size(path, declared, len(data))
    require_memory(2 * declared, f"Reading {path}", "Use a smaller one.")
    file = ParquetFile(pa.BufferReader(data))
    packed = ParquetFile(pa.BufferReader(data), read_dictionary=range(metadata.num_columns))
    batches = []
    size = 0
    for n in range(len(groups)):
        # A dictionary stores a long text once for any number of rows. One row shows all of it.
        firsts = islice(packed.iter_batches(1, [n]), 1)
        widest = 1 + sum(_longest(column) for first in firsts for column in first.columns)
        for batch in file.iter_batches(min(_BATCH_ROWS, 1 + _BATCH_BYTES // widest), [n]):
            batches.append(_plain(batch))
            size += batches[-1].nbytes
            require_size(path, size, len(data))
    return pa.Table.from_batches(batches) if batches else pa.table({})


def _longest(column: pa.Array) -> int:
    import pyarrow.compute as pc

    is_packed = pa.types.is_dictionary(column.type)
    return (pc.max(pc.binary_length(column.dictionary)).as_py() or 0) if is_packed else 8


def feather_table(data: bytes) -> pa.Table:
    """Nothing tells the size before it is unpacked, so this runs confined."""
    open_data = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
    table = open_data(io.BytesIO(data), options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
    table.validate(full=True)
    return _plain(table)


def _plain(table: pa.Table | pa.RecordBatch) -> pa.Table | pa.RecordBatch:
    """Numbers and text, with pandas's index first, as it stands in a CSV file."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    names = table.schema.names
    order = sorted(range(len(names)), key=lambda n: names[n] not in index)
    headings = ["" if names[n].startswith("__index_level_") else names[n] for n in order]
    return table.from_arrays([_plain_column(table.column(n)) for n in order], headings)


def _plain_column(column: pa.Array) -> pa.Array:
    try:
        return numbers_or_text(column)
    except MemoryError:  # an ArrowException too, but no fault of the column's type
        raise
    except pa.ArrowException:  # such as a list, which can be neither a name nor a weight
        return pa.nulls(len(column), pa.string())


def numbers_or_text(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    return column.cast(pa.int8() if pa.types.is_boolean(column.type) else pa.string())
