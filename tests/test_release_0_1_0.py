"""Every public name, keyword, flag and config key of release 0.1.0, used as a program would.

Later releases must pass this file as it is. It needs nothing but the public interface.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc

# Later releases may find more to doubt.
pytestmark = pytest.mark.filterwarnings("ignore::fastcavity.ResultWarning")

EDGES = [("A", "B", 1.0), ("B", "C", -1.0), ("A", "D", 2.0)]
CONFIG = "network: {file: edges.txt}\nmodel: {temperature: [0.5, 1]}\n"


def logistic(x):
    return 1 / (1 + np.exp(-x))


def tree_answer(temperature, a=0.5):
    b, d = ((1 - a) / 2 + a * logistic(weight / temperature) for weight in (1, 2))
    return np.array([a, b, (1 - b) / 2 + b * logistic(-1 / temperature), d])


ANSWER = np.array([tree_answer(0.5), tree_answer(1)])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("edges.txt").write_text("".join(f"{s} {t} {w}\n" for s, t, w in EDGES))
    Path("c.yaml").write_text(CONFIG)


@pytest.fixture
def tree():
    return fc.Network.from_edges(EDGES)


@pytest.fixture(scope="module")
def cluster():
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
    ) as cluster:
        yield cluster


def command(line, status=0):
    words = [sys.executable, "-m", "fastcavity", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stderr
    return done.stdout


def run_config(text):
    Path("given.yaml").write_text(text)
    return fc.load(fc.run("given.yaml", force=True))


def rows_of(file, **options):
    return list(csv.DictReader(Path(file).read_text().splitlines(), **options))


def test_the_names():
    names = """InputError Network Result ResultWarning __version__ chain_fixed_point chain_map
        compare erdos_renyi export load plot power_law read_network regular run screen simulate
        solve sweep"""
    assert set(names.split()) <= set(fc.__all__)
    assert fc.__version__.count(".") == 2
    assert issubclass(fc.ResultWarning, UserWarning)
    with pytest.raises(ValueError, match="temperature") as caught:
        fc.solve(fc.regular(5, 2), -1)
    assert isinstance(caught.value, fc.InputError)
    assert caught.value.key == "model.temperature"


def test_a_network_and_its_constructors(tree):
    assert (tree.nodes, tree.edges, tree.names.tolist()) == (4, 3, list("ABCD"))
    assert (tree.indptr.tolist(), tree.indices.tolist()) == ([0, 0, 1, 2, 3], [0, 1, 0])
    assert (tree.multiple.tolist(), tree.unit.tolist()) == ([1, -1, 1], [1, 1, 1, 2])
    assert (tree.in_degree.tolist(), tree.out_degree.tolist()) == ([0, 1, 1, 1], [2, 1, 0, 0])
    assert tree.weights.tolist() == [1, -1, 2]
    graph, matrix = nx.DiGraph(), tree.to_scipy()
    graph.add_weighted_edges_from(EDGES, weight="w")
    source, target, weight = zip(*EDGES, strict=True)
    for same in (
        fc.Network.from_scipy(matrix),
        fc.Network.from_scipy(matrix=matrix.T, rows="source", names=list("ABCD")),
        fc.Network.from_networkx(graph=graph, weight="w", repeats="error"),
        fc.Network.from_edges(source=source, target=target, weight=weight, nodes=list("ABCD")),
        fc.Network.from_edges(
            {"x": list("AaBAB"), "y": list("BDCDD"), "z": ["1", "1", "less", "1", "?"]},
            columns={"source": "x", "target": "y", "weight": 3},
            signs={"less": -1},
            unsigned="drop",
            repeats="sum",
            ignore_case=True,
            complex_separator="&",
        ),
        fc.Network(tree.indptr, tree.indices, tree.multiple, tree.unit, tree.names),
        fc.read_network(file="edges.txt", format="edges"),
    ):
        assert isinstance(same, fc.Network)
        assert_array_equal(same.to_scipy().toarray(), matrix.toarray())
        assert_allclose(fc.solve(same, [0.5, 1]).probability, ANSWER)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("power_law", {"gamma": 2.5, "max_degree": 7}),
        ("erdos_renyi", {"mean_degree": 3}),
        ("regular", {"degree": 3}),
    ],
)
def test_generators(name, keys):
    keys = {"nodes": 30, "positive_fraction": 1, "seed": 4, **keys}
    network = getattr(fc, name)(**keys)
    section = json.dumps({"generator": name, **keys})
    result = run_config(f"network: {section}\nmodel: {{temperature: 1}}")
    for made in (network, result.network):
        assert isinstance(made, fc.Network)
        assert (made.nodes, made.names, set(made.weights)) == (30, None, {1})
    assert_array_equal(result.network.indices, network.indices)


def test_the_keys_of_a_network_file():
    Path("e.csv").write_bytes("x;y;w;s\nЖ;b;1,5;more\nж;b;1;more\nb&Ж;c;1;?\n".encode("cp1251"))
    keys = {
        "format": "edges",
        "columns": {"source": "x", "target": 2, "weight": "w", "sign": "s"},
        "signs": {"more": -1},
        "unsigned": "positive",
        "repeats": "sum",
        "ignore_case": True,
        "complex_separator": "&",
        "header": True,
        "delimiter": "semicolon",
        "decimal": "comma",
        "encoding": "cp1251",
    }
    section = json.dumps({"file": "e.csv", **keys})
    from_config = run_config(f"network: {section}\nmodel: {{temperature: 1}}").network
    for network in (fc.read_network("e.csv", **keys), from_config):
        assert (network.nodes, network.weights.tolist()) == (3, [-2.5, 1])


def test_each_format(tree):
    graph = nx.DiGraph([("A", "B", {"weight": -1})])
    nx.write_graphml(graph, "graphml")
    nx.write_gml(graph, "gml")
    with Path("npz").open("wb") as file:
        np.save(file, np.array([[0, -1], [0, 0]]))
    fc.solve(fc.Network.from_networkx(graph), 1).save("hdf5")
    texts = {"edges": "A B -1", "sif": "A -1 B", "topo": "A B 2\nB C 1", "matrix": "0 -1\n0 0"}
    texts["mtx"] = "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 -1"
    for name, text in texts.items():
        Path(name).write_text(text + "\n")
    for name in (*texts, "graphml", "gml", "npz", "hdf5"):
        assert fc.read_network(name, format=name).to_scipy()[1, 0] == -1
    assert fc.read_network("matrix", format="matrix", rows="target").to_scipy()[0, 1] == -1


def test_every_other_config_key():
    Path("theta.csv").write_text("node,other,theta\nA,9,0\n")
    result = run_config(
        """
network: {file: edges.txt}
model:
  temperature: {start: 1, stop: 2, step: 1}
  states: boolean
  coupling: 2
  threshold: {file: theta.csv, column: theta, default: 0}
  noise: logistic
  clamp: {A: 0.5}
  resolution: 0.01
solver:
  method: cavity
  correction: pairs
  covariance_cutoff: 1.0e-9
  initial: {default: 0.1, B: 0.2}
  tolerance: 1.0e-12
  max_iterations: 200
  damping: 0.1
  warm_start: true
simulation: {steps: 10, burn_in: 1, replicas: 2, seed: 1}
output: {file: named.h5, bins: 4, trajectory: true}
"""
    )
    assert Path("named.h5").exists()
    assert_allclose(result.probability, ANSWER, atol=1e-11)
    assert result.trajectory[0, 0].tolist() == [0.5, 0.2, 0.1, 0.1]
    assert result.bin_edges.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert result.covariance_cutoff.tolist() == [1e-9] * 2
    assert result.threshold.tolist() == [0] * 4
    assert (result.correction.shape, result.covariance.shape) == ((2, 4), (2, 3))
    assert result.plain_converged.all()
    assert result.largest_correction.max() < 1e-11
    assert not result.clipped_nodes.any()
    spaced = run_config(CONFIG.replace("[0.5, 1]", "{start: 0.5, stop: 1, num: 2}, coupling: auto"))
    assert spaced.temperature.tolist() == [0.5, 1]
    assert spaced.provenance["coupling"] == pytest.approx((4 / 3) ** 0.5)


def test_solve_and_its_result(tree):
    result = fc.solve(network=tree, temperature=[0.5, 1], threads=1, bins=2, trajectory=True)
    result.save(file="r.h5")
    for found in (result, fc.load(file="r.h5")):
        assert isinstance(found, fc.Result)
        assert_allclose(found.probability, ANSWER)
        assert_allclose(found.mean_activity, ANSWER.mean(axis=1))
        assert (found.node.tolist(), found.bin.tolist()) == (list("ABCD"), [0.25, 0.75])
        assert found.histogram.tolist() == [[0.5, 1.5]] * 2
        assert (found.iterations.tolist(), found.step.tolist()) == ([3, 3], [0, 1, 2, 3])
        assert found.converged.dtype == bool
        for name in ("residual", "cycle_period", "cycle_nodes", "error_bound", "rounded_nodes"):
            assert getattr(found, name).tolist() == [0, 0]
        assert_array_equal(found.in_degree + found.out_degree, [2, 2, 1, 1])
        for name in ("standard_error", "baseline", "correction", "clamp", "initial", "effect"):
            assert getattr(found, name) is None
        assert (found.warnings, found.network.edges) == ([], 3)
        assert "max_iterations: 1000" in found.config
        keys = """command method created versions platform input_sha256 fingerprint network coupling
            chain_coupling screen samples timings threads resumed_temperatures notes warnings"""
        assert set(keys.split()) <= set(found.provenance)
        assert len(found.provenance["timings"]["temperatures"]) == 2
        assert found.to_xarray().probability.sel(temperature=1, node="A") == 0.5


def test_the_keywords_of_solve(tree):
    for method in ("cavity", "naive", "exact"):
        assert_allclose(fc.solve(tree, [0.5, 1], method=method).probability, ANSWER)
    assert fc.solve(tree, 1, method="mean_field").probability[0, 1] == pytest.approx(logistic(0.5))
    laws = {"logistic": 0.62246, "gaussian": 0.69146, "laplace": 0.69673, "cauchy": 0.64758}
    for noise, chance in {**laws, "uniform": 0.75, lambda x, t: 0 * x + t / 4: 0.25}.items():
        found = fc.solve(tree, 1, noise=noise, threshold=-0.5).probability[0, 0]
        assert found == pytest.approx(chance, abs=1e-5)
    result = fc.solve(
        tree,
        1,
        states="spin",
        coupling=0.5,
        threshold=np.zeros(4),
        clamp={"A": 1},
        resolution="auto",
        correction="none",
        covariance_cutoff="auto",
        initial=[0, 0, 0, 0],
        tolerance=0,
        max_iterations=1,
        damping=0.5,
        warm_start=False,
    )
    assert_allclose(result.probability[0], [1, logistic(1) / 2, logistic(1) / 2, logistic(2) / 2])


def test_simulate_and_compare(tree):
    model = {"states": "boolean", "coupling": 1, "threshold": 0, "noise": "logistic", "clamp": {}}
    run = {"steps": 300, "burn_in": 5, "replicas": 32, "seed": 2, "initial": 0, "warm_start": True}
    result = fc.simulate(tree, [0.5, 1], **model, **run, bins=3, trajectory=True, threads=1)
    assert (np.abs(result.probability - ANSWER) <= 6 * result.standard_error + 1e-9).all()
    assert result.iterations.tolist() == [305, 305]
    assert result.trajectory.shape == result.trajectory_standard_error.shape == (2, 306, 4)
    assert_array_equal(result.largest_standard_error, result.standard_error.max(axis=1))
    assert not result.drifting_nodes.any()
    found = fc.compare(first=fc.solve(tree, 1), second=result, worst=2)
    assert (found["nodes"], found["unmatched_nodes"]) == (4, [0, 0])
    assert found["unmatched_temperatures"] == [[], [0.5]]
    (entry,) = found["temperatures"]
    assert entry["rms"] <= entry["largest"] < 0.02
    assert entry["rms_in_standard_errors"] <= entry["largest_in_standard_errors"] < 6
    assert (entry["temperature"], entry["converged"], len(entry["worst"])) == (1, [True, True], 2)
    assert set(entry["worst"][0]) >= {"node", "first", "second", "difference", "in_standard_errors"}


def test_screen(tree):
    result = fc.screen(tree, [0.5, 1], nodes=["A"], state=1, cutoff=1e-9, threads=1, tolerance=1e-9)
    change = tree_answer(1, a=1) - ANSWER[1]
    assert_allclose(result.baseline, ANSWER)
    assert_allclose(result.changes(temperature=1).toarray()[0], change)
    assert_allclose(result.effect[1], np.abs(change[1:]).sum())
    assert result.change_indptr.tolist() == [[0, 4], [4, 8]]
    assert result.change_node.tolist() == [0, 1, 2, 3] * 2
    assert_allclose(result.change[4:], change)
    assert result.knockout_converged.all()
    assert result.knockout_iterations.shape == result.knockout_residual.shape == (2, 1)
    assert fc.screen(tree, 1).knockout.tolist() == ["A", "B"]
    assert result.probability is None


def test_run_sweep_and_a_client(tree, cluster):
    with Client(cluster, set_as_default=False) as client:
        options = {"overrides": {"model.temperature": 1}, "resume": True, "force": True}
        options |= {"threads": 1, "client": client}
        path = fc.run(config="c.yaml", output="r.h5", **options)
        (row,) = fc.sweep(config="c.yaml", vary={"model.coupling": [2]}, output="out", **options)
        assert_allclose(fc.solve(tree, 1, client=client).probability, ANSWER[1:])
        assert fc.simulate(tree, 1, steps=2, client=client).probability[0, 0] == 0.5
    assert path == Path("r.h5").resolve()
    assert_allclose(fc.load(path).probability, ANSWER[1:])
    assert_allclose(fc.load("out/coupling=2.h5").probability, ANSWER[:1])
    expected = {"file": "coupling=2.h5", "model.coupling": 2, "temperature": 1, "status": "done"}
    expected |= {"converged": True, "iterations": 3, "residual": 0, "warnings": 0, "error": None}
    assert row.items() >= expected.items()
    assert row["mean_activity"] == pytest.approx(ANSWER[0].mean())
    assert list(rows_of("out/index.csv")[0]) == list(row)


def test_tables_and_plots(tree):
    solved = fc.solve(tree, [0.5, 1], correction="pairs", trajectory=True)
    screened = fc.screen(tree, 1)
    for result, table, columns in (
        (solved, "nodes", "node in_degree out_degree probability correction converged"),
        (solved, "trajectory", "step node probability"),
        (solved, "covariance", "source target covariance"),
        (screened, "auto", "knockout node baseline change"),
        (screened, "changes", "knockout node baseline change"),
        (screened, "ranking", "knockout in_degree out_degree baseline effect converged"),
    ):
        fc.export(result=result, file="t.csv", table=table)
        assert list(rows_of("t.csv")[0]) == ["temperature", *columns.split()]
    for kind in ("auto", "histogram", "heatmap", "mean", "degree", "nodes", "trajectory"):
        assert fc.plot(result=solved, kind=kind).axes[0].has_data()
    ax = Figure().add_subplot()
    assert fc.plot(solved, "compare", ax=ax, against=solved, temperature=1) is ax.figure
    assert fc.plot(screened, "ranking").axes[0].has_data()
    fc.plot(screened, "changes", nodes=["A"], file="p.svg")
    assert "<svg" in Path("p.svg").read_text()


def test_chains():
    slope = np.tanh(1) / 2
    found = fc.chain_map(probability=0.3, signs="-+", temperature=0.5, coupling=1)
    assert found == pytest.approx(0.5 + slope * (0.5 - slope * 0.3))
    found = fc.chain_fixed_point(temperature=0.5, coupling=1, signs="-")
    assert found == pytest.approx(0.5 / (1 + slope))


def test_the_commands_that_compute(cluster):
    shared = "--set model.temperature=1 --threads 1 --force"
    assert command(f"solve c.yaml {shared} -q --resume --workers 1") == ""
    assert_allclose(fc.load("c.h5").probability, ANSWER[1:])
    remote = f"--resume --scheduler {cluster.scheduler_address}"
    command(f"solve c.yaml --output r.h5 --set solver.max_iterations=1 {remote}", status=3)
    assert not fc.load("r.h5").converged.any()
    command(f"sweep c.yaml --vary model.coupling=1..2 -o out {shared} --quiet {remote}")
    command("sweep c.yaml --vary model.coupling=1,2,3 -o out --workers 1 --force")
    assert [row["status"] for row in rows_of("out/index.csv")] == ["done"] * 6
    command(f"simulate c.yaml {shared} -q -o s.h5")
    assert_allclose(fc.load("s.h5").probability, ANSWER[1:], atol=0.01)
    command(f"screen c.yaml --nodes A,B --state 1 --cutoff 0.4 {shared} -q")
    assert fc.load("c.screen.h5").change.tolist() == [0.5]


def test_the_commands_that_read():
    fc.run("c.yaml")
    assert fc.__version__ in command("--version")
    assert "solve" in command("-h")
    command("init c.yaml", status=2)
    command("init new.yaml --force")
    facts = json.loads(command("info new.yaml --set network.nodes=50 --json"))
    assert (facts["kind"], facts["network"]["nodes"], facts["method"]) == ("config", 50, "cavity")
    assert min(facts["work_per_update"], facts["memory_bytes"]) > 0
    assert_allclose(run_config(command("info c.h5 --config")).probability, ANSWER)
    assert json.loads(command("compare c.h5 given.h5 --json"))["temperatures"][0]["largest"] == 0
    command("plot c.h5 --kind nodes --nodes A,B --temperature 1 --force")
    command("plot c.h5 --against given.h5 -o p.pdf")
    assert Path("c.nodes.png").read_bytes().startswith(b"\x89PNG")
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
    command("export c.h5 --table nodes -o t.tsv --force")
    assert float(rows_of("t.tsv", delimiter="\t")[1]["probability"]) == pytest.approx(ANSWER[0, 1])
