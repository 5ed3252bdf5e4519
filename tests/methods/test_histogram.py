import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastcavity.methods.reductions import count_bins


@pytest.mark.parametrize("bins", [1, 7, 100, 100_000])
def test_counts_match_numpy_on_and_beside_every_edge(bins):
    edges = np.linspace(0, 1, bins + 1)
    anywhere = np.random.default_rng(0).random(100_000)
    values = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, 1), anywhere])
    assert_array_equal(count_bins(values, edges), np.histogram(values, edges)[0])
