"""Cytoscape's SIF: each row is a source, a sign and any number of targets, or one node alone."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from ..._errors import quote, some_of
from ..edge_list import SIGNS_REMEDY, read_edges
from ..file import Edges, File
from ..roles import Roles
from ..tabular import DELIMITERS, split_line
from ..vocabulary import EDGE_WORDS, Words, is_value, named_ends, with_signs
from .delimited import TextTable, open_text
from .table_files import is_edge_header, read_edge_list, untitled

_ROLES = ["source", "weight", "target"]


def read_sif(file: File) -> Edges:
    """Return the edges of a SIF file. One with a header is an ordinary edge list."""
    settings = file.settings
    words = with_signs(settings.signs, EDGE_WORDS)
    table = open_text(file, partial(_delimiters, words=words))
    rows = [[cell for cell in row.cells if cell] for row in table.head]
    first = next((n for n, r in enumerate(rows) if len(r) > 2 and is_value(r[1], words)), None)
    has_header = any(is_edge_header(table, settings, row) for row in rows[:first][:30])
    if has_header or (first is None and settings.header is True):
        return read_edge_list(table, settings)
    if first is None:
        titles = 0 if len(rows[0]) > 2 else len(untitled(table, settings).titles)
    else:
        known = {cell for row in rows[first:] for cell in row}
        is_title = [
            len(" ".join(row).split()) > 1 and len(row) != 3 and known.isdisjoint(row)
            for row in rows[:first]
        ]
        titles = [*is_title, False].index(False)
    return _read_rows(table.with_titles(titles), words, file)


def _delimiters(lines: list[str], words: Words) -> list[str]:
    """Choose tabs if there are any, and else spaces. Another wins only if those give no edge."""
    prescribed = "tab" if any("\t" in line.strip() for line in lines) else "space"

    def score(name: str) -> tuple[bool, bool]:
        rows = [row for line in lines if len(row := split_line(line, DELIMITERS[name])) > 2]
        signed = sum(is_value(row[1], words) for row in rows)
        is_headed = bool(rows) and None not in named_ends(rows[0]) and rows[0][0][-1:] not in ",;|"
        return is_headed or 2 * signed > len(rows), 2 * len(rows) > len(lines)

    return [max([prescribed, *(name for name in DELIMITERS if name != "space")], key=score)]


def _read_rows(text: TextTable, words: Words, file: File) -> Edges:
    """Give each target a row of its own, and read the result as any other edge list."""
    rows = []
    for row in text.rows():
        source, sign, *targets = *row.cells, ""
        if sign and not any(targets):
            raise text.error("a SIF row needs a source, a sign and a target.", row.line)
        rows += [(row.line, source, sign, target) for target in list(filter(None, targets)) or [""]]
    lines, *cells = zip(*rows, strict=True)
    table = text.with_columns(_ROLES, [pa.chunked_array([c]) for c in cells], np.array(lines))
    table = replace(table, titles=text.titles, comments=text.comments)
    file.origin.notes.append("SIF: edges run from column 1 to column 3 and on; sign in 2")
    alone = [source for _, source, _, target in rows if not target]
    file.origin.warnings += _warnings(text, words, alone, set(cells[2]))
    roles = Roles(dict(zip(_ROLES, table.profiles(words), strict=True)))
    return read_edges(table, roles, file.settings, remedy=SIGNS_REMEDY)


def _warnings(text: TextTable, words: Words, alone: list[str], targets: set[str]) -> Iterator[str]:
    """Yield warnings about rows that are valid SIF, but may have been meant otherwise."""
    extras = [row.cells[3] for row in text.head if any(row.cells[3:4])]
    is_numbered = all(is_value(row.cells[0], words) for row in text.head)
    if extras and all(is_value(cell, words) for cell in extras) and not is_numbered:
        yield (
            f"Cells after the third, such as {quote(extras[0])}, were read as further targets, "
            "as SIF prescribes. If they are not, set `format: edges`."
        )
    if spaced := [n for n in alone if len(n.split()) > 2 and is_value(n.split()[1], words)]:
        yield (
            f"{quote(spaced[0])} was read as one node. If it is an edge, separate its cells as "
            "those of the other rows are."
        )
    if gates := sorted(filter(re.compile(r"(?i)and\d+").fullmatch, targets)):
        yield (
            f"CellNOpt's AND gates ({some_of(gates)}) were read as plain nodes, which one input "
            "can turn on. To model a gate, set its `threshold` to its number of positive inputs "
            "minus 0.5, times the coupling."
        )
