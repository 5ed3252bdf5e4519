from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, REAL, SIGNS, WHOLE, keywords_of, models, network_of, star

STEP = 1e-5
CHAIN = fc.Network.from_edges([("A", "B", 1), ("B", "C", -2), ("C", "D", 1)])


def fixed_point(model, start):
    for _ in range(300):
        start, before = oracle.cavity_course(model, start, 1)[-1], start
        if np.abs(start - before).max() < 1e-15:
            break
    return start


def moved_threshold(model, node, step):
    threshold = np.array(model.threshold or np.zeros(len(model.terms)))
    threshold[node] += step
    return replace(model, threshold=threshold.tolist())


def moved_coupling(model, node, members, step):
    terms = [dict(row) for row in model.terms]
    terms[node][members] += step / model.coupling
    return replace(model, terms=[list(row.items()) for row in terms])


def edges_in_order(network):
    """The target and the members of the source, for each entry of `indices`."""
    complexes = network._complexes
    groups = [(n,) for n in range(network.nodes)]
    groups += [tuple(m.tolist()) for m in np.split(complexes.members, complexes.indptr[1:-1])]
    targets = np.repeat(np.arange(network.nodes), network.in_degree)
    return [
        (int(i), tuple(sorted(groups[j]))) for i, j in zip(targets, network.indices, strict=True)
    ]


@ANY_DOUBT
@settings(max_examples=25)
@given(
    models([SIGNS, WHOLE, REAL], most_nodes=4, custom=False),
    st.sampled_from(["logistic", "gaussian", "laplace", "cauchy"]),
    st.data(),
)
def test_every_derivative_agrees_with_finite_differences_of_the_oracle(drawn, noise, data):
    # The offset keeps the fields off the kink in the slope of Laplace's distribution.
    model = replace(moved_threshold(drawn[0], slice(None), 0.0137), temperature=2.5, noise=noise)
    network, readout = network_of(model), [0, len(model.terms) - 1]
    result = fc.sensitivity(network, **keywords_of(model), readout=[f"n{n}" for n in readout])
    assume(result.stable[0] and result.iterations[0] < 60)

    def difference(moved):
        up, down = (fixed_point(moved(s), result.probability[0]) for s in (STEP, -STEP))
        return (up - down)[readout].mean() / (2 * STEP)

    node = data.draw(st.integers(0, network.nodes - 1))
    edge = data.draw(st.integers(0, network.edges - 1))
    by_threshold = difference(lambda step: moved_threshold(model, node, step))
    by_weight = difference(lambda step: moved_coupling(model, *edges_in_order(network)[edge], step))
    assert result.threshold_sensitivity[0, node] == pytest.approx(by_threshold, abs=1e-7)
    assert result.weight_sensitivity[0, edge] == pytest.approx(by_weight, abs=1e-7)


@ANY_DOUBT
@pytest.mark.parametrize("states", ["boolean", "spin"])
@pytest.mark.parametrize(
    ("noise", "weights"),
    [("logistic", "real"), ("gaussian", "real"), ("laplace", "whole"), ("cauchy", "signs")],
)
def test_nodes_of_many_inputs_agree_with_finite_differences(states, noise, weights):
    random = np.random.default_rng(1)
    matrix = random.normal(0, 1.5, (40, 40)) * (random.random((40, 40)) < 0.7)
    matrix = {"real": matrix, "whole": matrix.round(), "signs": np.sign(matrix)}[weights]
    threshold, direction = random.normal(0, 0.3, (2, 40))
    keywords = {"states": states, "noise": noise, "clamp": {3: 0.8}, "tolerance": 1e-13}

    def readout(step_of_thresholds, step_of_coupling):
        moved = {"threshold": threshold + step_of_thresholds * direction}
        found = fc.solve(network, 1.0, coupling=0.1 + step_of_coupling, **moved, **keywords)
        return found.probability[0, :2].mean()

    network = fc.Network.from_scipy(matrix)
    result = fc.sensitivity(
        network, 1, readout=[0, 1], coupling=0.1, threshold=threshold, **keywords
    )
    by_thresholds = (readout(1e-6, 0) - readout(-1e-6, 0)) / 2e-6
    by_coupling = (readout(0, 1e-6) - readout(0, -1e-6)) / 2e-6
    assert result.threshold_sensitivity[0] @ direction == pytest.approx(by_thresholds, abs=1e-7)
    assert result.weight_sensitivity[0] @ network.weights == pytest.approx(by_coupling, abs=1e-7)


def test_a_condition_cuts_off_what_lies_above_its_clamps():
    conditions = {"control": {}, "held": {"B": 0.3}}
    result = fc.sensitivity(CHAIN, [0.5, 1], readout="D", conditions=conditions)
    clamped = fc.sensitivity(CHAIN, [0.5, 1], readout="D", clamp={"B": 0.3})
    assert result.threshold_sensitivity[0].all()
    assert not result.threshold_sensitivity[1, :, :2].any()
    assert result.weight_sensitivity[1] == pytest.approx(clamped.weight_sensitivity, abs=1e-9)


@ANY_DOUBT
def test_an_unstable_fixed_point_is_reported_and_not_differentiated():
    magnet = fc.regular(50, 4, positive_fraction=1)
    result = fc.sensitivity(magnet, [1.0, 10.0], readout=[0], states="spin")
    assert result.converged.all() and result.stable.tolist() == [False, True]
    assert np.isnan(result.threshold_sensitivity[0]).all()
    assert np.isfinite(result.weight_sensitivity[1]).all()
    assert any(w.startswith("At T = 1, the fixed point is unstable") for w in result.warnings)


def test_an_unconverged_iteration_is_not_differentiated():
    with pytest.warns(fc.ResultWarning) as caught:
        result = fc.sensitivity(CHAIN, 0.5, readout="D", max_iterations=1)
    assert any("no fixed point was reached" in str(warning.message) for warning in caught)
    assert np.isnan(result.weight_sensitivity).all()


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"temperature": 0}, "T = 0"),
        ({"method": "exact"}, "plain cavity update"),
        ({"correction": "pairs"}, "plain cavity update"),
        ({"noise": "uniform"}, "smooth"),
        ({"resolution": 0.1}, "grid"),
        ({"tolerance": 0}, "no fixed point"),
        ({"readout": ["d"]}, "Did you mean 'D'"),
        ({"readout": []}, "empty"),
    ],
)
def test_what_has_no_derivative_is_refused_with_the_reason(keywords, reason):
    with pytest.raises(fc.InputError, match=reason):
        fc.sensitivity(CHAIN, **{"temperature": 1, "readout": ["D"], **keywords})


def test_the_commands_rank_nodes_and_edges(cli, write):
    write("edges.csv", "source,target,weight\nA,B,1\nB,C,-2\nC,D,1\n")
    write("c.yaml", "network: {file: edges.csv}\nmodel: {temperature: 0.5}\n")
    assert "--readout" in cli("sensitivity", "c.yaml", status=2).stderr
    printed = cli("sensitivity", "c.yaml", "--readout", "D").stdout
    expected = fc.sensitivity(CHAIN, 0.5, readout="D")
    assert f"{expected.threshold_sensitivity[0, 3]:+.4g}" in printed and "C -> D" in printed
    stored = fc.load("c.sensitivity.h5")
    assert np.array_equal(stored.weight_sensitivity, expected.weight_sensitivity)
    cli("export", "c.sensitivity.h5", "-o", "ranked.csv")
    cli("plot", "c.sensitivity.h5")
    with open("ranked.csv") as table:  # noqa: PTH123
        assert len(table.readlines()) == 1 + 4 + 3


@ANY_DOUBT
def test_slopes_from_a_grid_are_bounded_and_warned_of():
    network = star(np.random.default_rng(0).normal(size=40))
    exact, rounded = (
        fc.sensitivity(network, 1, readout=0, noise=noise) for noise in ("logistic", "cauchy")
    )
    assert exact.slope_error_bound[0] < 1e-7 < rounded.slope_error_bound[0]
    assert not exact.warnings and any("slopes" in warning for warning in rounded.warnings)


def test_a_state_whose_tiny_changes_grow_is_not_differentiated(root):
    """All nodes start off, and the first change is below even the tightened tolerance."""
    overrides = {"model.temperature": [0.03, 0.02], "solver.check": False}
    config = root / "tests/data/cases/growing_start.yaml"
    result = fc.load(fc.run(config, command="sensitivity", readout=[0], overrides=overrides))
    assert result.probability.min() > 0.999 and result.stable.all()
    assert np.abs(result.threshold_sensitivity).max() < 1e-9
