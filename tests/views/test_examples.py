"""The examples in the docstrings of `plot`, `export` and `compare`."""

import doctest
import inspect

import pytest

import fastcavity as fc


@pytest.mark.parametrize("name", ["plot", "export", "compare"])
def test_the_docstring_explains_every_parameter_and_its_example_runs(name):
    function = getattr(fc, name)
    for parameter in inspect.signature(function).parameters:
        assert f"\n{parameter} : " in inspect.getdoc(function)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0
