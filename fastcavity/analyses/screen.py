"""The knockout screen: what it is asked, what it stores, and what it doubts."""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from .. import _limits
from .._errors import InputError, counted, some_of
from ..config.kinds import Probability
from ..config.settings import keys_of
from ..methods.average.cost import BYTES_PER_TABLED_EDGE
from ..methods.method import DRIFTING_NODES, Doubt, Method, Outcome
from ..methods.relaxed import Protocol, case_variables
from ..model.problem import Problem
from ..network.csr import labels_of
from ..results.variables import T_NODE, Variable
from . import check
from .analysis import MEAN_ACTIVITY, READOUT, Analysis, Plan, Revision, chosen_nodes
from .screen_tasks import STORED_APART, Design, ScreenWorker

DEFAULT_CUTOFF = 1e-4
_BYTES_PER_NODE, _BYTES_PER_LABEL, _BYTES_PER_TASK = 300, 250, 800

_T_KNOCKOUT = ("temperature", "knockout")
_VARIABLES = (
    Variable("knockout", ("knockout",), object, "the nodes held"),
    Variable("knockout_members", ("knockout", "order"), int, "their positions, or -1"),
    READOUT,
    Variable("diagnostic", ("diagnostic",), object, "the method's variables with one value a case"),
    Variable("baseline", T_NODE, float, "P with no knockout"),
    Variable("effect", _T_KNOCKOUT, float, "Σ|change| over the other nodes"),
    Variable("readout_change", _T_KNOCKOUT, float, "the change in the readout's mean P"),
    Variable("interaction", _T_KNOCKOUT, float, "that change, minus those of the two singles"),
    Variable("knockout_iterations", _T_KNOCKOUT, int, "updates made"),
    Variable("knockout_residual", _T_KNOCKOUT, float, "the largest change in the last update"),
    Variable("knockout_converged", _T_KNOCKOUT, bool, "whether it settled", is_verdict=True),
    Variable("knockout_diagnostics", (*_T_KNOCKOUT, "diagnostic"), float, "under each knockout"),
    Variable("change_indptr", ("temperature", "knockout_boundary"), int, "where its entries are"),
    Variable("change_node", ("entry",), np.int32, "a node's position"),
    Variable("change", ("entry",), float, "that node's P minus the baseline"),
    MEAN_ACTIVITY,
    DRIFTING_NODES,
    *check.VARIABLES,
)


class Options(Struct):
    nodes: Any = None  # by default, every node that has targets
    state: Probability = 0.0
    cutoff: Probability = DEFAULT_CUTOFF
    order: Annotated[int, Meta(ge=1, le=2)] = 1
    readout: Any = None


def _conclude(
    design: Design, labels: np.ndarray, problem: Problem, outcome: Outcome
) -> Iterator[Doubt]:
    yield from check.doubts_from_check(problem, outcome)
    drifting = outcome["drifting_nodes"]
    yield Doubt(
        drifting > 0,
        f"up to {counted(drifting.max(), 'node')} had not settled in the baseline, and that drift "
        "is part of each knockout's changes and effect. Raise solver.max_iterations.",
    )
    unsettled = np.count_nonzero(~outcome["knockout_converged"], axis=-1)
    yield Doubt(
        unsettled > 0,
        f"up to {counted(unsettled.max(), 'knockout')} did not converge; `knockout_converged` "
        "says which. Raise solver.max_iterations, or set solver.damping.",
    )
    yield from _doubts_under_knockouts(design, labels, problem, outcome)
    bounds = outcome["knockout_diagnostics"][..., design.diagnostics.index("error_bound")]
    np.maximum(outcome["error_bound"], bounds.max(axis=-1), out=outcome["error_bound"])


def _revise(design: Design, problem: Problem, outcome: Outcome) -> Revision:
    counts = outcome["change_indptr"]
    derived = {"change_indptr": counts.cumsum().reshape(counts.shape)}
    if "interaction" in outcome:
        singles, change = len(design.nodes), outcome["readout_change"]
        places = design.pairs(np.arange(singles, design.count))
        derived["interaction"] = np.zeros(change.shape)
        derived["interaction"][..., singles:] = change[..., singles:] - change[..., places].sum(-1)
    return Revision(problem, derived)


def _doubts_under_knockouts(
    design: Design, labels: np.ndarray, problem: Problem, outcome: Outcome
) -> Iterator[Doubt]:
    """The method judges each knockout as it would a case. What the baseline shares is not said."""
    shape, cases = outcome["effect"].shape, outcome["converged"].shape
    each = {n: np.broadcast_to(v[..., None], shape) for n, v in outcome.items() if v.shape == cases}
    for column, name in enumerate(design.diagnostics):
        each[name] = outcome["knockout_diagnostics"][..., column].astype(outcome[name].dtype)
    said = {text: where for where, text in design.method.doubts_after(problem, outcome)}
    for where, text in design.method.doubts_after(problem, each):
        new = where & ~said[text][..., None] if text in said else where
        doubted = labels[new.reshape(-1, len(labels)).any(axis=0)]
        names = f"{counted(len(doubted), 'knockout')} ({some_of(doubted[:5].tolist())})"
        yield Doubt(np.count_nonzero(new, axis=-1) > 0, f"with {names}, {text}")


def _names(design: Design, labels: np.ndarray) -> dict[str, np.ndarray]:
    nodes = design.nodes
    if design.order == 1:
        return {"knockout": labels[nodes], "knockout_members": nodes[:, None]}
    text = np.array([str(label) for label in labels[nodes]], object)
    places = design.pairs(np.arange(len(nodes), design.count))
    return {
        "knockout": np.concatenate([text, (text + " + ")[places[:, 0]] + text[places[:, 1]]]),
        "knockout_members": np.vstack([np.c_[nodes, np.full(len(nodes), -1)], nodes[places]]),
    }


def _plan(problem: Problem, method: Method, options: Options) -> Plan:
    if problem.settings.output.trajectory:
        raise InputError("a screen would ignore this key. Remove it.", "output.trajectory")
    check.refuse_idle_check(problem, method)
    network, labels = problem.model.network, labels_of(problem.model.network)
    nodes = np.flatnonzero(network.out_degree)
    if options.nodes is not None:
        nodes = chosen_nodes(network, options.nodes, "nodes")
    diagnostics = [v.name for v in case_variables(method) if v.name not in STORED_APART]
    fixed, weights = {"diagnostic": np.array(diagnostics, object)}, np.zeros(network.nodes)
    omitted: tuple[str, ...] = ("interaction",) if options.order == 1 else ()
    if options.readout is None:
        omitted = "readout", "readout_change", "interaction"
    else:
        readout = chosen_nodes(network, options.readout, "readout")
        fixed["readout"], weights[readout] = labels[readout], 1 / len(readout)
    protocol = Protocol(options.state, options.cutoff, weights)
    design = Design(nodes, options.order, protocol, method, diagnostics)

    size = design.block_size(problem)
    cases = len(problem.temperatures) * (len(problem.conditions) or 1)
    each_case = 16 * (len(diagnostics) + 7) + _BYTES_PER_TASK / size
    memory = design.count * (_BYTES_PER_LABEL + cases * each_case)
    _limits.require_memory(
        memory,
        f"A screen of {counted(design.count, 'knockout')}",
        "Screen fewer nodes, temperatures or conditions.",
    )
    fixed |= _names(design, labels)
    return Plan(
        design.tasks(problem, size),
        partial(ScreenWorker, design),
        fixed,
        sizes={
            "knockout": design.count,
            "knockout_boundary": design.count + 1,
            "diagnostic": len(diagnostics),
            **check.SIZES,
        },
        carried="baseline",
        conclude=partial(_conclude, design, fixed["knockout"]),
        memory=memory + BYTES_PER_TABLED_EDGE * network.edges + _BYTES_PER_NODE * network.nodes,
        facts={
            "screen": {
                "state": options.state,
                "cutoff": options.cutoff,
                "order": options.order,
                "readout": fixed["readout"].tolist() if "readout" in fixed else None,
                "nodes": f"{len(nodes)} with checksum {zlib.crc32(nodes.data):08x}",
            }
        },
        revise=partial(_revise, design),
        format_version=options.order,
        omitted=omitted,
    )


SCREEN = Analysis(
    "screen",
    ".screen",
    (*keys_of("model"), *keys_of("solver"), "conditions"),
    _plan,
    _VARIABLES,
    Options,
    unit="knockouts",
)
