"""Every config key, with its type, its default and the words that describe a valid value."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from .. import _limits

_BIG = _limits.MAGNITUDE
DEFAULT_CUTOFF = 1e-4  # of the changes that a screen stores

Real = Annotated[float, Meta(ge=-_BIG, le=_BIG, description="a finite number")]
NonNegative = Annotated[float, Meta(ge=0, le=_BIG, description="a finite number, 0 or more")]
Positive = Annotated[float, Meta(gt=0, le=_BIG, description="a finite number above 0")]
Probability = Annotated[float, Meta(ge=0, le=1, description="a number from 0 to 1")]
Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$", description="some text")]
Exponent = Annotated[float, Meta(gt=1, le=1000, description="a number above 1, up to 1000")]
Damping = Annotated[float, Meta(ge=0, lt=1, description="a number from 0 to just under 1")]
Count = Annotated[int, Meta(ge=1, le=_limits.NODES)]
Steps = Annotated[int, Meta(ge=1, le=_limits.STEPS)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Column = Annotated[int, Meta(ge=1, le=_limits.COLUMNS)] | Text
Format = Literal["auto", "edges", "sif", "topo", "matrix", "mtx", "npz", "graphml", "gml", "hdf5"]
NoiseLaw = Literal["logistic", "gaussian", "laplace", "cauchy", "uniform"]


class GeneratorSettings(Struct, kw_only=True):
    nodes: Count
    positive_fraction: Probability = 0.5
    seed: Seed = 0


class PowerLaw(GeneratorSettings, tag_field="generator", tag="power_law", kw_only=True):
    gamma: Exponent = 2.81
    max_degree: Count | None = None


class ErdosRenyi(GeneratorSettings, tag_field="generator", tag="erdos_renyi", kw_only=True):
    mean_degree: Positive


class Regular(GeneratorSettings, tag_field="generator", tag="regular", kw_only=True):
    degree: Count


GENERATORS = {"power_law": PowerLaw, "erdos_renyi": ErdosRenyi, "regular": Regular}


class Columns(Struct, omit_defaults=True):
    source: Column | None = None
    target: Column | None = None
    weight: Column | None = None
    sign: Column | None = None


class EdgeRules(Struct, kw_only=True):
    """How rows become edges, wherever the rows come from."""

    columns: Columns | None = None
    signs: dict[str, Real] | None = None
    unsigned: Literal["drop", "positive", "error"] = "drop"
    repeats: Literal["merge", "sum", "error"] = "merge"
    ignore_case: bool = False
    complex_separator: Text | None = None


class NetworkFile(EdgeRules, kw_only=True):
    file: Text
    format: Format = "auto"
    rows: Literal["source", "target"] = "source"
    header: bool | Literal["auto"] = "auto"
    delimiter: Literal["auto", "tab", "comma", "semicolon", "pipe", "space"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: Text | None = None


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

    def temperatures(self) -> list[float]:
        if isinstance(self.temperature, TemperatureRange):
            return self.temperature.values()
        return self.temperature if isinstance(self.temperature, list) else [self.temperature]


class SolverSettings(Struct):
    method: Literal["cavity", "naive", "mean_field", "exact"] = "cavity"
    correction: Literal["none", "pairs"] = "none"
    covariance_cutoff: Probability | Literal["auto"] = "auto"
    initial: PerNode = 0.5
    tolerance: NonNegative = 1e-6
    max_iterations: Steps = 1000
    damping: Damping = 0.0
    warm_start: bool = False


class SimulationSettings(Struct):
    steps: Steps = 10_000
    burn_in: Annotated[int, Meta(ge=0, le=_limits.STEPS)] = 500
    replicas: Annotated[int, Meta(ge=2, le=_limits.REPLICAS)] = 64
    seed: Seed = 0


class OutputSettings(Struct):
    file: Text | None = None
    bins: Annotated[int, Meta(ge=1, le=_limits.BINS)] = 200
    trajectory: bool = False


class ScreenSettings(Struct):
    """Set by `screen`'s options rather than by the config."""

    state: Probability = 0.0
    cutoff: Probability = DEFAULT_CUTOFF


NetworkSettings = PowerLaw | ErdosRenyi | Regular | NetworkFile


class Settings(Struct, kw_only=True):
    network: NetworkSettings | None = None  # None for a network built in Python
    model: ModelSettings
    solver: SolverSettings = field(default_factory=SolverSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
