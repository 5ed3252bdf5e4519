"""`model.source_sign`: connectomes give a sign for each neuron, and not for each edge."""

from typing import Any

import numpy as np

from .._errors import InputError, counted, quote
from ..io.network import Network
from ..network.csr import complexes_of, name_of, origin_of, reweighted
from .node_values import NodeValues

_KEY = "model.source_sign"


def signed(network: Network, setting: Any, values: NodeValues) -> Network:
    """The network with each weight multiplied by its source's sign."""
    if isinstance(setting, float) and setting == 1:
        return network
    sign = values.resolve(_as_numbers(setting, network), _KEY)
    if (is_odd := abs(sign) != 1).any():
        node = int(np.argmax(is_odd))
        raise InputError(f"node {name_of(network, node)} has {sign[node]:g}. Give 1 or -1.", _KEY)
    complexes, origin = complexes_of(network), values.sources.origin
    of_complexes = np.multiply.reduceat(sign[complexes.members], complexes.indptr[:-1])
    is_negated = (np.concatenate([sign, of_complexes]) < 0)[network.indices]
    origin.notes.append(
        f"{_KEY}: negated {counted(np.count_nonzero(is_negated), 'edge')}, from "
        f"{counted(np.count_nonzero(sign < 0), 'node')}"
    )
    if twice := np.count_nonzero(is_negated & (network.multiple < 0)):
        origin.warnings.append(
            f"{_KEY} makes {counted(twice, 'negative weight')} positive. If the network has its "
            "signs already, remove the key."
        )
    return reweighted(
        network, network.unit, np.where(is_negated, -network.multiple, network.multiple)
    )


def _as_numbers(setting: Any, network: Network) -> Any:
    """A table's words are read with the table."""
    from ..io.vocabulary import meaning, with_signs

    def number(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        sign = meaning(value, with_signs(getattr(origin_of(network).settings, "signs", None)))
        if sign not in (1, -1):
            raise InputError(f"{quote(value)} is no sign. Give 1 or -1.", _KEY)
        return float(sign)

    if isinstance(setting, dict):
        return {name: number(value) for name, value in setting.items()}
    return number(setting)
