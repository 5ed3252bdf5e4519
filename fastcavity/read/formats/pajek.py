"""Pajek: numbered vertices, and then sections of arcs (one way) and edges (both ways)."""

import re
from collections.abc import Iterator

from ... import _limits
from ..._errors import InputError, quote
from ...model.network import Origin
from ..vocabulary import rough_number
from .graphs import Edge, Graph

Line = tuple[int, list[str]]  # its number and its cells

_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_BYTES_PER_VERTEX = 400


def _sections(text: str) -> list[list[Line]]:
    """Return the sections, each of which starts with its heading."""
    sections: list[list[Line]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip()[:1] not in ("", "%", "#"):
            if line.lstrip().startswith("*") or not sections:
                sections.append([])
            sections[-1].append((number, [quoted or bare for quoted, bare in _CELL.findall(line)]))
    return [lines for lines in sections if lines[0][1][0].lower() != "*network" or lines[1:]]


def _vertex(cell: str, count: int, line: int) -> int:
    if not (re.fullmatch(r"\d{1,12}", cell) and 1 <= int(cell) <= count):
        raise ValueError(f"line {line} has {quote(cell)} in place of a vertex from 1 to {count}")
    return int(cell) - 1


def _labels(section: list[Line]) -> list[str]:
    (_, heading), *lines = section
    if not (found := re.match(r"(?i)\*vertices (\d{1,12})\b", " ".join(heading))):
        raise ValueError("it must start with *Vertices and their number")
    count = int(found[1])
    _limits.require_at_most(count, _limits.NODES, "nodes")
    _limits.require_memory(_BYTES_PER_VERTEX * count, "This network", "Use an edge list.")
    given: dict[int, str] = {}
    for line, cells in lines:
        if (vertex := _vertex(cells[0], count, line)) in given:
            raise ValueError(f"line {line} repeats vertex {cells[0]}")
        given[vertex] = cells[:2][-1]
    return [given.get(vertex) or str(vertex + 1) for vertex in range(count)]


def _links(kind: str, lines: list[Line], count: int) -> Iterator[tuple[int, int, str]]:
    if kind == "*matrix":
        cells = [cell for _, row in lines for cell in row]
        if len(cells) != count**2:
            raise ValueError(f"its matrix has {len(cells):,} cells for {count:,} vertices")
        yield from ((*divmod(n, count), c) for n, c in enumerate(cells) if rough_number(c) != 0)
        return
    for line, (first, *rest) in lines:
        source = _vertex(first, count, line)
        if kind.endswith("list"):
            yield from ((source, _vertex(cell, count, line), "1") for cell in rest)
        else:
            target, weight, *_ = *(rest or [""]), "1"
            is_drawing = re.fullmatch(r"[a-z]{1,3}\d?", weight) and len(rest) > 2  # as in "c Red"
            yield source, _vertex(target, count, line), "1" if is_drawing else weight


def parse_pajek(text: str, origin: Origin) -> Graph:
    """Return the one network in a Pajek text."""
    vertices, *sections = _sections(text) or [[(1, [])]]
    labels, edges = _labels(vertices), []
    for (line, (kind, *title)), *lines in sections:
        if kind.lower() not in _LINKS:
            raise InputError(f"line {line}: {quote(kind)} is not read. Save one network alone.")
        relation = {"relation": title[-1]} if title and title[0].startswith(":") else {}
        edges += [
            Edge(source, target, {"weight": weight, **relation}, kind.lower().startswith("*edges"))
            for source, target, weight in _links(kind.lower(), lines, len(labels))
        ]
    return Graph(labels, edges)
