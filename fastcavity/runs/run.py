"""An analysis, a method and a problem, checked against each other before any long work."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError
from ..analyses.analysis import Analysis, Plan
from ..config.settings import Settings
from ..methods.method import Estimate, Method
from ..methods.registry import choose_method
from ..model.network import cached_on, labels_of, origin_of
from ..problem import Problem
from ..results.variables import EVERY_METHODS_VARIABLES, Schema, Variable, schema_of

_BYTES_PER_NODE, _BYTES_PER_EDGE = 90, 30


@dataclass(frozen=True)
class Choice:
    """All that can be refused before a network is read."""

    analysis: Analysis
    settings: Settings
    method: Method
    options: Any

    @classmethod
    def of(cls, analysis: Analysis, settings: Settings, options: Any) -> "Choice":
        method = choose_method(settings)
        return cls(analysis, settings, analysis.method or method, options)

    def run(self, problem: Problem) -> "Run":
        """Refuses what the method cannot do, or the machine cannot hold."""
        network, estimate = problem.model.network, self.method.estimate(problem)
        if problem.last_change >= (steps := self.method.steps(problem)).stop:
            raise InputError(
                f"the run ends at step {steps.stop - 1:,}, before this change. Allow more steps or "
                "iterations.",
                f"model.schedule.{problem.last_change}",
            )
        plan = self.analysis.plan(problem, self.method, self.options)
        problem = plan.problem or problem
        memory: float = _BYTES_PER_NODE * network.nodes + _BYTES_PER_EDGE * network.edges
        memory, remedy = memory + estimate.memory + plan.memory, estimate.remedy
        if self.settings.output.trajectory:
            memory += 16 * steps.stop * network.nodes
            remedy = "Allow fewer steps or iterations, or turn output.trajectory off."
        _limits.require_memory(memory, "This job", remedy)
        return Run(self.analysis, self.method, problem, plan, estimate._replace(memory=memory))


@dataclass(frozen=True)
class Run:
    analysis: Analysis
    method: Method
    problem: Problem
    plan: Plan
    estimate: Estimate

    @cached_property
    def doubts(self) -> list[str]:
        """Those that are known beforehand."""
        origins = origin_of(self.problem.model.network), self.problem.sources.origin
        read = [doubt for origin in origins for doubt in origin.warnings]
        return [*read, *self.method.warnings_before(self.problem)]

    @cached_property
    def made(self) -> Schema:
        """The variables that its tasks make."""
        declared = (*EVERY_METHODS_VARIABLES, *self.method.variables, *self.analysis.variables)
        has_steps = self.problem.settings.output.trajectory
        return schema_of(
            variable
            for variable in declared
            if variable.name not in (*self.plan.fixed, *self.plan.omitted)
            and (has_steps or "step" not in variable.axes)
        )

    @cached_property
    def _sizes(self) -> dict[str, int]:
        network = self.problem.model.network
        known = {"temperature": len(self.problem.temperatures), "node": network.nodes}
        known["condition"] = len(self.problem.conditions)
        return known | {"edge": network.edges, "step": 0, "entry": 0} | self.plan.sizes

    def sizes(self, variable: Variable) -> dict[str, int]:
        """By axis; 0 for one that grows as the tasks end."""
        return {axis: self._sizes[axis] for axis in variable.axes_in(bool(self.problem.conditions))}

    def stored_bytes(self, updates: int) -> int:
        """Of all that the tasks make, if each case takes this many updates."""
        return sum(
            np.dtype(variable.dtype).itemsize
            * math.prod(updates + 1 if a == "step" else n for a, n in self.sizes(variable).items())
            for variable in self.made.values()
        )

    def fixed_variables(self, problem: Problem) -> dict[str, np.ndarray]:
        network, conditions = problem.model.network, problem.condition_names
        return {
            **({"condition": np.array(conditions, object)} if conditions else {}),
            "temperature": np.array(problem.temperatures, float),
            **cached_on(
                network,
                "labels",
                lambda: {"node": labels_of(network), "in_degree": network.in_degree},
            ),
            "out_degree": network.out_degree,
            **{key.partition(".")[2]: v for key, v in problem.sources.arrays.items()},
            **self.plan.fixed,
        }
