"""The other file formats, Python objects, and per-node tables."""

import atexit
import csv
import gzip
import io
import os
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcavity as fc
from cases import edges_of, written
from fastcavity.read.formats import array_files, columnar, workbooks
from fastcavity.read.formats.child_process import in_child_process

NAMES = ["NA", "007", "SEPT2", "p 53", "NO", "1e3", "Cdh1", "TSC1/2", "Wnt-β", "a,b", "x;y", "TF"]
EDGES = st.dictionaries(
    st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES)),
    st.sampled_from([1.0, -1.0, 0.25, -3.0, 1e-05, 12.5]),
    min_size=1,
    max_size=25,
)


def close_to(edges):
    """A weight is kept as unit × multiple, which can move its last bit."""
    return pytest.approx(edges, rel=1e-15, abs=0)


def graph_of(edges):
    return nx.DiGraph([(*pair, {"weight": weight}) for pair, weight in edges.items()])


@given(
    EDGES,
    st.sampled_from(",;\t| "),
    st.permutations([0, 1, 2]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([bytes, gzip.compress]),
    st.booleans(),
)
def test_any_dialect_reads_back(edges, mark, order, encoding, end, quoting, pack, has_index):
    decimal = "," if mark == ";" else "."
    rows = [("Source", "Target", "Weight")]
    rows += [(*pair, str(weight).replace(".", decimal)) for pair, weight in edges.items()]
    text = io.StringIO()
    csv.writer(text, delimiter=mark, lineterminator=end, quoting=quoting).writerows(
        [n - 1 if n else ""] * (has_index and mark != " ") + [row[column] for column in order]
        for n, row in enumerate(rows)
    )
    Path("edges.txt").write_bytes(pack(text.getvalue().encode(encoding)))
    assert edges_of(fc.read_network("edges.txt")) == close_to(edges)


@given(EDGES)
@settings(max_examples=15)
def test_any_format_reads_back(edges):
    graph = graph_of(edges)
    frame = nx.to_pandas_adjacency(graph)
    nx.write_graphml(graph, "n.graphml")
    nx.write_gml(graph, "n.gml")
    nx.write_gexf(graph, "n.gexf")
    nx.write_pajek(graph, "n.net")
    frame.to_csv("n.csv")
    frame.to_parquet("matrix.parquet")
    listed = nx.to_pandas_edgelist(graph)
    listed.to_csv("list.csv")
    listed.iloc[::-1].to_parquet("list.parquet", index=True)
    Path("n.sif").write_text("".join(f"{a}\t{w}\t{b}\n" for (a, b), w in edges.items()), "utf-8")
    fc.solve(fc.Network.from_networkx(graph), 100, coupling=0.3).save("n.h5")
    for name in (
        "n.graphml",
        "n.gml",
        "n.gexf",
        "n.net",
        "n.sif",
        "list.csv",
        "list.parquet",
        "n.h5",
    ):
        assert edges_of(fc.read_network(name)) == close_to(edges), name
    for name in ("n.csv", "matrix.parquet"):
        assert edges_of(fc.read_network(name)) == close_to(edges), name
    assert edges_of(fc.Network.from_scipy(frame.T)) == close_to(edges)
    assert edges_of(fc.Network.from_edges(listed)) == close_to(edges)

    number = {name: str(n) for n, name in enumerate(graph)}
    numbered = {(number[a], number[b]): weight for (a, b), weight in edges.items()}
    matrix = scipy.sparse.coo_array(frame.to_numpy())
    scipy.io.mmwrite("n.mtx", matrix)
    scipy.sparse.save_npz("n.npz", matrix.tocsr())
    np.save("n.npy", frame.to_numpy())
    for name in ("n.mtx", "n.npz", "n.npy"):
        assert edges_of(fc.read_network(name)) == close_to(numbered), name
    assert edges_of(fc.Network.from_scipy(matrix, rows="source")) == close_to(numbered)
    assert edges_of(fc.read_network("n.npz", rows="target")) == edges_of(
        fc.Network.from_scipy(matrix)
    )


@given(EDGES)
@settings(max_examples=15)
def test_any_format_parsed_in_a_child_process_reads_back(edges):
    graph = graph_of(edges)
    frame, listed = nx.to_pandas_adjacency(graph), nx.to_pandas_edgelist(graph)
    listed.to_excel("list.xlsx")
    listed.to_excel("list.ods", index=False)
    listed.astype({"source": "category"}).to_feather("list.feather")
    frame.to_excel("matrix.xlsx")
    frame.to_feather("matrix.feather")
    scipy.io.savemat("matrix.mat", {"J": frame.to_numpy(), "names": np.array(graph, object)})
    with pytest.MonkeyPatch.context() as patch:  # a process for each read would take too long
        for module in (array_files, columnar, workbooks):
            patch.setattr(module, "in_child_process", lambda parse, *arguments: parse(*arguments))
        for path in Path().glob("[lm]*.*"):
            assert edges_of(fc.read_network(path)) == close_to(edges), path


def test_a_parser_that_would_crash_as_its_process_exits_still_answers():
    assert in_child_process(partial(atexit.register, os.abort), b"") is os.abort


@pytest.mark.parametrize("name", ["n.csv", "n.sif", "n.gml", "n.npy", "n.parquet", "matrix.csv"])
def test_any_format_can_be_undirected(write, name):
    graph = graph_of({("0", "1"): 2.0, ("1", "0"): 2.0, ("1", "2"): -1.0, ("2", "2"): 3.0})
    nx.write_weighted_edgelist(graph, "n.csv", delimiter=",")
    write("n.sif", "0 2 1\n1 2 0\n1 -1 2\n2 3 2\n")
    nx.write_gml(graph, "n.gml")
    np.save("n.npy", nx.to_numpy_array(graph))
    nx.to_pandas_edgelist(graph).to_parquet("n.parquet")
    nx.to_pandas_adjacency(graph).to_csv("matrix.csv")
    for repeats in ("merge", "sum", "error"):
        network = fc.read_network(name, undirected=True, repeats=repeats)
        assert edges_of(network) == written("0=1 2; 1=2 -1; 2>2 3")


@pytest.mark.parametrize(
    ("name", "content", "edges", "nodes"),
    [
        ("a.topo", "Source Target Type\nA B 1\nB A 2\n", {("A", "B"): 1, ("B", "A"): -1}, 2),
        ("a.topo", "Source Target Type\nA B 2\n", {("A", "B"): -1}, 2),
        ("a.topo", "A B 2\n", {("A", "B"): -1}, 2),
        ("a.sif", "A - B C\nD\n", {("A", "B"): -1, ("A", "C"): -1}, 4),
        ("a.csv", ",A,B,C\nA,,2,\nB,-1,,\nC,,,\n", {("A", "B"): 2, ("B", "A"): -1}, 3),
        ("a.csv", ",B,A\nA,2,0\nB,0,-1\n", {("A", "B"): 2, ("B", "A"): -1}, 2),
        ("a.csv", "TF,X,Y,Z\nA,1,0,0\nB,0,-2,0\n", {("A", "X"): 1, ("B", "Y"): -2}, 5),
        ("a.csv", "0,0.5,\n-1,0,\n", {("0", "1"): 0.5, ("1", "0"): -1}, 2),
        ("a.csv", "a b,C,1\nC,a\xa0b,2\n", {("a b", "C"): 1, ("C", "a b"): 2}, 2),
        ("a.csv", ",5,8\n5,1,-1\n8,0,0\n", {("5", "5"): 1, ("5", "8"): -1}, 2),
        (
            "a.csv",
            ",V1,V2\n0,5,8\n1,8,5\n2,5,5\n",
            dict.fromkeys(map(tuple, ["58", "85", "55"]), 1),
            2,
        ),
        ("a.txt", "0 +\n- 0\n", {("0", "1"): 1, ("1", "0"): -1}, 2),
        ("a.txt", "0 0.5\n-1 0\n", {("0", "1"): 0.5, ("1", "0"): -1}, 2),
    ],
)
def test_small_files(write, name, content, edges, nodes):
    network = fc.read_network(write(name, content))
    assert (edges_of(network), network.nodes) == (edges, nodes)


def test_undirected_gives_both_directions_and_says_so(write):
    nx.write_graphml(nx.Graph([("0", "1")]), "u.graphml")
    write("u.mtx", "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n")
    networks = [
        *map(fc.read_network, ("u.graphml", "u.mtx")),
        fc.Network.from_networkx(nx.path_graph(2)),
    ]
    for network in networks:
        assert edges_of(network) == {("0", "1"): 1, ("1", "0"): 1}
        assert "both directions" in str(fc.solve(network, 1).provenance["network"]["notes"])


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.savez("bad.npz", np.array([[Trap()]], object))
    with pytest.raises(fc.InputError, match="never loaded"):
        fc.read_network("bad.npz")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "never expanded"),
        ("a.graphml", "<graphml><graph>", "not valid graphml"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0,5\n", "line 3"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1\n", "square"),
        ("a.mtx", f"%%MatrixMarket matrix coordinate real general\n{10**11} 2 1\n1 2 1", "limit"),
        ("a.gexf", "", "is empty"),
        ("a.h5", "text", "not a whole fastcavity result"),
    ],
)
def test_bad_files_are_refused(write, name, content, message):
    with pytest.raises(fc.InputError, match=message):
        fc.read_network(write(name, content))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fc.Network.from_scipy(np.array([[0, np.nan], [1, 0]])), r"entry \[0, 1\]"),
        (lambda: fc.Network.from_scipy(np.zeros((3, 3))), "no edges"),
        (lambda: fc.Network.from_edges(["a"], ["b", "c"]), "different lengths"),
        (lambda: fc.Network.from_edges([0], [5], nodes=3), "5 is not a node: they are 0 to 2"),
        (lambda: fc.Network.from_edges(pd.DataFrame({"from": [None], "to": ["a"]})), "missing"),
        (lambda: fc.solve(np.eye(2), 1), "expected a Network"),
    ],
)
def test_bad_objects_are_refused(build, message):
    with pytest.raises(fc.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "content",
    [
        "NA 0.5\n007 -1\n",
        "gene\tthreshold\nNA\t0.5\n007\t\u22121\n".encode("utf-16"),
        "Thresholds\n\nname;value\nNA;0,5\n007;-1\n",
        ",node,theta\n0,NA,0.5\n1,007,-1\n",
        "threshold,pmid,node\n0.5,11,NA\n-1,12,007\n",
    ],
)
def test_per_node_tables(write, content):
    network = fc.Network.from_edges(["NA", "007"], ["7", "7"])
    result = fc.solve(network, 1, threshold={"file": write("t.txt", content)})
    assert dict(zip(result.node, result.threshold, strict=True)) == {"NA": 0.5, "007": -1, "7": 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [("A,1\nA,2\n", "line 1 and line 2"), ("A,1\nB,high\n", "line 2"), ("A,1\nZ,1\n", "'Z'")],
)
def test_bad_per_node_tables(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        fc.solve(fc.Network.from_edges(["A"], ["B"]), 1, threshold={"file": write("t", content)})


MATRIX = ",A,B,C\nA,0,1.5,0\nB,0,0,-1\nC,2,0,0\n"


def test_a_matrix_whose_lines_end_with_a_delimiter(write):
    network = fc.read_network(write("m.csv", MATRIX.replace("\n", ",\n")))
    assert edges_of(network) == {("A", "B"): 1.5, ("B", "C"): -1, ("C", "A"): 2}


@pytest.mark.parametrize("cell", ["NaN", "n/a", "#DIV/0!"])
def test_a_bad_cell_does_not_turn_a_small_matrix_into_an_edge_list(write, cell):
    with pytest.raises(fc.InputError, match="line 2, column 3"):
        fc.read_network(write("m.csv", MATRIX.replace("1.5", cell)))


def test_a_matrix_row_with_a_cell_too_many_is_refused(write):
    with pytest.raises(fc.InputError, match="line 3: 5 cells"):
        fc.read_network(write("m.tsv", MATRIX.replace("-1", "-1,7").replace(",", "\t")))


def test_a_row_of_totals_gets_a_warning(write):
    with pytest.warns(fc.ResultWarning, match="'Total', was read as a node"):
        fc.read_network(write("m.csv", MATRIX + "Total,2,1.5,-1\n"))


@pytest.mark.parametrize(
    "text", ["B\u00e9,A,1\nA,Be\u0301,-1\n", ",A,B\u00e9\nA,0,-1\nBe\u0301,1,0\n"]
)
def test_an_accent_is_the_same_however_it_is_encoded(write, text):
    network = fc.read_network(write("n.csv", text))
    assert edges_of(network) == {("B\u00e9", "A"): 1, ("A", "B\u00e9"): -1}
    assert fc.solve(network, 1, clamp={"Be\u0301": 1}).probability[0, 1] == 1


def test_graphs_and_matrices_are_not_taken_for_edge_tables():
    graph = nx.DiGraph([("A", "B"), ("B", "C")])
    with pytest.raises(fc.InputError, match="from_networkx"):
        fc.Network.from_edges(graph.edges)
    with pytest.raises(fc.InputError, match="from_scipy"):
        fc.Network.from_edges(nx.to_pandas_adjacency(graph))


def test_a_matrix_whose_heading_contradicts_its_direction_gets_a_warning(write):
    with pytest.warns(fc.ResultWarning, match="set `rows` to target"):
        fc.read_network(write("m.csv", "target" + MATRIX))
    frame = pd.read_csv(io.StringIO("source" + MATRIX), index_col=0)
    with pytest.warns(fc.ResultWarning, match="set `rows` to source"):
        fc.solve(fc.Network.from_scipy(frame), 1)
    assert not fc.solve(fc.Network.from_scipy(frame, rows="source"), 1).warnings


def test_a_graph_numbered_from_zero_keeps_its_numbers_as_positions():
    network = fc.Network.from_networkx(nx.DiGraph([(2, 0), (0, 1)]))
    assert network.to_scipy().toarray().tolist() == [[0, 0, 1], [1, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("size", [5, 12])
@pytest.mark.parametrize("writer", ["write.csv", "write.table", "pandas"])
def test_matrices_with_automatic_labels(size, writer):
    matrix = np.random.default_rng(size).integers(0, 2, (size, size))
    frame = pd.DataFrame(matrix, range(1, size + 1), [f"V{n + 1}" for n in range(size)])
    if writer == "pandas":
        pd.DataFrame(matrix).to_csv("m.txt", index=False)
    else:
        options = {"sep": " ", "index_label": False} if writer == "write.table" else {}
        frame.to_csv("m.txt", **options)
    assert fc.read_network("m.txt").to_scipy().T.toarray().tolist() == matrix.tolist()


def test_adjacency_lists_and_transposed_edge_arrays_are_refused(write):
    with pytest.raises(fc.InputError, match="adjacency list"):
        fc.read_network(write("n.adjlist", "0 1 2\n1 2 0\n"))
    with pytest.raises(fc.InputError, match="one edge on each row"):
        fc.Network.from_edges(np.array([[0, 1, 2, 3], [1, 2, 3, 0]]))


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
@pytest.mark.parametrize("names", [int, "g{}".format])
@pytest.mark.parametrize("degree", [2, 3, None])
def test_an_adjacency_list_under_any_suffix_is_pointed_out(mark, names, degree):
    graph = nx.gnp_random_graph(12, 0.2, seed=1, directed=True)
    graph = nx.random_regular_graph(degree, 12, seed=1).to_directed() if degree else graph
    nx.write_adjlist(nx.relabel_nodes(graph, names), "n.txt", delimiter=mark)
    with pytest.raises((fc.InputError, fc.ResultWarning), match="adjacency list"):
        fc.read_network("n.txt")


def test_a_value_column_that_happens_to_count_is_no_index(write):
    network = fc.Network.from_edges(list("AB"), list("BC"))
    with pytest.raises(fc.InputError, match="could be in column 2, 3"):
        fc.solve(network, 1, threshold={"file": write("t.csv", "A,0,1\nB,0,2\nC,0,3\n")})
