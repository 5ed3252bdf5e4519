"""Matrices in Matrix Market's text and in the binary files of NumPy, SciPy and MATLAB.

Nothing is ever unpickled. MATLAB files are parsed in a child process that imports this module.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # which loads scipy.sparse and scipy.io only when they are used

from ..._errors import InputError, quote, some_of
from ..._text import ASCII_MINUS, require_short_lines, require_size, to_utf8
from ..file import Edges, File, Reporter, require_room
from .child_process import in_child_process

MATRIX_KEYS = {"rows", "repeats", "min_weight"}
_WHOLE, _REAL = rb"[-+]?\d+", rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _edges(file: File, matrix: object, names: list[str] | None = None) -> Edges:
    from ..matrices import Labels, array_edges  # not at the top, since it imports Arrow

    reporter = Reporter(str(file.path), file.origin)
    return array_edges(matrix, Labels(names), file.settings.rows, reporter)


def read_matrix_market(file: File) -> Edges:
    """Return the edges of the matrix in a Matrix Market file."""
    path = file.path
    text, _ = to_utf8(file.data, path, file.settings.encoding)
    if not text.isascii():
        text = text.decode().translate(ASCII_MINUS).encode()
    require_short_lines(text, path)
    tidy = text.lstrip() + b"\n"
    with file.parsing("Matrix Market file", "Correct it, or copy it again."):
        rows, columns, count, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(tidy))
        if field == "complex":
            raise ValueError("its values are complex")
        if layout == "array" and symmetry != "general":  # one triangle
            count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
        _require_whole_cells(text, path, layout, field, count)
        require_room(max(rows, columns), count)
        if b"+" in tidy:  # which the format allows before a number, and SciPy does not
            tidy = re.sub(rb"(?<=\s)\+", b"", tidy)
        matrix = scipy.io.mmread(io.BytesIO(tidy), spmatrix=False)
    mirrored = "" if symmetry == "general" else f"; {symmetry}, so edges act in both directions"
    file.origin.notes.append(f"Matrix Market; its row 1 is node 0{mirrored}")
    return replace(_edges(file, matrix), equal_rows="warn")  # the format does not define repeats


def _require_whole_cells(text: bytes, path: Path, layout: str, field: str, count: int) -> None:
    """Refuse the entries that SciPy would misread: 0,5 as 0, a whole 1.5 as 1, a blank as 0."""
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


def read_numpy(file: File) -> Edges:
    """Return the edges of a NumPy array or a SciPy sparse matrix."""
    remedy = "Save it with scipy.sparse.save_npz or numpy.save; pickled data is never loaded."
    with file.parsing("NumPy or SciPy matrix", remedy):
        if file.data.startswith(b"PK"):
            matrix = _load_archive(file)
        else:
            file.refuse_other_keys(MATRIX_KEYS, "one array")
            matrix = _load_array(file.data)
    file.origin.notes.append("NumPy or SciPy matrix")
    return _edges(file, matrix)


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
    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _chosen_matrix(file: File, variables: dict[str, Any]) -> Any:
    shapes = {name: getattr(value, "shape", ()) for name, value in variables.items()}
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    square = [name for name in matrices if len(set(shapes[name])) == 1]
    fitting = [name for name in square if max(shapes[name]) > 1] or square
    if not fitting or file.settings.sheet in shapes.keys() - matrices:
        where = some_of([file.settings.sheet] if fitting else shapes, 20) or "it"
        raise InputError(f"{file.path} has no square matrix of numbers in {where}. Save one.")
    return variables[file.choose("variable", variables, fitting)]


def read_matlab(file: File) -> Edges:
    """Return the edges of the matrix in a MATLAB file.

    If exactly one variable is a list of distinct texts of the right length, it names the nodes.
    """
    with file.parsing("MATLAB file", "Save the matrix alone."):
        variables = in_child_process(parse_matlab, file.data)
    matrix = _chosen_matrix(file, variables)
    lists = {name: v for name, v in variables.items() if isinstance(v, list)}
    naming = [name for name, v in lists.items() if len(set(v)) == len(v) == matrix.shape[0]]
    if len(naming) != 1:
        file.origin.notes.append("no single list names the nodes, so row 1 is node 0")
        return _edges(file, matrix)
    file.origin.notes.append(f"nodes are named by the variable {quote(naming[0])}")
    return _edges(file, matrix, lists[naming[0]])


Variables = Iterator[tuple[str, Any]]  # a struct's fields are named as in Problem.A


def parse_matlab(data: bytes) -> dict[str, Any]:
    """Return a MATLAB file's variables, each as a sparse array, a list of names or None."""
    if data.startswith(b"\x89HDF", 512):  # v7.3, whose header may name another version
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            return {name: _checked(value) for name, value in _in_hdf5(file, "")}
    loaded = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
    found = (pair for name in loaded if name[0] != "_" for pair in _in_array(name, loaded[name]))
    return {name: _checked(value) for name, value in found}


def _checked(value: Any) -> Any:
    if isinstance(value, list):
        return value
    if getattr(value, "ndim", 0) != 2 or value.dtype.kind not in "biufc":
        return None
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return scipy.sparse.coo_array(value.astype(value.dtype.newbyteorder("=")))


def _in_array(name: str, value: Any) -> Variables:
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
    return type(cell) is np.ndarray and cell.dtype.kind == "U" and cell.size == 1


def _in_hdf5(group: Any, prefix: str) -> Variables:
    import h5py

    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        kind = node.attrs.get("MATLAB_class")
        if "MATLAB_sparse" in node.attrs and "data" in node:
            data, rows, starts = (_stored(node, part) for part in ("data", "ir", "jc"))
            shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
            yield prefix + name, scipy.sparse.csc_array((data, rows, starts), shape)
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

    is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
    if not is_here or group[name].external or group[name].is_virtual:
        raise ValueError("it points to other files")
    return np.asarray(group[name])


def _text(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
