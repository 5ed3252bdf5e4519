"""Every config key outside the `network` section, with its type and its default.

The annotations are the schema: `values.convert_struct` checks each value against its field's
type, and words the error from it. A field marked `Custom` takes several forms, and is converted
by a function in `validation`.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Literal, Protocol

from msgspec import Meta, Struct, field, structs

from .. import _limits
from .network_settings import NetworkSettings
from .values import (
    Column,
    Custom,
    Damping,
    NonNegative,
    Positive,
    Probability,
    Real,
    Seed,
    StepNumber,
    Steps,
    Text,
)

NoiseLaw = Literal["logistic", "gaussian", "laplace", "cauchy", "uniform"]
SelfLoops = Literal["keep", "drop", "field"]
Accuracy = Annotated[float, Meta(gt=0, lt=1, description="a number between 0 and 1")]

# The length of a simulation that is given no accuracy to aim for.
STEPS = 10_000
BURN_IN = 500


class TemperatureRange(Struct, omit_defaults=True):
    """Evenly spaced temperatures from `start` to `stop`, given by a `step` or by `num`.

    The arithmetic is decimal, so that 0.1 + 2 × 0.1 is the 0.3 that the user meant.
    """

    start: NonNegative
    stop: NonNegative
    step: Real | None = None
    num: Annotated[int, Meta(ge=1, le=_limits.TEMPERATURES)] | None = None

    def _extent(self) -> Decimal:
        return Decimal(repr(self.stop)) - Decimal(repr(self.start))

    def count(self) -> int:
        """Return the number of temperatures, without listing them."""
        return self.num or int(abs(self._extent() / Decimal(repr(self.step)))) + 1

    def values(self) -> list[float]:
        """Return the temperatures, which include `stop` if a step lands on it."""
        extent = self._extent()
        if self.num:
            offsets = [extent * n / max(self.num - 1, 1) for n in range(self.num)]
        else:
            offsets = [Decimal(repr(self.step)).copy_sign(extent) * n for n in range(self.count())]
        return [float(Decimal(repr(self.start)) + offset) for offset in offsets]


class NodeTable(Struct, omit_defaults=True):
    """A file that gives a value for each node that it names. The others get `default`."""

    file: Text
    column: Column | None = None
    default: Real | None = None
    unknown: Literal["error", "ignore"] = "error"  # what to do with names that the network lacks


class TableFile(Struct):
    """A file with a row for each condition and a column for each node."""

    file: Text


class ArrayOrFrame(Protocol):
    """An array or a data frame that Python code passed, described without importing NumPy."""

    def __len__(self) -> int: ...


# One value for all nodes, values by name, a table, or an array in node order.
PerNode = float | dict[str, float] | NodeTable | ArrayOrFrame
# Values by condition and then by node, or a table of them.
ByCondition = dict[str, dict[str, float]] | TableFile | ArrayOrFrame
# The clamps that change at each step, by the node's name.
Schedule = dict[int, dict[str, float | Literal["free"]]]


class ModelSettings(Struct):
    """The `model` section, which defines the dynamics on the network."""

    temperature: Custom[float | list[float] | TemperatureRange]
    states: Literal["boolean", "spin"] = "boolean"
    coupling: Real | Literal["auto"] = 1.0
    threshold: Custom[PerNode] = 0.0
    noise: Custom[NoiseLaw | Callable] = "logistic"
    clamp: Custom[PerNode | None] = None
    resolution: Positive | Literal["auto"] = "auto"
    source_sign: Custom[PerNode] = 1.0  # a sign may also be a word, such as "inhibitory"
    schedule: Custom[Schedule | None] = None
    self_loops: SelfLoops | None = None  # None keeps them too, but warns if they may be fields
    update_probability: Custom[PerNode] = 1.0

    def temperatures(self) -> list[float]:
        """Return the temperatures as a list, in whichever form they were given."""
        if isinstance(self.temperature, TemperatureRange):
            return self.temperature.values()
        return self.temperature if isinstance(self.temperature, list) else [self.temperature]


class SolverSettings(Struct):
    """The `solver` section, which chooses the method and controls its iteration."""

    # These two are checked by `methods.registry`, which knows the methods.
    method: Custom[str] = "cavity"
    correction: Custom[str | list[str]] = "none"
    covariance_cutoff: Probability | Literal["auto"] = "auto"
    initial: Custom[PerNode] = 0.5
    tolerance: NonNegative = 1e-6
    max_iterations: Steps = 1000
    damping: Damping = 0.0
    warm_start: bool = False
    check: bool | Literal["auto"] = "auto"


class SimulationSettings(Struct):
    """The `simulation` section. The default lengths depend on the model: see `with_lengths`."""

    steps: Steps | None = None
    burn_in: StepNumber | None = None
    replicas: Annotated[int, Meta(ge=2, le=_limits.REPLICAS)] = 64
    seed: Seed = 0
    accuracy: Accuracy | None = None
    kept_steps: StepNumber = 0

    def with_lengths(self, factor: int) -> "SimulationSettings":
        """Fill in the default lengths, times `factor`. A run to an accuracy needs none."""
        if self.accuracy is not None:
            return self
        burn_in = factor * BURN_IN if self.burn_in is None else self.burn_in
        return structs.replace(self, steps=self.steps or factor * STEPS, burn_in=burn_in)


class OutputSettings(Struct):
    """The `output` section, which says where the result goes and what it includes."""

    file: Text | None = None
    bins: Annotated[int, Meta(ge=1, le=_limits.BINS)] = 200
    trajectory: bool = False


class FitSettings(Struct):
    """The `fit` section, which gives the measurements and the parameters to fit to them."""

    data: Custom[ByCondition]
    parameters: Custom[list[str]] = field(default_factory=lambda: ["threshold"])
    penalty: NonNegative = 1e-3
    folds: Annotated[int, Meta(ge=0, le=_limits.CASES)] = 0
    time: Real | Literal["latest"] = "latest"
    starts: Annotated[int, Meta(ge=1, le=_limits.CASES)] | Literal["auto"] = "auto"
    scale: Literal["none", "clip", "range"] = "none"


class Settings(Struct, kw_only=True):
    """A whole config, validated."""

    network: NetworkSettings | None = None  # None for a network built in Python
    model: ModelSettings
    solver: SolverSettings = field(default_factory=SolverSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    fit: FitSettings | None = None
    conditions: ByCondition | None = None


SECTIONS: dict[str, type[Struct]] = {
    "model": ModelSettings,
    "solver": SolverSettings,
    "simulation": SimulationSettings,
    "output": OutputSettings,
    "fit": FitSettings,
}


def keys_of(section: str) -> tuple[str, ...]:
    """Return the dotted keys of a section, such as "output.bins"."""
    return tuple(f"{section}.{key}" for key in SECTIONS[section].__struct_fields__)
