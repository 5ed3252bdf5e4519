"""Rows to a network, by the rules on signs and repeats. Whatever is lost is counted."""

from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from .. import _limits
from .._arrays import first_of_each_run, select_rows, starts_of
from .._errors import counted, quote
from ..config.network import EdgeRules
from ..model.network import Complexes, Csr, Origin
from ..model.units import split_weights
from .file import Rows
from .names import Numbering, number_inputs, warnings_about_names

_BYTES_PER_ROW, _BYTES_PER_NODE = 60, 60
_COUNT_WORDS = {
    "unsigned_dropped": "unsigned dropped",
    "unsigned_as_positive": "unsigned taken as +1",
    "listed_both_ways": "listed in both orders",
    "repeats_merged": "repeats merged",
    "repeats_summed": "repeats summed",
    "conflicts_dropped": "pairs with both signs dropped",
    "zeros_dropped": "zero weights dropped",
    "spellings_joined": "spellings joined by ignore_case",
}


def require_room(nodes: int, rows: int) -> None:
    """Refuse a network that is past the limits, or that would not fit in memory."""
    _limits.require_at_most(nodes, _limits.NODES, "nodes")
    _limits.require_at_most(rows, _limits.EDGES, "edges")
    size = _BYTES_PER_NODE * nodes + _BYTES_PER_ROW * rows
    _limits.require_memory(size, "This network", "Use a smaller one.")


def assemble(rows: Rows, rules: EdgeRules, origin: Origin) -> Csr:
    """Apply the rules on signs, directions and repeats, and return the network."""
    require_room(rows.names if isinstance(rows.names, int) else len(rows.names), len(rows.source))
    if rows.equal_rows == "sum" and rules.repeats == "merge":
        rules = msgspec.structs.replace(rules, repeats="sum")
    numbering, origin.ignores_case = number_inputs(rows, rules), rules.ignore_case
    counts = {"rows": len(rows.source), "spellings_joined": numbering.joined}
    weight = _signed_weights(rows, rules, counts)

    def keys_of(source: np.ndarray, target: np.ndarray) -> np.ndarray:
        keys = np.left_shift(numbering.number[target], 31, dtype=np.int64)
        keys |= numbering.number[source]
        return keys

    keys = keys_of(rows.source, rows.target)
    if rules.undirected or np.any(rows.both_ways):
        mirror = keys_of(rows.target, rows.source)
        if rules.undirected:
            is_copy = _listed_in_both_orders(keys, mirror, weight)
            counts["listed_both_ways"] = int(np.count_nonzero(is_copy & (keys < mirror)))
            rows = replace(rows, both_ways=rows.both_ways | ~is_copy)
        is_mirrored = rows.both_ways & (mirror != keys)
        if (mirror[is_mirrored] >> 31 >= numbering.nodes).any():
            raise rows.places.error("an undirected edge cannot end at a complex.")
        keys = np.concatenate([keys, mirror[is_mirrored]])
        weight = np.concatenate([weight, weight[is_mirrored]])
        origin.notes.append("undirected: each such edge acts in both directions")

    def rows_with(key: int) -> np.ndarray:
        is_same = keys_of(rows.source, rows.target) == key
        is_same |= rows.both_ways & (keys_of(rows.target, rows.source) == key)
        return np.flatnonzero(is_same & ~(np.isnan(rows.weight) & (rules.unsigned == "drop")))

    if counts.get("unsigned_dropped"):
        keys, weight = keys[~np.isnan(weight)], weight[~np.isnan(weight)]
    keys, weight = _sorted(keys, weight)
    keys, weight = _without_repeats(keys, weight, rules, counts, rows, rows_with)
    if rows.equal_rows == "warn" and counts.get("repeats_merged") and weight.dtype != np.int8:
        origin.warnings.append(
            "Rows that repeat an edge with the same weight were counted once. If they are separate "
            "connections, such as one for each region, set `repeats: sum`."
        )
    if not weight.all():
        keys, weight = keys[weight != 0], weight[weight != 0]

    told = [f"{words}: {counts[key]:,}" for key, words in _COUNT_WORDS.items() if counts.get(key)]
    report = "; ".join([f"{counted(counts['rows'], 'row')} read", *told])
    if len(keys) == 0:
        remedy = (
            " `unsigned: positive` keeps unsigned rows." if "unsigned_dropped" in counts else ""
        )
        raise rows.places.error(f"the network is empty: it has no edges ({report}).{remedy}")
    origin.counts.update({key: count for key, count in counts.items() if count})
    origin.notes.append(f"{report}; {counted(len(keys), 'edge')} kept")
    return _network(keys, weight, rows, numbering, origin)


def _listed_in_both_orders(keys: np.ndarray, mirror: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The rows whose reverse is listed too. None, unless the two orders agree throughout."""
    is_listed = np.isin(mirror, keys)
    keys, mirror, weight = keys[is_listed], mirror[is_listed], weight[is_listed]
    forth, back = np.lexsort((weight, keys)), np.lexsort((weight, mirror))
    agree = np.array_equal(keys[forth], mirror[back])
    return is_listed & (agree and np.array_equal(weight[forth], weight[back], equal_nan=True))


def _signed_weights(rows: Rows, rules: EdgeRules, counts: dict[str, int]) -> np.ndarray:
    is_unsigned = np.isnan(rows.weight)
    if not is_unsigned.any():
        return rows.weight
    if rules.unsigned == "error":
        raise rows.places.error(
            "the sign is unknown or dual, and `unsigned: error` refuses that. Give the row a sign, "
            "or set `unsigned` to drop or positive.",
            int(np.argmax(is_unsigned)),
        )
    if rules.unsigned == "drop":
        counts["unsigned_dropped"] = int(is_unsigned.sum())
        return rows.weight
    counts["unsigned_as_positive"] = int(is_unsigned.sum())
    return np.where(is_unsigned, 1.0, rows.weight)


def _sorted(keys: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not ((weight == 1) | (weight == -1)).all():
        order = np.argsort(keys)
        return keys[order], weight[order]
    keys <<= 1  # NumPy sorts values much faster than it finds their order, so a bit holds the sign
    keys |= weight > 0
    keys.sort()
    return keys >> 1, 2 * (keys & 1).astype(np.int8) - 1


def _without_repeats(
    keys: np.ndarray,
    weight: np.ndarray,
    rules: EdgeRules,
    counts: dict[str, int],
    rows: Rows,
    rows_with: Callable[[int], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """One weight for each pair, which is zero for a pair to drop."""
    is_first = first_of_each_run(keys)
    conflicts = 0
    if not is_first.all():
        repeats = np.flatnonzero(~is_first)
        involved = np.union1d(repeats - 1, repeats)
        # In order of value, a sum does not depend on the order of the rows.
        values = weight[involved][np.lexsort((weight[involved], keys[involved]))].astype(float)
        starts = np.flatnonzero(is_first[involved])
        if rules.repeats == "sum":
            merged = np.add.reduceat(values, starts)
            rounding = 2 * np.finfo(float).eps * np.add.reduceat(np.abs(values), starts)
            merged[np.abs(merged) <= rounding] = 0
            weight = weight.astype(float)
            counts["repeats_summed"] = len(repeats)
        else:
            merged = values[starts]
            agrees = merged == np.maximum.reduceat(values, starts)
            is_settled = agrees | np.logical_and.reduceat(np.abs(values) == 1, starts)
            if rules.repeats == "error" or not is_settled.all():
                pair = keys[involved[starts[np.argmin(is_settled)]]]
                raise _repeat_error(rows, rows_with(pair))
            merged[~agrees] = 0
            conflicts = counts["conflicts_dropped"] = int(np.count_nonzero(~agrees))
            counts["repeats_merged"] = len(repeats)
        weight[involved[starts]] = merged
        keys, weight = keys[is_first], weight[is_first]
    counts["zeros_dropped"] = len(weight) - int(np.count_nonzero(weight)) - conflicts
    return keys, weight


def _repeat_error(rows: Rows, found: np.ndarray) -> Exception:
    weight = np.nan_to_num(rows.weight[found], nan=1.0)
    first = int(np.argmax(np.abs(weight) != 1))
    first, second = sorted([first, int(np.argmax(weight != weight[first]))])
    second += first == second
    edge = " -> ".join(quote(rows.name(end[found[0]])) for end in (rows.source, rows.target))
    alternative = ", or `repeats: merge` to count them once" if np.ptp(weight) == 0 else ""
    return rows.places.error(
        f"the edge {edge} is repeated, with weights {weight[first]:.15g} and "
        f"{weight[second]:.15g}. Set `repeats: sum` to add them up{alternative}.",
        found[first],
        found[second],
    )


def _network(
    keys: np.ndarray, weight: np.ndarray, rows: Rows, numbering: Numbering, origin: Origin
) -> Csr:
    nodes, complexes, names = numbering.nodes, numbering.complexes, numbering.names
    degree = np.diff(np.searchsorted(keys, np.arange(nodes + 1) << 31))
    indices = keys.astype(np.int32)
    indices &= 2**31 - 1

    is_used = np.zeros(nodes + len(complexes), bool)
    is_used[numbering.number[: rows.declared]] = is_used[numbering.number[rows.lone]] = True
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
    origin.warnings += warnings_about_names(names) if names else []
    unit, multiple = split_weights(indptr, weight)
    labels = names.to_numpy(zero_copy_only=False) if names else None
    return Csr(indptr, indices, multiple, unit, labels, complexes, origin)
