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
from ..config.loader import ConfigFile, override_text
from ..config.settings import Settings
from ..io.network import Network
from ..io.sources import build_network
from ..methods.problem import Command, Problem, Screen
from ..network.summary import summary_lines
from .checkpoint import SUFFIX
from .description import Description
from .file_job import FileJob, OutputPolicy
from .resources import Resources

# So that the three commands can share one config without aiming at one file.
_DEFAULT_TAGS = {"solve": "", "simulate": ".simulation", "screen": ".screen"}
_NOT_RESULTS = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".yaml", ".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Request:
    """A config file with its overrides, and what to do with it."""

    config: ConfigFile
    overrides: Mapping[str, Any]
    command: Command = "solve"
    screen: dict[str, Any] = field(default_factory=dict)

    def settings(self) -> Settings:
        return self.config.settings(self.overrides)

    def network(self, settings: Settings) -> Network:
        assert settings.network is not None
        with self.config.locating_errors(self.overrides):
            return build_network(settings.network)

    def problem(self, settings: Settings, network: Network) -> Problem:
        screen = Screen.build(network, **self.screen) if self.command == "screen" else None
        with self.config.locating_errors(self.overrides):
            return Problem.build(self.command, network, settings, screen).checked()

    def check_command(self) -> str:
        words = ["fastcavity", "simulate", str(self.config.path)]
        for key, value in self.overrides.items():
            words += ["--set", f"{key}={override_text(value)}"]
        return shlex.join(words)

    def default_output(self, settings: Settings) -> Path:
        path = Path(settings.output.file or f"{self.config.path.stem}.h5")
        return path.parent / f"{path.stem}{_DEFAULT_TAGS[self.command]}{path.suffix}"


def announce(description: Description, progress: Progress) -> None:
    progress.network(summary_lines(description.network) + description.problem.values.origin.notes)
    for doubt in description.doubts:
        progress.warn(doubt)


def run_to_file(
    request: Request,
    output: str | os.PathLike[str] | None,
    policy: OutputPolicy,
    resources: Resources,
    progress: Progress,
) -> FileJob:
    started, settings = time.perf_counter(), request.settings()
    path = checked_output(request.default_output(settings) if output is None else output)
    if path == request.config.path.resolve():
        raise InputError(f"{path} is the config. Choose another output.")
    if path.suffix.lower() in _NOT_RESULTS:
        raise InputError(
            f"{path.name}: a result is HDF5, so end its name in .h5. `fastcavity export` and "
            "`plot` then make tables and figures."
        )
    if not policy.resume and not Path(f"{path}{SUFFIX}").exists():
        refuse_existing(path, policy.force)  # before a large network is read
    problem = request.problem(settings, request.network(settings))
    description = Description(problem, request.check_command(), started)
    with closing(FileJob(description, path, policy, progress)) as job:
        announce(description, progress)
        try:
            with (Resources() if job.was_finished else resources).runner(progress) as run:
                progress.start(len(job.temperatures))
                job.start()
                run([job])
        except BaseException as error:
            if job.checkpoint.is_worth_keeping:
                error.add_note("The finished temperatures are kept: continue with --resume.")
            raise
    return job
