"""The public functions that give a network, from a file or from a random generator."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from .._errors import ResultWarning, rejects_unknown_keywords
from ..config.network import NetworkFile, NetworkSettings, validate_network
from ..model.generators import generate
from ..model.network import origin_of
from .network import Network, Repeats, RowSelection, Signs, Unsigned, as_network


def build_network(settings: NetworkSettings) -> Network:
    """Read or generate the network that a config's `network` section describes."""
    if not isinstance(settings, NetworkFile):
        return as_network(generate(settings))
    from .formats.detection import read_file

    return as_network(read_file(settings))


@rejects_unknown_keywords
def read_network(
    file: str | os.PathLike[str],
    *,
    format: str = "auto",
    sheet: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    signs: Signs | None = None,
    unsigned: Unsigned = "drop",
    repeats: Repeats = "merge",
    where: RowSelection | None = None,
    undirected: bool | RowSelection = False,
    min_weight: float = 0.0,
    rows: Literal["auto", "source", "target"] = "auto",
    ignore_case: bool = False,
    complex_separator: str | None = None,
    header: bool | Literal["auto"] = "auto",
    delimiter: Literal["auto", "tab", "comma", "semicolon", "pipe", "space"] = "auto",
    decimal: Literal["auto", "point", "comma"] = "auto",
    encoding: str | None = None,
) -> Network:
    """Read a network from an edge list, a matrix or a graph file.

    The keywords are the keys of a config's `network` section. Most files need none of them,
    because the format, the delimiter, the header and the columns are detected.

    Parameters
    ----------
    file : str or path
        The file, which may be gzipped.
    format : str, optional
        One of "edges", "matrix", "sif", "topo", "xlsx", "parquet", "feather", "mtx", "npz",
        "mat", "graphml", "gml", "gexf", "pajek" and "hdf5". By default the content decides, and
        then the suffix.
    sheet : str, optional
        The sheet of a workbook, or the variable of a MATLAB or NumPy file.
    columns : mapping, optional
        The columns of "source", "target", "weight" and "sign", each by its heading or by its
        number from 1. With ``{"weight": "none"}`` every edge is +1.
    signs : mapping, optional
        The weight that each further sign word stands for, or "unsigned".
    unsigned : {"drop", "positive", "error"}, optional
        What becomes of a row whose sign is unknown or dual.
    repeats : {"merge", "sum", "mean", "error"}, optional
        What becomes of rows that repeat an edge. With "merge", equal rows count once, a pair
        given as both +1 and -1 is dropped, and any other disagreement is an error.
    where : mapping, optional
        Only the rows with these values are read, as in ``{"type": ["chemical", "Send"]}``. A
        column is given by its heading or its number.
    undirected : bool or mapping, optional
        Whether each edge runs both ways. A mapping selects the rows that do, as `where` would.
    min_weight : float, optional
        Edges whose weight is smaller than this in magnitude are dropped, once repeats have been
        combined.
    rows : {"auto", "source", "target"}, optional
        What a row of a matrix is. By default it is the source, unless the corner cell says
        otherwise.
    ignore_case : bool, optional
        Whether names that differ only by case are one node.
    complex_separator : str, optional
        The text that joins the members of a complex in a source's name, such as "&".
    header : bool or "auto", optional
        Whether the table's first row holds headings.
    delimiter : {"auto", "tab", "comma", "semicolon", "pipe", "space"}, optional
        What separates the cells of a text file.
    decimal : {"auto", "point", "comma"}, optional
        The decimal mark of numbers that are written as text. If it is given, the other mark may
        group thousands.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1251".

    Returns
    -------
    Network
        The network. Each result that is computed from it stores how the file was understood.

    Raises
    ------
    InputError
        If the file cannot be read, or if two readings fit it equally well.

    Warns
    -----
    ResultWarning
        If the reading may not be the intended one.

    Examples
    --------
    >>> import fastcavity as fc
    >>> with open("edges.csv", "w") as file:
    ...     print("TF,target,effect", "A,B,activates", "B,C,represses", sep="\\n", file=file)
    >>> network = fc.read_network("edges.csv")
    >>> network
    <Network of 3 nodes and 2 edges>
    >>> network.weights
    array([ 1., -1.])
    """
    keys = locals() | {"file": str(Path(file).absolute())}
    network = build_network(validate_network(keys))
    for message in origin_of(network).warnings:
        warnings.warn(message, ResultWarning, stacklevel=3)
    return network


@rejects_unknown_keywords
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
    """Generate a random network with power-law degrees and weights of ±1, as in the paper.

    The in-degrees are drawn from p(k) = k^(1-γ) - (k+1)^(1-γ) for k ≥ 1, and the out-degrees are
    a shuffle of them. Self-loops and repeated edges are dropped.

    Parameters
    ----------
    nodes : int
        The number of nodes.
    gamma : float, optional
        The exponent γ, which must be above 1.
    max_degree : int, optional
        The degree at which the distribution is truncated. The default is ``nodes - 1``.
    positive_fraction : float, optional
        The probability that a weight is +1, which is the paper's η.
    undirected : bool, optional
        Whether each edge runs both ways. The degrees then count a node's neighbours.
    symmetry : float, optional
        In an undirected network, the correlation of the two directions' signs, from -1 to 1.
    seed : int, optional
        The seed of the random numbers.

    Returns
    -------
    Network
        The network, whose nodes are numbered from 0.

    Examples
    --------
    >>> import fastcavity as fc
    >>> fc.power_law(1000, gamma=2.81, seed=1).nodes
    1000
    """
    return build_network(validate_network(locals() | {"generator": "power_law"}))


@rejects_unknown_keywords
def erdos_renyi(
    nodes: int,
    mean_degree: float,
    *,
    positive_fraction: float = 0.5,
    undirected: bool = False,
    symmetry: float = 1.0,
    seed: int = 0,
) -> Network:
    """Generate an Erdős–Rényi network with weights of ±1.

    Parameters
    ----------
    nodes : int
        The number of nodes.
    mean_degree : float
        Each ordered pair of distinct nodes is an edge with probability
        ``mean_degree / (nodes - 1)``.
    positive_fraction, undirected, symmetry, seed : optional
        These are as in `power_law`.

    Returns
    -------
    Network
        The network, whose nodes are numbered from 0.

    Examples
    --------
    >>> import fastcavity as fc
    >>> fc.erdos_renyi(5, mean_degree=4)
    <Network of 5 nodes and 20 edges>
    """
    return build_network(validate_network(locals() | {"generator": "erdos_renyi"}))


@rejects_unknown_keywords
def regular(
    nodes: int,
    degree: int,
    *,
    positive_fraction: float = 0.5,
    undirected: bool = False,
    symmetry: float = 1.0,
    seed: int = 0,
) -> Network:
    """Generate a random regular network with weights of ±1 and no self-loops.

    Parameters
    ----------
    nodes : int
        The number of nodes.
    degree : int
        The number of predecessors of each node, and also of its targets.
    positive_fraction, undirected, symmetry, seed : optional
        These are as in `power_law`.

    Returns
    -------
    Network
        The network, whose nodes are numbered from 0.

    Examples
    --------
    >>> import fastcavity as fc
    >>> fc.regular(100, degree=3)
    <Network of 100 nodes and 300 edges>
    """
    return build_network(validate_network(locals() | {"generator": "regular"}))
