"""The pool under forks, Python threads and signals, and the limits that set its size."""

import _thread
import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fastcavity as fc
from fastcavity import _machine
from fastcavity.jit import threads
from fastcavity.jit.pool import parallel
from fastcavity.jit.threads import Chunks, blas_threads, thread_count


@parallel
def visit(first, last, thread, rounds, visits, visitor, roots):
    for n in range(first, last):
        for _ in range(rounds):
            roots[n] = np.sqrt(roots[n] + 1)
        visits[n] += 1
        visitor[n] = thread


def blank(items):
    return np.zeros(items, int), np.full(items, -1), np.zeros(items)


def visitors(threads):
    """Those of a thousand calls, or fewer once every thread has had a share."""
    seen = set()
    for _ in range(1000):
        visits, visitor, roots = blank(64)
        visit(Chunks.evenly(64, 1e5, threads), 20_000, visits, visitor, roots)
        assert (visits == 1).all()
        if len(seen := seen | set(visitor.tolist())) == threads:
            break
    return seen


def test_every_thread_that_was_asked_for_works_and_no_other():
    assert [visitors(threads) for threads in (4, 2, 1)] == [{0, 1, 2, 3}, {0, 1}, {0}]


def test_each_item_is_visited_once_in_calls_that_follow_closely():
    random = np.random.default_rng(0)
    for _ in range(2000):
        cost = random.pareto(1, random.integers(40)) * 1e4
        split = Chunks.by_cost(np.minimum(cost, 1e6), int(random.integers(1, 5)))
        visits, visitor, roots = blank(len(cost))
        visit(split, 30, visits, visitor, roots)
        assert (visits == 1).all()
        assert (visitor < split.threads).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_an_interrupt_ends_a_long_kernel(threads):
    visitors(1)  # compiles
    visits, visitor, roots = blank(20_000)  # about 40 s of work

    def interrupt_once_started():
        while not visits.any():
            time.sleep(0.001)
        _thread.interrupt_main()

    threading.Thread(target=interrupt_once_started, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        visit(Chunks.evenly(len(visits), 2e6, threads), 300_000, visits, visitor, roots)
    assert visitors(2) == {0, 1}
    done = visits.sum()
    time.sleep(0.1)
    assert visits.sum() <= done + threads < len(visits) / 2


def solved(temperature):
    return fc.solve(NETWORK, temperature, threads=3).probability


NETWORK = fc.erdos_renyi(20_000, 4)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_forked_processes_solve_after_their_parent():
    expected = [solved(temperature) for temperature in (1, 2)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(solved, (1, 2)).get(60), expected)
        assert pool.apply_async(visitors, (3,)).get(60) == {0, 1, 2}


def test_python_threads_solve_one_network_at_once():
    temperatures = np.linspace(1, 2, 12)
    expected = [solved(temperature) for temperature in temperatures]
    network = fc.erdos_renyi(20_000, 4)  # whose layout is not yet made
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda t: fc.solve(network, t, threads=3).probability, temperatures)
        assert_array_equal(list(found), expected)


@pytest.fixture
def sixteen_cores(monkeypatch, write, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(
        _machine, "CGROUP_LIST", write("cgroup", "0::/job/step\n3:cpu,cpuacct:/job")
    )
    monkeypatch.setattr(_machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(threads, "cgroup_quota", threads.cgroup_quota.__wrapped__)
    for folder in ("job/step", "cpu,cpuacct/job"):
        (tmp_path / folder).mkdir(parents=True)


@pytest.mark.parametrize(
    ("variables", "files", "expected"),
    [
        ({}, {}, 16),
        ({"SLURM_CPUS_PER_TASK": "6"}, {}, 6),
        ({"SLURM_CPUS_PER_TASK": "6", "OMP_NUM_THREADS": "3,2"}, {}, 3),
        ({"SLURM_CPUS_PER_TASK": "64", "OMP_NUM_THREADS": "0", "NUMBA_NUM_THREADS": "x"}, {}, 16),
        ({}, {"job/cpu.max": "250000 100000\n", "job/step/cpu.max": "max 100000\n"}, 3),
        ({}, {"cpu,cpuacct/job/cpu.cfs_quota_us": "50000\n"}, 1),
        ({}, {"cpu,cpuacct/job/cpu.cfs_quota_us": "-1\n"}, 16),
    ],
)
def test_the_tightest_limit_is_the_default(
    sixteen_cores, monkeypatch, write, variables, files, expected
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    for name, content in {"cpu,cpuacct/job/cpu.cfs_period_us": "100000\n", **files}.items():
        write(name, content)
    assert [thread_count(requested) for requested in (None, 8, 99)] == [expected, 8, 16]


def blas_counts():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def test_a_solve_and_blas_follow_the_limit(sixteen_cores, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    during = set()

    def response(x, temperature):
        during.update(blas_counts())
        return (x > 0) * 1.0

    with threadpool_limits(2):
        before = blas_counts()
        result = fc.solve(fc.Network.from_edges([0], [1]), 1, noise=response)
        assert result.provenance["threads"] == 1
        assert (during, blas_counts()) == ({1} if before else set(), before)


def test_blas_is_restored_when_calls_overlap():
    with threadpool_limits(2):
        before, first, second = blas_counts(), blas_threads(1), blas_threads(1)
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert blas_counts() <= {1}
        second.__exit__(None, None, None)
        assert blas_counts() == before
