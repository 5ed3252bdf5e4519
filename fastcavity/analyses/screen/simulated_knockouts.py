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
from ...problem import Problem
from .changes import KnockoutResults
from .knockouts import Baseline, KnockoutOptions, one_by_one
from .topology import topology_of

_FIRST_WINDOW = 512  # steps, of a run to a given accuracy
_LONGEST_UNSETTLED_WINDOW = 2**14


class SimulatedKnockouts:
    """Simulates the knockouts of the baseline that was set last."""

    def __init__(self, problem: Problem, options: KnockoutOptions, threads: int) -> None:
        self.model = problem.model
        self.settings = problem.settings.simulation
        self.options = options
        self.topology = topology_of(self.model.network)
        self.simulator = Simulator(self.model, threads)

    def set_baseline(self, case: Case, probability: np.ndarray) -> None:
        """Start later knockouts from the end of this case, whose mean is `probability`."""
        self.case = case
        self.baseline = Baseline.of(self.model, case, probability, is_settled=True)
        burn_in = self.settings.burn_in
        if burn_in is None:
            burn_in = BURN_IN * self.model.simulation_factor
        self.knockout_step = max(case.clamp_schedule) + burn_in + 1
        self.first_averaged_step = self.knockout_step + burn_in
        self.control: Replicas | None = None
        self.control_means: list[np.ndarray] = []  # for each window so far, node × replica

    def solve(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        """Simulate the knockouts whose nodes are the rows of `members`."""
        return one_by_one(self._simulate, members, on_progress)

    def _replicas(self, case: Case, on_progress: ProgressCallback) -> Replicas:
        """Return replicas that have reached the end of the knockout's burn-in."""
        replicas = Replicas(
            self.simulator, case, self.settings, lambda step: on_progress("step", step, 0)
        )
        replicas.advance(self.first_averaged_step)
        return replicas

    def _windows(self) -> list[int]:
        """List the windows to try. To reach an accuracy they double, and each starts afresh."""
        settings = self.settings
        if settings.accuracy is None:
            assert settings.steps is not None
            return [settings.steps]
        longest = settings.steps or _limits.STEPS
        first = _FIRST_WINDOW * self.model.simulation_factor
        doublings = max(0, (longest // first).bit_length() - 1)
        return [longest >> n for n in range(doublings, -1, -1)]

    def _simulate(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        baseline, options, accuracy = self.baseline, self.options, self.settings.accuracy
        clamps = baseline.with_knockout(members, options.state).final_clamps
        schedule = {**self.case.clamp_schedule, self.knockout_step: clamps}
        replicas = self._replicas(self.case._replace(clamp_schedule=schedule), on_progress)
        is_downstream = self.topology.downstream(members, baseline.is_free)
        t = student_t_bound(RISK / len(is_downstream), replicas.count - 1)

        for number, window in enumerate(self._windows()):
            replicas.open_window()
            own = average_over(window, replicas, accuracy)
            difference = replicas.means_by_replica() - self._control(number, window, on_progress)
            difference[~is_downstream] = 0
            # A flip that no replica has seen leaves no spread, so the error has a floor.
            least_error = self.model.steps_per_update / (window * replicas.count)
            error = np.maximum(_standard_error(difference), least_error)
            bias = np.maximum(own.margin - t * own.standard_error, 0)
            margin = (t * error + bias)[is_downstream].max()
            drifting = np.count_nonzero(own.is_drifting & is_downstream)
            unmixed = np.count_nonzero(own.is_unmixed & is_downstream)
            is_unsettled = drifting + unmixed > 0
            is_long = window >= _LONGEST_UNSETTLED_WINDOW * self.model.simulation_factor
            is_reached = accuracy is None or (margin <= accuracy and not is_unsettled)
            if is_reached or (is_unsettled and is_long):
                break

        probability = baseline.probability + difference.mean(axis=1)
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
        results = options.results_of(members, solved, probability - baseline.probability)
        readout = (options.readout[:, None] * difference).sum(axis=0, keepdims=True)
        floor = (options.readout * is_downstream).max() * least_error
        results.values["readout_standard_error"] = np.maximum(_standard_error(readout), floor)
        results.values["change_standard_error"] = error[results.node]
        return results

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
