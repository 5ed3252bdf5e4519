"""What a run returns, and what its file gives back."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, some_of
from .._files import checked_output, replacing
from ..config.resolved import pointing_at
from ..io.hdf5 import faults_of, open_result, read_array, read_stored_network
from ..io.network import Network, as_network
from ..network.csr import Origin
from .schema import COORDINATES, DIMENSIONS, is_bulky


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `solve`, `simulate` or `screen`.

    Each variable of the result file is an attribute of the same name, such as `probability`
    (temperature × node) or `converged`. One that this run did not make is None.
    """

    network: Network
    config: str
    provenance: dict[str, Any]
    _variables: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in DIMENSIONS:
            raise AttributeError(f"a result has no {name!r}")
        return self._variables.get(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._variables]

    def __repr__(self) -> str:
        return (
            f"<Result of {self.provenance['command']}: {self.network.nodes:,} nodes, "
            f"T = {some_of(self.temperature.tolist())}"
            f"{'' if has_converged(self._variables) else ', not converged'}>"
        )

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt this result."""
        return list(self.provenance["warnings"])

    def changes(self, temperature: float | None = None) -> Any:
        """A screen's changes at one temperature, as a SciPy sparse array of knockout × node.

        A temperature that was solved twice gives its first visit.
        """
        if self.knockout is None:
            raise InputError("only a screen has changes.")
        if temperature is None and len(self.temperature) > 1:
            raise InputError("this screen has several temperatures. Give one.")
        return changes_at(self, 0 if temperature is None else index_of(self, temperature))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the HDF5 file. An existing one is replaced, once the new one is whole."""
        from .writer import Writer

        path = checked_output(file)
        with replacing(path) as partial:
            writer = Writer(partial, self.network, self.provenance["coupling"])
            try:
                for name, values in self._variables.items():
                    writer.put(name, values)
                writer.finish(self.config, self.provenance, path)
            finally:
                writer.abandon()

    def to_xarray(self) -> Any:
        """The variables as an `xarray.Dataset`. Needs xarray."""
        import xarray

        labelled = {name: (DIMENSIONS[name], values) for name, values in self._variables.items()}
        return xarray.Dataset(
            {name: entry for name, entry in labelled.items() if name not in COORDINATES},
            {name: entry for name, entry in labelled.items() if name in COORDINATES},
            {"config": self.config, "provenance": json.dumps(self.provenance)},
        )


def changes_at(result: Result, index: int) -> Any:
    from scipy.sparse import csr_array

    indptr = result.change_indptr[index]
    entries = slice(indptr[0], indptr[-1])
    return csr_array(
        (result.change[entries], result.change_node[entries], indptr - indptr[0]),
        shape=(len(result.knockout), len(result.node)),
    )


def has_converged(variables: dict[str, Any]) -> bool:
    return bool(
        np.all(variables["converged"]) and np.all(variables.get("knockout_converged", True))
    )


def matching_temperatures(temperatures: np.ndarray, wanted: float) -> np.ndarray:
    return np.flatnonzero(np.isclose(temperatures, wanted, rtol=1e-9, atol=0))


def index_of(result: Result, temperature: float) -> int:
    found = matching_temperatures(result.temperature, temperature)
    if len(found) == 0:
        held = some_of(result.temperature.tolist(), 8)
        raise InputError(f"the result has no temperature {temperature:g}. It has {held}.")
    return int(found[0])


def _read(file: Any, path: Path, *, whole: bool) -> Result:
    variables = {
        name: read_array(file[name]) if whole or not is_bulky(name) else file[name]
        for name in DIMENSIONS
        if name in file
    }
    provenance = json.loads(file.attrs["provenance"])
    config, provenance = pointing_at(path.resolve(), file.attrs["config"], provenance)
    if not {"temperature", "node", "converged"} <= set(variables) or not (
        "probability" in variables or "baseline" in variables
    ):
        raise KeyError("a variable is missing")
    origin = Origin(notes=["the network of a result, with its weights before `coupling`"])
    return Result(as_network(read_stored_network(file, origin)), config, provenance, variables)


def load(file: str | os.PathLike[str]) -> Result:
    """Read a result file, whole."""
    with faults_of(Path(file)), open_result(Path(file)) as hdf5:
        return _read(hdf5, Path(file), whole=True)


@contextmanager
def opened(result: Result | str | os.PathLike[str]) -> Iterator[Result]:
    """For a path, a result whose bulky variables stay in the file until they are indexed."""
    if isinstance(result, Result):
        yield result
        return
    with ExitStack() as stack:
        with faults_of(Path(result)):
            lazy = _read(stack.enter_context(open_result(Path(result))), Path(result), whole=False)
        yield lazy
