"""A workbook's sheets as text. This runs confined, so it imports little."""

import io
import re
import zipfile
from typing import Any

from .._limits import SHEET_CELLS
from .cells import as_text

# Calamine gives a blank for an error or an uncomputed formula, and in a matrix a blank is a zero.
_SHOWN_ERRORS = (
    (rb'(<(?:\w+:)?c [^>]*\bt=)"e"', rb'\1"str"'),
    (
        rb'<c (r="\w+")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>',
        lambda cell: (
            cell[0] if b't="str"' in cell[0] else b'<c %s t="str"><v>#FORMULA</v></c>' % cell[1]
        ),
    ),
    (rb'office:string-value=""(?=[^>]*value-type="error")', b""),
)


def sheets_of(data: bytes, wanted: str | None) -> dict[str, bytes]:
    """The text of the wanted sheet, or else of each visible one. That of the others is empty."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(_showing_errors(data)))
    texts = dict.fromkeys(book.sheet_names, b"")
    for sheet in book.sheets_metadata:
        is_shown = (
            sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        )
        if sheet.name == wanted or (wanted is None and is_shown):
            texts[sheet.name] = as_text(_rows(book.get_sheet_by_name(sheet.name)))
    return texts


def _showing_errors(data: bytes) -> bytes:
    if not data.startswith(b"PK"):
        return data
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as changed:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if re.fullmatch(r"xl/worksheets/.*\.xml|content\.xml", name):
                for hidden, shown in _SHOWN_ERRORS:
                    content = re.sub(hidden, shown, content)  # type: ignore[call-overload]
            changed.writestr(name, content)
    return copy.getvalue()


def _rows(sheet: Any) -> list[list[Any]]:
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > SHEET_CELLS:
        raise ValueError(f"sheet {sheet.name!r} is past the limit of {SHEET_CELLS:,} cells")
    rows = sheet.to_python(skip_empty_area=False)
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if column <= last_column else ():
            row[column] = rows[top][column]  # a merged cell stands beside each of its rows
    return rows
