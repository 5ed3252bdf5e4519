"""GraphML and GML, through NetworkX."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from .. import _limits
from .._errors import InputError
from .._text import require_size, to_utf8
from .file import NAME_KEYS, File, Format
from .graphs import graph_rows, of_networkx
from .rows import Rows


def _read_graph(kind: str, parse: Callable[[str], Any], file: File) -> Rows:
    import networkx as nx

    path, data, settings, origin = file.path, file.data, file.settings, file.origin
    require_size(path, len(data), len(data), _limits.GRAPH_FILE_BYTES)
    text = to_utf8(data, path, settings.encoding)[0].decode()
    if re.search("<!ENTITY", text):
        raise InputError(f"{path} declares XML entities, which are never expanded. Remove them.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = parse(text)
    except (
        nx.NetworkXError,
        SyntaxError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(f"{path} is not valid {kind}: {str(error)[:200]}") from None
    origin.notes.append(f"{kind} graph")
    for attribute in ("name", "label"):
        labels = [values.get(attribute) for _, values in graph.nodes(data=True)]
        is_serial = all(re.fullmatch(r"n?\d+", str(node)) for node in graph)
        if is_serial and None not in labels and len(set(map(str, labels))) == len(labels):
            origin.notes.append(f"nodes are named by their `{attribute}` attribute")
            return graph_rows(of_networkx(graph, labels), settings, str(path), origin)
    return graph_rows(of_networkx(graph, list(graph)), settings, str(path), origin)


def _parse_gml(text: str) -> Any:
    import networkx as nx

    # NetworkX wants ASCII, and refuses a repeated edge that `repeats` should judge.
    ascii_text = text.encode("ascii", "xmlcharrefreplace").decode()
    ascii_text = re.sub(r"(?<=\s)&#8722;(?=[\d.])", "-", ascii_text)
    if not re.search(r"\bmultigraph\s+1", ascii_text):
        ascii_text = re.sub(r"\bmultigraph\s+0", "", ascii_text)
        ascii_text = re.sub(r"(?m)(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", ascii_text, count=1)
    return nx.parse_gml(ascii_text, label=None)


def _parse_graphml(text: str) -> Any:
    from xml.etree import ElementTree

    import networkx as nx

    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    elements: dict[str, list[Any]] = {}
    for element in root.iter():
        elements.setdefault(element.tag.rpartition("}")[2], []).append(element)
    if len(elements.get("graph", ())) != 1:
        raise ValueError("it must hold exactly one graph, with none nested in it")
    # Cells stay text, for the same rules as in a table.
    defaults = {}
    for key in elements.get("key", ()):
        key.set("attr.name", key.get("attr.name") or key.get("id"))
        key.set("attr.type", "string")
        for default in key if key.get("for") in ("edge", "all") else ():
            if default.tag.endswith("default"):
                defaults[key.get("attr.name")] = default.text
    # NetworkX lets an edge replace an earlier one of the same id, and refuses mixed directions.
    is_directed = elements["graph"][0].get("edgedefault", "directed") == "directed"
    elements["graph"][0].set("edgedefault", "directed")
    undirected = set()
    for number, edge in enumerate(elements.get("edge", ())):
        edge.set("id", f"e{number}")
        if edge.attrib.pop("directed", str(is_directed)).lower() in ("false", "0"):
            undirected.add(f"e{number}")
    graph = nx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    for _, _, key, values in graph.edges(keys=True, data=True):
        values.update(defaults | values)
        values.pop("id", None)
        if undirected:
            values["direction"] = "undirected" if key in undirected else "directed"
    return graph


_KEYS = NAME_KEYS | {"columns"}
_XML, _GML = rb"\s*<(\?xml|graphml|!--|!DOCTYPE)", rb"(\s*(#|Creator|Version).*\n)*\s*graph\s*\["
GRAPHML = Format(partial(_read_graph, "graphml", _parse_graphml), _KEYS, (".graphml",), _XML)
GML = Format(partial(_read_graph, "gml", _parse_gml), _KEYS, (".gml",), _GML)
