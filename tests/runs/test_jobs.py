import subprocess
import sys
from dataclasses import replace

import pytest
import xarray

import fastcavity as fc
from fastcavity._progress import Progress
from fastcavity.config.settings import validate
from fastcavity.problem import Problem
from fastcavity.results.variables import VARIABLES, schema_of
from fastcavity.runs.job import Job, timed_worker
from fastcavity.runs.single import ANALYSES
from fastcavity.runs.store import MemoryStore


def job_and_worker(command, network):
    problem = Problem.build(network, validate({"model": {"temperature": [1, 2]}}))
    analysis = ANALYSES[command].create(problem, {})
    return Job(MemoryStore(analysis), Progress()), timed_worker(analysis, 1)


def test_tasks_may_end_in_any_order():
    network = fc.power_law(400)
    job, work = job_and_worker("screen", network)
    assert len(job.tasks) > 4
    while numbers := list(iter(job.next_task, None)):
        for number in reversed(numbers):
            job.accept(
                number, work(job.tasks[number], job.starts.get(number), Progress().on_progress)
            )
    job.finish()
    xarray.testing.assert_equal(
        job.result.to_xarray(), fc.screen(network, [1, 2], check="auto").to_xarray()
    )


def test_an_undeclared_variable_is_an_error():
    job, work = job_and_worker("solve", fc.power_law(20))
    with pytest.raises(TypeError, match="entropy, which is not declared"):
        job.accept(0, work(job.tasks[0], None, Progress().on_progress) | {"entropy": 1.0})


def test_a_variable_is_declared_once():
    with pytest.raises(TypeError, match="residual is declared twice"):
        schema_of([*VARIABLES.values(), replace(VARIABLES["residual"], meaning="another")])


def test_the_public_functions_import_no_numba():
    code = """
import sys, fastcavity as fc
fc.load, fc.solve, fc.plot, fc.export
assert "numba" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_yaml_is_written_only_when_it_is_read(monkeypatch):
    written = []
    monkeypatch.setattr("fastcavity.runs.provenance.to_yaml", written.append)
    result = fc.solve(fc.power_law(20), 1)
    assert (result.provenance["method"], written) == ("cavity", [])
    assert (result.config, result.config, len(written)) == (None, None, 1)
