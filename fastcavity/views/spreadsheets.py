"""Keeps a spreadsheet from running a name as a formula."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_spreadsheet_text(text: str, guard: str = "'") -> str:
    return guard + text if text.startswith(_FORMULA_STARTS) else text


def without_guard(cell: str) -> str:
    return cell[1:] if as_spreadsheet_text(cell[1:]) == cell else cell
