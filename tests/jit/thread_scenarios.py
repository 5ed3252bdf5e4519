"""Run by test_threads.py, as `python thread_scenarios.py NAME`. It prints the threading layer."""

import _thread
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from numba import njit, prange
from numpy.testing import assert_array_equal

import fastcavity as fc
from fastcavity import _limits
from fastcavity.jit import decorators
from fastcavity.jit.decorators import OPTIONS, parallel_kernel
from fastcavity.jit.threads import Chunks, cgroup_quota

NETWORK = fc.erdos_renyi(20_000, 4)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def visit(chunks, steps, visits, roots):
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for n in range(first, last):
                for _ in range(steps):
                    roots[n] = np.sqrt(roots[n] + 1)
                visits[n] += 1


def solved(temperature, threads=3):
    return fc.solve(NETWORK, temperature, threads=threads).probability


def teams_while_solving(**options):
    """Return the numbers of threads that Numba was asked to run."""
    decorators._LONGEST_PAUSE = decorators._alone_until = 0  # however busy the machine is
    teams, team_of = set(), decorators._team_of

    @contextmanager
    def watched(*arguments, **keywords):
        with team_of(*arguments, **keywords):
            teams.add(numba.get_num_threads())
            yield

    with mock.patch.object(decorators, "_team_of", watched):
        fc.solve(NETWORK, 1, **options)
    return teams


def every_thread_count_gives_the_same_bits():
    for threads in (2, 3, 4):
        assert teams_while_solving(threads=threads) == {threads}
        assert_array_equal(solved(1, threads), solved(1, threads=1))


def forked_processes_solve_after_their_parent():
    expected = [solved(temperature) for temperature in (1, 2)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(solved, (1, 2)).get(100), expected)
    assert_array_equal(solved(1), expected[0])


@njit(parallel=True, cache=True)
def anothers_kernel(values):
    for n in prange(len(values)):
        values[n] = n


def a_fork_is_safe_after_anothers_openmp():
    anothers_kernel(np.zeros(100))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(solved, (1,)).get(100)
    assert_array_equal(found, solved(1))


def python_threads_solve_one_network_at_once():
    temperatures = np.linspace(1, 2, 12)
    with ThreadPoolExecutor(4) as pool:  # before the network's layout is made
        found = list(pool.map(solved, temperatures))
    assert_array_equal(found, [solved(temperature) for temperature in temperatures])


def an_interrupt_ends_a_long_kernel():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    for threads in (1, 3):
        visits, roots = np.zeros(20_000, int), np.zeros(20_000)  # about 40 s of work
        chunks = Chunks.evenly(len(visits), 2e6, threads)

        def interrupt_once_started(visits=visits):
            while not visits.any():
                time.sleep(0.001)
            _thread.interrupt_main()

        threading.Thread(target=interrupt_once_started, daemon=True).start()
        try:
            visit(chunks, 300_000, visits, roots)
        except KeyboardInterrupt:
            assert_array_equal(solved(1), solved(1, threads=1))
        for thread in set(threading.enumerate()) - {threading.current_thread()}:
            thread.join()
        assert 0 < visits.sum() < 1000 * threads  # 2 s for each thread


def slurm_and_cgroups_limit_the_threads():
    os.sched_getaffinity = lambda _: set(range(16))
    assert teams_while_solving() == {4}
    os.environ["SLURM_CPUS_PER_TASK"] = "3"
    assert teams_while_solving() == {3}
    _limits.CGROUP_LIST, _limits.CGROUP_ROOT = Path("cgroup"), Path()
    Path("cgroup").write_text("0::/")
    for quota, expected in ((200_000, {2}), (100_000, set())):
        Path("cpu.max").write_text(f"{quota} 100000")
        cgroup_quota.cache_clear()
        assert teams_while_solving() == expected


def the_process_is_left_as_it_was():
    environment = dict(os.environ)
    solved(1)
    assert dict(os.environ) == environment
    assert numba.get_num_threads() == 4
    assert multiprocessing.get_start_method(allow_none=True) is None


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print(numba.threading_layer())
