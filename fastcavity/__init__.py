"""Activation probabilities of noisy threshold networks, by the dynamic cavity method.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._version import __version__

if TYPE_CHECKING:
    from ._errors import InputError, ResultWarning
    from .analyses.compare import compare
    from .api import fit, run, screen, sensitivity, simulate, solve, sweep
    from .model.chains import chain_fixed_point, chain_map
    from .read.constructors import Network, erdos_renyi, power_law, read_network, regular
    from .results.result import Result, load
    from .views.export import export
    from .views.plots.plot import plot

__all__ = [
    "InputError",
    "Network",
    "Result",
    "ResultWarning",
    "__version__",
    "chain_fixed_point",
    "chain_map",
    "compare",
    "erdos_renyi",
    "export",
    "fit",
    "load",
    "plot",
    "power_law",
    "read_network",
    "regular",
    "run",
    "screen",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]

# Imported on first use, so that `fastcavity --help` does not wait for NumPy.
_HOMES = {
    "._errors": ("InputError", "ResultWarning"),
    ".api": ("fit", "run", "screen", "sensitivity", "simulate", "solve", "sweep"),
    ".model.chains": ("chain_fixed_point", "chain_map"),
    ".read.constructors": ("Network", "erdos_renyi", "power_law", "read_network", "regular"),
    ".analyses.compare": ("compare",),
    ".views.export": ("export",),
    ".views.plots.plot": ("plot",),
    ".results.result": ("Result", "load"),
}


# A type checker would take any misspelt name as valid if it saw this function.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
