"""A per-node setting, in any of its forms, to one value for each node."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError, counted
from .._text import read_bytes
from ..config.settings import NodeTable
from ..io.network import Network
from ..network.csr import Origin, find_nodes, name_of
from .holds import Clamps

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

    def clamps(self, named: dict[str, Any], key: str) -> Clamps:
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
        from ..io.node_table import read_node_table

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
