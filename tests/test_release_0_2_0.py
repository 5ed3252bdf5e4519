"""Every public name, keyword, flag and config key that release 0.2.0 added, as a program uses it.

Later releases must pass this file as it is. It needs nothing but the public interface, and the
files that 0.2.0 wrote into data/release-0.2.0.
"""

import csv
import itertools
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlwt
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc

# Later releases may find more to doubt.
pytestmark = pytest.mark.filterwarnings("ignore::fastcavity.ResultWarning")

STORED = Path(__file__).resolve().parent / "data" / "release-0.2.0"

NODES = ["A", "B", "C", "D"]
EDGES = [("A", "B", 1.0), ("B", "C", -1.0), ("A", "D", 2.0)]
WEIGHTS = (1.0, -1.0, 2.0)
COUPLINGS = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, -1, 0, 0], [2, 0, 0, 0]], dtype=float)
TEMPERATURES = [0.5, 1]
CONDITIONS = {"free": {}, "off": {"A": 0}, "on": {"A": 1}}
CONFIG = """
network: {file: edges.txt}
model: {temperature: [0.5, 1]}
conditions: {free: {}, off: {A: 0}, on: {A: 1}}
"""

# The measurements are exact values of the tree at T = 1, with these thresholds.
TRUE_THRESHOLD = (0.0, 0.4, -0.3, 0.2)
DOSES = {"none": {"A": 0}, "low": {"A": 0.3}, "high": {"A": 0.7}, "full": {"A": 1}}
FIT_CONFIG = """
network: {file: edges.txt}
model: {temperature: 1}
conditions: {file: doses.csv}
fit: {data: measured.csv, parameters: [threshold, weight], penalty: 1.0e-8, folds: 4}
"""
FIT_TOLERANCE = 1e-3  # in P


def logistic(x):
    return 1 / (1 + np.exp(-x))


def tree_answer(temperature, clamp=None, threshold=(0, 0, 0, 0), weights=WEIGHTS):
    """Return the stationary probabilities of the tree, on which the cavity method is exact."""
    clamp = clamp or {}

    def child(parent, weight, theta):
        if_active = logistic((weight - theta) / temperature)
        if_inactive = logistic(-theta / temperature)
        return parent * if_active + (1 - parent) * if_inactive

    a = clamp.get("A", logistic(-threshold[0] / temperature))
    b = clamp.get("B", child(a, weights[0], threshold[1]))
    c = clamp.get("C", child(b, weights[1], threshold[2]))
    d = clamp.get("D", child(a, weights[2], threshold[3]))
    return np.array([a, b, c, d], dtype=float)


def tree_sensitivities(temperature, clamp, readout):
    """Return the derivatives of the readout by thresholds and weights, by central differences."""
    positions = [NODES.index(name) for name in readout]

    def mean_of_readout(parameters):
        return tree_answer(temperature, clamp, parameters[:4], parameters[4:])[positions].mean()

    step = 1e-5
    start = np.array([0, 0, 0, 0, *WEIGHTS])
    slopes = [
        (mean_of_readout(start + shift) - mean_of_readout(start - shift)) / (2 * step)
        for shift in step * np.eye(len(start))
    ]
    return slopes[:4], slopes[4:]


def enumerated_spins(couplings, threshold, temperature):
    """Return each spin's stationary probability, from the transition matrix of all states."""
    active = np.array(list(itertools.product([False, True], repeat=len(couplings))))
    field = np.where(active, 1, -1) @ couplings.T
    chance = logistic(2 * (field - threshold) / temperature)[:, None, :]
    transition = np.where(active, chance, 1 - chance).prod(axis=2)
    return np.linalg.matrix_power(transition, 4096)[0] @ active


# The axes are condition, temperature and node.
ANSWER = np.array([[tree_answer(t, clamp) for t in TEMPERATURES] for clamp in CONDITIONS.values()])
DOSE_ANSWER = np.array([tree_answer(1, clamp, TRUE_THRESHOLD) for clamp in DOSES.values()])
MEASURED = {
    dose: dict(zip(NODES[1:], values[1:].tolist(), strict=True))
    for dose, values in zip(DOSES, DOSE_ANSWER, strict=True)
}


def frame_of(mapping):
    return pd.DataFrame(list(mapping.values()), index=list(mapping)).rename_axis("condition")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("edges.txt").write_text("".join(f"{s} {t} {w}\n" for s, t, w in EDGES))
    Path("c.yaml").write_text(CONFIG)
    Path("f.yaml").write_text(FIT_CONFIG)
    frame_of(DOSES).to_csv("doses.csv")
    frame_of(MEASURED).to_csv("measured.csv")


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


def run_config(text, **options):
    Path("given.yaml").write_text(text)
    return fc.load(fc.run("given.yaml", force=True, **options))


def rows_of(file, **options):
    return list(csv.DictReader(Path(file).read_text().splitlines(), **options))


def numbers_in(rows, column):
    return [float(row[column]) for row in rows]


def exported(result, table, columns):
    """Return the rows of a table, which must have these columns in this order, among any others."""
    fc.export(result, "table.csv", table=table)
    rows = rows_of("table.csv")
    expected = columns.split()
    assert [column for column in rows[0] if column in expected] == expected
    return rows


def assert_stored(result, shapes):
    """Check variables in a result and in its file. Each entry is (names, shape, dtype kind)."""
    result.save("stored.h5")
    loaded = fc.load("stored.h5")
    with h5py.File("stored.h5") as file:
        for names, shape, kind in shapes:
            for name in names.split():
                values = np.asarray(getattr(result, name))
                assert (values.shape, values.dtype.kind) == (shape, kind), name
                assert_array_equal(getattr(loaded, name), values, err_msg=name)
                assert_array_equal(file[name][()], values, err_msg=name)


def assert_is_tree(network):
    assert_array_equal(network.to_scipy().toarray(), COUPLINGS)


def assert_is_drawn(figure):
    assert isinstance(figure, Figure)
    assert figure.axes[0].has_data()


def assert_within_errors(simulated, answer):
    assert (np.abs(simulated.probability - answer) <= 6 * simulated.standard_error + 1e-7).all()


def test_the_names():
    assert {"fit", "sensitivity"} <= set(fc.__all__)


# Networks


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [("power_law", "gamma", 2.5), ("erdos_renyi", "mean_degree", 3), ("regular", "degree", 3)],
)
@pytest.mark.parametrize("symmetry", [1, -1])
def test_undirected_generators(name, parameter, value, symmetry):
    keys = {"undirected": True, "symmetry": symmetry, "seed": 4}
    network = getattr(fc, name)(30, value, **keys)
    matrix = network.to_scipy().toarray()
    assert matrix.any()
    assert_array_equal(matrix.T, symmetry * matrix)
    section = json.dumps({"generator": name, "nodes": 30, parameter: value, **keys})
    result = run_config(f"network: {section}\nmodel: {{temperature: 2}}\nsolver: {{check: false}}")
    assert_array_equal(result.network.to_scipy().toarray(), matrix)


def test_a_symmetry_of_zero_gives_independent_signs():
    network = fc.regular(1000, 4, undirected=True, symmetry=0)
    matrix = network.to_scipy().toarray()
    assert_array_equal(np.abs(matrix), np.abs(matrix.T))
    assert abs((matrix * matrix.T).sum() / network.edges) < 0.15


def test_undirected_edges():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(EDGES)
    result = run_config("network: {file: edges.txt, undirected: true}\nmodel: {temperature: 2}")
    for network in (
        fc.Network.from_edges(EDGES, undirected=True),
        fc.Network.from_networkx(graph, undirected=True),
        fc.read_network("edges.txt", undirected=True),
        result.network,
    ):
        assert_array_equal(network.to_scipy().toarray(), COUPLINGS + COUPLINGS.T)


def write_xls(file):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("edges")
    for row, cells in enumerate([("source", "target", "weight"), *EDGES]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    workbook.save(file)


def test_each_new_format():
    table = pd.DataFrame(EDGES, columns=["source", "target", "weight"])
    table.to_excel("n.xlsx", index=False)
    table.to_excel("n.ods", index=False)
    write_xls("n.xls")
    table.to_parquet("n.parquet")
    table.to_feather("n.feather")
    scipy.io.savemat("n.mat", {"J": COUPLINGS.T, "names": np.array(NODES, dtype=object)})
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(EDGES)
    nx.write_gexf(graph, "n.gexf")
    vertices = '*Vertices 4\n1 "A"\n2 "B"\n3 "C"\n4 "D"\n'
    Path("n.net").write_text(vertices + "*Arcs\n1 2 1\n2 3 -1\n1 4 2\n")
    formats = {
        "n.xlsx": "xlsx",
        "n.ods": "xlsx",
        "n.xls": "xlsx",
        "n.parquet": "parquet",
        "n.feather": "feather",
        "n.mat": "mat",
        "n.gexf": "gexf",
        "n.net": "pajek",
    }
    for file, name in formats.items():
        for network in (fc.read_network(file), fc.read_network(file, format=name)):
            assert_is_tree(network)
            assert network.names.tolist() == NODES
    for file in ("n.xlsx", "n.parquet", "n.feather"):
        assert_is_tree(fc.read_network(file, format="edges"))


def test_matrices_and_sheets():
    matrix = pd.DataFrame(COUPLINGS.T, index=NODES, columns=NODES)
    with pd.ExcelWriter("n.xlsx") as workbook:
        matrix.T.to_excel(workbook, sheet_name="reversed")
        matrix.to_excel(workbook, sheet_name="tree")
    matrix.to_parquet("n.parquet")
    arrays = {"reversed": COUPLINGS, "tree": COUPLINGS.T}
    np.savez("n.npz", **arrays)
    scipy.io.savemat("n.mat", {**arrays, "Problem": {"A": COUPLINGS.T}})
    for file in ("n.xlsx", "n.npz", "n.mat"):
        assert_is_tree(fc.read_network(file, sheet="tree"))
        assert_is_tree(fc.read_network(file, sheet="reversed", rows="target"))
    assert_is_tree(fc.read_network("n.mat", sheet="Problem.A"))
    assert_is_tree(fc.read_network("n.parquet", format="matrix"))
    section = "{file: n.xlsx, format: matrix, sheet: tree, rows: auto}"
    assert_is_tree(run_config(f"network: {section}\nmodel: {{temperature: 1}}").network)
    matrix.T.to_csv("corner.csv", index_label="to \\ from")
    assert_is_tree(fc.read_network("corner.csv", rows="auto"))


def test_magnitudes_beside_signs():
    Path("synapses.csv").write_text(
        "pre_root_id,post_root_id,neuropil,syn_count,nt_type\n"
        "11,12,AL_L,3,ACH\n11,12,AL_R,4,ACH\n12,13,AL_L,5,GABA\n13,11,AL_L,6,DA\n"
    )
    signs = {"ACH": 1, "GABA": -1, "DA": "unsigned"}
    network = fc.read_network(
        "synapses.csv", repeats="sum", columns={"sign": "nt_type"}, signs=signs
    )
    assert network.weights.tolist() == [7, -5]
    Path("regulons.csv").write_text("TF,target,importance,regulation\nA,B,1,1\nB,C,1,-1\nA,D,2,1\n")
    assert_is_tree(fc.read_network("regulons.csv"))


def test_the_tables_of_string_and_cytoscape():
    Path("string.txt").write_text("protein1 protein2 combined_score\nA B 900\nB A 900\n")
    assert fc.read_network("string.txt", undirected=True).weights.tolist() == [900, 900]
    Path("cytoscape.csv").write_text(
        "SUID,interaction,name,selected,shared interaction,shared name\n"
        "71,activates,A (activates) B,false,activates,A (activates) B\n"
        "72,inhibits,B (inhibits) C,false,inhibits,B (inhibits) C\n"
    )
    network = fc.read_network("cytoscape.csv")
    assert (network.names.tolist(), network.weights.tolist()) == (["A", "B", "C"], [1, -1])


def test_the_network_in_a_result_file():
    edges = [("A&B", "C", 2), ("A", "B", -1)]
    network = fc.Network.from_edges(edges, complex_separator="&", ignore_case=True)
    fc.solve(network, 1, coupling=3, conditions={"on": {"a": 1}}).save("r.h5")
    with h5py.File("r.h5") as file:
        group = file["network"]
        assert group.attrs["ignore_case"] == 1
        stored = {name: group[name][()] for name in group}
    assert (stored["indptr"].tolist(), stored["indices"].tolist()) == ([0, 0, 1, 2], [0, 3])
    assert stored["complex_indptr"].tolist() == [0, 2]
    assert stored["complex_members"].tolist() == [0, 1]
    assert_allclose(stored["weight_unit"][1:] * stored["multiple"], [-1, 2])
    assert_allclose(stored["unit"][1:] * stored["multiple"], [-3, 6])


# The model and the solver


def test_source_sign():
    unsigned = fc.Network.from_edges([(s, t, abs(w)) for s, t, w in EDGES])
    Path("signs.csv").write_text("node,sign\nB,inhibitory\nZ,excitatory\n")
    table = {"file": "signs.csv", "default": 1, "unknown": "ignore"}
    for source_sign in ({"B": -1}, {"default": 1, "B": "inhibits"}, [1, -1, 1, 1], table):
        result = fc.solve(unsigned, TEMPERATURES, source_sign=source_sign)
        assert_allclose(result.probability, ANSWER[0])
        assert_is_tree(result.network)
    assert result.source_sign.tolist() == [1, -1, 1, 1]
    assert_stored(result, [("source_sign", (4,), "f")])
    result = run_config("network: {file: edges.txt}\nmodel: {temperature: 1, source_sign: -1}")
    assert_allclose(result.probability[0], tree_answer(1, weights=(-1, 1, -2)))
    config = """
network: {file: edges.txt, signs: {GABA: -1}}
model: {temperature: 1, source_sign: {A: GABA}}
"""
    assert run_config(config).network.weights.tolist() == [-1, -1, -2]


def test_per_node_tables(tree):
    pd.DataFrame({"node": ["B", "Z"], "theta": [0.4, 9]}).to_excel("theta.xlsx", index=False)
    config = """
network: {file: edges.txt}
model:
  temperature: 1
  threshold: {file: theta.xlsx, default: 0, unknown: ignore}
"""
    answer = tree_answer(1, threshold=(0, 0.4, 0, 0))
    assert_allclose(run_config(config).probability[0], answer)
    with pytest.raises(fc.InputError):
        run_config(config.replace("ignore", "error"))
    series = pd.Series({"D": 0, "C": 0, "B": 0.4, "A": 0})
    assert_allclose(fc.solve(tree, 1, threshold=series).probability[0], answer)


def test_conditions(tree):
    Path("conditions.csv").write_text("condition,A\nfree,\noff,0\non,true\n")
    frame_of(CONDITIONS).to_excel("conditions.xlsx")
    results = [
        fc.solve(tree, TEMPERATURES, conditions=conditions)
        for conditions in (
            CONDITIONS,
            frame_of(CONDITIONS),
            "conditions.csv",
            Path("conditions.xlsx"),
        )
    ]
    results.append(run_config(CONFIG))
    results.append(run_config(CONFIG, overrides={"conditions": {"file": "conditions.csv"}}))
    for result in results:
        assert result.condition.tolist() == ["free", "off", "on"]
        assert_allclose(result.probability, ANSWER)
        assert_allclose(result.mean_activity, ANSWER.mean(axis=2))
    assert fc.solve(tree, 1).condition is None


def test_the_file_of_a_result_with_conditions(tree):
    result = fc.solve(tree, TEMPERATURES, conditions=CONDITIONS, bins=5, trajectory=True)
    shapes = [
        ("probability", (3, 2, 4), "f"),
        ("histogram", (3, 2, 5), "f"),
        ("trajectory", (3, 2, len(result.step), 4), "f"),
        ("mean_activity residual distance_left error_bound", (3, 2), "f"),
        ("iterations cycle_period cycle_nodes rounded_nodes", (3, 2), "i"),
        ("converged", (3, 2), "b"),
        ("in_degree out_degree", (4,), "i"),
    ]
    assert_stored(result, shapes)
    with h5py.File("stored.h5") as file:
        assert file.attrs["format_version"] >= 2
        assert file["condition"].asstr()[()].tolist() == list(CONDITIONS)
        scales = [axis[0].name for axis in file["probability"].dims]
        assert scales == ["/condition", "/temperature", "/node"]
        assert_array_equal(file["network/indices"], tree.indices)
    probability = result.to_xarray().probability
    assert probability.dims == ("condition", "temperature", "node")
    assert probability.sel(condition="on", temperature=1, node="B") == pytest.approx(logistic(1))
    keys = {"format_version", "schedule", "resumed_tasks", "interrupted"}
    assert keys <= set(result.provenance)


def test_a_midas_file(tree):
    Path("midas.csv").write_text(
        "TR:mock:CellLine,TR:A,TR:Bi,DA:ALL,DV:C\n"
        "1,0,0,30,0.4\n1,1,0,0,0.9\n1,1,0,30,0.2\n1,1,0,30,0.4\n1,1,1,30,0.5\n"
    )
    result = fc.solve(tree, 1, conditions="midas.csv")
    assert result.condition.tolist() == ["control", "A", "A+Bi"]
    answer = np.array([tree_answer(1, clamp) for clamp in ({"A": 0}, {"A": 1}, {"A": 1, "B": 0})])
    assert_allclose(result.probability[:, 0], answer)
    measured = [0.4, 0.3, 0.5]
    (entry,) = fc.compare(result, "midas.csv")["temperatures"]
    assert entry["mean_squared_error"] == pytest.approx(np.mean((answer[:, 2] - measured) ** 2))
    fitted = fc.fit(tree, 1, data="midas.csv")
    assert fitted.condition.tolist() == ["control", "A", "A+Bi"]
    assert_allclose(fitted.measured[:, 0, 2], measured)


def test_a_schedule(tree):
    schedule = {2: {"A": 1}, 4: {"A": "free"}}
    config = """
network: {file: edges.txt}
model:
  temperature: 1
  clamp: {A: 0}
  schedule: {2: {A: 1}, 4: {A: free}}
output: {trajectory: true}
"""
    course = [0, 0, 1, 1, 0.5, 0.5]
    for result in (
        fc.solve(tree, 1, clamp={"A": 0}, schedule=schedule, trajectory=True),
        run_config(config),
    ):
        assert_allclose(result.trajectory[0, :6, 0], course)
        assert_allclose(result.trajectory[0, 1:7, 1], [tree_answer(1, {"A": a})[1] for a in course])
        assert_allclose(result.probability[0], tree_answer(1))
    simulated = fc.simulate(tree, 1, schedule={2: {"A": 1}}, burn_in=10, steps=200)
    assert_within_errors(simulated, tree_answer(1, {"A": 1}))
    screened = fc.screen(tree, 1, schedule={2: {"A": 1}})
    assert_allclose(screened.baseline[0], tree_answer(1, {"A": 1}))


def test_memory_is_exact_on_a_symmetric_tree():
    couplings = COUPLINGS + COUPLINGS.T
    network = fc.Network.from_scipy(couplings)
    model = {"states": "spin", "threshold": 0.3, "tolerance": 1e-11}
    answer = enumerated_spins(couplings, threshold=0.3, temperature=2)
    plain = fc.solve(network, 2, **model)
    result = fc.solve(network, 2, correction="memory", **model)
    assert_allclose(result.probability[0], answer, atol=1e-8)
    assert_allclose(result.correction, result.probability - plain.probability, atol=1e-8)
    assert_allclose(result.largest_correction, np.abs(result.correction).max())
    assert_stored(result, [("plain_iterations", (1,), "i"), ("plain_converged", (1,), "b")])
    both = fc.solve(network, 2, correction=["memory", "pairs"], **model)
    assert np.abs(both.probability - answer).max() < np.abs(plain.probability - answer).max() / 2
    assert_stored(both, [("covariance", (1, 6), "f"), ("pooled_nodes clipped_nodes", (1,), "i")])


@pytest.mark.parametrize("correction", ["memory", "[memory, pairs]"])
def test_corrections_in_a_config(correction):
    result = run_config(CONFIG + f"solver: {{correction: {correction}, check: false}}")
    assert_allclose(result.probability, ANSWER, atol=1e-6)
    assert result.correction.shape == (3, 2, 4)


def test_the_distance_left():
    # Each update of this pair shrinks the distance to the fixed point by the same factor.
    pair = fc.Network.from_edges([("A", "B", 1)], undirected=True)
    fixed_point = 1 / (2 - np.tanh(0.5))
    result = fc.solve(pair, 1, tolerance=1e-4)
    assert_allclose(result.distance_left, np.abs(result.probability - fixed_point).max(), rtol=0.5)


@pytest.mark.parametrize("check", [True, False, "auto"])
def test_the_accuracy_check(tree, check):
    shapes = [
        ("checked_error checked_noise reciprocal_shift", (2,), "f"),
        ("failed_check", (2,), "b"),
        ("remedy", (2,), "i"),
        ("doubtful_nodes", (2, 3), "i"),
    ]
    overrides = {"conditions": None}
    for result in (
        fc.solve(tree, TEMPERATURES, check=check),
        run_config(CONFIG + f"solver: {{check: {json.dumps(check)}}}", overrides=overrides),
    ):
        assert_allclose(result.probability, ANSWER[0])
        assert_stored(result, shapes)
    assert_stored(fc.screen(tree, TEMPERATURES, check=check), shapes)


# Simulations, screens, sensitivities and fits


def test_simulate_to_an_accuracy(tree):
    accuracy = 0.005
    for result in (
        fc.simulate(tree, TEMPERATURES, conditions=CONDITIONS, accuracy=accuracy, source_sign=1),
        run_config(CONFIG + f"simulation: {{accuracy: {accuracy}}}", command="simulate"),
    ):
        assert result.converged.all()
        assert (result.accuracy <= accuracy).all()
        # The stated accuracy has a confidence of only 99%.
        assert_allclose(result.probability, ANSWER, atol=2 * accuracy)
        assert (result.averaged_steps <= result.iterations).all()
        shapes = [
            ("standard_error", (3, 2, 4), "f"),
            ("accuracy largest_standard_error", (3, 2), "f"),
            ("averaged_steps drifting_nodes unmixed_nodes", (3, 2), "i"),
        ]
        assert_stored(result, shapes)
    assert fc.simulate(tree, 1, steps=100, burn_in=10).averaged_steps.tolist() == [100]


def test_a_screen_of_pairs_with_a_readout(tree):
    options = {"nodes": ["A", "B"], "state": 0.3, "order": 2, "readout": ["C", "D"], "cutoff": 1e-9}
    result = fc.screen(tree, TEMPERATURES, conditions=CONDITIONS, tolerance=1e-10, **options)
    assert result.knockout.tolist() == ["A", "B", "A + B"]
    assert result.knockout_members.tolist() == [[0, -1], [1, -1], [0, 1]]
    assert result.readout.tolist() == ["C", "D"]
    assert_allclose(result.baseline, ANSWER)
    knockouts = [{"A": 0.3}, {"B": 0.3}, {"A": 0.3, "B": 0.3}]
    is_free = np.array([[name not in held for name in NODES] for held in knockouts])
    for index, (condition, clamp) in enumerate(CONDITIONS.items()):
        change = np.array([tree_answer(1, clamp | held) for held in knockouts]) - ANSWER[index, 1]
        first, second, both = change[:, 2:].mean(axis=1)
        assert_allclose(result.changes(1, condition=condition).toarray(), change, atol=1e-8)
        assert_allclose(result.effect[index, 1], np.abs(change * is_free).sum(axis=1), atol=1e-8)
        assert_allclose(result.readout_change[index, 1], [first, second, both], atol=1e-8)
        assert_allclose(result.interaction[index, 1], [0, 0, both - first - second], atol=1e-8)
    assert "error_bound" in result.diagnostic.tolist()
    shapes = [
        ("baseline", (3, 2, 4), "f"),
        ("knockout_members", (3, 2), "i"),
        ("effect readout_change interaction knockout_residual", (3, 2, 3), "f"),
        ("knockout_iterations", (3, 2, 3), "i"),
        ("knockout_converged", (3, 2, 3), "b"),
        ("knockout_diagnostics", (3, 2, 3, len(result.diagnostic)), "f"),
        ("change_indptr", (3, 2, 4), "i"),
        ("change_node", (result.change_indptr.max(),), "i"),
        ("change", (result.change_indptr.max(),), "f"),
        ("drifting_nodes", (3, 2), "i"),
    ]
    assert_stored(result, shapes)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "exact"},
        {"method": "naive"},
        {"correction": "pairs"},
        {"correction": "memory"},
        {"correction": ["memory", "pairs"]},
    ],
)
def test_a_screen_with_any_method(tree, keys):
    result = fc.screen(tree, 1, nodes=["A"], order=1, **keys)
    change = tree_answer(1, {"A": 0}) - tree_answer(1)
    assert_allclose(result.changes().toarray()[0], change, atol=1e-5)
    assert result.knockout_members.tolist() == [[0]]


def test_a_screen_with_mean_field(tree):
    result = fc.screen(tree, 1, nodes=["A"], readout=["B"], method="mean_field")
    assert_allclose(result.readout_change, [[0.5 - logistic(0.5)]], atol=1e-5)


def test_sensitivity(tree):
    readout = ["C", "D"]
    result = fc.sensitivity(tree, TEMPERATURES, readout=readout, conditions=CONDITIONS)
    assert isinstance(result, fc.Result)
    assert result.readout.tolist() == readout
    assert_allclose(result.probability, ANSWER)
    assert result.stable.all()
    for index, clamp in enumerate(CONDITIONS.values()):
        by_threshold, by_weight = tree_sensitivities(0.5, clamp, readout)
        assert_allclose(result.threshold_sensitivity[index, 0], by_threshold, atol=1e-7)
        assert_allclose(result.weight_sensitivity[index, 0], by_weight, atol=1e-7)
    shapes = [
        ("threshold_sensitivity", (3, 2, 4), "f"),
        ("weight_sensitivity", (3, 2, 3), "f"),
        ("slope_error_bound", (3, 2), "f"),
        ("stable", (3, 2), "b"),
    ]
    assert_stored(result, shapes)


# `sensitivity` and `fit` accept these keywords of `solve`, which leave the model as it is.
SOLVE_KEYWORDS = {
    "states": "boolean",
    "coupling": 1,
    "threshold": 0,
    "noise": "logistic",
    "clamp": {},
    "resolution": "auto",
    "source_sign": 1,
    "method": "cavity",
    "correction": "none",
    "covariance_cutoff": "auto",
    "initial": 0.2,
    "tolerance": 1e-9,
    "max_iterations": 500,
    "damping": 0.1,
    "check": True,
    "bins": 4,
    "threads": 1,
}


def test_the_keywords_of_sensitivity(tree):
    keywords = {"warm_start": True, "schedule": {2: {"A": 1}}, **SOLVE_KEYWORDS}
    result = fc.sensitivity(network=tree, temperature=1, readout=["C"], **keywords)
    by_threshold, by_weight = tree_sensitivities(1, {"A": 1}, ["C"])
    assert_allclose(result.threshold_sensitivity, [by_threshold], atol=1e-7)
    assert_allclose(result.weight_sensitivity, [by_weight], atol=1e-7)


def test_an_unstable_fixed_point_has_no_sensitivities():
    ferromagnet = fc.regular(4, 3, positive_fraction=1)
    with pytest.warns(fc.ResultWarning):
        result = fc.sensitivity(ferromagnet, 0.5, readout=[0], states="spin")
    assert result.stable.tolist() == [False]
    assert np.isnan(result.threshold_sensitivity).all()
    assert np.isnan(result.weight_sensitivity).all()


def test_a_fit_of_thresholds(tree):
    for data, conditions in (
        (MEASURED, DOSES),
        (frame_of(MEASURED), frame_of(DOSES)),
        ("measured.csv", Path("doses.csv")),
    ):
        result = fc.fit(tree, 1, data=data, conditions=conditions, penalty=1e-8)
        assert isinstance(result, fc.Result)
        assert_allclose(result.threshold, TRUE_THRESHOLD, atol=0.01)
        assert_array_equal(result.parameters, result.threshold)
        assert_allclose(result.probability[:, 0], DOSE_ANSWER, atol=FIT_TOLERANCE)
        assert_is_tree(result.network)
        assert np.isnan([result.held_out_error, result.mean_prediction_error]).all()
        assert result.held_out_probability is None


def test_a_fit_of_weights(tree):
    weights = (1.5, -0.5, 1.0)
    data = {"on": dict(zip(NODES, tree_answer(1, {"A": 1}, weights=weights), strict=True))}
    keywords = {"parameters": ["weight"], "penalty": 0, "folds": 0, **SOLVE_KEYWORDS}
    result = fc.fit(network=tree, temperature=1, data=data, conditions={"on": {"A": 1}}, **keywords)
    assert_allclose(result.network.weights, weights, atol=0.01)
    assert_allclose(result.parameters, weights, atol=0.01)


def test_the_default_penalty_of_a_fit(tree):
    # Only the threshold of A moves the measured node, so a grid finds the minimum.
    theta = np.linspace(-4, 0, 40_001)
    objective = (logistic(-theta) - 0.95) ** 2 + 1e-3 * theta**2
    result = fc.fit(tree, 1, data={"control": {"A": 0.95}}, conditions={"control": {}})
    best = logistic(-theta[objective.argmin()])
    assert result.probability[0, 0, 0] == pytest.approx(best, abs=FIT_TOLERANCE)


def test_a_fit_with_folds():
    result = run_config(FIT_CONFIG, command="fit")
    assert_allclose(result.parameters, [*result.threshold, *result.network.weights])
    assert_allclose(result.probability[:, 0], DOSE_ANSWER, atol=FIT_TOLERANCE)
    assert_allclose(result.held_out_probability[:, 0], DOSE_ANSWER, atol=10 * FIT_TOLERANCE)
    measured = DOSE_ANSWER[:, 1:]
    assert_allclose(result.measured[:, 0, 1:], measured)
    assert np.isnan(result.measured[:, 0, 0]).all()
    for error, probability in (
        (result.training_error, result.probability),
        (result.held_out_error, result.held_out_probability),
    ):
        assert_allclose(error, np.nanmean((probability - result.measured) ** 2), atol=1e-9)
    assert_allclose(result.fold_error.mean(), result.held_out_error)
    # Each fold is one condition, so the mean that predicts it is that of the other three.
    mean_of_others = (measured.sum(axis=0) - measured) / 3
    assert_allclose(result.mean_prediction_error, np.mean((measured - mean_of_others) ** 2))
    assert result.fit_converged.all()
    assert result.evaluations > result.rejected_evaluations
    shapes = [
        ("measured held_out_probability", (4, 1, 4), "f"),
        ("parameters", (7,), "f"),
        ("threshold fold_error", (4,), "f"),
        ("fit_converged", (4, 1), "b"),
        ("fold_converged", (4,), "b"),
        ("evaluations rejected_evaluations", (), "i"),
        ("training_error held_out_error mean_prediction_error", (), "f"),
    ]
    assert_stored(result, shapes)


# Comparisons, tables and plots


def test_compare_results_with_conditions(tree):
    first = fc.solve(tree, 1, conditions=CONDITIONS)
    second = fc.solve(tree, 1, conditions={"on": {"A": 1}, "other": {}})
    assert fc.compare(first, second)["unmatched_conditions"] == [["free", "off"], ["other"]]
    found = fc.compare(first, fc.solve(tree, 1), condition=["free", "on"])
    assert [entry["condition"] for entry in found["temperatures"]] == ["free", "on"]
    assert_allclose([entry["largest"] for entry in found["temperatures"]], [0, 0.5], atol=1e-12)


def test_compare_with_measurements(tree):
    result = fc.solve(tree, 1, conditions=DOSES)
    predicted = np.array([tree_answer(1, clamp)[1:] for clamp in DOSES.values()])
    measured = DOSE_ANSWER[:, 1:]
    difference = predicted - measured
    for second in (MEASURED, frame_of(MEASURED), "measured.csv"):
        found = fc.compare(result, second, worst=2)
        assert (found["nodes"], found["measurements"], found["unknown_nodes"]) == (3, 12, [])
        (entry,) = found["temperatures"]
        assert (entry["temperature"], entry["converged"], entry["measurements"]) == (1, [True], 12)
        assert_allclose(entry["mean_squared_error"], np.mean(difference**2))
        assert_allclose(entry["rms"], np.sqrt(np.mean(difference**2)))
        assert_allclose(entry["largest"], np.abs(difference).max())
        assert_allclose(entry["correlation"], np.corrcoef(predicted.flat, measured.flat)[0, 1])
        each = entry["conditions"]
        assert [one["condition"] for one in each] == list(DOSES)
        assert_allclose([one["mean_squared_error"] for one in each], np.mean(difference**2, axis=1))
        assert {"converged", "measurements", "correlation"} <= set(each[0])
        worst, _ = entry["worst"]
        assert (worst["condition"], worst["node"]) == ("none", "B")
        assert_allclose([worst["predicted"], worst["measured"]], [0.5, logistic(-0.4)])
        assert_allclose(worst["difference"], 0.5 - logistic(-0.4))
    Path("one.csv").write_text("node,value\nB,0.5\nZ,0.5\n")
    found = fc.compare(result, "one.csv", condition="full")
    assert (found["measurements"], found["unknown_nodes"]) == (1, ["Z"])
    assert_allclose(found["temperatures"][0]["largest"], logistic(1) - 0.5)
    assert found["temperatures"][0]["correlation"] is None


def test_the_tables_of_a_solve(tree):
    result = fc.solve(
        tree, TEMPERATURES, conditions=CONDITIONS, correction="pairs", trajectory=True
    )
    columns = "condition temperature node in_degree out_degree probability correction converged"
    rows = exported(result, "nodes", columns)
    assert_allclose(numbers_in(rows, "probability"), ANSWER.ravel())
    assert (rows[-1]["condition"], rows[-1]["node"]) == ("on", "D")
    exported(result, "trajectory", "condition temperature step node probability")
    exported(result, "covariance", "condition temperature source target covariance")
    rows = exported(result, "summary", "condition temperature mean_activity")
    assert_allclose(numbers_in(rows, "mean_activity"), ANSWER.mean(axis=2).ravel())
    assert {"iterations", "residual", "converged", "largest_correction"} <= set(rows[0])


def test_the_table_of_a_network():
    network = fc.Network.from_edges(EDGES, nodes=[*NODES, "alone"])
    rows = exported(fc.solve(network, 1, coupling=3), "network", "source target weight")
    edges = {(row["source"], row["target"], float(row["weight"])) for row in rows if row["target"]}
    assert edges == set(EDGES)
    read_back = fc.read_network("table.csv")
    assert read_back.names.tolist() == [*NODES, "alone"]
    assert_array_equal(read_back.to_scipy().toarray(), network.to_scipy().toarray())


def test_the_tables_and_plots_of_a_screen(tree):
    result = fc.screen(tree, 1, conditions={"on": {"A": 1}}, order=2, readout=["C"])
    columns = """condition temperature knockout first second in_degree out_degree baseline effect
        readout_change interaction converged"""
    rows = {row["knockout"]: row for row in exported(result, "ranking", columns)}
    assert (rows["A + B"]["first"], rows["A + B"]["second"], rows["A"]["second"]) == ("A", "B", "")
    change = 0.5 - tree_answer(1, {"A": 1})[2]
    assert float(rows["A + B"]["readout_change"]) == pytest.approx(change, abs=1e-6)
    assert list(rows)[-1] == "A"
    exported(result, "changes", "condition temperature knockout node baseline change")
    rows = exported(result, "nodes", "condition temperature node baseline converged")
    assert_allclose(numbers_in(rows, "baseline"), ANSWER[2, 1])
    for kind in ("auto", "interaction", "ranking"):
        assert_is_drawn(fc.plot(result, kind))
    assert_is_drawn(fc.plot(result, "interaction", nodes=["A", "B"]))
    assert_is_drawn(fc.plot(result, "changes", nodes=["A + B"], condition="on"))


def test_the_table_and_plot_of_a_sensitivity(tree):
    result = fc.sensitivity(tree, 1, readout=["C"])
    by_threshold, by_weight = tree_sensitivities(1, {}, ["C"])
    columns = "temperature parameter node source target sensitivity converged"
    for table in ("auto", "sensitivity"):
        rows = exported(result, table, columns)
        assert [row["parameter"] for row in rows] == ["threshold"] * 4 + ["weight"] * 3
        assert (rows[0]["node"], rows[4]["source"], rows[4]["target"]) == ("C", "B", "C")
        by_size = [sorted(slopes, key=abs, reverse=True) for slopes in (by_threshold, by_weight)]
        assert_allclose(numbers_in(rows, "sensitivity"), np.concatenate(by_size), atol=1e-7)
    assert_is_drawn(fc.plot(result))
    assert_is_drawn(fc.plot(result, "sensitivity", nodes=["C"]))


def test_the_table_and_plot_of_a_fit(tree):
    result = fc.fit(tree, 1, data=MEASURED, conditions=DOSES, folds=2)
    columns = "condition temperature node measured probability held_out_probability converged"
    for name in ("auto", "fit"):
        rows = exported(result, name, columns)
        assert_allclose(numbers_in(rows, "measured"), DOSE_ANSWER[:, 1:].ravel())
        assert_allclose(numbers_in(rows, "probability"), result.probability[:, 0, 1:].ravel())
        assert_is_drawn(fc.plot(result, name))
    rows = exported(result, "summary", "condition temperature mean_activity")
    assert_allclose(numbers_in(rows, "training_error"), result.training_error)


def test_plots_of_conditions_measurements_and_several_results(tree):
    result = fc.solve(tree, TEMPERATURES, conditions=DOSES)
    assert_is_drawn(fc.plot(result))
    assert_is_drawn(fc.plot(result, "conditions", temperature=[0.5, 1], nodes=["B", "C"]))
    ax = Figure().add_subplot()
    assert fc.plot(result, "nodes", ax=ax, condition=["none", "full"]) is ax.figure
    for against in (MEASURED, "measured.csv"):
        assert_is_drawn(fc.plot(result, "compare", against=against, temperature=1))
    cavity = fc.solve(tree, TEMPERATURES)
    fc.solve(tree, TEMPERATURES, method="mean_field").save("mean_field.h5")
    assert_is_drawn(fc.plot([cavity, "mean_field.h5"]))
    figure = fc.plot({"first": cavity, "second": "mean_field.h5"}, "mean")
    curves = [np.asarray(line.get_ydata(), dtype=float) for line in figure.axes[0].lines]
    mean = ANSWER[0].mean(axis=1)
    assert any(curve.shape == mean.shape and np.allclose(curve, mean) for curve in curves)


def test_export_keeps_the_inputs_of_a_result():
    before = Path("doses.csv").read_text()
    with pytest.raises(fc.InputError):
        fc.export(fc.run("f.yaml"), "doses.csv")
    assert Path("doses.csv").read_text() == before


# Batch runs


def test_run_takes_a_command_and_its_options():
    assert fc.run("c.yaml", command="solve") == Path("c.h5").resolve()
    path = fc.run("c.yaml", command="simulate", overrides={"simulation.steps": 200})
    assert path.name == "c.simulation.h5"
    assert_within_errors(fc.load(path), ANSWER)
    options = {"nodes": ["A", "B"], "state": 1, "order": 2, "readout": ["C"], "cutoff": 0.01}
    path = fc.run("c.yaml", command="screen", **options)
    assert path.name == "c.screen.h5"
    change = logistic(-1 / np.array(TEMPERATURES)) - ANSWER[..., 2]
    assert_allclose(fc.load(path).readout_change[..., 2], change, atol=1e-6)
    path = fc.run("c.yaml", command="sensitivity", readout=["A"])
    assert path.name == "c.sensitivity.h5"
    assert_allclose(fc.load(path).threshold_sensitivity[0, :, 0], [-0.5, -0.25])
    path = fc.run("f.yaml", "named.h5", command="fit", overrides={"fit.folds": 0})
    assert path.name == "named.h5"
    assert_allclose(fc.load(path).probability[:, 0], DOSE_ANSWER, atol=FIT_TOLERANCE)


@pytest.mark.parametrize(
    ("name", "options", "vary", "variable"),
    [
        ("simulate", {}, {"simulation.steps": [100, 200]}, "standard_error"),
        ("screen", {"order": 2, "readout": ["C"]}, {"model.coupling": [1, 2]}, "interaction"),
        ("sensitivity", {"readout": ["C"]}, {"model.coupling": [1, 2]}, "weight_sensitivity"),
        ("fit", {}, {"fit.folds": [0, 2]}, "training_error"),
    ],
)
def test_a_sweep_of_any_command(name, options, vary, variable):
    rows = fc.sweep("f.yaml", vary, "out", command=name, **options)
    assert [row["condition"] for row in rows] == list(DOSES) * 2
    assert {row["status"] for row in rows} == {"done"}
    result = fc.load(Path("out", rows[-1]["file"]))
    assert result.provenance["command"] == name
    assert np.isfinite(getattr(result, variable)).all()


def test_the_tables_and_plots_of_a_sweep():
    vary = {"model.coupling": [1, 2], "model.threshold": [0, 0.5]}
    fc.sweep("c.yaml", vary, "out", overrides={"solver.check": False})
    leading = "file model.coupling model.threshold status condition temperature"
    for table in ("auto", "summary"):
        rows = exported("out", table, f"{leading} mean_activity")
        assert len(rows) == 4 * 6
        assert_allclose(numbers_in(rows[:6], "mean_activity"), ANSWER.mean(axis=2).ravel())
    rows = exported(Path("out"), "nodes", f"{leading} node probability")
    answer = tree_answer(1, {"A": 1}, threshold=[0.5] * 4, weights=(2, -2, 4))
    assert_allclose(numbers_in(rows[-4:], "probability"), answer)
    for kind in ("auto", "phase", "mean", "nodes"):
        assert_is_drawn(fc.plot("out", kind, condition="on", temperature=1))


def test_every_analysis_takes_a_client(tree, cluster):
    with Client(cluster, set_as_default=False) as client:
        screened = fc.screen(tree, 1, nodes=["A"], client=client)
        slopes = fc.sensitivity(tree, 1, readout=["A"], client=client)
        fitted = fc.fit(tree, 1, data=MEASURED, conditions=DOSES, penalty=1e-8, client=client)
    assert_allclose(screened.changes().toarray()[0], ANSWER[1, 1] - ANSWER[0, 1], atol=1e-6)
    assert_allclose(slopes.threshold_sensitivity, [[-0.25, 0, 0, 0]], atol=1e-9)
    assert_allclose(fitted.probability[:, 0], DOSE_ANSWER, atol=FIT_TOLERANCE)


# The command line


def test_the_command_sensitivity(cluster):
    shared = "--set model.temperature=1 --threads 1 --force --resume"
    assert command(f"sensitivity c.yaml --readout C,D {shared} -q --workers 1") == ""
    by_threshold, _ = tree_sensitivities(1, {}, ["C", "D"])
    result = fc.load("c.sensitivity.h5")
    assert_allclose(result.threshold_sensitivity[0, 0], by_threshold, atol=1e-7)
    remote = f"--scheduler {cluster.scheduler_address}"
    short = "--set solver.max_iterations=1"
    command(f"sensitivity c.yaml --readout C --output s.h5 --quiet {short} {remote}", status=3)
    assert np.isnan(fc.load("s.h5").threshold_sensitivity).all()
    command(f"sensitivity c.yaml --readout C -o s.h5 --resume {short}", status=3)


def test_the_command_fit(cluster):
    shared = "--set fit.folds=0 --threads 1 --force --resume"
    assert command(f"fit f.yaml {shared} -q --scheduler {cluster.scheduler_address}") == ""
    fitted = fc.load("f.fit.h5")
    assert_allclose(fitted.probability[:, 0], DOSE_ANSWER, atol=FIT_TOLERANCE)
    again = run_config(command("info f.fit.h5 --config"))
    assert_allclose(again.probability, fitted.probability, atol=1e-6)
    # The result is finished, so this only has to accept the options.
    assert command(f"fit f.yaml {shared} --quiet --output f.fit.h5 --workers 1") == ""


def test_a_fit_refuses_to_replace_a_file_without_force():
    Path("taken.h5").write_text("precious")
    command("fit f.yaml -o taken.h5", status=2)
    assert Path("taken.h5").read_text() == "precious"
    command("fit f.yaml -o taken.h5 --force")
    assert fc.load("taken.h5").fit_converged.all()


def test_an_interrupted_command_exits_with_130():
    line = "simulate c.yaml --set simulation.steps=100000000 --threads 1 -q"
    with subprocess.Popen([sys.executable, "-m", "fastcavity", *line.split()]) as process:
        try:
            deadline = time.monotonic() + 120
            while not Path("c.simulation.h5.checkpoint").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            process.terminate()
            assert process.wait(timeout=120) == 130
        finally:
            process.kill()
    assert not Path("c.simulation.h5").exists()


def test_a_failed_point_of_a_sweep_exits_with_1():
    # One update reaches no fixed point, so that fit cannot start.
    command("sweep f.yaml --command fit --vary solver.max_iterations=1,1000 -o out", status=1)
    assert [row["status"] for row in rows_of("out/index.csv")] == ["failed"] * 4 + ["done"] * 4


def test_the_new_options_of_simulate_and_screen(cluster):
    remote = f"--resume --scheduler {cluster.scheduler_address}"
    unreachable = "--set simulation.accuracy=1e-9 --set simulation.steps=200"
    command(f"simulate c.yaml {unreachable} {remote}", status=3)
    assert not fc.load("c.simulation.h5").converged.any()
    command(f"simulate c.yaml {unreachable} --resume --workers 1", status=3)
    options = "--nodes A,B --state 0.3 --order 2 --readout C,D --set conditions=null"
    command(f"screen c.yaml {options} {remote}")
    change = tree_answer(1, {"A": 0.3, "B": 0.3}) - tree_answer(1)
    assert_allclose(fc.load("c.screen.h5").readout_change[1, 2], change[2:].mean(), atol=1e-6)
    command(f"screen c.yaml {options} --resume --workers 1")


def test_the_commands_that_make_and_read_a_sweep():
    options = "--nodes A,B --state 1 --order 2 --readout C --cutoff 0.001"
    command(f"sweep c.yaml --command screen {options} --vary model.coupling=1,2 -o out")
    assert [row["condition"] for row in rows_of("out/index.csv")[:6:2]] == list(CONDITIONS)
    result = fc.load("out/coupling=1.h5")
    assert_allclose(result.readout_change[:, 1, 2], logistic(-1) - ANSWER[:, 1, 2], atol=1e-6)
    command("export out")
    assert_allclose(numbers_in(rows_of("out.csv")[:6], "mean_activity"), ANSWER.mean(axis=2).flat)
    command("plot out --kind phase --condition on")
    assert Path("out.phase.png").read_bytes().startswith(b"\x89PNG")


def test_the_new_options_of_the_commands_that_read(tree):
    fc.solve(tree, TEMPERATURES, conditions=DOSES).save("a.h5")
    fc.solve(tree, TEMPERATURES, conditions=DOSES, threshold=TRUE_THRESHOLD).save("b.h5")
    chosen = "--condition low --condition full"
    found = json.loads(command(f"compare b.h5 measured.csv {chosen} --json"))
    assert found == fc.compare("b.h5", "measured.csv", condition=["low", "full"])
    assert found["measurements"] == 6
    assert found["temperatures"][1]["largest"] < 1e-9
    command(f"plot a.h5 b.h5 {chosen} --temperature 0.5 --temperature 1")
    assert Path("a.overlay.png").read_bytes().startswith(b"\x89PNG")
    command("plot a.h5 --against measured.csv -o p.svg")
    assert "<svg" in Path("p.svg").read_text()
    command("export a.h5 --table network")
    assert_is_tree(fc.read_network("a.network.csv"))


# Files that release 0.2.0 wrote. The results are of the tree, under CONDITIONS or DOSES.


def open_whole(path):
    """Load a stored result, and check that it gives back every variable of its file."""
    result = fc.load(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        for name, stored in file.items():
            is_only_an_axis = b"not a netCDF variable" in stored.attrs.get("NAME", b"")
            if name != "network" and not is_only_an_axis:
                values = stored.asstr() if stored.dtype.kind == "O" else stored
                assert_array_equal(getattr(result, name), values[()], err_msg=name)
        assert result.warnings == json.loads(file.attrs["provenance"])["warnings"]
    assert result.provenance["versions"]["fastcavity"] == "0.2.0"
    assert "condition" in result.to_xarray().dims
    exported(path, "auto", "condition temperature")
    assert_is_drawn(fc.plot(path))
    return result


def test_a_stored_solve():
    result = open_whole(STORED / "solve.h5")
    assert_is_tree(result.network)
    assert_allclose(result.probability, ANSWER, atol=1e-9)
    assert_allclose(run_config(result.config).probability, ANSWER, atol=1e-6)


def test_a_stored_simulation():
    assert_within_errors(open_whole(STORED / "simulate.h5"), ANSWER)


def test_a_stored_screen():
    result = open_whole(STORED / "screen.h5")
    assert result.knockout.tolist() == ["A", "B", "A + B"]
    change = tree_answer(1, {"A": 0, "B": 0}) - ANSWER[2, 1]
    assert_allclose(result.changes(1, condition="on").toarray()[2], change)


def test_a_stored_sensitivity():
    result = open_whole(STORED / "sensitivity.h5")
    by_threshold, by_weight = tree_sensitivities(1, {}, ["C"])
    assert_allclose(result.threshold_sensitivity[0, 1], by_threshold, atol=1e-7)
    assert_allclose(result.weight_sensitivity[0, 1], by_weight, atol=1e-7)


def test_a_stored_fit():
    result = open_whole(STORED / "fit.h5")
    assert_allclose(result.probability[:, 0], DOSE_ANSWER, atol=FIT_TOLERANCE)
    assert_allclose(run_config(result.config).probability, result.probability, atol=1e-6)


def test_a_stored_sweep():
    """The sweep is that of pair.yaml, in which two nodes activate each other."""
    shutil.copytree(STORED / "sweep", "sweep")
    means = []
    for coupling in (1, 2):
        result = open_whole(Path("sweep", f"coupling={coupling}.h5"))
        ratio = coupling / np.array(TEMPERATURES)
        free = 1 / (2 - np.tanh(ratio / 2))
        held = (1 + logistic(ratio)) / 2
        assert_allclose(result.mean_activity, [free, held], atol=1e-5)
        means.extend(result.mean_activity.flat)
    columns = "file model.coupling status condition temperature mean_activity"
    assert_allclose(numbers_in(exported("sweep", "summary", columns), "mean_activity"), means)
    assert_is_drawn(fc.plot("sweep"))
    # A grid can grow, and its finished points are kept.
    rows = fc.sweep(STORED / "pair.yaml", {"model.coupling": [1, 2, 3]}, "sweep", resume=True)
    assert [row["status"] for row in rows] == ["done"] * 12
    assert Path("sweep/coupling=1.h5").read_bytes() == (STORED / "sweep/coupling=1.h5").read_bytes()
