"""The commands."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import fastcavity as fc
from cases import allowing
from fastcavity.cli import console
from fastcavity.runs import single
from fastcavity.runs.job import Job

CONFIG = "network: {generator: power_law, nodes: 300}\nmodel: {temperature: [0.3, 1]}\n"


@pytest.fixture(autouse=True)
def config(write):
    return write("c.yaml", CONFIG)


def index_rows(folder="out"):
    return list(csv.DictReader(Path(folder, "index.csv").read_text().splitlines()))


def test_solve_reports_and_matches_the_library(cli):
    done = cli("solve", "c.yaml", "--set", "model.threshold.7=0.5", "--set", "network.seed=3")
    expected = fc.solve(fc.power_law(300, seed=3), [0.3, 1], threshold={7: 0.5})
    assert_array_equal(fc.load("c.h5").probability, expected.probability)
    for words in ("300 nodes", f"{expected.mean_activity[0]:.6f}", str(Path("c.h5").resolve())):
        assert words in done.stdout
    assert "2/2" in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["c.h5", "c.yaml"]


def test_an_output_is_replaced_only_by_force_and_only_when_whole(cli, write):
    write("c.h5", "precious")
    assert "not a whole fastcavity result" in cli("info", "c.h5", status=2).stderr
    assert "--force" in cli("solve", "c.yaml", status=2).stderr
    cli("solve", "c.yaml", "--force", "--set", "model.clamp={x: 0}", status=2)
    assert Path("c.h5").read_text() == "precious"
    done = cli("solve", "c.yaml", "--force", "--quiet")
    assert (done.stdout, done.stderr) == ("", "")
    assert fc.load("c.h5").converged.all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "c.yaml", "-o", "no/such/c.h5"], "folder does not exist"),
        (["solve", "c.yaml", "-o", "c.yaml", "--force"], "is the config"),
        (["solve", "c.yaml", "--set", "model.temprature=1"], "Did you mean 'temperature'"),
        (["solve", "c.yaml", "--set", "model.temperature"], "KEY=VALUE"),
        (["solve", "missing.yaml"], "does not exist"),
        (["plot", "c.yaml"], "is a config"),
        (["solve", "edges.tsv"], "is not a config"),
        (["solve", "c.yaml", "-o", "c.csv"], "a result is HDF5"),
        (["solve", "c.yaml", "--set", "model.temperature=0.1,0.2"], "a list in brackets"),
        (["solve", "c.yaml", "--set", "model.clamp={7:0}"], "a space after the colon"),
        (["info", "."], "is a folder"),
        (["init", "c.yaml"], "exists"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(cli, arguments, message):
    (line,) = cli(*arguments, status=2).stderr.splitlines()
    assert message in line
    assert Path("c.yaml").read_text() == CONFIG


def test_no_convergence_gives_status_3_and_a_file(cli):
    done = cli("solve", "c.yaml", "-q", "--set", "solver.max_iterations=2", status=3)
    assert fc.load("c.h5").warnings[-1] in done.stderr
    assert (
        "did not converge"
        in cli("solve", "c.yaml", "--resume", "--set", "solver.max_iterations=2", status=3).stderr
    )


def test_info_describes_all_three_kinds_of_file(cli, root):
    fc.run("c.yaml")
    edges = root / "configs/example.tsv"
    for file, kind, nodes in (
        ("c.yaml", "config", 300),
        ("c.h5", "result", 300),
        (edges, "network", 12),
    ):
        facts = json.loads(cli("info", file, "--json").stdout)
        assert (facts["kind"], facts["network"]["nodes"]) == (kind, nodes)
    text = cli("info", edges).stdout
    for words in ("column 1 ('regulator')", "16 rows read", "reciprocal", "table cells", "memory"):
        assert words in text


def test_the_suggested_simulation_runs_and_compares(cli, write):
    write("e.txt", "A B 1\nB A 1\n")
    write("c.yaml", "network: {file: e.txt}\nmodel: {temperature: 0.1}\n")
    warning = cli("solve", "c.yaml", "-q", "--set", "model.threshold=0.5").stderr
    cli(*warning.partition("Check it with: fastcavity")[2].splitlines()[0].split())
    (entry,) = json.loads(cli("compare", "c.h5", "c.simulation.h5", "--json").stdout)[
        "temperatures"
    ]
    assert entry["largest_in_standard_errors"] < 5


def test_screen_prints_a_ranking(cli):
    text = cli("screen", "c.yaml", "--nodes", "3,5", "--state", "1").stdout
    result = fc.load("c.screen.h5")
    assert result.knockout.tolist() == [3, 5]
    assert (result.baseline[0, 3] + result.changes(0.3)[0, 3]) == pytest.approx(1)
    assert f"{result.effect.max():.4f}" in text


def test_a_sweep_covers_the_grid(cli):
    cli(
        "sweep",
        "c.yaml",
        "--vary",
        "network.seed=1..2",
        "--vary",
        "model.noise=cauchy,laplace",
        "-o",
        "out",
    )
    rows = index_rows()
    assert len({(row["network.seed"], row["model.noise"], row["temperature"]) for row in rows}) == 8
    for row in rows:
        network = fc.power_law(300, seed=int(row["network.seed"]))
        expected = fc.solve(network, [0.3, 1], noise=row["model.noise"])
        assert_array_equal(fc.load(f"out/{row['file']}").probability, expected.probability)
        assert float(row["mean_activity"]) in expected.mean_activity


def test_a_sweep_checks_every_point_first(cli):
    cli("sweep", "c.yaml", "--vary", "model.clamp={1: 0},{999: 0}", "-o", "out", status=2)
    assert not Path("out").exists()


def test_a_sweep_shows_unconverged_points(cli):
    cli("sweep", "c.yaml", "--vary", "solver.max_iterations=1,500", "-o", "out", status=3)
    assert [row["status"] for row in index_rows()] == ["unconverged"] * 2 + ["done"] * 2


@allowing("reciprocal edges", "coupling=2.h5 failed")
def test_a_failed_point_does_not_lose_the_others(monkeypatch):
    accept, build, built = Job.accept, single.build_network, []

    def failing(job, *arguments):
        if job.analysis.problem.model.coupling == 2:
            raise MemoryError("no room")
        return accept(job, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "accept", failing)
        patch.setattr(single, "build_network", lambda s: built.append(s) or build(s))
        rows = fc.sweep("c.yaml", {"model.coupling": [1, 2, 3]}, "out")
    assert [row["status"] for row in rows[::2]] == ["done", "failed", "done"]
    assert "no room" in index_rows()[2]["error"]
    assert len(built) == 1
    rows = fc.sweep("c.yaml", {"model.coupling": [1, 2, 3]}, "out", resume=True)
    assert {row["status"] for row in rows} == {"done"}


@pytest.mark.parametrize(("refusals", "warned"), [(3, False), (4, True)])
def test_a_sweep_goes_on_while_its_index_is_open_in_excel(cli, monkeypatch, refusals, warned):
    replace, attempts = os.replace, []

    def as_on_windows(source, target):
        if Path(target).name == "index.csv":
            attempts.append(target)
            if len(attempts) <= refusals:
                raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr("fastcavity.runs.sweep._SECONDS_BETWEEN_WRITES", -1)
    arguments = ["sweep", "c.yaml", "--vary", "model.coupling=0.5,1", "-o", "out", "--resume"]
    assert ("could not be updated" in cli(*arguments).stderr) == warned
    assert len(list(Path("out").iterdir())) == (2 if warned else 3)
    cli(*arguments)
    assert [row["status"] for row in index_rows()] == ["done"] * 4


def test_values_cannot_lead_a_file_out_of_the_folder(write):
    Path("deep").mkdir()
    write("deep/c.yaml", "network: {file: x}\nmodel: {temperature: 1}\n")
    write("=e.txt", "A B 1\nB C 1\n")
    (row,) = fc.sweep("deep/c.yaml", {"network.file": ["../=e.txt"]}, "out")
    assert {path.name for path in Path("out").iterdir()} == {row["file"], "index.csv"}


def test_a_long_comparison_shows_its_worst_temperatures(cli):
    network, temperatures = fc.power_law(50), range(1, 21)
    fc.solve(network, temperatures).save("a.h5")
    fc.solve(network, temperatures, method="mean_field").save("b.h5")
    lines = cli("compare", "a.h5", "b.h5").stdout.splitlines()
    assert [line[:5] for line in lines if line[:3] == "T ="] == [f"T = {n}" for n in range(1, 6)]


def test_freshly_compiled_and_cached_code_give_the_same_bits(process, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for name in ("fresh.h5", "cached.h5"):
        process("solve", "c.yaml", "-o", name, env=environment)
        assert any(Path("cache").rglob("*.nbc"))
    assert_array_equal(fc.load("fresh.h5").probability, fc.load("cached.h5").probability)


def test_one_axis_of_a_sweep_cannot_undo_another():
    with pytest.raises(fc.InputError, match=r"would undo model\.threshold\.7"):
        fc.sweep("c.yaml", {"model.threshold.7": [1, 2], "model.threshold": [0, 1]}, "out")


def test_the_order_of_the_axes_does_not_change_the_files():
    vary = {"network.seed": [1], "model.threshold": [0]}
    fc.sweep("c.yaml", vary, "out")
    fc.sweep("c.yaml", dict(reversed(vary.items())), "out", resume=True)
    assert [path.name for path in Path("out").glob("*.h5")] == ["seed=1,threshold=0.h5"]


@allowing("reciprocal edges")
def test_a_sweep_runs_any_analysis(cli):
    short = ["--set", "simulation.steps=50", "--set", "simulation.burn_in=50"]
    cli("sweep", "c.yaml", "--command=simulate", "--vary=simulation.seed=1,2", "-o", "out", *short)
    cli("sweep", "c.yaml", "--command=screen", "--vary=model.coupling=2", "--nodes=3", "-o", "held")
    network = fc.power_law(300)
    simulated = fc.simulate(network, [0.3, 1], steps=50, burn_in=50, seed=2)
    assert_array_equal(fc.load("out/seed=2.h5").probability, simulated.probability)
    screened = fc.screen(network, [0.3, 1], coupling=2, nodes=[3])
    assert_array_equal(fc.load("held/coupling=2.h5").effect, screened.effect)
    assert {row["status"] for row in index_rows() + index_rows("held")} == {"done"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary simulation.seed=1,2", "solve would ignore simulation.seed"),
        ("--vary solver.damping=0,0.1 --command simulate", "simulate would ignore solver.damping"),
        ("--vary model.coupling=1,2 --nodes 3", "solve would ignore the option nodes"),
        ("--vary model.coupling=1,2 --command screne", "Did you mean 'screen'"),
    ],
)
def test_a_sweep_refuses_what_its_analysis_would_ignore(cli, arguments, message):
    assert message in cli("sweep", "c.yaml", "-o", "out", *arguments.split(), status=2).stderr


@pytest.mark.parametrize(("command", "total"), [("simulate", "2 T"), ("screen", "600 knockouts")])
def test_progress_has_a_total_and_a_time_left(cli, monkeypatch, command, total):
    monkeypatch.setattr(console, "_REDRAW_SECONDS_IN_LOG", 0)
    monkeypatch.setattr(
        "fastcavity.analyses.screen.knockouts._CELLS_PER_CALL", 0
    )  # as if it were slow
    bars = cli(command, "c.yaml", "--threads=1", "--set", "simulation.steps=50").stderr
    shares = {int(share) for share in re.findall(rf"(\d+)%.*?/{total} \[\d+:\d+<\d+:\d+", bars)}
    assert len(shares) > 10
    assert max(shares) == 100


SMALL = "network: {file: net.csv}\nmodel: {temperature: 1}\n"


@pytest.fixture
def edges(write):
    return write("net.csv", "source,target,weight\nA,é,1\n")


def test_a_config_that_is_not_utf8_says_how_it_was_read(cli, write, edges):
    write("net.yaml", (SMALL + "conditions: {x: {é: 1}}\n").encode("cp1252"))
    assert "net.yaml is not UTF-8" in cli("solve", "net.yaml").stderr
    assert "Windows-1252" in fc.load("net.h5").warnings[0]


def test_progress_counts_conditions(cli, write, edges):
    write("net.yaml", SMALL + "conditions: {x: {}, y: {A: 1}}\n")
    assert "2/2 conditions [" in cli("solve", "net.yaml").stderr
    sweep = "sweep net.yaml -o out --vary model.coupling=1,2 --set model.temperature=[1,2]"
    assert "8/8 conditions × T [" in cli(*sweep.split()).stderr


def test_an_override_of_a_table_offers_no_entry_beside_it(cli, write, edges):
    write("t.csv", "condition,A\nx,1\n")
    write("net.yaml", SMALL + "conditions: {file: t.csv}\n")
    assert cli("info", "net.yaml", "--set", "conditions=t.csv").stderr == ""
    assert cli("info", "net.yaml", "--set", "conditions={y: {}}").stderr.endswith("'file'.\n")


def test_a_simulation_reports_steps_and_claims_no_convergence(cli, write, edges):
    said = cli("simulate", write("net.yaml", SMALL)).stdout
    assert "steps" in said
    assert "converged" not in said


@pytest.mark.parametrize("force", [(), ("--force",)])
def test_export_never_replaces_an_input_of_its_result(cli, write, edges, force):
    before = edges.read_bytes()
    cli("solve", write("net.yaml", SMALL))
    cli("sweep", "net.yaml", "-o", "net", "--vary", "model.coupling=1,2")
    for source in ("net.h5", "net"):
        assert "is an input of" in cli("export", source, *force, status=2).stderr
    assert edges.read_bytes() == before
    cli("export", "net.h5", "-o", write("t.csv", "old"), *force, status=0 if force else 2)


def test_an_override_of_one_entry_keeps_a_bare_value(cli, write, edges):
    write("t.csv", "condition,A\nx,1\n")
    config = "network: {file: net.csv}\nmodel: {temperature: 1, source_sign: -1}\n"
    write("net.yaml", config + "conditions: t.csv\n")
    cli("solve", "net.yaml", "--set", "model.source_sign.é=1")
    assert fc.load("net.h5").network.weights.tolist() == [-1]
    assert "unknown key" in cli("info", "net.yaml", "--set", "conditions.y.A=0", status=2).stderr


SWALLOWING = """
import ctypes, signal, sys, warnings
from fastcavity.cli import console

def command():
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.Signals[sys.argv[1]]))()  # as in LLVM
    warnings.warn("no compiled object")
    console.Console(quiet=True).on_progress("", 0, 0)

signal.signal(signal.SIGINT, signal.SIG_IGN)  # as a shell leaves it for a background job
console.take_over_terminal()
sys.exit(console.exit_status(command))
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_inside_a_callback_gives_one_line(name):
    done = subprocess.run([sys.executable, "-c", SWALLOWING, name], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
