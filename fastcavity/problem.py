"""A per-node setting, in any of its forms, to one value for each node.

`model.source_sign`: connectomes give a sign for each neuron, and not for each edge.

A model with its settings, checked against the network.

Measurements, matched to a problem's conditions.
"""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from . import _limits
from ._errors import InputError, counted, quote, suggest
from ._text import read_bytes
from .config.settings import ModelSettings, NodeTable, Settings, TableFile
from .model.clamps import Clamps, ClampsByNode, expand_schedule
from .model.model import Model
from .model.network import (
    Origin,
    complexes_of,
    find_nodes,
    labels_of,
    name_of,
    origin_of,
    reweighted,
)
from .model.noise import Noise
from .model.units import split_weights
from .read.network import Network

# For each key: the value of a node that is not named, and the valid range.
_KINDS = {
    "model.threshold": (0.0, -_limits.MAGNITUDE, _limits.MAGNITUDE),
    "model.clamp": (np.nan, 0.0, 1.0),
    "model.source_sign": (1.0, -1.0, 1.0),
    "solver.initial": (0.5, 0.0, 1.0),
}
_LONGEST_STORED_MAPPING = 1000


@dataclass
class Sources:
    """What a run read beside its config and its network."""

    origin: Origin = field(default_factory=Origin)
    files: list[Path] = field(default_factory=list)
    sha256: dict[str, str] = field(default_factory=dict)  # by key
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # by key: those too long for YAML


@dataclass
class NodeValues:
    network: Network
    sources: Sources = field(default_factory=Sources)

    def resolve(self, setting: Any, key: str) -> np.ndarray:
        """One number for all nodes comes back as a read-only view that takes no memory."""
        default, low, high = _KINDS[key]
        if setting is None or isinstance(setting, float):
            return np.broadcast_to(default if setting is None else setting, self.network.nodes)
        if isinstance(setting, NodeTable):
            values = self._from_table(setting, default, key)
        elif isinstance(setting, dict):
            named = dict(setting)
            names = self.network.names
            if "default" in named and names is not None and "default" in names:
                raise InputError("a node is called 'default' too. Use {file: table}.", key)
            values = np.full(self.network.nodes, named.pop("default", default))
            values[self._distinct_nodes(list(named), key)] = list(named.values())
        else:
            values = self._from_array(setting, key)
        if not isinstance(setting, dict) or len(setting) > _LONGEST_STORED_MAPPING:
            self.sources.arrays[key] = values
        valid = (values >= low) & (values <= high) | (np.isnan(values) & np.isnan(default))
        if not valid.all():
            node = int(np.argmin(valid))
            raise InputError(
                f"node {name_of(self.network, node)} has the value {values[node]}, "
                f"which is not from {low:g} to {high:g}.",
                key,
            )
        return values

    def clamps(self, named: dict[str, Any], key: str) -> ClampsByNode:
        for name in named:  # one at a time, so that an error can point at its line
            find_nodes(self.network, [name], f"{key}.{name}")
        values = [np.nan if value == "free" else value for value in named.values()]
        return dict(zip(self._distinct_nodes(list(named), key).tolist(), values, strict=True))

    def _distinct_nodes(self, names: list[str], key: str) -> np.ndarray:
        nodes = find_nodes(self.network, names, key)
        distinct, counts = np.unique(nodes, return_counts=True)
        if len(distinct) < len(nodes):
            name = name_of(self.network, distinct[np.argmax(counts)])
            raise InputError(f"node {name} is given twice, spelled in two ways. Keep one.", key)
        return nodes

    def _from_array(self, setting: Any, key: str) -> np.ndarray:
        try:
            values = np.array(setting, dtype=float)
        except (TypeError, ValueError):
            raise InputError("expected an array of numbers, in node order.", key) from None
        if values.shape != (self.network.nodes,):
            raise InputError(
                f"expected one value for each of {counted(self.network.nodes, 'node')}, "
                f"but found the shape {values.shape}.",
                key,
            )
        return values

    def _from_table(self, table: NodeTable, default: float, key: str) -> np.ndarray:
        from .read.node_table import read_node_table

        path, origin = Path(table.file), self.sources.origin
        self.sources.files.append(path)
        try:
            data = read_bytes(path)
            kind = key.partition(".")[2]
            named = read_node_table(
                path, data, kind, table.column, self.network, origin, table.unknown
            )
        except InputError as error:
            raise InputError(str(error), key) from None
        self.sources.sha256[key] = hashlib.sha256(data).hexdigest()
        default = default if table.default is None else table.default
        values = np.full(self.network.nodes, default)
        values[self._distinct_nodes(list(named), key)] = list(named.values())
        rest = self.network.nodes - len(named)
        others = f"; the other {rest:,} have {default:g}" if rest and default == default else ""
        origin.notes.append(f"{key}: {counted(len(named), 'node')} from {path.name}{others}")
        return values


_SIGN_KEY = "model.source_sign"


def signed(network: Network, setting: Any, values: NodeValues) -> Network:
    """The network with each weight multiplied by its source's sign."""
    if isinstance(setting, float) and setting == 1:
        return network
    sign = values.resolve(_as_numbers(setting, network), _SIGN_KEY)
    if (is_odd := abs(sign) != 1).any():
        node = int(np.argmax(is_odd))
        raise InputError(
            f"node {name_of(network, node)} has {sign[node]:g}. Give 1 or -1.", _SIGN_KEY
        )
    complexes, origin = complexes_of(network), values.sources.origin
    of_complexes = np.multiply.reduceat(sign[complexes.members], complexes.indptr[:-1])
    is_negated = (np.concatenate([sign, of_complexes]) < 0)[network.indices]
    origin.notes.append(
        f"{_SIGN_KEY}: negated {counted(np.count_nonzero(is_negated), 'edge')}, from "
        f"{counted(np.count_nonzero(sign < 0), 'node')}"
    )
    if twice := np.count_nonzero(is_negated & (network.multiple < 0)):
        origin.warnings.append(
            f"{_SIGN_KEY} makes {counted(twice, 'negative weight')} positive. If the network has "
            "its signs already, remove the key."
        )
    return reweighted(
        network, network.unit, np.where(is_negated, -network.multiple, network.multiple)
    )


def _as_numbers(setting: Any, network: Network) -> Any:
    """A table's words are read with the table."""
    from .read.vocabulary import meaning, with_signs

    def number(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        sign = meaning(value, with_signs(getattr(origin_of(network).settings, "signs", None)))
        if sign not in (1, -1):
            raise InputError(f"{quote(value)} is no sign. Give 1 or -1.", _SIGN_KEY)
        return float(sign)

    if isinstance(setting, dict):
        return {name: number(value) for name, value in setting.items()}
    return number(setting)


def _build_model(network: Network, settings: ModelSettings, values: NodeValues) -> Model:
    auto = 1 / math.sqrt(network.edges / network.nodes)
    return Model(
        signed(network, settings.source_sign, values),
        settings.states == "spin",
        auto if settings.coupling == "auto" else settings.coupling,
        values.resolve(settings.threshold, "model.threshold"),
        values.resolve(settings.clamp, "model.clamp"),
        Noise(settings.noise),
        None if settings.resolution == "auto" else settings.resolution,
    )


@dataclass(frozen=True)
class Problem:
    settings: Settings
    model: Model  # without the clamps that the schedule changes
    temperatures: list[float]
    initial: np.ndarray
    conditions: dict[str, ClampsByNode]
    schedule: dict[int, ClampsByNode]
    first_clamps: ClampsByNode  # those that were taken out of the model
    sources: Sources
    how_to_simulate: str  # for a warning to suggest

    @classmethod
    def build(
        cls, network: Network, settings: Settings, how_to_simulate: str = "fastcavity.simulate"
    ) -> "Problem":
        values, temperatures = NodeValues(network), settings.model.temperatures()
        model = _build_model(network, settings.model, values)
        conditions = _conditions(settings.conditions, values)
        cases = len(conditions) * len(temperatures)
        _limits.require_at_most(cases, _limits.CASES, "conditions × temperatures", "conditions")
        schedule = {
            step: values.clamps(named, f"model.schedule.{step}")
            for step, named in (settings.model.schedule or {}).items()
        }
        first = {node: model.clamp[node] for clamps in schedule.values() for node in clamps}
        model = model.with_clamps(dict.fromkeys(first, np.nan))
        initial = model.apply_clamps(values.resolve(settings.solver.initial, "solver.initial"))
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

    def clamp_schedule(self, condition: str | None) -> dict[int, Clamps]:
        own = {} if condition is None else self.conditions[condition]
        return expand_schedule(self.first_clamps | own, self.schedule)

    def settled(self, condition: str | None) -> "Problem":
        """The problem whose model has all that this condition holds in the end."""
        held = self.clamp_schedule(condition)[self.last_change]
        model = self.model.with_clamps(dict(zip(*held, strict=True)))
        initial = model.apply_clamps(self.initial)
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


def _conditions(setting: Any, values: NodeValues) -> dict[str, ClampsByNode]:
    if setting is None:
        return {}
    if isinstance(setting, dict):
        found = {name: values.clamps(row, f"conditions.{name}") for name, row in setting.items()}
    else:
        from .read.experiments import read_conditions

        if isinstance(setting, TableFile):
            setting = Path(setting.file)
            values.sources.files.append(setting)
        found = read_conditions(setting, values.network, values.sources.origin, "conditions")
    if any("\0" in name for name in found):
        raise InputError("a name holds a NUL character, which no result file can.", "conditions")
    values.sources.sha256["conditions"] = hashlib.sha256(ascii(found).encode()).hexdigest()
    return found


_DATA_KEY = "fit.data"


def with_measurements(problem: Problem, source: Any) -> tuple[Problem, np.ndarray]:
    """The problem, with any conditions that the source adds; and condition × node, or NaN."""
    from .read.experiments import read_measurements
    from .read.node_table import ignored

    network, sources = problem.model.network, problem.sources
    if isinstance(source, TableFile):
        source = Path(source.file)
        sources.files.append(source)
    found = read_measurements(source, network, sources.origin, _DATA_KEY)
    if found.unknown:
        sources.origin.notes.append(ignored(_DATA_KEY, found.unknown))
    sources.sha256[_DATA_KEY] = hashlib.sha256(ascii(found).encode()).hexdigest()
    conditions = problem.conditions | (found.clamps or {})
    for name, clamps in problem.conditions.items():
        if clamps != conditions[name]:
            raise InputError(
                f"its treatments in {quote(name)} are not those of `conditions`.", _DATA_KEY
            )

    rows = found.conditions
    if len(conditions) <= 1 and len(rows) == 1 and not (conditions and all(rows)):
        in_order = list(rows.values())
    elif not all(rows):
        raise InputError(
            f"it names no condition, and there are {counted(len(conditions), 'condition')}. Give "
            "each a row, and each node a column.",
            _DATA_KEY,
        )
    else:
        for name in rows:
            if name not in conditions:
                hint = suggest(name, conditions) or " Add it there, with its clamps."
                raise InputError(f"`conditions` has none called {quote(name)}.{hint}", _DATA_KEY)
        in_order = [rows.get(name, {}) for name in conditions]
    _limits.require_memory(8 * len(in_order) * network.nodes, "This fit", "Fit fewer conditions.")
    measured = np.full((len(in_order), network.nodes), np.nan)
    for values, row in zip(measured, in_order, strict=True):
        values[list(row)] = list(row.values())
    problem = replace(problem, conditions=conditions)
    is_clamped = ~np.isnan(problem.model.clamp)
    if clamped := sum(
        node in clamps or bool(is_clamped[node])
        for row, clamps in zip(in_order, conditions.values() or [{}], strict=True)
        for node in row
    ):
        sources.origin.notes.append(
            f"{_DATA_KEY}: {counted(clamped, 'measurement')} of clamped nodes, which no parameter "
            "moves, but the errors include"
        )
    return problem, measured
