"""Edge lists and matrices as delimited text: the three stages, one after the other."""

from .edge_list import counts_line, read_edge_list, untitled
from .file import TEXT_KEYS, File, Format
from .layout import doubts_about_adjacency_list, find_grid, is_matrix
from .rows import Rows
from .table import Table, open_table
from .text_matrix import read_matrix
from .vocabulary import SIGN_WORDS, with_signs

LAYOUTS = ("edges", "matrix")  # these values of `format` also settle a sheet's layout


def holds_matrix(table: Table, header: bool | str, file: File) -> bool:
    """As the keys say, or else as the cells show."""
    settings, words = file.settings, with_signs(file.settings.signs)
    verdict = settings.format == "matrix"
    if not (settings.format in LAYOUTS or settings.columns or counts_line(table, settings)):
        verdict, doubts = is_matrix(table, find_grid(table, header, words), words)
        if not verdict:
            file.origin.warnings += doubts_about_adjacency_list(table) or doubts
    ignored, reading = ("columns", "a matrix") if verdict else ("rows", "an edge list")
    file.refuse_other_keys(set(settings.__struct_fields__) - {ignored}, reading)
    return verdict


def read_table(table: Table, file: File) -> Rows:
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
