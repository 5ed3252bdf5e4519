"""The order and the names of knockouts and edges, which plots, tables and reports share."""

from itertools import chain, count, pairwise

import numpy as np

from ..model.network import Csr, complexes_of, find_nodes, labels_of
from ..results.result import Result, Slice, variables_of


def by_size(values: np.ndarray) -> np.ndarray:
    """Positions by falling absolute value, with NaN last."""
    return np.argsort(-np.abs(values), kind="stable")


def ranked_variable(screen: Result) -> str:
    return "readout_change" if "readout_change" in variables_of(screen) else "effect"


def ranking(screen: Slice) -> np.ndarray:
    return by_size(screen[ranked_variable(screen.result)])


def members_of(screen: Result) -> np.ndarray:
    """The nodes held, as knockout × order, with -1 in a single's second place."""
    if "knockout_members" in variables_of(screen):
        return screen.knockout_members
    return find_nodes(screen.network, screen.knockout)[:, None]


def are_pairs(members: np.ndarray) -> np.ndarray:
    return np.count_nonzero(members >= 0, axis=1) > 1


def complex_separator(network: Csr) -> str:
    """An ampersand, unless a name holds one."""
    used = set("".join(map(str, labels_of(network))))
    return next(mark for mark in chain("&*^~", map(chr, count(0x2227))) if mark not in used)


def input_labels(network: Csr) -> np.ndarray:
    """The names of the nodes and then of the complexes, which `network.indices` points at."""
    labels, complexes = labels_of(network), complexes_of(network)
    if not len(complexes):
        return labels
    names, separator = [str(label) for label in labels], complex_separator(network)
    joined = [
        separator.join(names[member] for member in complexes.members[first:last])
        for first, last in pairwise(complexes.indptr)
    ]
    return np.array(names + joined, object)


def edge_ends(network: Csr, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sources and targets, as positions in `input_labels`."""
    return network.indices[edges], np.searchsorted(network.indptr, edges, "right") - 1
