"""Files that hold a table, as text, a worksheet or Arrow columns: an edge list or a matrix.

The table is opened, its titles are set aside, and its layout is judged. An edge list may also
open with a line that counts its nodes and edges, or with a comment that calls it undirected.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import InputError, counted, quote
from ...config.network_settings import Columns, NetworkFile
from ...model.network import Origin
from .. import vocabulary as vocab
from ..edge_list import read_edges, with_split_edges
from ..file import Edges, File, Reporter, require_room
from ..matrices import is_matrix, read_matrix, shows_network
from ..roles import find_roles
from ..structure import find_grid, stated_header, with_any_header, without_titles
from ..tabular import Table, table_of_sheet
from ..vocabulary import is_value, parse_number
from .workbooks import read_sheets

LAYOUTS = ("edges", "matrix")  # the values of `format` that settle a table's layout

# These comments are written by KONECT and SNAP.
_UNDIRECTED = re.compile(r"%\s*sym\s+\w+\s*$|#\s*Undirected graph\b")
_BIPARTITE = re.compile(r"%\s*bip\s+\w+\s*$")


def open_sheet(file: File, tests: Sequence[Callable[[Table], bool]]) -> Table:
    """Return the sheet that `sheet` names, or else the only one that fits.

    The first of the `tests` that any sheet passes decides which sheets fit.
    """
    sheets = read_sheets(file)
    tables = {}
    for name, rows in sheets.items():
        reporter = Reporter(f"{file.path}, sheet {quote(name)}", file.origin, "row {}".format)
        if table := table_of_sheet(reporter, rows):
            tables[name] = replace(table, settings=file.settings if file.has_keys else None)
    passing = ([name for name, table in tables.items() if test(table)] for test in tests)
    fitting = next(filter(None, passing), list(tables))
    if not fitting and file.settings.sheet in (None, *sheets):
        raise InputError(f"{file.path} is empty: it has no rows.")
    return tables[file.choose("sheet", sheets, fitting)]


def holds_network(table: Table, settings: NetworkFile) -> bool:
    """Return whether a sheet is laid out as a network, even if some of its cells are faulty."""
    return shows_network(find_grid(untitled(table, settings), vocab.with_signs(settings.signs)))


def open_workbook(file: File) -> Table:
    """Return the sheet of a workbook that holds a network."""
    return open_sheet(file, [lambda t: holds_network(t, file.settings), lambda t: t.width > 1])


def is_edge_header(table: Table, settings: NetworkFile, cells: list[str]) -> bool:
    """Return whether a row is the header of an edge list.

    A row with a weight in it is data, whatever its genes are called (SRC, TF, TG).
    """
    folded = {cell.casefold() for cell in cells}
    given = settings.columns or Columns()
    if wanted := {end.casefold() for end in (given.source, given.target) if isinstance(end, str)}:
        return wanted <= folded
    if len(cells) > table.width + 1 and table.delimiter == "space":
        return False  # a sentence, such as "edges from X to Y"
    if given.weight in cells or folded >= {"name", "interaction"}:  # the latter is Cytoscape's
        return True
    ends = vocab.named_ends(cells)
    if None in ends:
        return vocab.known_export(cells) is not None
    others = [cell for n, cell in enumerate(cells) if n not in ends]
    is_no_gene = not folded.isdisjoint({"source", "from", "regulator"})
    return is_no_gene or not (others and is_value(others[0], vocab.with_signs(settings.signs)))


def untitled(table: Table, settings: NetworkFile) -> Table:
    """Return an edge list or a matrix without the titles above it."""
    return without_titles(table, partial(is_edge_header, table, settings))


def read_table(table: Table, file: File) -> Edges:
    """Return the edges of a table, whose layout the keys give or else its cells show."""
    settings = file.settings
    has_counts = _has_counts_line(table)
    cells = table if has_counts else untitled(table, settings)
    grid = find_grid(cells, vocab.with_signs(settings.signs))
    holds_matrix = settings.format == "matrix"
    if not (settings.format in LAYOUTS or settings.columns or has_counts):
        holds_matrix, warnings = is_matrix(grid)
        if not holds_matrix:
            file.origin.warnings += _warnings_about_adjacency_list(cells) or warnings
    ignored = {"columns", "where", "undirected"} if holds_matrix else {"rows"}
    reading = "a matrix" if holds_matrix else "an edge list"
    file.refuse_other_keys(set(settings.__struct_fields__) - ignored, reading)
    return read_matrix(grid, settings.rows) if holds_matrix else read_edge_list(table, settings)


def _warnings_about_adjacency_list(table: Table) -> list[str]:
    """Refuse an adjacency list, or return a warning if the table may be one.

    Rows of a node and then all its targets would otherwise read as edges with odd weights.
    """
    rows = [[cell for cell in row.cells if cell] for row in (*table.titles, *table.head)]
    sources = {row[0] for row in rows if row}
    later = [cell for row in rows for cell in row[2:]]
    first, *body = table.sample
    is_index = not first[0] and set(first[1:]).isdisjoint(cell for row in body for cell in row)
    has_header = table.has_header or None not in vocab.named_ends(first) or is_index
    if len(sources) < len(rows) or len(rows) < 2 or not later or has_header:
        return []
    is_ragged = len({len(row) for row in rows}) > 1
    is_whole = table.count_rows(most=len(table.head) + 1) == len(table.head)
    ends = {cell for row in rows for cell in row[:2]}
    are_nodes = set(later) <= ends and not all(vocab.sign_of(row[1]) for row in rows if row[1:])
    are_ids = all(map(str.isdecimal, (*ends, *later))) and (is_ragged or not is_whole)
    are_ids = are_ids and max(map(len, later)) <= max(map(len, ends)) + 2  # unlike Unix times
    # In SERGIO's files, the second cell counts the items of the lists that follow it.
    lists = {(len(row) - 2) / (parse_number(row[:2][-1]) or np.inf) for row in rows}
    are_counted = len(lists) == 1 and lists <= {1, 2, 3}
    is_no_edge_list = is_ragged or not any(is_value(cell, vocab.SIGN_WORDS) for cell in later)
    remedy = "Write one edge on each row, or set `format: edges` if that is so already."
    is_listed = all(name.endswith(":") for name in sources) or (is_ragged and are_counted)
    if is_listed or (is_no_edge_list and (are_nodes or are_ids)):
        raise table.error(f"the rows are lists, and an adjacency list is not read. {remedy}")
    if len(set(later)) > max(2, len(rows) / 2) and (are_nodes or are_ids):
        return [f"Column 3 was read as the weight, but this may be an adjacency list. {remedy}"]
    return []


def _counts(table: Table) -> tuple[int, int] | None:
    """Return the nodes and edges that the first row may count, as "5 6" or as "5 5 6"."""
    text = " ".join(table.head[0].cells).strip()
    found = re.fullmatch(r"(\d{1,12})(?: \1)? (\d{1,12})", text, re.ASCII)
    return (int(found[1]), int(found[2])) if found and stated_header(table) is None else None


def _has_counts_line(table: Table) -> bool:
    """Return whether the first row holds counts and cannot be an edge, by its width."""
    first, *rest = ([cell for cell in row.cells if cell] for row in table.head)
    widths = set(map(len, rest))
    are_labels = [row.cells[0] for row in table.head[1:]] == first
    return bool(_counts(table)) and len(widths) == 1 and len(first) not in widths and not are_labels


def read_edge_list(table: Table, settings: NetworkFile) -> Edges:
    """Return the edges of a list as it was opened, with any titles."""
    counts = _counts(table)
    if counts and (_has_counts_line(table) or _counts_the_rest(table, settings, *counts)):
        return _read_counted(table, settings, *counts)
    return _read_list(untitled(table, settings), settings)


def _read_list(table: Table, settings: NetworkFile) -> Edges:
    table = replace(table, may_be_ragged=True)
    words = vocab.with_signs(settings.signs, vocab.EDGE_WORDS)
    table = with_any_header(table, partial(is_edge_header, table, settings), words, is_name=None)
    header = "a header" if table.header else "no header"
    table.origin.notes.append(f"edge list with {header}{table.dialect}")
    for line, text in table.opening_comments.items():
        if _BIPARTITE.match(text):
            cause = "this bipartite list numbers each side from 1, so two nodes would share a name"
            raise table.error(f"{cause}. Rename one side, and remove this line.", line)
    is_undirected = any(map(_UNDIRECTED.match, table.opening_comments.values()))
    table = with_split_edges(table, settings)
    roles = find_roles(table, settings)
    table.origin.notes.append(str(roles))
    edges = read_edges(table, roles, settings)
    return replace(edges, both_ways=True) if is_undirected else edges


def _counts_the_rest(table: Table, settings: NetworkFile, nodes: int, count: int) -> bool:
    """Return whether a first row that is as wide as an edge counts the rows after it."""
    edges = _read_list(replace(untitled(table, settings), origin=Origin()), settings)
    if count != edges.counts["rows"] - 1 or not _are_numbered(edges, nodes, first_edge=1):
        return False
    if count > nodes or len(table.head[0].cells) > 2:  # as an edge, it would stand out
        return True
    remedy = "Set `header` to true to skip it, or to false to keep it."
    table.warn(f"the first row was read as an edge, but may count the nodes and edges. {remedy}")
    return False


def _read_counted(table: Table, settings: NetworkFile, nodes: int, count: int) -> Edges:
    """Read the rows after a line of counts, and add the numbered nodes that have no edges."""
    rest = replace(table, head=table.head[1:], width=len(table.head[1].cells))
    edges = _read_list(without_titles(rest), settings)
    names = edges.names
    if edges.counts["rows"] not in (count, 2 * count) or len(names) > nodes:
        raise table.error(
            f"this seems to count {counted(nodes, 'node')} and {counted(count, 'edge')}, but "
            f"{counted(edges.counts['rows'], 'row')} with {counted(len(names), 'node')} follow. "
            "If the file is whole, correct or remove this line."
        )
    table.note("the first row counts the nodes and edges")
    if len(names) == nodes or not _are_numbered(edges, nodes):
        return edges
    require_room(nodes, count)
    start = int(names.index("0").as_py() < 0)
    numbers = pa.array(np.arange(start, start + nodes)).cast(pa.string())
    all_names = pa.concat_arrays([names, numbers.filter(pc.invert(pc.is_in(numbers, names)))])
    return replace(edges, names=all_names, isolated=np.arange(len(names), len(all_names)))


def _are_numbered(edges: Edges, nodes: int, first_edge: int = 0) -> bool:
    """Return whether the edges' ends are among 1 to `nodes`, or among 0 to `nodes` - 1."""
    names = edges.names.take(np.union1d(edges.source[first_edge:], edges.target[first_edge:]))
    if not pc.all(pc.match_substring_regex(names, r"^(0|[1-9]\d{0,11})$")).as_py():
        return False
    numbers = names.cast(pa.int64()).to_numpy()
    return bool(numbers.max() < nodes + (numbers.min() > 0))
