"""What a column's heading says about its role."""

import re
from collections.abc import Sequence

from .._errors import InputError, quote, some_of, suggest
from .vocabulary import EXPORTS, HEADINGS, TELLING_WORDS, Export

ENDS = ("source", "target")


def plain_heading(heading: str) -> str:
    return re.sub(r"^\d+\)|[\W_]+", "", heading.casefold())


def _words_of(heading: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}


def columns_named(role: str, header: Sequence[str]) -> list[int]:
    """The columns whose heading suggests this role, likeliest first."""
    plain = [plain_heading(heading) for heading in header]
    exact = [n for name in HEADINGS[role].split() for n, got in enumerate(plain) if got == name]
    telling = [n for n, got in enumerate(header) if TELLING_WORDS.get(role, set()) & _words_of(got)]
    if role == "target" and exact and plain[exact[0]] == "gene":
        return telling + exact
    return list(dict.fromkeys(exact + telling))


def named_ends(header: Sequence[str]) -> tuple[int | None, int | None]:
    source = next(iter(columns_named("source", header)), None)
    targets = [n for n in columns_named("target", header) if n != source]
    if source is None:  # beside `target`, `gene` is no second target; alone, it says nothing
        targets = [n for n in targets if plain_heading(header[n]) != "gene"]
    return source, next(iter(targets), None)


def known_export(header: Sequence[str]) -> Export | None:
    plain = set(map(plain_heading, header))
    fitting = (export for export in EXPORTS if plain >= {*export.roles.values(), *export.marks})
    has_ends = None not in named_ends(header)
    return next((export for export in fitting if not (has_ends and "edge" in export.roles)), None)


def role_in(text: str) -> str | None:
    """The end of an edge that some words name, if they name just one."""
    words = _words_of(text)
    words |= {word.removesuffix("s") for word in words}
    roles = [
        role
        for role in ENDS
        if words & TELLING_WORDS[role] or plain_heading(text) in HEADINGS[role].split()
    ]
    return roles[0] if len(roles) == 1 and plain_heading(text) != "gene" else None


def other_end(role: str) -> str:
    return ENDS[1 - ENDS.index(role)]


def stated_row_role(corner: str) -> str | None:
    """What a matrix's corner cell says that a row is: "rows are targets", or "to \\ from"."""
    parts = re.split(r"[/\\,;|]", corner)
    roles = [role_in(part) for part in parts]
    for part, role in zip(parts, roles, strict=True):
        is_row, is_column = (
            bool(_words_of(part) & axis)
            for axis in ({"row", "rows"}, {"col", "cols", "column", "columns"})
        )
        if role and is_row != is_column:
            return role if is_row else other_end(role)
    return roles[0] if len(roles) == 2 and set(roles) == set(ENDS) else None


def find_column(
    choice: str | int, header: Sequence[str] | None, width: int, key: str | None
) -> int:
    if isinstance(choice, int) and choice <= width:
        return choice - 1
    for fold in (str, str.casefold, plain_heading):
        found = [n for n, name in enumerate(header or ()) if fold(name) == fold(str(choice))]
        if len(found) > 1:
            raise InputError(f"two columns are called {quote(choice)}. Give its number.", key)
        if found:
            return found[0]
    if header is None or isinstance(choice, int):
        raise InputError(f"there is no column {quote(choice)}: give a number up to {width}.", key)
    hint = suggest(choice, header) or f" The columns are {some_of(header, 8)}."
    raise InputError(f"no column is called {quote(choice)}.{hint}", key)


def is_counting(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1, as an index column does."""
    return any(list(cells) == [str(start + n) for n in range(len(cells))] for start in (0, 1))
