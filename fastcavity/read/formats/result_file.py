"""Open a result file, and convert between a network and the arrays that the file stores."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ... import _limits
from ..._errors import InputError
from ..._files import CONFIG_SUFFIXES
from ...model.network import Complexes, Csr, Origin, complexes_of, require_consistent

NEWEST_FORMAT = 2
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def faults_of(path: Path) -> Iterator[None]:
    """Turn whatever a damaged result file raises into one error."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole fastcavity result file: {error}") from None


@contextmanager
def open_result(path: Path, data: bytes | None = None) -> Iterator[Any]:
    """Open a result file and check its format. `data` is its content, if that is already read."""
    import h5py

    if data is None and not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    if path.suffix.lower() in CONFIG_SUFFIXES:
        raise InputError(f"{path} is a config. Give the result that `fastcavity solve` writes.")
    # A stream avoids HDF5's locks, which fail on NFS and Lustre and clash with other readers'.
    with path.open("rb") if data is None else io.BytesIO(data) as stream, h5py.File(stream) as file:
        if (version := file.attrs.get("format_version")) is None:
            raise ValueError("it has no format_version")
        if version > NEWEST_FORMAT:
            raise InputError(f"{path} has format {version}. Upgrade fastcavity to read it.")
        yield file


def read_array(dataset: Any) -> np.ndarray:
    """Return a dataset's values, if they are in this file and fit in memory."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} points at other files")
    is_text = dataset.dtype.kind == "O"
    size = dataset.size * (80 if is_text else dataset.dtype.itemsize)
    _limits.require_memory(size, f"Reading {dataset.name}", "Read parts of it with h5py or xarray.")
    if is_text:
        return dataset.asstr()[()]
    return dataset[()].astype(bool) if dataset.attrs.get("dtype") == "bool" else dataset[()]


def stored_arrays(network: Csr, coupling: float) -> dict[str, tuple[str, np.ndarray]]:
    """Return the datasets of the group `network`, each with its dimension."""
    distinct = network.unit[:1] if network.unit.strides == (0,) else network.unit
    arrays = {
        "indptr": ("node_boundary", network.indptr),
        "indices": ("edge", network.indices),
        "multiple": ("edge", network.multiple),
        "unit": ("node", np.broadcast_to(coupling * distinct, network.nodes)),
        "weight_unit": ("node", network.unit),
    }
    if len(complexes_of(network)):
        arrays["complex_indptr"] = ("complex_boundary", complexes_of(network).indptr)
        arrays["complex_members"] = ("member", complexes_of(network).members)
    return arrays


def read_stored_network(file: Any, origin: Origin) -> Csr:
    """Return a result's network without its `coupling`, so that a rerun does not apply it twice."""
    group = file["network"]
    origin.ignores_case = bool(group.attrs.get("ignore_case"))

    def whole(name: str, dtype: type) -> np.ndarray:
        return read_array(group[name]).astype(dtype, casting="safe", copy=False)

    complexes = Complexes()
    if "complex_indptr" in group:
        complexes = Complexes(whole("complex_indptr", np.int64), whole("complex_members", np.int32))
    network = Csr(
        whole("indptr", np.int64),
        whole("indices", np.int32),
        read_array(group["multiple"]),
        whole("weight_unit", np.float64),
        read_array(file["node"]) if file["node"].dtype.kind == "O" else None,
        complexes,
        origin,
    )
    require_consistent(network)
    return network
