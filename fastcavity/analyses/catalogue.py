"""The analyses, by the names of their commands."""

from .analysis import Analysis
from .fit.fit import Fit
from .screen.screen import Screen
from .sensitivity import Sensitivity
from .solve import Simulate, Solve

ANALYSES: dict[str, type[Analysis]] = {
    analysis.name: analysis for analysis in (Solve, Simulate, Screen, Sensitivity, Fit)
}
