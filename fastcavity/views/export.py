"""Results as CSV or TSV, in long form and one temperature at a time."""

import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import InputError, ResultWarning, counted, quote
from .._files import checked_output, replacing
from ..analyses.table import opened
from ..network.segments import row_of_each
from ..results.result import Result

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NAME_COLUMNS = ("node", "knockout", "source", "target")

Columns = dict[str, Any]  # a column of names holds positions in `node`


def as_spreadsheet_text(text: str) -> str:
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def ranking(result: Result, index: int) -> np.ndarray:
    """A screen's knockouts, by falling effect."""
    return np.argsort(-result.effect[index], kind="stable")


def knockout_nodes(result: Result) -> np.ndarray:
    if result.network.names is None:
        return result.knockout
    position = {name: node for node, name in enumerate(result.node)}
    return np.array([position[name] for name in result.knockout])


def _present(result: Result, index: Any, *names: str) -> Columns:
    found = {name: getattr(result, name) for name in names}
    return {name: values[index] for name, values in found.items() if values is not None}


def _nodes(result: Result, index: int) -> Iterator[Columns]:
    yield {
        "node": np.arange(len(result.node)),
        **_present(result, slice(None), "in_degree", "out_degree"),
        **_present(result, index, "probability", "baseline", "standard_error", "correction"),
        "converged": result.converged[index],
    }


def _trajectory(result: Result, index: int) -> Iterator[Columns]:
    for step in range(result.iterations[index] + 1):
        values = _present(result, (index, step), "trajectory", "trajectory_standard_error")
        renamed = dict(zip(("probability", "standard_error"), values.values(), strict=False))
        yield {"step": step, "node": np.arange(len(result.node)), **renamed}


def _covariance(result: Result, index: int) -> Iterator[Columns]:
    source, target = result.network.indices, row_of_each(result.network.indptr)
    yield {"source": source, "target": target, "covariance": result.covariance[index]}


def _changes(result: Result, index: int) -> Iterator[Columns]:
    changes = result.change_indptr[index]
    entries = slice(changes[0], changes[-1])
    nodes = result.change_node[entries]
    yield {
        "knockout": knockout_nodes(result)[row_of_each(changes)],
        "node": nodes,
        "baseline": result.baseline[index][nodes],
        "change": result.change[entries],
    }


def _ranking(result: Result, index: int) -> Iterator[Columns]:
    order = ranking(result, index)
    nodes = knockout_nodes(result)[order]
    yield {
        "knockout": nodes,
        **_present(result, nodes, "in_degree", "out_degree"),
        "baseline": result.baseline[index][nodes],
        "effect": result.effect[index][order],
        "converged": result.knockout_converged[index][order],
    }


# Each table, with the variable that it needs. The first that a result can give is its default.
_TABLES = {
    "changes": ("change", _changes),
    "nodes": ("node", _nodes),
    "ranking": ("effect", _ranking),
    "trajectory": ("trajectory", _trajectory),
    "covariance": ("covariance", _covariance),
}


def export(
    result: Result | str | os.PathLike[str], file: str | os.PathLike[str], *, table: str = "auto"
) -> None:
    """Write a .csv or .tsv table: nodes, trajectory, covariance, or a screen's changes or ranking.

    A name that a spreadsheet would take for a formula gets a leading apostrophe.
    """
    path = checked_output(file)
    if path.suffix.lower() not in _DELIMITERS:
        raise InputError(f"{file}: a table's name must end in .csv or .tsv.")
    with opened(result) as source, replacing(path) as partial, partial.open("wb") as stream:
        held = [name for name, (needs, _) in _TABLES.items() if getattr(source, needs) is not None]
        if table not in ("auto", *held):
            raise InputError(f"this result has no table {quote(table)}. It has {', '.join(held)}.")
        _write(
            source, held[0] if table == "auto" else table, stream, _DELIMITERS[path.suffix.lower()]
        )


def _write(result: Result, table: str, stream: Any, delimiter: str) -> None:
    import pyarrow as pa
    from pyarrow import csv

    names, needs_quotes = result.node, False
    if result.network.names is not None:
        names = [as_spreadsheet_text(name) for name in result.node]
        needs_quotes = bool(re.search('[",;\t\r\n]', "".join(names)))
        if changed := int((result.node != np.array(names, object)).sum()):
            message = f"{counted(changed, 'name')} got a leading ' so as not to become a formula."
            warnings.warn(message, ResultWarning, stacklevel=3)
    labels = pa.array(names)
    options = csv.WriteOptions(
        include_header=False,
        delimiter=delimiter,
        quoting_style="needed" if needs_quotes else "none",
    )
    for index, temperature in enumerate(result.temperature):
        for part in _TABLES[table][1](result, index):
            columns = {"temperature": temperature, **part}
            arrays = [
                labels.take(values) if name in _NAME_COLUMNS else pa.array(values)
                for name, values in zip(
                    columns, np.broadcast_arrays(*columns.values()), strict=True
                )
            ]
            if stream.tell() == 0:
                stream.write(f"{delimiter.join(columns)}\n".encode())
            csv.write_csv(pa.table(arrays, names=list(columns)), stream, options)
