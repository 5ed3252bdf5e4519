from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, allowing, keywords_of, models, network_of


@ANY_DOUBT
@given(models(), st.sampled_from([0, 1]), st.sampled_from([0.0, 0.4]))
@settings(max_examples=50)
def test_knockouts_match_enumeration_step_for_step(case, state, damping):
    model, initial = case
    result = fc.screen(
        network_of(model),
        **keywords_of(model),
        initial=np.array(initial),
        state=state,
        cutoff=0,
        damping=damping,
        tolerance=0,
        max_iterations=3,
    )
    baseline = oracle.cavity_course(model, initial, 3, damping)[-1]
    for name, change in zip(result.knockout, result.changes().toarray(), strict=True):
        held = replace(model, clamp=model.clamp | {int(name[1:]): state})
        expected = oracle.cavity_course(held, baseline, 3, damping)[-1]
        assert_allclose(result.baseline[0] + change, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("state", [0, 1])
def test_each_knockout_agrees_with_a_separate_solve(state):
    network, model = fc.power_law(150, 2.3, seed=4), {"temperature": 0.2, "coupling": "auto"}
    result = fc.screen(network, **model, state=state, cutoff=0)
    assert_array_equal(result.knockout, np.flatnonzero(network.out_degree))
    assert result.knockout_converged.all()
    baseline, changes = result.baseline[0], result.changes().toarray()
    for node, change, effect in zip(result.knockout, changes, result.effect[0], strict=True):
        separate = fc.solve(network, **model, initial=baseline, clamp={node: state}).probability[0]
        assert np.abs(baseline + change - separate).max() < 1e-5
        assert effect == pytest.approx(np.abs(np.delete(change, node)).sum())


def test_a_knockout_does_not_depend_on_its_neighbours_or_the_threads():
    network = fc.power_law(1500, seed=1)
    every = fc.screen(network, [0.3, 1.0], threads=4)
    few = fc.screen(network, 1.0, nodes=[700, 3], threads=1)
    rows = np.searchsorted(every.knockout, [700, 3])
    assert_array_equal(every.changes(1.0)[rows].toarray(), few.changes().toarray())
    assert_allclose(every.effect[1, rows], few.effect[0], rtol=1e-13)
    assert np.abs(every.change).min() > 1e-4


def test_a_knockout_that_starts_a_cycle_is_reported():
    network = fc.Network.from_edges(["brake", "x"], ["x", "x"], [-5, -1])
    with pytest.warns(fc.ResultWarning, match="1 knockout did not converge"):
        result = fc.screen(network, 0, threshold=-0.5)
    assert dict(zip(result.knockout, result.knockout_converged[0], strict=True)) == {
        "brake": False,
        "x": True,
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [({"nodes": ["TP35"]}, "Did you mean 'TP53'"), ({"method": "exact"}, "a screen needs")],
)
def test_bad_screens_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.screen(fc.Network.from_edges(["TP53"], ["MDM2"]), 1, **options)


@allowing("reciprocal edges")
def test_a_baseline_that_still_drifts_is_reported():
    network = fc.Network.from_edges(list("axy"), list("byx"), [1, 4, 4])
    model = {"temperature": 1, "nodes": ["a"], "threshold": 2, "initial": 0.9}
    with pytest.warns(fc.ResultWarning, match="2 nodes had not settled in the baseline"):
        fc.screen(network, **model, tolerance=0, max_iterations=2)
    assert fc.screen(network, 2, threshold=2, initial=0.9).drifting_nodes[0] == 0


@allowing("rounded to a grid")
def test_the_bound_at_zero_temperature_covers_the_knockouts():
    weights = np.random.default_rng(0).uniform(1, 2, 40)
    network = fc.Network.from_edges(range(40), [40] * 40, weights)
    model = {"threshold": {40: weights[1:].sum() - 1e-4}, "clamp": dict.fromkeys(range(40), 1)}
    result = fc.screen(network, 0, nodes=[0], **model)
    assert 0 < abs(result.changes()[0, 40]) <= result.error_bound[0]  # the true change is 0
