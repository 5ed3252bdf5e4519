"""The text that commands print."""

import textwrap
from collections import Counter
from typing import Any

import numpy as np

from .._errors import counted, labelled
from .._limits import size_in_words
from ..analyses.check import BLIND
from ..analyses.table import VARIABLES
from ..methods.table import METHODS
from ..network.summary import summary_lines
from ..results.result import Result, variables_of
from ..results.variables import EACH_T
from .sections import SECTIONS
from .text import number, table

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
