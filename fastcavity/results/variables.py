"""Every variable that a result may have, with its axes, type and meaning.

Each variable is declared once, as an attribute of the class for its group. `Result` inherits
from all these classes, so editors and type checkers see the attributes. `VARIABLES` lists the
same declarations for the code that stores, prints and exports results.

To add a variable, add a line to its group here, and run docs/variables.py, which writes the
tables of docs/files.md from these declarations and the docstrings of their groups. A method or an
analysis names the groups that it produces, such as `SOLVE_VARIABLES`.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Self, overload

import numpy as np

EACH_T = ("temperature",)
T_NODE = ("temperature", "node")
T_EDGE = ("temperature", "edge")
T_KNOCKOUT = ("temperature", "knockout")
T_STEP_NODE = ("temperature", "step", "node")


class Remedy(IntEnum):
    """What the accuracy check advises. Results store these numbers as `remedy`."""

    SIMULATE = 0
    PAIRS = 1
    MEMORY = 2
    CAVITY = 3


class Finding(IntEnum):
    """What the accuracy check found. Results store these numbers as `check_finding`."""

    UNCHECKED = 0
    NO_LARGE_ERROR = 1
    NO_LONG_RUN = 2  # none from the answer, but another lasting state could not be looked for
    NO_TRAJECTORY = 3  # the trajectory could not be followed
    LONG_LIVED = 4  # the answer is one long-lived state, and the long run differs
    WRONG = 5

    @property
    def is_failure(self) -> bool:
        """Return whether a large error was found."""
        return self >= Finding.LONG_LIVED


def _numbered(choices: type[IntEnum]) -> str:
    return ", ".join(f"{each} {each.name.lower().replace('_', ' ')}" for each in choices)


@dataclass(frozen=True)
class Variable:
    """The declaration of one array of a result, and the descriptor that looks it up.

    Attributes
    ----------
    axes
        The names of its dimensions in a run without conditions.
    dtype
        The type of its elements. It is `object` for labels, which are text or whole numbers.
    meaning
        A description that makes sense without any other. Files store it as `long_name`.
    column
        Its heading in the printed report, if it has one. A column that has only `fill` or NaN
        is left out.
    fill
        Its value wherever no task gives one.
    name
        The name of the attribute that it is assigned to.
    """

    axes: tuple[str, ...]
    dtype: type
    meaning: str
    _: KW_ONLY
    column: str = ""
    fill: float = 0
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        object.__setattr__(self, "name", name)  # the dataclass is frozen

    # A variable that the run did not produce is None. Users know which analysis they ran, so
    # `| None` would only make them assert it. As in typeshed, `| Any` lets them use the array
    # directly and still test it for None.
    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: object, owner: type) -> np.ndarray | Any: ...
    def __get__(self, result: object, owner: type) -> object:
        return self if result is None else vars(result)["_variables"].get(self.name)

    @cached_property
    def is_coordinate(self) -> bool:
        """Whether the variable labels the axis of its own name."""
        return self.axes == (self.name,)

    @cached_property
    def is_streamed(self) -> bool:
        """Whether the variable may be so large that it is written and read in parts."""
        long_axes = {"node", "edge", "bin", "state"}
        return self.axes == ("entry",) or not long_axes.isdisjoint(self.axes[1:])

    def axes_in(self, has_conditions: bool) -> tuple[str, ...]:
        """Return the axes in a run. What varies with temperature also varies with condition."""
        varies = self.axes[:1] == EACH_T and not self.is_coordinate
        return ("condition", *self.axes) if has_conditions and varies else self.axes


class _EveryRun:
    """Any result may have these labels and properties of the nodes."""

    temperature = Variable(EACH_T, float, "temperature, the strength of the noise")
    condition = Variable(("condition",), object, "name of the condition")
    node = Variable(("node",), object, "name or number of the node")
    step = Variable(("step",), int, "time step of the trajectory")
    in_degree = Variable(("node",), int, "number of inputs of the node")
    out_degree = Variable(("node",), int, "number of targets of the node")
    # These five settings are stored only where they are too long for the config.
    threshold = Variable(("node",), float, "threshold θ of the node")
    clamp = Variable(("node",), float, "probability at which the node is clamped; NaN if free")
    initial = Variable(("node",), float, "initial activation probability")
    source_sign = Variable(("node",), float, "sign that multiplies the node's outgoing weights")
    update_probability = Variable(("node",), float, "probability that the node updates at a step")


class _EveryMethod:
    """Every method reports how its run ended."""

    iterations = Variable(EACH_T, int, "number of updates made")
    residual = Variable(EACH_T, float, "largest change of a probability in the last update")
    distance_left = Variable(EACH_T, float, "estimated distance to the fixed point", fill=np.nan)
    converged = Variable(EACH_T, bool, "whether the method converged")
    cycle_period = Variable(EACH_T, int, "period of the iteration's limit cycle; 0 if none")
    cycle_nodes = Variable(EACH_T, int, "number of nodes that move in the limit cycle")
    rounded_nodes = Variable(
        EACH_T, int, "number of nodes whose weights are rounded to a grid", column="rounded nodes"
    )
    error_bound = Variable(EACH_T, float, "bound on the error of one update", column="error bound")
    trajectory = Variable(T_STEP_NODE, float, "activation probability at each time step")


class _Correction:
    """A correction adds these, and `probability` is then the corrected one."""

    correction = Variable(T_NODE, float, "corrected minus uncorrected activation probability")
    largest_correction = Variable(
        EACH_T, float, "largest correction to any node's probability", column="largest correction"
    )
    plain_converged = Variable(EACH_T, bool, "whether the uncorrected iteration converged")
    plain_iterations = Variable(EACH_T, int, "number of updates in the uncorrected iteration")


class _Pairs:
    """`correction: pairs` also adds these."""

    covariance = Variable(T_EDGE, float, "covariance between the two ends of the edge")
    covariance_cutoff = Variable(
        EACH_T, float, "size below which covariances are dropped", column="covariance cutoff"
    )
    clipped_nodes = Variable(EACH_T, int, "number of nodes that the correction took outside [0, 1]")
    pooled_nodes = Variable(
        EACH_T, int, "number of nodes whose weak inputs are pooled", column="pooled nodes"
    )


class _Exact:
    """`method: exact` adds the probability of each of the 2^N states."""

    state_probability = Variable(
        ("temperature", "state"), float, "probability of the state; node i is bit i of its number"
    )


class _Solve:
    """Every analysis but a screen gives the activation probabilities."""

    probability = Variable(T_NODE, float, "probability that the node is active")
    mean_activity = Variable(EACH_T, float, "activation probability averaged over nodes")
    histogram = Variable(("temperature", "bin"), float, "density of the nodes' probabilities")
    bin = Variable(("bin",), float, "activation probability at the centre of the histogram's bin")
    bin_edges = Variable(("bin_edge",), float, "edges of the histogram's bins")


class _Check:
    """The check of an answer, or of a screen's baseline, adds these."""

    checked_error = Variable(
        EACH_T, float, "largest error that the check found", column="checked error", fill=np.nan
    )
    checked_noise = Variable(
        EACH_T, float, "smallest error that the check could detect", column="its noise", fill=np.nan
    )
    failed_check = Variable(EACH_T, bool, "whether the check found a large, significant error")
    check_finding = Variable(EACH_T, int, f"finding of the check: {_numbered(Finding)}")
    reciprocal_shift = Variable(
        EACH_T, float, "estimated largest shift of a probability by reciprocal edges", fill=np.nan
    )
    doubtful_nodes = Variable(
        ("temperature", "rank"), int, "positions of the least accurate nodes; -1 if none", fill=-1
    )
    remedy = Variable(EACH_T, int, f"suggested remedy: {_numbered(Remedy)}; -1 if none", fill=-1)


class _Screen:
    """A screen has these in place of `probability` and the histogram."""

    knockout = Variable(("knockout",), object, "names of the nodes that the knockout clamps")
    knockout_members = Variable(
        ("knockout", "order"), int, "positions of the knockout's nodes, padded with -1"
    )
    readout = Variable(("readout",), object, "names of the nodes in the readout")
    diagnostic = Variable(("diagnostic",), object, "name of a variable in knockout_diagnostics")
    baseline = Variable(T_NODE, float, "activation probability with no knockout")
    effect = Variable(T_KNOCKOUT, float, "sum of the absolute changes in the other nodes")
    readout_change = Variable(T_KNOCKOUT, float, "change in the readout's mean probability")
    interaction = Variable(
        T_KNOCKOUT, float, "readout change of a double knockout minus those of its two singles"
    )
    knockout_iterations = Variable(T_KNOCKOUT, int, "number of updates made under the knockout")
    knockout_residual = Variable(T_KNOCKOUT, float, "largest change in the knockout's last update")
    knockout_converged = Variable(T_KNOCKOUT, bool, "whether the knockout's iteration converged")
    knockout_checked_error = Variable(
        T_KNOCKOUT, float, "largest error that the check found in the changes", fill=np.nan
    )
    knockout_failed_check = Variable(T_KNOCKOUT, bool, "whether the changes failed the check")
    knockout_method_used = Variable(T_KNOCKOUT, object, "method whose changes are stored")
    readout_standard_error = Variable(T_KNOCKOUT, float, "standard error of the readout's change")
    knockout_diagnostics = Variable(
        (*T_KNOCKOUT, "diagnostic"), float, "diagnostics of the method under the knockout"
    )
    change_indptr = Variable(
        ("temperature", "knockout_boundary"), int, "offset of the knockout's entries in change"
    )
    change_node = Variable(("entry",), np.int32, "position of the node that a knockout changes")
    change = Variable(("entry",), float, "probability under a knockout minus the baseline")
    change_standard_error = Variable(("entry",), float, "standard error of the change")
    mean_activity = _Solve.mean_activity
    drifting_nodes = Variable(EACH_T, int, "number of nodes whose probability was still drifting")


class _Sensitivity:
    """`sensitivity` adds these."""

    threshold_sensitivity = Variable(T_NODE, float, "∂(the readout's mean probability) / ∂θ")
    weight_sensitivity = Variable(T_EDGE, float, "∂(the readout's mean probability) / ∂J")
    stable = Variable(EACH_T, bool, "whether the fixed point is stable")
    slope_error_bound = Variable(
        EACH_T, float, "bound on the error of one update's derivatives", column="slope bound"
    )
    readout = _Screen.readout


class _Fit:
    """`fit` adds these. Its `threshold` and its network are the fitted ones."""

    measured = Variable(T_NODE, float, "measured activity; NaN where nothing was measured")
    parameters = Variable(("parameter",), float, "fitted thresholds, then fitted couplings")
    fit_converged = Variable(EACH_T, bool, "whether the fit converged")
    start_error = Variable(
        ("start",), float, "training error reached from the start; NaN if skipped"
    )
    start_parameters = Variable(("start", "parameter"), float, "parameters reached from the start")
    start_spread = Variable(
        ("node",), float, "largest change of P in starts that fit nearly as well", fill=np.nan
    )
    evaluations = Variable((), int, "number of parameter sets tried from the best start")
    rejected_evaluations = Variable((), int, "number of parameter sets with no stable fixed point")
    training_error = Variable((), float, "mean squared error of the fit on the measurements")
    held_out_probability = Variable(T_NODE, float, "cross-validated activation probability")
    fold_of_condition = Variable(("condition",), int, "fold of the condition; -1 if not measured")
    fold_error = Variable(("fold",), float, "mean squared error on the held-out fold", fill=np.nan)
    fold_converged = Variable(("fold",), bool, "whether the fit without the fold converged")
    held_out_error = Variable((), float, "cross-validated mean squared error", fill=np.nan)
    mean_prediction_error = Variable(
        (), float, "cross-validated mean squared error of predicting each node's mean", fill=np.nan
    )
    linear_prediction_error = Variable(
        (), float, "cross-validated mean squared error of ridge regression", fill=np.nan
    )


class _Simulation:
    """A simulation adds these."""

    standard_error = Variable(T_NODE, float, "standard error of the activation probability")
    trajectory_standard_error = Variable(T_STEP_NODE, float, "standard error of the trajectory")
    largest_standard_error = Variable(
        EACH_T, float, "largest standard error of any node", column="largest standard error"
    )
    accuracy = Variable(
        EACH_T, float, "bound on every node's error, at 99% confidence", column="accuracy (99%)"
    )
    averaged_steps = Variable(EACH_T, int, "number of time steps averaged, after the burn-in")
    unmixed_nodes = Variable(EACH_T, int, "number of nodes at which the replicas did not mix")
    drifting_nodes = _Screen.drifting_nodes
    sampled_state = Variable(
        ("temperature", "replica", "kept_step", "node"), np.uint8, "state of the node, 0 or 1"
    )


class _Auto:
    """`method: auto` adds these."""

    method_used = Variable(EACH_T, object, "method whose answer is stored", column="method used")
    accuracy = _Simulation.accuracy
    unmixed_nodes = _Simulation.unmixed_nodes
    drifting_nodes = _Screen.drifting_nodes


class VariableAttributes(
    _EveryRun,
    _EveryMethod,
    _Correction,
    _Pairs,
    _Exact,
    _Solve,
    _Check,
    _Screen,
    _Sensitivity,
    _Fit,
    _Simulation,
    _Auto,
):
    """The base of `Result`. Each attribute looks up its array in the dict `_variables`."""


Schema = dict[str, Variable]


def schema_of(variables: Iterable[Variable]) -> Schema:
    """Index variables by name. One may be listed twice, but two may not share a name."""
    schema: Schema = {}
    for variable in variables:
        if schema.setdefault(variable.name, variable) != variable:
            raise TypeError(f"the variable {variable.name} is declared twice")
    return schema


def _declared_in(*groups: type) -> tuple[Variable, ...]:
    members = (member for group in groups for member in vars(group).values())
    return tuple(member for member in members if isinstance(member, Variable))


METHOD_VARIABLES = _declared_in(_EveryMethod)
CORRECTION_VARIABLES = _declared_in(_Correction)
PAIR_VARIABLES = _declared_in(_Correction, _Pairs)
EXACT_VARIABLES = _declared_in(_Exact)
SOLVE_VARIABLES = _declared_in(_Solve)
CHECK_VARIABLES = _declared_in(_Check)
SCREEN_VARIABLES = _declared_in(_Screen, _Check)
SENSITIVITY_VARIABLES = _declared_in(_Sensitivity)
FIT_VARIABLES = _declared_in(_Fit)
SIMULATION_VARIABLES = _declared_in(_Simulation)
AUTO_VARIABLES = _declared_in(_Auto)
VARIABLES = schema_of(_declared_in(*VariableAttributes.__bases__))
