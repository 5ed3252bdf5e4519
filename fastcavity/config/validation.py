"""Convert the sections of a config from plain values to `Settings`.

`values.convert_struct` handles every key of a simple type. This module adds the keys that take
several forms, and the rules that involve more than one key.
"""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

from .. import _limits
from .._errors import InputError, quote, suggest
from . import settings as schema
from .network_settings import NETWORK_KEYS, validate_network
from .values import (
    NonNegative,
    PositiveProbability,
    Probability,
    Real,
    StepNumber,
    Text,
    as_number,
    convert,
    convert_mapping,
    convert_struct,
    is_null,
    is_sequence,
    require_mapping,
)

SECTION_KEYS = {"network": NETWORK_KEYS} | {
    name: set(struct.__struct_fields__) for name, struct in schema.SECTIONS.items()
}


def validate(sections: Mapping[str, object]) -> schema.Settings:
    """Return the settings that sections of plain values give, or raise an InputError.

    The section `network` may be absent, for a network that Python code has already built.
    """
    known = schema.Settings.__struct_fields__
    for name, section in sections.items():
        if name not in known:
            raise InputError(f"unknown key.{_where_it_belongs(name, known)}", name)
        for key in require_mapping(section, name) if name in SECTION_KEYS else ():
            if key not in SECTION_KEYS[name]:
                hint = _where_it_belongs(key, sorted(SECTION_KEYS[name]))
                raise InputError(f"unknown key.{hint}", f"{name}.{key}")
    settings = schema.Settings(
        network=validate_network(sections["network"]) if "network" in sections else None,
        model=_model(sections.get("model")),
        solver=convert_struct(sections.get("solver"), schema.SolverSettings, "solver"),
        simulation=convert_struct(
            sections.get("simulation"), schema.SimulationSettings, "simulation"
        ),
        output=convert_struct(sections.get("output"), schema.OutputSettings, "output"),
        fit=_fit(sections["fit"]) if "fit" in sections else None,
        conditions=_by_condition(sections.get("conditions"), "conditions"),
    )
    settings.solver.initial = _per_node(settings.solver.initial, Probability, "solver.initial")
    return settings


def _where_it_belongs(key: str, valid: Collection[str]) -> str:
    """Return a hint for an unknown key: its proper section, a near name, or the valid keys."""
    homes = [name for name, keys in SECTION_KEYS.items() if key in keys]
    if homes:
        return f" It belongs under `{homes[0]}:`, as {homes[0]}.{key}."
    return suggest(key, valid) or f" The keys here are {', '.join(valid)}."


def _model(section: object) -> schema.ModelSettings:
    model = convert_struct(section, schema.ModelSettings, "model")
    model.temperature = _temperature(model.temperature, "model.temperature")
    model.threshold = _per_node(model.threshold, Real, "model.threshold")
    if not callable(model.noise):
        model.noise = convert(model.noise, schema.NoiseLaw, "model.noise")
    if is_null(model.clamp):
        model.clamp = None
    else:
        model.clamp = _per_node(model.clamp, Probability, "model.clamp")
        if isinstance(model.clamp, float):
            raise InputError("name the nodes to hold, as in {TP53: 0}.", "model.clamp")
    # A sign may be a word, which `Problem.build` looks up.
    model.source_sign = _per_node(model.source_sign, Real | Text, "model.source_sign")
    model.schedule = _schedule(model.schedule, "model.schedule")
    model.update_probability = _per_node(
        model.update_probability, PositiveProbability, "model.update_probability"
    )
    return model


def _fit(section: object) -> schema.FitSettings:
    fit = convert_struct(section, schema.FitSettings, "fit")
    # Measurements in a mapping are checked later, by the reader of tables.
    is_inline = isinstance(fit.data, Mapping) and "file" not in fit.data
    data = fit.data if is_inline else _by_condition(fit.data, "fit.data")
    listed = fit.parameters if is_sequence(fit.parameters) else [fit.parameters]
    choices = Literal["threshold", "weight", "sign", "both"]
    kinds = {convert(kind, choices, "fit.parameters") for kind in listed}
    if data is None or not kinds:
        key = "fit.data" if data is None else "fit.parameters"
        raise InputError("this is empty. Give it a value.", key)
    fit.data = data
    fit.parameters = [kind for kind in ("threshold", "weight") if {kind, "both"} & kinds]
    if "sign" in kinds:
        if "weight" not in fit.parameters:
            raise InputError("only a fitted weight can change sign. Add weight.", "fit.parameters")
        fit.parameters.append("sign")
    return fit


def _schedule(value: object, key: str) -> schema.Schedule | None:
    schedule = {}
    for text, clamps in require_mapping(value, key).items():
        step = convert(text, StepNumber, f"{key}.{text}")
        if step in schedule:
            raise InputError(f"step {step} is given twice. Keep one.", f"{key}.{text}")
        schedule[step] = convert_mapping(clamps, Probability | Literal["free"], f"{key}.{text}")
    return dict(sorted(schedule.items())) or None


def _by_condition(value: Any, key: str) -> schema.ByCondition | None:
    """Convert a table of condition × node. A data frame passes through, to be read as a file is."""
    if hasattr(value, "to_dict"):
        return value
    if is_null(value):
        return None
    if isinstance(value, str | os.PathLike):
        value = {"file": value}
    rows = require_mapping(value, key)
    if isinstance(rows.get("file"), str | os.PathLike) and not is_null(rows["file"]):
        return convert_struct(rows, schema.TableFile, key)
    if not rows:
        raise InputError("the list is empty. Name a condition, or remove the key.", key)
    return {name: convert_mapping(row, Probability, f"{key}.{name}") for name, row in rows.items()}


def _temperature(value: object, key: str) -> float | list[float] | schema.TemperatureRange:
    if is_sequence(value):
        if len(value) == 0:
            raise InputError("the list is empty. Give at least one temperature.", key)
        _limits.require_at_most(len(value), _limits.TEMPERATURES, "temperatures", key)
        return [convert(entry, NonNegative, key) for entry in value]
    if not isinstance(value, Mapping):
        return convert(value, NonNegative, key)
    span = convert_struct(value, schema.TemperatureRange, key)
    if (span.step is None) == (span.num is None):
        raise InputError("give exactly one of `step` and `num`.", key)
    if span.step is not None and (span.step == 0 or (span.step < 0 and span.start < span.stop)):
        raise InputError("this step never leads from start to stop.", f"{key}.step")
    if span.num == 1 and span.start != span.stop:
        raise InputError("it takes at least 2 to include both start and stop.", f"{key}.num")
    count = min(span.count(), 10**18)  # a larger int might not convert to a float
    _limits.require_at_most(count, _limits.TEMPERATURES, "temperatures", key)
    return span


def _by_label(pairs: Iterable[tuple[object, object]], key: str) -> dict[object, object]:
    """Return labelled values as a mapping, and refuse a label that has two values."""
    values: dict[object, object] = {}
    for label, value in pairs:
        if label in values and values[label] != value:
            raise InputError(f"{quote(label)} has two values. Keep one.", key)
        values[label] = value
    return values


def _per_node(value: Any, kind: Any, key: str) -> schema.PerNode:
    """Convert a setting that has a value of type `kind` for each node."""
    if hasattr(value, "to_series") and hasattr(value, "dims"):  # an array of xarray
        value = value.squeeze()
        value = value.to_series() if value.indexes and value.ndim == 1 else value.to_numpy()
    if hasattr(value, "to_dict") and hasattr(value, "items"):
        value = _by_label(value.items(), key)  # a pandas Series goes by its labels
    if is_sequence(value):
        if isinstance(value, list) and any(isinstance(entry, str | dict) for entry in value):
            raise InputError(
                "expected a number, {name: value, ...} or {file: table}, but found a list.", key
            )
        return value  # `Problem.build` checks it against the network
    if not isinstance(value, Mapping):
        return convert(value, kind, key)
    if "file" in value and as_number(value["file"]) is None:
        table = convert_struct(value, schema.NodeTable, key)
        convert(table.default, kind | None, f"{key}.default")
        return table
    return convert_mapping(value, kind, key)
