import numpy as np
import pytest

import fastcavity as fc
from cases import edges_of

EDGES = "source,target,weight\nA,B,2\nA,C,0.5\nB,C,3\nC,D,1\n"
SIGNED = {("A", "B"): -2, ("A", "C"): -0.5, ("B", "C"): 3, ("C", "D"): -1}


@pytest.fixture
def network(write):
    return fc.read_network(write("edges.csv", EDGES))


@pytest.mark.parametrize(
    "signs",
    [
        {"A": -1, "C": "inhibitory"},
        {"default": "-", "B": 1},
        np.array([-1, 1, -1, 1]),
        {"file": "signs.csv", "unknown": "ignore"},
    ],
)
def test_each_form_negates_the_edges_that_leave_a_node(network, write, signs):
    write("signs.csv", "neuron,sign\nA,inhibitory\nB,excitatory\nC,-1\nD,NA\nZ,1\n")
    result = fc.solve(network, 20, source_sign=signs)
    by_hand = fc.Network.from_edges([(*ends, weight) for ends, weight in SIGNED.items()])
    assert edges_of(result.network) == SIGNED
    assert np.array_equal(result.probability, fc.solve(by_hand, 20).probability)
    assert edges_of(network)["A", "B"] == 2


def test_a_complex_has_the_product_of_its_members_signs():
    rows = [("A&B", "X", 1), ("A&C", "Y", 1)]
    network = fc.Network.from_edges(rows, complex_separator="&")
    result = fc.solve(network, 20, source_sign={"A": -1, "B": -1})
    assert result.network.weights.tolist() == [1, -1]


@pytest.mark.parametrize("source", ["file", "python", "result"])
def test_a_stored_config_applies_the_signs_once(cli, write, network, source):
    keywords = {"source_sign": np.array([-1, 1, -1, 1])}
    if source == "python":
        network = fc.Network.from_scipy(network.to_scipy(), names=list("ABCD"))
    elif source == "result":
        network, keywords = fc.solve(network, 20, **keywords).network, {}
    fc.solve(network, 20, **keywords).save("first.h5")
    cli("solve", write("again.yaml", cli("info", "first.h5", "--config").stdout))
    assert edges_of(fc.load("again.h5").network) == SIGNED


def test_negating_a_negative_weight_is_warned_of():
    with pytest.warns(fc.ResultWarning, match="1 negative weight positive"):
        fc.solve(fc.Network.from_edges([("A", "B", -1)]), 1, source_sign={"A": -1})


@pytest.mark.parametrize("sign", [0, 0.5, 2, "GABA"])
def test_what_is_no_sign_is_refused(network, sign):
    with pytest.raises(fc.InputError, match=r"model\.source_sign"):
        fc.solve(network, 1, source_sign={"A": sign})


def test_a_table_may_name_strangers_only_on_request(network, write):
    write("thresholds.csv", "node,threshold\nA,1\nB,NA\nZ,2\n")
    with pytest.raises(fc.InputError, match="unknown: ignore"):
        fc.solve(network, 20, threshold={"file": "thresholds.csv"})
    result = fc.solve(network, 20, threshold={"file": "thresholds.csv", "unknown": "ignore"})
    assert result.threshold.tolist() == [1, 0, 0, 0]
    assert any("Z" in note for note in result.provenance["notes"])
