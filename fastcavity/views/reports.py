"""The text that commands print about results, sweeps, configs and comparisons.

Each function whose name ends in `_lines` returns lines of text, and prints nothing.
"""

import json
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from .._errors import counted, labelled, some_of
from .._limits import size_in_words
from ..analyses.fit.fit import DIFFERENT_PREDICTIONS
from ..methods.check.check import NOISE_LIMIT
from ..methods.registry import METHODS
from ..model.network import summary_lines
from ..results.result import Result, Slice, slices_of, variables_of
from ..results.variables import EACH_T, VARIABLES, Finding
from . import tables
from .sweeps import worst_status

# What `info --json` or `compare --json` prints, or a part of it.
Facts = dict[str, Any]
# A heading and the cells under it.
TextColumn = tuple[str, Iterable[object]]

# Limits that keep a report to about one screen.
_MOST_CASES = 12
_MOST_FITTED_CASES = 6
_MOST_PROBABILITY_ROWS = 12
_MOST_PROBABILITY_COLUMNS = 6
_MOST_RANKINGS = 3
_MOST_KNOCKOUTS = 15
_MOST_INTERACTIONS = 5
_MOST_DERIVATIVES = 5
_MOST_COMPARED_CASES = 5
_MOST_COMPARED_CONDITIONS = 8

_CASE_VARIABLES = [name for name, variable in VARIABLES.items() if variable.axes == EACH_T]
_FIT_ERRORS = {
    "training_error": "on the data that were fitted",
    "held_out_error": "on held-out conditions",
    "mean_prediction_error": "there, from each node's mean alone",
    "linear_prediction_error": "there, from ridge regression on the conditions, with no network",
}
# The numerical columns of `tables.ranking_table` that are printed, with their formats.
_RANKING_FORMATS = {
    "readout_change": "+.4f",
    "readout_standard_error": ".1e",
    "interaction": "+.4f",
    "effect": ".4f",
}


def as_json(facts: Facts) -> str:
    """Return the facts as JSON, with null in place of NaN and infinity, which JSON lacks."""
    finite = json.loads(json.dumps(facts), parse_constant=lambda name: None)
    return json.dumps(finite, indent=2)


def _aligned(columns: Iterable[TextColumn]) -> list[str]:
    """Return the lines of a table whose columns are aligned on the left."""
    cells = [[heading, *map(str, values)] for heading, values in columns]
    widths = [max(map(len, column)) for column in cells]
    rows = zip_longest(*cells, fillvalue="")
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _format(value: object, spec: str) -> str:
    """Format a value, or give a dash for None and NaN."""
    return "-" if value is None or value != value else format(value, spec)


def _column(heading: str, values: Iterable[object], spec: str) -> TextColumn:
    return heading, [_format(value, spec) for value in values]


def _case_name(condition: str | None, temperature: float) -> str:
    return f"T = {temperature:g}" if condition is None else f"{condition}, T = {temperature:g}"


# Results, sweeps and configs


def facts_of(result: Result) -> Facts:
    """Return the provenance, and each variable that has one value or one for each temperature."""
    facts = dict(result.provenance)
    for name, values in variables_of(result).items():
        if VARIABLES[name].axes in (EACH_T, ("condition",), ("start",), ()):
            facts[name] = values.tolist()
    if result.start_spread is not None:
        differs = result.start_spread > DIFFERENT_PREDICTIONS
        facts["undetermined_nodes"] = result.node[differs].tolist()
    return facts


def result_lines(result: Result) -> list[str]:
    """Return the report that follows a run."""
    lines = _method_lines(facts_of(result))
    if "probability" in variables_of(result):
        lines += _probability_lines(result)
    if "effect" in variables_of(result):
        lines += _screen_lines(result)
    if "threshold_sensitivity" in variables_of(result):
        lines += _sensitivity_lines(result)
    return lines


def sweep_lines(points: Mapping[str, Sequence[Facts]]) -> list[str]:
    """Return the number of points with each status, given each point's rows of the index."""
    counts = Counter(worst_status(row["status"] for row in rows) for rows in points.values())
    summary = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
    return labelled("Sweep", [f"{counted(len(points), 'point')}: {summary}"])


def info_lines(facts: Facts) -> list[str]:
    """Return what `fastcavity info` prints about a result, a config or a network file."""
    lines = labelled("Network", summary_lines(facts["network"]) + facts["notes"])
    if facts["kind"] == "result":
        made = (
            f"by fastcavity {facts['versions']['fastcavity']} {facts['command']} at "
            f"{facts['created']}, in {facts['timings']['total']:.1f} s on "
            f"{counted(facts['threads'], 'thread')}"
        )
        names = textwrap.wrap(", ".join(facts["variables"]), width=90)
        return lines + _method_lines(facts) + labelled("Made", [made]) + labelled("Holds", names)
    if facts["kind"] == "config":
        values = facts["temperature"]
        method = f"{facts['method']}, coupling {facts['coupling']:.6g}, T = {values[0]:g}"
        if len(values) > 1:
            method += f" to {values[-1]:g} ({len(values):,} values)"
        lines += labelled("Method", [method])
    work = f"{facts['work_per_update']:,.0f} {facts['work_unit']}"
    memory = f"about {size_in_words(facts['memory_bytes'])} of memory for the job's arrays"
    return lines + labelled("Cost", [f"{work} in one update; {memory}"])


def _method_lines(facts: Facts) -> list[str]:
    """Describe the errors of a fit, the method, and how it ended in each case."""
    method = f"{facts['method']}, coupling {facts['coupling']:.6g}"
    converged = np.ravel(facts["converged"])
    if "training_error" in facts and len(converged) > _MOST_FITTED_CASES:
        solved = f"{converged.sum():,} of {counted(len(converged), 'condition')} converged"
        cases = [f"at T = {facts['temperature'][0]:g}, {solved}"]
    else:
        cases = _case_lines(facts)
    lines = labelled("Method", [method, *cases, *_unchecked_lines(facts)])
    return labelled("Fit", _fit_lines(facts)) + lines


def _fit_lines(facts: Facts) -> list[str]:
    """Give the errors of a fit beside those of simpler predictors, and say how its starts ended."""
    errors = {name: facts.get(name, np.nan) for name in _FIT_ERRORS}
    lines = [
        f"mean squared error {errors[name]:.4g} {meaning}"
        for name, meaning in _FIT_ERRORS.items()
        if not np.isnan(errors[name])
    ]
    if errors["linear_prediction_error"] < errors["held_out_error"]:
        lines += [
            "Ridge regression predicts these data better than the model does. Unlike the model,",
            "it cannot predict a knockout or a treatment that is not in the data.",
        ]
    if len(starts := facts.get("start_error", [])) > 1:
        ends = ", ".join("skipped" if np.isnan(error) else f"{error:.3g}" for error in starts)
        lines += textwrap.wrap(f"{len(starts):,} starts ended at {ends}", width=90)
    if names := facts.get("undetermined_nodes"):
        lines += [
            f"Starts that fit nearly as well differ at {counted(len(names), 'node')} "
            f"({some_of(names)}),",
            "so their screens will differ. Measuring those nodes would tell them apart.",
        ]
    return lines


def _case_lines(facts: Facts) -> list[str]:
    """Tabulate each condition and temperature or, of many, the first, the last and the worst."""
    values = {name: np.ravel(facts[name]) for name in _CASE_VARIABLES if name in facts}
    del values["temperature"]  # which alone has no axis of conditions
    optional = [name for name in values if _is_worth_a_column(name, values[name])]
    rows = list(range(len(values["converged"])))
    if len(rows) > _MOST_CASES + 1:
        numeric = [values[name] for name in optional if VARIABLES[name].dtype is not object]
        worst = [np.argmin(values["converged"]), *map(np.nanargmax, numeric)]
        half = _MOST_CASES // 2
        rows = sorted({*rows[:half], *map(int, worst), *rows[-half:]})
    shown = {name: each[rows].tolist() for name, each in values.items()}
    conditions, temperatures = np.divmod(rows, len(facts["temperature"]))
    columns: list[TextColumn] = []
    if "condition" in facts:
        columns.append(("condition", [facts["condition"][n] for n in conditions]))
    columns.append(_column("T", np.take(facts["temperature"], temperatures), "g"))
    columns += _convergence_columns(facts, shown)
    for name in optional:
        spec = ".1e" if VARIABLES[name].dtype is float else ""
        columns.append(_column(VARIABLES[name].column, shown[name], spec))
    heading, *body = _aligned(columns)
    lines = [heading]
    for line, skipped in zip(body, np.diff(rows, prepend=-1) - 1, strict=True):
        lines += [f"... {skipped:,} more", line] if skipped else [line]
    return lines


def _is_worth_a_column(name: str, values: np.ndarray) -> bool:
    """Return whether a variable has a heading, and some value other than its fill value."""
    variable = VARIABLES[name]
    if variable.dtype is object:
        return bool(variable.column)
    return bool(variable.column and ((values != variable.fill) & ~np.isnan(values)).any())


def _convergence_columns(facts: Facts, shown: Facts) -> list[TextColumn]:
    columns: list[TextColumn] = [("mean activity", [f"{p:.6f}" for p in shown["mean_activity"]])]
    settings = facts["fingerprint"]
    if facts["samples"] is None:
        columns.append(("iterations", shown["iterations"]))
        columns.append(_column("residual", shown["residual"], ".1e"))
        success = "yes" if settings["solver.tolerance"] else "not asked (tolerance 0)"
    else:
        columns.append(("steps", shown["iterations"]))
        success = "yes" if settings.get("simulation.accuracy") else ""
    if success or not all(shown["converged"]):
        failures = [f"NO: cycle of period {n}" if n else "NO" for n in shown["cycle_period"]]
        columns.append(("converged", np.where(shown["converged"], success, failures)))
    return columns


def _is_exact(title: str) -> bool:
    return any(method.is_exact and method.title == title for method in METHODS)


def _unchecked_lines(facts: Facts) -> list[str]:
    """Say in how many converged cases the check was skipped, or was too noisy to see an error."""
    requested = facts["fingerprint"].get("solver.check")
    is_exact = _is_exact(facts["method"])
    if "checked_error" not in facts or not requested or is_exact or "method_used" in facts:
        return []
    is_checked = (np.array(facts["checked_noise"]) <= NOISE_LIMIT) | facts["failed_check"]
    finding = np.array(facts.get("check_finding", 0))
    option = "`--set solver.check=true` or " if requested == "auto" else ""
    lines = []
    for where, words in (
        (finding < Finding.NO_LONG_RUN, "the answer was not checked"),
        (finding == Finding.NO_LONG_RUN, "the check could not look for another lasting state"),
        (finding == Finding.NO_TRAJECTORY, "the trajectory was not checked"),
    ):
        count = np.count_nonzero(facts["converged"] & ~is_checked & where)
        cases = f" in {count:,} of {is_checked.size:,} cases" if count < is_checked.size else ""
        if count:
            lines.append(f"{words}{cases}: {option}`fastcavity simulate` checks it")
    return lines


def _probability_lines(result: Result) -> list[str]:
    """Tabulate every probability, if there are few enough."""
    nodes, cases = len(result.node), result.converged.size
    if nodes > _MOST_PROBABILITY_ROWS or cases > _MOST_PROBABILITY_COLUMNS:
        return []
    columns: list[TextColumn] = [("node", result.node)]
    for one in slices_of(result):
        heading = _case_name(one.condition, one.temperature)
        if one.condition is not None and len(result.temperature) == 1:
            heading = one.condition
        columns.append((heading, [f"{value:.4f}" for value in one["probability"]]))
    return labelled("P", _aligned(columns))


# Screens and sensitivities


def _rest_lines(result: Result, command: str, *, is_truncated: bool) -> list[str]:
    """Name the command that exports the rows or the cases that the rankings omit."""
    omits = is_truncated or result.converged.size > _MOST_RANKINGS
    return [f"`fastcavity {command}` gives the rest"] if omits else []


def _rank_column(one: Slice, rows: int) -> TextColumn:
    return _case_name(one.condition, one.temperature), range(1, rows + 1)


def _describe_readout(result: Result) -> str:
    return f"the readout, the mean P of {some_of(result.readout.tolist())}"


def _screen_lines(result: Result) -> list[str]:
    settings = result.provenance["screen"]
    pairs = np.flatnonzero(tables.are_pairs(tables.knockout_members(result)))
    is_truncated = len(result.knockout) > _MOST_KNOCKOUTS

    count = counted(len(result.knockout) - len(pairs), "node")
    if len(pairs):
        count += f" and {counted(len(pairs), 'pair')}"
    lines = [
        f"{count} clamped at {settings['state']:g} in turn; changes over "
        f"{settings['cutoff']:g} are stored; effect is the sum of |change| over other nodes"
    ]
    if "readout" in variables_of(result):
        lines.append(f"ranked by the change in {_describe_readout(result)}")
    lines += _checked_knockout_lines(result)
    for one in slices_of(result)[:_MOST_RANKINGS]:
        lines += _knockout_lines(one, tables.ranking_table(one, most=_MOST_KNOCKOUTS))
        if is_truncated and one["interaction"] is not None:
            strongest = pairs[tables.by_size(one["interaction"][pairs])[:_MOST_INTERACTIONS]]
            lines.append("the strongest interactions:")
            lines += _knockout_lines(one, tables.ranking_table(one, strongest))
    lines += _rest_lines(result, "export --table ranking", is_truncated=is_truncated)
    return labelled("Screen", lines)


def _checked_knockout_lines(result: Result) -> list[str]:
    """Say how many knockouts the check covered, if one was asked for and the method needs it."""
    fingerprint, errors = result.provenance["fingerprint"], result.knockout_checked_error
    if errors is None or _is_exact(result.provenance["method"]):
        return []
    checked = tables.count_checked_knockouts(result)
    if not (checked or fingerprint.get("solver.check")):
        return []
    failed = np.count_nonzero(result.knockout_failed_check)
    cases = f" in {result.converged.size:,} cases" if result.converged.size > 1 else ""
    line = f"the check covered {checked:,} of {counted(errors.size, 'knockout')}{cases}"
    line += f", and {failed:,} failed"
    if checked < errors.size and fingerprint.get("solver.check") is not True:
        line += "; `--set solver.check=true` checks all"
    return [line]


def _knockout_lines(one: Slice, ranking: tables.Columns) -> list[str]:
    knockouts = ranking["knockout"]
    columns = [_rank_column(one, len(knockouts)), ("node", one.result.knockout[knockouts])]
    for name, spec in _RANKING_FORMATS.items():
        if name in ranking:
            columns.append(_column(name.replace("_", " "), ranking[name], spec))
    columns.append(("changes", np.diff(one["change_indptr"])[knockouts]))
    columns.append(("converged", np.where(ranking["converged"], "yes", "NO")))
    if "checked_error" in ranking:
        columns.append(_column("checked error", ranking["checked_error"], ".3f"))
        columns.append(("", np.where(ranking["failed_check"], "FAILED", "")))
    if "method_used" in ranking:
        columns.append(("method used", ranking["method_used"]))
    return _aligned(columns) + _uncertain_change_lines(ranking)


def _uncertain_change_lines(ranking: tables.Columns) -> list[str]:
    """Count the changes of the readout that the method's error could account for."""
    size = np.abs(ranking.get("readout_change", 0))
    count = np.count_nonzero((size > 0) & (size < ranking.get("checked_error", 0)))
    line = f"the checked error, which is the worst node's, exceeds {count} of these readout changes"
    return [f"{line}, so their order is uncertain"] if count else []


def _sensitivity_lines(result: Result) -> list[str]:
    lines = [f"derivatives of {_describe_readout(result)}"]
    labels = tables.input_labels(result.network)
    for one in slices_of(result)[:_MOST_RANKINGS]:
        thresholds, weights = tables.sensitivity_tables(one, most=_MOST_DERIVATIVES)
        edges = zip(labels[weights["source"]], labels[weights["target"]], strict=True)
        columns = [
            _rank_column(one, max(len(thresholds["node"]), len(weights["source"]))),
            ("threshold of", labels[thresholds["node"]]),
            ("derivative", [f"{value:+.4g}" for value in thresholds["sensitivity"]]),
            ("weight of", [f"{source} -> {target}" for source, target in edges]),
            ("derivative", [f"{value:+.4g}" for value in weights["sensitivity"]]),
        ]
        lines += _aligned(columns)
    is_truncated = max(result.network.nodes, result.network.edges) > _MOST_DERIVATIVES
    return labelled("Slopes", lines + _rest_lines(result, "export", is_truncated=is_truncated))


# Comparisons


def comparison_lines(comparison: Facts) -> list[str]:
    """Return what `fastcavity compare` prints, given what `compare` returns."""
    nodes = counted(comparison["nodes"], "node")
    if "measurements" in comparison:
        measurements = counted(comparison["measurements"], "measurement")
        opening = f"{measurements} of {nodes}; differences are predicted - measured"
        error_key, lines_of = "mean_squared_error", _measurement_lines
    else:
        opening = f"{nodes} in common; differences are first - second"
        error_key, lines_of = "largest", _difference_lines
    lines = [opening, *comparison.get("notes", ()), *unmatched_lines(comparison)]
    cases = comparison["temperatures"]
    shown = _worst(cases, error_key, _MOST_COMPARED_CASES)
    if len(shown) < len(cases):
        noun = "cases" if cases[0].get("condition") else "temperatures"
        lines.append(f"the worst {len(shown)} of {len(cases):,} {noun}; --json gives all")
    for case in shown:
        summary, *details = lines_of(case)
        mark = "" if all(case["converged"]) else " (NOT CONVERGED)"
        lines += ["", f"{_case_name(case.get('condition'), case['temperature'])}: {summary}{mark}"]
        lines += [f"  {line}".rstrip() for line in details]
    return lines


def unmatched_lines(comparison: Facts) -> list[str]:
    """List the nodes, temperatures and conditions that only one side of a comparison has."""
    lines = []
    if unknown := comparison.get("unknown_nodes"):
        lines.append(f"only in the table: {counted(len(unknown), 'name')} ({some_of(unknown, 8)})")
    sides = ("result", "table") if "unknown_nodes" in comparison else ("first", "second")
    for side, nodes, temperatures, conditions in zip(
        sides,
        comparison.get("unmatched_nodes", (0, 0)),
        comparison.get("unmatched_temperatures", ([], [])),
        comparison["unmatched_conditions"],
        strict=True,
    ):
        if nodes:
            lines.append(f"only in the {side}: {counted(nodes, 'node')}")
        if temperatures:
            lines.append(f"only in the {side}: T = {some_of(temperatures, 8)}")
        if conditions:
            count = counted(len(conditions), "condition")
            lines.append(f"only in the {side}: {count} ({some_of(conditions)})")
    return lines


def _worst(entries: list[Facts], error_key: str, most: int) -> list[Facts]:
    """Return the entries with the largest errors, in their original order."""
    order = sorted(range(len(entries)), key=lambda n: entries[n][error_key])
    return [entries[n] for n in sorted(order[-most:])]


def _entry_lines(entries: list[Facts], **specs: str) -> list[str]:
    """Tabulate the given keys in the given formats, omitting any key that is always None."""
    return _aligned(
        _column(key.removeprefix("in_").replace("_", " "), [entry[key] for entry in entries], spec)
        for key, spec in specs.items()
        if any(entry[key] is not None for entry in entries)
    )


def _difference_lines(case: Facts) -> list[str]:
    summary = f"rms {case['rms']:.2e}, largest {case['largest']:.2e}"
    if case["nodes_with_standard_errors"]:
        summary += (
            f"; in standard errors, rms {case['rms_in_standard_errors']:.2f}, largest "
            f"{case['largest_in_standard_errors']:.1f}"
        )
    specs = {"first": ".6f", "second": ".6f", "difference": "+.2e", "in_standard_errors": "+.1f"}
    return [summary, *_entry_lines(case["worst"], node="", **specs)]


def _measurement_lines(case: Facts) -> list[str]:
    correlation = _format(case["correlation"], ".3f")
    lines = [f"mean squared error {case['mean_squared_error']:.4g}, correlation {correlation}"]
    specs = {"predicted": ".4f", "measured": ".4f", "difference": "+.4f"}
    lines += _entry_lines(case["worst"], condition="", node="", **specs)
    conditions = case["conditions"]
    if len(conditions) > 1:
        shown = _worst(conditions, "mean_squared_error", _MOST_COMPARED_CONDITIONS)
        specs = {"measurements": ",", "mean_squared_error": ".4g", "correlation": ".3f"}
        lines += ["", *_entry_lines(shown, condition="", **specs)]
        if len(shown) < len(conditions):
            lines.append(f"the worst {len(shown)} of {len(conditions):,}; --json gives all")
    return lines
