"""A problem: validated settings, matched to the nodes of a network.

The config names nodes and files, and the methods want arrays. `Problem.build` does that
translation. It reads the tables that the settings refer to, turns each per-node setting into an
array and each condition into clamps, and builds the `Model`.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from msgspec import structs

from . import _limits
from ._errors import InputError, counted, errors_about, quote
from ._text import read_bytes
from .config.network_settings import NetworkFile
from .config.settings import ByCondition, ModelSettings, NodeTable, PerNode, Settings, TableFile
from .model.model import Clamps, ClampsByNode, Model, expand_schedule
from .model.network import (
    Origin,
    complexes_of,
    find_nodes,
    labels_of,
    name_of,
    origin_of,
    reweighted,
    split_weights,
    summarise,
    without_self_loops,
)
from .model.noise import Noise
from .read.constructors import Network

# For each per-node key: the value of a node that is not named, the least and the greatest value.
_DEFAULT_AND_RANGE = {
    "model.threshold": (0.0, -_limits.MAGNITUDE, _limits.MAGNITUDE),
    "model.clamp": (np.nan, 0.0, 1.0),
    "model.source_sign": (1.0, -1.0, 1.0),
    "model.update_probability": (1.0, 0.0, 1.0),
    "solver.initial": (0.5, 0.0, 1.0),
}
_LONGEST_STORED_MAPPING = 1000  # a longer one is stored as an array, and not in the config
_SIGN_KEY = "model.source_sign"


@dataclass
class Sources:
    """What a run read beside its config and its network.

    Attributes
    ----------
    origin
        The notes and warnings from reading it.
    files
        The tables that were read.
    sha256
        A checksum of each table, by the config key that names it.
    arrays
        The per-node settings that the result stores as variables, by config key.
    """

    origin: Origin = field(default_factory=Origin)
    files: list[Path] = field(default_factory=list)
    sha256: dict[str, str] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def add_table(self, setting: ByCondition) -> object:
        """Return what the table readers take: a file's path, or else the Python object itself."""
        if not isinstance(setting, TableFile):
            return setting
        self.files.append(Path(setting.file))
        return Path(setting.file)

    def add_checksum(self, key: str, table: object) -> None:
        """Hash a table as it was understood, since one from Python has no bytes to hash."""
        self.sha256[key] = hashlib.sha256(ascii(table).encode()).hexdigest()


@dataclass
class _Resolver:
    """Match settings to the nodes of a network, and note in `sources` what was read.

    Throughout, `key` is the dotted config key that an error will name.
    """

    network: Network
    sources: Sources = field(default_factory=Sources)

    def per_node(self, setting: PerNode | None, key: str) -> np.ndarray:
        """Return one value for each node. A single number gives a view that takes no memory."""
        default, low, high = _DEFAULT_AND_RANGE[key]
        if setting is None or isinstance(setting, float):
            return np.broadcast_to(default if setting is None else setting, self.network.nodes)
        if isinstance(setting, NodeTable):
            values = self._from_table(setting, default, key)
        elif isinstance(setting, dict):
            named = dict(setting)
            names = self.network.names
            if "default" in named and names is not None and "default" in names:
                raise InputError("a node is called 'default' too. Use {file: table}.", key)
            default_value = named.pop("default", default)
            values = self._from_names(named, default_value, key)
        else:
            values = self._from_array(setting, key)
        if not isinstance(setting, dict) or len(setting) > _LONGEST_STORED_MAPPING:
            self.sources.arrays[key] = values
        is_free = np.isnan(values) & np.isnan(default)  # only a clamp may be NaN
        is_valid = is_free | ((values >= low) & (values <= high))
        if not is_valid.all():
            node = int(np.argmin(is_valid))
            raise InputError(
                f"node {name_of(self.network, node)} has the value {values[node]}, "
                f"which is not from {low:g} to {high:g}.",
                key,
            )
        return values

    def update_probability(self, setting: PerNode) -> float | np.ndarray:
        """Return the probability that a node updates at a step, for all nodes or for each."""
        if isinstance(setting, float):
            return setting
        key = "model.update_probability"
        values = self.per_node(setting, key)
        if not values.all():
            name = name_of(self.network, int(np.argmin(values)))
            message = f"node {name} has the value 0, and would never update. Clamp it instead."
            raise InputError(message, key)
        return values

    def clamps(self, named: Mapping[str, float | str], key: str) -> ClampsByNode:
        """Return clamps by the node's position, with NaN for "free"."""
        for name in named:  # one at a time, so that an error can point at its line
            find_nodes(self.network, [name], f"{key}.{name}")
        values = [np.nan if value == "free" else float(value) for value in named.values()]
        return dict(zip(self._distinct_nodes(list(named), key).tolist(), values, strict=True))

    def conditions(self, setting: ByCondition | None) -> dict[str, ClampsByNode]:
        """Return the clamps of each condition, by its name."""
        key = "conditions"
        if setting is None:
            return {}
        if isinstance(setting, dict):
            found = {name: self.clamps(row, f"{key}.{name}") for name, row in setting.items()}
        else:
            from .read.experiments import read_conditions

            table = self.sources.add_table(setting)
            found = read_conditions(table, self.network, self.sources.origin, key)
        if any("\0" in name for name in found):
            raise InputError("a name holds a NUL character, which no result file can.", key)
        self.sources.add_checksum(key, found)
        return found

    def signed_network(self, setting: PerNode) -> Network:
        """Return the network with each weight multiplied by the sign of its source.

        Connectomes give a sign for each neuron, and not for each edge. The sign of a complex is
        the product of those of its members.
        """
        network = self.network
        if isinstance(setting, float) and setting == 1:
            return network
        if isinstance(setting, dict):
            setting = {name: self._as_sign(value) for name, value in setting.items()}
        elif isinstance(setting, str):
            setting = self._as_sign(setting)
        sign = self.per_node(setting, _SIGN_KEY)
        is_invalid = abs(sign) != 1
        if is_invalid.any():
            node = int(np.argmax(is_invalid))
            message = f"node {name_of(network, node)} has {sign[node]:g}. Give 1 or -1."
            raise InputError(message, _SIGN_KEY)
        complexes = complexes_of(network)
        complex_sign = np.multiply.reduceat(sign[complexes.members], complexes.indptr[:-1])
        is_negated = (np.concatenate([sign, complex_sign]) < 0)[network.indices]
        self.sources.origin.notes.append(
            f"{_SIGN_KEY}: negated {counted(np.count_nonzero(is_negated), 'edge')}, from "
            f"{counted(np.count_nonzero(sign < 0), 'node')}"
        )
        if twice := np.count_nonzero(is_negated & (network.multiple < 0)):
            self.sources.origin.warnings.append(
                f"{_SIGN_KEY} makes {counted(twice, 'negative weight')} positive. If the network "
                "has its signs already, remove the key."
            )
        multiple = np.where(is_negated, -network.multiple, network.multiple)
        return reweighted(network, network.unit, multiple)

    def _as_sign(self, value: float | str) -> float:
        """Translate a word such as "inhibitory", as the reader of the network would."""
        from .read.vocabulary import meaning, with_signs

        if not isinstance(value, str):
            return value
        sign = meaning(value, with_signs(getattr(origin_of(self.network).settings, "signs", None)))
        if sign not in (1, -1):
            raise InputError(f"{quote(value)} is not a sign. Give 1 or -1.", _SIGN_KEY)
        return float(sign)

    def _distinct_nodes(self, names: list[str], key: str) -> np.ndarray:
        nodes = find_nodes(self.network, names, key)
        distinct, counts = np.unique(nodes, return_counts=True)
        if len(distinct) < len(nodes):
            name = name_of(self.network, distinct[np.argmax(counts)])
            raise InputError(f"node {name} is given twice, spelled in two ways. Keep one.", key)
        return nodes

    def _from_names(self, named: dict[str, float], default: float, key: str) -> np.ndarray:
        values = np.full(self.network.nodes, default)
        values[self._distinct_nodes(list(named), key)] = list(named.values())
        return values

    def _from_array(self, setting: object, key: str) -> np.ndarray:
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

        path = Path(table.file)
        origin = self.sources.origin
        self.sources.files.append(path)
        with errors_about(key):
            data = read_bytes(path)
            kind = key.partition(".")[2]
            named = read_node_table(
                path, data, kind, table.column, self.network, origin, table.unknown
            )
        self.sources.sha256[key] = hashlib.sha256(data).hexdigest()
        default = default if table.default is None else table.default
        rest = self.network.nodes - len(named)
        others = f"; the other {rest:,} have {default:g}" if rest and not np.isnan(default) else ""
        origin.notes.append(f"{key}: {counted(len(named), 'node')} from {path.name}{others}")
        return self._from_names(named, default, key)


def _apply_self_loops(
    network: Network, settings: ModelSettings, origin: Origin
) -> tuple[Network, np.ndarray | None]:
    """Return the network that `self_loops` leaves, and any fields that its loops stood for."""
    is_from_file = isinstance(origin_of(network).settings, NetworkFile)
    if settings.self_loops is None and settings.states == "spin" and is_from_file:
        # An Ising instance lists each bond once or both ways, and its fields as `i i h`.
        summary = summarise(network)
        loops = summary["self_loops"]
        reciprocal = round(summary["reciprocal_share"] * network.edges)
        if loops and reciprocal in (0, network.edges - loops):
            bonds = "" if reciprocal else ", with `network.undirected: true` for the bonds"
            origin.warnings.append(
                f"The file's diagonal was read as {counted(loops, 'self-loop')}. If it holds "
                f"fields, as in an Ising instance, set `model.self_loops: field`{bonds}. "
                "`model.self_loops: keep` confirms the self-loops."
            )
    if settings.self_loops in (None, "keep"):
        return network, None
    rest, weights = without_self_loops(network)
    if not rest.edges:
        raise InputError("the network has no other edges. Set this to keep.", "model.self_loops")
    is_field = settings.self_loops == "field"
    count = counted(network.edges - rest.edges, "self-loop")
    origin.notes.append(f"model.self_loops: {count} {'read as fields' if is_field else 'dropped'}")
    return rest, weights if is_field and weights.any() else None


@dataclass(frozen=True)
class Problem:
    """Everything that a method needs to know, as arrays and node positions.

    Attributes
    ----------
    settings
        The validated config.
    model
        The model, without the clamps that the schedule changes.
    temperatures
        The temperatures to solve, in order.
    initial
        The probability of each node at step 0.
    conditions
        The clamps that each condition adds, by its name. It is empty in a run without conditions.
    schedule
        The clamps that change, by the step at which they do.
    first_clamps
        The clamps that were taken out of `model`, which apply until the schedule changes them.
    sources
        The tables that were read.
    how_to_simulate
        The command or function that a warning names when it suggests a simulation.
    """

    settings: Settings
    model: Model
    temperatures: list[float]
    initial: np.ndarray
    conditions: dict[str, ClampsByNode]
    schedule: dict[int, ClampsByNode]
    first_clamps: ClampsByNode
    sources: Sources
    how_to_simulate: str

    @classmethod
    def build(
        cls, network: Network, settings: Settings, how_to_simulate: str = "fastcavity.simulate"
    ) -> "Problem":
        """Match settings to a network, or raise an InputError that names the key at fault."""
        given = settings.model
        sources = Sources()
        network, fields = _apply_self_loops(network, given, sources.origin)
        resolver = _Resolver(network, sources)
        auto_coupling = 1 / math.sqrt(network.edges / network.nodes)
        model = Model(
            network=resolver.signed_network(given.source_sign),
            is_spin=given.states == "spin",
            coupling=auto_coupling if given.coupling == "auto" else given.coupling,
            threshold=resolver.per_node(given.threshold, "model.threshold"),
            clamp=resolver.per_node(given.clamp, "model.clamp"),
            noise=Noise(given.noise),
            resolution=None if given.resolution == "auto" else given.resolution,
            update_probability=resolver.update_probability(given.update_probability),
        )
        simulation = settings.simulation.with_lengths(model.simulation_factor)
        settings = structs.replace(settings, simulation=simulation)
        if fields is not None:
            model = replace(model, threshold=model.threshold - model.coupling * fields)
            if settings.network is None:  # the result's own network will lack the loops
                sources.arrays["model.threshold"] = model.threshold
                given = structs.replace(given, threshold=model.threshold)
                settings = structs.replace(settings, model=given)
        temperatures = given.temperatures()
        conditions = resolver.conditions(settings.conditions)
        cases = len(conditions) * len(temperatures)
        _limits.require_at_most(cases, _limits.CASES, "conditions × temperatures", "conditions")
        schedule = {
            step: resolver.clamps(named, f"model.schedule.{step}")
            for step, named in (given.schedule or {}).items()
        }
        first_clamps = {node: model.clamp[node] for clamps in schedule.values() for node in clamps}
        model = model.with_clamps(dict.fromkeys(first_clamps, np.nan))
        initial = model.apply_clamps(resolver.per_node(settings.solver.initial, "solver.initial"))
        return cls(
            settings=settings,
            model=model,
            temperatures=temperatures,
            initial=initial,
            conditions=conditions,
            schedule=schedule,
            first_clamps=first_clamps,
            sources=sources,
            how_to_simulate=how_to_simulate,
        )

    @cached_property
    def condition_names(self) -> list[str]:
        """The names of the conditions, in order."""
        return list(self.conditions)

    @property
    def last_change(self) -> int:
        """The last step at which the schedule changes a clamp, or 0."""
        return max(self.schedule, default=0)

    def clamp_schedule(self, condition: str | None) -> dict[int, Clamps]:
        """Return the clamps beyond the model's own, from step 0 and from each change on."""
        own = {} if condition is None else self.conditions[condition]
        return expand_schedule(self.first_clamps | own, self.schedule)

    def with_final_clamps(self, condition: str | None) -> "Problem":
        """Return the problem of one condition, with the schedule's final clamps in its model."""
        final = self.clamp_schedule(condition)[self.last_change]
        model = self.model.with_clamps(dict(zip(final.nodes, final.values, strict=True)))
        initial = model.apply_clamps(self.initial)
        return replace(
            self, model=model, initial=initial, conditions={}, schedule={}, first_clamps={}
        )

    def with_solver(self, **changes: object) -> "Problem":
        """Return the problem with some keys of the `solver` section changed."""
        solver = structs.replace(self.settings.solver, **changes)
        return replace(self, settings=structs.replace(self.settings, solver=solver))

    def with_parameters(self, threshold: np.ndarray, couplings: np.ndarray) -> "Problem":
        """Return the problem with other thresholds, and other couplings J on the same edges.

        No input file has these values, so the stored config will refer to the result for them.
        """
        unit, multiple = split_weights(self.model.network.indptr, couplings)
        network = reweighted(self.model.network, unit, multiple)
        model = replace(self.model, network=network, coupling=1.0, threshold=threshold)
        sources = replace(self.sources, arrays=self.sources.arrays | {"model.threshold": threshold})
        settings = structs.replace(
            self.settings,
            network=None,
            model=structs.replace(self.settings.model, coupling=1.0, threshold=threshold),
            conditions=self.named_conditions() or None,
            fit=None,
        )
        how = "simulate, on the fitted model that `fastcavity info RESULT --config` prints"
        return replace(self, settings=settings, model=model, sources=sources, how_to_simulate=how)

    def named_conditions(self) -> dict[str, dict[str, float]]:
        """Return the conditions as a config gives them, with the nodes by name."""
        labels = labels_of(self.model.network)
        return {
            name: {str(labels[node]): value for node, value in clamps.items()}
            for name, clamps in self.conditions.items()
        }
