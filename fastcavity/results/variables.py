"""How a stored variable is declared. Each declaration stands beside the code that makes it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

EACH_T, T_NODE, T_EDGE = ("temperature",), ("temperature", "node"), ("temperature", "edge")
T_STEP_NODE = ("temperature", "step", "node")


@dataclass(frozen=True)
class Variable:
    name: str
    axes: tuple[str, ...]
    dtype: type  # `object` for labels, which are text or whole numbers
    meaning: str
    column: str = ""  # its heading in the printed report, which shows it unless it is all zero
    fill: float = 0  # where no task gives a value
    is_verdict: bool = False  # False anywhere in it means "not converged"

    @cached_property
    def is_coordinate(self) -> bool:
        return self.axes == (self.name,)

    def axes_in(self, has_conditions: bool) -> tuple[str, ...]:
        """With conditions, whatever varies with the temperature has one more axis."""
        varies = self.axes[:1] == EACH_T and not self.is_coordinate
        return ("condition", *self.axes) if has_conditions and varies else self.axes

    @cached_property
    def is_bulky(self) -> bool:
        """Bulky variables are written and read a part at a time."""
        return self.axes == ("entry",) or not {"node", "edge", "bin"}.isdisjoint(self.axes[1:])


Schema = dict[str, Variable]


def schema_of(variables: Iterable[Variable]) -> Schema:
    schema: Schema = {}
    for variable in variables:
        if schema.setdefault(variable.name, variable) != variable:
            raise TypeError(f"the variable {variable.name} is declared twice")
    return schema
