"""Matrix Market, and the binary files of NumPy, SciPy and MATLAB. Nothing is ever unpickled."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, quote, some_of
from ..._text import ASCII_MINUS, require_short_lines, require_size, to_utf8
from ..assembly import require_room
from ..file import MATRIX_KEYS, File, Format, Rows
from ..matrices import Labels, matrix_rows
from .confined import confined

_WHOLE, _REAL = rb"[-+]?\d+", rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DAMAGE = (ValueError, KeyError, TypeError, OSError, EOFError, OverflowError, RuntimeError)


def read_matrix_market(file: File) -> Rows:
    """Return the entries of a Matrix Market file."""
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
    return replace(entries, equal_rows="warn")  # the format does not say what they mean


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
    """Return the entries of a NumPy array or a SciPy sparse matrix. Nothing is unpickled."""
    path, data = file.path, file.data
    if not data.startswith(b"PK"):
        file.refuse_other_keys(MATRIX_KEYS, "one array")
    try:
        matrix = _load_archive(file) if data.startswith(b"PK") else _load_array(data)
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


def _load_archive(file: File) -> Any:
    path, data = file.path, file.data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        if not all(member.endswith(".npy") for member in members):
            raise InputError(f"{path} is an archive of other files. Unpack it.")
        require_size(path, sum(member.file_size for member in archive.infolist()), len(data))
        if "format.npy" not in members:
            arrays = {name[:-4]: _load_array(archive.read(name)) for name in members}
            return _chosen_matrix(file, arrays)
    file.refuse_other_keys(MATRIX_KEYS, "one sparse matrix")
    from scipy.sparse import load_npz

    matrix = load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _chosen_matrix(file: File, variables: dict[str, Any]) -> Any:
    shapes = {name: getattr(value, "shape", ()) for name, value in variables.items()}
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    square = [name for name in matrices if len(set(shapes[name])) == 1]
    fitting = [name for name in square if shapes[name] != (1, 1)] or square
    if not fitting or file.settings.sheet in shapes.keys() - matrices:
        raise InputError(
            f"{file.path} has no square matrix of numbers in "
            f"{some_of([file.settings.sheet] if fitting else shapes, 20) or 'it'}. Save the "
            "network's adjacency matrix."
        )
    return variables[file.choose("variable", variables, fitting)]


def read_matlab(file: File) -> Rows:
    """Return the entries of the matrix in a MATLAB file."""
    from .confined import variables_of

    try:
        variables = confined(variables_of, file.data)
    except ValueError as error:
        raise InputError(
            f"{file.path} is not a readable MATLAB file ({error}). Save the matrix alone."
        ) from None
    matrix, labels = _chosen_matrix(file, variables), Labels()
    lists = {name: v for name, v in variables.items() if isinstance(v, list)}
    naming = [name for name, v in lists.items() if len(set(v)) == len(v) == matrix.shape[0]]
    if len(naming) == 1:
        file.origin.notes.append(f"nodes are named by the variable {quote(naming[0])}")
        labels = Labels(lists[naming[0]])
    else:
        file.origin.notes.append("no single list names the nodes, so row 1 is node 0")
    return matrix_rows(matrix, labels, file.settings.rows, str(file.path), file.origin)


MATLAB = Format(read_matlab, MATRIX_KEYS | {"sheet"}, (), rb"MATLAB \d\.\d MAT-file")
MATRIX_MARKET = Format(
    read_matrix_market, MATRIX_KEYS | {"encoding"}, (".mtx",), rb"(?i)\s*%%?MatrixMarket"
)
NUMPY = Format(
    read_numpy,
    MATRIX_KEYS | {"sheet"},
    (".npz", ".npy"),
    rb"(?s)PK\x03\x04[^/]{1,200}?\.npy|\x93NUMPY",
)
