"""Matrix Market, and NumPy's and SciPy's binary files. Nothing is ever unpickled."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, quote, some_of
from .._text import ASCII_MINUS, require_short_lines, require_size, to_utf8
from .assembly import require_room
from .file import MATRIX_KEYS, File, Format
from .matrices import Labels, matrix_rows
from .rows import Rows

_WHOLE, _REAL = rb"[-+]?\d+", rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DAMAGE = (ValueError, KeyError, TypeError, OSError, EOFError, OverflowError, RuntimeError)


def read_matrix_market(file: File) -> Rows:
    from scipy.io import mminfo, mmread

    path = file.path
    text, _ = to_utf8(file.data, path, file.settings.encoding)
    if not text.isascii():
        text = text.decode().translate(ASCII_MINUS).encode()
    require_short_lines(text, path)
    tidy = text.lstrip() + b"\n"
    try:
        rows, columns, count, layout, field, symmetry = mminfo(io.BytesIO(tidy))
        if field == "complex":
            raise ValueError("its values are complex")
        if layout == "array" and symmetry != "general":  # one triangle
            count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
        _require_whole_cells(text, path, layout, field, count)
        require_room(max(rows, columns), count)
        if b"+" in tidy:  # which the format allows before a number, and SciPy does not
            tidy = re.sub(rb"(?<=\s)\+", b"", tidy)
        matrix = mmread(io.BytesIO(tidy), spmatrix=False)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is not a valid Matrix Market file: {error}") from None
    file.origin.notes.append("Matrix Market; its row 1 is node 0")
    entries = matrix_rows(matrix, Labels(), file.settings.rows, str(path), file.origin)
    return replace(entries, equal_rows="doubt")  # the format does not say what they mean


def _require_whole_cells(text: bytes, path: Path, layout: str, field: str, count: int) -> None:
    """SciPy reads what it can: 0,5 would be 0, 1.5 in an integer file 1, and a missing value 0."""
    cells = [rb"\d+", rb"\d+"] if layout == "coordinate" else []
    cells += [] if field == "pattern" else [_WHOLE if "integer" in field else _REAL]
    size_line = re.search(rb"(?m)^[ \t]*\d.*", text)
    start = size_line.end() if size_line else 0
    faulty = re.compile(rb"\n(?![ \t]*(?:" + rb"[ \t]+".join(cells) + rb"[ \t]*)?(?:\n|\Z))(.*)")
    if found := faulty.search(text, start):
        line = text.count(b"\n", 0, found.start()) + 2
        raise InputError(
            f"{path}, line {line}: {quote(found[1].decode())} is not an entry of the {layout} "
            f"{field} matrix that the first line declares."
        )
    held = text.count(b"\n", start) - len(re.compile(rb"\n[ \t]*(?=\n|\Z)").findall(text, start))
    if held != count:
        cause = "is cut short" if held < count else "is too long"
        raise InputError(
            f"{path} {cause}: its header declares {count:,} values, and it holds {held:,}. Copy "
            "it again, or correct the header."
        )


def read_numpy(file: File) -> Rows:
    path, data = file.path, file.data
    try:
        matrix = _load_archive(path, data) if data.startswith(b"PK") else _load_array(data)
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise InputError(
            f"{path} is not a readable NumPy or SciPy matrix ({error}). Save it with "
            "scipy.sparse.save_npz or numpy.save; pickled data is never loaded."
        ) from None
    file.origin.notes.append("NumPy or SciPy matrix")
    return matrix_rows(matrix, Labels(), file.settings.rows, str(path), file.origin)


def _load_array(data: bytes) -> np.ndarray:
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except MemoryError:
        raise ValueError("its header declares more than the file holds") from None


def _load_archive(path: Path, data: bytes) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        if not all(member.endswith(".npy") for member in members):
            raise InputError(f"{path} is an archive of other files. Unpack it.")
        require_size(path, sum(member.file_size for member in archive.infolist()), len(data))
        if len(members) == 1:
            return _load_array(archive.read(members[0]))
    if "format.npy" not in members:
        raise InputError(
            f"{path} holds several arrays ({some_of(members)}). Save one matrix alone."
        )
    from scipy.sparse import load_npz

    matrix = load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


MATRIX_MARKET = Format(
    read_matrix_market, MATRIX_KEYS | {"encoding"}, (".mtx",), rb"(?i)\s*%%?MatrixMarket"
)
NUMPY = Format(
    read_numpy, MATRIX_KEYS, (".npz", ".npy"), rb"(?s)PK\x03\x04[^/]{1,200}?\.npy|\x93NUMPY"
)
