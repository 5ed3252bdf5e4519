"""`export --table network` reads back to the same network."""

import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcavity as fc
from cases import ANY_DOUBT

NAMES = [
    *("=1+1", "+x", "-y", "@z", "'=q", "-", "#c", "%d", "//e", 'a,"b"', "a;b", "a|b", "a b", '"'),
    *("NA", "nan", "007", "7", "1e3", "-1", "2-Sep", "é", "Ж", "weight", "A&B", "true"),
]
WEIGHTS = st.sampled_from([1, -1, 2, 0.1, -0.3, 5e-5, 1e22, np.pi, -1 / 3])


def described(network):
    names = list(map(str, range(network.nodes) if network.names is None else network.names))
    edges = network.to_scipy().tocoo()
    ends = zip(edges.col, edges.row, edges.data, strict=True)
    return set(names), {(names[j], names[i]): weight for j, i, weight in ends}


def exported(network, file="n.csv", **model):
    fc.export(fc.solve(network, 1, max_iterations=1, tolerance=0, **model), file, table="network")
    return file


@ANY_DOUBT
@settings(max_examples=60)
@given(st.data(), st.sampled_from(["n.csv", "n.tsv"]))
def test_awkward_names_and_isolated_nodes_read_back(data, file):
    names = data.draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=6, unique=True))
    name = st.sampled_from(names)
    edges = data.draw(st.dictionaries(st.tuples(name, name), WEIGHTS, min_size=1, max_size=6))
    network = fc.Network.from_edges(*zip(*edges, strict=True), list(edges.values()), nodes=names)
    nodes, weights = described(fc.read_network(exported(network, file, coupling=2)))
    assert (nodes, weights) == (set(names), pytest.approx(edges, rel=1e-15))
    rows = csv.reader(Path(file).read_text("utf-8").splitlines(), delimiter=",\t"["tsv" in file])
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row[:2])


@ANY_DOUBT
def test_numbered_nodes_keep_their_places():
    network = fc.erdos_renyi(30, mean_degree=1)
    again = fc.read_network(exported(network))
    assert Path("n.csv").read_text().startswith("source,target,weight\n")
    assert (network.in_degree + network.out_degree == 0).any()
    assert (again.to_scipy() != network.to_scipy()).nnz == 0


def test_complexes_read_back(root, cli):
    fc.run(root / "configs/complexes.yaml", "c.h5")
    assert 'complex_separator: "&"' in cli("export", "c.h5", "--table", "network").stdout
    written, original = Path("c.network.csv"), root / "configs/complexes.tsv"
    assert sorted(written.read_text().split()) == sorted(
        original.read_text().replace("\t", ",").split()
    )


def test_a_name_with_an_ampersand_is_not_made_a_complex():
    network = fc.Network.from_edges(["R&D + x", "x"], ["y", "R&D"], complex_separator="+")
    with pytest.warns(fc.ResultWarning, match=r'complex_separator: "\*"'):
        again = fc.read_network(exported(network), complex_separator="*")
    assert again.names.tolist() == ["R&D", "x", "y"]
    assert (again.to_scipy() != network.to_scipy()).nnz == 0
