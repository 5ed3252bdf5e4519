"""Random networks with ±1 weights. Edges are handled as sorted keys, target × nodes + source."""

import numpy as np

from .. import _limits
from .._arrays import first_of_each_run, starts_of
from .._errors import InputError, counted
from ..config.network import ErdosRenyi, GeneratorSettings, PowerLaw, Regular
from .network import Complexes, Csr, Origin

_BYTES_PER_EDGE = 40
_BYTES_PER_NODE = 40


def generate(settings: PowerLaw | ErdosRenyi | Regular) -> Csr:
    random, nodes = np.random.default_rng(settings.seed), settings.nodes
    origin = Origin(settings)
    origin.notes.append(f"{settings.__struct_config__.tag} generator, seed {settings.seed}")
    if isinstance(settings, PowerLaw):
        keys = _power_law_keys(settings, random, origin)
    elif isinstance(settings, ErdosRenyi):
        keys = _erdos_renyi_keys(settings, random)
    else:
        _require_room(nodes, nodes * settings.degree)
        draw = _regular_pairs if settings.undirected else _regular_keys
        keys = draw(nodes, settings.degree, random)
    if len(keys) == 0:
        raise InputError("this gave no edges. Raise the degree or the node count.", "network")
    is_positive = random.random(len(keys)) < settings.positive_fraction
    if settings.undirected:
        keys, is_positive = _both_ways(keys, is_positive, settings, random)
        origin.notes.append(f"undirected, with symmetry {settings.symmetry:g}")
    indptr = starts_of(np.bincount(keys // nodes, minlength=nodes))
    keys %= nodes
    multiple = np.where(is_positive, np.int8(1), np.int8(-1))
    unit = np.broadcast_to(1.0, nodes)  # takes no memory
    return Csr(indptr, keys.astype(np.int32), multiple, unit, None, Complexes(), origin)


def _both_ways(
    pairs: np.ndarray,
    is_positive: np.ndarray,
    settings: GeneratorSettings,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Add each edge's reverse, whose sign has the same mean and the correlation `symmetry`."""
    chance = (1 - settings.symmetry) * settings.positive_fraction + settings.symmetry * is_positive
    is_reverse_positive = random.random(len(pairs)) < chance
    del chance
    keys = np.concatenate(
        [pairs, pairs % settings.nodes * settings.nodes + pairs // settings.nodes]
    )
    keys <<= 1  # the lowest bit carries the sign through the sort
    keys |= np.concatenate([is_positive, is_reverse_positive])
    keys.sort()
    is_positive = (keys & 1).astype(bool)
    keys >>= 1
    return keys, is_positive


def _pair_keys(one: np.ndarray, other: np.ndarray, nodes: int) -> np.ndarray:
    """An undirected edge is kept as the direction that leads to the higher node."""
    return np.maximum(one, other).astype(np.int64) * nodes + np.minimum(one, other)


def _erdos_renyi_keys(settings: ErdosRenyi, random: np.random.Generator) -> np.ndarray:
    nodes = settings.nodes
    _require_room(nodes, nodes * settings.mean_degree)
    pairs = nodes * (nodes - 1)
    count = random.binomial(pairs, settings.mean_degree / (nodes - 1))
    target, other = np.divmod(np.sort(random.choice(pairs, count, replace=False)), nodes - 1)
    keys = target * nodes + other + (other >= target)
    return keys[other < target] if settings.undirected else keys


def _require_room(nodes: int, edges: float) -> None:
    _limits.require_at_most(edges, _limits.EDGES, "edges", "network")
    size = _BYTES_PER_NODE * nodes + _BYTES_PER_EDGE * edges
    _limits.require_memory(size, "This network", "Lower network.nodes.")


def _power_law_keys(settings: PowerLaw, random: np.random.Generator, origin: Origin) -> np.ndarray:
    nodes, exponent = settings.nodes, settings.gamma - 1
    _require_room(nodes, nodes)
    largest = min(settings.max_degree or nodes, nodes - 1)
    survival = 1 - random.random(nodes) * (1 - (largest + 1.0) ** -exponent)
    degree = np.clip(survival ** (-1 / exponent), 1, largest).astype(np.int32)
    del survival
    _require_room(nodes, int(degree.sum()))
    keys, is_link = (_matched_ends if settings.undirected else _matched_stubs)(degree, random)
    keys = keys[is_link]
    keys.sort()
    distinct = keys[first_of_each_run(keys)]
    loops, repeats = len(is_link) - len(keys), len(keys) - len(distinct)
    origin.counts.update(self_loops_dropped=loops, repeats_dropped=repeats)
    origin.notes.append(
        f"dropped {counted(loops, 'self-loop')} and {counted(repeats, 'repeated edge')}"
    )
    return distinct


def _matched_stubs(
    degree: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Random edges with these in-degrees, and which of them are no self-loops."""
    nodes = len(degree)
    source = np.repeat(np.arange(nodes, dtype=np.int32), random.permutation(degree))
    random.shuffle(source)
    keys = np.repeat(np.arange(nodes, dtype=np.int64), degree)
    is_link = keys != source
    keys *= nodes
    keys += source
    return keys, is_link


def _matched_ends(degree: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The same for undirected edges. Of an odd number of ends, one is left over."""
    ends = np.repeat(np.arange(len(degree), dtype=np.int32), degree)
    random.shuffle(ends)
    one, other = ends[:-1:2], ends[1::2]
    return _pair_keys(one, other, len(degree)), one != other


def _regular_pairs(nodes: int, degree: int, random: np.random.Generator) -> np.ndarray:
    """Match the ends at random, then match those of faulty edges again, with a few others."""
    if 2 * degree > nodes - 1:
        present = np.tri(nodes, k=-1, dtype=bool).ravel()
        present[_regular_pairs(nodes, nodes - 1 - degree, random)] = False
        return np.flatnonzero(present)
    keys = np.zeros(0, np.int64)
    ends = np.repeat(np.arange(nodes, dtype=np.int32), degree)
    while len(ends):
        random.shuffle(ends)
        keys = np.concatenate([keys, np.sort(_pair_keys(ends[::2], ends[1::2], nodes))])
        keys.sort(kind="stable")  # merges the two sorted runs
        is_redone = ~first_of_each_run(keys) | (keys % (nodes + 1) == 0)
        is_redone[random.choice(len(keys), (np.count_nonzero(is_redone) + 3) // 4)] = True
        ends = np.concatenate(np.divmod(keys[is_redone], nodes))
        keys = keys[~is_redone]
    return keys


def _regular_keys(nodes: int, degree: int, random: np.random.Generator) -> np.ndarray:
    if 2 * degree > nodes - 1:  # swaps rarely succeed in a dense network, so build its complement
        present = ~np.eye(nodes, dtype=bool).ravel()
        present[_regular_keys(nodes, nodes - 1 - degree, random)] = False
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
