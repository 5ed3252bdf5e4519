import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import fastcavity as fc
from fastcavity.runs.checkpoint import Checkpoint
from processes import (
    LONG_CONFIG,
    LONG_RUNS,
    POSIX_ONLY,
    RECORD_BYTES,
    TEMPERATURES,
    assert_same_bits,
    has_grown,
    started,
    wait_until,
)

CHECKPOINT = Path("c.h5.checkpoint")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    config = tmp_path_factory.mktemp("unbroken") / "c.yaml"
    config.write_text(LONG_CONFIG)
    return fc.run(config, config.with_suffix(".h5"))


@POSIX_ONLY
@pytest.mark.parametrize(
    ("name", "records"),
    [("SIGKILL", 0), ("SIGKILL", 2), ("SIGKILL", 13), ("SIGINT", 5), ("SIGTERM", 5)],
)
def test_a_stopped_run_resumes_to_the_same_bits(cli, write, unbroken, interruptible, name, records):
    write("c.yaml", LONG_CONFIG)
    with started("solve", "c.yaml") as process:
        wait_until(has_grown(CHECKPOINT, records * RECORD_BYTES * 1.1), process)
        process.send_signal(signal.Signals[name])
        message = process.communicate()[1]
    if name != "SIGKILL":
        assert process.returncode == 130
        assert "--resume" in message
    assert not Path("c.h5").exists()
    for partial in Path().glob(".*.partial"):
        with pytest.raises(fc.InputError):
            fc.load(partial)
    cli("solve", "c.yaml", "--resume")
    assert_same_bits("c.h5", unbroken)
    assert records <= fc.load("c.h5").provenance["resumed_temperatures"] < TEMPERATURES
    assert sorted(path.name for path in Path().iterdir()) == ["c.h5", "c.yaml"]


def limiting_files_to(size):
    resource = pytest.importorskip("resource")
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize("records", [0.01, 3.5, TEMPERATURES + 2])
def test_a_full_disk_loses_nothing(cli, process, write, unbroken, records):
    limit_file_size = limiting_files_to(int(records * RECORD_BYTES))
    write("c.yaml", LONG_CONFIG)
    write("c.h5", "precious")
    failed = process("solve", "c.yaml", "--force", "-q", status=1, preexec_fn=limit_file_size)
    (line,) = failed.stderr.splitlines()
    assert "File too large" in line
    assert Path("c.h5").read_text() == "precious"
    cli("solve", "c.yaml", "--force", "--resume")
    assert_same_bits("c.h5", unbroken)
    assert fc.load("c.h5").provenance["resumed_temperatures"] >= min(int(records), TEMPERATURES)


FILL_THE_DISK = """
import os
from fastcavity.cli import main
from fastcavity.results.hdf5 import Writer

def on_a_full_disk(self, *arguments, real={step}):
    os.dup2(os.open("/dev/full", os.O_RDWR), self.stream.fileno())
    return real(self, *arguments)

{step} = on_a_full_disk
main()
"""


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("step", ["Writer.put_part", "Writer.put", "Writer.finish"])
def test_hdf5_does_not_crash_when_every_write_fails(root, step):
    code = FILL_THE_DISK.format(step=step)
    command = [sys.executable, "-c", code, "solve", root / "configs/spins.yaml", "-q"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "No space left" in line
    assert [path.name for path in Path().iterdir()] == ["spins.h5.checkpoint"]


def test_a_write_past_the_limit_on_file_size_ends_cleanly(process, write):
    limit_file_size = limiting_files_to(3_000_000)
    write("c.yaml", LONG_CONFIG.replace("300", "1") + "output: {bins: 100000}")
    failed = process("solve", "c.yaml", "-q", status=1, preexec_fn=limit_file_size)
    assert failed.stderr.count("\n") == failed.stderr.count("File too large") == 1
    assert sorted(path.name for path in Path().iterdir()) == ["c.h5.checkpoint", "c.yaml"]


def test_a_second_run_on_one_output_is_refused(cli, write, unbroken):
    write("c.yaml", LONG_CONFIG)
    with started("solve", "c.yaml") as process:
        wait_until(has_grown(CHECKPOINT, RECORD_BYTES), process)
        psutil.Process(process.pid).suspend()
        assert "another run" in cli("solve", "c.yaml", "--force", status=2).stderr
        psutil.Process(process.pid).resume()
        assert process.wait() == 0
    assert_same_bits("c.h5", unbroken)


def test_a_killed_sweep_resumes(cli, write, unbroken):
    write("c.yaml", LONG_CONFIG)
    arguments = ["sweep", "c.yaml", "--vary", "model.threshold=1,0", "-o", "out", "--resume"]
    with started(*arguments) as process:
        wait_until(has_grown(Path("out/threshold=0.h5.checkpoint"), 3 * RECORD_BYTES), process)
    finished = Path("out/threshold=1.h5").stat().st_mtime_ns
    cli(*arguments)
    assert Path("out/threshold=1.h5").stat().st_mtime_ns == finished
    assert_same_bits("out/threshold=0.h5", unbroken)
    assert fc.load("out/threshold=0.h5").provenance["resumed_temperatures"] >= 2
    assert Path("out/index.csv").read_text().count(",done,") == 2 * TEMPERATURES


@pytest.fixture
def interrupted(write, monkeypatch):
    """A warm-started run of four temperatures, stopped in its third."""
    write("e.txt", "A B 1\nB C -1\nC D 1\nA C 1\n")
    write(
        "c.yaml",
        "network: {file: e.txt}\nmodel: {temperature: [0.2, 0.4, 0.6, 0.8]}\n"
        "solver: {warm_start: true, correction: pairs}\noutput: {trajectory: true}\n",
    )
    fc.run("c.yaml", "unbroken.h5")
    append = Checkpoint.append

    def stopping(checkpoint, number, record):
        if number == 2:
            raise KeyboardInterrupt
        append(checkpoint, number, record)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "append", stopping)
        fc.run("c.yaml")


@pytest.mark.parametrize(("damage", "kept"), [("none", 2), ("cut", 1), ("flipped", 1), ("tail", 2)])
def test_warm_starts_resume_from_the_last_whole_record(interrupted, damage, kept):
    data = CHECKPOINT.read_bytes()
    flipped = data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]
    versions = {"none": data, "cut": data[:-9], "flipped": flipped, "tail": data + os.urandom(50)}
    CHECKPOINT.write_bytes(versions[damage])
    assert fc.load(fc.run("c.yaml", resume=True)).provenance["resumed_temperatures"] == kept
    assert_same_bits("c.h5", "unbroken.h5")


def test_a_changed_run_is_refused_with_the_change(interrupted, write):
    before = CHECKPOINT.read_bytes()
    with pytest.raises(fc.InputError, match=r"model\.coupling was 1\.0 and is now 2\.0"):
        fc.run("c.yaml", resume=True, overrides={"model.coupling": 2})
    write("e.txt", "A B 1\nB C -1\nC D 1\nA C -1\n")
    with pytest.raises(fc.InputError, match="the file of network has changed"):
        fc.run("c.yaml", resume=True)
    assert CHECKPOINT.read_bytes() == before


def test_resume_starts_afresh_and_then_does_nothing(root):
    path = fc.run(root / "configs/example.yaml", resume=True)
    written = path.stat().st_mtime_ns
    fc.run(root / "configs/example.yaml", resume=True)
    assert path.stat().st_mtime_ns == written
    with pytest.raises(fc.InputError, match="different run"):
        fc.run(root / "configs/example.yaml", resume=True, overrides={"model.coupling": 2})


def test_a_response_function_is_never_taken_for_the_same_one(root):
    def run(value, **policy):
        overrides = {"model.noise": lambda x, temperature: 0 * x + value}
        return fc.run(root / "configs/spins.yaml", overrides=overrides, **policy)

    run(0.25)
    with pytest.raises(fc.InputError, match="functions cannot be compared"):
        run(0.75, resume=True)
    assert fc.load(run(0.75, resume=True, force=True)).probability == pytest.approx(0.75)


@pytest.mark.parametrize("command", LONG_RUNS)
def test_every_analysis_resumes_after_a_kill(cli, write, command):
    write("c.yaml", LONG_RUNS[command])
    with started(command, "c.yaml", "-o", "c.h5") as process:
        wait_until(has_grown(CHECKPOINT, 150_000), process)
    assert not Path("c.h5").exists()
    assert "Resumed c.h5" in cli(command, "c.yaml", "-o", "c.h5", "--resume").stderr
    assert fc.load("c.h5").provenance["resumed_tasks"] > 1
    assert_same_bits("c.h5", fc.run("c.yaml", "unbroken.h5", command=command))


@pytest.mark.parametrize("other", [{"nodes": [1, 3]}, {"state": 1}, {"cutoff": 0.1}])
def test_a_screen_with_other_options_is_another_run(write, other):
    write("c.yaml", "network: {generator: regular, nodes: 50, degree: 1}\nmodel: {temperature: 1}")
    fc.run("c.yaml", command="screen", nodes=[1, 2])
    with pytest.raises(fc.InputError, match=f"different run: screen.{next(iter(other))}"):
        fc.run("c.yaml", command="screen", resume=True, **{"nodes": [1, 2]} | other)
