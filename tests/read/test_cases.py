"""Small files, each of a kind that is easy to misread."""

import pytest

import fastcavity as fc
from cases import edges_of, written
from fastcavity.model.network import origin_of

FLY = "72057594060000000"
SYNAPSES = {"repeats": "sum", "columns": {"sign": "nt_type"}}
TRANSMITTERS = {"ACH": 1, "GABA": -1, "GLUT": -1}
UNDIRECTED = {"undirected": True}

# A>B 2 is an edge from A to B of weight 2, and A=B runs both ways.
READ = [
    ("exponent_without_point.gml", {}, "A>B 5e-05; B>A -2.5"),
    ("corner_says_direction.csv", {}, "A>B 1; A>C -1; B>C 1"),
    ("repeated_entries.npz", {}, "0>1 2; 1>0 2"),
    (
        "synapses_by_region.csv",
        SYNAPSES | {"signs": TRANSMITTERS},
        f"{FLY}1>{FLY}2 10; {FLY}2>{FLY}3 -7; {FLY}3>{FLY}1 -6",
    ),
    ("importance_and_sign.csv", {}, "A>B 12.5; A>C -0.25; B>C 3"),
    ("cytoscape_edge_table.csv", {}, "A>B 1; A>heat shock 1; B>heat shock -1"),
    (
        "r_matrix_without_corner.tsv",
        {"rows": "target"},
        "sigA>recA 1; sigA>lexA 1; sigA>dnaK 1; lexA>recA -1; lexA>uvrB -1; lexA>lexA -1",
    ),
    ("ids_beside_names.tsv", {}, "abcR>abcR -1; abcR>xyzS 1; xyzS>abcR 1; xyzS>pqrC -1"),
    ("sign_phrases.tsv", {}, "K1>K2 1; K1>K3 1; K2>K3 -1; K3>K1 -1"),
    ("counts_line_undirected.txt", UNDIRECTED, "1=2 1; 1=3 -1; 2=3 1; 3=4 -1; 4=5 1; 2=5 -1"),
    ("undirected_some_listed_twice.tsv", UNDIRECTED, "P1=P2 0.9; P2=P3 0.7; P3=P4 0.4"),
    ("commas_in_names.sif", {}, "cyclin,D1>CDK4,6 1; CDK4,6>RB,1 -1"),
    ("key_for_all.graphml", {}, "A>B -2; B>A 3"),
    ("plus_sign.mtx", {}, "0>1 1; 1>0 -1"),
    ("arcs_and_edges.net", {}, "A>B 1; B>heat shock -1; A=heat shock 2"),
]


@pytest.fixture
def read(root):
    return lambda name, **keys: fc.read_network(root / "tests/data/cases" / name, **keys)


@pytest.mark.parametrize(("name", "keys", "edges"), READ)
def test_edges(read, name, keys, edges):
    assert edges_of(read(name, **keys)) == written(edges)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("symmetric_cut_short.mtx", "is cut short"),
        ("rules_without_header.bnet", "Boolean rules, which are not read"),
        ("drawing.dot", "Graphviz DOT.*Save it as GML"),
    ],
)
def test_refusals(read, name, message):
    with pytest.raises(fc.InputError, match=message):
        read(name)


def test_a_mistyped_label_leaves_a_matrix_a_matrix(read):
    with pytest.warns(fc.ResultWarning, match="column '2' has no row"):
        network = read("matrix_with_a_mistyped_number.csv")
    assert edges_of(network) == written("1>2 1; 1>3 -1; 2x>1 1; 2x>3 1; 3>1 1")


def test_more_regulators_than_targets_get_a_warning(read):
    with pytest.warns(fc.ResultWarning, match="12 regulators.*`rows: target`"):
        warned = edges_of(read("tall_matrix.csv"))
    assert warned["g2", "R2"] == -1
    assert edges_of(read("tall_matrix.csv", rows="source")) == warned
    reverse = {(target, source): weight for (source, target), weight in warned.items()}
    assert edges_of(read("tall_matrix.csv", rows="target")) == reverse


def test_a_gate_is_named_and_the_remedy_makes_it_one(read):
    with pytest.warns(fc.ResultWarning, match="'and1'.*`threshold`.*positive inputs minus 0.5"):
        network = read("and_gate.sif")
    for a, b in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        with pytest.warns(fc.ResultWarning, match="AND gates"):
            result = fc.solve(network, 0, threshold=0.5, coupling=1, clamp={"A": a, "B": b})
        assert result.probability[0, list(result.node).index("and1")] == (a and not b)


def test_one_connection_for_each_region(read):
    with pytest.warns(fc.ResultWarning) as caught:
        edges = edges_of(read("synapses_by_region.csv"))
    assert sorted(edges.values()) == [5, 6, 7]
    said = " ".join(str(warning.message) for warning in caught)
    assert "`repeats: sum`" in said
    assert "'nt_type'" in said
    with pytest.raises(fc.InputError, match=r"'ACH'.*'GABA', 'GLUT'.*`signs`"):
        read("synapses_by_region.csv", **SYNAPSES)


def test_unsigned_rows_are_counted(read):
    for name, count in [("ids_beside_names.tsv", 2), ("sign_phrases.tsv", 1)]:
        assert origin_of(read(name)).counts["unsigned_dropped"] == count
