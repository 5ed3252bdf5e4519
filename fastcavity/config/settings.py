"""Every config key outside the `network` section, with its type and its default.

The annotations are the schema: `values.convert_struct` checks each value against its field's
type, and words the error from it. A key that takes several forms is annotated with the function
that converts it. `validate` turns the sections of a config into `Settings`.
"""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from functools import partial
from typing import Annotated, Any, Literal, Protocol

from msgspec import Meta, Struct, field, structs

from .. import _limits
from .._errors import InputError, quote
from . import values
from .network_settings import NETWORK_KEYS, NetworkSettings, validate_network
from .values import NonNegative, Probability, Real, Text, convert, is_null, is_sequence

NoiseName = Literal["logistic", "gaussian", "laplace", "cauchy", "uniform"]
SelfLoops = Literal["keep", "drop", "field"]
Accuracy = Annotated[float, Meta(gt=0, lt=1, description="a number between 0 and 1")]
Damping = Annotated[float, Meta(ge=0, lt=1, description="a number from 0 to just under 1")]
PositiveProbability = Annotated[float, Meta(gt=0, le=1, description="a number above 0, up to 1")]
Steps = Annotated[int, Meta(ge=1, le=_limits.STEPS)]
StepNumber = Annotated[int, Meta(ge=0, le=_limits.STEPS)]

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
    column: values.Column | None = None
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
ScheduleStep = dict[str, Probability | Literal["free"]]
Schedule = dict[int, ScheduleStep]


def _temperature(value: object, key: str) -> float | list[float] | TemperatureRange:
    if is_sequence(value):
        if len(value) == 0:
            raise InputError("the list is empty. Give at least one temperature.", key)
        _limits.require_at_most(len(value), _limits.TEMPERATURES, "temperatures", key)
        return [convert(entry, NonNegative, key) for entry in value]
    if not isinstance(value, Mapping):
        return convert(value, NonNegative, key)
    span = values.convert_struct(value, TemperatureRange, key)
    if (span.step is None) == (span.num is None):
        raise InputError("give exactly one of `step` and `num`.", key)
    if span.step is not None and (span.step == 0 or (span.step < 0 and span.start < span.stop)):
        raise InputError("this step never leads from start to stop.", f"{key}.step")
    if span.num == 1 and span.start != span.stop:
        raise InputError("it takes at least 2 to include both start and stop.", f"{key}.num")
    count = min(span.count(), 10**18)  # a larger int might not convert to a float
    _limits.require_at_most(count, _limits.TEMPERATURES, "temperatures", key)
    return span


def _per_node(kind: Any, value: Any, key: str) -> PerNode:
    """Convert a setting that has a value of type `kind` for each node."""
    if hasattr(value, "to_series") and hasattr(value, "dims"):  # an array of xarray
        value = value.squeeze()
        value = value.to_series() if value.indexes and value.ndim == 1 else value.to_numpy()
    if hasattr(value, "to_dict") and hasattr(value, "items"):
        value = _by_label(value.items(), key)  # a pandas Series goes by its labels
    if is_sequence(value):
        if isinstance(value, list) and any(isinstance(entry, str | dict) for entry in value):
            forms = "a number, {name: value, ...} or {file: table}"
            raise InputError(f"expected {forms}, but found a list.", key)
        return value  # `Problem.build` checks it against the network
    if not isinstance(value, Mapping):
        return convert(value, kind, key)
    if "file" in value and values.as_number(value["file"]) is None:
        table = values.convert_struct(value, NodeTable, key)
        convert(table.default, kind | None, f"{key}.default")
        return table
    return convert(value, dict[str, kind], key)


def _by_label(pairs: Iterable[tuple[object, object]], key: str) -> dict[object, object]:
    """Return labelled values as a mapping, and refuse a label that has two values."""
    mapping: dict[object, object] = {}
    for label, value in pairs:
        if label in mapping and mapping[label] != value:
            raise InputError(f"{quote(label)} has two values. Keep one.", key)
        mapping[label] = value
    return mapping


def _schedule(value: object, key: str) -> Schedule | None:
    schedule = {}
    for text, clamps in values.require_mapping(value, key).items():
        step = convert(text, StepNumber, f"{key}.{text}")
        if step in schedule:
            raise InputError(f"step {step} is given twice. Keep one.", f"{key}.{text}")
        schedule[step] = convert(clamps, ScheduleStep, f"{key}.{text}")
    return dict(sorted(schedule.items())) or None


def _by_condition(value: Any, key: str) -> ByCondition | None:
    """Convert a table of condition × node. A data frame passes through, to be read as a file is."""
    if hasattr(value, "to_dict"):
        return value
    if is_null(value):
        return None
    if isinstance(value, str | os.PathLike):
        value = {"file": value}
    rows = values.require_mapping(value, key)
    if isinstance(rows.get("file"), str | os.PathLike) and not is_null(rows["file"]):
        return values.convert_struct(rows, TableFile, key)
    if not rows:
        raise InputError("the list is empty. Name a condition, or remove the key.", key)
    return convert(rows, dict[str, dict[str, Probability]], key)


def _noise(value: object, key: str) -> NoiseName | Callable:
    return value if callable(value) else convert(value, NoiseName, key)


def _clamp(value: object, key: str) -> PerNode | None:
    clamp = None if is_null(value) else _per_node(Probability, value, key)
    if isinstance(clamp, float):
        raise InputError("name the nodes to clamp, as in {TP53: 0}.", key)
    return clamp


def _measurements(value: Any, key: str) -> ByCondition | None:
    if is_null(value):
        raise InputError("this is empty. Give it a value.", key)
    is_inline = isinstance(value, Mapping) and "file" not in value  # checked when it is read
    return value if is_inline else _by_condition(value, key)


def _fit_parameters(value: object, key: str) -> list[str]:
    choices = Literal["threshold", "weight", "sign", "both"]
    kinds = {convert(kind, choices, key) for kind in (value if is_sequence(value) else [value])}
    if "both" in kinds:
        kinds |= {"threshold", "weight"}
    if not kinds:
        raise InputError("this is empty. Give it a value.", key)
    if "sign" in kinds and "weight" not in kinds:
        raise InputError("only a fitted weight can change sign. Add weight.", key)
    return [kind for kind in ("threshold", "weight", "sign") if kind in kinds]


def _unchecked(value: object, key: str) -> object:
    return value


class ModelSettings(Struct):
    """The `model` section, which defines the dynamics on the network."""

    temperature: Annotated[float | list[float] | TemperatureRange, _temperature]
    states: Literal["boolean", "spin"] = "boolean"
    coupling: Real | Literal["auto"] = 1.0
    threshold: Annotated[PerNode, partial(_per_node, Real)] = 0.0
    noise: Annotated[NoiseName | Callable, _noise] = "logistic"
    clamp: Annotated[PerNode | None, _clamp] = None
    resolution: values.Positive | Literal["auto"] = "auto"
    # A sign may also be a word, such as "inhibitory", which `Problem.build` looks up.
    source_sign: Annotated[PerNode, partial(_per_node, Real | Text)] = 1.0
    schedule: Annotated[Schedule | None, _schedule] = None
    self_loops: SelfLoops | None = None  # None keeps them too, but warns if they may be fields
    update_probability: Annotated[PerNode, partial(_per_node, PositiveProbability)] = 1.0

    def temperatures(self) -> list[float]:
        """Return the temperatures as a list, in whichever form they were given."""
        if isinstance(self.temperature, TemperatureRange):
            return self.temperature.values()
        return self.temperature if isinstance(self.temperature, list) else [self.temperature]


class SolverSettings(Struct):
    """The `solver` section, which chooses the method and controls its iteration."""

    # These two are checked by `methods.registry`, which knows the methods.
    method: Annotated[str, _unchecked] = "cavity"
    correction: Annotated[str | list[str], _unchecked] = "none"
    covariance_cutoff: Probability | Literal["auto"] = "auto"
    initial: Annotated[PerNode, partial(_per_node, Probability)] = 0.5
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
    seed: values.Seed = 0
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

    data: Annotated[ByCondition, _measurements]
    parameters: Annotated[list[str], _fit_parameters] = field(default_factory=lambda: ["threshold"])
    penalty: NonNegative = 1e-3
    folds: Annotated[int, Meta(ge=0, le=_limits.CASES)] = 0
    time: Real | Literal["latest"] = "latest"
    starts: Annotated[int, Meta(ge=1, le=_limits.CASES)] | Literal["auto"] = "auto"
    scale: Literal["none", "clip", "range"] = "none"


class Settings(Struct, kw_only=True):
    """A whole config, validated."""

    network: Annotated[NetworkSettings | None, validate_network] = None  # None if built in Python
    model: ModelSettings
    solver: SolverSettings = field(default_factory=SolverSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    fit: Annotated[FitSettings | None, lambda value, key: convert(value, FitSettings, key)] = None
    conditions: Annotated[ByCondition | None, _by_condition] = None


SECTION_KEYS: dict[str, Collection[str]] = {
    "network": NETWORK_KEYS,
    "model": ModelSettings.__struct_fields__,
    "solver": SolverSettings.__struct_fields__,
    "simulation": SimulationSettings.__struct_fields__,
    "output": OutputSettings.__struct_fields__,
    "fit": FitSettings.__struct_fields__,
}
_MISPLACED_HINTS = {
    key: f" It belongs under `{section}:`, as {section}.{key}."
    for section in reversed(SECTION_KEYS)  # so that the first section with a key wins
    for key in SECTION_KEYS[section]
}


def validate(sections: Mapping[str, object]) -> Settings:
    """Return the settings that sections of plain values give, or raise an InputError.

    The section `network` may be absent, for a network that Python code has already built.
    """
    values.require_known_keys(sections, Settings.__struct_fields__, "", _MISPLACED_HINTS)
    for name, keys in SECTION_KEYS.items():
        given = values.require_mapping(sections.get(name), name)
        values.require_known_keys(given, sorted(keys), f"{name}.", _MISPLACED_HINTS)
    return convert({**sections, "model": sections.get("model")}, Settings, "")


def keys_of(section: str) -> tuple[str, ...]:
    """Return the dotted keys of a section, such as "output.bins"."""
    return tuple(f"{section}.{key}" for key in SECTION_KEYS[section])
