"""The public functions that run a config to files."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .._errors import ResultWarning
from .._progress import Progress
from ..config.loader import ConfigFile
from .file_job import OutputPolicy
from .resources import Resources
from .single import Request, run_to_file
from .sweep import run_sweep


class _Warnings(Progress):
    """Holds warnings until the work is safe, since a filter may turn them into errors."""

    def __init__(self) -> None:
        self.held: list[str] = []

    def warn(self, text: str) -> None:
        self.held.append(text)

    def release(self) -> None:
        for text in self.held:
            warnings.warn(text, ResultWarning, stacklevel=3)


def run(
    config: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    command: str = "solve",
    **options: Any,
) -> Path:
    """`fastcavity solve`: stream a config's result to a file, with checkpoints. Returns its path.

    `overrides` maps dotted keys to values, as in {"model.temperature": 0.4}. `command` names
    another analysis, and `options` are its own, such as a screen's `nodes`.
    """
    request = Request(ConfigFile.read(config), overrides or {}, command, options)
    progress = _Warnings()
    policy, resources = OutputPolicy(resume, force), Resources(threads, client)
    job = run_to_file(request, output, policy, resources, progress)
    progress.release()
    return job.path


def sweep(
    config: str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    command: str = "solve",
    **options: Any,
) -> list[dict[str, Any]]:
    """`fastcavity sweep`: solve the grid of all `vary` values into the folder `output`.

    Returns the rows of its index.csv. A point that fails has the `status` "failed".
    """
    base = Request(ConfigFile.read(config), overrides or {}, command, options)
    progress = _Warnings()
    index = run_sweep(
        base, vary, output, OutputPolicy(resume, force), Resources(threads, client), progress
    )
    progress.release()
    return index.rows()
