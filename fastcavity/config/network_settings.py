"""The keys of a config's `network` section, which describe a generator or a file."""

from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta, Struct

from .._errors import InputError
from . import values
from .values import Column, Count, Text, convert, convert_struct, is_null, is_sequence

Correlation = Annotated[float, Meta(ge=-1, le=1, description="a number from -1 to 1")]
Exponent = Annotated[float, Meta(gt=1, le=1000, description="a number above 1, up to 1000")]


class GeneratorSettings(Struct, kw_only=True):
    """The keys that every random generator takes."""

    nodes: Count
    positive_fraction: values.Probability = 0.5
    undirected: bool = False
    symmetry: Correlation = 1.0
    seed: values.Seed = 0

    def __post_init__(self) -> None:
        """Refuse keys that no network can satisfy together."""
        if self.nodes < 2:
            raise InputError("a generated network needs at least 2 nodes.", "network.nodes")
        for key in ("degree", "mean_degree"):
            if getattr(self, key, 0) > self.nodes - 1:
                message = f"this can be at most nodes - 1 = {self.nodes - 1:,}."
                raise InputError(message, f"network.{key}")
        if self.symmetry != 1 and not self.undirected:
            message = "this needs `undirected: true`. Set that, or remove it."
            raise InputError(message, "network.symmetry")
        if self.undirected and self.nodes * getattr(self, "degree", 0) % 2:
            message = "an undirected edge has two ends, so nodes × degree must be even."
            raise InputError(message, "network.degree")
        rarer = min(self.positive_fraction, 1 - self.positive_fraction)
        if self.symmetry < (least := -rarer / (1 - rarer)) - 1e-12:
            raise InputError(
                f"with this `positive_fraction` the signs' correlation is at least {least + 0:.6g}."
                " Raise it, or bring the fraction nearer to 0.5.",
                "network.symmetry",
            )


class PowerLaw(GeneratorSettings, tag_field="generator", tag="power_law", kw_only=True):
    """The keys of the generator of power-law degrees."""

    gamma: Exponent = 2.81
    max_degree: Count | None = None


class ErdosRenyi(GeneratorSettings, tag_field="generator", tag="erdos_renyi", kw_only=True):
    """The keys of the Erdős–Rényi generator."""

    mean_degree: values.Positive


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


def _cell_values(entry: object, key: str) -> list[str]:
    """Convert one value of a column, or a list of them, to sorted text."""
    cells = list(entry) if is_sequence(entry) or isinstance(entry, set) else [entry]
    if not cells or any(is_null(c) or is_sequence(c) or isinstance(c, Mapping) for c in cells):
        raise InputError("expected a value of this column, or a list of them.", key)
    return sorted(map(str, cells))


Selection = dict[str, Annotated[list[str], _cell_values]]  # the values that select a row, by column


def _undirected(value: object, key: str) -> bool | Selection:
    return convert(value, Selection if isinstance(value, Mapping) else bool, key) or False


class EdgeRules(Struct, kw_only=True):
    """The keys that say how rows become edges, wherever the rows come from."""

    columns: Columns | None = None
    signs: dict[str, values.Real | Literal["unsigned"]] | None = None
    unsigned: Literal["drop", "positive", "error"] = "drop"
    repeats: Literal["merge", "sum", "mean", "error"] = "merge"
    ignore_case: bool = False
    complex_separator: Text | None = None
    undirected: Annotated[bool | Selection, _undirected] = False
    where: Selection | None = None
    min_weight: values.NonNegative = 0.0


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


def validate_network(section: object, key: str = "network") -> NetworkSettings:
    """Return the settings that a `network` section gives, or raise an error about a key."""
    given = values.require_mapping(section, key)
    if ("generator" in given) == ("file" in given):
        raise InputError("give exactly one of `generator` and `file`.", key)
    struct: type[NetworkSettings] = NetworkFile
    subject = "a network file"
    if "generator" in given:
        name = convert(given.pop("generator"), values.one_of(GENERATORS), f"{key}.generator")
        struct, subject = GENERATORS[name], f"the {name} generator"
    for name in given:
        if name in NETWORK_KEYS and name not in struct.__struct_fields__:
            raise InputError(f"{subject} would ignore this key. Remove it.", f"{key}.{name}")
    return convert_struct(given, struct, key)
