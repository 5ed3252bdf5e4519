"""Real runs that the tests stop from outside."""

import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from numpy.testing import assert_array_equal

import fastcavity as fc

POSIX_ONLY = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")

NODES, TEMPERATURES = 20_000, 24
RECORD_BYTES = 8 * NODES
LONG_CONFIG = f"""
network: {{generator: power_law, nodes: {NODES}}}
model:
  temperature: {{start: 0.1, stop: 1, num: {TEMPERATURES}}}
solver: {{tolerance: 0, max_iterations: 300, check: false}}
"""
_SMALLER = "network: {generator: power_law, nodes: 2000}\n"
LONG_RUNS = {
    "simulate": _SMALLER + "model: {temperature: {start: 1, stop: 2, num: 16}}\n"
    "simulation: {steps: 100, burn_in: 20}\n",
    "screen": _SMALLER + "model: {temperature: [1, 0.9, 0.8, 0.7]}\n"
    "solver: {warm_start: true, check: false}\n",
}


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "fastcavity", *arguments]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def has_grown(path, size):
    return lambda: path.exists() and path.stat().st_size >= size


def assert_same_bits(first, second):
    first, second = fc.load(first).to_xarray(), fc.load(second).to_xarray()
    assert set(first.variables) == set(second.variables)
    for name in first.variables:
        assert_array_equal(first[name], second[name], err_msg=name, strict=True)
