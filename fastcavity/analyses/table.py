"""The analyses, and so every variable that a result may hold."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from ..methods.method import EVERY_METHODS_VARIABLES
from ..methods.table import METHODS
from ..results.result import Result, open_file
from ..results.variables import schema_of
from . import fit, screen, sensitivity, solve
from .run import EVERY_RUNS_VARIABLES

ANALYSES = {
    entry.name: entry
    for entry in (solve.SOLVE, solve.SIMULATE, screen.SCREEN, sensitivity.SENSITIVITY, fit.FIT)
}

_MAKERS = (*METHODS, *ANALYSES.values(), *(a.method for a in ANALYSES.values() if a.method))
VARIABLES = schema_of(
    (
        *EVERY_RUNS_VARIABLES,
        *EVERY_METHODS_VARIABLES,
        *(variable for maker in _MAKERS for variable in maker.variables),  # type: ignore[attr-defined]
    )
)


def load(file: str | os.PathLike[str]) -> Result:
    """Read a result file, whole."""
    with open_file(Path(file), VARIABLES, whole=True) as result:
        return result


def opened(result: Result | str | os.PathLike[str]) -> AbstractContextManager[Result]:
    """For a path, a result whose bulky variables stay in the file until they are indexed."""
    if isinstance(result, Result):
        return nullcontext(result)
    return open_file(Path(result), VARIABLES, whole=False)
