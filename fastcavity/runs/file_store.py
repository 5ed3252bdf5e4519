"""The store that streams to a result file, and can resume where an earlier run stopped."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from .._errors import InputError, counted
from .._files import discard, new_partial, publish, refuse_existing, stale_partials
from .._limits import size_in_words
from .._progress import Progress
from .._version import __version__
from ..analyses.analysis import Analysis
from ..config.network_settings import NetworkFile
from ..methods.method import CaseValues
from ..results.result import Result, opened, write_result
from ..results.variables import Variable
from .checkpoint import SYNC_SECONDS, Checkpoint, checksum
from .provenance import differences, fingerprint_of
from .store import Index, Store
from .upgrade import EARLIER_RELEASES, Upgrade


class FileStore(Store):
    """Writes a partial file and a checkpoint, and renames the file once it is whole.

    Creating the store takes the output's lock and makes every refusal, `start` is the first step
    that changes a file, and `close` releases the lock. `resume` and `force` are the user's flags.
    """

    upgraded_from: str | None = None  # the earlier release that began the checkpoint

    def __init__(
        self, analysis: Analysis, path: Path, progress: Progress, *, resume: bool, force: bool
    ) -> None:
        super().__init__(analysis)
        self.path = path
        self.progress = progress
        self.fingerprint = fingerprint_of(analysis)
        # Beside the same inputs, the same bits need the same code and the same generated network.
        edges = checksum(analysis.problem.model.network.indices)
        self.build = {"fastcavity": __version__, "the checksum of the edges": edges}
        self.force = force
        self._refuse_own_input()
        with ExitStack() as cleanup:
            self.checkpoint = cleanup.enter_context(closing(Checkpoint(path)))
            self.is_resuming = bool(self.checkpoint.heading) and (resume or not force)
            if self.is_resuming:
                self._examine_checkpoint()
            self._examine_output(resume)
            if not self.earlier_result:
                self.require_room()
            self.cleanup = cleanup.pop_all()

    def _refuse_own_input(self) -> None:
        files = list(self.analysis.problem.sources.files)
        network = self.analysis.problem.settings.network
        if isinstance(network, NetworkFile):
            files.append(Path(network.file))
        if any(file.resolve() == self.path for file in files):
            raise InputError(f"{self.path} is an input of this run. Choose another output.")

    def _examine_checkpoint(self) -> None:
        """Refuse the checkpoint of another run."""
        before = self.checkpoint.heading
        self.force = self.force or before["force"]
        build = before["build"]
        if build["fastcavity"] in EARLIER_RELEASES:
            self.upgraded_from = build["fastcavity"]
            build = build | {"fastcavity": __version__}
        changed = differences(before["fingerprint"] | build, self.fingerprint | self.build)
        if changed:
            raise InputError(
                f"{self.checkpoint.path} is from a different run: {changed}. Undo that to "
                "resume, or start afresh with --force and without --resume."
            )

    def _examine_output(self, resume: bool) -> None:
        """Refuse to replace an existing output unless forced. Adopt it if it is this run's."""
        if not (resume and self.path.exists()):
            refuse_existing(self.path, self.force)
            return
        try:
            with opened(self.path) as result:
                changed = differences(result.provenance["fingerprint"], self.fingerprint)
        except InputError:
            changed = "it is not a fastcavity result"
        if changed and not self.force:
            raise InputError(
                f"{self.path} is from a different run: {changed}. Choose another output, or "
                "replace it with --force."
            )
        if not changed and not result.provenance.get("interrupted"):
            self.earlier_result = result

    def require_room(self) -> None:
        """Count each task's values twice, since the checkpoint holds a copy until the end."""
        analysis = self.analysis
        network = analysis.problem.model.network
        rest = (4 + network.multiple.itemsize) * network.edges + 48 * network.nodes
        rest += 2 * round(self.expected_bytes)
        least = rest + 2 * analysis.stored_bytes(analysis.steps[0])
        most = rest + 2 * analysis.stored_bytes(analysis.steps[-1])
        free = shutil.disk_usage(self.path.parent).free + self.checkpoint.path.stat().st_size
        free += sum(partial.stat().st_size for partial in stale_partials(self.path))
        if least > free:
            raise InputError(
                f"{self.path} and its checkpoint need {size_in_words(least)} of disk, and "
                f"{size_in_words(free)} is free. Choose another place, or store less."
            )
        if most > free:
            self.progress.warn(
                f"If no case converges early, the trajectories need {size_in_words(most)} of disk, "
                f"and {size_in_words(free)} is free."
            )

    def start(self, task_count: int) -> Iterator[tuple[int, CaseValues]]:
        from ..results.hdf5 import Writer

        if self.checkpoint.is_exclusive:
            for partial in stale_partials(self.path):
                partial.unlink(missing_ok=True)
        else:
            self.progress.note("This file system has no locks: aim only one run at this output.")
        if self.earlier_result:
            return
        self.partial = new_partial(self.path)
        self.cleanup.callback(discard, self.partial)
        self.writer = self.cleanup.enter_context(closing(Writer(self.partial)))
        # Each task is saved with this, since one checkpoint may hold the tasks of two releases.
        self.origin = f"{__version__}, one of {task_count} tasks"
        if self.is_resuming:
            yield from self._resume(task_count)
        else:
            heading = {"fingerprint": self.fingerprint, "build": self.build, "force": self.force}
            self.checkpoint.restart(heading)

    def _resume(self, task_count: int) -> Iterator[tuple[int, CaseValues]]:
        """Yield the saved tasks that can be kept, and say what became of the others."""
        upgrade = Upgrade(self.analysis, self.progress.on_progress)
        saved, done = set(), set()
        for number, values in self.checkpoint.saved_tasks():
            saved.add(number)
            origin = values.pop("origin", None)  # Earlier releases saved none.
            is_valid = origin == self.origin if origin else upgrade.keeps(number, values)
            if is_valid and number not in done:
                done.add(number)
                yield number, values
        total = counted(task_count, "task")
        self.progress.note(f"Resumed {self.path.name}: {len(done):,} of {total} already done.")
        if self.upgraded_from:
            self.progress.note(
                f"fastcavity {self.upgraded_from} began this run. Of its "
                f"{counted(len(saved), 'finished task')}, {len(saved - done):,} must be "
                "computed again."
            )
        if upgrade.unconfirmed:
            self.analysis.warnings_before.append(
                f"This result keeps {counted(upgrade.unconfirmed, 'task')} of fastcavity "
                f"{self.upgraded_from} that could not be confirmed. The changelog lists the "
                "results that have changed since. --force without --resume computes all anew."
            )
            self.progress.warn(self.analysis.warnings_before[-1])

    def save_for_resuming(self, number: int, values: CaseValues) -> None:
        self.checkpoint.append(number, values | {"origin": self.origin})

    def write(self, variable: Variable, index: Index, values: np.ndarray) -> None:
        self.writer.put_part(variable.name, self.sizes[variable.name], index, values)

    def finish(self, result: Result) -> None:
        """Complete the file. If a task was interrupted, pass that on, and keep the checkpoint."""
        if not self.earlier_result:
            if self.upgraded_from:
                result.provenance["versions"]["resumed_from"] = self.upgraded_from
            write_result(result, self.writer, self.path)
            seconds = sum(result.provenance["timings"]["temperatures"])
            publish(self.partial, self.path, is_costly=seconds > SYNC_SECONDS)
        if result.provenance.get("interrupted"):
            interrupt = KeyboardInterrupt()
            interrupt.add_note(f"The best point so far is in {self.path}.")
            raise interrupt
        self.checkpoint.is_worth_keeping = False
        self.close()

    def close(self) -> None:
        """Remove any partial file, and release the lock."""
        self.cleanup.close()
