"""The native parsers of workbooks, MATLAB and Arrow files, and the process that confines them.

A few bytes of a packed file can ask for any amount of memory, or crash its parser. The child
process imports this module, so each parser imports its own library when it is called.
"""

from __future__ import annotations

import datetime
import io
import os
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..._limits import SHEET_CELLS, require_memory, size_in_words
from ..._text import require_size

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

Parsed = TypeVar("Parsed")

LEAST_BYTES = 2**31
BYTES_PER_FILE_BYTE = 200
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def confined(parse: Callable[..., Parsed], data: bytes, *arguments: object) -> Parsed:
    """parse(data, *arguments). Whatever goes wrong is a ValueError that says what."""
    import psutil

    room = min(BYTES_PER_FILE_BYTE * len(data), psutil.virtual_memory().available)
    cap = max(LEAST_BYTES, room)
    done = subprocess.run(
        [sys.executable, "-c", _CHILD, *sys.path],
        input=pickle.dumps((cap, parse, (data, *arguments))),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"},
    )
    if done.returncode:
        raise ValueError(f"it is damaged, or needs more than the limit of {size_in_words(cap)}")
    parsed, fault = pickle.loads(done.stdout)  # what `serve` wrote, never the file's own bytes
    if fault:
        raise ValueError(fault)
    return parsed


def serve() -> None:
    """Run one parser in the child process, and write its answer to standard output."""
    cap, parse, arguments = pickle.load(sys.stdin.buffer)
    with suppress(ImportError, ValueError):  # Windows and macOS have no such cap
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    answer: tuple[object, str | None]
    try:
        answer = parse(*arguments), None
    except MemoryError:
        raise
    except Exception as error:  # the parsers document no list of theirs
        answer = None, str(error)[:200] or type(error).__name__
    pickle.dump(answer, sys.stdout.buffer)


_NEEDS_QUOTES = re.compile(r'\s*(#\S|%|//|sep=)|.*"')


def as_text(rows: Iterable[Iterable[object]]) -> bytes:
    """Row n is line n."""
    return "".join("\t".join(map(_written, row)) + "\n" for row in rows).encode(errors="replace")


def _written(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else _digits(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds")
    text = re.sub(r"[\t\r\n\0]+", " ", "" if cell is None else str(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.match(text) else text


def _digits(number: float) -> str:
    """A spreadsheet keeps 15 digits, so a longer id must show that it was rounded."""
    return f"{number:.16e}" if 1e15 <= abs(number) < 1e16 else repr(float(number))


# Calamine gives a blank for an error or an uncomputed formula, and in a matrix a blank is a zero.
_SHOWN_ERRORS = (
    (rb'(<(?:\w+:)?c [^>]*\bt=)"e"', rb'\1"str"'),
    (
        rb'<c (r="\w+")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>',
        lambda cell: (
            cell[0] if b't="str"' in cell[0] else b'<c %s t="str"><v>#FORMULA</v></c>' % cell[1]
        ),
    ),
    (rb'office:string-value=""(?=[^>]*value-type="error")', b""),
)


def sheets_of(data: bytes, wanted: str | None) -> dict[str, bytes]:
    """The text of the wanted sheet, or else of each visible one. That of the others is empty."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(_showing_errors(data)))
    texts = dict.fromkeys(book.sheet_names, b"")
    for sheet in book.sheets_metadata:
        is_shown = (
            sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        )
        if sheet.name == wanted or (wanted is None and is_shown):
            texts[sheet.name] = as_text(_rows(book.get_sheet_by_name(sheet.name)))
    return texts


def _showing_errors(data: bytes) -> bytes:
    if not data.startswith(b"PK"):
        return data
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as changed:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if re.fullmatch(r"xl/worksheets/.*\.xml|content\.xml", name):
                for hidden, shown in _SHOWN_ERRORS:
                    content = re.sub(hidden, shown, content)  # type: ignore[call-overload]
            changed.writestr(name, content)
    return copy.getvalue()


def _rows(sheet: Any) -> list[list[object]]:
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > SHEET_CELLS:
        raise ValueError(f"sheet {sheet.name!r} is past the limit of {SHEET_CELLS:,} cells")
    rows = sheet.to_python(skip_empty_area=False)
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if column <= last_column else ():
            row[column] = rows[top][column]  # a merged cell stands beside each of its rows
    return rows


Variables = Iterator[tuple[str, Any]]  # a struct's fields are named as in Problem.A


def variables_of(data: bytes) -> dict[str, Any]:
    """Each is a sparse array, a list of names, or None if it is neither."""
    if data.startswith(b"\x89HDF", 512):  # v7.3, whose header may name another version
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            return {name: _checked(value) for name, value in _in_hdf5(file, "")}
    from scipy.io import loadmat

    loaded = loadmat(io.BytesIO(data), spmatrix=False)
    found = (pair for name in loaded if name[0] != "_" for pair in _in_array(name, loaded[name]))
    return {name: _checked(value) for name, value in found}


def _checked(value: Any) -> Any:
    from scipy import sparse

    if isinstance(value, list):
        return value
    if getattr(value, "ndim", 0) != 2 or value.dtype.kind not in "biufc":
        return None
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return sparse.coo_array(value.astype(value.dtype.newbyteorder("=")))


def _in_array(name: str, value: Any) -> Variables:
    import numpy as np

    if type(value) is not np.ndarray:  # sparse, or an object such as a digraph
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _in_array(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind == "U":
        yield name, value.ravel().tolist()
    elif value.dtype.kind == "O" and all(map(_is_name, value.flat)):
        yield name, [cell.item() for cell in value.flat]
    else:
        yield name, value


def _is_name(cell: Any) -> bool:
    import numpy as np

    return type(cell) is np.ndarray and cell.dtype.kind == "U" and cell.size == 1


def _in_hdf5(group: Any, prefix: str) -> Variables:
    import h5py
    from scipy import sparse

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        kind = node.attrs.get("MATLAB_class")
        if "MATLAB_sparse" in node.attrs and "data" in node:
            data, rows, starts = (_stored(node, part) for part in ("data", "ir", "jc"))
            shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
            yield prefix + name, sparse.csc_array((data, rows, starts), shape)
        elif isinstance(node, h5py.Group):
            yield from _in_hdf5(node, f"{prefix}{name}.")
        elif kind == b"char":
            yield prefix + name, list(map(_text, _stored(group, name).T))
        elif kind == b"cell" and "MATLAB_empty" not in node.attrs:
            cells = [group[reference] for reference in _stored(group, name).flat]
            are_names = all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells)
            names = [_text(_stored(group, cell.name)) for cell in cells] if are_names else None
            yield prefix + name, names
        else:
            yield prefix + name, _stored(group, name).T  # MATLAB stores by columns


def _stored(group: Any, name: str) -> np.ndarray:
    import h5py
    import numpy as np

    is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
    if not is_here or group[name].external or group[name].is_virtual:
        raise ValueError("it points to other files")
    return np.asarray(group[name])


def _text(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")


_BATCH_BYTES, _BATCH_ROWS = 2**27, 2**15


def parquet_table(data: bytes, path: Path) -> pa.Table:
    """Return a Parquet file's table, without unpacking more than the limits allow."""
    import pyarrow as pa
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
    import pyarrow as pa
    import pyarrow.compute as pc

    is_packed = pa.types.is_dictionary(column.type)
    return (pc.max(pc.binary_length(column.dictionary)).as_py() or 0) if is_packed else 8


def feather_table(data: bytes) -> pa.Table:
    """Nothing tells the size before it is unpacked, so this runs confined."""
    import pyarrow as pa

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
    import pyarrow as pa

    try:
        return numbers_or_text(column)
    except MemoryError:  # an ArrowException too, but no fault of the column's type
        raise
    except pa.ArrowException:  # such as a list, which can be neither a name nor a weight
        return pa.nulls(len(column), pa.string())


def numbers_or_text(column: pa.Array) -> pa.Array:
    """Return a column as numbers if it holds numbers, and otherwise as text."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    return column.cast(pa.int8() if pa.types.is_boolean(column.type) else pa.string())
