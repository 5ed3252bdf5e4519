"""A job that streams to a result file, and can take up where an earlier one stopped."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, counted
from .._files import new_partial, publish, refuse_existing, stale_partials
from .._limits import size_in_words
from .._progress import Progress
from .._version import __version__
from ..config.network import NetworkFile
from ..config.settings import NodeTable
from ..results.result import opened
from ..results.schema import DIMENSIONS, is_bulky
from .checkpoint import SYNC_SECONDS, Checkpoint, checksum
from .description import Description, differences
from .jobs import Job, Record


@dataclass(frozen=True)
class OutputPolicy:
    resume: bool = False
    force: bool = False


class FileJob(Job):
    """Creating one takes the output's lock and makes every refusal. `close` lets go of it."""

    provenance: dict[str, Any]

    def __init__(
        self, description: Description, path: Path, policy: OutputPolicy, progress: Progress
    ) -> None:
        super().__init__(description, progress)
        self.path, self.policy = path, policy
        self.writer: Any = None
        self.partial: Path | None = None
        self.was_finished = False
        self._refuse_own_input()
        self.checkpoint = Checkpoint(path)
        try:
            self.continues = self._can_continue()
            self._judge_existing_output()
            self._require_disk_space()
        except BaseException:
            self.close()
            raise

    def _refuse_own_input(self) -> None:
        settings = self.problem.settings
        model = settings.model
        for source in (settings.network, model.threshold, model.clamp, settings.solver.initial):
            if (
                isinstance(source, NetworkFile | NodeTable)
                and Path(source.file).resolve() == self.path
            ):
                raise InputError(f"{self.path} is an input of this run. Choose another output.")

    def _run(self) -> dict[str, Any]:
        """The same bits need the same code, and the same draw from a generator."""
        edges = checksum(self.problem.model.network.indices)
        return {
            "fingerprint": self.description.fingerprint,
            "build": {"fastcavity": __version__, "the checksum of the edges": edges},
            "force": self.policy.force,
        }

    def _can_continue(self) -> bool:
        before, now = self.checkpoint.run, self._run()
        if before is None or (self.policy.force and not self.policy.resume):
            return False
        for part in ("fingerprint", "build"):
            if changed := differences(before[part], now[part]):
                raise InputError(
                    f"{self.checkpoint.path} is from a different run: {changed}. Undo that to "
                    "resume, or start afresh with --force and without --resume."
                )
        return True

    def _judge_existing_output(self) -> None:
        was_forced = self.continues and self.checkpoint.run and self.checkpoint.run["force"]
        force = self.policy.force or bool(was_forced)
        if not (self.policy.resume and self.path.exists()):
            refuse_existing(self.path, force)
            return
        try:
            with opened(self.path) as result:
                changed = differences(
                    result.provenance["fingerprint"], self.description.fingerprint
                )
        except InputError:
            changed = "it is not a fastcavity result"
        if changed and not force:
            raise InputError(
                f"{self.path} is from a different run: {changed}. Choose another output, or "
                "replace it with --force."
            )
        if not changed:
            self.was_finished, self.provenance = True, result.provenance
            self.outcome = {
                name: values
                for name, values in result._variables.items()
                if DIMENSIONS[name][0] == "temperature" and not is_bulky(name)
            }

    def _require_disk_space(self) -> None:
        """The checkpoint holds a second copy of each record until the result is whole."""
        network = self.problem.model.network
        records = 8 * self.problem.stored_cells * len(self.temperatures)
        needed = 2 * records + 5 * network.edges + 48 * network.nodes
        free = shutil.disk_usage(self.path.parent).free + self.checkpoint.path.stat().st_size
        free += sum(partial.stat().st_size for partial in stale_partials(self.path))
        if needed > free and not self.was_finished:
            raise InputError(
                f"{self.path} and its checkpoint need {size_in_words(needed)} of disk, and "
                f"{size_in_words(free)} is free. Choose another place, or fewer temperatures."
            )

    def start(self) -> None:
        """The first step that changes anything on disk."""
        from ..results.writer import Writer

        if self.checkpoint.is_exclusive:
            for partial in stale_partials(self.path):
                partial.unlink(missing_ok=True)
        else:
            self.progress.note("This file system has no locks: aim only one run at this output.")
        if self.was_finished:
            self.done.update(self.waiting)
            self.progress.advance(len(self.done))
            return
        self.partial = new_partial(self.path)
        self.writer = Writer(self.partial, self.problem.model.network, self.problem.model.coupling)
        if not self.continues:
            self.checkpoint.restart(self._run())
            return
        for index, record in self.checkpoint.records():
            super().accept(index, record)
        self.resumed = len(self.done)
        total = counted(len(self.temperatures), "temperature")
        self.progress.note(f"Resumed {self.path.name}: {self.resumed:,} of {total} already done.")

    def accept(self, index: int, record: Record) -> None:
        if self.problem.command == "solve":
            self.checkpoint.append(index, record)
        super().accept(index, record)

    def _keep(self, name: str, index: int, values: np.ndarray) -> None:
        self.writer.put_row(name, index, len(self.temperatures), values)

    def finish(self) -> None:
        if self.partial:
            for name, values in (self.description.fixed_variables() | self.outcome).items():
                self.writer.put(name, values)
            self.provenance = self._conclude()
            self.writer.finish(self.description.config, self.provenance, self.path)
            publish(self.partial, self.path, is_costly=sum(self.seconds) > SYNC_SECONDS)
        self.checkpoint.is_worth_keeping = False
        self.close()

    def close(self) -> None:
        if self.partial:
            self.partial.unlink(missing_ok=True)
        if self.writer:
            self.writer.abandon()
        self.checkpoint.close()
