"""The `Result` class, the selection of its parts, and its saving and loading."""

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, counted, quote, some_of, suggest
from .._files import checked_output, replacing
from .._text import composed
from ..config.loader import Provenance, pointing_at
from ..model.network import Origin
from ..read.constructors import Network, as_network
from ..read.formats.result_file import faults_of, open_result, read_array, read_stored_network
from .variables import VARIABLES, VariableAttributes

if TYPE_CHECKING:
    import xarray
    from scipy.sparse import csr_array

    from .hdf5 import Writer

Arrays = dict[str, Any]  # NumPy arrays, or HDF5 datasets in a result from `opened`

# A False anywhere in one of these variables marks a result as not converged.
_CONVERGENCE_FLAGS = ("converged", "knockout_converged", "stable", "fit_converged")


@dataclass(frozen=True, eq=False, repr=False)
class Result(VariableAttributes):
    """The outcome of an analysis, such as `solve`, `simulate` or `screen`.

    Each variable of the result file is an attribute of the same name, and a NumPy array. One
    that this run did not produce is None. The commonest are below, and docs/files.md lists all.
    In a run with conditions, whatever varies with temperature has the condition as first axis.

    Attributes
    ----------
    temperature : ndarray, shape (temperatures,)
        The temperatures, in the order in which they were solved.
    node : ndarray, shape (nodes,)
        The names of the nodes, or their numbers.
    probability : ndarray, shape (temperatures, nodes)
        The probability that each node is active. A screen has `baseline` instead.
    converged : ndarray of bool, shape (temperatures,)
        Whether the method converged.
    network : Network
        The network, with its weights before they are multiplied by `coupling`.
    warnings : list of str
        Every reason that the run found to distrust the result.
    config : str
        A YAML config that reproduces the run, with every default filled in.
    provenance : dict
        Versions, checksums of the inputs, timings, and how the network was read.

    See Also
    --------
    load : Read a result from its file.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B")])
    >>> result = fc.solve(network, [0.5, 1.0], clamp={"A": 1})
    >>> result.node.tolist()
    ['A', 'B']
    >>> result.probability.round(3)
    array([[1.   , 0.881],
           [1.   , 0.731]])
    >>> result.standard_error is None  # only a simulation has it
    True
    """

    network: Network
    warnings: list[str]
    _variables: Arrays
    # These two cost more than a small solve, so they are computed on first use.
    _make_config: Callable[[], str]
    _make_provenance: Callable[[], Provenance]

    @cached_property
    def config(self) -> str:
        """A YAML config that reproduces the run."""
        return self._make_config()

    @cached_property
    def provenance(self) -> Provenance:
        """Versions, checksums of the inputs, timings, and how the network was read."""
        return self._make_provenance()

    def __getstate__(self) -> dict[str, object]:
        # The two functions may not pickle, so their values take their place.
        computed = {"config": self.config, "provenance": self.provenance}
        return vars(self) | computed | {"_make_config": None, "_make_provenance": None}

    def __repr__(self) -> str:
        under = "" if self.condition is None else f"{counted(len(self.condition), 'condition')}, "
        return (
            f"<Result of {self.provenance['command']}: {self.network.nodes:,} nodes, {under}"
            f"T = {some_of(self.temperature.tolist())}"
            f"{'' if all_converged(self).all() else ', not converged'}>"
        )

    def changes(
        self, temperature: float | None = None, *, condition: str | None = None
    ) -> "csr_array":
        """Return the change that each knockout of a screen makes to each node's probability.

        Parameters
        ----------
        temperature : float, optional
            Required if the screen has several. One that was solved twice gives its first visit.
        condition : str, optional
            Required if the screen has several.

        Returns
        -------
        scipy.sparse.csr_array, shape (knockouts, nodes)
            The probability under the knockout minus the baseline.
        """
        if self.knockout is None:
            raise InputError("only a screen has changes.")
        first, *others = slices_of(self, temperature, condition)
        if others:
            axis = "temperatures" if first.condition == others[0].condition else "conditions"
            raise InputError(f"this screen has several {axis}. Give one.")
        return changes_in(first, 0, len(self.knockout))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the result to an HDF5 file.

        Parameters
        ----------
        file : str or path
            Where to write. An existing file is replaced, but only once the new one is complete.
        """
        from .hdf5 import Writer

        path = checked_output(file)
        with replacing(path) as partial, closing(Writer(partial)) as writer:
            write_result(self, writer, path)

    def to_xarray(self) -> "xarray.Dataset":
        """Return the variables as an `xarray.Dataset` with labelled axes.

        This needs xarray, which ``pip install ".[xarray]"`` adds.
        """
        import xarray

        arrays = {
            name: (_axes_of(self, name), values, {"long_name": VARIABLES[name].meaning})
            for name, values in self._variables.items()
        }
        attributes = {"config": self.config, "provenance": json.dumps(self.provenance)}
        return xarray.Dataset(arrays, attrs=attributes)


def variables_of(result: Result) -> Arrays:
    """Return the variables that a result has, by name."""
    return result._variables


def _axes_of(result: Result, name: str) -> tuple[str, ...]:
    return VARIABLES[name].axes_in(has_conditions=result.condition is not None)


def conditions_of(result: Result) -> list[str]:
    """Return the names of a result's conditions, of which there may be none."""
    return [] if result.condition is None else result.condition.tolist()


def all_converged(result: Result) -> np.ndarray:
    """Return whether every convergence flag is set, in the shape of `result.converged`."""
    shape = result.converged.shape
    flags = [v for name, v in result._variables.items() if name in _CONVERGENCE_FLAGS]
    return np.all([flag.reshape(*shape, -1).all(axis=-1) for flag in flags], axis=0)


@dataclass(frozen=True)
class Slice:
    """A result at one temperature, under one of its conditions if it has any.

    `at` is the leading index of its variables: (temperature,) or (condition, temperature).
    """

    result: Result
    at: tuple[int, ...]

    def part(self, name: str, *index: object) -> Any:
        """Return `self[name][index]`, reading no more than that. A missing variable gives None."""
        values = variables_of(self.result).get(name)
        return None if values is None else values[(*self.at, *index)]

    __getitem__ = part

    @property
    def temperature(self) -> float:
        """The temperature of this slice."""
        return float(self.result.temperature[self.at[-1]])

    @property
    def condition(self) -> str | None:
        """The name of this slice's condition, or None in a result without conditions."""
        return self.result.condition[self.at[0]] if len(self.at) > 1 else None


def slices_of(
    result: Result, temperature: ArrayLike | None = None, condition: object = None
) -> list[Slice]:
    """Select slices by temperature and condition. Each is a value, a list, or None for all."""
    indices: Sequence[int] = range(len(result.temperature))
    if temperature is not None:
        indices = [index_of(result.temperature, value) for value in np.atleast_1d(temperature)]
    if result.condition is None and condition is None:
        return [Slice(result, (index,)) for index in indices]
    position = {name: n for n, name in enumerate(conditions_of(result))}
    names = chosen_conditions(position, condition)
    return [Slice(result, (position[name], index)) for name in names for index in indices]


def chosen_conditions(available: Collection[str], wanted: object) -> list[str]:
    """Return the conditions that `wanted` selects. It is a name, a list, or None for all."""
    if wanted is None:
        return list(available)
    listed = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    names = [composed(str(name)) for name in listed]
    if not names:
        raise InputError("the list of conditions is empty.")
    spelling = {composed(name): name for name in available}
    for name in names:
        if name not in spelling:
            listing = some_of(available, 8) or "no conditions"
            hint = suggest(name, available) or f" There are {listing}."
            raise InputError(f"no condition is called {quote(name)}.{hint}")
    return [spelling[name] for name in dict.fromkeys(names)]


def matching_temperatures(temperatures: np.ndarray, wanted: float) -> np.ndarray:
    """Return the positions of the temperatures that equal `wanted`, up to rounding."""
    return np.flatnonzero(np.isclose(temperatures, wanted, rtol=1e-9, atol=0))


def index_of(temperatures: np.ndarray, wanted: float) -> int:
    """Return the first position of a temperature, or raise an error that lists them."""
    found = matching_temperatures(temperatures, wanted)
    if len(found) == 0:
        listing = some_of(temperatures.tolist(), 8)
        raise InputError(f"the result has no temperature {wanted:g}. It has {listing}.")
    return int(found[0])


def changes_in(screen: Slice, first: int, last: int) -> "csr_array":
    """Return the changes under knockouts `first` to `last - 1`, as an array of knockout × node."""
    from scipy.sparse import csr_array

    result = screen.result
    indptr = screen["change_indptr"][first : last + 1]
    entries = slice(indptr[0], indptr[-1])
    return csr_array(
        (result.change[entries], result.change_node[entries], indptr - indptr[0]),
        shape=(len(indptr) - 1, len(result.node)),
    )


def write_result(result: Result, writer: "Writer", final_path: Path) -> None:
    """Write a result's variables beside any that `writer` already has, and finish the file.

    `final_path` is where the file will be moved to, for the stored config to refer to.
    """
    for name, values in result._variables.items():
        writer.put(name, _axes_of(result, name), values)
    config, provenance = pointing_at(final_path, result.config, result.provenance)
    writer.finish(result.network, config, provenance)


def load(file: str | os.PathLike[str]) -> Result:
    """Read a result file into memory.

    Parameters
    ----------
    file : str or path
        An HDF5 file that `Result.save`, `run` or the command line wrote, in this release or an
        earlier one.

    Returns
    -------
    Result
        The whole result. The file is closed again.

    Raises
    ------
    InputError
        If the file is missing, damaged, of a newer format, or too large for the memory.

    Examples
    --------
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges([("A", "B")])
    >>> fc.solve(network, 0.5).save("result.h5")
    >>> fc.load("result.h5")
    <Result of solve: 2 nodes, T = 0.5>
    """
    with _open_file(Path(file), whole=True) as result:
        return result


def opened(result: Result | str | os.PathLike[str]) -> AbstractContextManager[Result]:
    """Open a result file, whose large variables are read only as they are indexed.

    A `Result` is passed through, so that callers can accept either.
    """
    if isinstance(result, Result):
        return nullcontext(result)
    return _open_file(Path(result), whole=False)


@contextmanager
def _open_file(path: Path, *, whole: bool) -> Iterator[Result]:
    # The file outlives `faults_of`, which must not blame it for errors in the caller's block.
    with ExitStack() as stack:
        with faults_of(path):
            file = stack.enter_context(open_result(path))
            variables = {
                name: read_array(file[name]) if whole or not variable.is_streamed else file[name]
                for name, variable in VARIABLES.items()
                if name in file
            }
            provenance = json.loads(file.attrs["provenance"])
            config, provenance = pointing_at(path.resolve(), file.attrs["config"], provenance)
            has_values = any(VARIABLES[name].is_streamed for name in variables)
            if not (has_values and {"temperature", "node", "converged"} <= set(variables)):
                raise KeyError("a variable is missing")
            origin = Origin(notes=["the network of a result, with its weights before `coupling`"])
            network = as_network(read_stored_network(file, origin))
            warnings = list(provenance["warnings"])
        yield Result(network, warnings, variables, lambda: config, lambda: provenance)
