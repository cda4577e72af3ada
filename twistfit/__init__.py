"""Bend and twist stiffness of DNA from single-molecule data, after Moroz and Nelson (1998).

Only the names in `__all__` are public. Units are pN, nm, pN nm and kelvin.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from .api import calibrate, ceff, compare, example_path, fit, load, predict, read
    from .errors import TwistfitError
    from .measurements.arrays import Recording
    from .results import FitResult
    from .settings.rod import Rod

__all__ = [
    "FitResult",
    "Recording",
    "Rod",
    "TwistfitError",
    "calibrate",
    "ceff",
    "compare",
    "example_path",
    "fit",
    "load",
    "predict",
    "read",
]

# The module of each public name that is not in `api`.
_MODULES = {
    "FitResult": ".results",
    "Recording": ".measurements.arrays",
    "Rod": ".settings.rod",
    "TwistfitError": ".errors",
}


def __getattr__(name: str) -> Any:
    """Returns a public name. It is imported on first use, so that a command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'twistfit' has no attribute '{name}'")
    module = import_module(_MODULES.get(name, ".api"), __name__)
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
