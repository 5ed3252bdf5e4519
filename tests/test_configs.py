"""The shipped configs solve, and the paper's shows the paper's features."""

import numpy as np
import pytest

import fastcavity as fc
from conftest import ROOT

CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
def test_each_config_converges_with_nothing_to_doubt(config):
    result = fc.load(fc.run(config))
    assert result.converged.all()
    assert result.warnings == []


def test_the_paper_config_has_the_papers_peaks(root):
    result = fc.load(fc.run(root / "configs/paper.yaml"))
    assert result.mean_activity == pytest.approx([0.587, 0.566, 0.536], abs=0.003)
    coupling = np.sqrt(result.network.nodes / result.network.edges)
    for temperature, density in zip(result.temperature[1:], result.histogram[1:], strict=True):
        fixed_point = 1 / (2 - np.tanh(coupling / (2 * temperature)))
        assert result.bin[density.argmax()] == pytest.approx(fixed_point, abs=0.005)
    for eighth in np.arange(9) / 8:
        distance = np.abs(result.bin - eighth)
        nearby = result.histogram[0, (distance > 0.01) & (distance < 0.05)]
        assert result.histogram[0, distance < 0.006].max() > 1.3 * np.median(nearby)
