"""Where jobs run: in this process, or on dask.distributed, whose workers only compute."""

import copy
import logging
import pkgutil
import queue
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, counted, quote
from .._progress import Progress
from .._version import __version__
from ..analyses.analysis import Analysis, Task, Worker
from ..config.values import Count, convert
from ..methods.method import CaseValues
from ..model.network import Csr
from .job import Job, run_in_process, timed_worker

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 5
# A worker computes one task at a time. But an adaptive cluster grows only while it holds more
# tasks than it has threads.
_TASKS_PER_THREAD = 2
_MOST_OPEN_JOBS = 128  # each holds two open files
_POLL_SECONDS = 0.5
_LOST = "the connection to the Dask scheduler was lost"

_worker_lock = threading.Lock()


def _require_same_version(client: "Client") -> None:
    """Check the workers, and the scheduler too, since it unpickles each task."""
    ask = pkgutil.resolve_name, "fastcavity:__version__"
    try:
        versions = {client.run_on_scheduler(*ask), *client.run(*ask).values()}
    except ImportError:
        versions = {"none"}
    for version in versions:
        _require_version(version, __version__)


def _require_version(on_cluster: str, here: str) -> None:
    if on_cluster != here:
        raise InputError(
            f"this is fastcavity {here}, and part of the cluster has {on_cluster}. Install the "
            "same version for the scheduler and each worker."
        )


def _with_network(analysis: Analysis, network: Any) -> Analysis:
    """Return a copy of an analysis for Dask, without the variables that only the result needs."""
    shipped = copy.copy(analysis)
    model = replace(analysis.problem.model, network=network)
    shipped.problem = replace(analysis.problem, model=model)
    shipped.fixed = {}
    return shipped


@dataclass
class _Prepared:
    """An analysis as the cluster holds it. Each process makes its own worker, on first use."""

    analysis: Analysis  # without its network, which many analyses may share
    network: Csr
    version: str
    worker: Worker | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "worker": None}


def _network(network: Csr) -> Csr:
    """Return the network, as a Dask task. Unlike scattered data, it outlives a worker's death."""
    return network


def _work(
    prepared: _Prepared, task: Task, start: np.ndarray | None, threads: int | None
) -> CaseValues:
    from distributed import get_worker

    _require_version(__version__, prepared.version)  # for a worker that joined later
    # One task at a time uses all of the worker's threads, so that it never uses more.
    with _worker_lock:
        if prepared.worker is None:
            analysis = _with_network(prepared.analysis, prepared.network)
            threads = threads or get_worker().state.nthreads
            prepared.worker = timed_worker(analysis, threads)
        return prepared.worker(task, start, Progress().on_progress)


@dataclass
class _Dispatcher:
    """Keeps each worker supplied with the tasks of the open jobs, and passes their values back.

    Dask blames a worker's death on every task that it held. Those tasks become `suspects`, and run
    again one at a time. A job fails only if its task kills workers when it runs alone.
    """

    client: "Client"
    threads: int | None
    progress: Progress
    prepared: dict[Job, "Future"] = field(default_factory=dict)  # of each open job
    running: dict["Future", tuple[Job, int, str | None]] = field(default_factory=dict)
    finished: queue.Queue["Future"] = field(default_factory=queue.Queue)
    last_network: Csr | None = None
    last_network_future: "Future | None" = None
    suspects: list[tuple[Job, int]] = field(default_factory=list)
    running_alone: "Future | None" = None
    workers: dict[str, int] | None = None  # the threads of each, by address
    counted_at: float = -np.inf

    def submit(self, function: Callable, *arguments: object, **placing: Any) -> "Future":
        key = f"fastcavity{function.__name__}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, key=key, **placing)

    def open(self, job: Job) -> None:
        """Send a job's analysis to the cluster, and its network unless the last job shared it."""
        network = job.analysis.problem.model.network
        if network is not self.last_network:
            self.last_network_future = self.submit(_network, network)
            self.last_network = network
        analysis = _with_network(job.analysis, None)
        self.prepared[job] = self.submit(_Prepared, analysis, self.last_network_future, __version__)

    def has_room(self) -> bool:
        """Return whether another task may be submitted now."""
        if time.monotonic() - self.counted_at > _POLL_SECONDS:
            if self.client.status != "running":
                raise ConnectionError(_LOST)
            before = self.workers
            self.workers = self.client.nthreads()
            self.counted_at = time.monotonic()
            if not self.workers and before != {}:
                self.progress.note("The cluster has no workers. Waiting for one.")
        if self.suspects or self.running_alone in self.running:
            return False
        threads = sum(self.workers.values()) if self.workers else 1
        return len(self.running) < _TASKS_PER_THREAD * threads

    def start(self, job: Job, number: int) -> "Future":
        """Submit a task to the idlest worker. Dask itself would fill one worker's threads first."""
        load = Counter(worker for _, _, worker in self.running.values())
        worker = min(self.workers or (), key=load.__getitem__, default=None)
        arguments = self.prepared[job], job.tasks[number], job.starts.get(number), self.threads
        future = self.submit(_work, *arguments, workers=worker, allow_other_workers=bool(worker))
        self.running[future] = job, number, worker
        future.add_done_callback(self.finished.put)
        return future

    def retry_a_suspect(self) -> None:
        job, number = self.suspects.pop(0)
        self.last_network = None  # What the task needs may have been blamed too.
        self.open(job)
        self.running_alone = self.start(job, number)

    def collect_one(self) -> None:
        """Wait briefly for a task to end, and pass its values or its error to its job."""
        from distributed import KilledWorker

        self.progress.on_progress("running tasks", len(self.running), 0)
        try:
            future = self.finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return
        job, number, _ = self.running.pop(future)
        if future.cancelled():
            raise ConnectionError(_LOST)
        try:
            if job not in self.prepared:  # it has failed meanwhile
                return
            if not isinstance(future.exception(), KilledWorker):
                job.accept(number, future.result())
            elif future is not self.running_alone:
                self.suspects.append((job, number))
            else:
                raise ChildProcessError("each worker that tried this died, perhaps out of memory")
            if job.is_done:
                del self.prepared[job]
                job.finish()
        except Exception as error:
            self.prepared.pop(job, None)
            self.suspects = [suspect for suspect in self.suspects if suspect[0] is not job]
            job.fail(error)
        finally:
            future.release()

    def supply_workers(self, upcoming: Iterator[Job]) -> None:
        """Submit tasks while there is room, and open more jobs if the open ones have none ready."""
        while self.has_room():
            ready = ((job, n) for job in self.prepared for n in iter(job.next_task, None))
            if task := next(ready, None):
                self.start(*task)
                continue
            job = next(upcoming, None) if len(self.prepared) < _MOST_OPEN_JOBS else None
            if job is None:
                return
            if job.is_done:
                run_in_process([job], self.threads)
            else:
                self.open(job)

    def run(self, jobs: Iterable[Job]) -> None:
        """Compute and finish started jobs."""
        from distributed.comm import CommClosedError

        upcoming = iter(jobs)
        try:
            self.supply_workers(upcoming)
            while self.running or self.suspects:
                if not self.running:
                    self.retry_a_suspect()
                self.collect_one()
                self.supply_workers(upcoming)
        except Exception as error:
            # Which error Dask raises depends on the call that it was in when the scheduler went.
            is_closed = isinstance(error, CancelledError | CommClosedError)
            if is_closed or self.client.status != "running":
                raise ConnectionError(_LOST) from error
            raise
        finally:
            for future in self.running:
                future.release()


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
        with ExitStack() as cleanup:
            client, threads = self.client, self.threads
            if client is None:
                client, threads = self._connect(cleanup, progress)
            _require_same_version(client)
            yield _Dispatcher(client, threads, progress).run

    def _connect(self, cleanup: ExitStack, progress: Progress) -> tuple["Client", int | None]:
        """Return a new client, and the threads of each worker: None for all that Dask gave it."""
        try:
            from dask.system import CPU_COUNT
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError(
                "--workers and --scheduler need Dask. Install the extra `cluster`: in the "
                'checkout, pip install ".[cluster]".'
            ) from None
        # Only the command line gets here. A fault has one message, not each of Dask's tracebacks.
        logging.disable(logging.ERROR)
        if self.workers is None:
            try:
                client = Client(self.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TimeoutError):
                raise InputError(
                    f"no Dask scheduler answered at {quote(self.scheduler)} in {_CONNECT_SECONDS} "
                    "seconds. Check the address (tcp://HOST:PORT), and that it is running."
                ) from None
            return cleanup.enter_context(client), self.threads
        workers = min(self.workers, CPU_COUNT)
        if workers < self.workers:
            progress.note(f"Starting {counted(workers, 'worker')}: one for each core.")
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            memory_limit=0,  # Dask's even split would kill a worker that the machine has room for
            silence_logs=logging.CRITICAL,
            dashboard_address=None,
            # Even with no dashboard, the scheduler serves HTTP, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        client = Client(cleanup.enter_context(cluster), set_as_default=False)
        return cleanup.enter_context(client), min(self.threads or CPU_COUNT, CPU_COUNT // workers)
