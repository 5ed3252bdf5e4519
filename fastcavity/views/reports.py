"""The text that commands print."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._errors import counted, some_of
from .._limits import size_in_words

_MOST_ROWS = 12
_RANKED = 15
_MOST_COMPARED = 5
_WORK_UNITS = {"naive": "input states", "exact": "transitions", "mean_field": "edges"}


def labelled(label: str, lines: list[str]) -> list[str]:
    return [f"{label if n == 0 else '':<9}{line}" for n, line in enumerate(lines)]


def table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [list(heading), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _abridged(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_ROWS + 2:
        return lines
    half = _MOST_ROWS // 2
    return [*lines[: half + 1], f"... {len(lines) - 1 - 2 * half:,} more", *lines[-half:]]


def outcome_lines(facts: dict[str, Any]) -> list[str]:
    """`facts` holds the provenance, and a list for each variable with one value per temperature."""
    columns = {
        "T": [f"{value:g}" for value in facts["temperature"]],
        "mean activity": [f"{value:.6f}" for value in facts["mean_activity"]],
    }
    if facts["command"] == "simulate":
        columns["steps"] = facts["iterations"]
        columns["largest standard error"] = [f"{v:.1e}" for v in facts["largest_standard_error"]]
    else:
        columns["iterations"] = facts["iterations"]
        columns["residual"] = [f"{value:.1e}" for value in facts["residual"]]
        success = "yes" if facts["fingerprint"]["solver.tolerance"] else "not asked (tolerance 0)"
        columns["converged"] = [
            success if converged else f"NO: cycle of period {period}" if period else "NO"
            for converged, period in zip(facts["converged"], facts["cycle_period"], strict=True)
        ]
    if any(facts["rounded_nodes"]):
        columns["rounded nodes"] = facts["rounded_nodes"]
        columns["error bound"] = [f"{value:.1e}" for value in facts["error_bound"]]
    if "covariance_cutoff" in facts:
        columns["largest correction"] = [f"{value:.1e}" for value in facts["largest_correction"]]
        columns["covariance cutoff"] = [f"{value:.2g}" for value in facts["covariance_cutoff"]]
    rows = _abridged(table(list(columns), list(zip(*columns.values(), strict=True))))
    return labelled("Method", [f"{facts['method']}, coupling {facts['coupling']:.6g}", *rows])


def ranking_lines(result: Any) -> list[str]:
    from .export import ranking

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


def sweep_lines(points: dict[str, list[dict[str, Any]]]) -> list[str]:
    def worst(rows: list[dict[str, Any]]) -> str:
        return max(row["status"] for row in rows)  # unconverged over done

    counts = Counter(map(worst, points.values()))
    told = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
    return labelled("Sweep", [f"{counted(len(points), 'point')}: {told}"])


def info_lines(facts: dict[str, Any]) -> list[str]:
    from ..network.summary import summary_lines

    lines = labelled("Network", summary_lines(facts["network"]) + facts["notes"])
    if facts["kind"] == "result":
        made = (
            f"by fastcavity {facts['versions']['fastcavity']} {facts['command']} at "
            f"{facts['created']}, in {facts['timings']['total']:.1f} s on "
            f"{counted(facts['threads'], 'thread')}"
        )
        held = textwrap.wrap(", ".join(facts["variables"]), 90)
        return lines + outcome_lines(facts) + labelled("Made", [made]) + labelled("Holds", held)
    if facts["kind"] == "config":
        values = facts["temperature"]
        span = f"T = {values[0]:g}" + (
            f" to {values[-1]:g} ({len(values):,} values)" * (len(values) > 1)
        )
        lines += labelled(
            "Method", [f"{facts['method']}, coupling {facts['coupling']:.6g}, {span}"]
        )
    work = f"{facts['work_per_update']:,.0f} {_WORK_UNITS.get(facts['method'], 'table cells')}"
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
        heading = ["node", "first", "second", "difference", "standard errors" * has_errors]
        lines += [f"  {row}" for row in table(heading, rows)]
    return lines
