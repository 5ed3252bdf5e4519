"""The network that some settings describe."""

import os
import warnings
from pathlib import Path
from typing import Any

from .._errors import ResultWarning
from ..config.network import NetworkFile, NetworkSettings, validate_network
from ..model.generators import generate
from ..model.network import origin_of
from .network import Network, as_network


def build_network(settings: NetworkSettings) -> Network:
    if not isinstance(settings, NetworkFile):
        return as_network(generate(settings))
    from .formats.detection import read_file

    return as_network(read_file(settings))


def read_network(file: str | os.PathLike[str], **options: Any) -> Network:
    """Read a network file. The options are the config's network keys, such as `unsigned`."""
    settings = validate_network({"file": str(Path(file).absolute()), **options})
    network = build_network(settings)
    for doubt in origin_of(network).warnings:
        warnings.warn(doubt, ResultWarning, stacklevel=2)
    return network


def power_law(
    nodes: int,
    gamma: float = 2.81,
    *,
    max_degree: int | None = None,
    positive_fraction: float = 0.5,
    undirected: bool = False,
    symmetry: float = 1.0,
    seed: int = 0,
) -> Network:
    """In-degrees from p(k) = k^(1-γ) - (k+1)^(1-γ), k ≥ 1, truncated at `max_degree`.

    Out-degrees are a shuffle of the in-degrees. Self-loops and repeated edges are dropped.

    For every generator, `undirected` makes each edge run both ways, and `symmetry` is then the
    correlation of the two directions' signs, from -1 to 1.
    """
    return _from_arguments("power_law", locals())


def erdos_renyi(
    nodes: int,
    mean_degree: float,
    *,
    positive_fraction: float = 0.5,
    undirected: bool = False,
    symmetry: float = 1.0,
    seed: int = 0,
) -> Network:
    """Each ordered pair of distinct nodes is an edge with chance mean_degree / (nodes - 1)."""
    return _from_arguments("erdos_renyi", locals())


def regular(
    nodes: int,
    degree: int,
    *,
    positive_fraction: float = 0.5,
    undirected: bool = False,
    symmetry: float = 1.0,
    seed: int = 0,
) -> Network:
    """Each node has exactly `degree` predecessors and `degree` targets, none of them itself."""
    return _from_arguments("regular", locals())


def _from_arguments(generator: str, arguments: dict[str, Any]) -> Network:
    return build_network(validate_network({"generator": generator, **arguments}))
