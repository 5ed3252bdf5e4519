"""Figures that describe a network, for the run's report and its provenance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import counted
from .csr import Csr, complexes_of, edge_keys, kept, origin_of
from .segments import first_of_each_run, row_of_each, select_rows


@dataclass(frozen=True)
class ReciprocalPairs:
    """Nodes `low` < `high` that feed each other, with the weight into each."""

    low: np.ndarray
    high: np.ndarray
    into_low: np.ndarray
    into_high: np.ndarray


def reciprocal_pairs(network: Csr) -> ReciprocalPairs:
    return kept(network, "reciprocal pairs", lambda: _find_reciprocal_pairs(network))


def _find_reciprocal_pairs(network: Csr) -> ReciprocalPairs:
    target = row_of_each(network.indptr)
    undirected = np.minimum(target, network.indices).astype(np.int64)
    undirected <<= 32
    undirected |= np.maximum(target, network.indices)
    undirected.sort()
    twice = undirected[~first_of_each_run(undirected)]
    del undirected, target
    low, high = twice >> 32, twice & 0xFFFFFFFF
    keys = edge_keys(network)
    into_low = network.unit[low] * network.multiple[np.searchsorted(keys, twice)]
    into_high = network.unit[high] * network.multiple[np.searchsorted(keys, high << 32 | low)]
    return ReciprocalPairs(low, high, into_low, into_high)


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
    in_degree, out_degree = network.in_degree, network.out_degree
    return {
        "nodes": network.nodes,
        "edges": network.edges,
        "negative_edges": int(np.count_nonzero(network.multiple < 0)),
        "self_loops": int(np.count_nonzero(row_of_each(network.indptr) == network.indices)),
        "reciprocal_share": 2 * len(reciprocal_pairs(network).low) / network.edges,
        "in_degree": [int(in_degree.min()), int(in_degree.max())],
        "out_degree": [int(out_degree.min()), int(out_degree.max())],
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
