"""Where jobs run: in this process, on a local cluster, or on someone else's."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from .._progress import Progress
from ..config.values import Count, convert
from .job import Job, run_in_process

Runner = Callable[[Iterable[Job]], None]


@dataclass
class Resources:
    threads: int | None = None  # of each process
    client: Any = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        self.threads = convert(self.threads, Count | None, "threads")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give --workers or --scheduler, not both.")
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError("expected a dask.distributed Client.", "client")

    @contextmanager
    def runner(self, progress: Progress) -> Iterator[Runner]:
        if self.client is None and self.workers is None and self.scheduler is None:
            yield lambda jobs: run_in_process(jobs, self.threads)
            return
        from .cluster import connect, run_on_cluster

        with connect(self.client, self.workers, self.scheduler, self.threads, progress) as found:
            client, threads = found
            yield lambda jobs: run_on_cluster(jobs, client, threads, progress)
