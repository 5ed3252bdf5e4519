import ast

import numpy as np

import fastcavity as fc
from fastcavity.model.network import fields_sharing_a_member


def test_the_arrays_are_those_of_the_example_in_the_docstring():
    network = fc.Network.from_edges([2, 0, 1], [0, 2, 2], [1.5, 0.2, -0.6])
    assert network.indptr.tolist() == [0, 1, 1, 3]
    assert network.indices.tolist() == [2, 0, 1]
    assert network.multiple.tolist() == [1, 1, -3]
    assert network.unit.tolist() == [1.5, 1, 0.2]


def test_nodes_that_get_an_input_twice_are_found():
    random = np.random.default_rng(0)
    names = list("abcdefghijkl")
    inputs = {
        target: {"&".join(sorted(random.choice(names, size, replace=False))) for size in (1, 2, 2)}
        for target in names
    }
    edges = [(source, target) for target in names for source in sorted(inputs[target])]
    network = fc.Network.from_edges(edges, complex_separator="&")
    members = {target: "&".join(inputs[target]).split("&") for target in names}
    expected = {target for target in names if len(set(members[target])) < len(members[target])}
    assert 0 < len(expected) < len(names)
    assert set(network.names[fields_sharing_a_member(network)]) == expected


def test_the_model_imports_no_other_folder(root):
    outside = {
        node.module
        for path in (root / "fastcavity/model").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 2 and node.module
    }
    assert "_errors" in outside
    assert [name for name in outside if not name.startswith("_")] == []
