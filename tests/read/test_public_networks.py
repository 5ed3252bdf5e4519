"""Real files, unmodified, and results that others have published for them."""

import numpy as np
import pytest
import scipy.sparse

import fastcavity as fc
from cases import allowing, edges_of

pytestmark = allowing("reciprocal edges")

TRRUST, COLLECTRI = "trrust_rawdata.human.tsv", "collectri_decoupler.csv"
FUMIA, EMT = "sfa_fumia2013_cancer.sif", "racipe_EMT_RACIPE.topo"
WORM = "celegans_herm_full_edgelist.csv"

# Nodes, edges, negative edges, and one edge that has no reverse of the same weight.
FILES = {
    TRRUST: (2058, 4652, 1715, ("AATF", "BAX", -1)),
    COLLECTRI: (6956, 43178, 5818, ("MYC", "TERT", 1)),
    "dorothea_omnipath_20200205.csv": (1517, 2769, 587, ("P05412", "P10826", 1)),
    "snap_soc-sign-bitcoinalpha.csv": (3783, 24186, 1536, ("7188", "1", 10)),
    "beeline_GSD_refNetwork.csv": (19, 79, 27, ("GATA4", "AMH", 1)),
    EMT: (22, 82, 50, ("KLF8", "CDH1", -1)),
    "cellnopt_LiverPKNDREAM.sif": (40, 58, 2, ("prak", "hsp27", 1)),
    FUMIA: (97, 253, 107, ("RAF", "TSC1/2", -1)),
    "grnsight_yeast_21genes_weighted.graphml": (21, 31, 19, ("RAP1", "AFT1", -0.4030286)),
    "celegansneural.mtx": (297, 2345, 0, ("134", "0", 3)),
    WORM: (448, 6625, 0, ("I1L", "I3", 3)),
    "matrix_BearIsland_mentalmodeler.csv": (22, 42, 2, ("Nitrogen", "Bacteria", 1)),
    "li2004_budding_yeast-edges.txt": (11, 34, 19, ("Cln1_2", "Sic1", -1)),
}


@pytest.fixture
def read(shared):
    def read(name):
        options = {"repeats": "sum", "where": {}} if name == WORM else {}
        return fc.read_network(shared / "networks" / name, **options)

    return read


@pytest.mark.parametrize("name", FILES)
def test_counts_and_direction(read, name):
    *counts, (source, target, weight) = FILES[name]
    network = read(name)
    assert [network.nodes, network.edges, np.sum(network.weights < 0)] == counts
    edges = edges_of(network)
    assert edges[source, target] == pytest.approx(weight)
    assert edges.get((target, source)) != pytest.approx(weight)


def test_repeats_with_other_weights_ask_for_a_rule(shared):
    with pytest.raises(fc.InputError, match=r"line \d+ and line \d+.*`repeats: sum`"):
        fc.read_network(shared / "networks" / WORM)


@pytest.mark.parametrize(("name", "table"), [(TRRUST, "trrust"), (COLLECTRI, "collectri")])
def test_the_papers_own_solver_agrees(read, shared, name, table):
    if not (shared / "expected").is_dir():
        pytest.skip("the paper's own results are not in ../shared")
    lines = (shared / f"expected/{table}.tsv").read_text().splitlines()
    header, *rows = (line.split("\t") for line in lines)
    expected = {row[0]: row[1:] for row in rows}
    result = fc.solve(read(name), list(map(float, header[1:])), coupling="auto", tolerance=1e-13)
    assert set(result.node) == set(expected)
    wanted = np.array([expected[node] for node in result.node], float)
    assert np.abs(result.probability - wanted.T).max() < 1e-9


@pytest.mark.parametrize(
    "name", [name for name in FILES if "grnsight" in name or "bitcoin" in name]
)
def test_weighted_networks_solve_with_no_tuning(read, name):
    result = fc.solve(read(name), [0.4, 1.0])
    assert result.converged.all()
    assert result.error_bound.max() < 1e-9 and not result.rounded_nodes.any()


def test_the_yeast_cell_cycle_has_its_published_basin(read):
    """Li et al. 2004: a node keeps its state at a tie."""
    yeast = read("li2004_budding_yeast-edges.txt")
    network = fc.Network.from_scipy(yeast.to_scipy() + np.eye(11) / 2, names=yeast.names)
    result = fc.solve(network, 0, threshold=0.25, method="exact", tolerance=1e-12)
    assert result.converged[0]
    # Marginals cannot name one state, so also follow each start to its end.
    copies = fc.Network.from_scipy(scipy.sparse.block_diag([network.to_scipy()] * 2048))
    starts = (np.arange(2048)[:, None] >> np.arange(11)) & 1
    ends = fc.solve(copies, 0, threshold=0.25, initial=starts.ravel()).probability.reshape(-1, 11)
    rest = np.isin(network.names, ["Cdh1", "Sic1"])
    assert (ends == rest).all(axis=1).sum() == 1764
    assert np.abs(ends.mean(axis=0) - result.probability[0]).max() < 1e-12


def largest_errors(network, temperature, **simulation):
    model = {"temperature": temperature, "coupling": "auto"}
    simulated = fc.simulate(network, **model, **simulation).probability
    return [
        np.abs(fc.solve(network, **model, correction=correction).probability - simulated).max()
        for correction in ("none", "pairs")
    ]


def test_pairs_mend_trrust(read):
    plain, corrected = largest_errors(read(TRRUST), 0.1, replicas=256)
    assert corrected < 0.003 < 0.02 < plain


@pytest.mark.parametrize("name", [FUMIA, EMT])
def test_pairs_gain_a_factor_of_five(read, name):
    plain, corrected = largest_errors(read(name), 0.4, replicas=1024)
    assert corrected < plain / 5
