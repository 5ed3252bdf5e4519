"""Shares what is to be drawn among the panels of a figure. No display is needed."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import some_of
from ..results.result import Slice
from .drawing import Item, spread

_WIDEST_FIGURE = 13.5  # inches
_REMEDIES = {
    "result": "Give fewer.",
    "condition": "`condition` chooses.",
    "temperature": "`temperature` chooses.",
}


def in_panels(
    items: Sequence[Item],
    facets: Mapping[str, Callable[[Item], Hashable]],
    most: int,
    notes: list[str],
) -> list[list[Item]]:
    """A group for each combination of the facets' values. The first facet is served first."""
    for facet, value_of in facets.items():
        values = list(dict.fromkeys(map(value_of, items)))
        shown = spread(values, most)
        if len(shown) < len(values):
            notes.append(
                f"Of {len(values):,} {facet}s, only {_listed(shown)} "
                f"{'is' if len(shown) == 1 else 'are'} drawn. {_REMEDIES[facet]}"
            )
        items, most = [item for item in items if value_of(item) in shown], most // len(shown)
    groups: dict[tuple, list[Item]] = {}
    for item in items:
        groups.setdefault(tuple(value_of(item) for value_of in facets.values()), []).append(item)
    return list(groups.values())


class Visit(NamedTuple):
    """A temperature, told apart from the earlier times that the same series was there."""

    temperature: float
    earlier: int


def _listed(values: list[Any]) -> str:
    if isinstance(values[0], Visit):
        return "T = " + ", ".join(f"{visit.temperature:g}" for visit in values)
    return some_of(values, len(values))


def visits(slices: Sequence[Slice]) -> dict[Slice, Visit]:
    seen, found = Counter[tuple](), {}
    for one in dict.fromkeys(slices):
        temperature = float(f"{one.temperature:.9g}")  # results may differ by rounding
        found[one] = Visit(temperature, seen[one.result, one.condition, temperature])
        seen[one.result, one.condition, temperature] += 1
    return found


def new_axes(count: int, size: tuple[float, float]) -> list[Any]:
    from matplotlib.figure import Figure

    rows = -(-count // max(1, int(_WIDEST_FIGURE // size[0])))
    columns = -(-count // rows)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
