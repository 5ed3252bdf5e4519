"""Every variable that a result may hold, with its axes, type and meaning."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

EACH_T, T_NODE, T_EDGE = ("temperature",), ("temperature", "node"), ("temperature", "edge")
T_STEP_NODE = ("temperature", "step", "node")


@dataclass(frozen=True)
class Variable:
    name: str
    axes: tuple[str, ...]
    dtype: type  # `object` for labels, which are text or whole numbers
    meaning: str
    column: str = ""  # its heading in the printed report, which shows it unless it is all zero
    fill: float = 0  # where no task gives a value
    is_convergence_flag: bool = False  # False anywhere in it means "not converged"

    @cached_property
    def is_coordinate(self) -> bool:
        return self.axes == (self.name,)

    def axes_in(self, has_conditions: bool) -> tuple[str, ...]:
        """With conditions, whatever varies with the temperature has one more axis."""
        varies = self.axes[:1] == EACH_T and not self.is_coordinate
        return ("condition", *self.axes) if has_conditions and varies else self.axes

    @cached_property
    def is_streamed(self) -> bool:
        """Bulky variables are written and read a part at a time."""
        return self.axes == ("entry",) or not {"node", "edge", "bin"}.isdisjoint(self.axes[1:])


Schema = dict[str, Variable]


def schema_of(variables: Iterable[Variable]) -> Schema:
    schema: Schema = {}
    for variable in variables:
        if schema.setdefault(variable.name, variable) != variable:
            raise TypeError(f"the variable {variable.name} is declared twice")
    return schema


_T_KNOCKOUT = ("temperature", "knockout")
REMEDIES = ("simulate", "pairs", "memory", "cavity")

PROBABILITY = Variable("probability", T_NODE, float, "the chance that a node is active")
DRIFTING_NODES = Variable("drifting_nodes", EACH_T, int, "nodes that had not settled")
MEAN_ACTIVITY = Variable("mean_activity", EACH_T, float, "the mean of P over nodes")
READOUT = Variable("readout", ("readout",), object, "the nodes watched")

EVERY_RUNS_VARIABLES = (
    Variable("temperature", ("temperature",), float, "the strength of the noise"),
    Variable("condition", ("condition",), object, "the names of the conditions"),
    Variable("node", ("node",), object, "names, or numbers"),
    Variable("step", ("step",), int, "the steps of a trajectory"),
    Variable("in_degree", ("node",), int, "inputs"),
    Variable("out_degree", ("node",), int, "targets"),
    *(
        Variable(key, ("node",), float, "that setting, where it is too long for the config")
        for key in ("threshold", "clamp", "initial", "source_sign")
    ),
)

EVERY_METHODS_VARIABLES = (
    Variable("iterations", EACH_T, int, "updates made"),
    Variable("residual", EACH_T, float, "the largest change in the last update"),
    Variable("distance_left", EACH_T, float, "to the fixed point, estimated", fill=np.nan),
    Variable("converged", EACH_T, bool, "whether the aim was reached", is_convergence_flag=True),
    Variable("cycle_period", EACH_T, int, "the period of a cycle that the iteration fell into"),
    Variable("cycle_nodes", EACH_T, int, "the nodes that move in that cycle"),
    Variable("rounded_nodes", EACH_T, int, "nodes with weights on a grid", "rounded nodes"),
    Variable("error_bound", EACH_T, float, "the most that one update is off by", "error bound"),
    Variable("trajectory", T_STEP_NODE, float, "the probabilities at each step"),
)

CORRECTION_VARIABLES = (
    Variable("correction", T_NODE, float, "corrected minus plain"),
    Variable("largest_correction", EACH_T, float, "over nodes", "largest correction"),
    Variable("plain_converged", EACH_T, bool, "whether the plain iteration converged"),
    Variable("plain_iterations", EACH_T, int, "the updates that it made"),
)

PAIR_VARIABLES = (
    *CORRECTION_VARIABLES,
    Variable("covariance", T_EDGE, float, "between each edge's ends"),
    Variable("covariance_cutoff", EACH_T, float, "the least kept", "covariance cutoff"),
    Variable("clipped_nodes", EACH_T, int, "nodes that the correction took outside [0, 1]"),
    Variable("pooled_nodes", EACH_T, int, "nodes whose weak inputs are pooled", "pooled nodes"),
)

SOLVE_VARIABLES = (
    PROBABILITY,
    MEAN_ACTIVITY,
    Variable("histogram", ("temperature", "bin"), float, "the density of P over nodes"),
    Variable("bin", ("bin",), float, "the centres of its bins"),
    Variable("bin_edges", ("bin_edge",), float, "their edges"),
)

CHECK_VARIABLES = (
    Variable("checked_error", EACH_T, float, "the largest over nodes", "checked error", np.nan),
    Variable("checked_noise", EACH_T, float, "the least that it could see", "its noise", np.nan),
    Variable("failed_check", EACH_T, bool, "whether that error is surely large"),
    Variable(
        "reciprocal_shift", EACH_T, float, "the most that reciprocal edges move P", "", np.nan
    ),
    Variable("doubtful_nodes", ("temperature", "rank"), int, "the worst, or -1", fill=-1),
    Variable("remedy", EACH_T, int, f"for those: {', '.join(REMEDIES)}, from 0; or -1", fill=-1),
)

SCREEN_VARIABLES = (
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
    Variable(
        "knockout_converged", _T_KNOCKOUT, bool, "whether it settled", is_convergence_flag=True
    ),
    Variable("knockout_diagnostics", (*_T_KNOCKOUT, "diagnostic"), float, "under each knockout"),
    Variable("change_indptr", ("temperature", "knockout_boundary"), int, "where its entries are"),
    Variable("change_node", ("entry",), np.int32, "a node's position"),
    Variable("change", ("entry",), float, "that node's P minus the baseline"),
    MEAN_ACTIVITY,
    DRIFTING_NODES,
    *CHECK_VARIABLES,
)

SENSITIVITY_VARIABLES = (
    Variable("threshold_sensitivity", T_NODE, float, "∂(the readout's mean P) / ∂θ"),
    Variable("weight_sensitivity", T_EDGE, float, "∂(the readout's mean P) / ∂J"),
    Variable("stable", EACH_T, bool, "whether the fixed point attracts", is_convergence_flag=True),
    Variable("slope_error_bound", EACH_T, float, "of the slopes of one update", "slope bound"),
    READOUT,
)

FIT_VARIABLES = (
    Variable("measured", T_NODE, float, "the activities that were fitted; NaN elsewhere"),
    Variable("parameters", ("parameter",), float, "the fitted thresholds, then the couplings"),
    Variable(
        "fit_converged", EACH_T, bool, "whether the fit reached a minimum", is_convergence_flag=True
    ),
    Variable("evaluations", (), int, "the points that the fit tried"),
    Variable("rejected_evaluations", (), int, "those with no stable fixed point"),
    Variable("training_error", (), float, "the mean of (P - measured)²"),
    Variable("held_out_probability", T_NODE, float, "P, from the fit that left its fold out"),
    Variable("fold_error", ("fold",), float, "the mean squared error of those", fill=np.nan),
    Variable("fold_converged", ("fold",), bool, "whether that fit reached a minimum"),
    Variable("held_out_error", (), float, "the same over all folds", fill=np.nan),
    Variable("mean_prediction_error", (), float, "that of each node's mean", fill=np.nan),
)

SIMULATION_VARIABLES = (
    Variable("standard_error", T_NODE, float, "of each probability"),
    Variable("trajectory_standard_error", T_STEP_NODE, float, "of the trajectory"),
    Variable("largest_standard_error", EACH_T, float, "over nodes", "largest standard error"),
    Variable("accuracy", EACH_T, float, "every node is this close, at 99%", "accuracy (99%)"),
    Variable("averaged_steps", EACH_T, int, "the last ones; the others were burn-in"),
    Variable("unmixed_nodes", EACH_T, int, "nodes at which the replicas did not mix"),
    DRIFTING_NODES,
)

VARIABLES = schema_of(
    (
        *EVERY_RUNS_VARIABLES,
        *EVERY_METHODS_VARIABLES,
        *PAIR_VARIABLES,
        *SOLVE_VARIABLES,
        *CHECK_VARIABLES,
        *SCREEN_VARIABLES,
        *SENSITIVITY_VARIABLES,
        *FIT_VARIABLES,
        *SIMULATION_VARIABLES,
    )
)
