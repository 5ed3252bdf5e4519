"""Build a network from edges, by the rules on signs, directions, repeats and weak edges.

Whatever is dropped is counted. An edge is handled as one key, target × 2^31 + source, so that
sorting the keys gives the order of the CSR arrays.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import first_of_each_run, select_rows, starts_of
from .._errors import InputError, counted, quote
from ..config.network_settings import EdgeRules
from ..model.network import Complexes, Csr, split_weights
from .file import Edges, require_room
from .names import Numbering, number_inputs, warnings_about_names

Counts = dict[str, int]
RepeatError = Callable[[int], InputError]  # gives the error about the edge with this key

_COUNT_WORDS = {
    "left_out_by_where": "left out by `where`",
    "no_weight_dropped": "without the chosen weight dropped",
    "unsigned_dropped": "unsigned dropped",
    "unsigned_as_positive": "unsigned taken as +1",
    "listed_both_ways": "listed in both orders",
    "repeats_merged": "repeats merged",
    "repeats_summed": "repeats summed",
    "repeats_averaged": "repeats averaged",
    "conflicts_dropped": "pairs with both signs dropped",
    "zeros_dropped": "zero weights dropped",
    "weak_dropped": "below `min_weight` dropped",
    "spellings_joined": "spellings joined by ignore_case",
}


def assemble(edges: Edges, rules: EdgeRules) -> Csr:
    """Apply the rules to the edges that a reader found, and return the network."""
    names, origin = edges.names, edges.reporter.origin
    require_room(names if isinstance(names, int) else len(names), len(edges.source))
    numbering = number_inputs(edges, rules)
    origin.ignores_case = rules.ignore_case
    counts = {"rows": len(edges.source), **edges.counts, "spellings_joined": numbering.joined}
    weight = _signed_weights(edges, rules, counts)

    def keys_of(source: np.ndarray, target: np.ndarray) -> np.ndarray:
        keys = np.left_shift(numbering.number[target], 31, dtype=np.int64)
        keys |= numbering.number[source]
        return keys

    keys = keys_of(edges.source, edges.target)
    if rules.undirected or np.any(edges.both_ways):
        mirror = keys_of(edges.target, edges.source)
        chosen = np.full(len(keys), bool(rules.undirected)) & edges.undirected
        is_copy = np.zeros(len(keys), bool)
        is_copy[chosen] = _listed_in_both_orders(keys[chosen], mirror[chosen], weight[chosen])
        counts["listed_both_ways"] = int(np.count_nonzero(is_copy & (keys < mirror)))
        edges = replace(edges, both_ways=edges.both_ways | (chosen & ~is_copy))
        is_mirrored = edges.both_ways & (mirror != keys)
        if (mirror[is_mirrored] >> 31 >= numbering.nodes).any():
            raise edges.reporter.error("an undirected edge cannot end at a complex.")
        keys = np.concatenate([keys, mirror[is_mirrored]])
        weight = np.concatenate([weight, weight[is_mirrored]])
        origin.notes.append("undirected: each such edge acts in both directions")

    def repeat_error(key: int) -> InputError:
        is_same = keys_of(edges.source, edges.target) == key
        is_same |= edges.both_ways & (keys_of(edges.target, edges.source) == key)
        is_dropped = np.isnan(edges.weight) & (rules.unsigned == "drop")
        return _repeat_error(edges, np.flatnonzero(is_same & ~is_dropped))

    if counts.get("unsigned_dropped"):
        keys, weight = keys[~np.isnan(weight)], weight[~np.isnan(weight)]
    keys, weight = _sorted(keys, weight)
    rule = "sum" if (edges.equal_rows, rules.repeats) == ("sum", "merge") else rules.repeats
    keys, weight = _without_repeats(keys, weight, rule, counts, repeat_error)
    if edges.equal_rows == "warn" and counts.get("repeats_merged"):
        origin.warnings.append(
            "Rows that repeat an edge with the same weight were counted once. If they are separate "
            "connections, such as one for each region, set `repeats: sum`."
        )
    is_kept = (weight != 0) & (np.abs(weight) >= rules.min_weight)
    counts["weak_dropped"] = int(np.count_nonzero(weight) - np.count_nonzero(is_kept))
    if not is_kept.all():
        keys, weight = keys[is_kept], weight[is_kept]

    tally = [f"{words}: {counts[key]:,}" for key, words in _COUNT_WORDS.items() if counts.get(key)]
    report = "; ".join([f"{counted(counts['rows'], 'row')} read", *tally])
    if len(keys) == 0:
        remedy = " `unsigned: positive` keeps unsigned rows." * ("unsigned_dropped" in counts)
        raise edges.reporter.error(f"the network is empty: it has no edges ({report}).{remedy}")
    origin.counts.update({key: count for key, count in counts.items() if count})
    origin.notes.append(f"{report}; {counted(len(keys), 'edge')} kept")
    return _to_csr(keys, weight, edges, numbering)


def _listed_in_both_orders(keys: np.ndarray, mirror: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Mark the rows whose reverse is listed too, if the two orders agree throughout."""
    is_listed = np.isin(mirror, keys)
    keys, mirror, weight = keys[is_listed], mirror[is_listed], weight[is_listed]
    forth, back = np.lexsort((weight, keys)), np.lexsort((weight, mirror))
    agree = np.array_equal(keys[forth], mirror[back])
    return is_listed & (agree and np.array_equal(weight[forth], weight[back], equal_nan=True))


def _signed_weights(edges: Edges, rules: EdgeRules, counts: Counts) -> np.ndarray:
    """Return the weights under the `unsigned` key. Those that it drops are still NaN."""
    is_unsigned = np.isnan(edges.weight)
    if not is_unsigned.any():
        return edges.weight
    if rules.unsigned == "error":
        raise edges.reporter.error(
            "the sign is unknown or dual, and `unsigned: error` refuses that. Give the row a sign, "
            "or set `unsigned` to drop or positive.",
            int(np.argmax(is_unsigned)),
        )
    if rules.unsigned == "drop":
        counts["unsigned_dropped"] = int(is_unsigned.sum())
        return edges.weight
    counts["unsigned_as_positive"] = int(is_unsigned.sum())
    return np.where(is_unsigned, 1.0, edges.weight)


def _sorted(keys: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys and the weights in the order of the keys."""
    if not ((weight == 1) | (weight == -1)).all():
        order = np.argsort(keys)
        return keys[order], weight[order]
    keys <<= 1  # NumPy sorts values much faster than it finds their order, so a bit holds the sign
    keys |= weight > 0
    keys.sort()
    return keys >> 1, 2 * (keys & 1).astype(np.int8) - 1


def _without_repeats(
    keys: np.ndarray, weight: np.ndarray, rule: str, counts: Counts, repeat_error: RepeatError
) -> tuple[np.ndarray, np.ndarray]:
    """Return one weight for each pair, which is zero for a pair to drop.

    With the rule "merge", equal weights count once, a pair given as both +1 and -1 is dropped, and
    any other disagreement is an error.
    """
    is_first = first_of_each_run(keys)
    conflicts = 0
    if not is_first.all():
        repeats = np.flatnonzero(~is_first)
        involved = np.union1d(repeats - 1, repeats)
        # In order of value, a sum does not depend on the order of the rows.
        values = weight[involved][np.lexsort((weight[involved], keys[involved]))].astype(float)
        starts = np.flatnonzero(is_first[involved])
        if rule in ("sum", "mean"):
            merged = np.add.reduceat(values, starts)
            rounding = 2 * np.finfo(float).eps * np.add.reduceat(np.abs(values), starts)
            merged[np.abs(merged) <= rounding] = 0
            weight = weight.astype(float)
            if rule == "mean":
                merged /= np.diff(starts, append=len(values))
            counts["repeats_summed" if rule == "sum" else "repeats_averaged"] = len(repeats)
        else:
            merged = values[starts]
            agrees = merged == np.maximum.reduceat(values, starts)
            is_settled = agrees | np.logical_and.reduceat(np.abs(values) == 1, starts)
            if rule == "error" or not is_settled.all():
                pair = keys[involved[starts[np.argmin(is_settled)]]]
                raise repeat_error(pair)
            merged[~agrees] = 0
            conflicts = counts["conflicts_dropped"] = int(np.count_nonzero(~agrees))
            counts["repeats_merged"] = len(repeats)
        weight[involved[starts]] = merged
        keys, weight = keys[is_first], weight[is_first]
    counts["zeros_dropped"] = len(weight) - int(np.count_nonzero(weight)) - conflicts
    return keys, weight


def _repeat_error(edges: Edges, found: np.ndarray) -> InputError:
    """Return the error about these rows of one edge. It cites two that disagree, if any do."""
    weight = np.nan_to_num(edges.weight[found], nan=1.0)
    first = int(np.argmax(np.abs(weight) != 1))
    first, second = sorted([first, int(np.argmax(weight != weight[first]))])
    second += first == second
    edge = " -> ".join(quote(edges.name(end[found[0]])) for end in (edges.source, edges.target))
    alternative = ", or `repeats: merge` to count them once" if np.ptp(weight) == 0 else ""
    return edges.reporter.error(
        f"the edge {edge} is repeated, with weights {weight[first]:.15g} and "
        f"{weight[second]:.15g}. Set `repeats: sum` to add them up, or `repeats: mean` to "
        f"average them{alternative}. {edges.advice}".strip(),
        found[first],
        found[second],
    )


def _to_csr(keys: np.ndarray, weight: np.ndarray, edges: Edges, numbering: Numbering) -> Csr:
    """Return the network of these sorted edges, without the undeclared nodes that have none."""
    number, names, nodes, complexes, _ = numbering
    degree = np.diff(np.searchsorted(keys, np.arange(nodes + 1) << 31))
    indices = keys.astype(np.int32)
    indices &= 2**31 - 1

    is_used = np.zeros(nodes + len(complexes), bool)
    is_used[number[: edges.declared]] = is_used[number[edges.isolated]] = True
    is_used[nodes:] = False
    is_used[indices] = True
    is_used[:nodes] |= degree > 0
    member_indptr, entries = select_rows(complexes.indptr, np.flatnonzero(is_used[nodes:]))
    is_used[complexes.members[entries]] = True
    if not is_used.all():
        number = np.cumsum(is_used, dtype=np.int32) - 1
        indices, degree = number[indices], degree[is_used[:nodes]]
        complexes = Complexes(member_indptr, number[complexes.members[entries]])
        names = names.filter(is_used[:nodes])

    indptr = starts_of(degree)
    origin = edges.reporter.origin
    origin.warnings += warnings_about_names(names) if names else []
    unit, multiple = split_weights(indptr, weight)
    labels = names.to_numpy(zero_copy_only=False) if names else None
    return Csr(indptr, indices, multiple, unit, labels, complexes, origin)
