"""A sweep's index: one row for each point, condition and temperature.

A grid of overrides, with one ordinary result file for each point.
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
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from .. import _limits
from .._errors import InputError, quote
from .._files import checked_output, replacing, unwritable
from .._machine import available_memory
from .._progress import Progress
from ..config.loader import override_text
from ..config.values import as_number
from ..problem import Problem
from ..read.network import Network
from ..results.result import Result, all_converged
from ..views.export import as_spreadsheet_text
from ..views.sweeps import INDEX
from .checkpoint import Checkpoint
from .file_job import FileJob, OutputPolicy
from .resources import Resources
from .run import Choice, Run
from .single import Request, announce, progress_unit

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
        is_done, warnings = all_converged(result), len(result.warnings)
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


_LONGEST_STEM = 120
_SHARE_OF_MEMORY_FOR_NETWORKS = 0.25


@dataclass
class _Point:
    values: dict[str, str]  # as text, by key
    request: Request
    choice: Choice
    name: str = ""
    left: int = 0  # of progress
    unit: str = ""

    @property
    def network_key(self) -> bytes:
        return msgspec.json.encode(self.choice.settings.network)


def _points(base: Request, vary: Mapping[str, Iterable[Any]]) -> list[_Point]:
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
        points.append(_Point(texts, request, request.choice()))
    analysis = points[0].choice.analysis
    read = [f"{key}." for key in ("network", *analysis.keys)]
    for key in vary:
        if not any(f"{key}.".startswith(other) or other.startswith(f"{key}.") for other in read):
            raise InputError(f"a sweep of {analysis.name} would ignore {key}, so it cannot vary.")
    _name(points)
    return points


def _axis(key: str, values: Iterable[Any], base: Request) -> list[Any]:
    if key in base.overrides:
        raise InputError(f"{key} is both set and varied. Keep one.")
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: expected a list of values to vary, but found {quote(values)}.")
    listed = list(itertools.islice(values, _limits.SWEEP_POINTS + 1))
    if not listed or len(set(map(override_text, listed))) < len(listed):
        raise InputError(f"{key}: give at least one value to vary, and each only once.")
    return listed


def _name(points: list[_Point]) -> None:
    """Files are named by value, so that a grid can grow and still be resumed."""
    labels = [
        ",".join(sorted(f"{key.partition('.')[2] or key}={v}" for key, v in point.values.items()))
        for point in points
    ]
    stems = [re.sub(r"[^A-Za-z0-9=,.+_-]+", "_", label)[:_LONGEST_STEM] for label in labels]
    alike = Counter(stem.lower() for stem in stems)  # some file systems ignore case
    for point, label, stem in zip(points, labels, stems, strict=True):
        is_plain = stem == label and alike[stem.lower()] == 1
        digest = hashlib.sha256(label.encode(errors="replace")).hexdigest()[:8]
        point.name = f"{stem}.h5" if is_plain else f"{stem}-{digest}.h5"


class _Networks:
    """Keeps the networks that validation built, as far as memory allows, for the run itself."""

    def __init__(self) -> None:
        self.room = _SHARE_OF_MEMORY_FOR_NETWORKS * available_memory()
        self.kept: dict[bytes, Network] = {}

    def build(self, point: _Point) -> Network:
        network = point.request.network(point.choice)
        self.room -= 12 * network.edges + (24 if network.names is None else 100) * network.nodes
        if self.room > 0:
            self.kept[point.network_key] = network
        return network

    def take(self, point: _Point) -> Network:
        return self.kept.pop(point.network_key, None) or point.request.network(point.choice)


class _PointProgress(Progress):
    """Says each thing once, however many points share it."""

    def __init__(self, shown: Progress, said: set[str], point: _Point) -> None:
        self.shown, self.said, self.point = shown, said, point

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
        self.point.left -= amount
        self.shown.advance(amount, is_skipped=is_skipped)

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        self.shown.on_progress(unit, count, amount)


@dataclass
class _Sweep:
    folder: Path
    policy: OutputPolicy
    progress: Progress
    index: SweepIndex
    networks: _Networks = field(default_factory=_Networks)
    said: set[str] = field(default_factory=set)
    open_jobs: set["_PointJob"] = field(default_factory=set)

    def validate(self, group: list[_Point]) -> None:
        network = self.networks.build(group[0])
        for point in group:
            run = point.request.run(point.choice, network)
            self.index.add(point.name, point.values, run.problem)
            point.left, point.unit = sum(task.amount for task in run.plan.tasks), progress_unit(run)
            if self.folder.exists():
                path = checked_output(self.folder / point.name)
                FileJob(run, path, self.policy, self.progress).close()

    def jobs(self, groups: Iterable[list[_Point]]) -> Iterator["_PointJob"]:
        for group in groups:
            network = None
            for point in group:
                job = None
                try:
                    network = network or self.networks.take(point)
                    job = _PointJob(self, point, point.request.run(point.choice, network))
                    self.open_jobs.add(job)
                    announce(job.run, job.progress)
                    job.start()
                except Exception as error:
                    self.record_failure(point, error, job)
                else:
                    yield job

    def record_failure(self, point: _Point, error: Exception, job: "_PointJob | None") -> None:
        if job:
            job.close()
        message = (
            str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        )
        self.progress.warn(f"{point.name} failed: {message}")
        self.progress.advance(point.left, is_skipped=True)
        self.index.set_failed(point.name, message)

    def close(self) -> None:
        for job in list(self.open_jobs):
            job.close()
        self.index.write()


class _PointJob(FileJob):
    def __init__(self, sweep: _Sweep, point: _Point, run: Run) -> None:
        self.sweep, self.point = sweep, point
        progress = _PointProgress(sweep.progress, sweep.said, point)
        super().__init__(run, checked_output(sweep.folder / point.name), sweep.policy, progress)

    def finish(self) -> None:
        super().finish()
        self.sweep.index.set_done(self.point.name, self.result)

    def fail(self, error: Exception) -> None:
        self.sweep.record_failure(self.point, error, self)

    def close(self) -> None:
        super().close()
        self.sweep.open_jobs.discard(self)


def run_sweep(
    base: Request,
    vary: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str],
    policy: OutputPolicy,
    resources: Resources,
    progress: Progress,
) -> SweepIndex:
    points, folder = _points(base, vary), Path(output).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{output} is a file, and a sweep writes a folder. Choose another.")
    index = SweepIndex(folder / INDEX, [point.name for point in points])
    if index.path.exists() and not (policy.force or policy.resume):
        raise InputError(f"{index.path} exists. Continue with --resume, or replace with --force.")
    groups: dict[bytes, list[_Point]] = {}
    for point in points:
        groups.setdefault(point.network_key, []).append(point)
    sweep = _Sweep(folder, policy, progress, index)
    for group in groups.values():
        sweep.validate(group)
    with resources.runner(progress) as run:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(folder, error) from None
        # The index's lock keeps a second sweep out of the folder.
        with closing(Checkpoint(index.path)), closing(sweep):
            index.write()
            progress.start(sum(point.left for point in points), points[0].unit)
            run(sweep.jobs(groups.values()))
    return index
