"""The third stage of reading text, for an edge list: one edge on each row."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import counted
from ..config.network import NetworkFile
from ..model.network import Origin
from .assembly import require_room
from .body import place_of, read_columns, report_skipped, value_reader
from .edge_rows import edge_rows
from .header import counts_in, names_the_ends, with_any_header
from .roles import find_roles
from .rows import Rows
from .table import CaseValues, Table
from .titles import without_titles
from .vocabulary import Words
from .weights import COLUMN_REMEDY

# As KONECT and SNAP write them.
_UNDIRECTED = re.compile(r"%\s*sym\s+\w+\s*$|#\s*Undirected graph\b")
_BIPARTITE = re.compile(r"%\s*bip\s+\w+\s*$")


def untitled(table: Table, settings: NetworkFile, words: Words) -> Table:
    return without_titles(
        table, lambda cells: names_the_ends(cells, table, settings.columns, words)
    )


def counts_line(table: Table, settings: NetworkFile) -> CaseValues | None:
    """A first row of counts that cannot be an edge, since the edges have another width."""
    first, *rest = table.head
    widths = {sum(map(bool, record.cells)) for record in rest}
    are_labels = [record.cells[0] for record in rest] == list(filter(None, first.cells))
    if settings.header == "auto" and counts_in(first.cells) and len(widths) == 1 and not are_labels:
        return None if sum(map(bool, first.cells)) in widths else first
    return None


def read_edge_list(table: Table, settings: NetworkFile, words: Words, origin: Origin) -> Rows:
    """`table` is as it was opened, with any titles."""
    if counts := counts_line(table, settings):
        return _read_counted(table, counts, settings, words, origin)
    first_origin = Origin()
    rows = _read(untitled(table, settings, words), settings, words, first_origin)
    first = table.head[0]
    if settings.header == "auto" and (numbers := counts_in(first.cells)):
        nodes, edges = numbers
        if edges == len(rows.source) - 1 and _are_numbered(rows, slice(1, None), nodes):
            if edges > nodes or len(first.cells) > 2:  # as an edge, it would stand out
                return _read_counted(table, first, settings, words, origin)
            first_origin.warnings.append(
                f"{place_of(table, first.line)} was read as an edge, but may count the nodes and "
                "edges. Set `header` to true to skip it, or to false to keep it."
            )
    origin.notes += first_origin.notes
    origin.warnings += first_origin.warnings
    return rows


def _read(table: Table, settings: NetworkFile, words: Words, origin: Origin) -> Rows:
    table = with_any_header(table, settings, words)
    roles = find_roles(table.header, table.sample, settings.columns, words, table.places)
    delimiter = f", delimiter {table.dialect.delimiter}" if table.unit == "line" else ""
    origin.notes.append(f"edge list with {'a' if table.header else 'no'} header{delimiter}")
    columns, doubts = read_columns(table, [column.index for column in roles.columns.values()])
    cells = dict(zip(roles.columns, columns, strict=True))
    rows = edge_rows(cells, roles, value_reader(table, words, COLUMN_REMEDY), origin)
    if table.header and len(cells) == 2:
        _refuse_second_header(rows, [column.heading for column in roles.columns.values()])
    origin.warnings += doubts
    report_skipped(table, words, rows.names, origin)
    return replace(rows, both_ways=True) if _declares_undirected(table) else rows


def _read_counted(
    table: Table, counts: CaseValues, settings: NetworkFile, words: Words, origin: Origin
) -> Rows:
    nodes, edges = counts_in(counts.cells) or (0, 0)
    rest = without_titles(replace(table, head=table.head[1:], width=len(table.head[1].cells)))
    rows = _read(rest, settings, words, origin)
    if len(rows.source) not in (edges, 2 * edges) or len(rows.names) > nodes:
        raise table.error(
            counts.line,
            f"this seems to count {counted(nodes, 'node')} and {counted(edges, 'edge')}, but "
            f"{counted(len(rows.source), 'row')} with {counted(len(rows.names), 'node')} follow. "
            "If the file is whole, correct or remove this line.",
        )
    origin.notes.append(f"{table.unit} {counts.line} counts the nodes and edges")
    if len(rows.names) == nodes or not _are_numbered(rows, slice(None), nodes):
        return rows
    require_room(nodes, edges)
    start = int(rows.names.index("0").as_py() < 0)
    numbers = pa.array(np.arange(start, start + nodes)).cast(pa.string())
    names = pa.concat_arrays([rows.names, numbers.filter(pc.invert(pc.is_in(numbers, rows.names)))])
    return replace(rows, names=names, lone=np.arange(len(rows.names), len(names)))


def _are_numbered(rows: Rows, part: slice, nodes: int) -> bool:
    """Whether these rows' nodes are among 1 to `nodes`, or among 0 to `nodes` - 1."""
    names = rows.names.take(np.union1d(rows.source[part], rows.target[part]))
    if not pc.all(pc.match_substring_regex(names, r"^(0|[1-9]\d{0,11})$")).as_py():
        return False
    numbers = names.cast(pa.int64()).to_numpy()
    return bool(numbers.max() < nodes + (numbers.min() > 0))


def _declares_undirected(table: Table) -> bool:
    for line, text in table.opening_comments.items():
        if _BIPARTITE.match(text):
            raise table.error(
                line,
                "this bipartite list numbers each side from 1, so two nodes would share a name. "
                "Give the sides distinct names, and remove this line.",
            )
    return any(map(_UNDIRECTED.match, table.opening_comments.values()))


def _refuse_second_header(rows: Rows, headings: list[str | None]) -> None:
    source, target = (rows.names.index(heading).as_py() for heading in headings)
    if (
        min(source, target) >= 0
        and (found := (rows.source == source) & (rows.target == target)).any()
    ):
        raise rows.places.error("the header is repeated here. Remove it.", int(np.argmax(found)))
