"""Which column is the source, the target and the weight, in a file or a data frame."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError, quote, some_of
from ..config.network import Columns
from .headings import (
    AUTOMATIC_HEADING,
    HEADINGS,
    INDEX_HEADINGS,
    POLARITY,
    SURE_SOURCES,
    columns_named,
    find_column,
    is_counting,
    named_ends,
    plain_heading,
)
from .rows import Places
from .weights import FLAG_WORDS, ValueReader, normal_form, rough_number

_USUAL_COLUMNS = 4  # two ends, a weight, and a time or a reference


@dataclass
class Layout:
    roles: dict[str, int]  # source and target first
    header: Sequence[str] | None
    warnings: list[str] = field(default_factory=list)

    def describe(self) -> str:
        def column(role: str) -> str:
            n = self.roles[role]
            return f"column {n + 1}" + (f" ({quote(self.header[n])})" if self.header else "")

        values = [f"{role} in {column(role)}" for role in list(self.roles)[2:]]
        told = ", ".join(values) or "no weight column, so every edge is +1"
        return f"edges run from {column('source')} to {column('target')}; {told}"

    def weights(self, cells: dict[str, Any], reader: ValueReader) -> tuple[np.ndarray, Any]:
        """Each row's weight, and whether it acts both ways. `cells` has a column for each role."""
        sign = reader.read(cells["sign"]) if "sign" in cells else None
        if sign is not None:
            self._require_clear_codes(sign, reader)
        if "activates" in cells:
            flags = ValueReader(reader.places, FLAG_WORDS, remedy="A flag is 1 or 0.")
            up, down = (flags.read(cells[role]) != 0 for role in ("activates", "inhibits"))
            sign = np.where(up == down, np.nan, np.where(up, 1.0, -1.0))
        weight = reader.read(cells["weight"]) if "weight" in cells else None
        if weight is not None and sign is not None:
            if (clash := (weight < 0) & (sign > 0)).any():
                raise reader.places.error(
                    "the weight is negative and the sign positive. Choose one with `columns`.",
                    int(np.argmax(clash)),
                )
            weight = np.abs(weight) * sign
        weight = sign if weight is None else weight
        both_ways: Any = False
        if "direction" in cells:
            words = {"directed": 0.0, "undirected": 1.0}
            both_ways = ValueReader(reader.places, words).read(cells["direction"]) != 0
        return np.ones(len(cells["source"])) if weight is None else weight, both_ways

    def _require_clear_codes(self, sign: np.ndarray, reader: ValueReader) -> None:
        if (sign < 0).any():
            return
        for code in (2, 0):
            is_code = sign == code
            is_defined = code in reader.words.values() or str(code) in reader.words
            if is_code.any() and (is_code | (sign == 1)).all() and not is_defined:
                raise reader.places.error(
                    f"in a column of signs, {code} could mean inhibition or a weight. Set "
                    f"`signs: {{{code}: -1}}`, or name the column as `weight` under `columns`.",
                    int(np.argmax(is_code)),
                )


@dataclass
class LayoutFinder:
    header: Sequence[str] | None
    sample: list[list[str]]  # the first rows
    given: Columns
    reader: ValueReader

    def __post_init__(self) -> None:
        self.width = len(self.sample[0])
        self.cells = list(zip(*self.sample, strict=True))
        self.places: Places = self.reader.places
        self.warnings: list[str] = []

    def find(self) -> Layout:
        chosen = {
            role: find_column(choice, self.header, self.width, f"network.columns.{role}")
            for role in self.given.__struct_fields__
            if (choice := getattr(self.given, role)) is not None and str(choice).lower() != "none"
        }
        if len(set(chosen.values())) < len(chosen):
            raise InputError("one column has two roles. Give each its own.", "network.columns")
        free = [n for n in range(self.width) if n not in chosen.values()]
        named = dict(zip(("source", "target"), named_ends(self.header or ()), strict=True))
        roles = {role: chosen.get(role, n if n in free else None) for role, n in named.items()}
        by_position = None in roles.values()
        if "source" not in chosen:
            self._refuse_rival_sources(free)
        free = [n for n in free if n not in roles.values() and not self._is_padding(n)]
        if by_position:
            free = self._in_role_order(free, both=set(roles.values()) == {None})
        ends = {role: self._next_name(free, role) if n is None else n for role, n in roles.items()}
        if self.given.weight is None and self.given.sign is None:
            chosen = self._value_columns(free, by_position or self.header is None)
        if by_position:
            self._doubt_positions(ends)
        return Layout(ends | chosen, self.header, self.warnings)

    def _refuse_rival_sources(self, free: list[int]) -> None:
        """Beside `from` or `TF`, a column called `source` may name a database."""
        header = self.header or [""] * self.width
        if len(rivals := [header[n] for n in free if plain_heading(header[n]) in SURE_SOURCES]) > 1:
            raise self.places.error(
                f"each of {some_of(rivals)} could be the source. Choose with `columns`."
            )

    def _doubt_positions(self, ends: dict[str, int]) -> None:
        headings = [self.header[n] for n in ends.values()] if self.header else []
        is_telling = not all(AUTOMATIC_HEADING.fullmatch(h) or h.isdecimal() for h in headings)
        if is_telling or self.width > _USUAL_COLUMNS + self._is_padding(0):
            self.warnings.append(
                f"The headings do not say which of the {self.width} columns are the source and "
                f"target, so edges run from column {ends['source'] + 1} to column "
                f"{ends['target'] + 1}. `columns` confirms or corrects that."
            )

    def _share(self, column: int, test: Callable[[str], object]) -> float:
        return sum(bool(test(cell)) for cell in self.cells[column]) / len(self.sample)

    def _is_word(self, cell: str) -> bool:
        return normal_form(cell) in self.reader.words

    def _is_text(self, column: int) -> bool:
        return self._share(column, self.reader.is_value) < 0.5

    def _is_never_a_name(self, column: int) -> bool:
        def telling(cell: str) -> bool:
            number = rough_number(cell)
            return self._is_word(cell) if number is None else number < 0 or number % 1 != 0

        return self._share(column, self.reader.is_value) == 1 and self._share(column, telling) > 0

    def _is_padding(self, column: int) -> bool:
        """An empty column, or the index that pandas and R write."""
        if self.header is None:
            return not any(self.cells[column]) and (column == 0 or column == self.width - 1)
        heading = self.header[column]
        if column > 1 or not INDEX_HEADINGS.fullmatch(heading):
            return not heading and not any(self.cells[column])
        return self.width > 2 and (not heading or is_counting(self.cells[column]))

    def _in_role_order(self, free: list[int], both: bool) -> list[int]:
        """Source, target, weight, unless the headings or the cells show another order."""
        if self.header:
            values = {n for role in ("weight", "sign") for n in columns_named(role, self.header)}
            if len(set(free) - values) >= 1 + both:
                free = sorted(free, key=values.__contains__)
        if not both or len(free) < 3:
            return free
        first, second, third, *rest = free
        is_index = len(self.sample) > 1 and is_counting(self.cells[first])
        if self._is_text(third):
            if self._is_text(second) and is_index:
                return [second, third, *rest]
            for column, other in ((second, first), (first, second)):
                is_sign = self._is_never_a_name(column) or set(self.cells[column]) == {"1"}
                if is_sign and self._is_text(other):
                    return [other, third, column, *rest]
        elif is_index and rest and len(self.sample) > 4:
            self.warnings.append(
                "Column 1 counts the rows, but was read as the source. If it is an index, set "
                "`columns`."
            )
        return free

    def _next_name(self, free: list[int], role: str) -> int:
        if not free:
            raise self.places.error(
                "an edge needs a source and a target, and this row has no column for the "
                f"{role}. Check `delimiter` and `format`.",
                0,
            )
        if self._is_never_a_name(free[0]) and len(self.sample) > 1:
            raise self.places.error(
                f"column {free[0] + 1} should be the {role}, but holds weights or signs "
                f"({some_of(dict.fromkeys(self.cells[free[0]]))}). Set `columns` or `format`.",
                0,
            )
        return free.pop(0)

    def _value_columns(self, free: list[int], by_position: bool) -> dict[str, int]:
        named = {
            role: [n for n in columns_named(role, self.header or ()) if n in free]
            for role in HEADINGS
        }
        roles = {"weight": named["weight"][0]} if named["weight"] else {}
        for n in free:
            if {normal_form(cell) for cell in self.cells[n]} <= {"directed", "undirected"}:
                roles["direction"] = n
        free = [n for n in free if n not in roles.values()]
        signs = [n for n in named["sign"] if n in free]
        worded = [n for n in signs if self._share(n, self._is_word)]
        worded += [n for n in signs if self._is_plus_or_minus_one(n)]
        if not by_position:
            worded += [n for n in free if self._share(n, self._is_word) > 0.5]
        if named["activates"] and named["inhibits"]:
            return roles | {role: named[role][0] for role in ("activates", "inhibits")}
        if worded:
            self._warn_of_unused([] if "weight" in roles else named["score"], "weight")
            return roles | {"sign": worded[0]}
        if "weight" in roles:
            signs += [n for n in free if self.header and POLARITY.search(self.header[n])]
            self._warn_of_unused([n for n in signs if len(set(self.cells[n])) > 1], "sign")
        elif signs:
            roles["sign"] = min(signs, key=self._is_text)
        elif named["score"] or (by_position and free):
            column = (named["score"] or free)[0]
            roles["sign" if self._share(column, self._is_word) == 1 else "weight"] = column
            self._refuse_later_signs(column, free)
            if self._share(column, re.compile(r"(9|1\d)\d{8}").fullmatch) == 1:
                self.warnings.append(
                    f"Column {column + 1} was read as the weight, but looks like Unix times. "
                    "`columns: {weight: none}` makes every edge +1."
                )
        else:
            numeric = [n for n in free if not self._is_text(n) and not is_counting(self.cells[n])]
            signed = [n for n in numeric if self._is_never_a_name(n)]
            if len(free) == 1 and signed:
                self._doubt_unsigned_weight(signed[0])
                return roles | {"weight": signed[0]}
            self._warn_of_unused(numeric or [n for n in free if self._is_text(n)], "weight")
        return roles

    def _is_plus_or_minus_one(self, column: int) -> bool:
        return self._share(column, lambda cell: rough_number(cell) in (1, -1)) == 1

    def _has_negatives(self, column: int) -> bool:
        return self._share(column, lambda cell: (rough_number(cell) or 0) < 0) > 0

    def _refuse_later_signs(self, weight: int, free: list[int]) -> None:
        def holds_signs(column: int) -> bool:
            is_worded = self._share(column, self._is_word) == 1
            return is_worded or (self._is_plus_or_minus_one(column) and self._has_negatives(column))

        later = list(filter(holds_signs, free))
        if later and self._share(weight, rough_number) and not self._has_negatives(weight):
            raise self.places.error(
                f"column {later[0] + 1} may hold the signs of the weights in column {weight + 1}. "
                f"Set `columns: {{weight: {weight + 1}, sign: {later[0] + 1}}}`, or give only one.",
                0,
            )

    def _doubt_unsigned_weight(self, column: int) -> None:
        if self.header and not self._has_negatives(column):
            self.warnings.append(
                f"{quote(self.header[column])} was taken as the weight, as the only other column. "
                "`columns: {weight: NAME}` confirms that, and `weight: none` makes every edge +1."
            )

    def _warn_of_unused(self, columns: list[int], role: str) -> None:
        if columns and self.header:
            self.warnings.append(
                f"No column was recognised as the {role}, and these were not used: "
                f"{some_of(self.header[n] for n in columns)}. If one holds it, set "
                f"`columns: {{{role}: NAME}}`; `{role}: none` confirms that none does."
            )
