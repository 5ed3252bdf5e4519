"""A sweep runs a config at each point of a grid of overrides.

It writes a folder with one ordinary result file for each point, and an index with one row for each
point, condition and temperature. Every point is validated before the first is computed, and a point
that fails later does not stop the others.
"""

import csv
import hashlib
import itertools
import math
import os
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from .. import _limits
from .._errors import InputError, quote
from .._files import checked_output, replacing, unwritable
from .._progress import Progress
from ..config.loader import override_text
from ..config.values import as_number
from ..problem import Problem
from ..read.constructors import Network
from ..results.result import Result, all_converged
from ..views.sweeps import INDEX, as_spreadsheet_text
from .checkpoint import Checkpoint
from .cluster import Resources
from .file_store import FileStore
from .job import Job
from .single import Request, announce

_MEASURES = ("converged", "iterations", "residual", "mean_activity")
_SECONDS_BETWEEN_WRITES = 5.0
_LONGEST_STEM = 120
_FRACTION_OF_MEMORY_FOR_NETWORKS = 0.25

IndexRow = dict[str, Any]  # by column


def _number_or_text(text: str) -> str | float:
    """Return the number that a text spells, unless that would change it, as with 007."""
    number = as_number(text)
    return text if number is None or re.match(r"[-+]?0\d", text) else number


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return as_spreadsheet_text(value) if isinstance(value, str) else value


def _write_index(path: Path, rows: list[IndexRow]) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        headings = max(rows, key=len)  # only some points may have conditions
        writer.writerow(map(_cell, headings))
        writer.writerows([_cell(row.get(heading)) for heading in headings] for row in rows)


@dataclass
class _Point:
    """One point of the grid, with its rows of the index."""

    values: dict[str, str]  # as text, by key
    request: Request
    name: str = ""  # of its file
    rows: list[IndexRow] = field(default_factory=list)
    progress_left: int = 0
    store: FileStore | None = None  # while its job is open

    def set_pending(self, problem: Problem) -> None:
        """Make a row for each case of the point's problem."""
        parameters = {key: _number_or_text(text) for key, text in self.values.items()}
        conditions = [{"condition": condition} for condition in problem.conditions] or [{}]
        blank = {"status": "pending", **dict.fromkeys((*_MEASURES, "warnings", "error"))}
        self.rows = [
            {"file": self.name, **parameters, **condition, "temperature": temperature, **blank}
            for condition in conditions
            for temperature in problem.temperatures
        ]

    def set_done(self, result: Result) -> None:
        """Fill in the rows from the point's result."""
        converged = all_converged(result)
        for position, row in enumerate(self.rows):
            for measure in _MEASURES:
                row[measure] = getattr(result, measure).flat[position].item()
            row["status"] = "done" if converged.flat[position] else "unconverged"
            row["warnings"] = len(result.warnings)

    def close(self) -> None:
        """Release the point's files and its network."""
        if self.store:
            self.store.close()
        self.store = None


def _points(base: Request, vary: Mapping[str, Iterable[object]]) -> list[_Point]:
    """List the points of the grid, each with a validated config."""
    if not vary:
        raise InputError("a sweep needs at least one key to vary.")
    for earlier, later in itertools.combinations([*base.overrides, *vary], 2):
        if later in vary and earlier.startswith(f"{later}."):
            raise InputError(f"varying {later} would undo {earlier}. Vary that after it instead.")
    axes = {key: _axis(key, values, base) for key, values in vary.items()}
    _limits.require_at_most(math.prod(map(len, axes.values())), _limits.SWEEP_POINTS, "points")
    points = []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        request = replace(base, overrides={**base.overrides, **chosen})
        texts = {key: override_text(value) for key, value in chosen.items()}
        points.append(_Point(texts, request))
    analysis = base.analysis_type
    read = [f"{key}." for key in ("network", *analysis.keys)]
    methods = [analysis.choose_method(point.request.settings) for point in points]
    if any(method.may_simulate for method in methods):
        read.append("simulation.")
    for key in vary:
        if not any(f"{key}.".startswith(other) or other.startswith(f"{key}.") for other in read):
            raise InputError(f"a sweep of {analysis.name} would ignore {key}, so it cannot vary.")
    _name_files(points)
    return points


def _axis(key: str, values: Iterable[object], base: Request) -> list[object]:
    if key in base.overrides:
        raise InputError(f"{key} is both set and varied. Keep one.")
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: expected a list of values to vary, but found {quote(values)}.")
    listed = list(itertools.islice(values, _limits.SWEEP_POINTS + 1))
    if not listed or len(set(map(override_text, listed))) < len(listed):
        raise InputError(f"{key}: give at least one value to vary, and each only once.")
    return listed


def _name_files(points: list[_Point]) -> None:
    """Name each file by its values, so that a grid can grow and still be resumed."""
    labels = [
        ",".join(sorted(f"{key.partition('.')[2] or key}={v}" for key, v in point.values.items()))
        for point in points
    ]
    stems = [re.sub(r"[^A-Za-z0-9=,.+_-]+", "_", label)[:_LONGEST_STEM] for label in labels]
    alike = Counter(stem.lower() for stem in stems)  # some file systems ignore case
    for point, label, stem in zip(points, labels, stems, strict=True):
        is_distinct = stem == label and alike[stem.lower()] == 1
        digest = hashlib.sha256(label.encode(errors="replace")).hexdigest()[:8]
        point.name = f"{stem}.h5" if is_distinct else f"{stem}-{digest}.h5"


@dataclass
class _PointProgress(Progress):
    """Passes on one point's progress, but no message that another point has given already."""

    shown: Progress
    said: set[str]
    point: _Point

    def _is_new(self, text: str) -> bool:
        is_new = text not in self.said
        self.said.add(text)
        return is_new

    def allow_saving(self) -> None:
        self.shown.allow_saving()

    def network(self, lines: list[str]) -> None:
        if self._is_new("\n".join(lines)):
            self.shown.network(lines)

    def note(self, text: str) -> None:
        if self._is_new(text):
            self.shown.note(text)

    def warn(self, text: str) -> None:
        if self._is_new(text):
            self.shown.warn(f"{self.point.name}: {text}")

    def advance(self, amount: int, *, is_skipped: bool = False) -> None:
        self.point.progress_left -= amount
        self.shown.advance(amount, is_skipped=is_skipped)

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        self.shown.on_progress(unit, count, amount)


class Sweep:
    """Runs `base` at every combination of the values in `vary`, into the folder `output`."""

    def __init__(
        self,
        base: Request,
        vary: Mapping[str, Iterable[object]],
        output: str | os.PathLike[str],
        progress: Progress,
    ) -> None:
        self.points = _points(base, vary)
        self.progress = progress
        self.folder = Path(output).expanduser().absolute()
        self.index = self.folder / INDEX
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{output} is a file, and a sweep writes a folder. Choose another.")
        if self.index.exists() and not (base.force or base.resume):
            raise InputError(f"{self.index} exists. Pass --resume, or replace it with --force.")
        self.groups: dict[bytes, list[_Point]] = {}  # of the points that share a network
        for point in self.points:
            key = msgspec.json.encode(point.request.settings.network)
            self.groups.setdefault(key, []).append(point)
        self.networks: dict[bytes, Network] = {}  # by group, if left from the validation
        self.index_written_at = -math.inf

    def rows(self) -> list[IndexRow]:
        """Return the rows of the index, in the order of the grid."""
        return [row for point in self.points for row in point.rows]

    def run(self, resources: Resources) -> None:
        """Validate every point, and then compute them all."""
        progress_unit = self._validate()
        with resources.runner(self.progress) as run_jobs:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise unwritable(self.folder, error) from None
            # The index's lock keeps a second sweep out of the folder.
            with closing(Checkpoint(self.index)), closing(self):
                self.write_index_now_and_then()
                self.progress.start(sum(p.progress_left for p in self.points), progress_unit)
                run_jobs(self._jobs())

    def _validate(self) -> str:
        """Make every refusal, save as many networks as fit, and return the unit of progress."""
        room = _FRACTION_OF_MEMORY_FOR_NETWORKS * _limits.available_memory()
        for key, group in self.groups.items():
            network = group[0].request.build_network()
            bytes_per_node = 24 if network.names is None else 100
            room -= 12 * network.edges + bytes_per_node * network.nodes
            if room > 0:
                self.networks[key] = network
            for point in group:
                analysis = point.request.analysis_of(network)
                point.set_pending(analysis.problem)
                point.progress_left = sum(task.progress_weight for task in analysis.tasks())
                if self.folder.exists():
                    path = checked_output(self.folder / point.name)
                    point.request.open_store(analysis, path, self.progress).close()
        return analysis.progress_unit

    def _jobs(self) -> Iterator[Job]:
        """Start the job of each point only when it is asked for."""
        said: set[str] = set()
        for key, group in self.groups.items():
            network = self.networks.pop(key, None)
            for point in group:
                progress = _PointProgress(self.progress, said, point)
                try:
                    network = network or point.request.build_network()
                    analysis = point.request.analysis_of(network)
                    path = checked_output(self.folder / point.name)
                    point.store = point.request.open_store(analysis, path, progress)
                    job = _PointJob(self, point, point.store, progress)
                    announce(analysis, progress)
                    job.start()
                except Exception as error:
                    self.record_failure(point, error)
                else:
                    yield job

    def record_failure(self, point: _Point, error: Exception) -> None:
        """Close a point that has failed, and say why."""
        point.close()
        message = str(error)
        if not isinstance(error, InputError):
            message = f"{type(error).__name__}: {message}"
        self.progress.warn(f"{point.name} failed: {message}")
        self.progress.advance(point.progress_left, is_skipped=True)
        for row in point.rows:
            row.update(status="failed", error=" ".join(message.split()))
        self.write_index_now_and_then()

    def write_index_now_and_then(self) -> None:
        """Write the index if some seconds have passed. The last write reports any lasting fault."""
        if time.monotonic() - self.index_written_at > _SECONDS_BETWEEN_WRITES:
            self.index_written_at = time.monotonic()
            with suppress(OSError, InputError):
                _write_index(self.index, self.rows())

    def close(self) -> None:
        """Close any points that are still open, and write the index for the last time."""
        for point in self.points:
            point.close()
        try:
            _write_index(self.index, self.rows())
        except PermissionError:  # Windows cannot replace a file that another program has open.
            self.progress.warn(
                f"{self.index} could not be updated. Close any program that has it open, such as "
                "Excel, and repeat the sweep with --resume."
            )


class _PointJob(Job):
    """The job of one point, which reports its end to the sweep."""

    def __init__(self, sweep: Sweep, point: _Point, store: FileStore, progress: Progress) -> None:
        super().__init__(store, progress)
        self.sweep = sweep
        self.point = point

    def finish(self) -> None:
        super().finish()
        self.point.close()
        self.point.set_done(self.result)
        self.sweep.write_index_now_and_then()

    def fail(self, error: Exception) -> None:
        self.sweep.record_failure(self.point, error)
