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
from .._limits import available_memory
from .._progress import Progress
from ..config.loader import override_text
from ..config.values import as_number
from ..problem import Problem
from ..read.constructors import Network
from ..results.result import Result, all_converged
from ..views.export import as_spreadsheet_text
from ..views.sweeps import INDEX
from .checkpoint import Checkpoint
from .cluster import Resources
from .file_store import FileStore, OutputPolicy
from .job import Job
from .single import Request, announce

_MEASURES = ("converged", "iterations", "residual", "mean_activity")
_SECONDS_BETWEEN_WRITES = 5.0
_LONGEST_STEM = 120
_FRACTION_OF_MEMORY_FOR_NETWORKS = 0.25

IndexRow = dict[str, Any]  # by column


class SweepIndex:
    """The table index.csv."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self.path = path
        self.points: dict[str, list[IndexRow]] = {name: [] for name in names}

    def add(self, name: str, values: dict[str, str], problem: Problem) -> None:
        """Add the pending rows of the point whose file is `name`."""
        parameters = {key: _number_or_text(text) for key, text in values.items()}
        conditions = [{"condition": condition} for condition in problem.conditions] or [{}]
        blank = {"status": "pending", **dict.fromkeys((*_MEASURES, "warnings", "error"))}
        self.points[name] = [
            {"file": name, **parameters, **condition, "temperature": temperature, **blank}
            for condition in conditions
            for temperature in problem.temperatures
        ]

    def rows(self) -> list[IndexRow]:
        """Return the rows of all points, in the order of the grid."""
        return [row for rows in self.points.values() for row in rows]

    def set_done(self, name: str, result: Result) -> None:
        """Fill in the rows of a point from its result."""
        converged = all_converged(result)
        for position, row in enumerate(self.points[name]):
            for measure in _MEASURES:
                row[measure] = getattr(result, measure).flat[position].item()
            row["status"] = "done" if converged.flat[position] else "unconverged"
            row["warnings"] = len(result.warnings)

    def set_failed(self, name: str, error: str) -> None:
        """Mark the rows of a point as failed."""
        for row in self.points[name]:
            row.update(status="failed", error=" ".join(error.split()))

    def write(self) -> None:
        """Replace the file with the present rows."""
        rows = self.rows()
        with (
            replacing(self.path) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            headings = max(rows, key=len)  # only some points may have conditions
            writer.writerow(map(_cell, headings))
            writer.writerows([_cell(row.get(heading)) for heading in headings] for row in rows)


def _number_or_text(text: str) -> str | float:
    """Return the number that a text spells, unless that would change it, as with 007."""
    number = as_number(text)
    return text if number is None or re.match(r"[-+]?0\d", text) else number


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return as_spreadsheet_text(value) if isinstance(value, str) else value


@dataclass
class _Point:
    """One point of the grid."""

    values: dict[str, str]  # as text, by key
    request: Request
    network_key: bytes  # equal for points that have the same network
    name: str = ""  # of its file
    progress_left: int = 0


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
        points.append(_Point(texts, request, msgspec.json.encode(request.settings.network)))
    analysis = base.analysis_type
    read = [f"{key}." for key in ("network", *analysis.keys)]
    if any(analysis.choose_method(point.request.settings).may_simulate for point in points):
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


class _PointProgress(Progress):
    """Passes on one point's progress, but no message that another point has given already."""

    def __init__(self, shown: Progress, said: set[str], point: _Point) -> None:
        self.shown = shown
        self.said = said
        self.point = point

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


@dataclass
class _Sweep:
    """Makes the jobs of a sweep, and records how they end. A group of points shares a network."""

    folder: Path
    policy: OutputPolicy
    progress: Progress
    index: SweepIndex
    room_for_networks: float  # in bytes
    networks: dict[bytes, Network] = field(default_factory=dict)  # left from validation
    said: set[str] = field(default_factory=set)
    open_stores: dict[str, FileStore] = field(default_factory=dict)  # by file name
    progress_unit: str = ""
    index_written_at: float = -math.inf

    def validate(self, group: list[_Point]) -> None:
        """Make every refusal for a group. Save its network for the run, if there is room."""
        network = group[0].request.build_network()
        bytes_per_node = 24 if network.names is None else 100
        self.room_for_networks -= 12 * network.edges + bytes_per_node * network.nodes
        if self.room_for_networks > 0:
            self.networks[group[0].network_key] = network
        for point in group:
            analysis = point.request.analysis_of(network)
            self.index.add(point.name, point.values, analysis.problem)
            point.progress_left = sum(task.progress_weight for task in analysis.tasks())
            self.progress_unit = self.progress_unit or analysis.progress_unit
            if self.folder.exists():
                path = checked_output(self.folder / point.name)
                FileStore(analysis, path, self.policy, self.progress).close()

    def jobs(self, group: list[_Point]) -> Iterator[Job]:
        """Start the job of each point only when it is asked for."""
        network = self.networks.pop(group[0].network_key, None)
        for point in group:
            progress = _PointProgress(self.progress, self.said, point)
            try:
                network = network or point.request.build_network()
                analysis = point.request.analysis_of(network)
                path = checked_output(self.folder / point.name)
                self.open_stores[point.name] = FileStore(analysis, path, self.policy, progress)
                job = _PointJob(self, point, progress)
                announce(analysis, progress)
                job.start()
            except Exception as error:
                self.record_failure(point, error)
            else:
                yield job

    def record_failure(self, point: _Point, error: Exception) -> None:
        if point.name in self.open_stores:
            self.open_stores.pop(point.name).close()
        message = str(error)
        if not isinstance(error, InputError):
            message = f"{type(error).__name__}: {message}"
        self.progress.warn(f"{point.name} failed: {message}")
        self.progress.advance(point.progress_left, is_skipped=True)
        self.index.set_failed(point.name, message)
        self.write_index_now_and_then()

    def write_index_now_and_then(self) -> None:
        if time.monotonic() - self.index_written_at > _SECONDS_BETWEEN_WRITES:
            self.index_written_at = time.monotonic()
            with suppress(OSError, InputError):  # The last write reports any fault that lasts.
                self.index.write()

    def close(self) -> None:
        for store in self.open_stores.values():
            store.close()
        try:
            self.index.write()
        except PermissionError:  # Windows cannot replace a file that another program has open.
            self.progress.warn(
                f"{self.index.path} could not be updated. Close any program that has it open, "
                "such as Excel, and repeat the sweep with --resume."
            )


class _PointJob(Job):
    """The job of one point, which reports its end to the sweep."""

    def __init__(self, sweep: _Sweep, point: _Point, progress: Progress) -> None:
        super().__init__(sweep.open_stores[point.name], progress)
        self.sweep = sweep
        self.point = point

    def finish(self) -> None:
        super().finish()
        del self.sweep.open_stores[self.point.name]
        self.sweep.index.set_done(self.point.name, self.result)
        self.sweep.write_index_now_and_then()

    def fail(self, error: Exception) -> None:
        self.sweep.record_failure(self.point, error)


def run_sweep(
    base: Request,
    vary: Mapping[str, Iterable[object]],
    output: str | os.PathLike[str],
    policy: OutputPolicy,
    resources: Resources,
    progress: Progress,
) -> SweepIndex:
    """Run `base` at every combination of the values in `vary`, into the folder `output`."""
    points = _points(base, vary)
    folder = Path(output).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{output} is a file, and a sweep writes a folder. Choose another.")
    index = SweepIndex(folder / INDEX, [point.name for point in points])
    if index.path.exists() and not (policy.force or policy.resume):
        raise InputError(f"{index.path} exists. Continue with --resume, or replace with --force.")
    groups: dict[bytes, list[_Point]] = {}
    for point in points:
        groups.setdefault(point.network_key, []).append(point)
    room = _FRACTION_OF_MEMORY_FOR_NETWORKS * available_memory()
    sweep = _Sweep(folder, policy, progress, index, room_for_networks=room)
    for group in groups.values():
        sweep.validate(group)
    with resources.runner(progress) as run_jobs:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(folder, error) from None
        # The index's lock keeps a second sweep out of the folder.
        with closing(Checkpoint(index.path)), closing(sweep):
            sweep.write_index_now_and_then()
            progress.start(sum(point.progress_left for point in points), sweep.progress_unit)
            run_jobs(job for group in groups.values() for job in sweep.jobs(group))
    return index
