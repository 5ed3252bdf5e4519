"""What a run returns, and what its file gives back."""

import json
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, counted, quote, some_of, suggest
from .._files import checked_output, replacing
from .._text import composed
from ..config.resolved import pointing_at
from ..model.network import Origin
from ..read.formats.result_file import faults_of, open_result, read_array, read_stored_network
from ..read.network import Network, as_network
from .variables import VARIABLES


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of an analysis, such as `solve`, `simulate` or `screen`.

    Each variable of the result file is an attribute of the same name, such as `probability`
    (temperature × node) or `converged`. One that this run did not make is None.
    """

    network: Network
    warnings: list[str]  # every reason found to doubt it
    _variables: dict[str, Any]
    # These two cost more than a small solve, so they wait until someone asks.
    _make_config: Callable[[], str]
    _make_provenance: Callable[[], dict[str, Any]]

    @cached_property
    def config(self) -> str:
        return self._make_config()

    @cached_property
    def provenance(self) -> dict[str, Any]:
        return self._make_provenance()

    def __getattr__(self, name: str) -> Any:
        if name not in VARIABLES:
            raise AttributeError(f"a result has no {name!r}")
        return self._variables.get(name)

    def __getstate__(self) -> dict[str, Any]:
        made = {"config": self.config, "provenance": self.provenance}
        return vars(self) | made | {"_make_config": None, "_make_provenance": None}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._variables]

    def __repr__(self) -> str:
        under = "" if self.condition is None else f"{counted(len(self.condition), 'condition')}, "
        return (
            f"<Result of {self.provenance['command']}: {self.network.nodes:,} nodes, {under}"
            f"T = {some_of(self.temperature.tolist())}"
            f"{'' if all_converged(self).all() else ', not converged'}>"
        )

    def changes(self, temperature: float | None = None, *, condition: str | None = None) -> Any:
        """A screen's changes at one temperature, as a SciPy sparse array of knockout × node.

        A temperature that was solved twice gives its first visit.
        """
        if self.knockout is None:
            raise InputError("only a screen has changes.")
        first, *others = slices_of(self, temperature, condition)
        if others:
            axis = "temperatures" if first.condition == others[0].condition else "conditions"
            raise InputError(f"this screen has several {axis}. Give one.")
        return changes_in(first, 0, len(self.knockout))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the HDF5 file. An existing one is replaced, once the new one is whole."""
        from .hdf5 import Writer

        path = checked_output(file)
        with replacing(path) as partial, closing(Writer(partial)) as writer:
            write_result(self, writer, path)

    def to_xarray(self) -> Any:
        """The variables as an `xarray.Dataset`. Needs xarray."""
        import xarray

        labelled = {name: (axes_of(self, name), values) for name, values in self._variables.items()}
        return xarray.Dataset(
            labelled, attrs={"config": self.config, "provenance": json.dumps(self.provenance)}
        )


def variables_of(result: Result) -> dict[str, Any]:
    return result._variables


def axes_of(result: Result, name: str) -> tuple[str, ...]:
    return VARIABLES[name].axes_in("condition" in result._variables)


@dataclass(frozen=True)
class Slice:
    """A result at one temperature, under one of its conditions if it has any."""

    result: Result
    at: tuple[int, ...]

    def __getitem__(self, name: str) -> Any:
        return self.part(name)

    def part(self, name: str, *index: Any) -> Any:
        """Only this is read from a file. None if the result lacks the variable."""
        values = variables_of(self.result).get(name)
        return None if values is None else values[(*self.at, *index)]

    @property
    def temperature(self) -> float:
        return float(self.result.temperature[self.at[-1]])

    @property
    def condition(self) -> str | None:
        return self.result.condition[self.at[0]] if len(self.at) > 1 else None


def slices_of(result: Result, temperature: Any = None, condition: Any = None) -> list[Slice]:
    """Each of the two is a value, a list of them, or None for all."""
    indices: Sequence[int] = range(len(result.temperature))
    if temperature is not None:
        indices = [index_of(result.temperature, value) for value in np.atleast_1d(temperature)]
    if result.condition is None and condition is None:
        return [Slice(result, (index,)) for index in indices]
    position = {name: n for n, name in enumerate(conditions_of(result))}
    names = chosen_conditions(position, condition)
    return [Slice(result, (position[name], index)) for name in names for index in indices]


def conditions_of(result: Result) -> list[str]:
    return [] if result.condition is None else result.condition.tolist()


def chosen_conditions(held: Collection[str], wanted: Any) -> list[str]:
    if wanted is None:
        return list(held)
    names = [composed(str(name)) for name in ([wanted] if np.isscalar(wanted) else wanted)]
    if not names:
        raise InputError("the list of conditions is empty.")
    spelling = {composed(name): name for name in held}
    for name in names:
        if name not in spelling:
            hint = suggest(name, held) or f" There are {some_of(held, 8) or 'no conditions'}."
            raise InputError(f"no condition is called {quote(name)}.{hint}")
    return [spelling[name] for name in dict.fromkeys(names)]


def changes_in(screen: Slice, first: int, last: int) -> Any:
    """Of the knockouts from `first` up to `last`, as a sparse array of knockout × node."""
    from scipy.sparse import csr_array

    result, indptr = screen.result, screen["change_indptr"][first : last + 1]
    entries = slice(indptr[0], indptr[-1])
    return csr_array(
        (result.change[entries], result.change_node[entries], indptr - indptr[0]),
        shape=(len(indptr) - 1, len(result.node)),
    )


def write_result(result: Result, writer: Any, final_path: Path) -> None:
    """Write all that the result holds, beside any parts that `writer` already has."""
    for name, values in result._variables.items():
        writer.put(name, axes_of(result, name), values)
    config, provenance = pointing_at(final_path, result.config, result.provenance)
    writer.finish(result.network, config, provenance)


def all_converged(result: Result) -> np.ndarray:
    """In the shape of `converged`: whether all that was iterated there converged."""
    shape = result.converged.shape
    held = [v for name, v in result._variables.items() if VARIABLES[name].is_convergence_flag]
    return np.all([values.reshape(*shape, -1).all(axis=-1) for values in held], axis=0)


def matching_temperatures(temperatures: np.ndarray, wanted: float) -> np.ndarray:
    return np.flatnonzero(np.isclose(temperatures, wanted, rtol=1e-9, atol=0))


def index_of(temperatures: np.ndarray, wanted: float) -> int:
    found = matching_temperatures(temperatures, wanted)
    if len(found) == 0:
        held = some_of(temperatures.tolist(), 8)
        raise InputError(f"the result has no temperature {wanted:g}. It has {held}.")
    return int(found[0])


@contextmanager
def open_file(path: Path, *, whole: bool) -> Iterator[Result]:
    """Unless read `whole`, bulky variables stay in the file until they are indexed."""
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
            if not {"temperature", "node", "converged"} <= set(variables) or not any(
                VARIABLES[name].is_streamed for name in variables
            ):
                raise KeyError("a variable is missing")
            origin = Origin(notes=["the network of a result, with its weights before `coupling`"])
            network = as_network(read_stored_network(file, origin))
            doubts = list(provenance["warnings"])
        yield Result(network, doubts, variables, lambda: config, lambda: provenance)


def load(file: str | os.PathLike[str]) -> Result:
    """Read a result file, whole."""
    with open_file(Path(file), whole=True) as result:
        return result


def opened(result: Result | str | os.PathLike[str]) -> AbstractContextManager[Result]:
    """For a path, a result whose bulky variables stay in the file until they are indexed."""
    if isinstance(result, Result):
        return nullcontext(result)
    return open_file(Path(result), whole=False)
