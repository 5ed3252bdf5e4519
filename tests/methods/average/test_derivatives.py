"""χ, ∂F/∂θ and ∂F/∂J from every kernel, against sums over every state of the inputs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

from cases import star
from fastcavity.config.validation import validate
from fastcavity.methods.average.derivatives import Derivatives
from fastcavity.model.problem import Problem

LAWS = {"logistic": (expit, lambda z: expit(z) * expit(-z)), "gaussian": (norm.cdf, norm.pdf)}
WEIGHTS = {
    "signs": lambda random: random.choice([-1.0, 1.0], 9),
    "few": lambda random: random.normal(size=4),
    "whole": lambda random: random.choice([-3.0, -1.0, 2.0], 12),
    "real": lambda random: random.normal(size=15),
}


def slopes_at(weights, chances, temperature, couplings=True, **keys):
    settings = validate({"model": {"temperature": temperature, **keys}})
    derivatives = Derivatives(Problem.build(star(weights), settings).model, 2)
    derivatives.set_temperature(temperature)
    return derivatives.at(np.append(0.5, chances), couplings=couplings)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("noise", LAWS)
@pytest.mark.parametrize("states", ["boolean", "spin"])
def test_derivatives_match_enumeration(kind, noise, states):
    random = np.random.default_rng(0)
    weights = WEIGHTS[kind](random)
    chances = np.append([0.0, 1.0], random.random(len(weights) - 2))
    found = slopes_at(
        weights, chances, 0.8, noise=noise, states=states, coupling=-0.7, threshold=0.3
    )

    on = (np.arange(2 ** len(weights))[:, None] >> np.arange(len(weights))) & 1
    factors = np.where(on, chances, 1 - chances)
    values, scale = (2 * on - 1, 2 / 0.8) if states == "spin" else (on, 1 / 0.8)
    response, density = (law(scale * (values @ (-0.7 * weights) - 0.3)) for law in LAWS[noise])
    joint = factors.prod(axis=1)
    chi = [
        np.delete(factors, j, axis=1).prod(axis=1) @ ((2 * on[:, j] - 1) * response)
        for j in range(len(weights))
    ]
    assert max(found.error_bound, found.coupling_error_bound) < 1e-9
    assert abs(found.value[0] - joint @ response) <= found.error_bound + 1e-14
    assert_allclose(found.response, chi, rtol=0, atol=2 * found.error_bound + 1e-14)
    close = {"rtol": 0, "atol": found.coupling_error_bound + 1e-13}
    assert_allclose(found.by_threshold[0], -scale * joint @ density, **close)
    assert_allclose(found.by_coupling, scale * (joint * density) @ values, **close)
