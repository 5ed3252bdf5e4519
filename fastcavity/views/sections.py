"""The parts of a printed report that only some results have."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import counted, labelled, some_of
from ..results.result import Result, Slice, slices_of, variables_of
from .rankings import are_pairs, by_size, edge_ends, input_labels, members_of, ranking
from .text import number, place, table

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
