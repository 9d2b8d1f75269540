"""The minimum volume covering ellipsoid of a dataset, with a proof of how close it is.

The names in `__all__`, and `mvce.sklearn`, are the public interface. Every other module is
internal. They load on first use, so that `mvce --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mvce.checks.api import check
    from mvce.designs.api import design
    from mvce.ellipsoid import Ellipsoid
    from mvce.errors import InputError, MvceError
    from mvce.fitting import fit
    from mvce.grouped import Groups
    from mvce.loading import load
    from mvce.result import Result
    from mvce.scoring import leverage_scores
    from mvce.views.report import report

__version__ = "0.2.0"
__all__ = [
    "Ellipsoid",
    "Groups",
    "InputError",
    "MvceError",
    "Result",
    "check",
    "design",
    "fit",
    "leverage_scores",
    "load",
    "report",
]

_HOMES = {
    "Ellipsoid": "ellipsoid",
    "Groups": "grouped",
    "InputError": "errors",
    "MvceError": "errors",
    "Result": "result",
    "check": "checks.api",
    "design": "designs.api",
    "fit": "fitting",
    "leverage_scores": "scoring",
    "load": "loading",
    "report": "views.report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mvce' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"mvce.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
