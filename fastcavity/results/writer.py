"""Writes the HDF5 file, with the dimension scales that netCDF readers such as xarray need."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..config.resolved import pointing_at
from ..io.hdf5 import FORMAT_VERSION, stored_arrays
from ..io.network import Network
from .schema import COORDINATES, DIMENSIONS

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"
_CHUNK_CELLS = 2**15


@contextmanager
def _system_errors() -> Iterator[None]:
    """h5py raises one of several types for a failed write, with the cause deep in its text."""
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        if not (found := re.search(r"errno = (\d+)", str(error))):
            raise
        raise OSError(int(found[1]), os.strerror(int(found[1]))) from None


class Writer:
    @_system_errors()
    def __init__(self, path: Path, network: Network, coupling: float) -> None:
        # Locks fail on NFS and Lustre, and nobody else knows this file's name.
        self.file = h5py.File(path, "w", locking=False, rdcc_nbytes=0)
        self.dimensions: dict[str, tuple[str, ...]] = {}
        # All stay open until `finish`: h5py would only print an error met on closing one.
        self.datasets: dict[str, Any] = {}
        self.network_arrays = stored_arrays(network, coupling)

    @_system_errors()
    def put(self, name: str, values: np.ndarray, dimensions: tuple[str, ...] | None = None) -> None:
        """Write a whole variable."""
        if values.dtype.kind == "b":  # as xarray stores them; netCDF has no such type
            self.datasets[name] = self.file.create_dataset(name, values.shape, np.int8)
            self.datasets[name].attrs["dtype"] = "bool"
        else:
            kind = h5py.string_dtype() if values.dtype.kind == "O" else values.dtype
            self.datasets[name] = self.file.create_dataset(name, values.shape, kind)
        self.datasets[name][...] = values
        self.dimensions[name] = dimensions or DIMENSIONS[name]

    @_system_errors()
    def put_row(self, name: str, index: int, temperatures: int, values: np.ndarray) -> None:
        """Write one temperature's share of a variable."""
        if name not in self.datasets:
            self.datasets[name] = self._create(name, temperatures, values)
            self.dimensions[name] = DIMENSIONS[name]
        dataset = self.datasets[name]
        if DIMENSIONS[name] == ("entry",):
            dataset.resize(len(dataset) + len(values), axis=0)
            dataset[len(dataset) - len(values) :] = values
        elif "step" in DIMENSIONS[name]:
            dataset.resize(max(dataset.shape[1], len(values)), axis=1)
            dataset[index, : len(values)] = values
        else:
            dataset[index] = values

    def _create(self, name: str, temperatures: int, row: np.ndarray) -> Any:
        create = self.file.create_dataset
        if DIMENSIONS[name] == ("entry",):
            return create(name, (0,), row.dtype, maxshape=(None,), chunks=(_CHUNK_CELLS,))
        if "step" not in DIMENSIONS[name]:
            return create(name, (temperatures, *row.shape), row.dtype)
        nodes = row.shape[1]
        return create(
            name,
            (temperatures, 0, nodes),
            float,
            maxshape=(temperatures, None, nodes),
            chunks=(1, min(max(1, _CHUNK_CELLS // nodes), 32), min(nodes, 16 * _CHUNK_CELLS)),
            fillvalue=np.nan,
        )

    @_system_errors()
    def finish(self, config: str, provenance: dict[str, Any], final_path: Path) -> None:
        file = self.file
        for name, (dimension, values) in self.network_arrays.items():
            self.put(f"network/{name}", values, (dimension,))
        if "trajectory" in file and "step" not in file:
            self.put("step", np.arange(file["trajectory"].shape[1]))
        for name in COORDINATES:
            if name in file:
                file[name].make_scale(name)
        for name, dimensions in self.dimensions.items():
            if name not in COORDINATES:
                self._label_axes(file[name], dimensions)
        file.attrs["config"], provenance = pointing_at(final_path, config, provenance)
        file.attrs["provenance"] = json.dumps(provenance)
        file.flush()
        file.attrs["format_version"] = FORMAT_VERSION  # last, so a partial file never opens
        file.close()

    def _label_axes(self, dataset: Any, dimensions: tuple[str, ...]) -> None:
        for axis, name in enumerate(dimensions):
            if name not in self.file:
                size = dataset.shape[axis]
                self.file.create_dataset(name, (size,), "f4").make_scale(
                    _BARE_DIMENSION.format(size)
                )
            dataset.dims[axis].attach_scale(self.file[name])

    def abandon(self) -> None:
        """HDF5 crashes at exit if a close has failed, so its last writes avoid a full disk."""
        with suppress(OSError, RuntimeError, ValueError):
            if self.file and hasattr(os, "memfd_create"):
                with os.fdopen(os.memfd_create("abandoned")) as memory:
                    os.dup2(memory.fileno(), self.file.id.get_vfd_handle())
        with suppress(OSError, RuntimeError, ValueError):
            self.file.close()
