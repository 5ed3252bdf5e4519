"""The keys of the `network` section: a generator's, or a file's."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from .._errors import InputError
from .values import (
    Column,
    Count,
    Exponent,
    Positive,
    Probability,
    Real,
    Seed,
    Text,
    convert,
    convert_struct,
    one_of,
    require_mapping,
)

Correlation = Annotated[float, Meta(ge=-1, le=1, description="a number from -1 to 1")]


class GeneratorSettings(Struct, kw_only=True):
    nodes: Count
    positive_fraction: Probability = 0.5
    undirected: bool = False
    symmetry: Correlation = 1.0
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
    signs: dict[str, Real | Literal["unsigned"]] | None = None
    unsigned: Literal["drop", "positive", "error"] = "drop"
    repeats: Literal["merge", "sum", "error"] = "merge"
    ignore_case: bool = False
    complex_separator: Text | None = None
    undirected: bool = False


class NetworkFile(EdgeRules, kw_only=True):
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


def validate_network(section: Any) -> NetworkSettings:
    given = require_mapping(section, "network")
    if ("generator" in given) == ("file" in given):
        raise InputError("give exactly one of `generator` and `file`.", "network")
    struct: Any = NetworkFile
    user = "a network file"
    if "generator" in given:
        name = convert(given.pop("generator"), one_of(GENERATORS), "network.generator")
        struct, user = GENERATORS[name], f"the {name} generator"
    for key in given:
        if key in NETWORK_KEYS and key not in struct.__struct_fields__:
            raise InputError(f"{user} would ignore this key. Remove it.", f"network.{key}")
    network = convert_struct(given, struct, "network")
    if isinstance(network, GeneratorSettings):
        _require_possible(network)
    return network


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
