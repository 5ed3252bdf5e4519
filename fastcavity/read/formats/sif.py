"""Cytoscape's SIF: each row is a source, a sign and any number of targets, or one node alone."""

import re
from dataclasses import replace
from functools import partial

import pyarrow as pa

from ..._errors import counted, quote, some_of
from ..edge_list import read_edge_list, untitled
from ..file import TEXT_KEYS, File, Format, Places, Rows
from ..names import encode_names
from ..text.delimited import DELIMITERS, Table, open_table, report_skipped, split_line, value_reader
from ..text.structure import names_the_ends, skipping
from ..vocabulary import Words, is_value, named_ends, with_signs
from ..weights import SIGNS_REMEDY


def _delimiters(lines: list[str], words: Words) -> list[str]:
    """Tabs if there are any, and else spaces. Another one only if those give no edge."""
    prescribed = "tab" if any("\t" in line.strip() for line in lines) else "space"

    def merit(name: str) -> tuple[bool, bool]:
        rows = [row for line in lines if len(row := split_line(line, DELIMITERS[name])) > 2]
        signed = sum(is_value(row[1], words) for row in rows)
        is_headed = bool(rows) and None not in named_ends(rows[0]) and rows[0][0][-1:] not in ",;|"
        return is_headed or 2 * signed > len(rows), 2 * len(rows) > len(lines)

    return [max([prescribed, *(name for name in DELIMITERS if name != "space")], key=merit)]


def _read(file: File) -> Rows:
    settings, words = file.settings, with_signs(file.settings.signs)
    table = open_table(file, partial(_delimiters, words=words))
    rows = [[cell for cell in record.cells if cell] for record in table.head]
    first = next((n for n, r in enumerate(rows) if len(r) > 2 and is_value(r[1], words)), None)
    has_header = any(names_the_ends(row, table, None, words) for row in rows[:first][:30])
    if has_header or (first is None and settings.header is True):
        return read_edge_list(table, settings, words, file.origin)
    if first is None:
        is_edge = len(rows[0]) > 2
        return _read_rows(table if is_edge else untitled(table, settings, words), words, file)
    known = {cell for row in rows[first:] for cell in row}
    is_title = [
        len(" ".join(row).split()) > 1 and len(row) != 3 and not known & set(row)
        for row in rows[:first]
    ]
    return _read_rows(skipping(table, [*is_title, False].index(False)), words, file)


def _read_rows(table: Table, words: Words, file: File) -> Rows:
    sources, signs, targets, lone, lines = [], [], [], [], []  # type: ignore[var-annotated]
    for record in table.body():
        source, *others = record.cells
        if not any(others):
            lone.append(source)
        elif not any(others[1:]):
            raise table.error(record.line, "a SIF row needs a source, a sign and a target.")
        for target in filter(None, others[1:]):
            sources.append(source)
            signs.append(others[0])
            targets.append(target)
            lines.append(record.line)
    places = Places(table.name, lambda row: f"line {lines[row]}")
    sign_cells, *cells = (
        pa.chunked_array([c], pa.string()) for c in (signs, sources, targets, lone)
    )
    (source_codes, target_codes, lone_codes), names = encode_names(cells)
    weight = value_reader(table, words, SIGNS_REMEDY, places).read(sign_cells)
    alone = f"; {counted(len(lone), 'row')} with a node alone" if lone else ""
    file.origin.notes.append(f"SIF: edges run from column 1 to column 3 and on; sign in 2{alone}")
    file.origin.warnings += _warnings(table, words, lone, targets)
    report_skipped(replace(table, width=3), words, names, file.origin)
    return Rows(source_codes, target_codes, weight, names, places, lone=lone_codes)


def _warnings(table: Table, words: Words, lone: list[str], targets: list[str]) -> list[str]:
    warnings = []
    extras = [cells[3] for record in table.head if any((cells := record.cells)[3:4])]
    is_numbered = all(is_value(record.cells[0], words) for record in table.head)
    if extras and all(is_value(cell, words) for cell in extras) and not is_numbered:
        warnings.append(
            f"Cells after the third, such as {quote(extras[0])}, were read as further targets, "
            "as SIF prescribes. If they are not, set `format: edges`."
        )
    if spaced := [n for n in lone if len(n.split()) > 2 and is_value(n.split()[1], words)]:
        warnings.append(
            f"{quote(spaced[0])} was read as one node. If it is an edge, separate its cells as "
            "those of the other rows are."
        )
    if gates := list(dict.fromkeys(filter(re.compile(r"(?i)and\d+").fullmatch, targets))):
        warnings.append(
            f"CellNOpt's AND gates ({some_of(gates)}) were read as plain nodes, which one input "
            "can turn on. To model a gate, set its `threshold` to its number of positive inputs "
            "minus 0.5, times the coupling."
        )
    return warnings


SIF = Format(_read, TEXT_KEYS, (".sif",))
