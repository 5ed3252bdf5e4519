import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc

GENERATORS = [(fc.power_law, 2.81), (fc.erdos_renyi, 3.5), (fc.regular, 4)]


@pytest.mark.parametrize(("generator", "parameter"), GENERATORS)
def test_networks_are_simple_seeded_and_signed(generator, parameter):
    first, again, other = (
        generator(20_000, parameter, positive_fraction=0.7, seed=seed) for seed in (1, 1, 2)
    )
    matrix = first.to_scipy()
    assert matrix.has_canonical_format
    assert not matrix.diagonal().any()
    assert (matrix != again.to_scipy()).nnz == 0 < (matrix != other.to_scipy()).nnz
    assert np.mean(first.weights == 1) == pytest.approx(0.7, abs=0.01)


def test_the_power_law_is_the_papers():
    network = fc.power_law(400_000, max_degree=800)
    k = np.arange(1, 6)
    for degree in (network.in_degree, network.out_degree):
        assert_allclose(np.bincount(degree)[k] / 400_000, k**-1.81 - (k + 1) ** -1.81, atol=2e-3)
    assert network.in_degree.max() <= 800


def test_erdos_renyi_degrees_are_poisson():
    degree = fc.erdos_renyi(100_000, 3.5).in_degree
    assert_allclose([degree.mean(), degree.var()], 3.5, rtol=0.02)


def test_regular_is_regular_at_every_density():
    for nodes in (2, 3, 5, 8, 13, 40):
        for degree in range(1, nodes):
            network = fc.regular(nodes, degree, seed=degree)
            assert_array_equal([network.in_degree, network.out_degree], degree)
            assert network.to_scipy().has_canonical_format
            assert not network.to_scipy().diagonal().any()


def test_the_papers_features(root):
    result = fc.load(fc.run(root / "configs/paper.yaml"))
    coupling = result.provenance["coupling"]
    assert_allclose(result.mean_activity, [0.587, 0.566, 0.536], atol=0.004)
    for index in (1, 2):
        peak = 1 / (2 - np.tanh(coupling / (2 * result.temperature[index])))
        assert abs(result.bin[np.argmax(result.histogram[index])] - peak) <= 0.005
    tallest = result.bin[np.argsort(result.histogram[0])[-5:]]
    assert np.abs(8 * tallest - np.round(8 * tallest)).max() < 8 * 0.008


def test_chain_predictions_match_a_solved_chain():
    signs = [1] * 60 + [-1, 1]
    chain = fc.Network.from_edges(np.arange(62), np.arange(1, 63), signs)
    solved = fc.solve(chain, 0.4, coupling=0.73, tolerance=1e-15).probability[0]
    fixed = fc.chain_fixed_point(0.4, 0.73)
    predicted = [fixed, *(fc.chain_map(fixed, path, 0.4, 0.73) for path in ("-", "-+"))]
    assert_allclose(solved[-3:], predicted, atol=1e-14)
    assert fc.chain_fixed_point(0.4, 0.73, "-") == pytest.approx(1 / (2 + np.tanh(0.73 / 0.8)))
    assert_allclose(fc.chain_fixed_point([0, 1e9], 1), [1, 0.5])


@pytest.mark.parametrize(("generator", "parameter"), GENERATORS)
@pytest.mark.parametrize(("symmetry", "fraction"), [(1, 0.7), (-1, 0.5), (0, 0.5), (-0.3, 0.7)])
def test_undirected_networks_have_the_symmetry_asked_for(generator, parameter, symmetry, fraction):
    options = {"positive_fraction": fraction, "symmetry": symmetry}
    network = generator(20_000, parameter, undirected=True, **options)
    matrix = network.to_scipy()
    reverse = matrix.T.tocsr()
    assert matrix.has_canonical_format
    assert not matrix.diagonal().any()
    assert (abs(matrix) != abs(reverse)).nnz == 0
    assert np.corrcoef(matrix.data, reverse.data)[0, 1] == pytest.approx(symmetry, abs=0.025)
    assert np.mean(matrix.data == 1) == pytest.approx(fraction, abs=0.01)
    assert network.edges == pytest.approx(generator(20_000, parameter).edges, rel=0.05)


def test_undirected_regular_is_regular_at_every_density():
    for nodes in (2, 3, 5, 8, 13, 40):
        for degree in range(1 + nodes % 2, nodes, 1 + nodes % 2):
            matrix = fc.regular(nodes, degree, undirected=True, seed=degree).to_scipy().toarray()
            assert_array_equal(matrix, matrix.T)
            assert_array_equal(abs(matrix).sum(axis=0), degree)
            assert not matrix.diagonal().any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symmetry": 0.5}, "symmetry: this needs `undirected: true`"),
        ({"undirected": True, "symmetry": 2}, "from -1 to 1"),
        ({"undirected": True, "symmetry": -1, "positive_fraction": 0.8}, "at least -0.25"),
        ({"undirected": True, "degree": 3}, "must be even"),
    ],
)
def test_impossible_undirected_networks_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.regular(**{"nodes": 7, "degree": 2} | options)
