"""What an analysis says of itself: how it splits into tasks, and what it stores."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from .._errors import InputError
from .._progress import ProgressCallback
from ..config.values import convert_struct
from ..methods.method import Case, CaseValues, CaseWarning, Method, RunValues
from ..model.network import Csr, find_nodes
from ..problem import Problem
from ..results.variables import Variable


class Task(NamedTuple):
    at: dict[str, Any]  # where its record belongs: an index or a slice on some axes
    after: int | None = None  # the earlier task whose probabilities it starts from
    amount: int = 1  # of progress
    foretells: float = 0  # for each of its entries, about the fewest that later tasks will make


# Does a task, given the probabilities of the one that it comes after.
Worker = Callable[[Task, np.ndarray | None, ProgressCallback], CaseValues]


class Revision(NamedTuple):
    """What follows from all the tasks together."""

    problem: Problem  # the one that the result holds
    variables: Mapping[str, Any] = {}
    doubts: Sequence[str] = ()
    facts: Mapping[str, Any] = {}  # for the provenance


class NoOptions(Struct):
    pass


@dataclass(frozen=True)
class Plan:
    """An analysis, applied to one problem."""

    tasks: list[Task]
    worker: Callable[[Problem, int], Worker]  # for this many threads. It travels to Dask's workers
    fixed: dict[str, np.ndarray]  # the variables known beforehand
    sizes: dict[str, int]  # of its own axes
    carried: str = "probability"  # the variable that a task hands to those after it
    conclude: Callable[[Problem, RunValues], Iterable[CaseWarning]] = lambda problem, outcome: ()
    memory: float = 0  # in bytes, beyond the method's
    facts: dict[str, Any] = field(default_factory=dict)  # for the provenance and the fingerprint
    format_version: int = 1  # the oldest whose readers understand its variables
    omitted: tuple[str, ...] = ()  # those of the analysis's variables that this run lacks
    problem: Problem | None = None  # in place of the one given, if the analysis adds to it
    revise: Callable[[Problem, RunValues], Revision] = lambda problem, _: Revision(problem)


@dataclass(frozen=True)
class Analysis:
    name: str  # that of its command
    tag: str  # in its file's default name, so that analyses can share one config
    keys: tuple[str, ...]  # those of the config that it reads, beyond the network's
    plan: Callable[[Problem, Method, Any], Plan]  # given its options; refuses what it cannot do
    variables: tuple[Variable, ...]
    options: type[Struct] = NoOptions  # what the command line gives, and not the config
    method: Method | None = None  # unless the config chooses
    unit: str = "T"  # of progress

    def checked_options(self, given: Mapping[str, Any]) -> Any:
        for name in given:
            if name not in self.options.__struct_fields__:
                raise InputError(f"{self.name} would ignore the option {name}. Remove it.")
        return convert_struct(given, self.options, self.name)


def chosen_nodes(network: Csr, names: Any, key: str) -> np.ndarray:
    """The positions of one name or several, each once."""
    is_list = np.iterable(names) and not np.isscalar(names)
    found = find_nodes(network, names if is_list else [names], key)
    if len(found) == 0:
        raise InputError("the list of nodes is empty.", key)
    return np.array(list(dict.fromkeys(found.tolist())))


def case_tasks(problem: Problem) -> list[Task]:
    """One for each condition and temperature. Warm starts run along the temperatures."""
    is_warm, tasks = problem.settings.solver.warm_start, list[Task]()
    for condition in range(len(problem.conditions) or 1):
        for n in range(len(problem.temperatures)):
            after = len(tasks) - 1 if is_warm and n else None
            tasks.append(Task({"condition": condition, "temperature": n}, after))
    return tasks


def condition_of(problem: Problem, task: Task) -> str | None:
    return problem.condition_names[task.at["condition"]] if problem.conditions else None


def case_of(problem: Problem, task: Task, start: np.ndarray | None) -> Case:
    clamp_schedule = problem.clamp_schedule(condition_of(problem, task))
    initial = clamp_schedule[0].applied_to(problem.initial if start is None else start)
    return Case(problem.temperatures[task.at["temperature"]], initial, clamp_schedule)
