"""Where jobs run: in this process, on a local Dask cluster, or on someone else's."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._errors import InputError
from .._progress import Progress
from ..config.values import Count, convert
from .job import Job, run_in_process

if TYPE_CHECKING:
    from distributed import Client


@dataclass
class Resources:
    """The threads and the cluster that the user asked for."""

    threads: int | None = None  # of each process
    client: "Client | None" = None
    workers: int | None = None  # of a cluster to start on this machine
    scheduler: str | None = None  # the address of a running cluster

    def __post_init__(self) -> None:
        self.threads = convert(self.threads, Count | None, "threads")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give --workers or --scheduler, not both.")
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError("expected a dask.distributed Client.", "client")

    @contextmanager
    def runner(self, progress: Progress) -> Iterator[Callable[[Iterable[Job]], None]]:
        """Connect to any cluster, and yield a function that computes and finishes started jobs."""
        if self.client is None and self.workers is None and self.scheduler is None:
            yield lambda jobs: run_in_process(jobs, self.threads)
            return
        from .cluster import connect, run_on_cluster

        connection = connect(self.client, self.workers, self.scheduler, self.threads, progress)
        with connection as (client, threads):
            yield lambda jobs: run_on_cluster(jobs, client, threads, progress)
