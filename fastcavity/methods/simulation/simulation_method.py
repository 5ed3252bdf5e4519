"""The simulation as a method, which runs for a given number of steps or to a given accuracy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ... import _limits
from ..._errors import InputError, counted
from ..._progress import ProgressCallback
from ...cavity.dispatch import BYTES_PER_TABLED_EDGE
from ...problem import Problem
from ...results.variables import SIMULATION_VARIABLES
from ..method import Case, CaseValues, CaseWarning, Estimate, Method, RunValues, Solver
from .averages import AccuracyGoal, average_over, average_until
from .layout import step_cost
from .replicas import Replicas, Simulator

_FIRST_WINDOW = 512
_BYTES_PER_KEPT_STEP = 200  # beside the states themselves
# Replicas get this many steps to settle, or this many nanoseconds of work if that is more.
_PATIENT_STEPS, _PATIENT_WORK = 10_000, 3e9
_FEWEST_UPDATES = 10  # of the slowest node, in a burn-in that passes without a warning


def _prepare(problem: Problem, threads: int) -> Solver:
    return partial(_simulate, problem, Simulator(problem.model, threads))


def _simulate(
    problem: Problem, simulator: Simulator, case: Case, on_progress: ProgressCallback
) -> CaseValues:
    settings, last = problem.settings.simulation, _steps(problem)[-1]
    expected_steps = float(last)

    def on_step(step: int) -> None:
        on_progress("step", step, min(step / expected_steps, 1))

    def on_forecast(step: float) -> None:
        nonlocal expected_steps
        expected_steps = min(step, last)
        # A short window may overrate the steps needed.
        if step > last and replicas.window > _PATIENT_STEPS and settings.steps is None:
            raise InputError(
                f"at T = {case.temperature:g} this would take about {step:.0e} steps, "
                f"past the limit of {_limits.STEPS:,}. Ask for less, or add replicas.",
                "simulation.accuracy",
            )

    replicas = Replicas(simulator, case, settings, on_step)
    if problem.settings.output.trajectory:
        replicas.store_trajectory()
    replicas.store_states(settings.kept_steps)
    # The last change of the clamps needs a burn-in too, but gets at most half of what is left.
    burn_in, before_change = settings.burn_in or 0, max(case.clamp_schedule) - 1
    replicas.advance(max(burn_in, before_change + min(burn_in, (last - before_change) // 2)))
    if settings.accuracy:
        factor = problem.model.simulation_factor
        cost = step_cost(problem.model, replicas.count, case.temperature)
        patience = replicas.step + int(max(factor * _PATIENT_STEPS, _PATIENT_WORK / cost))
        window = max(factor * _FIRST_WINDOW, settings.kept_steps)
        aim = AccuracyGoal(settings.accuracy, window, last, last if settings.steps else patience)
        found = average_until(aim, replicas, on_forecast)
        is_reached = found.is_settled and found.accuracy <= settings.accuracy
    else:
        replicas.open_window()
        found, is_reached = average_over(last - replicas.step, replicas), True
    values = {
        "probability": found.mean,
        "standard_error": found.standard_error,
        "largest_standard_error": found.standard_error.max(),
        "accuracy": found.accuracy,
        "averaged_steps": replicas.window,
        "iterations": replicas.step,
        "residual": np.abs(found.drift).max(),
        "converged": is_reached,
        "error_bound": replicas.error_bound,
        "drifting_nodes": np.count_nonzero(found.is_drifting),
        "unmixed_nodes": np.count_nonzero(found.is_unmixed),
    }
    if settings.kept_steps:
        values["sampled_state"] = replicas.latest_states()
    if replicas.trajectory:
        values["trajectory"], variance = np.stack(replicas.trajectory, axis=1)
        values["trajectory_standard_error"] = np.sqrt(variance / replicas.count)
    return values


def _estimate(problem: Problem) -> Estimate:
    network = problem.model.network
    settings = problem.settings.simulation
    if settings.kept_steps > (settings.steps or _limits.STEPS):
        message = f"only {settings.steps:,} steps are averaged. Raise simulation.steps."
        raise InputError(message, "simulation.kept_steps")
    states = settings.replicas * network.nodes
    memory = 32 * states + BYTES_PER_TABLED_EDGE * network.edges
    memory += settings.kept_steps * (2 * states + _BYTES_PER_KEPT_STEP)
    remedy = f"Lower simulation.{'kept_steps' if settings.kept_steps else 'replicas'}."
    return Estimate(states, "node updates", memory, remedy)


def _steps(problem: Problem) -> range:
    """Return the numbers of steps that a case may take, with its burn-in."""
    settings = problem.settings.simulation
    last = (settings.burn_in or 0) + (settings.steps or _limits.STEPS)
    return range(min(last, _FIRST_WINDOW) if settings.accuracy else last, last + 1)


def _burn_in_warnings(problem: Problem) -> Iterator[str]:
    """Warn of a burn-in that is too short to forget the past, unless the trajectory is wanted."""
    settings, slowness = problem.settings.simulation, problem.model.steps_per_update
    if settings.accuracy or problem.settings.output.trajectory:
        return
    if (settings.burn_in or 0) < _FEWEST_UPDATES * (slowness - 1):
        yield (
            f"The slowest node updates once in {slowness:,} steps or more, so it may not forget "
            f"its start in a burn-in of {settings.burn_in:,}. Raise simulation.burn_in, or raise "
            "model.update_probability by one factor at all nodes."
        )
    left = _steps(problem)[-1] - problem.last_change
    if problem.last_change and left < 2 * min(settings.burn_in or 0, _FEWEST_UPDATES * slowness):
        yield (
            f"The simulation ends {counted(left, 'step')} after the schedule's last change, so "
            "the mean may not be that of the long run. Raise simulation.steps."
        )


def _warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    drifting, unmixed = outcome["drifting_nodes"], outcome["unmixed_nodes"]
    yield CaseWarning(
        drifting > 0,
        f"up to {counted(drifting.max(), 'node')} differed between the two halves of the "
        "simulation, so the mean is not yet stationary. Raise simulation.burn_in.",
    )
    yield CaseWarning(
        unmixed > 0,
        f"the replicas did not mix: at up to {counted(unmixed.max(), 'node')} they disagree more "
        "than their own fluctuations allow, or have missed rare events with lasting effects. The "
        "mean is then that of these steps from this start, and may be far from the long run's. "
        "Raise simulation.steps, or vary solver.initial.",
    )
    short, settings = ~outcome["converged"], problem.settings.simulation
    if short.any():
        yield CaseWarning(
            short,
            f"the simulation did not reach an accuracy of {settings.accuracy:g} in "
            f"{counted(outcome['iterations'][short].max(), 'step')}. It reached "
            f"{outcome['accuracy'][short].max():.2g}"
            f"{' at best' if (drifting + unmixed)[short].any() else ''}. "
            f"{'Raise' if settings.steps else 'To run longer, set'} simulation.steps.",
        )


SIMULATION = Method(
    "simulation",
    _estimate,
    _prepare,
    warnings_before=_burn_in_warnings,
    warnings_after=_warnings,
    steps=_steps,
    is_exact=True,
    variables=SIMULATION_VARIABLES,
)
