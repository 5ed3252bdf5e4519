"""Edge lists and matrices as delimited text: the three stages, one after the other."""

from .edge_list import counts_line, read_edge_list, untitled
from .file import TEXT_KEYS, File, Format
from .layout import doubts_about_adjacency_list, find_grid, is_matrix
from .rows import Rows
from .table import Table, open_table
from .text_matrix import read_matrix
from .titles import without_titles
from .vocabulary import SIGN_WORDS, with_signs


def _as_edges(table: Table, file: File) -> Rows:
    return read_edge_list(table, file.settings, with_signs(file.settings.signs), file.origin)


def _as_matrix(table: Table, file: File) -> Rows:
    settings, words = file.settings, with_signs(file.settings.signs)
    table = without_titles(table)
    grid = find_grid(table, settings.header, words)
    return read_matrix(table, grid, settings.rows, words, file.origin)


def as_either(table: Table, file: File) -> Rows:
    settings, words = file.settings, with_signs(file.settings.signs)
    if not (settings.columns or counts_line(table, settings)):
        cells = untitled(table, settings, words)
        grid = find_grid(cells, settings.header, words)
        verdict, doubts = is_matrix(cells, grid, words)
        if verdict:
            return read_matrix(cells, grid, settings.rows, words, file.origin)
        file.origin.warnings += doubts_about_adjacency_list(cells) or doubts
    file.refuse_other_keys(EDGES.keys | {"sheet"}, "an edge list")
    return _as_edges(table, file)


def _read_topo(file: File) -> Rows:
    words = with_signs(file.settings.signs, SIGN_WORDS | {"2": -1.0})
    return read_edge_list(open_table(file), file.settings, words, file.origin)


EDGES = Format(lambda file: _as_edges(open_table(file), file), TEXT_KEYS | {"columns"})
TOPO = Format(_read_topo, EDGES.keys, (".topo",))
MATRIX = Format(lambda file: _as_matrix(open_table(file), file), TEXT_KEYS | {"rows"})
EITHER = Format(lambda file: as_either(open_table(file), file), EDGES.keys | MATRIX.keys)
