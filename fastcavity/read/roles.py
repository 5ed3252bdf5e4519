"""Which column of an edge list is the source, the target, the weight and the sign."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from .._errors import InputError, quote, some_of
from ..config.network import Columns
from .file import Places
from .vocabulary import (
    AUTOMATIC_HEADING,
    DIRECTION_WORDS,
    ENDS,
    INDEX_HEADINGS,
    MISSING_WORDS,
    POLARITY,
    SURE_SOURCES,
    Export,
    Words,
    are_never_names,
    columns_named,
    find_column,
    is_counting,
    is_value,
    known_export,
    meaning,
    named_ends,
    normal_form,
    plain_heading,
    rough_number,
)

_USUAL_COLUMNS = 4  # two ends, a weight, and a time or a reference


@dataclass(frozen=True, eq=False)
class Column:
    """What the first rows show of one column."""

    index: int
    heading: str | None
    cells: Sequence[str]
    words: Words

    def __str__(self) -> str:
        heading = "" if self.heading is None else f" ({quote(self.heading)})"
        return f"column {self.index + 1}{heading}"

    def fraction(self, test: Callable[[str], object]) -> float:
        """Of the cells that hold something."""
        cells = [cell for cell in self.cells if normal_form(cell) not in MISSING_WORDS]
        return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)

    @property
    def worded(self) -> float:
        return self.fraction(lambda cell: meaning(cell, self.words) is not None)

    @property
    def is_text(self) -> bool:
        return 2 * sum(is_value(cell, self.words) for cell in self.cells) < len(self.cells)

    @property
    def is_plus_or_minus_one(self) -> bool:
        return self.fraction(lambda cell: rough_number(cell) in (1, -1)) == 1

    @property
    def has_negatives(self) -> bool:
        return any((rough_number(cell) or 0) < 0 for cell in self.cells)

    @property
    def is_never_a_name(self) -> bool:
        return are_never_names(self.cells, self.words)


@dataclass(frozen=True)
class Roles:
    """The column that has each role in an edge list, and any warnings about that choice."""

    columns: dict[str, Column]
    warnings: Sequence[str] = ()
    export: Export | None = None
    has_unused: bool = False

    def __str__(self) -> str:
        roles = self.columns
        if "edge" in roles:
            ends = f"edges are written in {roles['edge']}"
        else:
            ends = f"edges run from {roles['source']} to {roles['target']}"
        export = f"a table of {self.export.name}: " if self.export else ""
        return f"{export}{ends}; {self.values() or 'no weight column, so every edge is +1'}"

    @property
    def equal_rows(self) -> str:
        """Rows of equal weight may differ in another column, and be separate connections."""
        return "warn" if self.has_unused and "weight" in self.columns else "merge"

    def values(self) -> str:
        roles = ("weight", "sign", "activates", "inhibits", "direction")
        return ", ".join(f"{r} in {column}" for r, column in self.columns.items() if r in roles)


def find_roles(
    header: Sequence[str] | None,
    sample: Sequence[Sequence[str]],
    given: Columns | None,
    words: Words,
    places: Places,
) -> Roles:
    """The `columns` key comes first, then a known export, then the headings, then the order."""
    given = given or Columns()
    export = None if given.source or given.target else known_export(header or ())
    words = {**(export.signs if export else {}), **words}
    columns = [
        Column(n, header[n] if header else None, cells, words)
        for n, cells in enumerate(zip(*sample, strict=True))
    ]
    roles = _chosen(given, header, columns)
    for role, heading in export.roles.items() if export else ():
        column = next(c for c in columns if plain_heading(c.heading or "") == heading)
        if getattr(given, role, None) is None and column not in roles.values():
            roles[role] = column
    free = [c for c in columns if c not in roles.values() and not _is_padding(c, len(columns))]
    warnings: list[str] = []
    by_position = False
    if "edge" in roles:
        free.append(roles["relation"])
    else:
        roles |= _ends_by_heading(roles, free, columns, places)
        free = [column for column in free if column not in roles.values()]
        if by_position := not roles.keys() >= set(ENDS):
            free, warnings = _in_role_order(free, roles.keys().isdisjoint(ENDS))
            for role in (role for role in ENDS if role not in roles):
                roles[role], free = _as_names(free, role, places), free[1:]
            warnings += _warnings_about_positions(roles, columns)
    if given.weight is None and given.sign is None:
        roles |= _value_roles(roles, free, by_position or header is None, places)
    free = [column for column in free if column not in roles.values()]
    warnings += _warnings_about_values(roles, free, given, by_position)
    ends_first = dict(sorted(roles.items(), key=lambda entry: entry[0] not in ENDS))
    return Roles(ends_first, warnings, export, bool(free))


def _chosen(
    given: Columns, header: Sequence[str] | None, columns: list[Column]
) -> dict[str, Column]:
    chosen = {
        role: columns[find_column(choice, header, len(columns), f"network.columns.{role}")]
        for role in given.__struct_fields__
        if (choice := getattr(given, role)) is not None and str(choice).lower() != "none"
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError("one column has two roles. Give each its own.", "network.columns")
    return chosen


def _named(role: str, columns: Sequence[Column]) -> list[Column]:
    return [columns[n] for n in columns_named(role, [column.heading or "" for column in columns])]


def _is_padding(column: Column, width: int) -> bool:
    """An empty column, or the index that pandas and R write."""
    if not column.heading and not any(column.cells):
        return column.heading is not None or column.index in (0, width - 1)
    if column.heading is None or column.index > 1 or width < 3:
        return False
    is_index = INDEX_HEADINGS.fullmatch(column.heading) and is_counting(column.cells)
    return not column.heading or bool(is_index)


def _ends_by_heading(
    roles: dict[str, Column], free: list[Column], columns: list[Column], places: Places
) -> dict[str, Column]:
    # Beside `from` or `TF`, a column called `source` may name a database.
    rivals = [c.heading for c in free if plain_heading(c.heading or "") in SURE_SOURCES]
    if len(rivals) > 1 and "source" not in roles:
        raise places.error(f"each of {some_of(rivals)} could be the source. Choose with `columns`.")
    found = zip(ENDS, named_ends([column.heading or "" for column in columns]), strict=True)
    ends = {
        r: columns[n] for r, n in found if n is not None and r not in roles and columns[n] in free
    }
    if len(ends) < 2 or _shared_names(*ends.values()):
        return ends
    # Ids of two kinds never meet, which would lose every loop. Names beside them may.
    options = ([c for c in _named(role, free) if _is_label(c)] for role in ENDS)
    pairs = [(one, other) for one, other in product(*options) if one is not other]
    best = max(pairs, key=lambda pair: _shared_names(*pair), default=None)
    return dict(zip(ENDS, best, strict=True)) if best and _shared_names(*best) else ends


def _is_label(column: Column) -> bool:
    return plain_heading(column.heading or "").endswith(("name", "symbol"))


def _shared_names(one: Column, other: Column) -> int:
    return len(set(one.cells) & set(other.cells) - {""})


def _in_role_order(free: list[Column], lacks_both: bool) -> tuple[list[Column], list[str]]:
    """Source, target, weight, unless the headings or the cells show another order."""
    values = {*_named("weight", free), *_named("sign", free)}
    if len(free) - len(values) >= 1 + lacks_both:
        free = sorted(free, key=values.__contains__)
    if not lacks_both or len(free) < 3:
        return free, []
    first, second, third, *rest = free
    is_index = len(first.cells) > 1 and is_counting(first.cells)
    if third.is_text and second.is_text and is_index:
        return free[1:], []
    for column, other in ((second, first), (first, second)):
        is_sign = column.is_never_a_name or set(column.cells) == {"1"}
        if is_sign and other.is_text and third.is_text:
            return [other, third, column, *rest], []
    if is_index and rest and len(first.cells) > 4 and not third.is_text:
        warning = "Column 1 counts the rows, but was read as the source."
        return free, [f"{warning} If it is an index, set `columns`."]
    return free, []


def _as_names(free: list[Column], role: str, places: Places) -> Column:
    if not free:
        raise places.error(
            "an edge needs a source and a target, and this row has no column for the "
            f"{role}. Check `delimiter` and `format`.",
            0,
        )
    if free[0].is_never_a_name and len(free[0].cells) > 1:
        raise places.error(
            f"{free[0]} should be the {role}, but holds weights or signs "
            f"({some_of(dict.fromkeys(free[0].cells))}). Set `columns` or `format`.",
            0,
        )
    return free[0]


def _warnings_about_positions(roles: dict[str, Column], columns: list[Column]) -> Iterator[str]:
    headings = [roles[role].heading for role in ENDS]
    is_mute = all(h is None or h.isdecimal() or AUTOMATIC_HEADING.fullmatch(h) for h in headings)
    if not is_mute or len(columns) > _USUAL_COLUMNS + _is_padding(columns[0], len(columns)):
        yield (
            f"The headings do not say which of the {len(columns)} columns are the source and "
            f"target, so edges run from column {roles['source'].index + 1} to column "
            f"{roles['target'].index + 1}. `columns` confirms or corrects that."
        )


def _value_roles(
    roles: dict[str, Column], free: list[Column], by_position: bool, places: Places
) -> dict[str, Column]:
    """Each role goes to the first column that shows evidence for it."""
    found: dict[str, Column] = {}

    def give(role: str, candidates: list[Column]) -> None:
        candidates = [column for column in candidates if column not in found.values()]
        if candidates and role not in roles | found:
            found[role] = candidates[0]

    give("weight", _named("weight", free))
    give("direction", [c for c in free if set(map(normal_form, c.cells)) <= DIRECTION_WORDS.keys()])
    if _named("activates", free) and _named("inhibits", free):
        return found | {role: _named(role, free)[0] for role in ("activates", "inhibits")}
    signs = _named("sign", free)
    give("sign", [column for column in signs if column.worded])
    give("sign", [column for column in signs if column.is_plus_or_minus_one])
    give("sign", [column for column in free if not by_position and column.worded > 0.5])
    if "weight" not in roles | found:  # its unknown words will be listed when it is read
        give("sign", sorted(signs, key=lambda column: column.is_text))
    if {"weight", "sign"} & (roles | found).keys():
        return found

    free = [column for column in free if column not in found.values()]
    is_only_values = len(free) == 1 and free[0].is_never_a_name and not is_counting(free[0].cells)
    for column in (_named("score", free) or (free if by_position or is_only_values else []))[:1]:
        give("sign" if column.worded == 1 else "weight", [column])
        _refuse_later_signs(column, [other for other in free if other is not column], places)
    return found


def _refuse_later_signs(weight: Column, others: list[Column], places: Places) -> None:
    signs = [c for c in others if c.worded == 1 or (c.is_plus_or_minus_one and c.has_negatives)]
    if signs and weight.fraction(rough_number) and not weight.has_negatives:
        weights, sign = weight.index + 1, signs[0].index + 1
        raise places.error(
            f"column {sign} may hold the signs of the weights in column {weights}. "
            f"Set `columns: {{weight: {weights}, sign: {sign}}}`, or give only one.",
            0,
        )


def _warnings_about_values(
    roles: dict[str, Column], unused: list[Column], given: Columns, by_position: bool
) -> Iterator[str]:
    if given.weight is not None or "activates" in roles:
        return
    weight = roles.get("weight")
    if weight is None:
        suspects = _named("weight" if given.sign else "score", unused)
        if given.sign is None and "sign" not in roles:
            numeric = [c for c in unused if not c.is_text and not is_counting(c.cells)]
            suspects = numeric or [column for column in unused if column.is_text]
        yield from _unused("weight", suspects, roles)
    elif given.sign is None and "sign" not in roles:
        suspects = _named("sign", unused) + [c for c in unused if POLARITY.search(c.heading or "")]
        yield from _unused(
            "sign", [c for c in dict.fromkeys(suspects) if len(set(c.cells)) > 1], roles
        )
    if weight is None or _named("weight", [weight]):
        return
    if weight.fraction(re.compile(r"(9|1\d)\d{8}").fullmatch) == 1:
        yield (
            f"Column {weight.index + 1} was read as the weight, but looks like Unix times. "
            "`columns: {weight: none}` makes every edge +1."
        )
    elif weight.heading and not (by_position or _named("score", [weight]) or weight.has_negatives):
        yield (
            f"{quote(weight.heading)} was taken as the weight, as the only other column. "
            "`columns: {weight: NAME}` confirms that, and `weight: none` makes every edge +1."
        )


def _unused(role: str, suspects: list[Column], roles: dict[str, Column]) -> Iterator[str]:
    """Naming either of the weight and the sign ends the search for the other."""
    if headings := [column.heading for column in suspects if column.heading is not None]:
        kept = [f"{r}: {roles[r].heading}" for r in ("weight", "sign") if r in roles]
        yield (
            f"No column was recognised as the {role}, and these were not used: "
            f"{some_of(headings)}. If one holds it, set `columns: "
            f"{{{', '.join([f'{role}: NAME', *kept])}}}`; "
            f"`columns: {{{kept[0] if kept else 'weight: none'}}}` confirms that none does."
        )
