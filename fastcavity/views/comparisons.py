"""What `compare` prints."""

from collections.abc import Callable
from typing import Any

from .._errors import counted, some_of
from .text import number, place, table

_MOST_ENTRIES = 5
_MOST_CONDITIONS = 8

Entry = dict[str, Any]


def comparison_lines(found: dict[str, Any]) -> list[str]:
    nodes = counted(found["nodes"], "node")
    if "measurements" in found:
        count = counted(found["measurements"], "measurement")
        opening = f"{count} of {nodes}; differences are predicted - measured"
        measure, section = "mean_squared_error", _against_measurements
    else:
        opening = f"{nodes} in common; differences are first - second"
        measure, section = "largest", _against_result
    lines = [opening, *found.get("notes", ()), *left_out_lines(found)]
    entries = found["temperatures"]
    if len(entries) > _MOST_ENTRIES:
        noun = "cases" if entries[0].get("condition") else "temperatures"
        lines.append(f"the worst {_MOST_ENTRIES} of {len(entries):,} {noun}; --json gives all")
        entries = _worst(entries, measure, _MOST_ENTRIES)
    for entry in entries:
        summary, *details = section(entry)
        doubt = "" if all(entry["converged"]) else " (NOT CONVERGED)"
        lines += ["", f"{place(entry.get('condition'), entry['temperature'])}: {summary}{doubt}"]
        lines += [f"  {line}".rstrip() for line in details]
    return lines


def left_out_lines(found: dict[str, Any]) -> list[str]:
    lines, sides = [], ("first", "second")
    if "unknown_nodes" in found:
        sides = ("result", "table")
        if names := found["unknown_nodes"]:
            lines.append(f"only in the table: {counted(len(names), 'name')} ({some_of(names, 8)})")
    words: dict[str, Callable[[Any], str]] = {
        "unmatched_nodes": lambda count: counted(count, "node"),
        "unmatched_temperatures": lambda values: f"T = {some_of(values, 8)}",
        "unmatched_conditions": lambda names: (
            f"{counted(len(names), 'condition')} ({some_of(names)})"
        ),
    }
    for n, side in enumerate(sides):
        present = (key for key in words if key in found and found[key][n])
        lines += [f"only in the {side}: {words[key](found[key][n])}" for key in present]
    return lines


def _worst(entries: list[Entry], measure: str, most: int) -> list[Entry]:
    """In their own order."""
    order = sorted(range(len(entries)), key=lambda n: entries[n][measure])
    return [entries[n] for n in sorted(order[-most:])]


def _columns(entries: list[Entry], **forms: str) -> dict[str, list[str]]:
    """Those in which some entry has a value. A form of "" is for names."""
    return {
        key.removeprefix("in_").replace("_", " "): [number(entry[key], form) for entry in entries]
        for key, form in forms.items()
        if any(entry[key] is not None for entry in entries)
    }


def _against_result(entry: Entry) -> list[str]:
    summary = f"rms {entry['rms']:.2e}, largest {entry['largest']:.2e}"
    if entry["nodes_with_standard_errors"]:
        summary += (
            f"; in standard errors, rms {entry['rms_in_standard_errors']:.2f}, largest "
            f"{entry['largest_in_standard_errors']:.1f}"
        )
    forms = {"first": ".6f", "second": ".6f", "difference": "+.2e", "in_standard_errors": "+.1f"}
    return [summary, *table(_columns(entry["worst"], node="", **forms))]


def _against_measurements(entry: Entry) -> list[str]:
    correlation = number(entry["correlation"], ".3f")
    lines = [f"mean squared error {entry['mean_squared_error']:.4g}, correlation {correlation}"]
    forms = {"predicted": ".4f", "measured": ".4f", "difference": "+.4f"}
    lines += table(_columns(entry["worst"], condition="", node="", **forms))
    if len(conditions := entry["conditions"]) > 1:
        shown = _worst(conditions, "mean_squared_error", _MOST_CONDITIONS)
        forms = {"measurements": ",", "mean_squared_error": ".4g", "correlation": ".3f"}
        lines += ["", *table(_columns(shown, condition="", **forms))]
        if len(shown) < len(conditions):
            lines.append(f"the worst {len(shown)} of {len(conditions):,}; --json gives all")
    return lines
