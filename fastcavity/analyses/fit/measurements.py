"""The data of a fit, and what can be predicted from them without a network.

Measurements are an array of condition × node, with NaN where nothing was measured. This module
reads and scales them, divides their conditions into folds, and gives the two simple predictors that
a fit is compared with: each node's mean, and ridge regression on the clamps of the conditions.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ... import _limits
from ..._errors import InputError, counted, quote, suggest
from ...config.settings import FitSettings
from ...model.network import name_of
from ...problem import Problem

_DATA_KEY = "fit.data"
_HOW_TO_SCALE = (
    "Set `fit.scale: clip` to clip such values, or `fit.scale: range` to map each node's least "
    "measurement to 0 and its greatest to 1."
)
_RIDGE_PENALTY = 0.1  # the best, or nearly, on each of three public data sets


def with_measurements(problem: Problem, settings: FitSettings) -> tuple[Problem, np.ndarray]:
    """Read the data of a fit, and match it to the problem's conditions.

    Returns
    -------
    problem
        The problem, with any conditions that the data defines, as a MIDAS file does.
    measured : ndarray, shape (conditions, nodes)
        The measurements, with NaN where there is none. Without conditions it has one row.
    """
    from ...read.experiments import read_measurements
    from ...read.node_table import ignored

    network = problem.model.network
    sources = problem.sources
    table = sources.add_table(settings.data)
    remedy = _HOW_TO_SCALE if settings.scale == "none" else None
    found = read_measurements(table, network, sources.origin, _DATA_KEY, settings.time, remedy)
    if found.unknown:
        sources.origin.notes.append(ignored(_DATA_KEY, found.unknown))
    sources.add_checksum(_DATA_KEY, found)
    conditions = problem.conditions | (found.clamps or {})
    for name, clamps in problem.conditions.items():
        if clamps != conditions[name]:
            message = f"its treatments in {quote(name)} are not those of `conditions`."
            raise InputError(message, _DATA_KEY)

    rows = _in_order_of(conditions, found.conditions)
    _limits.require_memory(8 * len(rows) * network.nodes, "This fit", "Fit fewer conditions.")
    measured = np.full((len(rows), network.nodes), np.nan)
    clamped = 0
    for values, row, clamps in zip(measured, rows, conditions.values() or [{}], strict=True):
        values[list(row)] = list(row.values())
        clamped += sum(node in clamps or not problem.model.is_free[node] for node in row)
    if clamped:
        sources.origin.notes.append(
            f"{_DATA_KEY}: {counted(clamped, 'measurement')} of clamped nodes, which no parameter "
            "moves, but the errors include"
        )
    return replace(problem, conditions=conditions), _scaled(measured, settings.scale, problem)


def _in_order_of(
    conditions: Collection[str], rows: dict[str, dict[int, float]]
) -> list[dict[int, float]]:
    """Return each condition's row of measurements. An unnamed row has an empty key."""
    are_named = all(rows)
    if len(rows) == 1 and (not conditions or (len(conditions) == 1 and not are_named)):
        return list(rows.values())  # there is only one way to match them
    if not are_named:
        raise InputError(
            f"it names no condition, and there are {counted(len(conditions), 'condition')}. Give "
            "each a row, and each node a column.",
            _DATA_KEY,
        )
    for name in rows:
        if name not in conditions:
            hint = suggest(name, conditions) or " Add it there, with its clamps."
            raise InputError(f"`conditions` has none called {quote(name)}.{hint}", _DATA_KEY)
    return [rows.get(name, {}) for name in conditions]


def _scaled(measured: np.ndarray, scale: str, problem: Problem) -> np.ndarray:
    """Bring measurements into [0, 1] as `fit.scale` asks, and note in the problem what was done."""
    notes = problem.sources.origin.notes
    if scale == "clip":
        outside = np.count_nonzero((measured < 0) | (measured > 1))
        notes.append(f"fit.scale: clipped {counted(outside, 'measurement')} to [0, 1]")
        return np.clip(measured, 0, 1)
    if scale == "range":
        least, greatest = np.fmin.reduce(measured), np.fmax.reduce(measured)
        if (is_constant := least == greatest).any():
            name = name_of(problem.model.network, int(is_constant.argmax()))
            message = f"node {name} has only one value, and so no range. Remove it, or use clip."
            raise InputError(message, "fit.scale")
        notes.append("fit.scale: each node's least measurement is now 0, and its greatest 1")
        return (measured - least) / (greatest - least)
    return measured


def assign_folds(measured: np.ndarray, order: np.ndarray, folds: int) -> np.ndarray:
    """Return the fold of each condition, or -1 where nothing was measured.

    The conditions in `order` are shuffled with a fixed seed, since like ones tend to be neighbours.
    """
    rows = order[~np.isnan(measured).all(axis=1)[order]]
    if folds == 1 or folds > len(rows):
        valid = f"0, or 2 to {len(rows):,}" if len(rows) > 1 else "0"
        raise InputError(
            f"with {counted(len(rows), 'measured condition')}, give {valid}.", "fit.folds"
        )
    fold_of = np.full(len(measured), -1)
    fold_of[np.random.default_rng(0).permutation(rows)] = np.arange(len(rows)) % max(folds, 1)
    return fold_of


def node_means(measured: np.ndarray) -> np.ndarray:
    """Return the mean of each node's measurements, or that of all nodes' if it has none."""
    counts = np.count_nonzero(~np.isnan(measured), axis=0)
    means = np.nansum(measured, axis=0) / np.maximum(counts, 1)
    return np.where(counts > 0, means, np.nanmean(measured))


def _treatments(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that conditions clamp, and an array of condition × regressor.

    Each of those nodes has two regressors. The first says whether it is clamped, as by an
    inhibitor, and the second at which value, as for the dose of a stimulus.
    """
    conditions = list(problem.conditions.values()) or [{}]
    treated = np.array(sorted({node for clamps in conditions for node in clamps}), int)
    regressors = np.zeros((len(conditions), 2 * len(treated)))
    for row, clamps in zip(regressors, conditions, strict=True):
        columns = 2 * np.searchsorted(treated, list(clamps))
        row[columns], row[columns + 1] = 1, list(clamps.values())
    return treated, regressors


def treatment_effects(problem: Problem, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that conditions clamp, and how far each moves each column of `measured`."""
    treated, regressors = _treatments(problem)
    slopes = abs(_ridge_regression(regressors, measured)[1])
    return treated, slopes[0::2] + slopes[1::2]


def _ridge_regression(x: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return intercepts a by node, and slopes b as regressor × node, given condition × regressor x.

    For each node they minimise Σ (a + x·b - measured)² + 0.1 |b|² over its measurements.
    """
    intercepts = node_means(measured)
    slopes = np.zeros((x.shape[1], measured.shape[1]))
    # Nodes that are measured under the same conditions share one decomposition.
    patterns, pattern_of = np.unique(~np.isnan(measured.T), axis=0, return_inverse=True)
    for number, rows in enumerate(patterns):
        if rows.any():
            nodes = pattern_of.ravel() == number
            centre = x[rows].mean(axis=0)
            u, s, vt = np.linalg.svd(x[rows] - centre, full_matrices=False)
            slopes[:, nodes] = (vt.T * s / (s**2 + _RIDGE_PENALTY)) @ u.T @ measured[rows][:, nodes]
            intercepts[nodes] -= centre @ slopes[:, nodes]
    return intercepts, slopes


def held_out_errors(
    problem: Problem, measured: np.ndarray, fold_of: np.ndarray, fold_error: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the held-out errors of the fit, of each node's mean and of ridge regression."""
    measured = measured[:, ~np.isnan(measured).all(axis=0)]
    regressors = _treatments(problem)[1]
    counts = np.bincount(fold_of[np.nonzero(~np.isnan(measured))[0]])  # of measurements, by fold
    by_mean, by_ridge = np.zeros((2, *measured.shape))
    for fold in range(len(counts)):
        is_held_out = fold_of == fold
        known = measured[~is_held_out]
        intercepts, slopes = _ridge_regression(regressors[~is_held_out], known)
        by_ridge[is_held_out] = np.clip(intercepts + regressors[is_held_out] @ slopes, 0, 1)
        by_mean[is_held_out] = node_means(known)
    return {
        "held_out_error": np.asarray(np.average(fold_error, weights=counts)),
        "mean_prediction_error": np.asarray(np.nanmean(np.square(by_mean - measured))),
        "linear_prediction_error": np.asarray(np.nanmean(np.square(by_ridge - measured))),
    }
