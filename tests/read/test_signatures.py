"""The public functions that give a network name every key, and their examples run."""

import doctest
import inspect

import msgspec
import pytest

import fastcavity as fc
from fastcavity.config.network_settings import GENERATORS, EdgeRules, NetworkFile

KEYS = [
    (fc.read_network, NetworkFile, set()),
    (fc.Network.from_edges, EdgeRules, {"source", "target", "weight", "nodes"}),
    (fc.Network.from_networkx, EdgeRules, {"graph", "weight"}),
    *((getattr(fc, name), struct, set()) for name, struct in GENERATORS.items()),
]
FUNCTIONS = [fc.Network.from_scipy, *(function for function, _, _ in KEYS)]


@pytest.mark.parametrize(("function", "struct", "own"), KEYS)
def test_the_keywords_are_the_configs_keys_with_the_same_defaults(function, struct, own):
    parameters = inspect.signature(function).parameters
    assert {name: p.default for name, p in parameters.items() if name not in own} == {
        field.name: inspect.Parameter.empty if field.required else field.default
        for field in msgspec.structs.fields(struct)
    }


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_docstring_explains_each_parameter_and_its_example_runs(function):
    lines = inspect.getdoc(function).splitlines()
    explained = {
        name for line in lines if " : " in line for name in line.split(" : ")[0].split(", ")
    }
    assert explained == set(inspect.signature(function).parameters)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, function.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_a_misspelt_keyword_gets_the_nearest_name():
    with pytest.raises(fc.InputError, match="Did you mean 'undirected'"):
        fc.read_network("edges.csv", undirceted=True)
