"""The public functions: their keywords, their examples, and what a type checker sees of them."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from typing import get_args

import pytest

import fastcavity as fc
from cases import ANY_DOUBT
from fastcavity import api
from fastcavity.config.settings import SimulationSettings, validate
from fastcavity.methods.registry import METHODS
from fastcavity.runs.single import ANALYSES

FUNCTIONS = [*ANALYSES, "run", "sweep"]


def parameters_of(name):
    return inspect.signature(getattr(fc, name)).parameters


@pytest.mark.parametrize("command", ANALYSES)
def test_the_keywords_are_the_keys_and_options_of_the_analysis(command):
    analysis = ANALYSES[command]
    keys = [key.rpartition(".")[2] for key in analysis.keys]
    if command in ("solve", "screen"):  # whose methods may simulate
        keys += SimulationSettings.__struct_fields__
    if command == "screen":  # which stores no states
        keys.remove("kept_steps")
    options = analysis.options_type.__struct_fields__
    assert sorted(parameters_of(command)) == sorted(
        [*keys, *options, "network", "threads", "client", "progress"]
    )


@pytest.mark.parametrize("command", ANALYSES)
@pytest.mark.parametrize("simulation", [{}, {"accuracy": 0.1}])
def test_the_defaults_are_those_of_a_config_but_for_the_check(command, simulation):
    analysis, parameters = ANALYSES[command], parameters_of(command)
    given = {
        "model": {"temperature": 1},
        "solver": {"check": False},
        "simulation": simulation,
        "output": {},
        "fit": {"data": {"control": {"A": 1}}},
    }
    spelled_out = {section: dict(keys) for section, keys in given.items()}
    for key in analysis.keys:
        section, _, name = key.rpartition(".")
        (spelled_out[section] if section else spelled_out).setdefault(
            name, parameters[name].default
        )
    assert validate(spelled_out) == validate(given)
    if "solver.check" in analysis.keys:
        assert parameters["check"].default is False
    for name in analysis.options_type.__struct_fields__:
        if parameters[name].default is not inspect.Parameter.empty:
            assert parameters[name].default == getattr(analysis.options_type(), name)


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_run_and_sweep_pass_on_every_option(name, write):
    write("c.yaml", "network: {generator: regular, nodes: 10, degree: 1}\nmodel: {temperature: 1}")
    arguments = ["c.yaml"] if name == "run" else ["c.yaml", {"model.coupling": [1]}, "out"]
    for analysis in ANALYSES.values():
        for option in analysis.options_type.__struct_fields__:
            with pytest.raises(fc.InputError, match=f"solve would ignore the option {option}"):
                getattr(fc, name)(*arguments, **{option: 1})


@ANY_DOUBT
@pytest.mark.parametrize(
    ("name", "keywords", "total"),
    [
        ("solve", {}, "1/1 T"),
        ("simulate", {"steps": 50}, "1/1 T"),
        ("screen", {}, "10/10 knockouts"),
        ("sensitivity", {"readout": 0}, "1/1 T"),
        ("fit", {"data": {0: 0.3}, "starts": 2}, "2/2 fits"),
        ("run", {"force": True}, "1/1 T"),
        ("sweep", {"vary": {"model.coupling": [1, 2]}, "output": "out", "force": True}, "2/2 T"),
    ],
)
def test_a_progress_bar_is_shown_only_on_request(name, keywords, total, write, capsys):
    write("c.yaml", "network: {generator: regular, nodes: 10, degree: 1}\nmodel: {temperature: 1}")
    arguments = (fc.regular(10, 1), 1) if name in ANALYSES else ("c.yaml",)
    getattr(fc, name)(*arguments, **keywords)
    assert capsys.readouterr() == ("", "")
    getattr(fc, name)(*arguments, **keywords, progress=True)
    assert total in capsys.readouterr().err


def test_the_literal_types_list_every_choice():
    assert set(get_args(api.Command)) == set(ANALYSES)
    assert set(get_args(api.MethodName)) == {method.name for method in METHODS}
    corrections = {word for method in METHODS for word in method.correction.split(" and ")}
    assert set(get_args(api.Correction)) == corrections


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_misspelt_keyword_gets_the_nearest_name(name):
    with pytest.raises(fc.InputError, match=f"{name} has no keyword 'treads'.*mean 'threads'"):
        getattr(fc, name)(None, None, treads=1)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described_here_or_in_solve(name):
    def described(name):
        section = inspect.getdoc(getattr(fc, name)).split("Parameters\n")[1].split("Returns\n")[0]
        return set(", ".join(re.findall(r"(?m)^\w+(?:, \w+)*", section)).split(", "))

    assert described(name) <= set(parameters_of(name)) <= described(name) | described("solve")


def test_a_warning_points_at_the_line_that_called(write):
    write("e.txt", "A B 1\nB C 1\n")
    write("c.yaml", "network: {file: e.txt}\nmodel: {temperature: 1}\nsolver: {max_iterations: 1}")
    with pytest.warns(fc.ResultWarning) as caught:
        fc.solve(fc.read_network("e.txt"), 1, max_iterations=1)
        fc.run("c.yaml")
        fc.sweep("c.yaml", {"model.coupling": [1]}, "out")
    assert {warning.filename for warning in caught} == {__file__}
    assert len({warning.lineno for warning in caught}) == 3


@pytest.mark.parametrize("name", [name for name in fc.__all__ if name != "__version__"])
def test_the_examples_run(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(fc, name), name, globs={}):
        runner.run(example)
    assert runner.failures == 0
    assert runner.tries > 0 or name not in FUNCTIONS


CORRECT_SCRIPT = """
import fastcavity as fc
network = fc.power_law(100)
result = fc.solve(network, [0.5, 1], threshold={"default": 0, 3: 0.5}, correction=["pairs"])
print(result.probability, result.converged)
fc.simulate(network, 1, schedule={0: {1: 0}, 5: {1: "free"}}, conditions={"off": {2: 0}})
fc.screen(network, {"start": 1, "stop": 2, "num": 3}, nodes=range(5), readout="A")
fc.fit(network, 1, data="measured.csv", parameters=["threshold", "weight"])
"""
MISTAKES = {
    "fc.solve(network, 1, treshold=0.5)": 'Unexpected keyword argument "treshold"',
    "result.probabilty": 'has no attribute "probabilty"',
    "fc.slove": 'has no attribute "slove"',
    'fc.solve(network, 1, states="ising")': 'Argument "states"',
}


def test_mypy_catches_misspellings_in_a_script(root, write):
    pytest.importorskip("mypy")
    write("script.py", CORRECT_SCRIPT + "\n".join(MISTAKES))
    # Reading the types of NumPy and the other libraries would take ten times as long.
    quick = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", *quick, f"--cache-dir={os.devnull}", "script.py"]
    environment = os.environ | {"MYPYPATH": str(root), "PYTHONPATH": ""}
    printed = subprocess.run(command, env=environment, capture_output=True, text=True).stdout
    errors = re.findall(r"script\.py:(\d+): error: (.*)", printed)
    first_mistake = CORRECT_SCRIPT.count("\n") + 1
    assert [int(line) - first_mistake for line, _ in errors] == list(range(len(MISTAKES))), printed
    for (_, message), expected in zip(errors, MISTAKES.values(), strict=True):
        assert expected in message
