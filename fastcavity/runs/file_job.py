"""A job that streams to a result file, and can take up where an earlier one stopped."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, counted
from .._files import discard, new_partial, publish, refuse_existing, stale_partials
from .._limits import size_in_words
from .._progress import Progress
from .._version import __version__
from ..config.network import NetworkFile
from ..methods.method import CaseValues
from ..results.result import opened, write_result
from ..results.variables import Variable
from .checkpoint import SYNC_SECONDS, Checkpoint, checksum
from .job import Job
from .provenance import differences, fingerprint_of
from .run import Run


@dataclass(frozen=True)
class OutputPolicy:
    resume: bool = False
    force: bool = False


class FileJob(Job):
    """Creating one takes the output's lock and makes every refusal. `close` lets go of it."""

    def __init__(self, run: Run, path: Path, policy: OutputPolicy, progress: Progress) -> None:
        super().__init__(run, progress)
        self.fingerprint = fingerprint_of(run)
        self.path, self.policy = path, policy
        self.writer: Any = None
        self.partial: Path | None = None
        self.was_finished = False
        self._refuse_own_input()
        self.checkpoint = Checkpoint(path)
        try:
            self.continues = self._can_continue()
            self._judge_existing_output()
            if not self.was_finished:
                self._require_room()
        except BaseException:
            self.close()
            raise

    def _refuse_own_input(self) -> None:
        network, files = self.run.problem.settings.network, self.run.problem.sources.files
        for file in [*files, Path(network.file)] if isinstance(network, NetworkFile) else files:
            if file.resolve() == self.path:
                raise InputError(f"{self.path} is an input of this run. Choose another output.")

    def _identity(self) -> dict[str, Any]:
        """The same bits need the same code, and the same draw from a generator."""
        edges = checksum(self.run.problem.model.network.indices)
        return {
            "fingerprint": self.fingerprint,
            "build": {"fastcavity": __version__, "the checksum of the edges": edges},
            "force": self.policy.force,
        }

    def _can_continue(self) -> bool:
        before, now = self.checkpoint.run, self._identity()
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
                changed = differences(result.provenance["fingerprint"], self.fingerprint)
        except InputError:
            changed = "it is not a fastcavity result"
        if changed and not force:
            raise InputError(
                f"{self.path} is from a different run: {changed}. Choose another output, or "
                "replace it with --force."
            )
        if not changed and not result.provenance.get("interrupted"):
            self.was_finished, self.result = True, result

    def _require_room(self) -> None:
        """The checkpoint holds a second copy of each record until the result is whole."""
        network, steps = self.run.problem.model.network, self.run.method.steps(self.run.problem)
        fixed = (4 + network.multiple.itemsize) * network.edges + 48 * network.nodes
        fixed += 2 * round(self.foretold_bytes)
        needed, most = (2 * self.run.stored_bytes(n) + fixed for n in (steps[0], steps[-1]))
        free = shutil.disk_usage(self.path.parent).free + self.checkpoint.path.stat().st_size
        free += sum(partial.stat().st_size for partial in stale_partials(self.path))
        if needed > free:
            raise InputError(
                f"{self.path} and its checkpoint need {size_in_words(needed)} of disk, and "
                f"{size_in_words(free)} is free. Choose another place, or store less."
            )
        if most > free:
            self.progress.warn(
                f"If no case converges early, the trajectories need {size_in_words(most)} of disk, "
                f"and {size_in_words(free)} is free."
            )

    def start(self) -> None:
        """The first step that changes anything on disk."""
        from ..results.hdf5 import Writer

        if self.checkpoint.is_exclusive:
            for partial in stale_partials(self.path):
                partial.unlink(missing_ok=True)
        else:
            self.progress.note("This file system has no locks: aim only one run at this output.")
        if self.was_finished:
            self.done.update(range(len(self.tasks)))
            self.progress.advance(sum(task.amount for task in self.tasks), is_skipped=True)
            return
        self.partial = new_partial(self.path)
        self.writer = Writer(self.partial)
        if not self.continues:
            self.checkpoint.restart(self._identity())
            return
        for number, record in self.checkpoint.records():
            self.resumed.add(number)
            super().accept(number, record)
        total = counted(len(self.tasks), "task")
        self.progress.note(f"Resumed {self.path.name}: {len(self.done):,} of {total} already done.")

    def accept(self, number: int, record: CaseValues) -> None:
        if not (self.is_interrupted or record.get("interrupted")):  # a resumed run does it anew
            self.checkpoint.append(number, record)
        super().accept(number, record)

    def _keep(self, variable: Variable, index: tuple, values: np.ndarray) -> None:
        self.writer.put_part(variable.name, self.run.sizes(variable), index, values)

    def finish(self) -> None:
        """Its `result` lacks the bulky variables, which are in the file."""
        if self.partial:
            self._conclude({})
            write_result(self.result, self.writer, self.path)
            publish(self.partial, self.path, is_costly=sum(self.seconds) > SYNC_SECONDS)
        if self.is_interrupted:
            interrupt = KeyboardInterrupt()
            interrupt.add_note(f"The best point so far is in {self.path}.")
            raise interrupt
        self.checkpoint.is_worth_keeping = False
        self.close()

    def close(self) -> None:
        if self.writer:
            self.writer.close()
        if self.partial:
            discard(self.partial)
        self.checkpoint.close()
