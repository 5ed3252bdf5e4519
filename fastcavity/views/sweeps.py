"""A sweep's folder, as its index describes it."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, counted, quote, some_of
from .spreadsheets import without_guard

INDEX = "index.csv"
_WITH_RESULT = ("done", "unconverged")


class Row(NamedTuple):
    """One point, at one condition and temperature."""

    file: str
    values: tuple[str, ...]  # of the varied keys
    condition: str | None
    temperature: float
    status: str
    mean_activity: float  # NaN where there is no result

    @property
    def has_result(self) -> bool:
        return self.status in _WITH_RESULT


@dataclass(frozen=True)
class Sweep:
    folder: Path
    keys: tuple[str, ...]
    rows: list[Row]

    @property
    def finished(self) -> list[Row]:
        """A row for each point that has a result."""
        return list({row.file: row for row in self.rows if row.has_result}.values())

    @property
    def doubts(self) -> list[str]:
        """A line for the points of each status but `done`."""
        files: dict[str, dict[str, None]] = {}
        for row in self.rows:
            files.setdefault(row.status, {})[row.file] = None
        return [
            f"{counted(len(names), 'point')} {status}: {some_of(names)}."
            for status, names in files.items()
            if status != "done"
        ]


def is_sweep(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) and Path(given).is_dir()


def read_sweep(folder: str | os.PathLike[str]) -> Sweep:
    index = Path(folder, INDEX)
    if not index.is_file():
        raise InputError(f"{folder} has no {INDEX}. Give a result, or the folder of a sweep.")
    try:
        with index.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, restval="")
            headings = list(reader.fieldnames or ())
            before = headings[: headings.index("temperature")]
            keys = tuple(key for key in before if key not in ("file", "condition"))
            sweep = Sweep(Path(folder), keys, [_row(cells, keys) for cells in reader])
    except (ValueError, KeyError, csv.Error) as error:
        raise InputError(
            f"{index} is not the index of a sweep ({error}). `sweep --resume` writes it again."
        ) from None
    if not sweep.finished:
        raise InputError(f"no point of {folder} has a result. {index} gives the status of each.")
    return sweep


def _row(cells: dict[str, str], keys: tuple[str, ...]) -> Row:
    if Path(cells["file"]).name != cells["file"]:
        raise ValueError(f"{quote(cells['file'])} is outside its folder")
    return Row(
        cells["file"],
        tuple(without_guard(cells[key]) for key in keys),
        without_guard(cells.get("condition", "")) or None,
        float(cells["temperature"]),
        cells["status"],
        float(cells["mean_activity"] or "nan"),
    )
