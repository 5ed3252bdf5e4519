"""Checkpoints and sweeps that the real releases 0.1.0 and 0.2.0 left unfinished."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
from cases import ANY_DOUBT
from conftest import ROOT
from fastcavity.runs import file_store
from fastcavity.runs.checkpoint import Checkpoint
from fastcavity.runs.job import Job

RELEASES = ["0.1.0", "0.2.0"]


def copy_here(folder):
    shutil.copytree(ROOT / "tests/data" / folder, ".", dirs_exist_ok=True)


def saved_tasks(output):
    checkpoint = Checkpoint(Path(output))
    tasks = dict(checkpoint.saved_tasks())
    checkpoint.close()
    return tasks


def change_task(output, number, **changes):
    tasks = saved_tasks(output)
    tasks[number] |= changes
    checkpoint = Checkpoint(Path(output))
    checkpoint.restart(checkpoint.heading)
    for saved in tasks.items():
        checkpoint.append(*saved)
    checkpoint.close()


def resumed_and_fresh(config, output, **options):
    resumed = fc.load(fc.run(config, output, resume=True, **options))
    return resumed, fc.load(fc.run(config, "fresh.h5", **options))


@pytest.mark.parametrize("release", RELEASES)
def test_a_solve_keeps_its_answers_and_checks_them_again(cli, release):
    copy_here(f"release-{release}")
    old = saved_tasks("unfinished.h5")
    printed = cli("solve", "pair.yaml", "-o", "unfinished.h5", "--resume").stderr
    assert f"fastcavity {release} began this run. Of its 2 finished tasks, 0 must" in printed
    resumed, fresh = fc.load("unfinished.h5"), fc.load(fc.run("pair.yaml"))
    assert resumed.provenance["resumed_tasks"] == 2
    assert resumed.provenance["versions"]["fastcavity"] == fc.__version__
    assert resumed.provenance["versions"]["resumed_from"] == release
    assert "resumed_from" not in fresh.provenance["versions"]
    assert_array_equal(resumed.probability.reshape(-1, 2)[1], old[1]["probability"])
    for name in ("probability", "iterations", "check_finding", "checked_error", "checked_noise"):
        assert_allclose(getattr(resumed, name), getattr(fresh, name), atol=1e-12, err_msg=name)
    assert resumed.warnings == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_sweep_keeps_its_finished_points_and_tasks(release):
    copy_here(f"release-{release}")
    finished = Path("unfinished-sweep/coupling=1.h5").read_bytes()
    vary = {"model.coupling": [1, 2, 3]}
    rows = fc.sweep("pair.yaml", vary, "unfinished-sweep", resume=True)
    for row, fresh in zip(rows, fc.sweep("pair.yaml", vary, "fresh"), strict=True):
        assert row == pytest.approx(fresh, abs=1e-12)
    assert Path("unfinished-sweep/coupling=1.h5").read_bytes() == finished
    provenance = fc.load("unfinished-sweep/coupling=2.h5").provenance
    assert (provenance["resumed_tasks"], provenance["versions"]["resumed_from"]) == (2, release)
    assert not list(Path("unfinished-sweep").glob("*.checkpoint"))


@ANY_DOUBT
def test_a_stop_at_an_unstable_fixed_point_is_computed_again(cli):
    copy_here("checkpoints-0.2.0")
    old = saved_tasks("switch.h5")[0]
    assert old["converged"] and old["mean_activity"] == pytest.approx(0.5)
    assert "2 finished tasks, 1 must be computed" in cli("solve", "switch.yaml", "--resume").stderr
    resumed = fc.load("switch.h5")
    assert resumed.provenance["resumed_tasks"] == 1
    assert resumed.mean_activity[0] > 0.9
    assert_allclose(resumed.probability, fc.load(fc.run("switch.yaml", "fresh.h5")).probability)


def test_a_task_that_lacks_a_variable_of_its_method_is_computed_again():
    copy_here("release-0.1.0")
    assert len(saved_tasks("exact.h5")) == 2
    resumed, _ = resumed_and_fresh("pair.yaml", "exact.h5", overrides={"solver.method": "exact"})
    assert resumed.provenance["resumed_tasks"] == 0
    assert_allclose(resumed.state_probability.sum(axis=1), 1)


def test_an_answer_to_another_model_is_computed_again():
    """An earlier release may have misread the weights, which no fingerprint shows."""
    copy_here("release-0.2.0")
    change_task("unfinished.h5", 0, probability=np.array([0.807, 0.807]))
    resumed, fresh = resumed_and_fresh("pair.yaml", "unfinished.h5")
    assert resumed.provenance["resumed_tasks"] == 1
    assert_allclose(resumed.probability, fresh.probability)


@pytest.mark.parametrize(
    ("command", "tasks", "unconfirmed", "variable", "error"),
    [("screen", 3, 1, "effect", 1e-9), ("simulate", 1, 1, "probability", 0.03)],
)
def test_what_cannot_be_confirmed_is_kept_with_a_warning(
    command, tasks, unconfirmed, variable, error
):
    copy_here("checkpoints-0.2.0")
    with pytest.warns(fc.ResultWarning, match=f"keeps {unconfirmed} task of fastcavity 0.2.0"):
        resumed, fresh = resumed_and_fresh("analyses.yaml", f"{command}.h5", command=command)
    assert resumed.provenance["resumed_tasks"] == tasks
    assert "could not be confirmed" in resumed.warnings[0]
    assert_allclose(getattr(resumed, variable), getattr(fresh, variable), atol=error)
    if command == "screen":
        assert np.isnan(resumed.knockout_checked_error).all(axis=(1, 2)).tolist() == [True, False]


def test_a_screen_that_was_divided_differently_keeps_only_its_first_baseline():
    copy_here("checkpoints-0.2.0")
    diagnostics = saved_tasks("screen.h5")[1]["knockout_diagnostics"]
    change_task("screen.h5", 1, knockout_diagnostics=diagnostics[:-1])
    resumed, fresh = resumed_and_fresh("analyses.yaml", "screen.h5", command="screen")
    assert resumed.provenance["resumed_tasks"] == 1
    assert_allclose(resumed.effect, fresh.effect)


@ANY_DOUBT
@pytest.mark.parametrize(
    ("starts", "changes", "kept"), [(1, {}, 2), ("auto", {}, 1), (1, {"training_error": 0.1}, 0)]
)
def test_an_old_fit_is_the_first_start(starts, changes, kept):
    copy_here("checkpoints-0.2.0")
    change_task("fit.h5", 0, **changes)
    options = {"command": "fit", "overrides": {"fit.starts": starts}}
    resumed, fresh = resumed_and_fresh("analyses.yaml", "fit.h5", **options)
    assert resumed.provenance["resumed_tasks"] == kept
    for name in ("start_error", "threshold", "probability", "fold_error"):
        assert_allclose(getattr(resumed, name), getattr(fresh, name), atol=1e-5, err_msg=name)


@ANY_DOUBT
@pytest.mark.parametrize(("starts", "kept"), [(1, 5), ("auto", 1)])
def test_an_upgraded_run_can_stop_and_resume_again(monkeypatch, starts, kept):
    """Other starts number the tasks differently, so only the old fit then serves."""
    copy_here("checkpoints-0.2.0")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Job, "finish", lambda job: 1 / 0)
        fc.run("analyses.yaml", "fit.h5", command="fit", overrides={"fit.starts": 1})
    options = {"command": "fit", "overrides": {"fit.starts": starts}}
    resumed, fresh = resumed_and_fresh("analyses.yaml", "fit.h5", **options)
    assert resumed.provenance["resumed_tasks"] == kept
    assert resumed.provenance["versions"]["resumed_from"] == "0.2.0"
    assert_allclose(resumed.held_out_probability, fresh.held_out_probability, atol=1e-5)


def test_a_checkpoint_of_an_unknown_release_is_refused(monkeypatch):
    copy_here("release-0.2.0")
    monkeypatch.setattr(file_store, "EARLIER_RELEASES", ["0.1.0"])
    with pytest.raises(fc.InputError, match=r"fastcavity was 0\.2\.0 and is now"):
        fc.run("pair.yaml", "unfinished.h5", resume=True)
