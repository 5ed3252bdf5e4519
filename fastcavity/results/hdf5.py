"""Writes the HDF5 file, with the dimension scales that netCDF readers such as xarray need."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..model.network import origin_of
from ..read.formats.result_file import stored_arrays
from ..read.network import Network

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"
_CHUNK_CELLS, _ROWS_AT_ONCE = 2**15, 2**20


class _Stream(io.FileIO):
    """Keeps a failed write from HDF5, which could then neither close the file nor exit cleanly."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _checked(write: Callable[..., None]) -> Callable[..., None]:
    """Raises a failed write in place of whatever followed from it."""

    def checked(writer: "Writer", *arguments: Any) -> None:
        try:
            write(writer, *arguments)
        finally:
            if writer.stream.error:
                raise writer.stream.error

    return checked


class Writer:
    def __init__(self, path: Path) -> None:
        self.stream = _Stream(path, "w+")  # which also avoids HDF5's locks: they fail on NFS
        self.file = h5py.File(self.stream, "w", rdcc_nbytes=0)
        self.axes: dict[str, tuple[str, ...]] = {}
        self.datasets: dict[str, Any] = {}

    @_checked
    def put(self, name: str, axes: tuple[str, ...], values: np.ndarray) -> None:
        """Write a whole variable."""
        if values.dtype.kind == "b":  # as xarray stores them; netCDF has no such type
            self.datasets[name] = self.file.create_dataset(name, values.shape, np.int8)
            self.datasets[name].attrs["dtype"] = "bool"
        else:
            kind = h5py.string_dtype() if values.dtype.kind == "O" else values.dtype
            self.datasets[name] = self.file.create_dataset(name, values.shape, kind)
        # In blocks, since h5py copies what is not contiguous.
        starts = range(0, len(values), _ROWS_AT_ONCE) if values.ndim else ()
        blocks: list[Any] = [slice(start, start + _ROWS_AT_ONCE) for start in starts]
        for block in blocks or [...]:
            self.datasets[name][block] = values[block]
        self.axes[name] = axes

    @_checked
    def put_part(self, name: str, sizes: dict[str, int], index: tuple, values: np.ndarray) -> None:
        """Write values[index]. An axis of size 0 grows to take it."""
        if name not in self.datasets:
            self.datasets[name] = self._create(name, tuple(sizes.values()), values.dtype)
            self.axes[name] = tuple(sizes)
        dataset = self.datasets[name]
        for axis, size in enumerate(sizes.values()):
            if size == 0 and index[axis].stop > dataset.shape[axis]:
                dataset.resize(index[axis].stop, axis)
        dataset[index] = values

    def _create(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        if all(shape):
            return self.file.create_dataset(name, shape, dtype)
        most = tuple(size or None for size in shape)
        if len(shape) == 1:
            return self.file.create_dataset(name, shape, dtype, maxshape=most, chunks=_CHUNK_CELLS)
        steps, nodes = min(max(1, _CHUNK_CELLS // shape[-1]), 32), min(shape[-1], 16 * _CHUNK_CELLS)
        chunks = (*[1] * (len(shape) - 2), steps, nodes)
        return self.file.create_dataset(
            name, shape, dtype, maxshape=most, chunks=chunks, fillvalue=np.nan
        )

    @_checked
    def finish(self, network: Network, config: str, provenance: dict[str, Any]) -> None:
        file = self.file
        for name, (axis, values) in stored_arrays(network, provenance["coupling"]).items():
            self.put(f"network/{name}", (axis,), values)
        file["network"].attrs["ignore_case"] = int(origin_of(network).ignores_case)
        coordinates = [name for name, axes in self.axes.items() if axes == (name,)]
        for name in coordinates:
            file[name].make_scale(name)
        for name, axes in self.axes.items():
            if name not in coordinates:
                self._label_axes(file[name], axes)
        file.attrs["config"], file.attrs["provenance"] = config, json.dumps(provenance)
        file.flush()
        # Last, so that a partial file never opens.
        file.attrs["format_version"] = provenance.get("format_version", 1)
        self.close()

    def _label_axes(self, dataset: Any, dimensions: tuple[str, ...]) -> None:
        for axis, name in enumerate(dimensions):
            if name not in self.file:
                size = dataset.shape[axis]
                self.file.create_dataset(name, (size,), "f4").make_scale(
                    _BARE_DIMENSION.format(size)
                )
            dataset.dims[axis].attach_scale(self.file[name])

    def close(self) -> None:
        self.file.close()
        self.stream.close()
