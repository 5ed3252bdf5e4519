"""Measurements, matched to a problem's conditions."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError, counted, quote, suggest
from ..config.settings import TableFile
from .problem import Problem

_KEY = "fit.data"


def with_measurements(problem: Problem, source: Any) -> tuple[Problem, np.ndarray]:
    """The problem, with any conditions that the source adds; and condition × node, or NaN."""
    from ..io.experiments import read_measurements
    from ..io.node_table import ignored

    network, sources = problem.model.network, problem.sources
    if isinstance(source, TableFile):
        source = Path(source.file)
        sources.files.append(source)
    found = read_measurements(source, network, sources.origin, _KEY)
    if found.unknown:
        sources.origin.notes.append(ignored(_KEY, found.unknown))
    sources.sha256[_KEY] = hashlib.sha256(ascii(found).encode()).hexdigest()
    conditions = problem.conditions | (found.clamps or {})
    for name, clamps in problem.conditions.items():
        if clamps != conditions[name]:
            raise InputError(
                f"its treatments in {quote(name)} are not those of `conditions`.", _KEY
            )

    rows = found.conditions
    if len(conditions) <= 1 and len(rows) == 1 and not (conditions and all(rows)):
        in_order = list(rows.values())
    elif not all(rows):
        raise InputError(
            f"it names no condition, and there are {counted(len(conditions), 'condition')}. Give "
            "each a row, and each node a column.",
            _KEY,
        )
    else:
        for name in rows:
            if name not in conditions:
                hint = suggest(name, conditions) or " Add it there, with its clamps."
                raise InputError(f"`conditions` has none called {quote(name)}.{hint}", _KEY)
        in_order = [rows.get(name, {}) for name in conditions]
    _limits.require_memory(8 * len(in_order) * network.nodes, "This fit", "Fit fewer conditions.")
    measured = np.full((len(in_order), network.nodes), np.nan)
    for values, row in zip(measured, in_order, strict=True):
        values[list(row)] = list(row.values())
    problem = replace(problem, conditions=conditions)
    is_clamped = ~np.isnan(problem.model.clamp)
    if clamped := sum(
        node in clamps or bool(is_clamped[node])
        for row, clamps in zip(in_order, conditions.values() or [{}], strict=True)
        for node in row
    ):
        sources.origin.notes.append(
            f"{_KEY}: {counted(clamped, 'measurement')} of clamped nodes, which no parameter "
            "moves, but the errors include"
        )
    return problem, measured
