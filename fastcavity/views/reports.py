"""The text that commands print."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import counted, labelled, some_of
from .._limits import size_in_words
from ..analyses.table import VARIABLES
from ..network.summary import summary_lines
from ..results.result import Result, variables_of
from ..results.variables import EACH_T
from .export import ranking

_MOST_ROWS = 12
_RANKED = 15
_MOST_COMPARED = 5
_EACH_T = [name for name, variable in VARIABLES.items() if variable.axes == EACH_T]
_LISTED = {"condition", *_EACH_T}


def table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [list(heading), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _abridged(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_ROWS + 2:
        return lines
    half = _MOST_ROWS // 2
    return [*lines[: half + 1], f"... {len(lines) - 1 - 2 * half:,} more", *lines[-half:]]


def facts_of(result: Result) -> dict[str, Any]:
    """The provenance, and a list for each variable with one value per temperature."""
    variables = variables_of(result)
    return {
        **result.provenance,
        **{name: v.tolist() for name, v in variables.items() if name in _LISTED},
    }


def result_lines(result: Result) -> list[str]:
    lines = _outcome_lines(facts_of(result))
    for needs, section in _SECTIONS.items():
        if getattr(result, needs) is not None:
            lines += section(result)
    return lines


def _outcome_lines(facts: dict[str, Any]) -> list[str]:
    conditions, temperatures = facts.get("condition", []), facts["temperature"]
    rows = {name: np.ravel(facts[name]).tolist() for name in _EACH_T if name in facts}
    columns = (
        {"condition": [name for name in conditions for _ in temperatures]} if conditions else {}
    )
    columns["T"] = [f"{value:g}" for value in temperatures] * (len(conditions) or 1)
    columns["mean activity"] = [f"{value:.6f}" for value in rows["mean_activity"]]
    if facts["samples"]:
        columns["steps"] = rows["iterations"]
    else:
        columns["iterations"] = rows["iterations"]
        columns["residual"] = [f"{value:.1e}" for value in rows["residual"]]
        success = "yes" if facts["fingerprint"]["solver.tolerance"] else "not asked (tolerance 0)"
        columns["converged"] = [
            success if converged else f"NO: cycle of period {period}" if period else "NO"
            for converged, period in zip(rows["converged"], rows["cycle_period"], strict=True)
        ]
    for name, variable in VARIABLES.items():
        if variable.column and any(values := rows.get(name, ())):
            columns[variable.column] = [f"{v:.1e}" if isinstance(v, float) else v for v in values]
    lines = _abridged(table(list(columns), list(zip(*columns.values(), strict=True))))
    return labelled("Method", [f"{facts['method']}, coupling {facts['coupling']:.6g}", *lines])


def _ranking_lines(result: Result) -> list[str]:
    settings, count = result.provenance["screen"], len(result.knockout)
    lines = [
        f"{counted(count, 'node')} held at {settings['state']:g} in turn; changes over "
        f"{settings['cutoff']:g} are stored; effect is the sum of |change| over other nodes"
    ]
    shown = result.temperature[: _MOST_ROWS // 4]
    for index, temperature in enumerate(shown):
        stored = result.change_indptr[index]
        rows = [
            (
                rank,
                result.knockout[n],
                f"{result.effect[index, n]:.4f}",
                stored[n + 1] - stored[n],
                "yes" if result.knockout_converged[index, n] else "NO",
            )
            for rank, n in enumerate(ranking(result, index)[:_RANKED], 1)
        ]
        lines += table([f"T = {temperature:g}", "node", "effect", "changes", "converged"], rows)
    if count > _RANKED or len(shown) < len(result.temperature):
        lines.append("`fastcavity export --table ranking` gives the rest")
    return labelled("Screen", lines)


# Further sections of a report, each with the variable that it needs.
_SECTIONS = {"effect": _ranking_lines}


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


def comparison_lines(found: dict[str, Any]) -> list[str]:
    lines = [f"{counted(found['nodes'], 'node')} in common; differences are first - second"]
    for n, which in enumerate(("first", "second")):
        if nodes := found["unmatched_nodes"][n]:
            lines.append(f"only in the {which}: {counted(nodes, 'node')}")
        if values := found["unmatched_temperatures"][n]:
            lines.append(f"only in the {which}: T = {some_of(values, 8)}")
    entries = found["temperatures"]
    if len(entries) > _MOST_COMPARED:
        worst = sorted(entries, key=lambda entry: entry["largest"])[-_MOST_COMPARED:]
        lines.append(f"the worst {len(worst)} of {len(entries):,} temperatures; --json gives all")
        entries = [entry for entry in entries if entry in worst]
    for entry in entries:
        has_errors = entry["nodes_with_standard_errors"] > 0
        line = (
            f"T = {entry['temperature']:g}: rms {entry['rms']:.2e}, largest {entry['largest']:.2e}"
        )
        if has_errors:
            line += (
                f"; in standard errors, rms {entry['rms_in_standard_errors']:.2f}, largest "
                f"{entry['largest_in_standard_errors']:.1f}"
            )
        lines += ["", line + ("" if all(entry["converged"]) else " (NOT CONVERGED)")]
        rows = [
            (
                node["node"],
                f"{node['first']:.6f}",
                f"{node['second']:.6f}",
                f"{node['difference']:+.2e}",
                "" if node["in_standard_errors"] is None else f"{node['in_standard_errors']:+.1f}",
            )
            for node in entry["worst"]
        ]
        heading = ["node", "first", "second", "difference", "standard errors" if has_errors else ""]
        lines += [f"  {row}" for row in table(heading, rows)]
    return lines
