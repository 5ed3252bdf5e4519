"""A cheap estimate of how far reciprocal edges move the answer of the cavity method.

The inputs l that node i also feeds all depend on its own state a, two steps earlier, and so are
correlated. To first order, their probabilities given a, and the resulting change of the update, are

    q_l^a = P_l + (a - P_i) χ_li,     δ_i = (1 - P_i) F_i(q^0) + P_i F_i(q^1) - F_i(P).

The shift of the answer is then δ + χ δ + χ² δ + ... A self-loop is its own reverse. F is linear in
each input, so δ is zero at a node with only one such input.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import WIDTH, first_of_each_run, select_rows
from ..._errors import InputError
from ...model.model import Clamps, Model
from ...model.network import Csr, cached_on, complexes_of
from ..method import Case

_MOST_TERMS = 100
_NEGLIGIBLE, _DECISIVE = 1e-4, 0.1


class _Subnetwork(NamedTuple):
    """The nodes with several reciprocal inputs, and those inputs. One more stands for the rest."""

    network: Csr
    nodes: np.ndarray
    place: np.ndarray  # of each node of the whole network
    sources: np.ndarray  # of its edges, in the whole network
    edges: np.ndarray  # the reciprocal ones
    reverse: np.ndarray
    target: np.ndarray


def _reciprocal_part(network: Csr) -> _Subnetwork | None:
    from ..corrections.memory import reverses_of

    reverse = reverses_of(network)
    mutual = np.flatnonzero(reverse < network.edges)
    source, target = network.indices[mutual], network.indices[reverse[mutual]]
    has_several = np.bincount(target) > 1
    is_kept = has_several[target] | has_several[source]
    if not is_kept.any():
        return None
    mutual, target = mutual[is_kept], target[is_kept]
    nodes = target[first_of_each_run(target)]
    place = np.full(network.nodes + len(complexes_of(network)), len(nodes), np.int32)
    place[nodes] = np.arange(len(nodes))
    indptr, edges = select_rows(network.indptr, nodes)
    sources, moved = network.indices[edges], indptr[:-1] - network.indptr[nodes]
    part = Csr(
        np.append(indptr, indptr[-1]),
        place[sources],
        network.multiple[edges],
        np.append(network.unit[nodes], 1),
    )
    inward = mutual + moved[place[target]]
    outward = reverse[mutual] + moved[part.indices[inward]]
    return _Subnetwork(part, nodes, place, sources, inward, outward, place[target])


class ReciprocalShift:
    """Estimates the shift for the answers of one model, at the cost of the nodes concerned."""

    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.threads = model, threads
        network = model.network
        self.part = cached_on(network, "reciprocal part", lambda: _reciprocal_part(network))
        if self.part:
            from ...cavity.derivatives import Derivatives

            nodes = self.part.nodes
            threshold, clamp = (np.append(v[nodes], 0) for v in (model.threshold, model.clamp))
            small = replace(model, network=self.part.network, threshold=threshold, clamp=clamp)
            self.derivatives = Derivatives(small, threads)

    def estimate(
        self, case: Case, probability: np.ndarray, steps: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some nodes, and the size of the shift in each after δ has spread for `steps`."""
        from ...cavity.jacobian import Jacobian

        part, nothing = self.part, (np.zeros(0, np.intp), np.zeros(0))
        if part is None or steps < 1:
            return nothing
        try:
            self.derivatives.set_temperature(case.temperature)
        except InputError:  # enumeration may have solved what no table can
            return nothing
        clamps = case.final_clamps
        inputs, own = self.model.with_complexes(probability)[part.sources], probability[part.nodes]
        clamped = part.place[clamps.nodes]  # or the extra node, which is clamped anyway
        self.derivatives.set_clamps(Clamps(clamped, clamps.values))
        plain = self.derivatives.at_edges(inputs)

        term, mean = -plain.value, inputs[part.edges]
        back, state = plain.chi[part.reverse], own[part.target]
        for a, weight in enumerate((1 - own, own)):
            inputs[part.edges] = np.clip(mean + (a - state) * back, 0, 1)
            term[:-1] += weight * self.derivatives.at_edges(inputs).value[:-1]
        term[clamped] = term[-1] = 0

        spread = np.zeros((len(term), WIDTH))
        spread[:, 0] = term
        Jacobian.of(self.derivatives.model, own, plain.chi).spread(
            spread,
            terms=int(min(steps, _MOST_TERMS)) - 1,
            negligible=_NEGLIGIBLE,
            limit=_DECISIVE,
            threads=self.threads,
        )
        total = term + spread[:, 0]
        return part.nodes, np.abs(np.clip(own + total[:-1], 0, 1) - own)
