"""The methods that a config can choose."""

from .._errors import InputError
from ..config.settings import Settings
from ..config.values import convert, fields_of, one_of
from . import mean_field, plain
from .auto import AUTO
from .corrections import declarations as corrections
from .exact import exact_method as exact
from .method import Method
from .simulation.simulation_method import SIMULATION

METHODS = (
    plain.CAVITY,
    plain.TABLE,
    plain.NAIVE,
    mean_field.MEAN_FIELD,
    exact.EXACT,
    corrections.PAIRS,
    corrections.MEMORY,
    corrections.MEMORY_AND_PAIRS,
    SIMULATION,
    AUTO,
)

_BY_KEYS = {(method.name, method.correction): method for method in METHODS}
_NAMES = one_of(method.name for method in METHODS)
_CORRECTIONS = one_of(method.correction for method in METHODS if " and " not in method.correction)


def choose_method(settings: Settings) -> Method:
    """Return the method that the settings select, and refuse any key that it would ignore.

    The two keys that select it are rewritten in their standard spelling.
    """
    solver, given = settings.solver, settings.solver.correction
    solver.method = convert(solver.method, _NAMES, "solver.method")
    words = given if isinstance(given, list | tuple) else [given]
    words = sorted({convert(word, _CORRECTIONS, "solver.correction") for word in words} - {"none"})
    correction = " and ".join(words) or "none"
    solver.correction = words if len(words) > 1 else correction
    chosen = _BY_KEYS.get((solver.method, correction))
    if chosen is None:
        message = f"`method: {solver.method}` would ignore this key. Remove it."
        raise InputError(message, "solver.correction")
    for key in (key for method in METHODS for key in method.keys if key not in chosen.keys):
        section_name, name = key.split(".")
        section = getattr(settings, section_name)
        if getattr(section, name) != fields_of(section.__class__)[name].default:
            choice = f"`method: {solver.method}` with `correction: {correction}`"
            raise InputError(f"{choice} would ignore this key. Remove it.", key)
    if chosen is SIMULATION and solver.tolerance == 0:
        message = (
            "`method: simulation` averages over time. To see each step, set output.trajectory."
        )
        raise InputError(message, "solver.tolerance")
    return chosen
