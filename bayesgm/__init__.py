"""Statistical MOSFET characterization with the modified ACM g_m-I model.

Public names load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

from .version import __version__

_HOMES = {
    "BayesgmError": "errors",
    "InputError": "errors",
    "Estimate": "results",
    "Sweep": "data.sweep",
    "read_sweep": "data.reading.read",
    "simulate_family": "data.simulate",
    "fit.grid.fit": "fit.grid",
    "fit.mle.fit": "fit.mle",
    "fit.mle.series": "fit.series",
    "read_measurement": "data.reading.read",
    "fit.conti.fit": "fit.conti",
    "fit.ekv.fit": "fit.ekv",
    "extract": "fit.classic.extract",
    "Priors": "family.priors",
    "fit_family": "family.fit",
    "load": "family.storage.folder",
    "predict": "family.predict",
    "monte_carlo": "family.predict",
    "tables": "report.frames",
    "write_report": "report.page",
}
_MODULES = {"acm": "models.acm", "plots": "plots"}

__all__ = ["__version__"]
__all__ += [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{_MODULES[name]}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
