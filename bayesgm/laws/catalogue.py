"""The laws by name."""

import pkgutil
from functools import cache
from importlib import import_module

from ..support.errors import InputError
from .law import Law


@cache
def laws() -> dict[str, Law]:
    """The ``LAW`` of each module in this folder that has one."""
    folder = import_module(__package__).__path__
    modules = (import_module(f"{__package__}.{module.name}") for module in pkgutil.iter_modules(folder))
    return {module.LAW.name: module.LAW for module in modules if hasattr(module, "LAW")}


def law_named(name: object) -> Law:
    if not isinstance(name, str) or name not in laws():
        raise InputError(f"There is no law {name!r}. Use one of {', '.join(laws())}.")
    return laws()[name]
