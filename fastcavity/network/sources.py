"""The network that some settings describe."""

import os
import warnings
from pathlib import Path
from typing import Any

from .._errors import ResultWarning
from ..config.settings import NetworkFile, NetworkSettings
from ..config.validation import validate_network
from .csr import Network
from .generators import generate


def build_network(settings: NetworkSettings) -> Network:
    if not isinstance(settings, NetworkFile):
        return generate(settings)
    from .readers.dispatch import read_file

    return read_file(settings)


def read_network(file: str | os.PathLike[str], **options: Any) -> Network:
    """Read a network file. The options are the config's network keys, such as `unsigned`."""
    settings = validate_network({"file": str(Path(file).absolute()), **options})
    network = build_network(settings)
    for doubt in network._origin.warnings:
        warnings.warn(doubt, ResultWarning, stacklevel=2)
    return network
