"""The public Network class, which adds constructors from Python objects to the CSR arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, Literal

from .._errors import rejects_unknown_keywords
from ..model.network import Csr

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
