"""Every config key, with its type, its default and the words that describe a valid value."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from .. import _limits
from .network import NetworkSettings
from .values import (
    Column,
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
STEPS, BURN_IN = 10_000, 500


class TemperatureRange(Struct, omit_defaults=True):
    start: NonNegative
    stop: NonNegative
    step: Real | None = None
    num: Annotated[int, Meta(ge=1, le=_limits.TEMPERATURES)] | None = None

    # Decimal arithmetic makes 0.1 + 2 × 0.1 the 0.3 that the user meant.
    def _extent(self) -> Decimal:
        return Decimal(repr(self.stop)) - Decimal(repr(self.start))

    def count(self) -> int:
        return self.num or int(abs(self._extent() / Decimal(repr(self.step)))) + 1

    def values(self) -> list[float]:
        extent, count = self._extent(), self.count()
        if self.num:
            offsets = [extent * n / max(count - 1, 1) for n in range(count)]
        else:
            offsets = [Decimal(repr(self.step)).copy_sign(extent) * n for n in range(count)]
        return [float(Decimal(repr(self.start)) + offset) for offset in offsets]


class NodeTable(Struct, omit_defaults=True):
    file: Text
    column: Column | None = None
    default: Real | None = None
    unknown: Literal["error", "ignore"] = "error"  # names that the network lacks


class TableFile(Struct):
    file: Text


# A number, a dict of names, a NodeTable, or (from Python) an array in node order.
PerNode = Any


class ModelSettings(Struct):
    temperature: Any  # a number, a list or a TemperatureRange
    states: Literal["boolean", "spin"] = "boolean"
    coupling: Real | Literal["auto"] = 1.0
    threshold: PerNode = 0.0
    noise: Any = "logistic"  # a NoiseLaw, or (from Python) a function
    clamp: PerNode = None
    resolution: Positive | Literal["auto"] = "auto"
    source_sign: PerNode = 1.0
    schedule: Any = None  # {step: {name: a probability, or "free"}}

    def temperatures(self) -> list[float]:
        if isinstance(self.temperature, TemperatureRange):
            return self.temperature.values()
        return self.temperature if isinstance(self.temperature, list) else [self.temperature]


class SolverSettings(Struct):
    method: Any = "cavity"  # the table of methods checks these two
    correction: Any = "none"
    covariance_cutoff: Probability | Literal["auto"] = "auto"
    initial: PerNode = 0.5
    tolerance: NonNegative = 1e-6
    max_iterations: Steps = 1000
    damping: Damping = 0.0
    warm_start: bool = False
    check: bool | Literal["auto"] = "auto"


class SimulationSettings(Struct):
    steps: Steps | None = None  # without an accuracy, these two default to STEPS and BURN_IN
    burn_in: StepNumber | None = None
    replicas: Annotated[int, Meta(ge=2, le=_limits.REPLICAS)] = 64
    seed: Seed = 0
    accuracy: Annotated[float, Meta(gt=0, lt=1, description="a number between 0 and 1")] | None = (
        None
    )


class OutputSettings(Struct):
    file: Text | None = None
    bins: Annotated[int, Meta(ge=1, le=_limits.BINS)] = 200
    trajectory: bool = False


class FitSettings(Struct):
    data: Any  # as `conditions`
    parameters: Any = field(default_factory=lambda: ["threshold"])
    penalty: NonNegative = 1e-3
    folds: Annotated[int, Meta(ge=0, le=_limits.CASES)] = 0


class Settings(Struct, kw_only=True):
    network: NetworkSettings | None = None  # None for a network built in Python
    model: ModelSettings
    solver: SolverSettings = field(default_factory=SolverSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    fit: FitSettings | None = None
    conditions: Any = None  # {condition: {name: probability}}, a TableFile, or a data frame


SECTIONS: dict[str, type[Struct]] = {
    "model": ModelSettings,
    "solver": SolverSettings,
    "simulation": SimulationSettings,
    "output": OutputSettings,
    "fit": FitSettings,
}


def keys_of(section: str) -> tuple[str, ...]:
    """A section's keys, dotted."""
    return tuple(f"{section}.{key}" for key in SECTIONS[section].__struct_fields__)
