"""Settings to the YAML that a result stores: every default filled in, every path absolute."""

import io
import json
from pathlib import Path
from typing import Any

import msgspec
from ruamel.yaml import YAML

from .settings import Settings

# Stands for values that only the result file itself holds, until its path is known.
THIS_FILE = "this result file"


def resolved_sections(settings: Settings) -> dict[str, Any]:
    def unwritable(value: Any) -> Any:
        if callable(value):
            return f"python:{getattr(value, '__qualname__', type(value).__name__)}"
        return {"file": THIS_FILE}

    sections = msgspec.to_builtins(settings, enc_hook=unwritable)
    sections["network"] = sections["network"] or {"file": THIS_FILE}
    del sections["output"]["file"]  # a rerun must not aim at the file it came from
    return {
        name: {key: value for key, value in section.items() if value is not None}
        for name, section in sections.items()
        if section is not None
    }


def to_yaml(sections: dict[str, Any]) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.width = 2**20
    yaml.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    yaml.dump(sections, text)
    return text.getvalue()


def pointing_at(path: Path, config: str, provenance: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The config and provenance of a result that is now at `path`, wherever it was before."""
    before = f"file: {provenance.get('own_path', THIS_FILE)}\n"
    if before not in config:
        return config, provenance
    quoted = json.dumps(str(path).encode(errors="replace").decode(), ensure_ascii=False)
    return config.replace(before, f"file: {quoted}\n"), provenance | {"own_path": quoted}


def flatten(sections: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Values by dotted key."""
    flat = {}
    for key, value in sections.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat
