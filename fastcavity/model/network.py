"""The network, stored as each node's predecessors and the integer multiples of their weights.

To update node i, the cavity method needs the nodes j that feed it and their couplings J_ij, and
nothing else. So the edges are grouped by target, in compressed sparse row (CSR) form: the
predecessors of node i are ``indices[indptr[i]:indptr[i + 1]]``, in increasing order. A kernel
reads them as one contiguous run, and no two nodes write to the same place, so the loop over nodes
is parallel.

A weight is not stored as a float. Each node has a `unit`, and each edge into it has an integer
`multiple`, so that its weight is ``unit[i] * multiple[edge]``. The field on a node is then its unit
times a sum of small integers. That sum is exact, and takes few values, so it can index the table of
the paper's recursion. This is what reduces 2^k input states to about k² table cells.

For example, here is a network of three nodes::

    edge      weight
    2 -> 0     1.5          indptr   = [0, 1, 1, 3]     node 1 has no inputs
    0 -> 2     0.2          indices  = [2,   0,  1]
    1 -> 2    -0.6          multiple = [1,   1, -3]
                            unit     = [1.5, 1, 0.2]

With Boolean states, the field on node 2 is 0.2 times one of -3, -2, 0 and 1.

There are two extensions. If the weights into some node share no unit, `multiple` is an array of
floats, and `has_whole_multiples` tells which nodes are affected. And an input may be a *complex*
of several nodes: an entry ``nodes + c`` of `indices` refers to complex c.

After the arrays, this module has the look-up of nodes by name, the check of arrays that come from
outside, the summary that reports print, and `split_weights`, which finds the units.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._arrays import first_of_each_run, reduce_rows, row_of_each, select_rows
from .._errors import InputError, counted, quote, suggest
from .._text import composed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")
CsrT = TypeVar("CsrT", bound="Csr")

# A field this close to its threshold, relative to the terms summed, is a tie.
TIE = 2.0**-48

# 0.1, 0.2 and 0.3 share a unit although their binary values do not, so a weight may move by this.
_ROUNDING = 4 * np.finfo(float).eps
_LARGEST_DENOMINATOR = 10**6
_LARGEST_MULTIPLE = 2.0**40


@dataclass
class Origin:
    """Where a network came from, and what was done to it on the way.

    Attributes
    ----------
    settings
        Whatever describes how to make the network again, or None. The model only carries it.
    sha256
        The checksum of the file that it was read from.
    counts
        How many rows or edges were dropped, merged or changed, by the reason.
    notes, warnings
        Sentences for the run's report.
    is_altered
        Whether the weights have changed since, so that `settings` no longer reproduce them.
    ignores_case
        Whether the names of nodes are looked up regardless of case.
    """

    settings: Any = None
    sha256: str | None = None
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_altered: bool = False
    ignores_case: bool = False


@dataclass(frozen=True)
class Complexes:
    """The members of each complex, in CSR form.

    Complex c has the nodes ``members[indptr[c]:indptr[c + 1]]``, and is input number ``nodes + c``.
    """

    indptr: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    members: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self.indptr) - 1


@dataclass(frozen=True, eq=False, repr=False)
class Csr:
    """The arrays of a network, which the module's docstring explains.

    This is the base of the public `Network`. What users should not rely on is private here, and
    the package reaches it through functions such as `complexes_of`.

    Attributes
    ----------
    indptr : ndarray of int64, shape (nodes + 1,)
        Where the edges into each node start.
    indices : ndarray of int32, shape (edges,)
        The source of each edge.
    multiple : ndarray, shape (edges,)
        The weight of each edge, in the unit of its target. It is never zero.
    unit : ndarray of float64, shape (nodes,)
        The positive unit of the weights into each node.
    names : ndarray of str, shape (nodes,), or None
        The names of the nodes, if they have any.
    """

    indptr: np.ndarray
    indices: np.ndarray
    multiple: np.ndarray
    unit: np.ndarray
    names: np.ndarray | None = None
    _complexes: Complexes = field(default_factory=Complexes)
    _origin: Origin = field(default_factory=Origin)

    @cached_property
    def _cache(self) -> dict[str, Any]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_cache": {}}

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.unit)

    @property
    def edges(self) -> int:
        """The number of edges."""
        return len(self.indices)

    @property
    def in_degree(self) -> np.ndarray:
        """The number of inputs of each node."""
        return np.diff(self.indptr)

    @cached_property
    def out_degree(self) -> np.ndarray:
        """The number of targets of each node. An edge from a complex counts for each member."""
        return _count_targets(self)

    @property
    def weights(self) -> np.ndarray:
        """The weight of each edge, in the order of `indices`."""
        return np.repeat(self.unit, self.in_degree) * self.multiple

    def __repr__(self) -> str:
        return f"<Network of {self.nodes:,} nodes and {self.edges:,} edges>"

    def to_scipy(self) -> "csr_array":
        """Return the weights as a SciPy sparse array, whose entry [i, j] is the edge j -> i.

        Each complex adds a column after those of the nodes.
        """
        from scipy.sparse import csr_array

        shape = (self.nodes, self.nodes + len(self._complexes))
        return csr_array((self.weights, self.indices.copy(), self.indptr.copy()), shape=shape)


def complexes_of(network: Csr) -> Complexes:
    """Return a network's complexes, of which there may be none."""
    return network._complexes


def origin_of(network: Csr) -> Origin:
    """Return the account of where a network came from."""
    return network._origin


def cached_on(network: Csr, key: str, make: Callable[[], T]) -> T:
    """Return `make()`, computing it only once for this network and key.

    Every caller gets the same object, so none may change it.
    """
    if key not in network._cache:
        network._cache[key] = make()
    return network._cache[key]


def reweighted(network: CsrT, unit: np.ndarray, multiple: np.ndarray) -> CsrT:
    """Return a network with the same edges and other weights."""
    origin = replace(network._origin, is_altered=True)
    return replace(network, unit=unit, multiple=multiple, _origin=origin)


def without_self_loops(network: CsrT) -> tuple[CsrT, np.ndarray]:
    """Return a network without its self-loops, and the weight that each node's loop had."""
    is_loop = network.indices == row_of_each(network.indptr)
    nodes = network.indices[is_loop]
    weights = np.zeros(network.nodes)
    weights[nodes] = network.unit[nodes] * network.multiple[is_loop]
    rest = reweighted(network, network.unit, network.multiple[~is_loop])
    indptr = network.indptr - np.searchsorted(nodes, np.arange(network.nodes + 1))
    return replace(rest, indptr=indptr, indices=network.indices[~is_loop]), weights


def _count_targets(network: Csr) -> np.ndarray:
    """Compute the out-degree of each node."""
    complexes = network._complexes
    counts = np.zeros(network.nodes + len(complexes), np.int64)
    np.add.at(counts, network.indices, 1)  # bincount would first copy them to 64 bits
    through_complexes = np.repeat(counts[network.nodes :], np.diff(complexes.indptr))
    np.add.at(counts, complexes.members, through_complexes)
    return counts[: network.nodes]


def labels_of(network: Csr) -> np.ndarray:
    """Return the names of the nodes, or their numbers if they have none."""
    return np.arange(network.nodes) if network.names is None else network.names


def name_of(network: Csr, node: int) -> str:
    """Return a node's name or number, quoted for a message."""
    return quote(int(node) if network.names is None else network.names[node])


def _position_finder(network: Csr) -> Callable[[str], int | None]:
    """Return a function from a name to its node's position, or to None if there is no such node."""
    names = network.names
    if names is None:  # the nodes go by their numbers
        nodes = network.nodes
        return lambda n: int(n) if n.isdecimal() and len(n) < 12 and int(n) < nodes else None
    fold = str.casefold if network._origin.ignores_case else str
    position = cached_on(network, "positions", lambda: {fold(x): n for n, x in enumerate(names)})
    return lambda name: position.get(fold(composed(name)))


def node_test(network: Csr) -> Callable[[str], bool]:
    """Return a test of whether a name is a node's. A miss costs less than in `find_nodes`."""
    position_of = _position_finder(network)
    return lambda name: position_of(name) is not None


def find_nodes(network: Csr, names: Iterable[object], key: str | None = None) -> np.ndarray:
    """Return the positions of the named nodes.

    An unknown name raises an InputError about `key`, which suggests the nearest name.
    """
    wanted = list(map(str, names))
    found = list(map(_position_finder(network), wanted))
    if None not in found:
        return np.array(found, np.int64)
    name = composed(wanted[found.index(None)])
    if network.names is None:
        last = network.nodes - 1
        raise InputError(f"no node is called {quote(name)}: they are 0 to {last}.", key)
    hint = suggest(name, network.names, cutoff=0.4)
    raise InputError(f"no node is called {quote(name)}.{hint}", key)


def members_of_inputs(network: Csr) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that make up each input, in CSR form: a node, or a complex's members."""
    nodes = np.arange(network.nodes, dtype=np.int32)
    complexes = network._complexes
    indptr = np.concatenate([nodes, network.nodes + complexes.indptr])
    return indptr, np.concatenate([nodes, complexes.members])


def predecessors_of(network: Csr) -> tuple[np.ndarray, np.ndarray]:
    """Return `indptr` and `indices`, with each complex replaced by its members.

    A node may then occur twice in a row. The arrays may be the network's own.
    """
    if len(network._complexes) == 0:
        return network.indptr, network.indices
    input_indptr, members = members_of_inputs(network)
    edge_indptr, entries = select_rows(input_indptr, network.indices)
    return edge_indptr[network.indptr], members[entries]


def has_whole_multiples(network: Csr) -> np.ndarray:
    """Return, for each node, whether its multiples are integers, so that their sums are exact."""
    multiple = network.multiple
    if multiple.dtype.kind == "i":
        return np.ones(network.nodes, bool)

    def find() -> np.ndarray:
        whole = (multiple == np.rint(multiple)) & (np.abs(multiple) < 2.0**53)
        return reduce_rows(np.logical_and, whole, network.indptr, empty=True)

    return cached_on(network, "whole multiples", find)


def require_consistent(network: Csr) -> None:
    """Raise an InputError if the arrays are malformed, since the kernels check no bounds."""
    nodes = network.nodes
    complexes = network._complexes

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
        rises[network.indptr] = True  # a row may start below the end of the one before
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


def _degree_ranges(network: Csr) -> list[tuple[int, int]]:
    """Return the least and greatest in-degree, and the same of the out-degree."""
    # `out_degree` would cache an array that the summary does not need.
    degrees = (network.in_degree, _count_targets(network))
    return [(int(degree.min()), int(degree.max())) for degree in degrees]


def _loops_and_reciprocal_edges(network: Csr) -> tuple[int, int]:
    """Count the self-loops, and the edges whose reverse is an edge too."""
    target = row_of_each(network.indptr)
    # Pack the two ends into one integer, which an edge shares only with its reverse.
    undirected = np.minimum(target, network.indices).astype(np.int64)
    undirected <<= 32
    undirected |= np.maximum(target, network.indices)
    undirected.sort()
    loops = int(np.count_nonzero(target == network.indices))
    return loops, 2 * int(np.count_nonzero(undirected[1:] == undirected[:-1]))


def fields_sharing_a_member(network: Csr) -> np.ndarray:
    """Return the nodes that have some node as an input twice, alone or within complexes."""
    if len(network._complexes) == 0:
        return np.zeros(0, np.int64)
    indptr, sources = predecessors_of(network)
    pairs = np.sort(row_of_each(indptr).astype(np.int64) << 32 | sources)
    return np.unique(pairs[~first_of_each_run(pairs)] >> 32)


def summarise(network: Csr) -> dict[str, Any]:
    """Return the figures that describe a network, as a result's provenance stores them."""
    loops, reciprocal = cached_on(network, "loops", lambda: _loops_and_reciprocal_edges(network))
    in_degree, out_degree = cached_on(network, "degrees", lambda: _degree_ranges(network))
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
    """Return the lines of a report that present the figures from `summarise`."""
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


def split_weights(indptr: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a unit for each node, and a multiple for each edge, whose products are the weights.

    `indptr` delimits the weights into each node, which must be finite and not zero. The multiples
    have the smallest integer type that fits. If some node's weights share no unit, they are
    float64 instead, and that node has the unit 1 and its weights as multiples.
    """
    degree = np.diff(indptr)
    sizes = np.abs(weights)
    if (sizes == 1).all():
        return np.ones(len(degree)), weights.astype(np.int8)
    unit = reduce_rows(np.minimum, sizes, indptr, empty=1).astype(float)
    mixed = np.flatnonzero(reduce_rows(np.maximum, sizes, indptr, empty=1) > unit)
    if len(mixed) == 0:
        return unit, np.sign(weights).astype(np.int8)

    # Only the nodes with weights of several sizes need a search.
    multiple = np.sign(weights).astype(float)
    rows, edges = select_rows(indptr, mixed)
    sizes = sizes[edges].astype(float)
    degree = degree[mixed]
    candidate = _candidate_units(rows, sizes, unit[mixed])
    with np.errstate(over="ignore"):
        whole = np.rint(sizes / np.repeat(candidate, degree))
    fits = np.abs(whole * np.repeat(candidate, degree) - sizes) <= _ROUNDING * sizes
    shared = reduce_rows(np.logical_and, fits & (whole <= _LARGEST_MULTIPLE), rows)
    unit[mixed] = np.where(shared, candidate, 1.0)
    multiple[edges] *= np.where(np.repeat(shared, degree), whole, sizes)
    if shared.all():
        return unit, multiple.astype(np.min_scalar_type(-int(whole.max()) - 1))
    return unit, multiple


def _candidate_units(indptr: np.ndarray, sizes: np.ndarray, smallest: np.ndarray) -> np.ndarray:
    """Return the greatest common divisor of each row's sizes, which the caller must verify."""
    if sizes.max() <= 2.0**53 and (sizes == np.rint(sizes)).all():
        return reduce_rows(np.gcd, sizes.astype(np.int64), indptr).astype(float)
    with np.errstate(over="ignore"):
        ratio = np.minimum(sizes / np.repeat(smallest, np.diff(indptr)), _LARGEST_MULTIPLE)
    # An overflowed least common multiple only gives a candidate that fails the caller's check.
    divisor = np.maximum(reduce_rows(np.lcm, _denominators(ratio), indptr), 1)
    return np.maximum(smallest / divisor, np.finfo(float).smallest_subnormal)


def _denominators(ratio: np.ndarray) -> np.ndarray:
    """For each ratio, return the least q that makes q × ratio whole, or 1 if there is none.

    The candidates for q are the denominators of the convergents of its continued fraction.
    """
    result = np.ones(len(ratio), np.int64)
    pending = np.arange(len(ratio))
    remainder = ratio % 1
    previous, current = np.zeros(len(ratio)), np.ones(len(ratio))
    while len(pending):
        product = ratio[pending] * current
        found = np.abs(product - np.rint(product)) <= _ROUNDING * product
        in_range = current <= _LARGEST_DENOMINATOR
        result[pending[found & in_range]] = current[found & in_range]
        more = ~found & in_range & (remainder > 0)
        quotient, remainder = np.divmod(1 / remainder[more], 1)
        previous, current = current[more], quotient * current[more] + previous[more]
        pending = pending[more]
    return result
