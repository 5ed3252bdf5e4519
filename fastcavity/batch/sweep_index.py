"""A sweep's index: one row for each point, condition and temperature."""

import csv
import re
import time
from pathlib import Path
from typing import Any

from .._files import replacing
from ..config.values import as_number
from ..model.problem import Problem
from ..results.result import Result, verdicts
from ..views.export import as_spreadsheet_text

_MEASURES = ("converged", "iterations", "residual", "mean_activity")
_SECONDS_BETWEEN_WRITES = 5.0


class SweepIndex:
    def __init__(self, path: Path, names: list[str]) -> None:
        self.path = path
        self.points: dict[str, list[dict[str, Any]]] = {name: [] for name in names}
        self.written = time.monotonic()

    def add(self, name: str, values: dict[str, str], problem: Problem) -> None:
        parameters = {key: _plain(text) for key, text in values.items()}
        conditions = [{"condition": condition} for condition in problem.conditions] or [{}]
        blank = {"status": "pending", **dict.fromkeys((*_MEASURES, "warnings", "error"))}
        self.points[name] = [
            {"file": name, **parameters, **condition, "temperature": temperature, **blank}
            for condition in conditions
            for temperature in problem.temperatures
        ]

    def rows(self) -> list[dict[str, Any]]:
        return [row for rows in self.points.values() for row in rows]

    def set_done(self, name: str, result: Result) -> None:
        is_done, warnings = verdicts(result), len(result.warnings)
        for index, row in enumerate(self.points[name]):
            row.update(
                {measure: getattr(result, measure).flat[index].item() for measure in _MEASURES}
            )
            row.update(status="done" if is_done.flat[index] else "unconverged", warnings=warnings)
        self._write_now_and_then()

    def set_failed(self, name: str, error: str) -> None:
        for row in self.points[name]:
            row.update(status="failed", error=" ".join(error.split()))
        self._write_now_and_then()

    def _write_now_and_then(self) -> None:
        if time.monotonic() - self.written > _SECONDS_BETWEEN_WRITES:
            self.write()

    def write(self) -> None:
        rows = self.rows()
        with (
            replacing(self.path) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            headings = max(rows, key=len)  # only some points may have conditions
            writer.writerow(map(_cell, headings))
            writer.writerows([_cell(row.get(heading)) for heading in headings] for row in rows)
        self.written = time.monotonic()


def _plain(text: str) -> Any:
    """A number stays one, unless reading it would change how it is written, as with 007."""
    number = as_number(text)
    return text if number is None or re.match(r"[-+]?0\d", text) else number


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return as_spreadsheet_text(value) if isinstance(value, str) else value
