"""The sheets of xlsx, xls and ods workbooks, as rows of typed cells.

Calamine parses a workbook in a child process, which imports this module and little else.
"""

from __future__ import annotations

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..._errors import InputError
from ..._limits import SHEET_CELLS
from ..._text import require_size
from .child_process import in_child_process

if TYPE_CHECKING:
    from ..file import File

Sheets = dict[str, list[list[object]]]
CellRange = tuple[tuple[int, int], tuple[int, int]]  # the first and last (row, column)

# Calamine gives a blank for an error or an uncomputed formula, and in a matrix a blank is a zero.
# These patterns turn such cells into text, which is then refused wherever a number is needed.
_XLSX_ERROR = re.compile(rb'(<(?:\w+:)?c [^>]*\bt=)"e"')
_XLSX_FORMULA = re.compile(
    rb'<c r="(\w+)"[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>(0?)</v>)?</c>'
)
_XLSX_UNCOMPUTED = rb'<c r="\1" t="str"><v>#FORMULA in \1</v></c>'
_ODS_ERROR = re.compile(rb'office:string-value=""(?=[^>]*value-type="error")')
_ODS_FORMULA = re.compile(rb"<table:table-cell(?=[^>]*table:formula=)(?![^>]*value-type=)")
_ODS_UNCOMPUTED = rb'\g<0> office:value-type="string" office:string-value="#FORMULA"'
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# An xls file cannot be rewritten, so its records are searched: that of a constant error, and that
# of a formula whose stored value is an error or empty. The group holds the row and the column.
_XLS_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\0(.{4})..[\0\x07\x0f\x17\x1d$*]\x01"
    rb"|\x06\0..(.{4})..(?:\x02\0[\0\x07\x0f\x17\x1d$*]|\x03\0\0)\0{3}\xff\xff"
)


def read_sheets(file: File) -> Sheets:
    """Return the rows of the sheet that `sheet` names, or else those of each visible sheet."""
    path, data = file.path, file.data
    with file.parsing("workbook", "Save it as CSV."):
        if data.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            require_size(path, sum(member.file_size for member in members), len(data))
            if not any(re.match(r"xl/|content\.xml", member.filename) for member in members):
                raise InputError(f"{path} is an archive, and not a workbook. Unpack it.")
        elif found := _XLS_ERROR.search(data):
            row, column = struct.unpack("<HH", found[1] or found[2])
            file.origin.warnings.append(
                f"{path.name}, row {row + 1}, column {column + 1}: an error or a formula without a "
                "value was read as a blank. Recalculate the workbook, and save it as xlsx."
            )
        return in_child_process(parse_sheets, data, file.settings.sheet)


def parse_sheets(data: bytes, wanted: str | None) -> Sheets:
    """Parse a workbook. A sheet that is hidden or not wanted is listed with no rows."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    merged: dict[str, list[CellRange]] = {}
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        merged = dict(_merged_in_ods(members.get("content.xml", b"")))
        data = _showing_errors(members)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets: Sheets = {name: [] for name in book.sheet_names}
    for sheet in book.sheets_metadata:
        is_shown = (sheet.visible, sheet.typ) == (SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet)
        if sheet.name == wanted or (wanted is None and is_shown):
            sheets[sheet.name] = _rows(book.get_sheet_by_name(sheet.name), merged.get(sheet.name))
    return sheets


def _showing_errors(members: dict[str, bytes]) -> bytes:
    """Return the archive with each error and each uncomputed formula written out as text."""
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on loading.
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', members.get("xl/workbook.xml", b""))

    def formula(cell: re.Match[bytes]) -> bytes:
        has_value = b't="str"' in cell[0] or (cell[2] and not is_stale)
        return cell[0] if has_value else cell.expand(_XLSX_UNCOMPUTED)

    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        for name, content in members.items():
            if name == "content.xml":
                content = _ODS_FORMULA.sub(_ODS_UNCOMPUTED, _ODS_ERROR.sub(b"", content))
            elif name.startswith("xl/worksheets/"):
                content = _XLSX_FORMULA.sub(formula, _XLSX_ERROR.sub(rb'\1"str"', content))
            archive.writestr(name, content)
    return copy.getvalue()


def _merged_in_ods(content: bytes) -> Iterator[tuple[str, list[CellRange]]]:
    """Yield each sheet's cells that are merged over rows, which calamine gives only for Excel."""
    from xml.etree.ElementTree import fromstring

    if b"number-rows-spanned" not in content:
        return
    for sheet in fromstring(content).iter(f"{_ODS_TABLE}table"):
        ranges = []
        top = 0
        for row in sheet.iter(f"{_ODS_TABLE}table-row"):
            column = 0
            for cell in row:
                if (height := int(cell.get(f"{_ODS_TABLE}number-rows-spanned", 1))) > 1:
                    ranges.append(((top, column), (top + height - 1, column)))
                column += int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
            top += int(row.get(f"{_ODS_TABLE}number-rows-repeated", 1))
        yield sheet.get(f"{_ODS_TABLE}name", ""), ranges


def _rows(sheet: Any, merged: list[CellRange] | None) -> list[list[object]]:
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > SHEET_CELLS:
        raise ValueError(f"sheet {sheet.name!r} is past the limit of {SHEET_CELLS:,} cells")
    rows = sheet.to_python(skip_empty_area=False)
    for (top, column), (bottom, _) in merged or sheet.merged_cell_ranges or ():
        # A merged cell stands beside each of its rows. In ods, pandas overstates their number.
        for row in rows[top + 1 : bottom + 1] if column <= last_column else ():
            if row[column] != "":
                break
            row[column] = rows[top][column]
    for row in rows:
        row[:] = [re.sub(r"[\t\r\n\0]+", " ", c) if c and isinstance(c, str) else c for c in row]
    return rows
