"""Where the values of a job's tasks go: the base class, and the store in memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from .. import _limits
from ..analyses.analysis import Analysis, Task
from ..methods.method import CaseValues
from ..results.result import Result
from ..results.variables import Variable

Index = tuple[int | slice | np.ndarray, ...]


class Store(ABC):
    """Puts the values of tasks in their places, in whatever order the tasks end.

    Small variables are always held in memory, and a subclass decides where streamed ones go. Two
    axes have no size beforehand. `step` grows to the longest trajectory. Along `entry`, the values
    of the tasks are joined in the order of the tasks' numbers.
    """

    earlier_result: Result | None = None  # if an earlier run has done all the work
    reserved_memory = 0  # the bytes that the streamed variables will take in memory

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.sizes: dict[str, dict[str, int]] = {}  # by variable and axis
        self.small_variables: dict[str, np.ndarray] = {}
        for name, variable in analysis.task_variables.items():
            self.sizes[name] = analysis.sizes_of(variable)
            if not variable.is_streamed:
                shape = tuple(self.sizes[name].values())
                self.small_variables[name] = np.full(shape, variable.fill, variable.dtype)
        self.steps = 0
        self.entries = 0
        self.expected_bytes = 0.0  # that later tasks will add along `entry`
        self._waiting: dict[int, dict[Variable, np.ndarray]] = {}  # entries that came early
        self._next_to_join = 0

    def add(self, number: int, task: Task, values: CaseValues) -> None:
        """Store the variables that one task made."""
        analysis = self.analysis
        if expected := analysis.expected_bytes(task, values):
            self.expected_bytes += expected
            self.require_room()
        self._waiting[number] = {}
        for name, value in values.items():
            if name not in analysis.task_variables:
                raise TypeError(f"{analysis.name} made {name}, which is not declared")
            variable = analysis.task_variables[name]
            array: np.ndarray = np.asarray(value, variable.dtype)
            place = task.index
            if "step" in variable.axes:
                place = place | {"step": slice(len(array))}
                self.steps = max(self.steps, len(array))
            index = tuple(place.get(axis, slice(None)) for axis in self.sizes[name])
            if "entry" in variable.axes:
                self._waiting[number][variable] = array
            elif variable.is_streamed:
                self.write(variable, index, array)
            else:
                self.small_variables[name][*index, ...] = array
        while self._next_to_join in self._waiting:
            first = self.entries
            for variable, array in self._waiting.pop(self._next_to_join).items():
                self.entries = first + len(array)
                self.write(variable, (slice(first, self.entries),), array)
            self._next_to_join += 1

    @abstractmethod
    def require_room(self) -> None:
        """Refuse a result that will not fit, counting `expected_bytes`."""

    @abstractmethod
    def write(self, variable: Variable, index: Index, values: np.ndarray) -> None:
        """Store a part of a streamed variable."""

    def streamed_variables(self) -> dict[str, np.ndarray]:
        """Return those that the result holds in memory, once every task has been added."""
        return {}

    def start(self, task_count: int) -> Iterable[tuple[int, CaseValues]]:
        """Get ready to write, and return the tasks that an earlier run saved, by number."""
        return ()

    def save_for_resuming(self, number: int, values: CaseValues) -> None:  # noqa: B027
        """Save a task, so that `start` can return it to a later run."""

    def finish(self, result: Result) -> None:  # noqa: B027
        """Store the rest of the result."""


class MemoryStore(Store):
    """Holds the whole result in memory."""

    def __init__(self, analysis: Analysis) -> None:
        self.reserved_memory = analysis.stored_bytes(analysis.steps.start)
        _require_memory(self.reserved_memory)
        super().__init__(analysis)
        self._arrays: dict[str, np.ndarray] = {}
        self._parts: dict[Variable, list[tuple[Index, np.ndarray]]] = {}  # of those that grow
        self._entry_bytes = 0

    def require_room(self) -> None:
        _require_memory(2 * self.expected_bytes - self._entry_bytes)  # Joining parts copies them.

    def write(self, variable: Variable, index: Index, values: np.ndarray) -> None:
        if "entry" in variable.axes:
            self._entry_bytes += values.nbytes
            _require_memory(self._entry_bytes)
        shape = tuple(self.sizes[variable.name].values())
        if 0 in shape:
            self._parts.setdefault(variable, []).append((index, values))
            return
        if variable.name not in self._arrays:
            self._arrays[variable.name] = np.empty(shape, variable.dtype)
        self._arrays[variable.name][index] = values

    def streamed_variables(self) -> dict[str, np.ndarray]:
        for variable, parts in self._parts.items():
            if "entry" in variable.axes:
                self._arrays[variable.name] = np.concatenate([values for _, values in parts])
                continue
            shape = [size or self.steps for size in self.sizes[variable.name].values()]
            _require_memory(8 * np.prod(shape, dtype=float))
            self._arrays[variable.name] = np.full(shape, np.nan)
            for index, values in parts:
                self._arrays[variable.name][index] = values
        return self._arrays


def _require_memory(size: float) -> None:
    _limits.require_memory(size, "This result", "fastcavity.run streams it to a file instead.")
