"""Whether an edge list's first row is a header, a count of its nodes and edges, or an edge."""

import re
from dataclasses import replace

from .._errors import quote
from .._text import PADDING
from ..config.network import Columns, NetworkFile
from .dialect import split_line
from .headings import columns_named, is_counting, known_export, named_ends
from .table import Table
from .vocabulary import (
    AUTOMATIC_HEADING,
    LETTER_HEADINGS,
    MISSING_WORDS,
    Words,
    is_value,
    normal_form,
    rough_number,
)


def names_the_ends(cells: list[str], table: Table, given: Columns | None, words: Words) -> bool:
    """A row with a weight in it is data, whatever its genes are called (SRC, TF, TG)."""
    names = (given.source, given.target) if given else ()
    if wanted := {name.casefold() for name in names if isinstance(name, str)}:
        return wanted <= {cell.casefold() for cell in cells}
    if len(cells) > table.width + 1 and table.dialect.delimiter == "space":
        return False  # a sentence, such as "edges from X to Y"
    ends = named_ends(cells)
    if None in ends:
        return known_export(cells) is not None
    others = [cell for n, cell in enumerate(cells) if n not in ends]
    is_no_gene = not {"source", "from", "regulator"}.isdisjoint(map(str.casefold, cells))
    return is_no_gene or not (others and is_value(others[0], words))


def counts_in(cells: list[str]) -> tuple[int, int] | None:
    """The nodes and edges that a row may count, as "5 6" or, for a matrix's shape, "5 5 6"."""
    found = re.fullmatch(r"(\d{1,12})(?: \1)? (\d{1,12})", " ".join(cells).strip(), re.ASCII)
    return (int(found[1]), int(found[2])) if found else None


def with_any_header(table: Table, settings: NetworkFile, words: Words) -> Table:
    if settings.header != "auto":
        return table.with_header() if settings.header else table
    if _is_header(table, settings.columns or Columns(), words):
        return table.with_header()
    for _, comment in sorted(table.opening_comments.items(), reverse=True):
        text = comment.lstrip(PADDING).lstrip("#%/").lstrip(" ")
        for cells in (split_line(text, table.dialect.mark), split_line(text, " ")):
            if len(cells) == table.width and names_the_ends(cells, table, settings.columns, words):
                return replace(table, header=cells)
    return table


def _is_header(table: Table, given: Columns, words: Words) -> bool:
    """The first piece of evidence decides. With none, two readings fit."""
    first, *rest = table.sample
    if any(name in first for name in (given.source, given.target, given.weight)):
        return True
    if len(table.head[0].cells) > table.width and is_value(table.head[0].cells[-1], words):
        return False  # a row with a cell too many, which is refused as such
    recurs = bool({cell for row in rest for cell in row if cell} & set(first[:2]))
    holds_values = [
        2 * sum(is_value(row[n], words) for row in rest) > len(rest) for n in range(len(first))
    ]
    over_values = [
        n for n, cell in enumerate(first) if holds_values[n] and not is_value(cell, words)
    ]
    is_pair = len(first) == 2 and not over_values

    verdict: bool | None
    if names_the_ends(first, table, given, words):
        verdict = None if recurs and is_pair else True
    elif _is_automatic(first, rest, recurs, bool(over_values), holds_values[0]):
        verdict = True
    elif recurs or not rest:
        verdict = False
    elif over_values:
        verdict = _heads_values(first, [row[over_values[0]] for row in rest], over_values[0], words)
    else:  # two plain words are an edge, unless one is a heading and neither is written as a gene
        is_heading = is_pair and (named_ends(first) != (None, None) or first in LETTER_HEADINGS)
        verdict = None if is_heading and not any(map(str.isupper, first)) else False
    if verdict is None:
        edge = "an edge" if is_pair else "an edge with an unknown sign word"
        more = "" if is_pair else ", and give any new word under `signs`"
        raise table.error(
            table.head[0].line,
            f"{quote(' '.join(first))} could be a header, or {edge}. Set `header` to true or "
            f"false{more}.",
        )
    return verdict


def _is_automatic(
    first: list[str], rest: list[list[str]], recurs: bool, is_over_values: bool, has_ids: bool
) -> bool:
    """The headings that R and pandas give to columns without any, and to their index."""
    labels = first if first[0] else first[1:]
    if all(map(AUTOMATIC_HEADING.fullmatch, labels)) and not recurs:
        return is_over_values or is_counting([re.sub(r"\D", "", cell) for cell in labels])
    if labels[:1] == ["0"] and is_counting(labels):
        is_edge = has_ids or any(set(row[:2]) & {"0", "1"} for row in rest)
        return not first[0] or not is_edge or len(first) > 3
    return not first[0] and len(first) > 2 and any(row[0] for row in rest)


def _heads_values(first: list[str], values: list[str], column: int, words: Words) -> bool | None:
    """A word above numbers is their heading. Above sign words, it may be one more of them."""
    if any(is_value(cell, words) for cell in first) or normal_form(first[column]) in MISSING_WORDS:
        return False
    is_known = any(columns_named(role, first) for role in ("weight", "sign", "score", "target"))
    return True if is_known or None not in map(rough_number, values) else None
