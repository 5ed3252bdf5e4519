"""Whether `method: auto` keeps its promise, on networks too large for the exact chain.

Each network is several small loopy ones side by side, so the exact chain of each gives the truth.
"""

import time
from collections import Counter

import numpy as np
from scipy import sparse

import fastcavity as fc

from .measuring import markdown_table
from .small_networks import loopy_model

_NETWORKS, _PARTS = 60, 5
_PROMISED = 0.02


def _side_by_side(number: int, is_joined: bool) -> tuple[dict[str, object], np.ndarray]:
    """Return the keywords of a solve, and the truth.

    Joining the parts in a ring, by edges too weak to matter, hides them from the exact check.
    """
    parts = [loopy_model(_PARTS * number + part) for part in range(_PARTS)]
    shared = {key: parts[0][key] for key in ("temperature", "states")}
    truth = [fc.solve(**part | shared, method="exact").probability[0] for part in parts]
    matrix = sparse.block_diag([part["network"].to_scipy() for part in parts]).toarray()
    if is_joined:
        ring = np.roll(np.eye(len(matrix), dtype=bool), 1, axis=0)
        matrix[ring & (matrix == 0)] = 1e-9
    threshold = np.concatenate([part["threshold"] for part in parts])
    keywords = {"network": fc.Network.from_scipy(matrix), "threshold": threshold, **shared}
    return keywords, np.concatenate(truth)


def promise_table() -> str:
    columns = []
    for is_joined in (False, True):
        counts, methods, seconds = Counter[str](), Counter[str](), []
        for number in range(_NETWORKS):
            keywords, truth = _side_by_side(number, is_joined)
            started = time.perf_counter()
            result = fc.solve(**keywords, method="auto")
            seconds.append(time.perf_counter() - started)
            is_off = np.abs(result.probability - truth).max() > _PROMISED
            counts["default"] += np.abs(fc.solve(**keywords).probability - truth).max() > _PROMISED
            counts["warned" if result.warnings else "silent" if is_off else "right"] += 1
            methods[result.method_used[0]] += 1
        columns.append(
            {
                "the default method is off by over 0.02": counts["default"],
                "auto is within 0.02, with no warning": counts["right"],
                "auto warns": counts["warned"],
                "auto is off by over 0.02, with no warning": counts["silent"],
                "methods used": ", ".join(f"{name} {n}" for name, n in methods.most_common()),
                "seconds: median; longest": f"{np.median(seconds):.2f}; {max(seconds):.1f}",
            }
        )
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return markdown_table([f"of {_NETWORKS} networks", "side by side", "weakly joined"], rows)
