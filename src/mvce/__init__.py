"""The minimum volume covering ellipsoid of a dataset, with a proof of how close it is.

The names in `__all__`, and `mvce.sklearn`, are the public interface. Every other module is
internal. They load on first use, so that `mvce --help` does not wait for NumPy.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mvce.api.backtest import backtest
    from mvce.api.check.api import check
    from mvce.api.fit import fit
    from mvce.api.leverage_scores import leverage_scores
    from mvce.base.errors import InputError, MvceError
    from mvce.designs.api import design
    from mvce.results.ellipsoid import Ellipsoid
    from mvce.results.groups import Groups
    from mvce.results.loading import load
    from mvce.results.result import Result
    from mvce.views.report.page import report

__version__ = "0.3.0"
__all__ = [
    "Ellipsoid",
    "Groups",
    "InputError",
    "MvceError",
    "Result",
    "backtest",
    "check",
    "design",
    "fit",
    "leverage_scores",
    "load",
    "report",
]

_HOMES = {
    "Ellipsoid": "results.ellipsoid",
    "Groups": "results.groups",
    "InputError": "base.errors",
    "MvceError": "base.errors",
    "Result": "results.result",
    "backtest": "api.backtest",
    "check": "api.check.api",
    "design": "designs.api",
    "fit": "api.fit",
    "leverage_scores": "api.leverage_scores",
    "load": "results.loading",
    "report": "views.report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mvce' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"mvce.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Moved(ModuleType):
    """A module of an earlier release, which a pickled result or estimator still names."""

    home = ""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(self.home), name)


for _old, _home in {
    "checks.summary": "api.check.summary",
    "ellipsoid": "results.ellipsoid",
    "errors": "base.errors",
    "grouped": "results.groups",
    "keys": "base.keys",
    "linalg.metric": "numerics.linalg.metric",
    "result": "results.result",
}.items():
    _module = sys.modules[f"mvce.{_old}"] = _Moved(f"mvce.{_old}")
    _module.home = f"mvce.{_home}"
