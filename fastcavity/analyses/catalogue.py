"""The analyses, by the names of their commands."""

from . import sensitivity, solve
from .fit import fit
from .screen import screen

ANALYSES = {
    entry.name: entry
    for entry in (solve.SOLVE, solve.SIMULATE, screen.SCREEN, sensitivity.SENSITIVITY, fit.FIT)
}
