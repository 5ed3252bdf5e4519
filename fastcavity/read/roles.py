"""The role of each column of an edge list, and the account of the columns that have none."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from .._errors import InputError, quote, some_of
from ..config.network_settings import Columns, EdgeRules
from . import vocabulary as vocab
from .structure import content_columns
from .tabular import MAX_CATEGORIES, Profile, Table
from .vocabulary import ENDS, columns_named, counts_up, normal_form, parse_number

_USUAL_COLUMNS = 4  # two ends, a weight, and a time or a reference
_MIN_ID = 10**6  # a column of larger whole numbers holds ids or times
_VALUE_ROLES = ("weight", "sign", "activates", "inhibits", "direction")

Profiles = Sequence[Profile]
ByRole = dict[str, Profile]


@dataclass(frozen=True)
class Roles:
    """The column that has each role in an edge list, and the columns that have none."""

    columns: ByRole
    unused: Profiles = ()
    export: vocab.Export | None = None

    def __str__(self) -> str:
        export = f"a table of {self.export.name}: " if self.export else ""
        ends = f"edges run from {self.columns['source']} to {self.columns['target']}"
        values = ", ".join(f"{r} in {c}" for r, c in self.columns.items() if r in _VALUE_ROLES)
        return f"{export}{ends}; {values or 'no weight column, so every edge is +1'}"


def find_roles(table: Table, rules: EdgeRules) -> Roles:
    """Give columns their roles: by `columns`, then as a known export, by heading, and by order."""
    given = rules.columns or Columns()
    export = vocab.known_export(table.header or ())
    words = vocab.with_signs(rules.signs, {**vocab.EDGE_WORDS, **(export.signs if export else {})})
    content = content_columns(table, words, lambda others: len(_possible_ends(others)) > 1)
    roles = _chosen(given, table, table.profiles(words))
    lacks_both = roles.keys().isdisjoint(ENDS)
    for role, heading in export.roles.items() if export and lacks_both else ():
        column = next(c for c in content if vocab.plain_heading(c.heading) == heading)
        if getattr(given, role, None) is None and column not in roles.values():
            roles[role] = column
    selected = {column for chosen in table.find_selections(rules).values() for column in chosen}

    def free() -> list[Profile]:
        return [column for column in content if column not in roles.values()]

    roles |= _ends_by_heading(table, roles, free())
    by_position = not roles.keys() >= set(ENDS)
    ordered = _in_role_order(table, free(), roles.keys().isdisjoint(ENDS)) if by_position else []
    for role in ENDS:
        if role not in roles:
            roles[role] = _as_names(table, ordered, role)
            ordered = ordered[1:]
    if by_position:
        _warn_of_positions(table, roles, len(content))

    # A column of words that selects rows is not expected to hold signs as well.
    others = [c for c in (ordered if by_position else free()) if not (c in selected and c.is_text)]
    directions = [c for c in others if c.fraction(_is_direction) == 1 and all(c.cells)]
    if directions:
        roles["direction"] = directions[0]
        others.remove(directions[0])
    if given.weight is None and given.sign is None:
        roles |= _value_roles(table, roles, others, by_position or table.header is None)
        _warn_of_weight(table, roles.get("weight"), by_position)
    unused = [column for column in others if column not in (*roles.values(), *selected)]
    return Roles(roles, unused, export)


def _chosen(given: Columns, table: Table, profiles: Profiles) -> ByRole:
    """Return the columns that the `columns` key names."""
    chosen = {
        role: profiles[table.find_column(choice, f"network.columns.{role}")]
        for role in given.__struct_fields__
        if (choice := getattr(given, role)) is not None and str(choice).lower() != "none"
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError("one column has two roles. Give each its own.", "network.columns")
    return chosen


def _named(role: str, columns: Profiles) -> list[Profile]:
    """Return the columns whose headings suggest this role, the likeliest first."""
    return [columns[n] for n in columns_named(role, [column.heading for column in columns])]


def _possible_ends(columns: Profiles) -> list[Profile]:
    """Return the columns whose headings do not call them weights or signs."""
    values = {*_named("weight", columns), *_named("sign", columns)}
    return [column for column in columns if column not in values]


def _ends_by_heading(table: Table, roles: ByRole, free: Profiles) -> ByRole:
    """Return the source and the target, as far as the headings name them and `roles` lacks them."""
    # Beside `from` or `TF`, a column called `source` may name a database.
    sources = [c.heading for c in free if vocab.plain_heading(c.heading) in vocab.MAIN_SOURCES]
    if len(sources) > 1 and "source" not in roles:
        raise table.error(f"each of {some_of(sources)} could be the source. Choose with `columns`.")
    named = dict(zip(vocab.named_ends(table.header or ()), ENDS, strict=True))
    ends = {named[c.index]: c for c in free if c.index in named and named[c.index] not in roles}
    if len(ends) < 2 or _shared_names(*ends.values()):
        return ends
    # Ids of two kinds never meet, which would lose every loop. Names beside them may.
    labels = [c for c in free if vocab.plain_heading(c.heading).endswith(("name", "symbol"))]
    pairs = [(a, b) for a, b in product(*(_named(end, labels) for end in ENDS)) if a != b]
    best = max(pairs, key=lambda pair: _shared_names(*pair), default=None)
    return dict(zip(ENDS, best, strict=True)) if best and _shared_names(*best) else ends


def _shared_names(one: Profile, other: Profile) -> int:
    return len(set(one.cells) & set(other.cells) - {""})


def _in_role_order(table: Table, free: list[Profile], lacks_both: bool) -> Profiles:
    """Order the columns as source, target and weight, unless their contents show another order."""
    if len(ends := _possible_ends(free)) >= 1 + lacks_both:
        free = sorted(free, key=lambda column: column not in ends)
    if not lacks_both or len(free) < 3:
        return free
    first, second, third, *rest = free
    is_index = len(first.cells) > 1 and counts_up(first.cells)
    if third.is_text and second.is_text and is_index:
        return free[1:]
    for column, other in ((second, first), (first, second)):
        is_sign = column.cannot_be_names or set(column.cells) == {"1"}
        if is_sign and other.is_text and third.is_text:
            return [other, third, column, *rest]
    if is_index and rest and len(first.cells) > 4 and not third.is_text:
        table.warn("column 1 was read as the source. If it only counts the rows, set `columns`.")
    return free


def _as_names(table: Table, free: Profiles, role: str) -> Profile:
    """Return the first free column as the source or target, unless it cannot hold names."""
    if not free:
        raise table.error(f"this row has no column for a {role}. Check `delimiter` and `format`.")
    if free[0].cannot_be_names and len(free[0].cells) > 1:
        found = f"weights or signs ({some_of(dict.fromkeys(free[0].cells))})"
        raise table.error(f"{free[0]} should be the {role}, but holds {found}. Set `columns`.")
    return free[0]


def _warn_of_positions(table: Table, roles: ByRole, count: int) -> None:
    """Warn that the ends were chosen by position, unless the table is a plain unheaded list."""
    headings = [roles[role].heading for role in ENDS]
    is_named = [h and not (h.isdecimal() or vocab.AUTOMATIC_HEADING.fullmatch(h)) for h in headings]
    if any(is_named) or count > _USUAL_COLUMNS:
        table.origin.warnings.append(
            f"The headings do not say which of the {count} columns are the ends, so edges run from "
            f"{roles['source']} to {roles['target']}. `columns` confirms or corrects that."
        )


def _value_roles(table: Table, roles: ByRole, free: Profiles, by_position: bool) -> ByRole:
    """Give each of the weight and the sign to the first column that shows evidence for it."""
    found: ByRole = {}

    def give(role: str, candidates: Profiles) -> None:
        candidates = [column for column in candidates if column not in found.values()]
        if candidates and role not in roles | found:
            found[role] = candidates[0]

    give("weight", _named("weight", free))
    if _named("activates", free) and _named("inhibits", free):
        return found | {role: _named(role, free)[0] for role in ("activates", "inhibits")}
    signs = _named("sign", free)
    # Arrows that point backward come first, since no other column could reverse an edge.
    backward = {arrow for arrow, (_, reverse) in vocab.ARROWS.items() if reverse}
    arrows = [column for column in free if table.header and backward.intersection(column.cells)]
    give("sign", arrows)
    give("sign", [column for column in signs if column.word_fraction])
    give("sign", [column for column in signs if _is_unit(column)])
    give("sign", [column for column in free if not by_position and column.word_fraction > 0.5])
    if "weight" not in roles | found:  # its unknown words will be listed when it is read
        give("sign", sorted(signs, key=lambda column: column.is_text))
    if {"weight", "sign"} & (roles | found).keys():
        return found

    is_only_values = len(free) == 1 and free[0].cannot_be_names and not counts_up(free[0].cells)
    for column in (_named("score", free) or (free if by_position or is_only_values else []))[:1]:
        give("sign" if column.word_fraction == 1 else "weight", [column])
        later = [other for other in free if other is not column and _holds_signs(other)]
        if later and column.number_fraction and not column.has_negatives:
            weight, sign = column.index + 1, later[0].index + 1
            raise table.error(
                f"column {sign} may hold the signs of the weights in column {weight}. "
                f"Set `columns: {{weight: {weight}, sign: {sign}}}`, or give only one."
            )
    return found


def _is_direction(cell: str) -> bool:
    return normal_form(cell) in vocab.DIRECTION_WORDS


def _is_unit(column: Profile) -> bool:
    """Return whether every filled cell is +1 or -1."""
    return column.fraction(lambda cell: parse_number(cell) in (1, -1)) == 1


def _holds_signs(column: Profile) -> bool:
    return column.word_fraction > 0.5 or (_is_unit(column) and column.has_negatives)


def _warn_of_weight(table: Table, weight: Profile | None, by_position: bool) -> None:
    """Warn of a weight column that no heading names, if it may hold something else."""
    if weight is None or _named("weight", [weight]):
        return
    if weight.fraction(re.compile(r"(9|1\d)\d{8}").fullmatch) == 1:
        cause = f"{weight} was taken as the weight, but looks like Unix times"
    elif weight.heading and not (by_position or _named("score", [weight]) or weight.has_negatives):
        cause = f"{quote(weight.heading)} was taken as the weight, as the only other column"
    else:
        return
    key = f"`columns: {{weight: {column_key(weight)}}}`"
    table.warn(f"{cause}. {key} confirms that, and `columns: {{weight: none}}` makes each edge +1.")


def _in_yaml(text: str) -> str:
    is_safe = re.fullmatch(r"\w[\w .-]*", text) and text.lower() != "null"
    return text if is_safe else json.dumps(text, ensure_ascii=False)


def column_key(column: Profile) -> str:
    """Return a column as a config would name it."""
    has_name = column.heading and parse_number(column.heading) is None
    return _in_yaml(column.heading) if has_name else str(column.index + 1)


def selection_hint(column: Profile) -> str:
    """Return the keys that select rows by a column, if it holds a few repeated categories."""
    categories = list(dict.fromkeys(column.filled))
    if not (column.is_text and 1 < len(categories) <= min(MAX_CATEGORIES, len(column.filled) - 1)):
        return ""
    key = column_key(column)
    return (
        f"The rows are divided by {column} into {some_of(categories, MAX_CATEGORIES)}. "
        f"`where: {{{key}: {_in_yaml(categories[0])}}}` keeps one kind, and "
        f"`undirected: {{{key}: {_in_yaml(categories[-1])}}}` makes one run both ways."
    )


def is_quantity(column: Profile) -> bool:
    """Return whether a column holds numbers that are not references, ids or an index."""
    if column.number_fraction < 0.9 or vocab.words_of(column.heading) & vocab.REFERENCE_WORDS:
        return False
    ids = column.fraction(lambda cell: cell.isdecimal() and float(cell) >= _MIN_ID)
    return ids < 0.5 and not (len(column.cells) > 2 and counts_up(column.cells))


def _possible_role(column: Profile, roles: Roles) -> str | None:
    """Return what an unused column may hold: a "sign", a "weight" or a "category"."""
    has_sign = not roles.columns.keys().isdisjoint(("sign", "activates"))
    has_weight = not roles.columns.keys().isdisjoint(("weight", "activates"))
    is_varied = len(set(column.filled)) > 1
    if is_varied and not has_sign and vocab.POLARITY.search(column.heading):
        return "sign"
    if roles.export or any(list(column.cells) == list(c.cells) for c in roles.columns.values()):
        return None
    if _holds_signs(column):
        return "sign"
    if is_quantity(column):
        return "weight" if is_varied or not has_weight else None
    if selection_hint(column):
        return "category"
    may_be_sign = _named("sign", [column]) or (column.heading and not has_weight)
    return "sign" if may_be_sign and is_varied and column.is_text and not has_sign else None


def account_for_unused(table: Table, roles: Roles, rules: EdgeRules) -> None:
    """Report the unused columns, and warn of any that hold signs, numbers or categories.

    Each of these kinds has a key that settles it: `columns.sign`, `columns.weight` and `where`.
    """
    given = rules.columns or Columns()
    if roles.unused:
        table.origin.notes.append(f"columns not used: {_listed(roles.unused)}")
    kinds = {column: _possible_role(column, roles) for column in roles.unused}
    # `weight: none` alone makes every edge +1, so it says that there are no signs either.
    is_settled = {"sign": given.sign or given.weight == "none", "weight": given.weight}
    for role in is_settled:
        if not is_settled[role] and (candidates := [c for c in kinds if kinds[c] == role]):
            key = _columns_key(roles.columns, given, **{role: column_key(candidates[0])})
            table.origin.warnings.append(
                f"Columns that could hold the {role} were not used: {_listed(candidates)}. To use "
                f"the first, set {key}; {_columns_key(roles.columns, given)} confirms this reading."
            )
    for column in (c for c in kinds if kinds[c] == "category" and rules.where is None):
        key = _columns_key(roles.columns, given, sign=column_key(column))
        as_signs = "" if "sign" in roles.columns else f" If they are signs, set {key} and `signs`."
        confirmation = "`where: {}` confirms that all the rows are alike."
        table.origin.warnings.append(f"{selection_hint(column)}{as_signs} {confirmation}")


def _listed(columns: Profiles) -> str:
    return some_of((column.heading or column.index + 1 for column in columns), most=8)


def _columns_key(used: ByRole, given: Columns, **changes: str) -> str:
    """Spell the `columns` key with both values, since naming one ends the search for the other."""
    roles = [*(role for role in ENDS if getattr(given, role)), "weight", "sign"]
    keys = {role: column_key(used[role]) if role in used else "none" for role in roles} | changes
    return "`columns: {" + ", ".join(f"{role}: {key}" for role, key in keys.items()) + "}`"
