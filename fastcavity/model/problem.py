"""A model with its settings, checked against the network."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from .. import _limits
from .._errors import InputError
from ..config.settings import Settings, TableFile
from ..io.network import Network
from ..network.csr import labels_of, reweighted
from ..network.units import split_weights
from .holds import Clamps, Held, holds_of
from .model import Model
from .node_values import NodeValues, Sources


@dataclass(frozen=True)
class Problem:
    settings: Settings
    model: Model  # without the clamps that the schedule changes
    temperatures: list[float]
    initial: np.ndarray
    conditions: dict[str, Clamps]
    schedule: dict[int, Clamps]
    first_clamps: Clamps  # those that were taken out of the model
    sources: Sources
    how_to_simulate: str  # for a warning to suggest

    @classmethod
    def build(
        cls, network: Network, settings: Settings, how_to_simulate: str = "fastcavity.simulate"
    ) -> "Problem":
        values, temperatures = NodeValues(network), settings.model.temperatures()
        model = Model.build(network, settings.model, values)
        conditions = _conditions(settings.conditions, values)
        cases = len(conditions) * len(temperatures)
        _limits.require_at_most(cases, _limits.CASES, "conditions × temperatures", "conditions")
        schedule = {
            step: values.clamps(named, f"model.schedule.{step}")
            for step, named in (settings.model.schedule or {}).items()
        }
        first = {node: model.clamp[node] for clamps in schedule.values() for node in clamps}
        model = model.with_clamps(dict.fromkeys(first, np.nan))
        initial = model.hold_clamps(values.resolve(settings.solver.initial, "solver.initial"))
        return cls(
            settings,
            model,
            temperatures,
            initial,
            conditions,
            schedule,
            first,
            values.sources,
            how_to_simulate,
        )

    @cached_property
    def condition_names(self) -> list[str]:
        return list(self.conditions)

    @property
    def last_change(self) -> int:
        return max(self.schedule, default=0)

    def holds(self, condition: str | None) -> dict[int, Held]:
        own = {} if condition is None else self.conditions[condition]
        return holds_of(self.first_clamps | own, self.schedule)

    def settled(self, condition: str | None) -> "Problem":
        """The problem whose model has all that this condition holds in the end."""
        held = self.holds(condition)[self.last_change]
        model = self.model.with_clamps(dict(zip(*held, strict=True)))
        initial = model.hold_clamps(self.initial)
        return replace(
            self, model=model, initial=initial, conditions={}, schedule={}, first_clamps={}
        )

    def with_solver(self, **changes: Any) -> "Problem":
        solver = msgspec.structs.replace(self.settings.solver, **changes)
        return replace(self, settings=msgspec.structs.replace(self.settings, solver=solver))

    def with_parameters(self, threshold: np.ndarray, couplings: np.ndarray) -> "Problem":
        """Another model on the same edges. Its settings point at its own result for both."""
        network = reweighted(
            self.model.network, *split_weights(self.model.network.indptr, couplings)
        )
        model = replace(self.model, network=network, coupling=1.0, threshold=threshold)
        sources = replace(self.sources, arrays=self.sources.arrays | {"model.threshold": threshold})
        change = msgspec.structs.replace
        settings = change(
            self.settings,
            network=None,
            model=change(self.settings.model, coupling=1.0, threshold=threshold),
            conditions=self.named_conditions() or None,
            fit=None,
        )
        how = "simulate, on the fitted model that `fastcavity info RESULT --config` prints"
        return replace(self, settings=settings, model=model, sources=sources, how_to_simulate=how)

    def named_conditions(self) -> dict[str, dict[str, float]]:
        """As a config spells them."""
        labels = labels_of(self.model.network)
        return {
            name: {str(labels[node]): value for node, value in clamps.items()}
            for name, clamps in self.conditions.items()
        }


def _conditions(setting: Any, values: NodeValues) -> dict[str, Clamps]:
    if setting is None:
        return {}
    if isinstance(setting, dict):
        found = {name: values.clamps(row, f"conditions.{name}") for name, row in setting.items()}
    else:
        from ..io.experiments import read_conditions

        if isinstance(setting, TableFile):
            setting = Path(setting.file)
            values.sources.files.append(setting)
        found = read_conditions(setting, values.network, values.sources.origin, "conditions")
    if any("\0" in name for name in found):
        raise InputError("a name holds a NUL character, which no result file can.", "conditions")
    values.sources.sha256["conditions"] = hashlib.sha256(ascii(found).encode()).hexdigest()
    return found
