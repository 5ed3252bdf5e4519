"""Workbooks: xlsx, xls and ods. A sheet is read by the rules for delimited text."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence

from ..._errors import InputError, quote
from ..._text import require_size
from ...config.network import NetworkFile
from ..edge_list import read_table, untitled
from ..file import TEXT_KEYS, File, Format, Rows
from ..text.delimited import Table, table_of_cells
from ..text.structure import Strength, edge_list_evidence, find_grid, matrix_evidence
from ..vocabulary import is_value, with_signs
from .confined import confined, sheets_of

OPENING = rb"\xd0\xcf\x11\xe0|PK\x03\x04"
# In xls, the records of a constant and of a formula whose value is an error.
_XLS_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\0.{6}[\0\x07\x0f\x17\x1d$*]\x01|\x06\0.{8}\x02\0[\0\x07\x0f\x17\x1d$*]\0{3}\xff\xff"
)


def open_sheet(
    file: File, tests: Sequence[Callable[[Table], bool]], has_keys: bool = True
) -> Table:
    """The sheet that `sheet` names, or else the only one to pass the first test that any does."""
    texts = _texts(file)
    tables = {
        name: table_of_cells(
            f"{file.path}, sheet {quote(name)}", text, file.settings.decimal, has_keys
        )
        for name, text in texts.items()
        if re.search(rb"(?m)^\t*[^#\s]", text)
    }
    passing = ([name for name, table in tables.items() if test(table)] for test in tests)
    fitting = next(filter(None, passing), list(tables))
    if not fitting and file.settings.sheet in (None, *texts):
        raise InputError(f"{file.path} is empty: it has no rows.")
    return tables[file.choose("sheet", texts, fitting, has_keys)]


def _texts(file: File) -> dict[str, bytes]:
    path, data = file.path, file.data
    try:
        if data.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            require_size(path, sum(member.file_size for member in members), len(data))
            if not any(re.match(r"xl/|content\.xml", member.filename) for member in members):
                raise InputError(f"{path} is an archive, and no workbook. Unpack it.")
        elif _XLS_ERROR.search(data):
            file.origin.warnings.append(
                f"{path.name} holds errors such as #N/A, which in xls read as blank cells. Save it "
                "as xlsx to have them checked."
            )
        return confined(sheets_of, data, file.settings.sheet)
    except InputError:
        raise
    except (ValueError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(f"{path} is not a readable workbook ({error}). Save it as CSV.") from None


def holds_network(table: Table, settings: NetworkFile) -> bool:
    """By its layout alone, so that a sheet with a fault does not lose to a sheet of notes."""
    words = with_signs(settings.signs)
    grid = find_grid(untitled(table, settings, words), settings.header, words)
    matrix, edges = matrix_evidence(grid, words), edge_list_evidence(grid)
    signed = [[is_value(cell, words) for cell in row[:3]] for row in grid.sample]
    is_square = matrix.strength > Strength.NONE and len(set(grid.shape)) == 1 and not grid.has_side
    is_listed = 2 * signed.count([False, False, True]) > len(signed) and signed[0][2:] == [True]
    return max(matrix.strength, edges.strength) >= Strength.HEADED or is_square or is_listed


def _read(file: File) -> Rows:
    tests = [lambda table: holds_network(table, file.settings), lambda table: table.width > 1]
    return read_table(open_sheet(file, tests), file)


_KEYS = TEXT_KEYS - {"delimiter", "encoding"} | {"columns", "rows", "sheet"}
WORKBOOK = Format(_read, _KEYS, (), OPENING, holds_tables=True)
