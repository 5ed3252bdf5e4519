import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import fastcavity as fc
from cases import allowing

DATA = Path(__file__).parents[1] / "data"
KINDS = {
    "solve": lambda network: fc.solve(network, [0.2, 1], trajectory=True),
    "pairs": lambda network: fc.solve(network, [0.2, 1], correction="pairs"),
    "simulate": lambda network: fc.simulate(network, 1, steps=9, burn_in=2, trajectory=True),
    "screen": lambda network: fc.screen(network, [0.2, 1]),
    "empty screen": lambda network: fc.screen(network, 1, cutoff=1),
}


@allowing("reciprocal edges")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_named", [True, False])
def test_a_file_holds_the_whole_result_and_xarray_opens_it(root, kind, is_named):
    network = fc.read_network(root / "configs/example.tsv") if is_named else fc.power_law(30)
    result = KINDS[kind](network)
    result.save("r.h5")
    expected = result.to_xarray()
    xarray.testing.assert_identical(fc.load("r.h5").to_xarray(), expected)
    xarray.testing.assert_identical(pickle.loads(pickle.dumps(result)).to_xarray(), expected)
    with xarray.open_dataset("r.h5", engine="h5netcdf") as opened:
        xarray.testing.assert_equal(opened, expected)
    with xarray.open_dataset("r.h5", engine="h5netcdf", group="network") as opened:
        assert_array_equal(opened["indices"], network.indices)


@pytest.mark.parametrize("name", ["time-course", "weighted", "complexes", "spins"])
def test_a_streamed_file_opens_and_its_config_reproduces_it(root, write, name):
    first = fc.load(fc.run(root / f"configs/{name}.yaml", "first.h5"))
    fc.run(write("again.yaml", first.config))
    with xarray.open_dataset("again.h5", engine="h5netcdf") as again:
        assert again["probability"].dims == ("temperature", "node")
        xarray.testing.assert_equal(again, first.to_xarray())


def test_a_result_from_python_objects_reproduces_too(write):
    network = fc.Network.from_edges(["NO", "a&NO"], ["1e3", "a"], [0.3, -2], complex_separator="&")
    result = fc.solve(network, 0.3, coupling=0.7, threshold=np.array([0.1, 0.2, 0.3]))
    result.save("r.h5")
    again = fc.load(fc.run(write("again.yaml", fc.load("r.h5").config)))
    assert_array_equal(again.probability, result.probability)


@allowing("reciprocal edges")
def test_the_layout_is_the_documented_one():
    network = fc.power_law(200)
    result = fc.solve(network, [0, 0.4], coupling=0.7, bins=8)
    result.save("r.h5")
    with h5py.File("r.h5") as file:
        assert file.attrs["format_version"] == 1
        group = file["network"]
        couplings = np.repeat(group["unit"], np.diff(group["indptr"])) * group["multiple"]
        assert_array_equal(couplings, 0.7 * network.weights)
        for row, density in zip(file["probability"], file["histogram"], strict=True):
            assert_allclose(density, np.histogram(row, file["bin_edges"], density=True)[0])


@pytest.mark.parametrize("bins", [1, 7, 49, 200])
def test_values_on_the_edge_of_a_bin_fall_where_numpy_puts_them(bins):
    edges = np.linspace(0, 1, bins + 1)
    values = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, 1)])
    result = fc.solve(fc.power_law(len(values)), 1, clamp=values, bins=bins)
    assert_allclose(result.histogram[0], np.histogram(values, edges, density=True)[0])


@pytest.mark.parametrize("kind", ["solve", "pairs", "simulate", "screen"])
def test_format_1_files_still_open_whole(kind):
    result = fc.load(DATA / f"format-1-{kind}.h5")
    with h5py.File(DATA / f"format-1-{kind}.h5") as file:
        for name, stored in file.items():
            if name != "network" and b"not a netCDF variable" not in stored.attrs.get("NAME", b""):
                values = stored.asstr() if stored.dtype.kind == "O" else stored
                assert_array_equal(getattr(result, name), values[()])
    assert result.node.tolist() == ["A", "B", "Cβ"]
    values = result.baseline if kind == "screen" else result.probability
    assert values[0, 0] == pytest.approx(1 / (1 + np.exp(0.25 / 0.5)))
    fc.export(result, "table.csv")
    assert fc.plot(result).axes


@pytest.mark.parametrize("kind", ["solve", "screen"])
def test_format_2_files_still_open(kind):
    """Each is a ring of three spins at T = 0.5, with node 0 held off or on."""
    result = fc.load(DATA / f"format-2-{kind}.h5")
    assert result.condition.tolist() == ["off", "on"]
    values = result.baseline if kind == "screen" else result.probability
    m = np.tanh(1 / 0.5) ** np.arange(3)
    assert_allclose(np.sort(2 * values[:, 0] - 1), [-m, m[::-1]], atol=1e-9)
    if kind == "screen":
        assert result.knockout.tolist() == ["0", "1", "2", "0 + 1", "0 + 2", "1 + 2"]
        assert_allclose(result.changes(condition="on").toarray()[0], -(2 * values[1, 0] - 1))
    fc.export(result, "table.csv")
    assert fc.plot(result).axes


def test_damaged_and_newer_files_are_refused(write):
    whole = (DATA / "format-1-solve.h5").read_bytes()
    with pytest.raises(fc.InputError, match="not a whole"):
        fc.load(write("cut.h5", whole[: len(whole) // 2]))
    with h5py.File(write("wild.h5", whole), "r+") as file:
        file["network/indices"][0] = 10**6
    with pytest.raises(fc.InputError, match="damaged"):
        fc.read_network("wild.h5")
    with h5py.File(write("new.h5", whole), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(fc.InputError, match="Upgrade"):
        fc.load("new.h5")


def test_compare_matches_nodes_by_name_and_temperatures_by_value():
    first = fc.solve(fc.Network.from_edges(["a", "b"], ["b", "c"]), [1, 0.3], clamp={"c": 0.9})
    reordered = fc.Network.from_edges(["a", "b"], ["b", "c"], nodes=["z", "c", "b", "a"])
    found = fc.compare(first, fc.solve(reordered, [0.1 + 0.2, 2], clamp={"c": 0.6}))
    assert (found["nodes"], found["unmatched_nodes"]) == (3, [0, 1])
    assert found["unmatched_temperatures"] == [[1], [2]]
    (entry,) = found["temperatures"]
    assert [entry["largest"], entry["rms"]] == pytest.approx([0.3, 0.3 / np.sqrt(3)])
    assert entry["worst"][0]["node"] == "c"
    with pytest.raises(fc.InputError, match="no temperature in common"):
        fc.compare(first, fc.solve(reordered, 5))


def test_compare_is_not_misled_by_events_too_rare_to_be_seen():
    network = fc.Network.from_edges(["rare", "coin"], ["x", "x"], [5, 1e-7])
    model = {"temperature": 0.1, "threshold": {"rare": 1.4}}
    simulated = fc.simulate(network, **model, steps=50)
    (entry,) = fc.compare(fc.solve(network, **model), simulated)["temperatures"]
    assert entry["largest"] > 1e-7
    assert entry["largest_in_standard_errors"] < 1


def test_a_copied_or_moved_result_reproduces_itself_and_not_its_original(write):
    inputs = np.arange(1, 1500)
    thresholds = {n: n / 1000 for n in range(1500)}  # too many for the config itself
    original = fc.solve(fc.Network.from_edges(inputs, inputs - 1), 1, threshold=thresholds)
    original.save("first.h5")
    fc.load("first.h5").save("copy.h5")
    Path("first.h5").rename("moved.h5")
    fc.solve(fc.Network.from_edges([0], [1], -1), 1).save("first.h5")
    with h5py.File("copy.h5") as file:
        configs = [file.attrs["config"], fc.load("moved.h5").config]
    for config in configs:
        assert len(config) < 2000
        again = fc.load(fc.run(write("again.yaml", config), force=True))
        assert_array_equal(again.probability, original.probability)


def test_a_stored_network_goes_on_ignoring_case(write):
    network = fc.Network.from_edges([("AcrR", "b"), ("acrR", "c")], ignore_case=True)
    result = fc.solve(network, 1, clamp={"ACRR": 1}, schedule={2: {"C": 0}})
    result.save("a.h5")
    assert fc.compare("a.h5", {"acrr": 1, "B": 0.7})["unknown_nodes"] == []
    fc.run(write("again.yaml", fc.load("a.h5").config))
    assert_array_equal(fc.load("again.h5").probability, result.probability)
    fc.solve(fc.Network.from_edges([("A", "b")]), 1).save("b.h5")
    assert fc.compare("b.h5", {"a": 1, "b": 0.7})["unknown_nodes"] == ["a"]


def test_a_finished_result_of_0_1_0_counts_as_finished(cli, write):
    write("e.csv", "source,target\nA,B\n")
    write("c.yaml", "network: {file: e.csv}\nmodel: {temperature: 1}\n")
    cli("solve", "c.yaml")
    with h5py.File("c.h5", "r+") as file:
        provenance = json.loads(file.attrs["provenance"])
        for newer in ("network.undirected", "model.source_sign", "solver.check"):
            del provenance["fingerprint"][newer]
        provenance["fingerprint"]["network.rows"] = "source"
        file.attrs["provenance"] = json.dumps(provenance)
    assert "already finished" in cli("solve", "c.yaml", "--resume").stdout
    cli("solve", "c.yaml", "--resume", "--set", "network.undirected=true", status=2)
