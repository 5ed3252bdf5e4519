"""Kinds of input from public files and other tools that can be misread without any sign of it."""

import json
import shutil
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import xarray as xr
import xlsxwriter
import xlwt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastcavity as fc
from cases import edges_of, written
from fastcavity.model.network import Origin, origin_of
from fastcavity.read.experiments import read_measurements

WORDS = {"signs": {"Send": 1, "GapJunction": 1}}
COUNTS = {"weight": "Number of Connections", "sign": "Type"}
VARSHNEY = {"columns": {"source": 1, "target": 2, "weight": "Nbr"}, "repeats": "sum"}
CONDITIONS = {"control": {"S1": 0}, "treated": {"S1": 1}}

READ = [
    ("arrows_both_ways.tsv", {}, "B>A 1; C>A -1; B>C 1; C>B -1; C=D 1"),
    ("dash_among_arrows.tsv", {}, "A>B 1; B>C -1"),
    ("count_beside_words.csv", WORDS | {"columns": COUNTS}, "N1>N2 12; N2>N3 3; N1=N3 5"),
    ("gap_junctions_listed_once.csv", {"where": {"type": "chemical"}}, "N1>N2 4; N3>N1 6"),
    ("gap_junctions_listed_once.csv", {"where": {3: ["Chemical"]}}, "N1>N2 4; N3>N1 6"),
    (
        "gap_junctions_listed_once.csv",
        {"undirected": {"type": "electrical"}, "repeats": "sum"},
        "N1>N2 5; N2>N1 1; N2=N3 2; N3>N1 6",
    ),
    (
        "sent_and_received.csv",
        VARSHNEY | {"where": {"Type": ["S", "Sp", "EJ"]}, "undirected": {"Type": "EJ"}},
        "N1>N2 3; N2>N3 2; N1=N3 1",
    ),
    ("inferred_coefficients.csv", {}, "A>B 0.31; A>C -0.12; B>C 0.05"),
    ("inferred_coefficients.csv", {"min_weight": 0.12}, "A>B 0.31; A>C -0.12"),
    ("matrix_with_group_labels.csv", {}, "N1>N2 4; N1>N3 1; N2>N1 2; N2>N3 7; N3>N2 3"),
    (
        "two_weights_some_missing.graphml",
        {"columns": {"weight": "chemical_weight"}},
        "A>B 3; B>C 2",
    ),
    (
        "replicate_edges.csv",
        {"repeats": "mean", "columns": {"weight": "weight"}},
        "V>W 0.6; X>W 0.3; W>V 0.1",
    ),
    ("categorical_signs.arrow", {}, "A>B 1.5; B>C -2; C>A -0.5"),
    ("number_beside_text.xlsx", {"decimal": "comma"}, "A>B 1.125; B>A 0.5"),
    ("merged_signs.ods", {}, "A>B -1; B>C -1; C>A 1"),
    ("reversed_index.parquet", {"format": "matrix"}, "0>1 1; 1>2 -1; 2>0 2"),
]
WARNED = [
    ("count_beside_words.csv", WORDS, "not used: 'Number of Connections'"),
    (
        "gap_junctions_listed_once.csv",
        {"repeats": "sum"},
        "`where: {type: chemical}`.*`undirected: {type: electrical}`",
    ),
    ("sent_and_received.csv", VARSHNEY, r"divided by column 3 \('Type'\) into 'S', 'R', 'Sp'"),
    (
        "gap_junctions_listed_once.csv",
        {"where": {"type": ["chemical", "Send"]}},
        "no row has 'Send'",
    ),
]
REFUSED = [
    (
        "nodes_after_edges.tsv",
        {"columns": {"source": 1, "target": 3, "weight": "none"}},
        "line 5: a second table",
    ),
    ("two_weights_some_missing.graphml", {}, "'chemical_weight'. is blank.*'electrical_weight'"),
    ("replicate_edges.csv", {}, "`repeats: sum`.*`repeats: mean`"),
    ("gap_junctions_listed_once.csv", {}, "is repeated.*`where: {type: chemical}`"),
    ("count_beside_words.csv", {}, "`where: {Type: Send}`.*`undirected: {Type: GapJunction}`"),
    ("regulators_by_target.txt", {}, "the rows are lists"),
    ("regulations_and_rules.aeon", {}, "AEON, and holds Boolean rules, which are not read"),
    ("uncomputed_formula.xlsx", {}, "row 2: the formula in C2 was never computed"),
    ("missing_id.parquet", {}, r"row 1 \(from 0\): a source or target is blank"),
    ("gap_junctions_listed_once.csv", {"where": {"type": "chem"}}, "where: no row has 'chem'"),
    ("gap_junctions_listed_once.csv", {"where": {"typo": "x"}}, "Did you mean 'type'"),
    ("gap_junctions_listed_once.csv", {"where": {"type": []}}, "expected a value"),
    ("matrix_with_group_labels.csv", {"undirected": {"N1": 2}}, "a matrix, which would ignore"),
    ("matrix_with_group_labels.csv", {"where": {"N1": 2}}, "a matrix, which would ignore"),
]


@pytest.fixture
def cases(root):
    return root / "tests/data/cases"


@pytest.fixture
def pathway(cases):
    return fc.read_network(cases / "pathway.csv")


def run(config, **keywords):
    return fc.load(fc.run(config, "run.h5", force=True, **keywords))


def read(path, **keys):
    return edges_of(fc.read_network(path, **keys))


@pytest.mark.parametrize(("name", "keys", "edges"), READ)
def test_edges(cases, name, keys, edges):
    assert read(cases / name, **keys) == pytest.approx(written(edges))


@pytest.mark.parametrize(("name", "keys", "message"), WARNED)
def test_warnings(cases, name, keys, message):
    with pytest.warns(fc.ResultWarning, match=message):
        read(cases / name, **keys)


@pytest.mark.parametrize(("name", "keys", "message"), REFUSED)
def test_refusals(cases, name, keys, message):
    with pytest.raises(fc.InputError, match=message):
        read(cases / name, **keys)


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_arrows_in_any_list(write, mark):
    content = "A <- B\nA |- C\nB |-> C\nC - D\nD -| E\n".replace(" ", mark)
    for name in ("n.txt", "n.sif"):
        assert read(write(name, content)) == written("B>A 1; C>A -1; B>C 1; C>B -1; D>E -1")
    assert read(write("n.txt", "A + B\nB - C\nC -> D\n")) == written("A>B 1; B>C -1; C>D 1")


def test_forward_arrows_do_not_displace_a_column_of_signs(write):
    with pytest.warns(fc.ResultWarning, match="not used: 'link'"):
        edges = read(write("n.csv", "source,link,target,mode\nA,->,B,-\nB,->,C,+\n"))
    assert edges == written("A>B -1; B>C 1")


@pytest.mark.parametrize("content", ["0,1\n25,NA\n7,2\n", "x,y\n25,NA\n7,2\n", ",,0\n0,7,2\n"])
def test_a_node_tables_header_is_told_by_the_nodes(write, content):
    network = fc.Network.from_edges(["7"], ["25"])
    result = fc.solve(network, 1, threshold={"file": write("t.csv", content)})
    assert result.threshold.tolist() == [2, 0]


def test_every_row_is_counted(cases, write):
    rows = "A,B,3,x\nA,B,1,x\nB,C,9,y\nC,A,0.5,x\nC,B,0,x\n"
    keys = {"where": {4: "x"}, "repeats": "mean", "min_weight": 1}
    network = fc.read_network(write("n.csv", rows), **keys)
    assert edges_of(network) == written("A>B 2")
    dropped = ["left_out_by_where", "repeats_averaged", "zeros_dropped", "weak_dropped"]
    assert origin_of(network).counts == {"rows": 5} | dict.fromkeys(dropped, 1)
    graph = cases / "two_weights_some_missing.graphml"
    network = fc.read_network(graph, columns={"weight": "chemical_weight"})
    assert origin_of(network).counts == {"rows": 3, "no_weight_dropped": 1}


def test_a_category_that_first_occurs_late_is_noticed(write):
    rows = "".join(f"a{n},b,1,{'chemical' if n < 900 else 'gap'}\n" for n in range(1000))
    with pytest.warns(fc.ResultWarning, match="'chemical', 'gap'"):
        read(write("n.csv", "pre,post,weight,kind\n" + rows))


def test_selections_in_a_config_are_stored_and_run_again(cases, write, cli):
    shutil.copy(cases / "gap_junctions_listed_once.csv", "n.csv")
    write("a.yaml", "network: {file: n.csv, repeats: sum}\nmodel: {temperature: 9}\n")
    cli("solve", "a.yaml", "--set", "network.undirected.type=electrical")
    cli("solve", write("b.yaml", fc.load("a.h5").config))
    assert edges_of(fc.load("b.h5").network) == written(READ[5][2])


def test_fields_on_the_diagonal(cases):
    config = cases / "fields_on_diagonal.yaml"
    for is_undirected in (False, True):
        with pytest.warns(fc.ResultWarning, match="3 self-loops.*`model.self_loops: field`"):
            run(config, overrides={"network.undirected": is_undirected})
    kept = run(config, overrides={"model.self_loops": "keep"})
    assert (kept.network.edges, kept.warnings) == (5, [])
    result = run(config, overrides={"network.undirected": True, "model.self_loops": "field"})
    assert_allclose(result.probability[0], [0.785292, 0.489597, 0.546620], atol=2e-6)


def test_self_loops_from_python_are_stored_so_that_the_run_repeats(write):
    network = fc.Network.from_edges([("A", "A", 3), ("A", "B", 1), ("B", "C", 2), ("C", "C", -1)])
    plain = fc.Network.from_edges([("A", "B", 1), ("B", "C", 2)])
    for rule, threshold in [("drop", 1), ("field", [-5, 1, 3])]:
        expected = fc.solve(plain, 4, coupling=2, threshold=threshold).probability
        fc.solve(network, 4, coupling=2, threshold=1, self_loops=rule).save(f"{rule}.h5")
        result = fc.load(f"{rule}.h5")
        assert_allclose(result.probability, expected)
        assert_allclose(run(write("again.yaml", result.config)).probability, expected)
    with pytest.raises(fc.InputError, match="no other edges"):
        fc.solve(fc.Network.from_edges([("A", "A")]), 1, self_loops="drop")


def measurements(path, network, origin=None, **keys):
    found = read_measurements(path, network, origin or Origin(), "fit.data", **keys).conditions
    return {name: {network.names[n]: v for n, v in row.items()} for name, row in found.items()}


def test_each_condition_of_a_midas_file_has_its_own_time(cases, pathway):
    path = cases / "midas_uneven_times.csv"
    assert measurements(path, pathway)["S2"] == {"R1": 0.05, "R2": 0.8}
    with pytest.warns(fc.ResultWarning, match="'S2' have no measurement at time 30"):
        result = fc.fit(pathway, 1, data=path, time=30)
    assert np.isfinite(result.measured).sum() == 6
    with pytest.raises(fc.InputError, match=r"^fit\.time: .* It has 25, 30"):
        fc.fit(pathway, 1, data=path, time=20)
    with pytest.raises(fc.InputError, match=r"^fit\.time: only a MIDAS file"):
        fc.fit(pathway, 1, data={"R1": 0.5}, time=20)


def test_a_condition_with_only_a_baseline_gets_a_warning(cases, pathway, write):
    origin = Origin()
    text = (cases / "midas_uneven_times.csv").read_text().replace(",25,", ",0,")
    measurements(write("m.csv", text), pathway, origin)
    assert "'S2' were measured only at time 0" in origin.warnings[0]


def test_tables_of_measurements(cases, pathway):
    assert list(measurements(cases / "midas_cell_type.csv", pathway)) == ["control", "S1", "S2"]
    assert measurements(cases / "replicate_measurements.csv", pathway) == {
        "control": pytest.approx({"R1": 0.12, "R2": 0.10}),
        "treated": pytest.approx({"R1": 0.85, "R2": 0.15}),
    }
    assert measurements(cases / "genes_in_rows.csv", pathway) == {
        "control": {"R1": 0.1, "R2": 0.1, "K": 0.2},
        "treated": {"R1": 0.9, "R2": 0.2, "K": 0.95},
    }


@pytest.mark.parametrize(
    "content",
    [
        "name,interaction\nIL (a) (activates) B,activates\nB (inhibits) Ca(2+),inhibits\n",
        "weight,name,type\n1,IL (a) (pp) B,pp\n-1,B (pp) Ca(2+),pp\n",
    ],
)
def test_a_cytoscape_table_with_only_the_edges_names(write, content):
    expected = {("IL (a)", "B"): 1, ("B", "Ca(2+)"): -1}
    assert read(write("n.csv", content)) == expected
    assert edges_of(fc.Network.from_edges(pd.read_csv("n.csv"))) == expected


def test_a_cytoscape_name_is_split_only_if_that_is_certain(write):
    assert read(write("n.csv", "name,weight\nA (pp) B,2\nB (pp) C,3\n")) == written("A>B 2; B>C 3")
    with pytest.raises(fc.InputError, match=r"line 2.*cannot be split in one way"):
        read(write("n.csv", "name,weight\nA (x) (pp) B,2\nB (pp) C,3\n"))


def test_the_parallel_edges_of_a_multigraph():
    graph = nx.MultiDiGraph([("A", "B"), ("A", "B")])
    with pytest.warns(fc.ResultWarning, match="counted once.*`repeats: sum`"):
        fc.solve(fc.Network.from_networkx(graph), 1)
    assert edges_of(fc.Network.from_networkx(graph, repeats="sum")) == written("A>B 2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("gene,A,B,C,remarks\nA,0,2,0,ok\nB,0,0,-1,\nC,3,0,0,to check\n", "column 'remarks'"),
        ("gene,A,B,C\nunit,mV,mV,mV\nA,0,2,0\nB,0,0,-1\nC,3,0,0\n", "row 'unit'"),
        (",A,B,C\nA,0,2,0\nB,0,0,-1\nC,3,0,0\nFrom our own data,,,\n", "row 'From our own data'"),
    ],
)
def test_what_is_no_node_is_left_out_of_a_matrix(write, content, message):
    with pytest.warns(fc.ResultWarning, match=message):
        assert read(write("m.csv", content)) == written("A>B 2; B>C -1; C>A 3")


def test_a_row_of_dashes_without_a_label_is_refused_as_such(write):
    with pytest.raises(fc.InputError, match="line 2: this row has no label"):
        read(write("m.csv", "gene,A,B,C\n,-,-,-\nA,0,2,0\nB,0,0,-1\nC,3,0,0\n"))


def test_a_row_of_totals_under_a_named_corner_is_pointed_out(write):
    with pytest.warns(fc.ResultWarning, match="If it holds totals, remove it"):
        read(write("m.csv", "gene,A,B,C\nA,0,2,0\nB,0,0,-1\nC,3,0,0\nTotal,3,2,-1\n"))


@pytest.mark.parametrize(
    "content",
    [
        "\t\tIn\t\tOut\n\t\tA\tB\tC\nIn\tA\t\t2\t\n\tB\t\t\t-1\nOut\tC\t3\t\t\n",
        "C,B,A,gene\n0,2,0,A\n-1,0,0,B\n0,0,3,C\n",
        ",gene,A,B,C\n0,A,0,2,0\n1,B,0,0,-1\n2,C,3,0,0\n",
    ],
)
def test_a_matrix_may_have_its_labels_in_any_column(write, content):
    assert read(write("m.csv", content)) == written("A>B 2; B>C -1; C>A 3")


def test_an_uncomputed_formula_in_a_matrix_of_any_workbook():
    rows = [["", "A", "B"], ["A", 0, 3], ["B", "=-2*1", 0]]
    with xlsxwriter.Workbook("m.xlsx") as book:
        sheet = book.add_worksheet()
        for n, row in enumerate(rows):
            sheet.write_row(n, 0, row)
    pd.DataFrame(rows).replace("=-2*1", 77).to_excel("full.ods", header=False, index=False)
    with zipfile.ZipFile("full.ods") as full, zipfile.ZipFile("m.ods", "w") as ods:
        for name in full.namelist():
            value = b'office:value-type="float" office:value="77"'
            ods.writestr(name, full.read(name).replace(value, b'table:formula="of:=-2*1"'))
    for name in ("m.xlsx", "m.ods"):
        with pytest.raises(fc.InputError, match=r"row 3, column 2: the formula.* never computed"):
            read(name)
    book = xlwt.Workbook()
    sheet = book.add_sheet("M")
    for (r, c), cell in np.ndenumerate(np.array(rows, object)):
        sheet.write(r, c, xlwt.Formula(cell[1:]) if cell == "=-2*1" else cell)
    book.save("m.xls")
    with pytest.warns(fc.ResultWarning, match="row 3, column 2: an error or a formula"):
        read("m.xls")


def test_a_matrix_of_truth_values(write):
    book = openpyxl.Workbook()
    for row in [[None, "A", "B"], ["A", False, True], ["B", False, False]]:
        book.active.append(row)
    book.save("m.xlsx")
    text = write("m.csv", ",A,B\nA,FALSE,TRUE\nB,FALSE,FALSE\n")
    assert read("m.xlsx") == read(text) == written("A>B 1")


def test_a_column_of_lists_is_refused_if_it_is_needed():
    pq.write_table(pa.table({"source": ["A"], "target": ["B"], "sign": [[-1]]}), "n.parquet")
    with pytest.raises(fc.InputError, match=r"column 3 \('sign'\) holds list"):
        read("n.parquet")


def test_a_folder_of_parquet_parts(write, cli):
    columns = {"pre": list("ABC"), "post": list("BCA"), "weight": [1, 2, 3], "type": list("xxy")}
    pq.write_to_dataset(pa.table(columns), "parts", partition_cols=["type"])
    write("parts/_SUCCESS", "")
    assert read("parts", undirected={"type": "y"}) == written("A>B 1; B>C 2; C=A 3")
    write("n.yaml", "network: {file: parts, where: {type: x}}\nmodel: {temperature: 1}\n")
    assert "2 edges" in cli("solve", "n.yaml").stdout
    assert "3 edges" in cli("info", "parts").stdout
    pq.write_table(pa.table({"other": [1]}), "parts/stray.parquet")
    with pytest.raises(fc.InputError, match="its parts have different columns"):
        read("parts")


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_matlab_file_with_a_spare_empty_variable(version):
    scipy.io.savemat("n.mat", {"J": [[0, 2.0], [0, 0]], "ans": np.zeros((0, 0))}, format=version)
    assert read("n.mat") == written("0>1 2")


def test_an_override_changes_one_use_of_an_alias(cases):
    result = run(cases / "aliased_conditions.yaml", overrides={"conditions.drug.K": 0})
    control, drug = result.probability[:, 0, list(result.node).index("K")]
    assert (control > 0.9, drug) == (True, 0)


def test_the_merge_key_of_yaml(cases, write):
    config = f"network: {{file: '{cases / 'pathway.csv'}'}}\nmodel: {{temperature: 1}}\n"
    config += "conditions:\n  a: &a {S1: 1, K: 1}\n  b: &b {S1: 0, S2: 0}\n  c: {K: 0, <<: %s}\n"
    result = run(write("c.yaml", config % "[*a, *b]"))
    merged = dict(zip(result.node, result.probability[2, 0], strict=True))
    assert (merged["S1"], merged["S2"], merged["K"]) == (1, 0, 0)
    with pytest.raises(fc.InputError, match="line 6: << merges a mapping"):
        run(write("c.yaml", config % "3"))


def test_a_config_from_json_with_a_character_past_the_basic_plane(cases, write):
    network = {"file": str(cases / "pathway.csv")}
    config = json.dumps({"network": network, "model": {"temperature": 1}, "conditions": {"🧪": {}}})
    assert list(run(write("c.yaml", config)).condition) == ["🧪"]
    with pytest.raises(fc.InputError, match="half of a character"):
        run(write("c.yaml", config.replace("\\uddea", "")))


def test_labelled_values_for_nodes(pathway):
    with pytest.raises(fc.InputError, match=r"model\.threshold: 'K' has two values"):
        fc.solve(pathway, 1, threshold=pd.Series([5, -5], ["K", "K"]))
    values = np.linspace(0, 1, pathway.nodes)
    labelled = xr.DataArray(values, {"node": pathway.names})
    for initial in (labelled[::-1], labelled.expand_dims("temperature"), xr.DataArray(values)):
        result = fc.solve(pathway, 1, initial=initial, trajectory=True)
        assert_allclose(result.trajectory[0, 0], values)


def test_equal_numbers_are_one_node():
    network = fc.Network.from_edges([10**10, 5], [5.0, 1e10])
    assert edges_of(network) == written("5=10000000000 1")


def test_frames_of_polars_and_pandas(pathway):
    frame = pl.DataFrame({"condition": ["control", "treated"], "S1": [0, 1]})
    expected = fc.solve(pathway, 1, conditions=CONDITIONS).probability
    assert_allclose(fc.solve(pathway, 1, conditions=frame).probability, expected)

    columns = {"A": [0, -1], "B": [2, 0]}
    nullable = pd.DataFrame(columns, ["A", "B"], dtype="Int64")
    for matrix in (pl.DataFrame(columns), pl.DataFrame({"": ["A", "B"]} | columns), nullable):
        assert edges_of(fc.Network.from_scipy(matrix, rows="source")) == written("A>B 2; B>A -1")
    nullable.iloc[0, 0] = pd.NA
    with pytest.raises(fc.InputError, match=r"entry \[0, 0\]"):
        fc.Network.from_scipy(nullable)

    rows = pd.DataFrame({"source": list("AAB"), "target": list("BBA"), "weight": [1, 2, -1]})
    groups = rows.groupby(["source", "target"])
    for edges in (groups.sum(), groups["weight"].sum(), groups.sum().reset_index("target")):
        assert edges_of(fc.Network.from_edges(edges)) == written("A>B 3; B>A -1")


def test_names_on_lines_and_axes_in_a_subfigure(pathway, cli):
    result = fc.solve(pathway, [1, 2])
    result.save("r.h5")
    cli("plot", "r.h5", "--nodes", "K\r\nR1\n", "-o", "nodes.png")
    assert "'R9'" in cli("plot", "r.h5", "--nodes", "K\nR9", "-o", "no.png", status=2).stderr
    figure = Figure()
    assert fc.plot(result, ax=figure.subfigures(1, 2)[0].subplots(), file="r.png") is figure
    assert Path("r.png").stat().st_size
