"""The limits that a job scheduler, a container or another system sets."""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import fastcavity as fc
from fastcavity import _limits
from processes import POSIX_ONLY

MB = 10**6
TREE = "network: {file: e.txt}\nmodel: {temperature: [1, 2], clamp: {β: 1, C: 0}}\n"


@pytest.fixture(autouse=True)
def config(write):
    write("e.txt", "β B 1\nC B -1\nB Ж 1\n")
    write("c.yaml", TREE)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/step/memory.max": "max",
                "slurm/job/memory.max": 500 * MB,
                "slurm/job/memory.current": 450 * MB,
                "slurm/job/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {30 * MB}",
            },
        ),
        (
            "4:memory:/not/mounted/in/a/container",
            {
                "memory/memory.limit_in_bytes": 400 * MB,
                "memory/memory.usage_in_bytes": 350 * MB,
                "memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {50 * MB}",
            },
        ),
    ],
)
def test_a_control_group_limits_memory(monkeypatch, write, line, files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(name, f"{content}\n")
    monkeypatch.setattr(_limits, "CGROUP_LIST", write("cgroup", f"2:cpu:/other\n{line}\n"))
    monkeypatch.setattr(_limits, "CGROUP_ROOT", Path())
    with pytest.raises(fc.InputError, match=r"100\.0 MB is available"):
        fc.regular(10**6, 5)


@pytest.fixture
def machine(monkeypatch):
    """A machine that reports 8 GB as available, to a process that has 100 MB."""
    monkeypatch.setattr(_limits, "CGROUP_LIST", Path("none"))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8000 * MB))
    used = SimpleNamespace(rss=100 * MB, vms=100 * MB)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda process: used)


@pytest.mark.parametrize(
    ("variables", "limit"),
    [
        ({"SLURM_MEM_PER_NODE": "500"}, 500 * 2**20),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "4"}, 2000 * 2**20),
        ({"SLURM_MEM_PER_NODE": "64000"}, 8100 * MB),
        ({"SLURM_MEM_PER_NODE": "0"}, 8100 * MB),
        ({"SLURM_MEM_PER_CPU": "1750M"}, 8100 * MB),  # as set for srun, outside any job
        ({"FASTCAVITY_MEMORY_GB": "24", "SLURM_MEM_PER_NODE": "500"}, 24_000 * MB),
        ({"FASTCAVITY_MEMORY_GB": "0.5"}, 500 * MB),
    ],
)
def test_the_environment_limits_memory(monkeypatch, machine, variables, limit):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert _limits.available_memory() == limit - 100 * MB


def test_a_refusal_names_the_override_of_memory(monkeypatch, machine):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(fc.InputError, match=r"4\.9 MB is available.*FASTCAVITY_MEMORY_GB"):
        fc.regular(10**6, 5)
    for wrong in ("16GB", "nan", "inf"):
        monkeypatch.setenv("FASTCAVITY_MEMORY_GB", wrong)
        with pytest.raises(fc.InputError, match="FASTCAVITY_MEMORY_GB: expected a number"):
            fc.regular(10**6, 5)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_limits_memory(process, write, name):
    import resource

    kind = getattr(resource, name)
    write("c.yaml", "network: {generator: regular, nodes: 2e7, degree: 2}\nmodel: {temperature: 1}")
    options = {"preexec_fn": lambda: resource.setrlimit(kind, (2000 * MB,) * 2)}
    options["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    refusal = process("solve", "c.yaml", status=2, **options).stderr
    assert re.search(r"2\.4 GB of memory, and (1\.\d|2\.0) GB is available", refusal)


def test_the_disk_check_counts_trajectories(cli, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=MB)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    long = ["--set=output.trajectory=true", "--set=solver.max_iterations=20000"]
    assert (
        "2.6 MB of disk"
        in cli("solve", "c.yaml", *long, "--set=solver.tolerance=0", status=2).stderr
    )
    assert "2.7 MB of disk" in cli("simulate", "c.yaml", *long, status=2).stderr
    assert "the trajectories need 2.6 MB" in cli("solve", "c.yaml", *long).stderr


def test_no_open_file_is_removed_or_replaced(cli, monkeypatch):
    def as_on_windows(action):
        def checked(*paths, **options):
            held = {file.path for file in psutil.Process().open_files()}
            if held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(errno.EACCES, "The file is being used")
            return action(*paths, **options)

        return checked

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    for _ in range(2):
        for line in ("solve c.yaml", "screen c.yaml", "export c.h5", "plot c.h5", "init new.yaml"):
            cli(*line.split(), "--force")
        cli("sweep", "c.yaml", "--vary=model.coupling=1,2", "-o", "out", "--force")
    fc.load("c.h5").save("c.h5")
    assert not list(Path().rglob("*.checkpoint"))
    monkeypatch.setattr("fastcavity.results.hdf5.Writer.finish", lambda *_: bytes(2**62))
    assert "out of memory" in cli("solve", "c.yaml", "--force", status=1).stderr
    assert not list(Path().rglob("*.partial"))


def test_the_lock_excludes_an_earlier_release(cli):
    fcntl = pytest.importorskip("fcntl")
    with Path("c.h5.checkpoint").open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "another run" in cli("solve", "c.yaml", status=2).stderr
    assert "no locks" not in cli("solve", "c.yaml").stderr


def test_a_file_system_without_locks_is_reported(cli, monkeypatch):
    def unavailable(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.lock_descriptor", unavailable)
    assert "no locks" in cli("solve", "c.yaml").stderr
    assert not Path("c.h5.checkpoint").exists()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_terminal_prints_everything(process, write, encoding):
    options = {"env": os.environ | {"PYTHONIOENCODING": encoding}, "errors": "replace"}
    assert "effect" in process("screen", "c.yaml", **options).stdout
    write("again.yaml", process("info", "c.yaml", "--config", **options).stdout)
    assert fc.load(fc.run("again.yaml")).probability[0, 2] == 1


def test_an_override_says_what_it_dropped(cli):
    printed = cli("solve", "c.yaml", "-q", "--set", "model.clamp={B: 0, C: 1}").stderr
    assert "dropped 'β'. To add or change one entry instead, set model.clamp.B=0." in printed
    result = fc.load("c.h5")
    assert result.warnings[0] in printed
    assert result.probability[0, :3].tolist() == [0, 1, 0.5]
    for harmless in ("model.clamp.B=0", "model.clamp=null", "model.temperature=3"):
        assert cli("solve", "c.yaml", "-q", "--force", "--set", harmless).stderr == ""


WITHOUT_POSIX = """
import os, pkgutil, sys
import fastcavity, concurrent.futures.thread, numba, psutil  # which know their own platform
sys.modules.update(dict.fromkeys(["fcntl", "resource"]))
del os.fork, os.register_at_fork
vars(os).pop("sched_getaffinity", None)
for module in pkgutil.walk_packages(fastcavity.__path__, "fastcavity."):
    if module.name != "fastcavity.__main__":
        __import__(module.name)
print(fastcavity._limits.available_memory() > 0)
"""


@POSIX_ONLY
def test_every_module_imports_without_the_calls_of_posix():
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


STUCK_IN_ONE_CALL = """
import hashlib
from fastcavity.runs.job import Job
from fastcavity.cli import main

def stuck(job):
    print(flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

Job.finish = stuck
main()
"""


@POSIX_ONLY
def test_a_signal_stops_a_call_that_would_not_return(cli):
    command = [sys.executable, "-c", STUCK_IN_ONE_CALL, "solve", "c.yaml", "-q"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGTERM)
            assert b"--resume" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert sorted(path.name for path in Path().iterdir()) == ["c.h5.checkpoint", "c.yaml", "e.txt"]
    assert "2 of 2 tasks already done" in cli("solve", "c.yaml", "--resume").stderr
