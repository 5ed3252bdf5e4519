"""A result against another, or against measurements, node by node."""

import os
import warnings
from typing import Any

import numpy as np

from .._errors import InputError, ResultWarning
from ..results.result import Result
from .matching import Matching, Pair, is_result, matched
from .table import opened

_SMALLEST_ERROR = 1e-12  # under this, a spread is rounding, not sampling


def compare(
    first: Result | str | os.PathLike[str],
    second: Any,
    *,
    worst: int = 5,
    condition: str | list[str] | None = None,
) -> dict[str, Any]:
    """The differences first - second at each shared temperature, with the `worst` nodes.

    `second` is a result, or measurements: a table's path, a data frame, or a mapping of condition
    to {node: value}. The answer is what `fastcavity compare --json` prints.
    """
    if not is_result(first) and is_result(second):
        raise InputError("the first is not a result. Give the result first, then any measurements.")
    with opened(first) as result, matched(result, second, condition) as matching:
        for doubt in matching.warnings:
            warnings.warn(doubt, ResultWarning, stacklevel=2)
        if not is_result(second):
            return _with_measurements(matching, worst)
        return {
            "nodes": len(matching.pairs[0].nodes),
            **matching.left_out,
            "temperatures": [_differences(pair, worst) for pair in matching.pairs],
        }


def agreement(predicted: np.ndarray, measured: np.ndarray) -> dict[str, Any]:
    """The correlation is Pearson's, and None where either side is constant."""
    varies = min(np.ptp(predicted), np.ptp(measured)) > _SMALLEST_ERROR
    return {
        "measurements": len(measured),
        "mean_squared_error": float(np.mean((predicted - measured) ** 2)),
        "correlation": float(np.corrcoef(predicted, measured)[0, 1]) if varies else None,
    }


def _with_measurements(matching: Matching, worst: int) -> dict[str, Any]:
    by_temperature: dict[int, list[Pair]] = {}
    for pair in matching.pairs:
        by_temperature.setdefault(pair.first.at[-1], []).append(pair)
    nodes = np.concatenate([pair.nodes for pair in by_temperature[0]])
    return {
        "nodes": len(np.unique(nodes)),
        "measurements": len(nodes),
        **matching.left_out,
        "temperatures": [_errors(pairs, nodes, worst) for pairs in by_temperature.values()],
    }


def _errors(pairs: list[Pair], nodes: np.ndarray, worst: int) -> dict[str, Any]:
    """At one temperature, over all conditions and for each."""
    values = [pair.values() for pair in pairs]
    predicted, measured = np.concatenate(values, axis=1)
    owner = np.repeat(np.arange(len(pairs)), [len(pair.nodes) for pair in pairs])
    difference = predicted - measured
    return {
        "temperature": pairs[0].first.temperature,
        "converged": [all(pair.converged[0] for pair in pairs)],
        **agreement(predicted, measured),
        **_sizes(difference),
        "conditions": [
            {"condition": pair.condition, "converged": pair.converged, **agreement(*both)}
            for pair, both in zip(pairs, values, strict=True)
        ],
        "worst": [
            {
                "condition": pairs[owner[n]].condition,
                "node": pairs[0].first.result.node[nodes[[n]]].tolist()[0],
                "predicted": float(predicted[n]),
                "measured": float(measured[n]),
                "difference": float(difference[n]),
            }
            for n in np.argsort(-np.abs(difference), kind="stable")[:worst]
        ],
    }


def _differences(pair: Pair, worst: int) -> dict[str, Any]:
    first, second = pair.values()
    difference = first - second
    variance, unseen = np.zeros(len(difference)), 0.0
    for side, nodes in ((pair.first, pair.nodes), (pair.second, pair.theirs)):
        if side and side.result.standard_error is not None:
            variance += side["standard_error"][nodes] ** 2
            # The spread between replicas misses an event too rare to have happened.
            unseen += side.result.provenance["samples"] ** -2.0
    has_error = variance > _SMALLEST_ERROR**2
    in_errors = difference / np.sqrt(np.where(has_error, variance + unseen, 1))
    measured = in_errors[has_error]
    return {
        "condition": pair.condition,
        "temperature": pair.first.temperature,
        "converged": pair.converged,
        **_sizes(difference),
        "nodes_with_standard_errors": len(measured),
        "rms_in_standard_errors": _rms(measured) if len(measured) else None,
        "largest_in_standard_errors": float(np.abs(measured).max()) if len(measured) else None,
        "worst": [
            {
                "node": pair.first.result.node[pair.nodes[[n]]].tolist()[0],
                "first": float(first[n]),
                "second": float(second[n]),
                "difference": float(difference[n]),
                "in_standard_errors": float(in_errors[n]) if has_error[n] else None,
            }
            for n in np.argsort(-np.abs(difference), kind="stable")[:worst]
        ],
    }


def _sizes(difference: np.ndarray) -> dict[str, float]:
    return {"rms": _rms(difference), "largest": float(np.abs(difference).max())}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
