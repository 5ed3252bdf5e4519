"""Random models, and the bridge from the oracle's plain data to fastcavity's public interface."""

import numpy as np
import pytest
from hypothesis import settings as profile
from hypothesis import strategies as st

import fastcavity as fc
import oracle

SIGNS = st.sampled_from([1.0, -1.0])
WHOLE = st.integers(-5, 5).filter(bool).map(float)
DECIMAL = st.sampled_from([0.1, 0.2, 0.3, -0.1, -0.7, 0.25, -0.5, 1.75, 1e9])
REAL = st.integers(-(10**9), 10**9).filter(bool).map(lambda n: n * np.pi / 1e9)
CHANCE = st.sampled_from([0.0, 1.0, 0.5]) | st.floats(0, 1, allow_subnormal=False)


def allowing(*phrases):
    """Marks a test in which warnings with these phrases are beside the point."""
    return pytest.mark.filterwarnings(*(f"ignore:.*{phrase}" for phrase in phrases))


# Random models give every reason for doubt, and their tests check the numbers themselves.
ANY_DOUBT = pytest.mark.filterwarnings("ignore::fastcavity.ResultWarning")


def fewer(divisor):
    """For a property whose examples are costly. EXAMPLES still scales it."""
    return profile(max_examples=max(1, profile().max_examples // divisor))


def bump(x, temperature):
    return np.exp(-np.minimum(x**2 / (1 + temperature), 50))


@st.composite
def models(draw, weights=None, most_nodes=7, complexes=True, custom=True):
    """A model that mixes any of the features, and an initial state."""
    count = draw(st.integers(2, most_nodes))
    node = st.integers(0, count - 1)
    weights = draw(st.sampled_from(weights or [SIGNS, WHOLE, DECIMAL, REAL, SIGNS | WHOLE | REAL]))
    size = 3 if complexes and draw(st.booleans()) else 1
    members = st.frozensets(node, min_size=1, max_size=size).map(sorted).map(tuple)
    terms = [
        list(draw(st.dictionaries(members, weights, min_size=n == 0, max_size=6)).items())
        for n in range(count)
    ]
    threshold = st.sampled_from([0.0, 0.3, -0.5, 1.0, 0.1, -2.0, 0.123456])
    model = oracle.Model(
        terms,
        temperature=draw(st.sampled_from([0.0, 0.05, 0.4, 1.0, 7.0])),
        states=draw(st.sampled_from(["boolean", "spin"])),
        coupling=draw(st.sampled_from([1.0, 0.1, 0.73, -1.5])),
        threshold=draw(st.none() | st.lists(threshold, min_size=count, max_size=count)),
        noise=draw(st.sampled_from([*oracle.DISTRIBUTIONS, *[bump] * custom])),
        clamp=draw(st.dictionaries(node, CHANCE, max_size=2)),
    )
    return model, draw(st.lists(CHANCE, min_size=count, max_size=count))


def network_of(model):
    rows = [
        ("&".join(f"n{member}" for member in members), f"n{node}", weight)
        for node, terms in enumerate(model.terms)
        for members, weight in terms
    ]
    names = [f"n{node}" for node in model.nodes]
    return fc.Network.from_edges(*zip(*rows, strict=True), nodes=names, complex_separator="&")


def keywords_of(model):
    return {
        "temperature": model.temperature,
        "states": model.states,
        "coupling": model.coupling,
        "threshold": np.array(model.threshold) if model.threshold else 0,
        "noise": model.noise,
        "clamp": {f"n{node}": value for node, value in model.clamp.items()} or None,
    }


def run_steps(model, initial, steps, **settings):
    return fc.solve(
        network_of(model),
        **keywords_of(model),
        initial=np.array(initial),
        tolerance=0,
        max_iterations=steps,
        trajectory=True,
        **settings,
    )


def star(weights):
    """Nodes 1, 2, ... all feed node 0."""
    count = len(weights)
    return fc.Network.from_edges(np.arange(1, count + 1), np.zeros(count, int), np.array(weights))


def one_update(network, initial, temperature, **settings):
    return fc.solve(
        network, temperature, initial=initial, tolerance=0, max_iterations=1, **settings
    )


def edges_of(network):
    """{(source, target): weight}, by name."""
    names = [str(n) for n in (range(network.nodes) if network.names is None else network.names)]
    matrix = network.to_scipy().tocoo()
    return {
        (names[j], names[i]): float(w)
        for i, j, w in zip(matrix.row, matrix.col, matrix.data, strict=True)
    }


def written(text):
    """Edges such as "A>B 2; B=C -1", where = runs both ways, as `edges_of` gives them."""
    edges = {}
    for edge in text.split("; "):
        pair, weight = edge.rsplit(" ", 1)
        ends = tuple(pair.replace("=", ">").split(">"))
        edges |= dict.fromkeys([ends, ends[::-1]] if "=" in pair else [ends], float(weight))
    return pytest.approx(edges, rel=1e-15, abs=0)
