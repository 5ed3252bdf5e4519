import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Four threads, so that the tests of thread counts mean something on any machine.
os.environ["NUMBA_NUM_THREADS"] = "4"
os.environ["OMP_NUM_THREADS"] = "1"  # unless a test asks for more: the tests share the cores
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each new process compiles the package anew

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", "100")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def interruptible():
    """Let Ctrl-C reach this process and its children, which a shell's background job ignores."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "networks").is_dir():
        pytest.skip("the public network files are not in ../shared")
    return folder


@pytest.fixture
def write():
    def write(name, content):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Path(name)

    return write


def _checked(done, status):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and require its exit status."""
    from fastcavity.cli import status_of

    def run(*arguments, status=0):
        capsys.readouterr()
        found = status_of([str(argument) for argument in arguments])
        return _checked(subprocess.CompletedProcess(arguments, found, *capsys.readouterr()), status)

    return run


@pytest.fixture
def process():
    """The same in a new process, for where the process is the subject."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "fastcavity", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        return _checked(done, status)

    return run
