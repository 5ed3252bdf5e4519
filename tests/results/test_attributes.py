import doctest
import pickle

import h5py
import pytest

import fastcavity as fc
from fastcavity.results.variables import VARIABLES


def test_every_variable_is_an_attribute_and_none_if_the_run_lacks_it():
    result = fc.solve(fc.Network.from_edges([("A", "B")]), 1)
    for copy in (result, pickle.loads(pickle.dumps(result))):
        present = {name for name in VARIABLES if getattr(copy, name) is not None}
        assert present == set(result.to_xarray().variables)
        assert "probability" in present
        assert "effect" not in present
    assert set(VARIABLES) <= set(dir(result))


def test_attributes_are_declared_and_read_only():
    assert not hasattr(fc.Result, "__getattr__")  # with it, a type checker accepts any name
    result = fc.solve(fc.Network.from_edges([("A", "B")]), 1)
    with pytest.raises(AttributeError, match="probabilty"):
        _ = result.probabilty
    with pytest.raises(AttributeError, match="probability"):
        result.probability = None


def test_each_variable_carries_its_meaning(root):
    path = fc.run(root / "configs/time-course.yaml")  # which streams some variables in parts
    dataset = fc.load(path).to_xarray()
    with h5py.File(path) as file:
        assert file["probability"].attrs["long_name"] == "probability that the node is active"
        for name, variable in dataset.variables.items():
            assert file[name].attrs["long_name"] == VARIABLES[name].meaning
            assert variable.attrs["long_name"] == VARIABLES[name].meaning


def test_no_two_variables_have_the_same_meaning():
    assert len({variable.meaning for variable in VARIABLES.values()}) == len(VARIABLES)


@pytest.mark.parametrize("name", ["Result", "load", "chain_map", "chain_fixed_point"])
def test_the_examples_in_the_docstring_run(name):
    test = doctest.DocTestParser().get_doctest(getattr(fc, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted > 0
    assert outcome.failed == 0
