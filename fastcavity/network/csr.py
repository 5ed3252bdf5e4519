"""The network: who feeds whom, and with what weight."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, quote, suggest
from .._text import composed
from ..config.settings import NetworkSettings
from .segments import reduce_rows, row_of_each


@dataclass
class Origin:
    """Where a network came from, and what was done to it on the way."""

    settings: NetworkSettings | None = None
    sha256: str | None = None
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Complexes:
    """The members of each complex, as CSR. Complex c is input number `nodes + c`."""

    indptr: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    members: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self.indptr) - 1


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A directed, weighted network. Get one from a generator, `read_network` or a `from_` method.

    The predecessors of node i are indices[indptr[i]:indptr[i + 1]], in increasing order, and the
    weight of each is unit[i] × multiple. `names` is None for nodes that are only numbered.
    """

    indptr: np.ndarray
    indices: np.ndarray
    multiple: np.ndarray
    unit: np.ndarray
    names: np.ndarray | None = None
    _complexes: Complexes = field(default_factory=Complexes)
    _origin: Origin = field(default_factory=Origin)

    @property
    def nodes(self) -> int:
        return len(self.unit)

    @property
    def edges(self) -> int:
        return len(self.indices)

    @property
    def in_degree(self) -> np.ndarray:
        return np.diff(self.indptr)

    @cached_property
    def out_degree(self) -> np.ndarray:
        """An edge from a complex counts for each of its members."""
        complexes = self._complexes
        counts = np.bincount(self.indices, minlength=self.nodes + len(complexes))
        through_complexes = np.repeat(counts[self.nodes :], np.diff(complexes.indptr))
        np.add.at(counts, complexes.members, through_complexes)
        return counts[: self.nodes]

    @property
    def weights(self) -> np.ndarray:
        return np.repeat(self.unit, self.in_degree) * self.multiple

    def __repr__(self) -> str:
        return f"<Network of {self.nodes:,} nodes and {self.edges:,} edges>"

    def to_scipy(self) -> Any:
        """J[i, j] is the weight of the edge j -> i. Complexes are extra columns."""
        from scipy.sparse import csr_array

        shape = (self.nodes, self.nodes + len(self._complexes))
        return csr_array((self.weights, self.indices.copy(), self.indptr.copy()), shape=shape)

    @staticmethod
    def from_scipy(
        matrix: Any, *, rows: str = "target", names: Sequence[str] | None = None
    ) -> "Network":
        """From a square SciPy or NumPy matrix, or a labelled data frame.

        By default matrix[i, j] is the edge j -> i, the paper's J_ij. With rows="source" it is
        the edge i -> j, as in NetworkX and in matrix files.
        """
        from .convert import from_matrix

        return from_matrix(matrix, rows, names)

    @staticmethod
    def from_networkx(graph: Any, *, weight: str | None = "auto", **rules: Any) -> "Network":
        """From a NetworkX graph. An undirected edge acts in both directions.

        `weight` names the edge attribute with the weight or sign; None makes every edge +1.
        `rules` are those of `from_edges`.
        """
        from .convert import from_networkx

        return from_networkx(graph, weight, rules)

    @staticmethod
    def from_edges(
        source: Any,
        target: Any = None,
        weight: Any = None,
        *,
        nodes: int | Sequence[str] | None = None,
        columns: Mapping[str, str | int] | None = None,
        signs: Mapping[str, float] | None = None,
        unsigned: str = "drop",
        repeats: str = "merge",
        ignore_case: bool = False,
        complex_separator: str | None = None,
    ) -> "Network":
        """From three arrays, or from one data frame or list of (source, target[, weight]) rows.

        Weights may be numbers or sign words. `nodes`, a count or a list of names, fixes the node
        order and keeps nodes without edges. The other keywords are the config's network keys.
        """
        from .convert import from_edges

        rules = {
            "columns": columns,
            "signs": signs,
            "unsigned": unsigned,
            "repeats": repeats,
            "ignore_case": ignore_case,
            "complex_separator": complex_separator,
        }
        return from_edges(source, target, weight, nodes, rules)


def labels_of(network: Network) -> np.ndarray:
    return np.arange(network.nodes) if network.names is None else network.names


def name_of(network: Network, node: int) -> str:
    return quote(int(node) if network.names is None else network.names[node])


def find_nodes(network: Network, names: Iterable[object], key: str | None = None) -> np.ndarray:
    """The position of each name. Nodes without names go by their numbers."""
    wanted = [composed(str(name)) for name in names]
    if network.names is None:
        for name in wanted:
            if not (name.isdecimal() and len(name) < 12 and int(name) < network.nodes):
                last = network.nodes - 1
                raise InputError(f"no node is called {quote(name)}: they are 0 to {last}.", key)
        return np.array([int(name) for name in wanted], np.int64)
    fold = str.casefold if getattr(network._origin.settings, "ignore_case", False) else str
    position = {fold(name): node for node, name in enumerate(network.names)}
    for name in wanted:
        if fold(name) not in position:
            hint = suggest(name, network.names, cutoff=0.4)
            raise InputError(f"no node is called {quote(name)}.{hint}", key)
    return np.array([position[fold(name)] for name in wanted], np.int64)


def has_whole_multiples(network: Network) -> np.ndarray:
    """For each node, whether its weights share a unit, so that their sums are exact."""
    multiple = network.multiple
    if multiple.dtype.kind == "i":
        return np.ones(network.nodes, bool)
    whole = (multiple == np.rint(multiple)) & (np.abs(multiple) < 2.0**53)
    return reduce_rows(np.logical_and, whole, network.indptr, empty=True)


def edge_keys(network: Network) -> np.ndarray:
    """target × 2^32 + source for each edge, which is in increasing order."""
    keys = row_of_each(network.indptr).astype(np.int64)
    keys <<= 32
    keys |= network.indices
    return keys
