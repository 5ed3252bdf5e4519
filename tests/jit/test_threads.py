"""Parallel kernels under each of Numba's threading layers, and the limits on their threads."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import fastcavity as fc
from fastcavity import _limits
from fastcavity.jit import decorators, threads
from fastcavity.jit.threads import Chunks, blas_threads, thread_count

SCENARIOS = Path(__file__).with_name("thread_scenarios.py")


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
@pytest.mark.parametrize(
    "scenario",
    [
        "every_thread_count_gives_the_same_bits",
        "forked_processes_solve_after_their_parent",
        "a_fork_is_safe_after_anothers_openmp",
        "python_threads_solve_one_network_at_once",
        "an_interrupt_ends_a_long_kernel",
        "slurm_and_cgroups_limit_the_threads",
        "the_process_is_left_as_it_was",
    ],
)
def test_threading_layer(layer, scenario):
    """A process chooses its layer once, so each scenario has a process of its own."""
    if "fork" in scenario and not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")
    if layer == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    environment = os.environ | {"NUMBA_THREADING_LAYER": layer}
    del environment["OMP_NUM_THREADS"]
    command = [sys.executable, SCENARIOS, scenario]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=200)
    assert (done.returncode, done.stdout) == (0, f"{layer}\n"), done.stderr


def items_by_thread(chunks):
    return [
        [
            n
            for ranges in chunks.rounds
            for first, last in ranges[thread]
            for n in range(first, last)
        ]
        for thread in range(chunks.threads)
    ]


@given(st.lists(st.sampled_from([0, 1, 1e4, 1e6, 1e9]), max_size=60), st.integers(1, 5))
def test_each_item_is_dealt_once(cost, count):
    for chunks in Chunks.by_cost(np.array(cost), count), Chunks.evenly(len(cost), sum(cost), count):
        assert chunks.threads <= count
        assert sorted(n for items in items_by_thread(chunks) for n in items) == [*range(len(cost))]


def test_a_hub_is_balanced_by_many_small_nodes():
    cost = np.array([4e6] + [1e3] * 6000)
    loads = [cost[items].sum() for items in items_by_thread(Chunks.by_cost(cost, 2))]
    assert max(loads) < 1.15 * min(loads)


@pytest.fixture
def sixteen_cores(monkeypatch, write, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(_limits, "CGROUP_LIST", write("cgroup", "0::/job/step\n3:cpu,cpuacct:/job"))
    monkeypatch.setattr(_limits, "CGROUP_ROOT", tmp_path)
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


def test_an_inner_limit_on_blas_gives_way_to_the_outer_one():
    with blas_threads(2):
        outer = blas_counts()
        with blas_threads(1):
            assert blas_counts() <= {1}
        assert blas_counts() == outer


@pytest.mark.parametrize(("own_seconds", "expected"), [(0.002, 1), (0.008, 2)])
def test_a_loop_that_waited_for_a_core_is_followed_by_serial_ones(
    monkeypatch, own_seconds, expected
):
    """The first loop lasts 0.01 s on two threads."""
    monkeypatch.setattr(decorators, "_alone_until", 0.0)
    monkeypatch.setattr(decorators, "_HAS_FINE_CLOCK", True)
    monkeypatch.setattr(decorators, "perf_counter", iter([1, 1.01, 1.02, 1.03, 2, 2]).__next__)
    monkeypatch.setattr(decorators, "thread_time", iter([0, own_seconds, 0, 1, 0, 1]).__next__)
    decorators._safe_threading_layer(os.getpid())
    teams = []
    for _ in range(3):
        with decorators._team_of(2, working=2):
            teams.append(decorators.numba.get_num_threads())
    assert teams == [2, expected, 2]
