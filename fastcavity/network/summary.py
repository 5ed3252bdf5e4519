"""Figures that describe a network, for the run's report and its provenance."""

from typing import Any

import numpy as np

from .._errors import counted
from .csr import Csr, complexes_of, count_targets, edge_keys, kept, origin_of
from .segments import first_of_each_run, row_of_each, select_rows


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
    loops, reciprocal = kept(network, "loops", lambda: _loops_and_reciprocal_edges(network))
    in_degree, out_degree = kept(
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
