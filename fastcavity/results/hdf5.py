"""Write a result's HDF5 file, with the dimension scales that netCDF readers such as xarray need.

docs/files.md describes the layout.
"""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from ..config.loader import Provenance
from ..model.network import origin_of
from ..read.constructors import Network
from ..read.formats.result_file import stored_arrays
from .variables import VARIABLES

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# netCDF recognises a dimension without coordinates by this exact name.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"
_CHUNK_CELLS = 2**15
_STATES_CHUNK = 256, 64, 64  # replicas, steps and nodes
_ROWS_AT_ONCE = 2**20


class _Stream(io.FileIO):
    """A file that hides failed writes from HDF5, and reports them once HDF5 has returned.

    After a failed write, as on a full disk, HDF5 can neither close the file nor exit cleanly.
    """

    error: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        whole = rest = memoryview(data)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    @contextmanager
    def raising_errors(self) -> Iterator[None]:
        """Raise a failed write after the block, in place of any error that followed from it."""
        try:
            yield
        finally:
            if self.error:
                raise self.error


def _storage(axes: tuple[str, ...], shape: tuple[int, ...]) -> dict[str, object]:
    """Return the options of a dataset that needs chunks, to be compressed or to grow."""
    if "replica" in axes:  # a sampled state then takes under two bits
        chunks = (*[1] * (len(shape) - 3), *map(min, shape[-3:], _STATES_CHUNK))
        return {"chunks": chunks, "compression": "gzip"}
    if all(shape):
        return {}
    most = tuple(size or None for size in shape)
    if axes[-2:] != ("step", "node"):  # the entries of a screen
        return {"maxshape": most, "chunks": tuple(size or _CHUNK_CELLS for size in shape)}
    steps = min(max(1, _CHUNK_CELLS // shape[-1]), 32)
    chunks = (*[1] * (len(shape) - 2), steps, min(shape[-1], 16 * _CHUNK_CELLS))
    return {"maxshape": most, "chunks": chunks, "fillvalue": np.nan}


class Writer:
    """A result file that is being written: `put` or `put_part` its variables, then `finish`."""

    def __init__(self, path: Path) -> None:
        self.stream = _Stream(path, "w+")  # a stream also avoids HDF5's locks, which fail on NFS
        self.file = h5py.File(self.stream, "w", rdcc_nbytes=0)
        self.axes: dict[str, tuple[str, ...]] = {}
        self.datasets: dict[str, h5py.Dataset] = {}

    def put(self, name: str, axes: tuple[str, ...], values: np.ndarray) -> None:
        """Write a whole variable."""
        with self.stream.raising_errors():
            dataset = self._create(name, axes, values.shape, values.dtype)
            if values.ndim == 0:
                dataset[...] = values
                return
            # Write in blocks, since h5py copies an array that is not contiguous.
            for start in range(0, len(values), _ROWS_AT_ONCE):
                dataset[start : start + _ROWS_AT_ONCE] = values[start : start + _ROWS_AT_ONCE]

    def put_part(self, name: str, sizes: dict[str, int], index: tuple, values: np.ndarray) -> None:
        """Write `values` at `index` of a variable whose axes have these sizes.

        A size of 0 means that the length is not known yet. That axis grows as parts arrive.
        """
        with self.stream.raising_errors():
            if name not in self.datasets:
                self._create(name, tuple(sizes), tuple(sizes.values()), values.dtype)
            dataset = self.datasets[name]
            for axis, size in enumerate(sizes.values()):
                if size == 0 and index[axis].stop > dataset.shape[axis]:
                    dataset.resize(index[axis].stop, axis)
            dataset[index] = values

    def _create(
        self, name: str, axes: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype
    ) -> h5py.Dataset:
        # netCDF has no Booleans. Like xarray, store bytes and mark them with an attribute.
        stored = {"b": np.int8, "O": h5py.string_dtype()}.get(dtype.kind, dtype)
        dataset = self.file.create_dataset(name, shape, stored, **_storage(axes, shape))
        if dtype.kind == "b":
            dataset.attrs["dtype"] = "bool"
        if name in VARIABLES:
            dataset.attrs["long_name"] = VARIABLES[name].meaning
        self.datasets[name], self.axes[name] = dataset, axes
        return dataset

    def finish(self, network: Network, config: str, provenance: Provenance) -> None:
        """Add the network, the dimension scales and the attributes, and close the file."""
        with self.stream.raising_errors():
            for name, (axis, values) in stored_arrays(network, provenance["coupling"]).items():
                self.put(f"network/{name}", (axis,), values)
            self.file["network"].attrs["ignore_case"] = int(origin_of(network).ignores_case)
            self._attach_scales()
            self.file.attrs["config"] = config
            self.file.attrs["provenance"] = json.dumps(provenance)
            self.file.flush()
            # The version is written last, so that a partial file never opens.
            self.file.attrs["format_version"] = provenance.get("format_version", 1)
            self.close()

    def _attach_scales(self) -> None:
        """Label every axis with its coordinate, or with an empty scale if it has none."""
        coordinates = [name for name, axes in self.axes.items() if axes == (name,)]
        for name in coordinates:
            self.file[name].make_scale(name)
        for name, dataset in self.datasets.items():
            if name in coordinates:
                continue
            for position, axis in enumerate(self.axes[name]):
                if axis not in self.file:
                    scale = self.file.create_dataset(axis, (dataset.shape[position],), "f4")
                    scale.make_scale(_BARE_DIMENSION.format(len(scale)))
                dataset.dims[position].attach_scale(self.file[axis])

    def close(self) -> None:
        """Close the file, whether or not it is finished."""
        self.file.close()
        self.stream.close()
