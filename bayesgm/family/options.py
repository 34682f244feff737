"""The options of a family's fit, and their record."""

import math
import platform
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from numbers import Integral
from typing import Any

import numpy as np

from ..data.read_options import ReadingKeywords
from ..data.screening.repeats import Average
from ..data.screening.screen import check_screening
from ..laws.catalogue import law_named
from ..laws.modified_acm import MODIFIED_ACM
from ..support.errors import InputError, require_positive
from ..support.version import __version__
from .charge.stated import StatedValues
from .earlier import EarlierFit
from .priors import Priors

MOST_DRAWS = 50_000
_LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "pytensor", "nutpie", "numba", "arviz")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The options of a fit, checked. `fit_family` documents them. `reading` holds those of the readers."""

    seed: int
    law: str = MODIFIED_ACM.name
    i_min: float | None = None
    i_max: float | None = None
    i_ref: float | None = None
    exclude: Collection[str] = ()
    layout: str | None = None
    average: Average = "median"
    priors: Priors = field(default_factory=Priors)
    earlier: tuple[EarlierFit, ...] = ()
    stated: StatedValues = field(default_factory=StatedValues)
    draws: int | None = None
    tune: int | None = None
    reading: ReadingKeywords = field(default_factory=ReadingKeywords)

    def __post_init__(self) -> None:
        law_named(self.law)
        check_screening(self.i_min, self.i_max, self.average)
        require_positive(i_ref=self.i_ref)
        for name, least, most in (("seed", 0, math.inf), ("draws", 20, MOST_DRAWS), ("tune", 20, MOST_DRAWS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
            if value is not None and int(value) > most:
                raise InputError(f"{name} is {value:,}, and the limit is {most:,} a chain. Give fewer.")
            object.__setattr__(self, name, value if value is None else int(value))


def fresh_seed() -> int:
    """A seed short enough to type again."""
    return secrets.randbelow(1_000_000)


def provenance(settings: FitOptions, sampler: dict[str, Any]) -> dict[str, Any]:
    """How a fit was made, so that it can be made again."""
    reading = {name: value for name, value in settings.reading.items() if value is not None}
    options = {**vars(settings), **vars(settings.stated), **reading, "exclude": list(settings.exclude)}
    del options["priors"], options["earlier"], options["seed"], options["reading"], options["stated"]
    libraries = {name: _version(name) for name in _LIBRARIES}
    return {
        "seed": settings.seed,
        "options": {name: _plain(value) for name, value in options.items()},
        "sampler": sampler,
        "versions": {"bayesgm": __version__, "python": platform.python_version(), **libraries},
    }


def _plain(value: Any) -> Any:
    """An option as JSON can hold it."""
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | list | None) else str(value)


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
