"""Tables and JSON for the terminal.

The parts of a printed report that only some results have.

What `compare` prints.

The text that commands print.
"""

import json
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from .._errors import counted, labelled, some_of
from .._limits import size_in_words
from ..analyses.check import BLIND
from ..methods.registry import METHODS
from ..model.network import summary_lines
from ..results.result import Result, Slice, slices_of, variables_of
from ..results.variables import EACH_T, VARIABLES
from .rankings import are_pairs, by_size, edge_ends, input_labels, members_of, ranking


def table(
    columns: Mapping[str, Sequence[object]] | Sequence[tuple[str, Sequence[object]]],
) -> list[str]:
    """Columns by their headings: as a list of pairs, if a heading may repeat."""
    named = columns.items() if isinstance(columns, Mapping) else columns
    cells = [[heading, *map(str, values)] for heading, values in named]
    widths = [max(map(len, column)) for column in cells]
    rows = zip_longest(*cells, fillvalue="")
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def number(value: float | None, form: str) -> str:
    return "-" if value is None or value != value else format(value, form)


def place(condition: str | None, temperature: float) -> str:
    return f"T = {temperature:g}" if condition is None else f"{condition}, T = {temperature:g}"


def as_json(facts: Any) -> str:
    """JSON has no NaN or infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(facts), parse_constant=lambda name: None), indent=2)


_FEW_NODES, _FEW_CASES = 12, 6
_MOST_RANKINGS = 3
_RANKED, _TOP_FEW = 15, 5


def _probability_lines(result: Result) -> list[str]:
    if len(result.node) > _FEW_NODES or result.converged.size > _FEW_CASES:
        return []
    columns: list[tuple[str, Any]] = [("node", result.node)]
    for one in slices_of(result):
        is_alone = one.condition is not None and len(result.temperature) == 1
        heading = one.condition if is_alone else place(one.condition, one.temperature)
        columns.append((str(heading), [f"{value:.4f}" for value in one["probability"]]))
    return labelled("P", table(columns))


def _rankings(
    result: Result, lines_of: Callable[[Slice], list[str]], is_cut: bool, rest: str
) -> list[str]:
    slices = slices_of(result)
    lines = [line for one in slices[:_MOST_RANKINGS] for line in lines_of(one)]
    if is_cut or len(slices) > _MOST_RANKINGS:
        lines.append(f"`fastcavity {rest}` gives the rest")
    return lines


def _ranks(one: Slice, count: int) -> tuple[str, range]:
    return place(one.condition, one.temperature), range(1, count + 1)


def _screen_lines(result: Result) -> list[str]:
    settings, count = result.provenance["screen"], len(result.knockout)
    pairs = int(are_pairs(members_of(result)).sum())
    held = counted(count - pairs, "node") + (f" and {counted(pairs, 'pair')}" if pairs else "")
    lines = [
        f"{held} held at {settings['state']:g} in turn; changes over "
        f"{settings['cutoff']:g} are stored; effect is the sum of |change| over other nodes"
    ]
    if "readout" in variables_of(result):
        lines.append(f"ranked by the change in the readout, {_readout(result)}")
    lines += _rankings(result, _knockout_lines, count > _RANKED, "export --table ranking")
    return labelled("Screen", lines)


def _knockout_lines(one: Slice) -> list[str]:
    lines = _knockout_table(one, ranking(one)[:_RANKED])
    if one["interaction"] is not None and len(one.result.knockout) > _RANKED:
        pairs = np.flatnonzero(are_pairs(members_of(one.result)))
        strongest = pairs[by_size(one["interaction"][pairs])[:_TOP_FEW]]
        lines += ["the strongest interactions:", *_knockout_table(one, strongest)]
    return lines


def _knockout_table(one: Slice, top: np.ndarray) -> list[str]:
    stored = one["change_indptr"]
    columns: list[tuple[str, Any]] = [_ranks(one, len(top)), ("node", one.result.knockout[top])]
    for name, form in (("readout_change", "+.4f"), ("interaction", "+.4f"), ("effect", ".4f")):
        if one[name] is not None:
            columns.append((name.replace("_", " "), [number(v, form) for v in one[name][top]]))
    columns.append(("changes", stored[top + 1] - stored[top]))
    columns.append(("converged", np.where(one["knockout_converged"][top], "yes", "NO")))
    return table(columns)


def _sensitivity_lines(result: Result) -> list[str]:
    is_cut = max(result.network.nodes, result.network.edges) > _TOP_FEW
    lines = _rankings(result, _derivative_lines, is_cut, "export")
    return labelled("Slopes", [f"derivatives of the readout, {_readout(result)}", *lines])


def _derivative_lines(one: Slice) -> list[str]:
    by_node, by_edge = one["threshold_sensitivity"], one["weight_sensitivity"]
    nodes, edges = (by_size(values)[:_TOP_FEW] for values in (by_node, by_edge))
    labels = input_labels(one.result.network)
    ends = zip(*edge_ends(one.result.network, edges), strict=True)
    return table(
        [
            _ranks(one, max(len(nodes), len(edges))),
            ("threshold of", labels[nodes]),
            ("derivative", [f"{value:+.4g}" for value in by_node[nodes]]),
            ("weight of", [f"{labels[source]} -> {labels[target]}" for source, target in ends]),
            ("derivative", [f"{value:+.4g}" for value in by_edge[edges]]),
        ]
    )


def _readout(result: Result) -> str:
    return f"the mean P of {some_of(result.readout.tolist())}"


# Each with the variable that it needs.
SECTIONS = {
    "probability": _probability_lines,
    "effect": _screen_lines,
    "threshold_sensitivity": _sensitivity_lines,
}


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


_MOST_ROWS = 12
_EXACT = {method.title for method in METHODS if method.is_exact}
_EACH_T = [name for name, variable in VARIABLES.items() if variable.axes == EACH_T]
_LISTED = {"condition", *_EACH_T, *(name for name, v in VARIABLES.items() if not v.axes)}
_FIT_ERRORS = {
    "training_error": "on the data that were fitted",
    "held_out_error": "on held-out conditions",
    "mean_prediction_error": "there, from each node's mean alone",
}


def facts_of(result: Result) -> dict[str, Any]:
    """The provenance, and each variable that has one value, or one for each temperature."""
    variables = variables_of(result)
    return {
        **result.provenance,
        **{name: v.tolist() for name, v in variables.items() if name in _LISTED},
    }


def result_lines(result: Result) -> list[str]:
    lines = _outcome_lines(facts_of(result))
    for needs, section in SECTIONS.items():
        if needs in variables_of(result):
            lines += section(result)
    return lines


def _outcome_lines(facts: dict[str, Any]) -> list[str]:
    opening = f"{facts['method']}, coupling {facts['coupling']:.6g}"
    lines = [opening, *_case_lines(facts), *_check_lines(facts)]
    return labelled("Method", lines) + _fit_lines(facts)


def _case_lines(facts: dict[str, Any]) -> list[str]:
    """A row for each condition and temperature. Of many: the first, the last and the worst."""
    values = {name: np.ravel(facts[name]) for name in _EACH_T if name in facts}
    optional = [
        name for name in values if VARIABLES[name].column and _is_filled(name, values[name])
    ]
    count = len(values["converged"])
    rows = list(range(count))
    if count > _MOST_ROWS + 1:
        worst = [np.argmin(values["converged"]), *(np.nanargmax(values[name]) for name in optional)]
        rows = sorted({*rows[: _MOST_ROWS // 2], *map(int, worst), *rows[-_MOST_ROWS // 2 :]})
    condition, temperature = np.divmod(rows, len(facts["temperature"]))
    columns: dict[str, Any] = {}
    if "condition" in facts:
        columns["condition"] = [facts["condition"][n] for n in condition]
    columns["T"] = [f"{facts['temperature'][n]:g}" for n in temperature]
    shown = {name: each[rows].tolist() for name, each in values.items() if name != "temperature"}
    columns |= _convergence_columns(facts, shown)
    for name in optional:
        form = ".1e" if VARIABLES[name].dtype is float else ""
        columns[VARIABLES[name].column] = [number(value, form) for value in shown[name]]
    heading, *body = table(columns)
    lines = [heading]
    for line, skipped in zip(body, np.diff(rows, prepend=-1) - 1, strict=True):
        lines += [f"... {skipped:,} more", line] if skipped else [line]
    return lines


def _is_filled(name: str, values: np.ndarray) -> bool:
    return bool(((values != VARIABLES[name].fill) & ~np.isnan(values)).any())


def _convergence_columns(facts: dict[str, Any], shown: dict[str, list]) -> dict[str, list]:
    columns = {"mean activity": [f"{v:.6f}" for v in shown["mean_activity"]]}
    settings = facts["fingerprint"]
    if facts["samples"] is None:
        columns["iterations"] = shown["iterations"]
        columns["residual"] = [number(value, ".1e") for value in shown["residual"]]
        success = "yes" if settings["solver.tolerance"] else "not asked (tolerance 0)"
    else:
        columns["steps"] = shown["iterations"]
        success = "yes" if settings.get("simulation.accuracy") else ""
    if success or not all(shown["converged"]):
        columns["converged"] = [
            success if converged else f"NO: cycle of period {period}" if period else "NO"
            for converged, period in zip(shown["converged"], shown["cycle_period"], strict=True)
        ]
    return columns


def _check_lines(facts: dict[str, Any]) -> list[str]:
    asked = facts["fingerprint"].get("solver.check")
    if "checked_error" not in facts or not asked or facts["method"] in _EXACT:
        return []
    has_seen = np.array(facts["checked_noise"]) <= BLIND
    missed = np.count_nonzero(facts["converged"] & ~(has_seen | facts["failed_check"]))
    share = f" in {missed:,} of {has_seen.size:,} cases" if missed < has_seen.size else ""
    how = "`--set solver.check=true` or " if asked == "auto" else ""
    line = f"the answer was not checked{share}: {how}`fastcavity simulate` checks it"
    return [line] if missed else []


def _fit_lines(facts: dict[str, Any]) -> list[str]:
    errors = {words: facts.get(name, np.nan) for name, words in _FIT_ERRORS.items()}
    lines = [
        f"mean squared error {v:.4g} {words}" for words, v in errors.items() if not np.isnan(v)
    ]
    return labelled("Fit", lines)


def sweep_lines(points: dict[str, list[dict[str, Any]]]) -> list[str]:
    def worst(rows: list[dict[str, Any]]) -> str:
        return max(row["status"] for row in rows)  # unconverged over done

    counts = Counter(map(worst, points.values()))
    told = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
    return labelled("Sweep", [f"{counted(len(points), 'point')}: {told}"])


def info_lines(facts: dict[str, Any]) -> list[str]:
    lines = labelled("Network", summary_lines(facts["network"]) + facts["notes"])
    if facts["kind"] == "result":
        made = (
            f"by fastcavity {facts['versions']['fastcavity']} {facts['command']} at "
            f"{facts['created']}, in {facts['timings']['total']:.1f} s on "
            f"{counted(facts['threads'], 'thread')}"
        )
        held = textwrap.wrap(", ".join(facts["variables"]), 90)
        return lines + _outcome_lines(facts) + labelled("Made", [made]) + labelled("Holds", held)
    if facts["kind"] == "config":
        values = facts["temperature"]
        span = f"T = {values[0]:g}"
        if len(values) > 1:
            span += f" to {values[-1]:g} ({len(values):,} values)"
        lines += labelled(
            "Method", [f"{facts['method']}, coupling {facts['coupling']:.6g}, {span}"]
        )
    work = f"{facts['work_per_update']:,.0f} {facts['work_unit']}"
    memory = f"about {size_in_words(facts['memory_bytes'])} of memory for the job's arrays"
    return lines + labelled("Cost", [f"{work} in one update; {memory}"])
