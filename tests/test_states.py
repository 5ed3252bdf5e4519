"""The joint states of several nodes, from a simulation or from the exact chain."""

import csv
from pathlib import Path

import numpy as np
import pytest

import fastcavity as fc
from cases import ANY_DOUBT

pytestmark = ANY_DOUBT

CHAIN = fc.Network.from_edges([("A", "B", 2), ("B", "C", -1), ("C", "A", 1), ("A", "C", 1)])


def table_of(result, nodes=None):
    fc.export(result, "states.csv", table="states", nodes=nodes)
    with Path("states.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def by_state(rows, nodes, column="probability"):
    return {"".join(row[node] for node in nodes): float(row[column]) for row in rows}


def test_the_exact_table_is_the_distribution_of_the_chosen_nodes():
    """B and C copy the last state of A, which is on with probability 0.3."""
    network = fc.Network.from_edges([("A", "B", 1), ("A", "C", -1), ("A", "D", 1)])
    keywords = {"threshold": {"B": 0.5, "C": -0.5}, "clamp": {"A": 0.3}, "method": "exact"}
    for solver in ({}, {"tolerance": 0, "max_iterations": 1}):
        rows = table_of(fc.solve(network, 0, **keywords, **solver), ["C", "B"])
        assert list(rows[0])[:3] == ["temperature", "C", "B"]
        assert by_state(rows, "CB") == pytest.approx({"10": 0.7, "01": 0.3, "00": 0, "11": 0})
        assert float(rows[0]["probability"]) == pytest.approx(0.7)


def test_sampled_states_agree_with_the_exact_chain_within_their_errors():
    exact = by_state(table_of(fc.solve(CHAIN, 0.7, method="exact"), ["C", "A"]), "CA")
    result = fc.simulate(CHAIN, 0.7, steps=1000, kept_steps=500, replicas=50)
    assert result.sampled_state.shape == (1, 50, 500, 3)
    result.save("result.h5")
    rows = table_of("result.h5", ["C", "A"])
    assert rows == table_of(result, ["C", "A"])
    found, error = by_state(rows, "CA"), by_state(rows, "CA", "standard_error")
    for state, probability in exact.items():
        assert abs(found[state] - probability) < 4 * error[state] < 0.03
    samples = result.sampled_state[0]
    by_replica = ((samples[..., 2] == 1) & (samples[..., 0] == 0)).mean(axis=1)
    assert found["10"] == pytest.approx(by_replica.mean())
    assert error["10"] == pytest.approx(by_replica.std(ddof=1) / np.sqrt(50))


@pytest.mark.parametrize("length", [{"steps": 301}, {"accuracy": 0.01}], ids=str)
def test_the_states_are_those_of_the_last_steps_and_change_nothing_else(length):
    """At T = 0, a ring with one inhibitor runs through six states."""
    ring = fc.Network.from_edges([("A", "B", 1), ("B", "C", 1), ("C", "A", -1)])
    keywords = {"threshold": {"A": -0.5, "default": 0.5}, "initial": 0, "replicas": 3}
    result = fc.simulate(ring, 0, kept_steps=100, **keywords, **length)
    cycle = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1], [0, 1, 1], [0, 0, 1]])
    steps = result.iterations[0] + np.arange(-99, 1)
    assert (result.sampled_state[0] == cycle[steps % 6]).all()
    with_states, without = (fc.simulate(CHAIN, 1, kept_steps=n, **length) for n in (100, 0))
    assert (with_states.probability == without.probability).all()
    assert without.sampled_state is None


def test_the_commands_store_compactly_and_export_and_draw(cli, write):
    write(
        "net.yaml",
        "network: {generator: regular, nodes: 100, degree: 2}\n"
        "model: {temperature: [1, 2]}\n"
        "conditions: {off: {7: 0}, on: {7: 1}}\n"
        "simulation: {steps: 200, kept_steps: 200}\n",
    )
    cli("simulate", "net.yaml", "-o", "net.h5")
    assert Path("net.h5").stat().st_size < fc.load("net.h5").sampled_state.size / 3
    cli("export", "net.h5", "--table", "states", "--nodes", "7,3")
    with Path("net.states.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 16
    for row in rows:
        assert (float(row["probability"]) > 0) == (row["7"] == str(int(row["condition"] == "on")))
    cli("plot", "net.h5", "--kind", "states", "--nodes", "7,3,1,2,4")
    assert Path("net.states.png").exists()
    assert (
        "1 to 16 nodes"
        in cli("export", "net.h5", "--table", "states", "-o", "all.csv", status=2).stderr
    )


def test_the_plot_draws_the_likeliest_states_first():
    result = fc.solve(CHAIN, 0.7, method="exact")
    ax = fc.plot(result, "states", nodes=["B", "A"]).axes[0]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    drawn = dict(zip(labels, [bar.get_width() for bar in ax.patches], strict=True))
    assert list(drawn.items()) == list(by_state(table_of(result, ["B", "A"]), "BA").items())


def test_names_that_are_headings_or_formulas_stay_apart():
    network = fc.Network.from_edges([("probability", "=1+1"), ("source", "a,b")])
    rows = table_of(fc.solve(network, 1, method="exact"), ["probability", "=1+1", "source", "a,b"])
    assert list(rows[0])[1:5] == ["probability (node)", "'=1+1", "source (node)", "a,b"]
    assert sum(float(row["probability"]) for row in rows) == pytest.approx(1)


def test_marginals_are_never_multiplied():
    for result in (fc.solve(CHAIN, 1), fc.simulate(CHAIN, 1, steps=10)):
        with pytest.raises(fc.InputError, match=r"method: exact.*kept_steps"):
            table_of(result, ["A", "B"])
        with pytest.raises(fc.InputError, match=r"method: exact.*kept_steps"):
            fc.plot(result, "states")


def test_what_would_be_ignored_or_would_not_fit_is_refused():
    with pytest.raises(fc.InputError, match="only the table `states`"):
        fc.export(fc.solve(CHAIN, 1), "nodes.csv", nodes=["A"])
    for method in ("cavity", "auto"):
        with pytest.raises(fc.InputError, match="kept_steps"):
            fc.solve(CHAIN, 1, method=method, kept_steps=5)
    with pytest.raises(fc.InputError, match="only 10 steps"):
        fc.simulate(CHAIN, 1, steps=10, kept_steps=11)
    with pytest.raises(fc.InputError, match=r"memory.*kept_steps"):
        fc.simulate(CHAIN, 1, steps=10**9, kept_steps=10**9, replicas=2**16)


def test_joint_states_leave_out_the_steps_before_the_last_change_of_a_schedule(tmp_path):
    model = {"clamp": {"a": 0}, "schedule": {190: {"a": 1}}}
    network = fc.Network.from_edges(["a"], ["b"])
    result = fc.simulate(network, 1, **model, burn_in=0, steps=200, kept_steps=100)
    fc.export(result, tmp_path / "states.csv", table="states", nodes=["a"])
    table = np.genfromtxt(tmp_path / "states.csv", delimiter=",", names=True)
    assert table[["a", "probability"]].tolist() == [(1, 1), (0, 0)]
