"""Random networks with weights of ±1, no self-loops and no repeated edges.

While a network is drawn, each edge is one integer, its *key*: target × nodes + source. Sorting the
keys puts the edges in CSR order and brings repeats together. An undirected edge is drawn once, as
the direction that leads to the higher node, and its reverse is added last.

The order of the random draws decides which network a seed gives, so it must not change. Large
arrays are changed in place or deleted early, to lower the peak memory.
"""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator

from .. import _limits
from .._arrays import first_of_each_run, starts_of
from .._errors import InputError, counted
from .network import Csr, Origin

_BYTES_PER_EDGE = 40
_BYTES_PER_NODE = 40


class _Ensemble(Protocol):
    """The parameters that all the generators share, which the caller has validated."""

    nodes: int
    positive_fraction: float  # the probability that a weight is +1
    undirected: bool
    symmetry: float  # the correlation of the signs in the two directions of an undirected edge
    seed: int


@runtime_checkable
class _PowerLaw(_Ensemble, Protocol):
    gamma: float
    max_degree: int | None


@runtime_checkable
class _ErdosRenyi(_Ensemble, Protocol):
    mean_degree: float


class _Regular(_Ensemble, Protocol):
    degree: int


def generate(ensemble: _PowerLaw | _ErdosRenyi | _Regular) -> Csr:
    """Draw a network. The attributes that `ensemble` has decide which generator is used."""
    random = np.random.default_rng(ensemble.seed)
    nodes = ensemble.nodes
    origin = Origin(ensemble)
    if isinstance(ensemble, _PowerLaw):
        name = "power_law"
        keys = _power_law_keys(ensemble, random, origin)
    elif isinstance(ensemble, _ErdosRenyi):
        name = "erdos_renyi"
        keys = _erdos_renyi_keys(ensemble, random)
    else:
        name = "regular"
        _require_room(nodes, nodes * ensemble.degree)
        draw = _undirected_regular_keys if ensemble.undirected else _directed_regular_keys
        keys = draw(nodes, ensemble.degree, random)
    origin.notes.insert(0, f"{name} generator, seed {ensemble.seed}")
    if len(keys) == 0:
        raise InputError("this gave no edges. Raise the degree or the node count.", "network")
    is_positive = random.random(len(keys)) < ensemble.positive_fraction
    if ensemble.undirected:
        keys, is_positive = _with_reverses(keys, is_positive, ensemble, random)
        origin.notes.append(f"undirected, with symmetry {ensemble.symmetry:g}")
    indptr = starts_of(np.bincount(keys // nodes, minlength=nodes))
    keys %= nodes  # which leaves the sources
    multiple = np.where(is_positive, np.int8(1), np.int8(-1))
    unit = np.broadcast_to(1.0, nodes)  # takes no memory
    return Csr(indptr, keys.astype(np.int32), multiple, unit, _origin=origin)


def _with_reverses(
    pairs: np.ndarray, is_positive: np.ndarray, ensemble: _Ensemble, random: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Add each edge's reverse, whose sign has the same mean and the correlation `symmetry`."""
    chance = (1 - ensemble.symmetry) * ensemble.positive_fraction + ensemble.symmetry * is_positive
    is_reverse_positive = random.random(len(pairs)) < chance
    del chance
    nodes = ensemble.nodes
    keys = np.concatenate([pairs, pairs % nodes * nodes + pairs // nodes])
    keys <<= 1  # the lowest bit carries the sign through the sort
    keys |= np.concatenate([is_positive, is_reverse_positive])
    keys.sort()
    is_positive = (keys & 1).astype(bool)
    keys >>= 1
    return keys, is_positive


def _undirected_keys(one: np.ndarray, other: np.ndarray, nodes: int) -> np.ndarray:
    """Return the keys of undirected edges, in the direction that leads to the higher node."""
    return np.maximum(one, other).astype(np.int64) * nodes + np.minimum(one, other)


def _erdos_renyi_keys(ensemble: _ErdosRenyi, random: Generator) -> np.ndarray:
    """Draw the number of edges, and then that many distinct ordered pairs of nodes."""
    nodes = ensemble.nodes
    _require_room(nodes, nodes * ensemble.mean_degree)
    pairs = nodes * (nodes - 1)
    count = random.binomial(pairs, ensemble.mean_degree / (nodes - 1))
    target, other = np.divmod(np.sort(random.choice(pairs, count, replace=False)), nodes - 1)
    keys = target * nodes + other + (other >= target)  # the sources skip the target itself
    return keys[other < target] if ensemble.undirected else keys


def _require_room(nodes: int, edges: float) -> None:
    """Refuse a network that is past the limit on edges, or too large for the memory."""
    _limits.require_at_most(edges, _limits.EDGES, "edges", "network")
    size = _BYTES_PER_NODE * nodes + _BYTES_PER_EDGE * edges
    _limits.require_memory(size, "This network", "Lower network.nodes.")


def _power_law_keys(ensemble: _PowerLaw, random: Generator, origin: Origin) -> np.ndarray:
    """Draw from the configuration model, and note the self-loops and repeats that are dropped."""
    nodes = ensemble.nodes
    exponent = ensemble.gamma - 1
    _require_room(nodes, nodes)
    largest = min(ensemble.max_degree or nodes, nodes - 1)
    # Invert the survival function k^(1-γ), truncated after the largest degree.
    survival = 1 - random.random(nodes) * (1 - (largest + 1.0) ** -exponent)
    degree = np.clip(survival ** (-1 / exponent), 1, largest).astype(np.int32)
    del survival
    _require_room(nodes, int(degree.sum()))
    match = _match_undirected if ensemble.undirected else _match_directed
    keys, is_link = match(degree, random)
    keys = keys[is_link]
    keys.sort()
    distinct = keys[first_of_each_run(keys)]
    loops = len(is_link) - len(keys)
    repeats = len(keys) - len(distinct)
    origin.counts.update(self_loops_dropped=loops, repeats_dropped=repeats)
    origin.notes.append(
        f"dropped {counted(loops, 'self-loop')} and {counted(repeats, 'repeated edge')}"
    )
    return distinct


def _match_directed(degree: np.ndarray, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return random keys with these in-degrees, and whether each joins two different nodes.

    The out-degrees are a permutation of the in-degrees.
    """
    nodes = len(degree)
    source = np.repeat(np.arange(nodes, dtype=np.int32), random.permutation(degree))
    random.shuffle(source)
    keys = np.repeat(np.arange(nodes, dtype=np.int64), degree)
    is_link = keys != source
    keys *= nodes
    keys += source
    return keys, is_link


def _match_undirected(degree: np.ndarray, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return random undirected keys with these degrees, and whether each joins two different nodes.

    If the degrees have an odd sum, one end is left over.
    """
    ends = np.repeat(np.arange(len(degree), dtype=np.int32), degree)
    random.shuffle(ends)
    one, other = ends[:-1:2], ends[1::2]
    return _undirected_keys(one, other, len(degree)), one != other


def _undirected_regular_keys(nodes: int, degree: int, random: Generator) -> np.ndarray:
    """Match the ends at random, then rematch those of faulty edges with a few others."""
    if 2 * degree > nodes - 1:  # matches rarely succeed in a dense network, so draw its complement
        present = np.tri(nodes, k=-1, dtype=bool).ravel()
        present[_undirected_regular_keys(nodes, nodes - 1 - degree, random)] = False
        return np.flatnonzero(present)
    keys = np.zeros(0, np.int64)
    ends = np.repeat(np.arange(nodes, dtype=np.int32), degree)
    while len(ends):
        random.shuffle(ends)
        keys = np.concatenate([keys, np.sort(_undirected_keys(ends[::2], ends[1::2], nodes))])
        keys.sort(kind="stable")  # merges the two sorted runs
        is_redone = ~first_of_each_run(keys) | (keys % (nodes + 1) == 0)  # repeats and self-loops
        is_redone[random.choice(len(keys), (np.count_nonzero(is_redone) + 3) // 4)] = True
        ends = np.concatenate(np.divmod(keys[is_redone], nodes))
        keys = keys[~is_redone]
    return keys


def _directed_regular_keys(nodes: int, degree: int, random: Generator) -> np.ndarray:
    """Match sources to targets at random, then swap away the self-loops and repeats."""
    if 2 * degree > nodes - 1:  # swaps rarely succeed in a dense network, so draw its complement
        present = ~np.eye(nodes, dtype=bool).ravel()
        present[_directed_regular_keys(nodes, nodes - 1 - degree, random)] = False
        return np.flatnonzero(present)
    target = np.repeat(np.arange(nodes, dtype=np.int64), degree)
    source = random.permutation(target)
    while True:
        keys = np.sort(target * nodes + source)
        source = keys % nodes
        faulty = np.flatnonzero(~first_of_each_run(keys) | (source == target))
        if len(faulty) == 0:
            return keys
        # Swap the source of each faulty edge with that of a random edge, where this mends it.
        partner = random.choice(len(keys), len(faulty), replace=False)
        offered = target[faulty] * nodes + source[partner]
        is_taken = keys[np.searchsorted(keys, offered) % len(keys)] == offered
        mends = ~is_taken & (source[partner] != target[faulty])
        mends &= random.random(len(faulty)) < 0.9  # or edges could block each other for ever
        mends &= ~np.isin(partner, faulty[mends])
        faulty, partner = faulty[mends], partner[mends]
        source[faulty], source[partner] = source[partner], source[faulty]
