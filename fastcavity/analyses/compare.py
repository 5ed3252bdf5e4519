"""Two results, node by node."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, some_of
from ..results.result import Result, matching_temperatures
from .table import opened

_SMALLEST_ERROR = 1e-12  # under this, a standard error is rounding, not sampling


@dataclass(frozen=True)
class Matching:
    """Positions in the first and in the second result."""

    nodes: tuple[np.ndarray, np.ndarray]
    temperatures: list[tuple[int, int]]


def match(first: Result, second: Result) -> Matching:
    """Nodes by name and temperatures by value. A repeated temperature pairs up in order."""
    if first.probability is None or second.probability is None:
        raise InputError("a screen cannot be compared. Give results of solve or simulate.")
    if first.network.names is None and second.network.names is None:
        nodes = (np.arange(min(len(first.node), len(second.node))),) * 2
    else:
        position = {str(name): n for n, name in enumerate(second.node)}
        found = np.array([position.get(str(name), -1) for name in first.node])
        nodes = np.flatnonzero(found >= 0), found[found >= 0]
    if len(nodes[0]) == 0:
        names = " against ".join(some_of(result.node[:5].tolist()) for result in (first, second))
        raise InputError(f"the results have no node in common: {names}.")
    pairs, seen = [], Counter[float]()
    for index, temperature in enumerate(first.temperature.tolist()):
        others = matching_temperatures(second.temperature, temperature)[seen[temperature] :]
        pairs += [(index, int(other)) for other in others[:1]]
        seen[temperature] += 1
    if not pairs:
        held = " against ".join(some_of(result.temperature.tolist()) for result in (first, second))
        raise InputError(f"the results have no temperature in common: {held}.")
    return Matching((nodes[0], nodes[1]), pairs)


def compare(
    first: Result | str | os.PathLike[str],
    second: Result | str | os.PathLike[str],
    *,
    worst: int = 5,
) -> dict[str, Any]:
    """The differences first - second at each shared temperature, with the `worst` nodes.

    The result is what `fastcavity compare --json` prints.
    """
    with opened(first) as a, opened(second) as b:
        matching = match(a, b)
        shared = len(matching.nodes[0])
        return {
            "nodes": shared,
            "unmatched_nodes": [len(result.node) - shared for result in (a, b)],
            "unmatched_temperatures": [
                np.delete(result.temperature, used).tolist()
                for result, used in zip((a, b), np.transpose(matching.temperatures), strict=True)
            ],
            "temperatures": [_at(a, b, pair, matching, worst) for pair in matching.temperatures],
        }


def _at(
    a: Result, b: Result, pair: tuple[int, int], matching: Matching, worst: int
) -> dict[str, Any]:
    sides = list(zip((a, b), pair, matching.nodes, strict=True))
    values = [result.probability[index][nodes] for result, index, nodes in sides]
    difference = values[0] - values[1]
    variance, unseen = np.zeros(len(difference)), 0.0
    for result, index, nodes in sides:
        if result.standard_error is not None:
            variance += result.standard_error[index][nodes] ** 2
            # The spread between replicas misses an event too rare to have happened.
            unseen += result.provenance["samples"] ** -2.0
    has_error = variance > _SMALLEST_ERROR**2
    in_errors = difference / np.sqrt(np.where(has_error, variance + unseen, 1))
    measured = in_errors[has_error]
    return {
        "temperature": float(a.temperature[pair[0]]),
        "converged": [bool(result.converged[index]) for result, index, _ in sides],
        "rms": _rms(difference),
        "largest": float(np.abs(difference).max()),
        "nodes_with_standard_errors": len(measured),
        "rms_in_standard_errors": _rms(measured) if len(measured) else None,
        "largest_in_standard_errors": float(np.abs(measured).max()) if len(measured) else None,
        "worst": [
            {
                "node": a.node[matching.nodes[0][[n]]].tolist()[0],
                "first": float(values[0][n]),
                "second": float(values[1][n]),
                "difference": float(difference[n]),
                "in_standard_errors": float(in_errors[n]) if has_error[n] else None,
            }
            for n in np.argsort(-np.abs(difference), kind="stable")[:worst]
        ],
    }


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
