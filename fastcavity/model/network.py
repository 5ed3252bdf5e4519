"""The network: who feeds whom, and with what weight.

Figures that describe a network, for the run's report and its provenance.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._arrays import first_of_each_run, reduce_rows, row_of_each, select_rows
from .._errors import InputError, counted, quote, suggest
from .._text import composed
from ..config.network import NetworkSettings

Kept = TypeVar("Kept")
AnyCsr = TypeVar("AnyCsr", bound="Csr")


@dataclass
class Origin:
    """Where a network came from, and what was done to it on the way."""

    settings: NetworkSettings | None = None
    sha256: str | None = None
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_altered: bool = False  # so that `settings` no longer give these weights
    ignores_case: bool = False  # in each name that is looked up


@dataclass(frozen=True)
class Complexes:
    """The members of each complex, as CSR. Complex c is input number `nodes + c`."""

    indptr: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    members: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self.indptr) - 1


@dataclass(frozen=True, eq=False, repr=False)
class Csr:
    """The edges by target: row i holds the predecessors of node i, of weight unit × multiple."""

    indptr: np.ndarray
    indices: np.ndarray
    multiple: np.ndarray
    unit: np.ndarray
    names: np.ndarray | None = None
    _complexes: Complexes = field(default_factory=Complexes)
    _origin: Origin = field(default_factory=Origin)

    @cached_property
    def _kept(self) -> dict[str, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}}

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
        return count_targets(self)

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


def complexes_of(network: Csr) -> Complexes:
    return network._complexes


def origin_of(network: Csr) -> Origin:
    return network._origin


def cached_on(network: Csr, key: str, make: Callable[[], Kept]) -> Kept:
    """What depends on the network alone is made once, and shared: never change it."""
    if key not in network._kept:
        network._kept[key] = make()
    return network._kept[key]


def reweighted(network: AnyCsr, unit: np.ndarray, multiple: np.ndarray) -> AnyCsr:
    origin = replace(network._origin, is_altered=True)
    return replace(network, unit=unit, multiple=multiple, _origin=origin)


def count_targets(network: Csr) -> np.ndarray:
    """`out_degree`, without keeping it."""
    complexes = network._complexes
    counts = np.zeros(network.nodes + len(complexes), np.int64)
    np.add.at(counts, network.indices, 1)  # bincount would first copy them to 64 bits
    through_complexes = np.repeat(counts[network.nodes :], np.diff(complexes.indptr))
    np.add.at(counts, complexes.members, through_complexes)
    return counts[: network.nodes]


def labels_of(network: Csr) -> np.ndarray:
    return np.arange(network.nodes) if network.names is None else network.names


def name_of(network: Csr, node: int) -> str:
    return quote(int(node) if network.names is None else network.names[node])


def _look_up(network: Csr) -> Callable[[str], int | None]:
    """From a name to its position. Nodes without names go by their numbers."""
    if (names := network.names) is None:
        nodes = network.nodes
        return lambda n: int(n) if n.isdecimal() and len(n) < 12 and int(n) < nodes else None
    fold = str.casefold if network._origin.ignores_case else str
    position = cached_on(
        network, "positions", lambda: {fold(name): n for n, name in enumerate(names)}
    )
    return lambda name: position.get(fold(composed(name)))


def node_test(network: Csr) -> Callable[[str], bool]:
    """Whether `find_nodes` would find a name, without the cost of its search for a near one."""
    look_up = _look_up(network)
    return lambda name: look_up(name) is not None


def find_nodes(network: Csr, names: Iterable[object], key: str | None = None) -> np.ndarray:
    wanted = list(map(str, names))
    found = list(map(_look_up(network), wanted))
    if None not in found:
        return np.array(found, np.int64)
    name = composed(wanted[found.index(None)])
    if network.names is None:
        last = network.nodes - 1
        raise InputError(f"no node is called {quote(name)}: they are 0 to {last}.", key)
    hint = suggest(name, network.names, cutoff=0.4)
    raise InputError(f"no node is called {quote(name)}.{hint}", key)


def members_of_inputs(network: Csr) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that make up each input, as CSR: a node itself, or a complex's members."""
    nodes, complexes = np.arange(network.nodes, dtype=np.int32), network._complexes
    indptr = np.concatenate([nodes, network.nodes + complexes.indptr])
    return indptr, np.concatenate([nodes, complexes.members])


def has_whole_multiples(network: Csr) -> np.ndarray:
    """For each node, whether its weights share a unit, so that their sums are exact."""
    multiple = network.multiple
    if multiple.dtype.kind == "i":
        return np.ones(network.nodes, bool)

    def find() -> np.ndarray:
        whole = (multiple == np.rint(multiple)) & (np.abs(multiple) < 2.0**53)
        return reduce_rows(np.logical_and, whole, network.indptr, empty=True)

    return cached_on(network, "whole multiples", find)


def edge_keys(network: Csr) -> np.ndarray:
    """target × 2^32 + source for each edge, which is in increasing order."""
    keys = row_of_each(network.indptr).astype(np.int64)
    keys <<= 32
    keys |= network.indices
    return keys


def require_consistent(network: Csr) -> None:
    """The kernels check no bounds, so nothing malformed may reach them."""
    nodes, complexes = network.nodes, network._complexes

    def is_csr(indptr: np.ndarray, entries: np.ndarray, bound: int, follows: np.ufunc) -> bool:
        return bool(
            indptr.ndim == entries.ndim == 1
            and indptr[0] == 0
            and indptr[-1] == len(entries)
            and follows(indptr[1:], indptr[:-1]).all()
            and entries.min(initial=0) >= 0
            and entries.max(initial=-1) < bound
        )

    def rows_are_sorted() -> bool:
        rises = np.ones(network.edges + 1, bool)
        np.greater(network.indices[1:], network.indices[:-1], out=rises[1:-1])
        rises[network.indptr] = True
        return bool(rises.all())

    if not (
        network.indptr.shape == (nodes + 1,)
        and network.edges > 0
        and (network.indptr.dtype, network.indices.dtype) == (np.int64, np.int32)
        and network.multiple.shape == network.indices.shape
        and network.multiple.dtype.kind in "if"
        and (network.names is None or network.names.shape == network.unit.shape == (nodes,))
        and is_csr(network.indptr, network.indices, nodes + len(complexes), np.greater_equal)
        and is_csr(complexes.indptr, complexes.members, nodes, np.greater)
        and rows_are_sorted()
        and (network.unit > 0).all()
        and math.isfinite(float(network.unit.max()) * float(np.abs(network.multiple).max()))
        and network.multiple.all()
    ):
        raise InputError("the network's arrays are damaged: they do not form a sorted CSR.")


def _extremes(values: np.ndarray) -> tuple[int, int]:
    return int(values.min()), int(values.max())


def _loops_and_reciprocal_edges(network: Csr) -> tuple[int, int]:
    target = row_of_each(network.indptr)
    undirected = np.minimum(target, network.indices).astype(np.int64)
    undirected <<= 32
    undirected |= np.maximum(target, network.indices)
    undirected.sort()
    loops = int(np.count_nonzero(target == network.indices))
    return loops, 2 * int(np.count_nonzero(undirected[1:] == undirected[:-1]))


def fields_sharing_a_member(network: Csr) -> np.ndarray:
    """The nodes in whose field some node occurs twice, alone or within complexes."""
    complexes = complexes_of(network)
    if len(complexes) == 0:
        return np.zeros(0, np.int64)
    keys = edge_keys(network)
    is_complex = network.indices >= network.nodes
    indptr, members = select_rows(complexes.indptr, network.indices[is_complex] - network.nodes)
    within = np.repeat(keys[is_complex] >> 32 << 32, np.diff(indptr)) | complexes.members[members]
    keys = np.sort(np.concatenate([keys[~is_complex], within]))
    return np.unique(keys[~first_of_each_run(keys)] >> 32)


def summarise(network: Csr) -> dict[str, Any]:
    loops, reciprocal = cached_on(network, "loops", lambda: _loops_and_reciprocal_edges(network))
    in_degree, out_degree = cached_on(
        network,
        "degrees",
        lambda: (_extremes(network.in_degree), _extremes(count_targets(network))),
    )
    return {
        "nodes": network.nodes,
        "edges": network.edges,
        "negative_edges": int(np.count_nonzero(network.multiple < 0)),
        "self_loops": loops,
        "reciprocal_share": reciprocal / network.edges,
        "in_degree": list(in_degree),
        "out_degree": list(out_degree),
        "complexes": len(complexes_of(network)),
        "fields_sharing_a_member": len(fields_sharing_a_member(network)),
        **origin_of(network).counts,
        "notes": list(origin_of(network).notes),
    }


def summary_lines(summary: dict[str, Any]) -> list[str]:
    complexes = f", complexes: {summary['complexes']:,}" if summary["complexes"] else ""
    return [
        f"{counted(summary['nodes'], 'node')}, {counted(summary['edges'], 'edge')} "
        f"({summary['negative_edges']:,} negative, {counted(summary['self_loops'], 'self-loop')}, "
        f"{summary['reciprocal_share']:.1%} reciprocal){complexes}",
        "in-degree {:,} to {:,}, out-degree {:,} to {:,}".format(
            *summary["in_degree"], *summary["out_degree"]
        ),
        *summary["notes"],
    ]
