"""A table with one edge on each row becomes the rows of a network here."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import counted, quote
from .._text import PADDING
from ..config.network import NetworkFile
from ..model.network import Origin
from .assembly import require_room
from .file import TEXT_KEYS, File, Format, Places, Rows
from .matrices import read_matrix
from .names import encode_names
from .roles import Roles, find_roles
from .text.delimited import (
    Table,
    TextRow,
    open_table,
    place_of,
    read_columns,
    report_skipped,
    value_reader,
)
from .text.structure import (
    counts_in,
    find_grid,
    is_matrix,
    names_the_ends,
    warnings_about_adjacency_list,
    with_any_header,
    without_titles,
)
from .vocabulary import DIRECTION_WORDS, FLAG_WORDS, MISSING_WORDS, SIGN_WORDS, Words, with_signs
from .weights import COLUMN_REMEDY, ValueReader

Cells = dict[str, pa.ChunkedArray]  # by role


def edge_rows(cells: Cells, roles: Roles, reader: ValueReader, origin: Origin) -> Rows:
    """Return the edges in these columns, and report the roles that the columns were given."""
    origin.notes.append(str(roles))
    origin.warnings += roles.warnings
    lone = pa.chunked_array([], pa.string())
    if all(c.heading == role for role, c in roles.columns.items()) and not roles.has_unused:
        cells, lone, reader = _without_node_rows(cells, reader)
    if len(lone):
        origin.notes.append(f"{counted(len(lone), 'row')} with a node alone")
    (source, target, lone_codes), names = encode_names([*ends_of(cells, reader.places), lone])
    weight, both_ways = weights_of(cells, roles, reader)
    return Rows(
        source,
        target,
        weight,
        names,
        reader.places,
        lone=lone_codes,
        both_ways=both_ways,
        equal_rows=roles.equal_rows,
    )


def _is_blank(cells: pa.ChunkedArray) -> np.ndarray:
    text = pc.utf8_trim(pc.fill_null(cells.cast(pa.string()), ""), PADDING)
    return pc.equal(text, "").to_numpy()


def _without_node_rows(
    cells: Cells, reader: ValueReader
) -> tuple[Cells, pa.ChunkedArray, ValueReader]:
    """Under the header source,target,weight, a row with only a source declares a node."""
    if (
        list(cells) != ["source", "target", "weight"]
        or pa.types.is_integer(cells["target"].type)
        or pc.min(pc.binary_length(cells["target"])).as_py()
    ):
        return cells, pa.chunked_array([], pa.string()), reader
    is_node = _is_blank(cells["target"]) & _is_blank(cells["weight"])
    kept, places = np.flatnonzero(~is_node), reader.places
    places_kept = Places(places.origin, lambda row: places.of_row(int(kept[row])))
    edges = {role: column.filter(~is_node) for role, column in cells.items()}
    return edges, cells["source"].filter(is_node), replace(reader, places=places_kept)


def ends_of(cells: Cells, places: Places) -> list[pa.ChunkedArray]:
    """Return the columns of the sources' names and of the targets' names."""
    if "alias" in cells:
        source = pc.if_else(_is_blank(cells["source"]), cells["alias"], cells["source"])
        return [source, cells["target"]]
    if "edge" not in cells:
        return [cells["source"], cells["target"]]
    pairs = zip(cells["edge"].to_pylist(), cells["relation"].to_pylist(), strict=True)
    ends = [str(edge).split(f" ({str(relation).strip(PADDING)}) ") for edge, relation in pairs]
    for row, pair in enumerate(ends):
        if len(pair) != 2:
            raise places.error(
                f"{quote(cells['edge'][row].as_py())} is not written as source (interaction) "
                "target. Correct it, or export the network as SIF.",
                row,
            )
    return [pa.chunked_array([names], pa.string()) for names in zip(*ends, strict=True)]


def weights_of(
    cells: Cells, roles: Roles, reader: ValueReader
) -> tuple[np.ndarray, np.ndarray | bool]:
    """Each row's weight, which is NaN if it has no sign, and whether it acts both ways."""
    places, sign = reader.places, None
    if "sign" in cells:
        words = {**MISSING_WORDS, **(roles.export.signs if roles.export else {}), **reader.words}
        sign = _signs(cells["sign"], replace(reader, words=words))
    if "activates" in cells:
        flags = ValueReader(places, FLAG_WORDS, "A flag is 1 or 0.")
        up, down = (flags.read(cells[role]) != 0 for role in ("activates", "inhibits"))
        sign = np.where(up == down, np.nan, np.where(up, 1.0, -1.0))
    weight = reader.read(cells["weight"]) if "weight" in cells else sign
    if "weight" in cells and sign is not None:
        if (clash := (weight < 0) & (sign > 0)).any():  # type: ignore[operator]
            raise places.error(
                "the weight is negative and the sign positive. Choose one with `columns`.",
                int(np.argmax(clash)),
            )
        weight = np.abs(weight) * sign  # type: ignore[arg-type]
    both_ways: np.ndarray | bool = False
    if "direction" in cells:
        both_ways = ValueReader(places, DIRECTION_WORDS).read(cells["direction"]) != 0
    return np.ones(len(next(iter(cells.values())))) if weight is None else weight, both_ways


def _signs(cells: pa.ChunkedArray, reader: ValueReader) -> np.ndarray:
    sign = reader.read(cells)
    for code in () if (sign < 0).any() else (2, 0):
        is_code = sign == code
        is_defined = code in reader.words.values() or str(code) in reader.words
        if is_code.any() and (is_code | (sign == 1) | np.isnan(sign)).all() and not is_defined:
            raise reader.places.error(
                f"in a column of signs, {code} could mean inhibition or a weight. Set "
                f"`signs: {{{code}: -1}}`, or name the column as `weight` under `columns`.",
                int(np.argmax(is_code)),
            )
    return sign


# As KONECT and SNAP write them.
_UNDIRECTED = re.compile(r"%\s*sym\s+\w+\s*$|#\s*Undirected graph\b")
_BIPARTITE = re.compile(r"%\s*bip\s+\w+\s*$")


def untitled(table: Table, settings: NetworkFile, words: Words) -> Table:
    """Return an edge list or a matrix without the titles above it."""
    return without_titles(
        table, lambda cells: names_the_ends(cells, table, settings.columns, words)
    )


def counts_line(table: Table, settings: NetworkFile) -> TextRow | None:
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
    columns, warnings = read_columns(table, [column.index for column in roles.columns.values()])
    cells = dict(zip(roles.columns, columns, strict=True))
    rows = edge_rows(cells, roles, value_reader(table, words, COLUMN_REMEDY), origin)
    if table.header and len(cells) == 2:
        _refuse_second_header(rows, [column.heading for column in roles.columns.values()])
    origin.warnings += warnings
    report_skipped(table, words, rows.names, origin)
    return replace(rows, both_ways=True) if _declares_undirected(table) else rows


def _read_counted(
    table: Table, counts: TextRow, settings: NetworkFile, words: Words, origin: Origin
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


LAYOUTS = ("edges", "matrix")  # these values of `format` also settle a sheet's layout


def holds_matrix(table: Table, header: bool | str, file: File) -> bool:
    """As the keys say, or else as the cells show."""
    settings, words = file.settings, with_signs(file.settings.signs)
    is_a_matrix = settings.format == "matrix"
    if not (settings.format in LAYOUTS or settings.columns or counts_line(table, settings)):
        is_a_matrix, warnings = is_matrix(table, find_grid(table, header, words), words)
        if not is_a_matrix:
            file.origin.warnings += warnings_about_adjacency_list(table) or warnings
    ignored, reading = ("columns", "a matrix") if is_a_matrix else ("rows", "an edge list")
    file.refuse_other_keys(set(settings.__struct_fields__) - {ignored}, reading)
    return is_a_matrix


def read_table(table: Table, file: File) -> Rows:
    """Return the edges of a table, whether it holds a list or a matrix."""
    settings, words = file.settings, with_signs(file.settings.signs)
    cells = table if counts_line(table, settings) else untitled(table, settings, words)
    if not holds_matrix(cells, settings.header, file):
        return read_edge_list(table, settings, words, file.origin)
    grid = find_grid(cells, settings.header, words)
    return read_matrix(cells, grid, settings.rows, words, file.origin)


def _read_topo(file: File) -> Rows:
    words = with_signs(file.settings.signs, SIGN_WORDS | {"2": -1.0})
    return read_edge_list(open_table(file), file.settings, words, file.origin)


TEXT = Format(lambda file: read_table(open_table(file), file), TEXT_KEYS | {"columns", "rows"})
TOPO = Format(_read_topo, TEXT_KEYS | {"columns"}, (".topo",))
