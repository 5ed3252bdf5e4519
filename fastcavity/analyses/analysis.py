"""The base class of the analyses, and the tasks into which they divide their work."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
from msgspec import Struct, to_builtins

from .. import _limits
from .._errors import InputError, at_temperatures, counted, some_of
from .._progress import ProgressCallback
from ..config.settings import Settings
from ..config.values import convert_struct
from ..methods.check import check
from ..methods.method import Case, CaseValues, CaseWarning, Method
from ..methods.registry import choose_method
from ..model.network import Csr, cached_on, find_nodes, labels_of, origin_of
from ..problem import Problem
from ..results.variables import METHOD_VARIABLES, Schema, Variable, schema_of

_BYTES_PER_NODE = 90
_BYTES_PER_EDGE = 30


@dataclass(frozen=True, slots=True)
class Task:
    """A piece of an analysis that is computed, and saved in a checkpoint, as a whole.

    A task's number is its position in `Analysis.tasks()`. Checkpoints store these numbers, so the
    list must depend on the problem alone, and must not change from one release to the next.
    """

    index: dict[str, Any]  # by axis: the position, slice or array of positions that it fills
    depends_on: int | None = None  # the number of the earlier task that gives it its start
    progress_weight: int = 1
    dependency_count: int = 1  # if it depends on several consecutive tasks, from `depends_on` on

    @property
    def dependencies(self) -> range:
        """The numbers of all the tasks that must end before this one begins."""
        if self.depends_on is None:
            return range(0)
        return range(self.depends_on, self.depends_on + self.dependency_count)


# A worker computes one task from its start, which is None unless it depends on another task. It
# returns values by the name of their variable. A worker that catches Ctrl-C may return its best
# values so far with `interrupted=True`: they go into the result, but not into the checkpoint.
Worker = Callable[[Task, np.ndarray | None, ProgressCallback], CaseValues]


@dataclass
class Outcome:
    """What the tasks found. `Analysis.finish` completes it, and it then becomes the result."""

    problem: Problem
    variables: dict[str, np.ndarray]  # all but the streamed ones
    is_interrupted: bool = False
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, object] = field(default_factory=dict)

    def warn(self, warnings: Iterable[CaseWarning]) -> None:
        """Add each warning that applies to some case, after the words that say to which."""
        problem = self.problem
        for warning in warnings:
            if not warning.where.any():
                continue
            marked = warning.where.reshape(-1, len(problem.temperatures))
            place = at_temperatures(np.array(problem.temperatures)[marked.any(axis=0)].tolist())
            if problem.conditions:
                names = list(compress(problem.conditions, np.count_nonzero(marked, axis=1)))
                place += f", under {counted(len(names), 'condition')} ({some_of(names)})"
            self.warnings.append(f"{place}, {warning.text}")


class Analysis(ABC):
    """A question that is asked of one problem, such as a solve or a screen.

    A subclass lists its `tasks`, makes the `worker` that computes one of them, and may derive
    variables and warnings from them all in `finish`. Its constructor refuses what it cannot do,
    and adds to the attributes that are set here. Only `worker` may import Numba, so that refusals
    are quick. An analysis is pickled for Dask, so it reaches the network only through `problem`.
    """

    name: ClassVar[str]  # of its command
    keys: ClassVar[tuple[str, ...]]  # the config keys that it reads, apart from the network's
    variables: ClassVar[tuple[Variable, ...]]  # all that it may store, apart from the method's
    file_tag: ClassVar[str] = ""  # in the default name of its result, so that one config serves all
    options_type: ClassVar[type[Struct]] = Struct  # its arguments that are not config keys
    start_variable: ClassVar[str] = "probability"  # what a task gives to those that depend on it
    takes_corrections: ClassVar[bool] = True  # and any method, such as `auto`
    format_version = 1  # the oldest whose readers understand its variables

    def __init__(self, problem: Problem, method: Method, options: Struct) -> None:
        network = problem.model.network
        self.problem = problem
        self.method = method
        self.estimate = method.estimate(problem)
        self.steps = method.steps(problem)
        if problem.last_change >= self.steps.stop:
            raise InputError(
                f"the run ends at step {self.steps.stop - 1:,}, before this change. Allow more "
                "steps or iterations.",
                f"model.schedule.{problem.last_change}",
            )
        self.memory = self.estimate.memory  # in bytes
        self.memory += _BYTES_PER_NODE * network.nodes + _BYTES_PER_EDGE * network.edges
        self.fixed: dict[str, np.ndarray] = {}  # the variables that are known beforehand
        self.omitted: set[str] = set()  # the declared variables that this run does not make
        self.axis_sizes = {
            "condition": len(problem.conditions),
            "temperature": len(problem.temperatures),
            "node": network.nodes,
            "edge": network.edges,
            "step": 0,
            "entry": 0,
            "rank": check.WORST_NODES,
            "replica": problem.settings.simulation.replicas,
            "kept_step": problem.settings.simulation.kept_steps,
            "state": 2 ** min(network.nodes, _limits.EXACT_NODES),
        }
        if problem.settings.simulation.kept_steps == 0:
            self.omitted.add("sampled_state")
        elif method.name == "auto" or (method.may_simulate and self.name == "screen"):
            raise InputError(
                "only `simulate`, and `solve` with `method: simulation`, store states. Remove it.",
                "simulation.kept_steps",
            )
        self.fingerprint: dict[str, object] = {}  # what decides the result, beside the config
        if method.may_simulate and "solver.method" in self.keys:
            self.fingerprint["simulation"] = to_builtins(problem.settings.simulation)

    @classmethod
    def create(cls, problem: Problem, options: Mapping[str, object]) -> Self:
        """Return the analysis of a problem, or refuse it before any long work."""
        analysis = cls(problem, cls.choose_method(problem.settings), cls.checked_options(options))
        if "solver.check" in cls.keys:
            check.refuse_needless_check(problem, analysis.method)
        remedy = analysis.estimate.remedy
        if problem.settings.output.trajectory:
            analysis.memory += 16 * analysis.steps.stop * problem.model.network.nodes
            remedy = "Allow fewer steps or iterations, or turn output.trajectory off."
        _limits.require_memory(analysis.memory, "This job", remedy)
        return analysis

    @classmethod
    def choose_method(cls, settings: Settings) -> Method:
        """Return the method that solves each case, or refuse the keys that choose it."""
        return choose_method(settings)

    @classmethod
    def checked_options(cls, options: Mapping[str, object]) -> Struct:
        """Convert options, given by name, to `options_type`."""
        for name in options:
            if name not in cls.options_type.__struct_fields__:
                raise InputError(f"{cls.name} would ignore the option {name}. Remove it.")
        return convert_struct(options, cls.options_type, cls.name)

    @abstractmethod
    def tasks(self) -> list[Task]:
        """List the tasks, each one after the task that it depends on."""

    @abstractmethod
    def worker(self, threads: int) -> Worker:
        """Prepare to compute tasks in this process, on this many threads.

        What the worker returns for a task must not depend on the tasks that it computed before.
        """

    def compute_together(
        self,
        tasks: Mapping[int, Task],
        threads: int,
        reserved: float,
        on_progress: ProgressCallback,
    ) -> Iterator[tuple[int, CaseValues]]:
        """Compute those of these tasks that are faster together, and yield each as it ends.

        The tasks are given by number, and depend on no others. Their values must be those that
        the worker would return. `reserved` is the memory that the result will take, in bytes.
        """
        return iter(())

    def finish(self, outcome: Outcome) -> None:
        """Add what follows from all the tasks together: here, the usual warnings."""
        outcome.warn(self.method.warnings_after(outcome.problem, outcome.variables))
        if "averaged_steps" in outcome.variables:
            fewest_steps = int(outcome.variables["averaged_steps"].min())
            samples = fewest_steps * self.problem.settings.simulation.replicas
            outcome.provenance["samples"] = samples
        if "solver.check" in self.keys:
            problem, variables = outcome.problem, outcome.variables
            outcome.warn(check.check_warnings(problem, variables, self.takes_corrections))

    def start_from(self, earlier: list[CaseValues]) -> np.ndarray:
        """Return the start of a task, given the values of the tasks that it depends on."""
        return earlier[0][self.start_variable]

    def expected_bytes(self, task: Task, values: CaseValues) -> float:
        """Estimate from one task's values how much later tasks will add to the `entry` axis."""
        return 0

    @property
    def progress_unit(self) -> str:
        """The unit of the progress bar, such as "knockouts"."""
        if not self.problem.conditions:
            return "T"
        return "conditions" if len(self.problem.temperatures) == 1 else "conditions × T"

    @cached_property
    def warnings_before(self) -> list[str]:
        """The warnings that are known before any task has run."""
        return [
            *origin_of(self.problem.model.network).warnings,
            *self.problem.sources.origin.warnings,
            *self.method.warnings_before(self.problem),
        ]

    @cached_property
    def task_variables(self) -> Schema:
        """The variables that the tasks fill, by name."""
        has_steps = self.problem.settings.output.trajectory
        return schema_of(
            variable
            for variable in (*METHOD_VARIABLES, *self.method.variables, *self.variables)
            if variable.name not in self.fixed
            and variable.name not in self.omitted
            and (has_steps or "step" not in variable.axes)
        )

    def sizes_of(self, variable: Variable) -> dict[str, int]:
        """Return the size of each axis of a variable, or 0 for one that grows as tasks end."""
        axes = variable.axes_in(bool(self.problem.conditions))
        return {axis: self.axis_sizes[axis] for axis in axes}

    def stored_bytes(self, updates: int) -> int:
        """Return the size of all that the tasks make, if each case takes this many updates."""
        total = 0
        for variable in self.task_variables.values():
            sizes = self.sizes_of(variable).items()
            cells = math.prod(updates + 1 if axis == "step" else size for axis, size in sizes)
            total += cells * np.dtype(variable.dtype).itemsize
        return total

    def known_variables(self, problem: Problem) -> dict[str, np.ndarray]:
        """Return the variables that no task makes. `problem` is the one that the result holds."""
        network = problem.model.network
        by_node = cached_on(
            network, "labels", lambda: {"node": labels_of(network), "in_degree": network.in_degree}
        )
        conditions = np.array(problem.condition_names, object)
        return {
            **({"condition": conditions} if problem.conditions else {}),
            "temperature": np.array(problem.temperatures, float),
            **by_node,
            "out_degree": network.out_degree,
            **{key.partition(".")[2]: values for key, values in problem.sources.arrays.items()},
            **self.fixed,
        }


def chosen_nodes(network: Csr, names: Any, key: str) -> np.ndarray:
    """Return the positions of one named node or several, without repeats."""
    is_list = np.iterable(names) and not np.isscalar(names)
    found = find_nodes(network, names if is_list else [names], key)
    if len(found) == 0:
        raise InputError("the list of nodes is empty.", key)
    return np.array(list(dict.fromkeys(found.tolist())))


def case_tasks(problem: Problem) -> list[Task]:
    """List one task for each condition and temperature. Warm starts follow the temperatures."""
    tasks: list[Task] = []
    for condition in range(len(problem.conditions) or 1):
        for temperature in range(len(problem.temperatures)):
            is_warm = problem.settings.solver.warm_start and temperature > 0
            index = {"condition": condition, "temperature": temperature}
            tasks.append(Task(index, depends_on=len(tasks) - 1 if is_warm else None))
    return tasks


def case_of(problem: Problem, task: Task, start: np.ndarray | None) -> Case:
    """Return the case that a task solves, from `start` or else from the problem's initial state."""
    condition = problem.condition_names[task.index["condition"]] if problem.conditions else None
    clamp_schedule = problem.clamp_schedule(condition)
    initial = clamp_schedule[0].applied_to(problem.initial if start is None else start)
    return Case(problem.temperatures[task.index["temperature"]], initial, clamp_schedule)
