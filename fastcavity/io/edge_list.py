"""Edge lists: one edge on each row. Also RACIPE's .topo and Cytoscape's .sif."""

import re
from itertools import islice

import numpy as np
import pyarrow as pa

from .._errors import counted, quote
from ..config.network import Columns
from .concurrently import both
from .file import TEXT_KEYS, File, Format
from .headings import AUTOMATIC_HEADING, columns_named, is_counting, named_ends
from .layout import LayoutFinder
from .names import encode_names
from .rows import Places, Rows
from .table import Table
from .weights import ValueReader, normal_form, rough_number, weight_reader, with_signs

# As KONECT and SNAP write them.
_UNDIRECTED = re.compile(r"%\s*sym\s+\w+\s*$|#\s*Undirected graph\b")
_BIPARTITE = re.compile(r"%\s*bip\s+\w+\s*$")


def value_reader(table: Table, places: Places | None = None, /, **words: float) -> ValueReader:
    settings = table.settings
    return weight_reader(
        places or table.places,
        with_signs(settings.signs, **words),
        settings.decimal,
        table.delimiter == ";",
    )


def names_the_ends(table: Table, cells: list[str]) -> bool:
    """A row with a weight in it is data, whatever its genes are called (SRC, TF, TG)."""
    given = table.settings.columns or Columns()
    wanted = [
        str(name).casefold() for name in (given.source, given.target) if isinstance(name, str)
    ]
    if wanted:
        return set(wanted) <= {cell.casefold() for cell in cells}
    if len(cells) > table.width + 1 and table.delimiter == " ":
        return False  # a sentence, such as "edges from X to Y"
    ends = named_ends(cells)
    is_value = value_reader(table).is_value
    others = [cell for n, cell in enumerate(cells) if n not in ends]
    return None not in ends and not any(map(is_value, others[:1]))


def _find_header(table: Table, reader: ValueReader) -> None:
    setting, first, rest = table.settings.header, table.sample[0], table.sample[1:]
    if setting is True or (setting == "auto" and _is_header(table, first, rest, reader)):
        table.take_header()
    elif setting == "auto":
        table.header = next(
            (c for c in table.commented_headers() if names_the_ends(table, c)), None
        )


def _is_header(table: Table, first: list[str], rest: list[list[str]], reader: ValueReader) -> bool:
    given = table.settings.columns or Columns()
    if any(isinstance(c, str) and c in first for c in (given.source, given.target, given.weight)):
        return True
    if len(table.head[0].cells) > table.width and reader.is_value(table.head[0].cells[-1]):
        return False  # a row with a cell too many, which is refused as such
    later = {cell for row in rest for cell in row}
    recurs = any(cell in later for cell in first[:2] if cell)
    mostly_values = [
        2 * sum(reader.is_value(row[n]) for row in rest) > len(rest) for n in range(len(first))
    ]
    odd_ones = [n for n, cell in enumerate(first) if mostly_values[n] and not reader.is_value(cell)]
    labels = first[1:] if first[0] == "" else first
    is_plain = len(first) == 2 and not odd_ones
    if names_the_ends(table, first):
        if not (recurs and is_plain):
            return True
    elif all(map(AUTOMATIC_HEADING.fullmatch, labels)) and not recurs:
        return bool(odd_ones) or is_counting([re.sub(r"\D", "", cell) for cell in labels])
    elif labels[:1] == ["0"] and is_counting(labels):  # pandas numbers unnamed columns
        is_edge = mostly_values[0] or any(set(row[:2]) & {"0", "1"} for row in rest)
        return first[0] == "" or not is_edge or len(first) > 3
    elif first[0] == "" and len(first) > 2 and any(row[0] for row in rest):
        return True
    elif recurs or not rest:
        return False
    elif not odd_ones:
        if not is_plain or named_ends(first) == (None, None) or any(map(str.isupper, first)):
            return False
    elif any(map(reader.is_value, first)):
        return False
    elif any(columns_named(role, first) for role in ("weight", "sign", "score", "target")) or all(
        rough_number(row[odd_ones[0]]) is not None for row in rest
    ):
        is_missing = normal_form(first[odd_ones[0]]) in ("", "na", "nan", "n/a", "null", "none")
        return not is_missing
    raise table.error(
        table.head[0].line,
        f"{quote(' '.join(first))} could be a header, or an edge"
        f"{'' if is_plain else ' with an unknown sign word'}. Set `header` to true or false"
        f"{'' if is_plain else ', and give any new word under `signs`'}.",
    )


def read_edge_list(table: Table, **words: float) -> Rows:
    """`words` are the format's own sign words. The table's titles are already skipped."""
    reader = value_reader(table, **words)
    _find_header(table, reader)
    finder = LayoutFinder(table.header, table.sample, table.settings.columns or Columns(), reader)
    layout = finder.find()
    cells = dict(zip(layout.roles, table.columns(list(layout.roles.values())), strict=True))
    ((source, target), names), (weight, both_ways) = both(
        lambda: encode_names([cells["source"], cells["target"]]),
        lambda: layout.weights(cells, reader),
    )
    both_ways |= _declares_undirected(table)
    rows = Rows(source, target, weight, names, table.places, both_ways=both_ways)
    if longer := [record for record in table.head if any(record.cells[table.width :])]:
        table.origin.warnings.append(
            f"{table.path.name}, line {longer[0].line}: cells after column {table.width} were "
            "not used. If they are further targets, give each edge its own row."
        )
    if table.header and len(layout.roles) == 2:
        _refuse_second_header(rows, [table.header[n] for n in layout.roles.values()])
    header = "a header" if table.header else "no header"
    table.origin.notes += [
        f"edge list with {header}, delimiter {table.delimiter_name}",
        layout.describe(),
    ]
    table.origin.warnings += layout.warnings
    table.report(reader.is_value, names)
    return rows


def _declares_undirected(table: Table) -> bool:
    opening = {line: text for line, text in table.comments.items() if line < table.head[0].line}
    for line, text in opening.items():
        if _BIPARTITE.match(text):
            raise table.error(
                line,
                "this bipartite list numbers each side from 1, so two nodes would share a name. "
                "Give the sides distinct names, and remove this line.",
            )
    return any(map(_UNDIRECTED.match, opening.values()))


def _refuse_second_header(rows: Rows, headings: list[str]) -> None:
    source, target = (rows.names.index(heading).as_py() for heading in headings)
    if (
        min(source, target) >= 0
        and (found := (rows.source == source) & (rows.target == target)).any()
    ):
        raise rows.places.error("the header is repeated here. Remove it.", int(np.argmax(found)))


def read_sif(file: File) -> Rows:
    """Each row is a source, a sign and any number of targets, or one node alone."""
    table = Table(file)
    is_value = value_reader(table).is_value
    rows = [[cell for cell in record.cells if cell] for record in table.head]
    first_edge = next((n for n, row in enumerate(rows) if len(row) > 2 and is_value(row[1])), None)
    if first_edge is None or any(names_the_ends(table, row) for row in rows[:first_edge]):
        table.skip_titles(lambda cells: names_the_ends(table, cells))
        if names_the_ends(table, table.sample[0]) or table.settings.header is True:
            return read_edge_list(table)
    else:
        known = {cell for row in rows[first_edge:] for cell in row}
        titles = [
            len(" ".join(row).split()) > 1 and len(row) != 3 and not known & set(row)
            for row in rows[:first_edge]
        ]
        table.drop_titles([*titles, False].index(False))

    columns: tuple[list[str], ...] = ([], [], [], [])  # source, sign, target; lone nodes
    lines = []
    for record in table.body():
        source, *others = record.cells
        targets = [cell for cell in others[1:] if cell]
        if any(others) and not targets:
            raise table.error(record.line, "a SIF row needs a source, a sign and a target.")
        for column, cells in zip(columns, ([source], others[:1]), strict=False):
            column += cells * len(targets)
        columns[2].extend(targets)
        columns[3].extend([] if targets else [source])
        lines += [record.line] * len(targets)
    places = Places(str(table.path), lambda row: f"line {lines[row]}")
    source_cells, sign_cells, *other_cells = (pa.chunked_array([c], pa.string()) for c in columns)
    (sources, targets_, lone), names = encode_names([source_cells, *other_cells])
    weight = value_reader(table, places).read(sign_cells)
    alone = f"; {counted(len(lone), 'row')} with a node alone" if len(lone) else ""
    table.origin.notes.append(f"SIF: edges run from column 1 to column 3 and on; sign in 2{alone}")
    extras = [row[3] for row in islice(rows, first_edge or 0, None) if len(row) > 3]
    if extras and all(map(is_value, extras)) and not all(map(is_value, columns[0][:200])):
        table.origin.warnings.append(
            f"Cells after the third, such as {quote(extras[0])}, were read as further targets, "
            "as SIF prescribes. If they are not, set `format: edges`."
        )
    table.report(is_value, names)
    return Rows(sources, targets_, weight, names, places, lone=lone)


def untitled(file: File) -> Table:
    table = Table(file)
    table.skip_titles(lambda cells: names_the_ends(table, cells))
    return table


EDGES = Format(lambda file: read_edge_list(untitled(file)), TEXT_KEYS | {"columns"})
TOPO = Format(lambda file: read_edge_list(untitled(file), **{"2": -1.0}), EDGES.keys, (".topo",))
SIF = Format(read_sif, TEXT_KEYS, (".sif",))
