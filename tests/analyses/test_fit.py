from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.optimize import minimize

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, keywords_of, network_of
from fastcavity.cli.console import Console

# A tree but for the complex, whose members are clamped.
TERMS = [[], [], [((0,), 2.0)], [((2,), -3.0), ((0, 1), 1.0)], [((3,), 2.0)]]
MODEL = oracle.Model(TERMS, temperature=0.7, coupling=1.5)
CONDITIONS = {f"c{a}{b}": {"n0": a, "n1": b} for a in (0, 1) for b in (0, 1)}
DATA = {
    "c00": {"n3": 0.6, "n4": 0.8},
    "c01": {"n3": 0.55},
    "c10": {"n3": 0.1, "n4": 0.3},
    "c11": {"n3": 0.3, "n4": 0.45},
}
CONFIG = """\
network: {file: edges.csv}
model: {temperature: 1, coupling: 2}
conditions: {none: {S: 0}, low: {S: 0.3}, high: {S: 0.7}, full: {S: 1}, new: {S: 1, K: 0}}
fit: {data: measured.csv, parameters: [threshold, weight], folds: 2}
"""


def fit(model=MODEL, **keywords):
    defaults = {"data": DATA, "conditions": CONDITIONS}
    return fc.fit(network_of(model), **keywords_of(model) | defaults | keywords)


@pytest.fixture
def config(write):
    write("edges.csv", "source,target,weight\nS,K,1\nK,G,-1\n")
    write("measured.csv", "condition,G,other\nnone,0.8,1\nlow,0.62,NA\nhigh,0.38,0\nfull,0.2,0\n")
    return write("c.yaml", CONFIG)


@ANY_DOUBT
@pytest.mark.parametrize("states", ["boolean", "spin"])
@pytest.mark.parametrize("parameters", [["threshold"], ["weight"], ["threshold", "weight"]])
def test_a_fit_is_a_minimum_of_the_stated_objective(states, parameters):
    model, penalty = replace(MODEL, states=states, coupling=0.5), 0.01
    start = np.array([0, 0, 0, 0, 0, 1.0, -1.5, 0.5, 1.0])

    def squares(values):
        weights = iter(values[5:])
        terms = [[(members, next(weights)) for members, _ in row] for row in TERMS]
        tried = replace(model, terms=terms, threshold=list(values[:5]), coupling=1.0)
        for name, measured in DATA.items():
            clamp = {int(node[1]): value for node, value in CONDITIONS[name].items()}
            found = oracle.cavity_course(replace(tried, clamp=clamp), [0.5] * 5, 3)[-1]
            yield from ((found[int(node[1])] - value) ** 2 for node, value in measured.items())

    def objective(values):
        return sum(squares(values)) + penalty * np.square((values - start) / 0.7).sum()

    result = fit(model, parameters=parameters, penalty=penalty)
    fitted = np.concatenate([result.threshold, result.network.weights])
    is_free = np.repeat([kind in parameters for kind in ("threshold", "weight")], [5, 4])
    signs = [(0, None) if v > 0 else (None, 0) if v < 0 else (None, None) for v in start]
    bounds = [b if free else (v, v) for b, v, free in zip(signs, start, is_free, strict=True)]
    better = minimize(objective, fitted, bounds=bounds, options={"maxiter": 3})
    assert result.fit_converged.all()
    assert np.array_equal(fitted[~is_free], start[~is_free])
    assert objective(fitted) < min(better.fun * 1.0001, objective(start))
    assert result.training_error == pytest.approx(np.mean(list(squares(fitted))), rel=1e-6)


def test_known_thresholds_are_found_again_from_one_profile():
    network = fc.erdos_renyi(60, 3, seed=1)
    known = np.random.default_rng(0).normal(0, 0.5, 60)
    profile = fc.solve(network, 1.0, threshold=known, tolerance=1e-12).probability[0]
    result = fc.fit(network, 1.0, data=dict(enumerate(profile)), penalty=0)
    assert result.condition is None
    assert result.probability[0] == pytest.approx(profile, abs=1e-4)
    assert result.threshold == pytest.approx(known, abs=1e-2)


def test_a_weight_keeps_its_sign():
    network = fc.Network.from_edges([("S", "G", 1)])
    data, conditions = {"on": {"G": 0.1}, "off": {"G": 0.9}}, {"on": {"S": 1}, "off": {"S": 0}}
    result = fc.fit(network, 1, data=data, conditions=conditions, parameters=["weight"])
    assert 0 < result.network.weights[0] < 1e-5 and result.fit_converged.all()


@ANY_DOUBT
def test_each_held_out_prediction_is_that_of_a_fit_without_its_condition():
    result = fit(folds=4)
    errors, of_means = [], []
    for index, name in enumerate(CONDITIONS):
        rest = {other: row for other, row in DATA.items() if other != name}
        predicted = fit(data=rest).probability[index, 0]
        assert result.held_out_probability[index, 0] == pytest.approx(predicted, abs=1e-6)
        for node, value in DATA[name].items():
            errors.append(predicted[int(node[1])] - value)
            of_means.append(np.mean([row[node] for row in rest.values() if node in row]) - value)
    assert result.held_out_error == pytest.approx(np.mean(np.square(errors)), rel=1e-4)
    assert result.mean_prediction_error == pytest.approx(np.mean(np.square(of_means)))


def test_a_fit_that_predicts_no_better_than_the_mean_says_so():
    network = fc.Network.from_edges([("S", "G", 4)])
    conditions = {str(n): {"S": n % 2} for n in range(6)}
    data = {str(n): {"G": 0.6 - 0.2 * (n % 2)} for n in range(6)}
    with pytest.warns(fc.ResultWarning, match="no better than each node's mean"):
        fc.fit(network, 1, data=data, conditions=conditions, folds=3)


@ANY_DOUBT
def test_data_frames_give_the_same_fit():
    frames = {"data": pd.DataFrame(DATA).T, "conditions": pd.DataFrame(CONDITIONS).T}
    result = fit(**frames)
    assert result.threshold == pytest.approx(fit().threshold, abs=1e-9)
    assert "c11:" in result.config


def test_a_start_with_no_stable_fixed_point_is_refused():
    magnet = fc.regular(50, 4, positive_fraction=1)
    with pytest.raises(fc.InputError, match="no stable fixed point"):
        fc.fit(magnet, 1.0, data={0: 0.9}, states="spin")


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"temperature": 0}, "T = 0"),
        ({"temperature": [1, 2]}, "one temperature"),
        ({"method": "mean_field"}, "plain cavity update"),
        ({"schedule": {3: {"n2": 1}}}, "no schedule"),
        ({"coupling": 0}, "no sign"),
        ({"folds": 1}, "2 to 4"),
        ({"folds": 5}, "2 to 4"),
        ({"data": {"c0": {"n3": 0.5}}}, "none called 'c0'.*Did you mean"),
        ({"data": {"n3": 0.5}}, "names no condition"),
        ({"data": {"c00": {"n3": 7}}}, "Scale each"),
        ({"data": {"c00": {"x": 0.5}}}, "no node of the network"),
        ({"conditions": None}, "none called 'c00'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(keywords, reason):
    with pytest.raises(fc.InputError, match=reason):
        fit(**keywords)


def test_the_fitted_model_goes_on_to_solve_and_screen(cli, config, write):
    printed = cli("fit", config).stdout
    fitted = fc.load("c.fit.h5")
    assert f"{fitted.held_out_error:.4g} on held-out" in printed and "other" in printed
    assert fitted.training_error < 1e-3 and fitted.provenance["coupling"] == 1
    assert fitted.checked_error.max() < 0.02
    assert np.array_equal(fitted.held_out_probability[-1], fitted.probability[-1])
    write("fitted.yaml", cli("info", "c.fit.h5", "--config").stdout)
    Path("edges.csv").unlink()
    cli("solve", "fitted.yaml")
    assert np.array_equal(fc.load("fitted.h5").probability, fitted.probability)
    cli("screen", "fitted.yaml", "--set", "conditions=null")
    cli("plot", "c.fit.h5")
    cli("export", "c.fit.h5")
    assert pd.read_csv("c.fit.csv").measured.tolist() == [0.8, 0.62, 0.38, 0.2]
    with xarray.open_dataset("c.fit.h5", engine="h5netcdf") as dataset:
        assert dataset.measured.sel(condition="low", node="G").item() == 0.62


def test_changed_measurements_are_another_run(cli, config, write):
    cli("fit", config)
    assert "already finished" in cli("fit", config, "--resume").stdout
    write("measured.csv", "condition,G\nnone,0.7\nlow,0.6\n")
    assert "fit.data has changed" in cli("fit", config, "--resume", status=2).stderr


@pytest.mark.parametrize("task", [0, 1])
def test_an_interrupt_keeps_the_best_point_and_a_resumed_run_finishes(
    cli, config, monkeypatch, task
):
    cli("fit", config, "-o", "whole.h5")
    whole = fc.load("whole.h5")

    def on_progress(self, unit, count, amount):
        if unit == "solve" and count == 4 and self.done == task:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Console, "on_progress", on_progress)
        assert "best point so far is in" in cli("fit", config, status=130).stderr
    kept = fc.load("c.fit.h5")
    assert "interrupted" in kept.warnings[0] and np.isnan(kept.held_out_error)
    assert kept.fit_converged.all() == (task == 1)
    assert "held out" not in fc.plot(kept).axes[0].texts[0].get_text()
    assert np.nanmean((kept.probability - kept.measured) ** 2) == pytest.approx(kept.training_error)
    assert whole.training_error <= kept.training_error < 0.02
    cli("fit", config, "--resume")
    resumed = fc.load("c.fit.h5")
    assert np.array_equal(resumed.held_out_probability, whole.held_out_probability)
    assert not resumed.warnings and not Path("c.fit.h5.checkpoint").exists()


@ANY_DOUBT
def test_the_liver_network_is_fitted_better_than_by_any_boolean_model(shared):
    network = fc.read_network(shared / "networks/cellnopt_LiverPKNDREAM.sif")
    data = shared / "networks/cellnopt_LiverDataDREAMMIDAS.csv"
    result = fc.fit(network, 1, data=data, coupling=6, threshold=3, parameters="both", folds=5)
    assert result.training_error < 0.03 and result.held_out_error < 0.05


@ANY_DOUBT
def test_a_fit_that_stalls_at_a_transition_is_not_called_converged():
    magnet = fc.regular(6, 5, positive_fraction=1)  # which is nearly all up or nearly all down
    result = fc.fit(magnet, 2, data=dict.fromkeys(range(6), 0.7), states="spin", initial=0.9)
    assert not result.fit_converged.any() and result.training_error > 0.03
    assert any("stopped short of a minimum" in warning for warning in result.warnings)


@pytest.mark.parametrize(("temperature", "node"), [(1, "A"), (1e-3, "B")])
def test_a_fit_that_cannot_move_says_so(temperature, node):
    network = fc.Network.from_edges([("A", "B")])
    with pytest.warns(fc.ResultWarning, match="did not move from its start"):
        result = fc.fit(network, temperature, clamp={"A": 1}, data={node: 0.3})
    assert result.training_error == pytest.approx(0.49)
    assert ("1 measurement of clamped nodes" in str(result.provenance["notes"])) == (node == "A")


def test_the_check_of_a_fit_points_at_the_fitted_model(cli, root):
    said = cli("fit", root / "tests/data/cases/diamond.yaml", "--set", "fit.data={R: 0.5}").stderr
    assert "on the fitted model" in said
    assert "Only solve and screen take a correction" in said
