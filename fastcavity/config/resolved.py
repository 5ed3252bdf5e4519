"""Write settings as the YAML that a result stores, with every default and absolute paths."""

import io
import json
from pathlib import Path
from typing import Any

import msgspec
from ruamel.yaml import YAML

from .settings import Settings

Sections = dict[str, Any]  # a config as nested plain values
Provenance = dict[str, Any]  # the JSON attribute of that name in a result file

# An array from Python is stored in the result file, and the config refers to that file. This
# placeholder stands for its path until the path is known.
THIS_FILE = "this result file"


def resolved_sections(settings: Settings) -> Sections:
    """Return settings as plain values, with placeholders for arrays and functions."""

    def placeholder(value: object) -> object:
        if callable(value):
            return f"python:{getattr(value, '__qualname__', type(value).__name__)}"
        return {"file": THIS_FILE}

    sections = msgspec.to_builtins(settings, enc_hook=placeholder)
    sections["network"] = sections["network"] or {"file": THIS_FILE}
    del sections["output"]["file"]  # a rerun must not aim at the file it came from
    return {
        name: {key: value for key, value in section.items() if value is not None}
        for name, section in sections.items()
        if section is not None
    }


def to_yaml(sections: Sections) -> str:
    """Return sections as block-style YAML, with the keys in their given order."""
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.width = 2**20  # `pointing_at` needs each path on one line
    yaml.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    yaml.dump(sections, text)
    return text.getvalue()


def pointing_at(path: Path, config: str, provenance: Provenance) -> tuple[str, Provenance]:
    """Return a result's config and provenance, with references to its own file set to `path`."""
    before = f"file: {provenance.get('own_path', THIS_FILE)}\n"
    if before not in config:
        return config, provenance
    quoted = json.dumps(str(path).encode(errors="replace").decode(), ensure_ascii=False)
    return config.replace(before, f"file: {quoted}\n"), provenance | {"own_path": quoted}


def flatten(sections: Sections, prefix: str = "") -> dict[str, Any]:
    """Return the values of nested mappings by dotted key."""
    flat = {}
    for key, value in sections.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat
