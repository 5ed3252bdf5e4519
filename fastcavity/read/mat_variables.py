"""The matrices and lists of names in a MATLAB file. This runs confined, so it imports little."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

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
    if isinstance(value, list):
        return value
    if getattr(value, "ndim", 0) != 2 or value.dtype.kind not in "biufc":
        return None
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return sparse.coo_array(value.astype(value.dtype.newbyteorder("=")))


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

    is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
    if not is_here or group[name].external or group[name].is_virtual:
        raise ValueError("it points to other files")
    return np.asarray(group[name])


def _text(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
