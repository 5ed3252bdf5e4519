"""Knockouts by Monte Carlo simulation, each beside a control that draws the same random numbers.

The replicas of a knockout and of the control are identical until the knockout is applied, after
the schedule and a burn-in. They then differ only where the knockout has changed a flip. So the
difference between a replica's two time averages is far less noisy than either, and a weak effect
has a small error. Replicas are independent, and the spread of that difference gives the standard
error.
"""

import numpy as np

from ... import _limits
from ..._progress import ProgressCallback
from ...config.settings import BURN_IN
from ...methods.method import Case, CaseValues
from ...methods.simulation.averages import RISK, average_over, student_t_bound
from ...methods.simulation.replicas import Replicas, Simulator
from .knockouts import KnockoutSolver

_FIRST_WINDOW = 512  # steps, of a run to a given accuracy
_LONGEST_UNSETTLED_WINDOW = 2**14


class SimulatedKnockouts(KnockoutSolver):
    """Simulates the knockouts of the baseline that was set last."""

    def _prepare(self) -> None:
        super()._prepare()
        self.model, self.simulation = self.problem.model, self.problem.settings.simulation
        self.simulator = Simulator(self.model, self.threads)

    def set_baseline(self, case: Case, baseline: np.ndarray, on_progress: ProgressCallback) -> int:
        self._start_from(case, baseline)
        burn_in = self.simulation.burn_in
        if burn_in is None:
            burn_in = BURN_IN * self.model.simulation_factor
        self.knockout_step = max(case.clamp_schedule) + burn_in + 1
        self.first_averaged_step = self.knockout_step + burn_in
        self.control: Replicas | None = None
        self.control_means: list[np.ndarray] = []  # for each window so far, node × replica
        return 0  # The simulation of the baseline has counted its own drifting nodes.

    def _replicas(self, case: Case, on_progress: ProgressCallback) -> Replicas:
        """Return replicas that have reached the end of the knockout's burn-in."""
        replicas = Replicas(
            self.simulator, case, self.simulation, lambda step: on_progress("step", step, 0)
        )
        replicas.advance(self.first_averaged_step)
        return replicas

    def _windows(self) -> list[int]:
        """List the windows to try. To reach an accuracy they double, and each starts afresh."""
        settings = self.simulation
        if settings.accuracy is None:
            assert settings.steps is not None
            return [settings.steps]
        longest = settings.steps or _limits.STEPS
        first = _FIRST_WINDOW * self.model.simulation_factor
        doublings = max(0, (longest // first).bit_length() - 1)
        return [longest >> n for n in range(doublings, -1, -1)]

    def _solve_one(self, members: np.ndarray, on_progress: ProgressCallback) -> CaseValues:
        options, accuracy = self.options, self.simulation.accuracy
        clamps = self.knockout_case(members, self.baseline).final_clamps
        schedule = {**self.case.clamp_schedule, self.knockout_step: clamps}
        replicas = self._replicas(self.case._replace(clamp_schedule=schedule), on_progress)
        is_downstream = self.topology.downstream(members, self.is_free)
        t = student_t_bound(RISK / len(is_downstream), replicas.count - 1)

        for number, window in enumerate(self._windows()):
            replicas.open_window()
            own = average_over(window, replicas, accuracy)
            difference = replicas.means_by_replica() - self._control(number, window, on_progress)
            difference[~is_downstream] = 0
            # A flip that no replica has seen leaves no spread, so the error has a floor.
            least_error = self.model.steps_per_update / (window * replicas.count)
            error = np.maximum(_standard_error(difference), least_error)
            skew = np.maximum(own.margin - t * own.standard_error, 0)
            margin = (t * error + skew + own.bias)[is_downstream].max()
            drifting = np.count_nonzero(own.is_drifting & is_downstream)
            unmixed = np.count_nonzero(own.is_unmixed & is_downstream)
            is_unsettled = drifting + unmixed > 0
            is_long = window >= _LONGEST_UNSETTLED_WINDOW * self.model.simulation_factor
            is_reached = accuracy is None or (margin <= accuracy and not is_unsettled)
            if is_reached or (is_unsettled and is_long):
                break

        probability = self.baseline + difference.mean(axis=1)
        probability[members] = options.state
        solved: CaseValues = {
            "probability": probability,
            "largest_standard_error": error.max(),
            "accuracy": margin,
            "averaged_steps": window,
            "iterations": replicas.step - self.knockout_step,
            "residual": np.abs(own.drift[is_downstream]).max(),
            "converged": is_reached,
            "error_bound": replicas.error_bound,
            "drifting_nodes": drifting,
            "unmixed_nodes": unmixed,
        }
        values = self.values_of(members, solved, self.baseline, is_settled=False)
        readout = (options.readout[:, None] * difference).sum(axis=0, keepdims=True)
        floor = (options.readout * is_downstream).max() * least_error
        values["readout_standard_error"] = np.maximum(_standard_error(readout), floor)
        values["change_standard_error"] = error[values["node"]]
        return values

    def _control(self, number: int, window: int, on_progress: ProgressCallback) -> np.ndarray:
        """Return the control's means over a window. Each is simulated once for all knockouts."""
        if self.control is None:
            self.control = self._replicas(self.case, on_progress)
        if number == len(self.control_means):
            self.control.on_step = lambda step: on_progress("step", step, 0)
            self.control.open_window()
            self.control.advance(window)
            self.control_means.append(self.control.means_by_replica())
        return self.control_means[number]


def _standard_error(samples: np.ndarray) -> np.ndarray:
    """Return the standard error of the mean of each row."""
    return samples.std(axis=1, ddof=1) / np.sqrt(samples.shape[1])
