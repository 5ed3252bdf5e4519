"""The keys of a config's `network` section, which describe a generator or a file."""

from collections.abc import Mapping
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct

from .._errors import InputError
from .values import (
    Column,
    Count,
    Custom,
    Exponent,
    NonNegative,
    Positive,
    Probability,
    Real,
    Seed,
    Text,
    convert,
    convert_struct,
    is_null,
    is_sequence,
    one_of,
    require_mapping,
)

Correlation = Annotated[float, Meta(ge=-1, le=1, description="a number from -1 to 1")]
Selection = dict[str, list[str]]  # the values that select a row, by column


class GeneratorSettings(Struct, kw_only=True):
    """The keys that every random generator takes."""

    nodes: Count
    positive_fraction: Probability = 0.5
    undirected: bool = False
    symmetry: Correlation = 1.0
    seed: Seed = 0


class PowerLaw(GeneratorSettings, tag_field="generator", tag="power_law", kw_only=True):
    """The keys of the generator of power-law degrees."""

    gamma: Exponent = 2.81
    max_degree: Count | None = None


class ErdosRenyi(GeneratorSettings, tag_field="generator", tag="erdos_renyi", kw_only=True):
    """The keys of the Erdős–Rényi generator."""

    mean_degree: Positive


class Regular(GeneratorSettings, tag_field="generator", tag="regular", kw_only=True):
    """The keys of the generator of regular networks."""

    degree: Count


GENERATORS: dict[str, type[PowerLaw | ErdosRenyi | Regular]] = {
    "power_law": PowerLaw,
    "erdos_renyi": ErdosRenyi,
    "regular": Regular,
}


class Columns(Struct, omit_defaults=True):
    """The columns that the user chose, each by its heading or by its number from 1."""

    source: Column | None = None
    target: Column | None = None
    weight: Column | None = None
    sign: Column | None = None


class EdgeRules(Struct, kw_only=True):
    """The keys that say how rows become edges, wherever the rows come from."""

    columns: Columns | None = None
    signs: dict[str, Real | Literal["unsigned"]] | None = None
    unsigned: Literal["drop", "positive", "error"] = "drop"
    repeats: Literal["merge", "sum", "mean", "error"] = "merge"
    ignore_case: bool = False
    complex_separator: Text | None = None
    undirected: Custom[bool | Selection] = False
    where: Custom[Selection | None] = None
    min_weight: NonNegative = 0.0

    def selections(self) -> dict[str, Selection]:
        """Return the selections of rows by their dotted keys."""
        given = {"network.where": self.where, "network.undirected": self.undirected}
        return {key: value for key, value in given.items() if isinstance(value, dict) and value}


Rules = TypeVar("Rules", bound=EdgeRules)


class NetworkFile(EdgeRules, kw_only=True):
    """A network file, with the keys that overrule the guesses about how to read it."""

    file: Text
    format: Text = "auto"  # checked against the table of formats, when the file is read
    sheet: Text | None = None
    rows: Literal["auto", "source", "target"] = "auto"
    header: bool | Literal["auto"] = "auto"
    delimiter: Literal["auto", "tab", "comma", "semicolon", "pipe", "space"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: Text | None = None


NetworkSettings = PowerLaw | ErdosRenyi | Regular | NetworkFile
NETWORK_KEYS = {"generator"}.union(
    *(struct.__struct_fields__ for struct in (NetworkFile, *GENERATORS.values()))
)


def validate_network(section: object) -> NetworkSettings:
    """Return the settings that a `network` section gives, or raise an error about a key."""
    given = require_mapping(section, "network")
    if ("generator" in given) == ("file" in given):
        raise InputError("give exactly one of `generator` and `file`.", "network")
    if "file" in given:
        _refuse_other_keys(given, NetworkFile, "a network file")
        return validate_rules(given, NetworkFile)
    name = convert(given.pop("generator"), one_of(GENERATORS), "network.generator")
    _refuse_other_keys(given, GENERATORS[name], f"the {name} generator")
    network = convert_struct(given, GENERATORS[name], "network")
    _require_possible(network)
    return network


def _refuse_other_keys(given: Mapping[str, object], struct: type[Struct], user: str) -> None:
    for key in given:
        if key in NETWORK_KEYS and key not in struct.__struct_fields__:
            raise InputError(f"{user} would ignore this key. Remove it.", f"network.{key}")


def validate_rules(given: Mapping[str, object], struct: type[Rules]) -> Rules:
    """Return the rules that these keys give, with each selection's values listed as text."""
    rules = convert_struct(given, struct, "network")
    rules.where = None if is_null(rules.where) else _selection(rules.where, "network.where")
    if isinstance(rules.undirected, Mapping):
        rules.undirected = _selection(rules.undirected, "network.undirected") or False
    else:
        rules.undirected = convert(rules.undirected, bool, "network.undirected")
    return rules


def _selection(value: object, key: str) -> Selection:
    selection = {}
    for column, entry in require_mapping(value, key).items():
        values = list(entry) if is_sequence(entry) or isinstance(entry, set) else [entry]
        if not values or any(
            is_null(v) or is_sequence(v) or isinstance(v, Mapping) for v in values
        ):
            raise InputError(
                "expected a value of this column, or a list of them.", f"{key}.{column}"
            )
        selection[column] = sorted(map(str, values))
    return selection


def _require_possible(network: GeneratorSettings) -> None:
    if network.nodes < 2:
        raise InputError("a generated network needs at least 2 nodes.", "network.nodes")
    for key in ("degree", "mean_degree"):
        if getattr(network, key, 0) > network.nodes - 1:
            most = f"{network.nodes - 1:,}"
            raise InputError(f"this can be at most nodes - 1 = {most}.", f"network.{key}")
    if network.symmetry != 1 and not network.undirected:
        raise InputError(
            "this needs `undirected: true`. Set that, or remove it.", "network.symmetry"
        )
    if network.undirected and network.nodes * getattr(network, "degree", 0) % 2:
        raise InputError(
            "an undirected edge has two ends, so nodes × degree must be even.", "network.degree"
        )
    rarer = min(network.positive_fraction, 1 - network.positive_fraction)
    if network.symmetry < (least := -rarer / (1 - rarer)) - 1e-12:
        raise InputError(
            f"with this `positive_fraction` the signs' correlation is at least {least + 0:.6g}. "
            "Raise it, or bring the fraction nearer to 0.5.",
            "network.symmetry",
        )
