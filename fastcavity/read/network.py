"""The public network: the CSR, with the constructors that take foreign objects."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from ..model.network import Csr


class Network(Csr):
    """A directed, weighted network. Get one from a generator, `read_network` or a `from_` method.

    The predecessors of node i are indices[indptr[i]:indptr[i + 1]], in increasing order, and the
    weight of each is unit[i] × multiple. `names` is None for nodes that are only numbered.
    """

    @staticmethod
    def from_scipy(
        matrix: Any, *, rows: str = "target", names: Sequence[str] | None = None
    ) -> "Network":
        """From a square SciPy or NumPy matrix, or a labelled data frame.

        By default matrix[i, j] is the edge j -> i, the paper's J_ij. With rows="source" it is
        the edge i -> j, as in NetworkX and in matrix files.
        """
        from .objects import from_matrix

        return as_network(from_matrix(matrix, rows, names))

    @staticmethod
    def from_networkx(graph: Any, *, weight: str | None = "auto", **rules: Any) -> "Network":
        """From a NetworkX graph. An undirected edge acts in both directions.

        `weight` names the edge attribute with the weight or sign; None makes every edge +1.
        `rules` are those of `from_edges`.
        """
        from .objects import from_networkx

        return as_network(from_networkx(graph, weight, rules))

    @staticmethod
    def from_edges(
        source: Any,
        target: Any = None,
        weight: Any = None,
        *,
        nodes: int | Sequence[str] | None = None,
        columns: Mapping[str, str | int] | None = None,
        signs: Mapping[str, float | str] | None = None,
        unsigned: str = "drop",
        repeats: str = "merge",
        ignore_case: bool = False,
        complex_separator: str | None = None,
        undirected: bool = False,
    ) -> "Network":
        """From three arrays, or from one data frame or list of (source, target[, weight]) rows.

        Weights may be numbers or sign words. `nodes`, a count or a list of names, fixes the node
        order and keeps nodes without edges. The other keywords are the config's network keys.
        """
        from .objects import from_edges

        rules = {
            "columns": columns,
            "signs": signs,
            "unsigned": unsigned,
            "repeats": repeats,
            "ignore_case": ignore_case,
            "complex_separator": complex_separator,
            "undirected": undirected,
        }
        return as_network(from_edges(source, target, weight, nodes, rules))


def as_network(csr: Csr) -> Network:
    if isinstance(csr, Network):
        return csr
    return Network(*(getattr(csr, field.name) for field in fields(csr)))
