"""The public Network class, and the functions that construct one.

The readers are imported only when they are called, so that a generated network needs no Arrow.
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from .._errors import ResultWarning, rejects_unknown_keywords
from ..config.network_settings import NetworkFile, NetworkSettings, validate_network
from ..model.generators import generate
from ..model.network import Csr, origin_of

Signs = Mapping[Any, float | str]  # by word, or by a number that is used as a code
RowSelection = Mapping[Any, object]  # a value or a list of them, by a column's heading or number
Unsigned = Literal["drop", "positive", "error"]
Repeats = Literal["merge", "sum", "mean", "error"]


class Network(Csr):
    """A directed, weighted network, as a generator, `read_network` or a `from_` method gives it.

    Attributes
    ----------
    nodes, edges : int
        The numbers of nodes and of edges.
    names : ndarray or None
        The nodes' names, or None if the nodes are only numbered.
    indptr, indices : ndarray
        The predecessors of node i are ``indices[indptr[i]:indptr[i + 1]]``, in increasing order.
    weights : ndarray
        The weight of each edge, in the order of `indices`. It is stored as ``unit[i] * multiple``.
    in_degree, out_degree : ndarray
        The numbers of each node's predecessors and targets.
    """

    @staticmethod
    @rejects_unknown_keywords
    def from_scipy(
        matrix: object,
        *,
        rows: Literal["source", "target"] = "target",
        names: Iterable[object] | None = None,
        min_weight: float = 0.0,
    ) -> "Network":
        """Build a network from its matrix of weights.

        Parameters
        ----------
        matrix : sparse matrix, array_like or data frame
            A square matrix, or a data frame whose labels name the nodes.
        rows : {"target", "source"}, optional
            By default ``matrix[i, j]`` is the edge j -> i, which is the paper's J_ij. With
            "source" it is the edge i -> j, as in NetworkX and in matrix files.
        names : sequence of str, optional
            The nodes' names, in the order of the rows.
        min_weight : float, optional
            Edges whose weight is smaller than this in magnitude are dropped.

        Returns
        -------
        Network
            The network, with one node for each row.

        Examples
        --------
        >>> import fastcavity as fc
        >>> fc.Network.from_scipy([[0, 0], [-2, 0]], names=["A", "B"]).in_degree
        array([0, 1])
        """
        from .objects import from_matrix

        return as_network(from_matrix(matrix, rows, names, min_weight))

    @staticmethod
    @rejects_unknown_keywords
    def from_networkx(
        graph: object,
        *,
        weight: str | None = "auto",
        columns: Mapping[str, str | int] | None = None,
        signs: Signs | None = None,
        unsigned: Unsigned = "drop",
        repeats: Repeats = "merge",
        where: RowSelection | None = None,
        undirected: bool | RowSelection = False,
        min_weight: float = 0.0,
        ignore_case: bool = False,
        complex_separator: str | None = None,
    ) -> "Network":
        """Build a network from a NetworkX graph, whose edge attributes act as a table's columns.

        Parameters
        ----------
        graph : networkx.Graph
            A graph of any class. An undirected edge acts in both directions.
        weight : str or None, optional
            The attribute that holds the weight or the sign. By default its name is detected, and
            None makes every edge +1.
        columns, signs, unsigned, repeats, where, undirected, min_weight : optional
            These are as in `read_network`.
        ignore_case, complex_separator : optional
            These too are as in `read_network`.

        Returns
        -------
        Network
            The network, with all the nodes of the graph.

        Examples
        --------
        >>> import fastcavity as fc
        >>> import networkx as nx
        >>> fc.Network.from_networkx(nx.path_graph(3))
        <Network of 3 nodes and 4 edges>
        """
        arguments = dict(locals())
        from .objects import from_networkx

        return as_network(from_networkx(**arguments))

    @staticmethod
    @rejects_unknown_keywords
    def from_edges(
        source: object,
        target: object = None,
        weight: object = None,
        *,
        nodes: int | Iterable[object] | None = None,
        columns: Mapping[str, str | int] | None = None,
        signs: Signs | None = None,
        unsigned: Unsigned = "drop",
        repeats: Repeats = "merge",
        where: RowSelection | None = None,
        undirected: bool | RowSelection = False,
        min_weight: float = 0.0,
        ignore_case: bool = False,
        complex_separator: str | None = None,
    ) -> "Network":
        """Build a network from a list of its edges.

        Parameters
        ----------
        source : array_like or data frame
            The source of each edge. Without `target` it is the whole list: a data frame, a
            mapping of columns, or rows of (source, target) or (source, target, weight).
        target : array_like, optional
            The target of each edge.
        weight : array_like or scalar, optional
            The weights, as numbers or as sign words. By default every edge is +1.
        nodes : int or sequence of str, optional
            The number of nodes, or their names. It fixes their order, and it keeps the nodes
            that have no edges.
        columns, signs, unsigned, repeats, where, undirected, min_weight : optional
            These are as in `read_network`.
        ignore_case, complex_separator : optional
            These too are as in `read_network`.

        Returns
        -------
        Network
            The network. Whole numbers from 0 with no gaps are positions, and not names.

        Examples
        --------
        >>> import fastcavity as fc
        >>> fc.Network.from_edges([("A", "B", "inhibits"), ("B", "C", 0.5)]).weights
        array([-1. ,  0.5])
        """
        arguments = dict(locals())
        from .objects import from_edges

        return as_network(from_edges(**arguments))


def as_network(csr: Csr) -> Network:
    """Return the same arrays as an instance of the public class."""
    if isinstance(csr, Network):
        return csr
    return Network(*(getattr(csr, field.name) for field in fields(csr)))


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
