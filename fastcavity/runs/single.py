"""One config to one result file."""

import os
import shlex
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import checked_output, refuse_existing
from .._progress import Progress
from ..analyses.catalogue import ANALYSES
from ..config.loader import ConfigFile, override_text
from ..config.values import convert, one_of
from ..model.network import summarise, summary_lines
from ..problem import Problem
from ..read.network import Network
from ..read.sources import build_network
from .checkpoint import SUFFIX
from .file_job import FileJob, OutputPolicy
from .resources import Resources
from .run import Choice, Run

_NOT_RESULTS = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".yaml", ".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Request:
    """A config file with its overrides, and what to do with it."""

    config: ConfigFile
    overrides: Mapping[str, Any]
    command: str = "solve"
    options: Mapping[str, Any] = field(default_factory=dict)

    def choice(self) -> Choice:
        analysis = ANALYSES[convert(self.command, one_of(ANALYSES), "command")]
        options = analysis.checked_options(self.options)
        settings = self.config.settings(self.overrides)
        with self.config.locating_errors(self.overrides):
            return Choice.of(analysis, settings, options)

    def network(self, choice: Choice) -> Network:
        assert choice.settings.network is not None
        with self.config.locating_errors(self.overrides):
            return build_network(choice.settings.network)

    def run(self, choice: Choice, network: Network) -> Run:
        words = ["fastcavity", "simulate", str(self.config.path)]
        for key, value in self.overrides.items():
            words += ["--set", f"{key}={override_text(value)}"]
        with self.config.locating_errors(self.overrides):
            problem = Problem.build(network, choice.settings, shlex.join(words))
            problem.sources.origin.warnings += self.config.doubts(self.overrides)
            return choice.run(problem)

    def default_output(self, choice: Choice) -> Path:
        path = Path(choice.settings.output.file or f"{self.config.path.stem}.h5")
        return path.parent / f"{path.stem}{choice.analysis.tag}{path.suffix}"


def progress_unit(run: Run) -> str:
    """Of its progress."""
    if run.analysis.unit != "T" or not run.problem.conditions:
        return run.analysis.unit
    return "conditions" if len(run.problem.temperatures) == 1 else "conditions × T"


def announce(run: Run, progress: Progress) -> None:
    lines = summary_lines(summarise(run.problem.model.network))
    progress.network(lines + run.problem.sources.origin.notes)
    for doubt in run.doubts:
        progress.warn(doubt)


def run_to_file(
    request: Request,
    output: str | os.PathLike[str] | None,
    policy: OutputPolicy,
    resources: Resources,
    progress: Progress,
) -> FileJob:
    started, choice = time.perf_counter(), request.choice()
    path = checked_output(request.default_output(choice) if output is None else output)
    if path == request.config.path.resolve():
        raise InputError(f"{path} is the config. Choose another output.")
    if path.suffix.lower() in _NOT_RESULTS:
        raise InputError(
            f"{path.name}: a result is HDF5, so end its name in .h5. `fastcavity export` and "
            "`plot` then make tables and figures."
        )
    if not policy.resume and not Path(f"{path}{SUFFIX}").exists():
        refuse_existing(path, policy.force)  # before a large network is read
    run = request.run(choice, request.network(choice))
    with closing(FileJob(run, path, policy, progress)) as job:
        job.started = started
        announce(run, progress)
        try:
            with (Resources() if job.was_finished else resources).runner(progress) as run_jobs:
                progress.start(sum(task.amount for task in job.tasks), progress_unit(run))
                job.start()
                run_jobs([job])
        except BaseException as error:
            if job.checkpoint.is_worth_keeping:
                error.add_note("The finished tasks are kept: continue with --resume.")
            raise
    return job
