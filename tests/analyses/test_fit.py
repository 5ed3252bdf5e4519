from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.optimize import minimize

import fastcavity as fc
import oracle
from cases import ANY_DOUBT, allowing, keywords_of, network_of
from fastcavity.cli.console import Console
from fastcavity.runs.provenance import differences
from fastcavity.views.reports import result_lines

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
fit: {data: measured.csv, parameters: [threshold, weight], folds: 2, starts: 2}
"""


def fit(model=MODEL, **keywords):
    defaults = {"data": DATA, "conditions": CONDITIONS, "starts": 2}
    return fc.fit(network_of(model), **keywords_of(model) | defaults | keywords)


def fit_switch(edges, off, on, temperature=1, **keywords):
    """Fit the measurements `off` and `on`, which were made with S clamped at 0 and at 1."""
    tables = {"data": {"off": off, "on": on}, "conditions": {"off": {"S": 0}, "on": {"S": 1}}}
    return fc.fit(fc.Network.from_edges(edges), temperature, **tables | keywords)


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


def test_a_weight_keeps_its_sign_unless_signs_are_fitted():
    arguments = [("S", "G", 1)], {"G": 0.9}, {"G": 0.1}
    with pytest.warns(fc.ResultWarning, match="poor.*wrong signs"):
        kept = fit_switch(*arguments, parameters="both")
    assert 0 < kept.network.weights[0] < 1e-5 and kept.fit_converged.all()
    freed = fit_switch(*arguments, parameters=["both", "sign"])
    assert freed.network.weights[0] < -2 and freed.training_error < 0.005


@pytest.mark.parametrize("states", ["boolean", "spin"])
def test_other_starts_free_a_saturated_one(states):
    arguments = [("S", "K", 1), ("K", "G", 1)], {"G": 0.2}, {"G": 0.8}
    keywords = {"temperature": 0.02, "threshold": -2, "penalty": 1e-7, "parameters": "both"}
    with pytest.warns(fc.ResultWarning):
        alone = fit_switch(*arguments, **keywords, states=states, starts=1)
    several = fit_switch(*arguments, **keywords, states=states, starts=2)
    assert alone.training_error > 0.3 and several.training_error < 1e-3
    assert several.start_error.tolist() == [alone.training_error, several.training_error]
    assert np.array_equal(several.start_parameters, [alone.parameters, several.parameters])
    assert np.nanmean((several.probability - several.measured) ** 2) < 1e-3


@pytest.mark.parametrize(("parameters", "count"), [("threshold", 3), ("weight", 4), ("both", 6)])
def test_the_configs_own_start_wins_a_tie(parameters, count):
    arguments = [("S", "G", 1)], {"G": 0.45}, {"G": 0.7}
    result = fit_switch(*arguments, parameters=parameters)
    assert result.start_error == pytest.approx(np.full(count, result.training_error), abs=1e-5)
    assert np.array_equal(result.parameters, result.start_parameters[0])


def test_further_starts_are_new_ones():
    edges = [("S", "G", 1), ("G", "unmeasured", 1)]
    result = fit_switch(edges, {"G": 0.45}, {"G": 0.7}, penalty=0, starts=6)
    assert len(set(result.start_parameters[2:, 2])) == 4


def test_good_starts_that_predict_differently_say_so():
    """Either path explains the data, and only the knockout of A would tell them apart."""
    edges = [("S", "A", 1), ("S", "B", 1), ("A", "G", 1), ("B", "G", 1)]
    conditions = {"off": {"S": 0}, "on": {"S": 1}, "new": {"S": 1, "A": 0}}
    keywords = {"coupling": 8, "threshold": {"A": 4, "B": 30, "G": 4}, "penalty": 0}
    with pytest.warns(fc.ResultWarning, match="predict 'G' differently"):
        result = fit_switch(edges, {"G": 0.1}, {"G": 0.95}, conditions=conditions, **keywords)
    assert result.start_spread[result.node == "S"] == 0
    assert "their screens will differ" in " ".join(result_lines(result))


@ANY_DOUBT
def test_the_order_of_the_rows_does_not_matter():
    tables = {"data": DATA, "conditions": CONDITIONS}
    first = fit(folds=2)
    second = fit(folds=2, **{key: dict(reversed(rows.items())) for key, rows in tables.items()})
    assert np.array_equal(first.parameters, second.parameters)
    assert np.array_equal(first.fold_of_condition, second.fold_of_condition[::-1])
    assert first.held_out_error == pytest.approx(second.held_out_error, rel=1e-8)


@ANY_DOUBT
def test_ridge_regression_is_judged_on_the_same_folds():
    result = fit(folds=2, starts=1)
    rows = np.array([[1, *clamps.values()] for clamps in CONDITIONS.values()])
    errors = []
    for measured in result.measured[:, 0, 3:].T:
        for condition in np.flatnonzero(~np.isnan(measured)):
            others = result.fold_of_condition != result.fold_of_condition[condition]
            others &= ~np.isnan(measured)
            normal = rows[others].T @ rows[others] + np.diag([0, 0.1, 0.1])
            slopes = np.linalg.solve(normal, rows[others].T @ measured[others])
            errors.append(np.clip(rows[condition] @ slopes, 0, 1) - measured[condition])
    assert result.linear_prediction_error == pytest.approx(np.mean(np.square(errors)))


def test_a_poor_fit_names_the_node_and_the_missing_path():
    edges = [("S", "K", 4), ("U", "G", 4)]
    with pytest.warns(fc.ResultWarning, match="The fit is poor") as caught:
        fit_switch(edges, {"K": 0.1, "G": 0.1}, {"K": 0.9, "G": 0.9})
    text = str(caught[0].message)
    assert "worst at 'G'. In the data 'G' responds to 'S', from which" in text
    assert "Only thresholds were fitted" in text


def test_a_path_through_a_complex_is_not_missing():
    model = oracle.Model([[], [], [((0, 1), 0.1)]], temperature=1)
    data = {"c00": {"n2": 0.1}, "c11": {"n2": 0.9}}
    with pytest.warns(fc.ResultWarning, match="worst at 'n2'. Only thresholds"):
        fit(model, data=data)


@ANY_DOUBT
@pytest.mark.parametrize(
    ("scale", "expected", "note"),
    [("clip", [0, 0.5, 1], "clipped 2 measurements"), ("range", [0, 0.375, 1], "least")],
)
def test_measurements_outside_the_unit_interval_can_be_scaled(scale, expected, note):
    data = {"c00": {"n3": -1, "n4": 0}, "c01": {"n3": 0.5}, "c10": {"n3": 3, "n4": 1}}
    result = fit(data=data, scale=scale, starts=1)
    assert result.measured[:3, 0, 3].tolist() == expected
    assert note in str(result.provenance["notes"])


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


@allowing("The fit is poor")
def test_a_fit_that_predicts_no_better_than_the_mean_says_so():
    network = fc.Network.from_edges([("S", "G", 4)])
    conditions = {str(n): {"S": n % 2} for n in range(6)}
    data = {str(n): {"G": 0.6 - 0.2 * (n % 2)} for n in range(6)}
    with pytest.warns(fc.ResultWarning, match="no better than each node's mean"):
        result = fc.fit(network, 1, data=data, conditions=conditions, folds=3)
    assert "Ridge regression predicts these data better" in " ".join(result_lines(result))


@ANY_DOUBT
def test_data_frames_give_the_same_fit():
    frames = {"data": pd.DataFrame(DATA).T, "conditions": pd.DataFrame(CONDITIONS).T}
    result = fit(**frames)
    assert result.threshold == pytest.approx(fit().threshold, abs=1e-9)
    assert "c11:" in result.config


@allowing("The fit is poor")
def test_a_start_with_no_stable_fixed_point_is_skipped_and_only_all_are_refused():
    magnet = fc.regular(50, 4, positive_fraction=1)
    with pytest.raises(fc.InputError, match="no stable fixed point"):
        fc.fit(magnet, 1.0, data={0: 0.9}, states="spin", starts=2)  # Both are balanced.
    result = fc.fit(magnet, 1.0, data={0: 0.9}, states="spin", starts=3)
    assert np.isnan(result.start_error).tolist() == [True, True, False]
    assert result.training_error == result.start_error[2]


def test_a_refused_fit_leaves_no_checkpoint(cli, config):
    cli("fit", config, "--set", "solver.max_iterations=1", status=2)
    assert not list(Path().glob("*.h5*"))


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
        ({"data": {"c00": {"n3": 7}}}, "fit.scale"),
        ({"data": {"c00": {"n3": np.inf}}, "scale": "clip"}, "inf"),
        ({"data": {"c00": {"n3": 7}}, "scale": "range"}, "'n3' has only one value"),
        ({"parameters": ["threshold", "sign"]}, "Add weight"),
        ({"starts": 0}, "starts"),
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
    assert printed.index("mean squared error") < printed.index("Method")
    assert "Ridge regression predicts" not in printed
    assert fitted.fold_of_condition[-1] == -1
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


def test_a_fit_of_release_0_2_0_had_one_start(root):
    before = fc.load(root / "tests/data/release-0.2.0/fit.h5").provenance["fingerprint"]
    assert differences(before, before | {"fit.starts": 1}) == ""
    assert differences(before, before | {"fit.starts": "auto"}) == ""
    assert "was 1 and is now 3" in differences(before, before | {"fit.starts": 3})


@pytest.mark.parametrize("task", [0, 1, 2])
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
    assert kept.fit_converged.all() == (task > 0)
    assert "held out" not in str(fc.plot(kept).axes[0].get_legend_handles_labels()[1])
    assert np.nanmean((kept.probability - kept.measured) ** 2) == pytest.approx(kept.training_error)
    assert whole.training_error <= kept.training_error < 0.02
    cli("fit", config, "--resume")
    resumed = fc.load("c.fit.h5")
    assert resumed.provenance["resumed_tasks"] >= task
    assert np.array_equal(resumed.start_parameters, whole.start_parameters)
    assert np.array_equal(resumed.held_out_probability, whole.held_out_probability)
    assert not resumed.warnings and not Path("c.fit.h5.checkpoint").exists()


@ANY_DOUBT
def test_the_liver_network_is_fitted_better_than_by_any_boolean_model(shared):
    network = fc.read_network(shared / "networks/cellnopt_LiverPKNDREAM.sif")
    data = shared / "networks/cellnopt_LiverDataDREAMMIDAS.csv"
    result = fc.fit(network, 0.3, data=data, parameters="both", starts=2)
    assert result.training_error < 0.03
    assert not any("The fit is poor" in warning for warning in result.warnings)
    assert len(result_lines(result)) < 10


@ANY_DOUBT
def test_a_fit_that_stalls_at_a_transition_is_not_called_converged():
    magnet = fc.regular(6, 5, positive_fraction=1)  # which is nearly all up or nearly all down
    data = dict.fromkeys(range(6), 0.7)
    result = fc.fit(magnet, 2, data=data, states="spin", initial=0.9, starts=1)
    assert not result.fit_converged.any() and result.training_error > 0.03
    assert any("stopped short of a minimum" in warning for warning in result.warnings)


@allowing("The fit is poor")
@pytest.mark.parametrize(("temperature", "node"), [(1, "A"), (1e-3, "B")])
def test_a_fit_that_cannot_move_says_so(temperature, node):
    network = fc.Network.from_edges([("A", "B")])
    with pytest.warns(fc.ResultWarning, match="did not move from its start"):
        result = fc.fit(network, temperature, clamp={"A": 1}, data={node: 0.3}, starts=1)
    assert result.training_error == pytest.approx(0.49)
    assert ("1 measurement of clamped nodes" in str(result.provenance["notes"])) == (node == "A")


def test_the_check_of_a_fit_points_at_the_fitted_model(cli, root):
    said = cli("fit", root / "tests/data/cases/diamond.yaml", "--set", "fit.data={R: 0.5}").stderr
    assert "on the fitted model" in said
    assert "Only solve and screen take a correction" in said
    assert "Use solver." not in said


@ANY_DOUBT
def test_each_measured_node_has_a_panel_with_its_errors():
    result = fit(starts=1)
    errors = np.nanmean((result.probability - result.measured)[:, 0, 3:] ** 2, axis=0)
    axes = fc.plot(result).axes
    assert [ax.get_title() for ax in axes] == [f"n{3 + n}" for n in np.argsort(-errors)]
    (ax,) = fc.plot(result, nodes=["n4"]).axes
    labels = [f"fitted {errors[1]:.2g}", f"node's mean {np.var([0.8, 0.3, 0.45]):.2g}"]
    assert ax.get_legend_handles_labels()[1] == labels
    assert fc.plot(result, nodes=["n2"]).axes[0].images  # An unmeasured node gets a heat map.
    with pytest.raises(fc.InputError, match="nothing was measured at 'n2'"):
        fc.plot(result, "fit", nodes=["n2"])


@ANY_DOUBT
def test_the_heat_map_of_a_fit_leads_with_the_measurements_and_names_every_row():
    conditions = CONDITIONS | {f"dose {n}": {"n0": n / 50} for n in range(50)}
    result = fit(conditions=conditions, starts=1)
    ax = fc.plot(result, "conditions").axes[0]
    names = ["n3", "n3, measured", "n4", "n4, measured", "n0", "n1", "n2"]
    assert [label.get_text() for label in ax.get_xticklabels()] == names
    assert [label.get_text() for label in ax.get_yticklabels()] == list(conditions)
    cells = ax.images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(cells[:, 2], result.probability[:, 0, 4])
    np.testing.assert_array_equal(cells[:, 3], result.measured[:, 0, 4])


@ANY_DOUBT
def test_a_state_whose_tiny_changes_grow_is_not_fitted_as_a_fixed_point(root):
    """All nodes start off, and the activity then doubles at each update until all are on."""
    overrides = {"fit.data": {"0": 0.0}, "fit.starts": 1, "solver.check": False}
    config = root / "tests/data/cases/growing_start.yaml"
    result = fc.load(fc.run(config, command="fit", overrides=overrides))
    assert result.probability.min() > 0.999 and result.training_error > 0.99
