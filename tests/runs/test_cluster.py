"""A real scheduler and real worker processes, on loopback."""

import os
import socket
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import xarray
from distributed import Client, LocalCluster, SchedulerPlugin
from numpy.testing import assert_array_equal

import fastcavity as fc
from cases import ANY_DOUBT, allowing
from fastcavity.runs.cluster import Resources
from processes import (
    LONG_CONFIG,
    LONG_RUNS,
    RECORD_BYTES,
    assert_same_bits,
    has_grown,
    started,
    wait_until,
)


@contextmanager
def connected(workers, threads, **options):
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(request):
    with connected(2, getattr(request, "param", 1)) as client:
        yield client


@allowing("a cycle", "did not converge", "not yet stationary", "reciprocal edges")
def test_python_takes_a_client(client):
    network, temperatures = fc.power_law(3000), np.linspace(0.1, 1, 12)
    threshold = np.linspace(0, 0.1, 3000)
    for options in ({"threshold": threshold}, {"warm_start": True}, {"noise": lambda x, t: x > t}):
        local = fc.solve(network, temperatures, **options)
        remote = fc.solve(network, temperatures, **options, client=client)
        assert_array_equal(remote.probability, local.probability)
        assert remote.provenance["threads"] == 1
    assert min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    for analysis in (
        partial(fc.simulate, steps=20, burn_in=20),
        partial(fc.screen, nodes=range(30), order=2, readout=[7], cutoff=0.01),
    ):
        local, remote = (analysis(network, [1, 2], client=c) for c in (None, client))
        xarray.testing.assert_equal(local.to_xarray(), remote.to_xarray())


@ANY_DOUBT
def test_knockouts_are_checked_and_solved_again_on_a_cluster(client):
    """Without the brake R is random, and the cavity method misses that A and B cancel at C."""
    edges = [("brake", "R", -9), ("R", "A", 1), ("R", "B", 1), ("A", "C", 1), ("B", "C", -1)]
    network = fc.Network.from_edges([*edges, ("x", "y", 1)])
    model = {"threshold": {"default": 0.5, "R": 0}, "clamp": {"brake": 1, "x": 1}}
    screen = partial(fc.screen, network, [0.1, 0.11], **model, nodes=["x", "brake"], order=2)
    checked = screen(check="auto", client=client)
    assert checked.knockout_failed_check.tolist() == [[False, True, True]] * 2
    xarray.testing.assert_equal(checked.to_xarray(), screen(check="auto").to_xarray())
    redone = screen(method="auto", client=client)
    assert redone.knockout_method_used[0].tolist() == ["cavity", "pairs", "cavity + pairs"]
    xarray.testing.assert_equal(redone.to_xarray(), screen(method="auto").to_xarray())


@ANY_DOUBT
def test_the_starts_of_a_fit_run_on_a_cluster(client):
    network = fc.Network.from_edges([("S", "K", 1), ("K", "G", 1)])
    keywords = {"data": {"G": 0.3}, "threshold": -2, "penalty": 1e-7, "parameters": "both"}
    local, remote = (fc.fit(network, 0.02, **keywords, client=c) for c in (None, client))
    assert local.training_error < local.start_error[0]
    xarray.testing.assert_equal(local.to_xarray(), remote.to_xarray())


@pytest.mark.parametrize("command", LONG_RUNS)
def test_every_analysis_gives_the_same_file_on_a_cluster(client, write, command):
    write("c.yaml", LONG_RUNS[command])
    remote = fc.run("c.yaml", "remote.h5", command=command, client=client)
    assert_same_bits(remote, fc.run("c.yaml", command=command))


@pytest.mark.parametrize("client", [8], indirect=True)
def test_workers_with_many_threads_share_the_temperatures(client):
    network, temperatures = fc.power_law(20_000), np.linspace(0.1, 1, 12)
    fc.solve(network, temperatures, tolerance=0, client=client, threads=1)
    names = client.run(lambda dask_worker: [entry[0] for entry in dask_worker.state.log])
    for seen in names.values():
        assert len({name for name in seen if "fastcavity_work" in str(name)}) >= 2


def test_an_adaptive_cluster_of_threaded_workers_grows():
    grown = Path("grown").absolute()

    def waiting_for_growth(x, temperature):
        deadline = time.monotonic() + 100
        while not grown.exists():
            assert time.monotonic() < deadline, "the cluster did not grow"
            time.sleep(0.01)
        return 0.3 + 0 * x

    class Watcher(SchedulerPlugin):
        def add_worker(self, scheduler, worker):
            grown.touch()

    with connected(1, 2, processes=False, protocol="tcp") as client:
        client.cluster.scheduler.add_plugin(Watcher())
        client.cluster.adapt(minimum=1, maximum=2, interval="50ms", target_duration="1ms")
        result = fc.solve(fc.regular(20, 1), range(1, 7), noise=waiting_for_growth, client=client)
    assert result.probability == pytest.approx(0.3)


def test_a_sweep_survives_the_death_of_a_worker(client, write):
    write("c.yaml", LONG_CONFIG)
    victim = next(iter(client.run(os.getpid).values()))
    arguments = [
        "--vary",
        "network.seed=0..2",
        "-o",
        "out",
        "--scheduler",
        client.scheduler.address,
    ]
    with started("sweep", "c.yaml", *arguments) as process:
        wait_until(has_grown(Path("out/seed=1.h5.checkpoint"), 2 * RECORD_BYTES), process)
        psutil.Process(victim).kill()
        assert process.wait(200) == 0, process.stderr.read()
    for row in fc.sweep("c.yaml", {"network.seed": range(3)}, "local")[::24]:
        assert_same_bits(f"out/{row['file']}", f"local/{row['file']}")


def test_losing_the_scheduler_ends_the_run_and_keeps_its_work(client, cli, write):
    write("c.yaml", LONG_CONFIG)
    with started("solve", "c.yaml", "-q", "--scheduler", client.scheduler.address) as process:
        wait_until(has_grown(Path("c.h5.checkpoint"), 2 * RECORD_BYTES), process)
        client.cluster.close()
        message = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "--resume" in message
    assert "Traceback" not in message
    cli("solve", "c.yaml", "--resume")
    assert_same_bits("c.h5", fc.run("c.yaml", "local.h5"))


def test_local_workers_listen_only_on_loopback(write):
    write("c.yaml", LONG_CONFIG)
    addresses = set()
    with started("solve", "c.yaml", "--workers", "2") as process:
        wait_until(has_grown(Path("c.h5.checkpoint"), RECORD_BYTES), process)
        parent = psutil.Process(process.pid)
        for member in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                addresses |= {c.laddr.ip for c in member.net_connections() if c.status == "LISTEN"}
        assert process.wait(200) == 0
    assert addresses == {"127.0.0.1"}
    assert_same_bits("c.h5", fc.run("c.yaml", "local.h5"))


def test_an_unreachable_scheduler_is_reported(process, write):
    write("c.yaml", LONG_CONFIG)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = process("solve", "c.yaml", "-q", "--scheduler", address, status=2)
    assert "no Dask scheduler answered" in done.stderr
    assert [path.name for path in Path().iterdir()] == ["c.yaml"]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fc.InputError, match="extra `cluster`"), Resources(workers=2).runner(None):
        pass


def test_a_scheduler_lost_between_two_calls_is_reported_as_such(client, monkeypatch):
    submit = client.submit

    def close_then_submit(*arguments, **options):
        client.close()
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", close_then_submit)
    with pytest.raises(ConnectionError, match="scheduler was lost"):
        fc.solve(fc.power_law(100), 1, client=client)


@allowing("failed")
def test_only_the_point_that_kills_its_worker_fails(write):
    def deadly_when_strong(x, temperature):
        if np.abs(x).max() > 50:
            time.sleep(0.5)  # until the other point waits on this worker too
            os._exit(1)
        return 0.5 + 0 * x

    write("e.txt", "A B 1\nB C 1\n")
    write("c.yaml", "network: {file: e.txt}\nmodel: {temperature: 1}\nsolver: {check: false}")
    overrides = {"model.noise": deadly_when_strong, "solver.initial": 0.1}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), connected(1, 1) as client:
        rows = fc.sweep(
            "c.yaml", {"model.coupling": [100, 1, 2]}, "out", overrides=overrides, client=client
        )
    assert [row["status"] for row in rows] == ["failed", "done", "done"]
    assert "each worker that tried this died" in rows[0]["error"]
