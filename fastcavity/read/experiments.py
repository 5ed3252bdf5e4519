"""Conditions, and what was measured under them, by node position."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from .._errors import InputError, counted, quote, some_of
from ..model.network import Csr, Origin, find_nodes, node_test
from .condition_table import Entries, read_entries
from .midas import split_midas
from .node_table import no_such_node

ByCondition = dict[str, dict[int, float]]

_SCALING = (
    "Scale each node's measurements to activities from 0 to 1, as with (x - min) / (max - min)."
)


@dataclass(frozen=True)
class Measurements:
    conditions: ByCondition  # measured values only
    clamps: ByCondition | None  # the treatments, if the source holds them
    unknown: list[str]  # measured names that the network lacks


def read_conditions(source: Any, network: Csr, origin: Origin, key: str | None) -> ByCondition:
    """`source` is a path, a data frame, or a mapping of condition to {node: value}."""
    with _blaming(key):
        entries = read_entries(source, network, origin, may_be_flat=False)
        if entries.is_midas:
            return split_midas(entries, network, origin)[0]
        if unknown := _unknown_names(entries, network):
            name = unknown[0]
            raise entries.places.error(no_such_node(network, name), entries.heading.index(name))
        return _by_condition(entries, network, origin, "A clamp is a probability; a blank is free.")


def read_measurements(source: Any, network: Csr, origin: Origin, key: str | None) -> Measurements:
    """The same sources. Names beside values, or a flat mapping, are one condition named ""."""
    with _blaming(key):
        entries, clamps = read_entries(source, network, origin, may_be_flat=True), None
        if entries.is_midas:
            clamps, entries = split_midas(entries, network, origin)
        unknown = _unknown_names(entries, network)
        measured = _by_condition(entries, network, origin, _SCALING)
        if not any(measured.values()):
            lacking = f" The network lacks {some_of(unknown)}." if unknown else ""
            raise entries.places.error(
                f"no node of the network has a measurement.{lacking} Give each condition a row, "
                "and each node a column."
            )
    # One file may be read twice, for its conditions and for its measurements.
    for lines in (origin.notes, origin.warnings):
        lines[:] = dict.fromkeys(lines)
    return Measurements(measured, clamps, unknown)


@contextmanager
def _blaming(key: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error), key) from None


def _unknown_names(entries: Entries, network: Csr) -> list[str]:
    is_node = node_test(network)
    return [name for name in dict.fromkeys(entries.heading) if not is_node(name)]


def _by_condition(entries: Entries, network: Csr, origin: Origin, remedy: str) -> ByCondition:
    names = list(filter(node_test(network), dict.fromkeys(entries.heading)))
    position = dict(zip(names, find_nodes(network, names).tolist(), strict=True))
    found: list[dict[int, list[float]]] = [{} for _ in entries.conditions]
    triples = zip(entries.row.tolist(), entries.heading, entries.value.tolist(), strict=True)
    for entry, (row, name, value) in enumerate(triples):
        if name not in position or math.isnan(value):
            continue
        if not 0 <= value <= 1:
            message = f"{quote(name)} is {value:g}, which is not from 0 to 1. {remedy}"
            raise entries.places.error(message, entry)
        if position[name] in found[row] and not entries.is_midas:
            raise entries.places.error(f"node {quote(name)} is given twice. Keep one.", entry)
        found[row].setdefault(position[name], []).append(value)
    if averaged := sum(len(values) > 1 for nodes in found for values in nodes.values()):
        source = Path(entries.places.origin).name
        origin.notes.append(f"{source}: replicates averaged for {counted(averaged, 'measurement')}")
    return {
        condition: {node: fmean(values) for node, values in nodes.items()}
        for condition, nodes in zip(entries.conditions, found, strict=True)
    }
