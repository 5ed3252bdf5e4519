"""Whatever has happened to Numba's cache, a kernel is compiled again and gives the right answer."""

import os
import subprocess
import sys
import threading
from importlib import import_module, invalidate_caches
from pathlib import Path

import pytest

from fastcavity.jit import decorators, internals

SOURCE = """
from fastcavity.jit.decorators import compiled

@compiled
def scale(x):
    return 2 * x

@compiled
def shift(x):
    return x + 1
"""


@pytest.fixture
def loaded(write, monkeypatch):
    """As a new process would: the answer, and how many of the two kernels came from the cache."""
    monkeypatch.setattr(internals, "_first_warning", threading.Lock())
    monkeypatch.setattr(decorators.numba.config, "CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.syspath_prepend(write("two_kernels.py", SOURCE).resolve().parent)

    def loaded():
        sys.modules.pop("two_kernels", None)
        scale, shift = (getattr(import_module("two_kernels"), name) for name in ("scale", "shift"))
        return shift(scale(3)), len(scale.stats.cache_hits) + len(shift.stats.cache_hits)

    assert loaded() == (7, 0)
    return loaded


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-20]),
        ("nbc", lambda content: b""),
        ("nbc", flipped),
    ],
)
def test_a_damaged_cache_is_reported_once_and_mended(loaded, suffix, damage):
    for path in Path("cache").rglob(f"*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(RuntimeWarning, match="damaged") as said:
        assert loaded() == (7, 0)
    assert len(said) == 1
    assert loaded() == (7, 2)


def test_old_code_under_a_new_index_is_not_run(loaded, write):
    """Numba writes the index first, so this is what a full disk leaves after an upgrade."""
    old = {path: path.read_bytes() for path in Path("cache").rglob("*.nbc")}
    write("two_kernels.py", SOURCE.replace("2 * x", "20 * x"))
    assert loaded() == (61, 0)
    for path, content in old.items():
        path.write_bytes(content)
    with pytest.warns(RuntimeWarning, match="damaged"):
        assert loaded() == (61, 0)


LINK = """
from fastcavity.jit.decorators import {decorator}
from {source} import {calls} as called

@{decorator}
def link(x):
    return called(x)
"""


@pytest.mark.usefixtures("loaded")
def test_an_edit_to_the_callee_of_a_callee_is_seen(write):
    write("outer.py", LINK.format(decorator="compiled", source="middle", calls="link"))
    write("middle.py", LINK.format(decorator="callee", source="two_kernels", calls="scale"))
    invalidate_caches()
    for factor in (2, 20):
        write("two_kernels.py", SOURCE.replace("2 * x", f"{factor} * x"))
        decorators._checksum.cache_clear()
        for name in ("outer", "middle", "two_kernels"):
            sys.modules.pop(name, None)
        assert import_module("outer").link(1) == factor


def test_a_cache_over_quota_is_reported_once(write):
    pytest.importorskip("resource")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    write("two_kernels.py", f"{limit}{SOURCE}print(shift(scale(3)))")
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "two_kernels.py"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=100)
    assert (done.returncode, done.stdout) == (0, "7\n")
    assert done.stderr.count("cannot be kept") == 1


def test_running_uncompiled_is_refused_in_one_line(process, write):
    write("c.yaml", "network: {generator: power_law, nodes: 50}\nmodel: {temperature: 1}")
    done = process("solve", "c.yaml", "-q", status=2, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert len(done.stderr.splitlines()) == 1
    assert "NUMBA_DISABLE_JIT" in done.stderr
    assert list(Path().iterdir()) == [Path("c.yaml")]


WITHOUT_INTERNALS = """
import numba.core.caching, numba.core.cpu, numpy
del numba.core.caching.CompileResultCacheImpl, numba.core.cpu.CPUTargetOptions
from fastcavity.jit import internals
assert (internals._CheckedCache, internals.NO_REFERENCE_COUNTS) == (None, {})
import fastcavity as fc
print(fc.solve(fc.Network.from_edges([0], [1]), 0, method="table").probability[0, 1])
"""


def test_kernels_run_without_the_private_names_of_numba():
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    command = [sys.executable, "-c", WITHOUT_INTERNALS]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=100)
    assert done.stdout == "0.75\n", done.stderr
    assert list(Path("cache").rglob("*run_tables*.nbc"))


def test_code_for_another_signature_is_not_run(loaded):
    """Two processes that cache two signatures at once can both take the first file."""
    sys.modules["two_kernels"].scale(1.5)
    first, second = sorted(Path("cache").rglob("*scale*.nbc"))
    first.write_bytes(second.read_bytes())
    with pytest.warns(RuntimeWarning, match="damaged"):
        assert loaded() == (7, 1)


def test_the_first_run_says_once_that_it_compiles(process, write):
    write("c.yaml", "network: {generator: regular, nodes: 5, degree: 1}\nmodel: {temperature: 1}")
    command = "solve", "c.yaml", "--force", "--set=solver.method=exact"
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    runs = [process(*command, env=environment) for _ in range(2)]
    assert [done.stderr.count("Compiling") for done in runs] == [1, 0]
