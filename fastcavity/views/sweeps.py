"""Reads a sweep's folder through its index, which has a row for each point, condition and T."""

import csv
import os
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TypeGuard

from .._errors import InputError, counted, quote, some_of

INDEX = "index.csv"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Status(StrEnum):
    """The values of the index's `status` column, from the best to the worst."""

    DONE = "done"
    UNCONVERGED = "unconverged"
    PENDING = "pending"
    FAILED = "failed"

    @property
    def has_result(self) -> bool:
        """Whether a point with this status has a result file."""
        return self in (Status.DONE, Status.UNCONVERGED)


def worst_status(statuses: Iterable[str]) -> Status:
    """Return the status of a whole point, given those of its rows."""
    return max(map(Status, statuses), key=list(Status).index)


@dataclass(frozen=True)
class CaseSummary:
    """What a run gave at one condition and temperature. A row of the index holds this much."""

    source: str  # the file of a sweep's point, or the label of a result
    parameters: dict[str, str]  # the value of each key that a sweep varies
    condition: str | None
    temperature: float
    status: Status
    mean_activity: float  # NaN where there is no result


@dataclass(frozen=True)
class SweepIndex:
    """A sweep's folder and the rows of its index."""

    folder: Path
    rows: list[CaseSummary]

    @property
    def finished(self) -> list[CaseSummary]:
        """One row for each point that has a result."""
        return list({row.source: row for row in self.rows if row.status.has_result}.values())

    def warnings(self) -> Iterable[str]:
        """Yield a warning that lists the points of each status other than `done`."""
        for status in dict.fromkeys(row.status for row in self.rows if row.status != Status.DONE):
            files = dict.fromkeys(row.source for row in self.rows if row.status == status)
            yield f"{counted(len(files), 'point')} {status}: {some_of(files)}."


def is_sweep(given: object) -> TypeGuard[str | os.PathLike[str]]:
    """Return whether an argument is the path of a folder, which is taken to hold a sweep."""
    return isinstance(given, str | os.PathLike) and Path(given).is_dir()


def read_sweep(folder: str | os.PathLike[str]) -> SweepIndex:
    """Read the index of a sweep, of which at least one point must have a result."""
    index = Path(folder, INDEX)
    if not index.is_file():
        raise InputError(f"{folder} has no {INDEX}. Give a result, or the folder of a sweep.")
    try:
        with index.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, restval="")
            headings = list(reader.fieldnames or ())
            leading = headings[: headings.index("temperature")]
            keys = [key for key in leading if key not in ("file", "condition")]
            sweep = SweepIndex(Path(folder), [_parse_row(cells, keys) for cells in reader])
    except (ValueError, KeyError, csv.Error) as error:
        raise InputError(
            f"{index} is not the index of a sweep ({error}). `sweep --resume` writes it again."
        ) from None
    if not sweep.finished:
        raise InputError(f"no point of {folder} has a result. {index} gives the status of each.")
    return sweep


def _parse_row(cells: dict[str, str], keys: list[str]) -> CaseSummary:
    if Path(cells["file"]).name != cells["file"]:
        raise ValueError(f"{quote(cells['file'])} is outside its folder")
    return CaseSummary(
        source=cells["file"],
        parameters={key: _from_spreadsheet_text(cells[key]) for key in keys},
        condition=_from_spreadsheet_text(cells.get("condition", "")) or None,
        temperature=float(cells["temperature"]),
        status=Status(cells["status"]),
        mean_activity=float(cells["mean_activity"] or "nan"),
    )


def as_spreadsheet_text(text: str, prefix: str = "'") -> str:
    """Put a prefix before text that a spreadsheet would otherwise run as a formula."""
    return prefix + text if text.startswith(_FORMULA_STARTS) else text


def _from_spreadsheet_text(cell: str) -> str:
    return cell[1:] if as_spreadsheet_text(cell[1:]) == cell else cell
