"""Cases that share the lanes of a vector must give the bits that they give alone."""

import tracemalloc

import numpy as np
import pytest
import xarray

import fastcavity as fc
from cases import ANY_DOUBT
from fastcavity.config.settings import validate
from fastcavity.methods import lanes
from fastcavity.problem import Problem
from processes import assert_same_bits

pytestmark = ANY_DOUBT

TEMPERATURES = [0.3, 5, 0, 0.05, 1, 0.2, 0.4, 2, 0.1, 0.6, 0.15, 0.25, 3]


@pytest.fixture
def shared_updates(monkeypatch):
    """Makes lanes seem worthwhile on any network, and lists the updates that they make."""
    monkeypatch.setattr(lanes, "_WAITING_TIME", 1e12)
    made, update = [], lanes._Lanes.update
    monkeypatch.setattr(lanes._Lanes, "update", lambda self: made.append(update(self)))
    return made


@pytest.fixture
def solve_both_ways(monkeypatch, shared_updates):
    def solve(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(lanes, "_LEAST_GAIN", np.inf)
            alone = fc.solve(*arguments, check=False, **options)
        assert not shared_updates
        together = fc.solve(*arguments, check=False, **options)
        assert shared_updates
        xarray.testing.assert_equal(together.to_xarray(), alone.to_xarray())
        assert together.warnings == alone.warnings
        return together

    return solve


# With this feedback, spins cycle when cold, converge when hot, and do neither in time at T = 0.3.
NEGATIVE_LOOP = fc.Network.from_edges([0, 1, 2], [1, 2, 0], [1, 1, -1])
SPINS = {"states": "spin", "initial": 0.9, "max_iterations": 200}


@pytest.mark.parametrize("fewest", [1, 4, 8])
def test_cases_that_converge_cycle_or_run_out(monkeypatch, solve_both_ways, fewest):
    monkeypatch.setattr(lanes, "_gain", lambda model, cases: 2 * (cases >= fewest))
    result = solve_both_ways(NEGATIVE_LOOP, TEMPERATURES, **SPINS)
    assert len(set(result.iterations[result.converged])) > 1
    assert result.cycle_period.any()
    assert (~result.converged & (result.cycle_period == 0)).any()


@pytest.mark.parametrize("count", [1, 3])
def test_fewer_cases_than_lanes(solve_both_ways, count):
    solve_both_ways(fc.power_law(300), TEMPERATURES[:count])


def test_a_lane_is_refilled_as_soon_as_its_case_ends(solve_both_ways, shared_updates):
    one_slow_case = [0.3, *[5] * 7]
    solve_both_ways(NEGATIVE_LOOP, one_slow_case, **SPINS)
    for_one_group = len(shared_updates)
    shared_updates.clear()
    solve_both_ways(NEGATIVE_LOOP, 2 * one_slow_case, **SPINS)
    assert len(shared_updates) < 1.5 * for_one_group


@pytest.mark.parametrize("fewest", [1, 8])
def test_conditions_schedules_and_clamps(monkeypatch, solve_both_ways, fewest):
    monkeypatch.setattr(lanes, "_gain", lambda model, cases: 2 * (cases >= fewest))
    solve_both_ways(
        fc.erdos_renyi(101, 3),
        [0.3, 2],
        conditions={f"c{n}": {n: n % 2, 100 - n: 0.3} for n in range(9)} | {"none": {}},
        clamp={3: 0.7, 50: 1},
        schedule={2: {4: "free", 60: 0}, 9: {60: "free", 61: 1}},
    )


def test_real_weights_thresholds_and_uneven_batches(solve_both_ways):
    random = np.random.default_rng(0)
    matrix = np.zeros((150, 150))
    for node, row in enumerate(matrix):
        is_real = node >= 30
        degree = node % 7 if is_real else node**2 // 6
        weights = random.normal(size=degree) if is_real else random.choice([-1, 1], degree)
        row[random.permutation(150)[:degree]] = weights
    options = {"threshold": random.normal(size=150), "initial": random.random(150)}
    solve_both_ways(fc.Network.from_scipy(matrix), TEMPERATURES, max_iterations=50, **options)


@pytest.mark.parametrize(("fewest", "resolution"), [(1, "auto"), (8, "auto"), (8, 0.1)])
def test_nodes_that_fit_no_batch(monkeypatch, solve_both_ways, fewest, resolution):
    monkeypatch.setattr(lanes, "_gain", lambda model, cases: 2 * (cases >= fewest))
    random = np.random.default_rng(0)
    matrix = fc.erdos_renyi(1100, 2).to_scipy().toarray()
    matrix[:3, :12] = random.choice([-2, 1, 3], (3, 12))
    matrix[3:6, :30] = random.normal(size=(3, 30))
    matrix[6] = random.choice([-1, 1], 1100)
    result = solve_both_ways(
        fc.Network.from_scipy(matrix),
        [2, 0.5, 0],
        conditions={f"no {n}": {n: 0} for n in (0, 3, 6)},
        clamp={4: 0.2},
        resolution=resolution,
        max_iterations=6,
    )
    assert result.error_bound.any()


@pytest.mark.parametrize("states", ["boolean", "spin"])
def test_complexes(solve_both_ways, write, states):
    path = write("n.csv", "source,target,weight\na&b&c,d,1\nd,a,-1\nd,b,1\nb,c,1\n")
    network = fc.read_network(path, complex_separator="&")
    assert network.nodes == 4
    solve_both_ways(network, TEMPERATURES, states=states, initial=0.8, max_iterations=50)


def test_a_run_that_is_stopped_among_companions_resumes(monkeypatch, write, shared_updates):
    network = "network: {generator: power_law, nodes: 300}\nsolver: {check: false}\n"
    config = write("c.yaml", f"{network}model: {{temperature: {TEMPERATURES}}}")
    with monkeypatch.context() as patch:
        patch.setattr(lanes, "_LEAST_GAIN", np.inf)
        alone = fc.run(config, "alone.h5")
    update = lanes._Lanes.update

    def update_until_stopped(self):
        if len(shared_updates) == np.median(fc.load(alone).iterations):
            raise KeyboardInterrupt
        update(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(lanes._Lanes, "update", update_until_stopped)
        fc.run(config, "c.h5")
    fc.run(config, "c.h5", resume=True)
    assert 0 < fc.load("c.h5").provenance["resumed_tasks"] < len(TEMPERATURES)
    assert_same_bits("c.h5", alone)


@pytest.mark.parametrize(
    "options", [{"damping": 0.5}, {"warm_start": True}, {"trajectory": True}, {"method": "table"}]
)
def test_other_iterations_run_alone(shared_updates, options):
    fc.solve(fc.power_law(100), [1, 2, 3], check=False, **options)
    assert not shared_updates


def test_lanes_need_a_large_network_and_several_cases():
    def are_worthwhile(nodes, cases):
        problem = Problem.build(fc.power_law(nodes), validate({"model": {"temperature": 1}}))
        return lanes.are_lanes_worthwhile(problem, cases, other_memory=0)

    assert are_worthwhile(500_000, 8)
    assert not are_worthwhile(500_000, 3)
    assert not are_worthwhile(10_000, 1000)


def test_lanes_stay_within_the_memory_that_they_ask_for(monkeypatch, write, shared_updates):
    nodes = 50_000
    network = f"network: {{generator: power_law, nodes: {nodes}, max_degree: 20}}\n"
    model = "model: {temperature: {start: 0.5, stop: 2, step: 0.05}}\nsolver: {check: false}"
    config = write("c.yaml", network + model)
    fc.run(config, "compiled.h5")

    tracemalloc.start()
    fc.run(config, "traced.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    shared_updates.clear()
    monkeypatch.setattr(lanes, "available_memory", lambda: peak)
    fc.run(config, "alone.h5")
    assert not shared_updates
