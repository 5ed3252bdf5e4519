"""Random networks with ±1 weights. Edges are handled as sorted keys, target × nodes + source."""

import numpy as np

from .. import _limits
from .._errors import InputError, counted
from ..config.network import ErdosRenyi, PowerLaw, Regular
from .csr import Complexes, Csr, Origin
from .segments import first_of_each_run, starts_of

_BYTES_PER_EDGE = 40
_BYTES_PER_NODE = 40


def generate(settings: PowerLaw | ErdosRenyi | Regular) -> Csr:
    random, nodes = np.random.default_rng(settings.seed), settings.nodes
    origin = Origin(settings)
    origin.notes.append(f"{settings.__struct_config__.tag} generator, seed {settings.seed}")
    if isinstance(settings, PowerLaw):
        keys = _power_law_keys(settings, random, origin)
    elif isinstance(settings, ErdosRenyi):
        _require_room(nodes, nodes * settings.mean_degree)
        pairs = nodes * (nodes - 1)
        count = random.binomial(pairs, settings.mean_degree / (nodes - 1))
        target, other = np.divmod(np.sort(random.choice(pairs, count, replace=False)), nodes - 1)
        keys = target * nodes + other + (other >= target)
    else:
        _require_room(nodes, nodes * settings.degree)
        keys = _regular_keys(nodes, settings.degree, random)
    if len(keys) == 0:
        raise InputError("this gave no edges. Raise the degree or the node count.", "network")
    indptr = starts_of(np.bincount(keys // nodes, minlength=nodes))
    keys %= nodes
    indices = keys.astype(np.int32)
    del keys
    is_positive = random.random(len(indices)) < settings.positive_fraction
    multiple = np.where(is_positive, np.int8(1), np.int8(-1))
    return Csr(indptr, indices, multiple, np.ones(nodes), None, Complexes(), origin)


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
    source = np.repeat(np.arange(nodes, dtype=np.int32), random.permutation(degree))
    random.shuffle(source)
    keys = np.repeat(np.arange(nodes, dtype=np.int64), degree)
    is_link = keys != source
    keys *= nodes
    keys += source
    keys = keys[is_link]
    keys.sort()
    distinct = keys[first_of_each_run(keys)]
    loops, repeats = len(source) - len(keys), len(keys) - len(distinct)
    origin.counts.update(self_loops_dropped=loops, repeats_dropped=repeats)
    origin.notes.append(
        f"dropped {counted(loops, 'self-loop')} and {counted(repeats, 'repeated edge')}"
    )
    return distinct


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
