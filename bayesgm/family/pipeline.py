"""One family's fit, step by step."""

import platform
import secrets
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.family import Family
from ..data.screening.repeats import Average
from ..data.screening.screen import check_screening
from ..errors import InputError, require_positive
from ..linalg import outer
from ..remarks import Kind, Remark
from ..version import __version__
from ..workers import Workers, one_blas_thread
from .caveats import caveats
from .estimates.outliers import describe, find_unusual
from .estimates.pooling import PooledFamily, pool
from .estimates.selection import select
from .posterior import PosteriorDetails, model_values
from .priors import Priors
from .records import SweepRecord, by_device
from .result import FamilyFit
from .sampler.effects import MixedModel
from .sampler.run import PosteriorDraws, draw_posterior

# Runs the sampling that it is given, as in another process.
Sampler = Callable[[Callable[..., PosteriorDraws]], PosteriorDraws]

_LARGE_LOT = 300
_LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "pytensor", "nutpie", "numba", "arviz")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The options of a fit, checked. `fit_family` documents them."""

    seed: int
    i_min: float | None = None
    i_max: float | None = None
    i_ref: float | None = None
    exclude: Collection[str] = ()
    average: Average = "median"
    priors: Priors = field(default_factory=Priors)
    draws: int | None = None
    tune: int = 500

    def __post_init__(self) -> None:
        check_screening(self.i_min, self.i_max, self.average)
        require_positive(i_ref=self.i_ref)
        for name, least in (("seed", 0), ("draws", 20), ("tune", 20)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
            object.__setattr__(self, name, value if value is None else int(value))
        if not isinstance(self.priors, Priors):
            raise InputError(f"priors is a {type(self.priors).__name__}. Give a bayesgm.Priors.")


def fresh_seed() -> int:
    """A seed short enough to type again."""
    return secrets.randbelow(1_000_000)


def infer(
    family: Family, settings: FitOptions, workers: Workers, reading: dict[str, Any], sampler: Sampler | None
) -> FamilyFit:
    """Fit one family. `reading` holds the options that its files were read with, for the record."""
    with one_blas_thread():
        limits = {name: getattr(settings, name) for name in ("exclude", "i_min", "i_max", "i_ref", "average")}
        selection = select(family, workers, **limits)
        pooling = pool(selection, workers)
        pooled = pooling.pooled
        departure, sweeps, odd_chips = _flag_unusual(pooling)
        used = [device for device in by_device(sweeps) if device.used]
        # Large lots have nearly Gaussian posteriors, and every draw costs memory for each device.
        draws = settings.draws or (2000 if len(used) <= _LARGE_LOT else 500)
        hierarchy = MixedModel(pooled=pooled, chip=pooling.chip, departure=departure, priors=settings.priors)
        names = [device.chip for device in used], [device.label for device in used]
        draw = partial(draw_posterior, hierarchy, *names, draws, settings.tune, settings.seed)
        drawn = sampler(draw) if sampler else draw(workers.progress)

    errors = pooled.device_error + (pooled.chip_error + outer(pooled.chip_loading))[pooling.chip]
    details = PosteriorDetails(
        basis=pooling.basis,
        misfit_sizes=pooled.sizes,
        roots=drawn.roots,
        misfit=drawn.misfit,
        chip_misfit=drawn.chip_misfit,
        estimate=pooled.estimate,
        variance=np.diagonal(errors, axis1=1, axis2=2).copy(),
        departure=departure,
    )
    centre = model_values(drawn.posterior, "centre")
    i_norm = zip(
        names[1], np.median(drawn.posterior["i_norm"].values[:, ::10], axis=(0, 1)), departure, strict=True
    )
    ordinary = {label: float(value) for label, value, away in i_norm if not away.any()}
    problems, notes = caveats(family, selection, pooling, centre, ordinary, settings.priors)
    return FamilyFit(
        name=family.name,
        window=selection.window,
        i_ref=selection.i_ref,
        simulated=any(take.sweep is not None and take.sweep.simulated for take in family.takes),
        diagnostics=drawn.diagnostics,
        problems=(*drawn.diagnostics.problems(), *problems),
        notes=(*odd_chips, *notes, *drawn.notes),
        priors=settings.priors,
        provenance=_provenance(replace(settings, draws=draws), reading, drawn.sampler),
        sweeps=sweeps,
        posterior=drawn.posterior,
        sample_stats=drawn.sample_stats,
        details=details,
    )


def _provenance(settings: FitOptions, reading: dict[str, Any], sampler: dict[str, Any]) -> dict[str, Any]:
    options = {**asdict(settings), **reading, "exclude": list(settings.exclude)}
    del options["priors"], options["seed"]
    libraries = {name: _version(name) for name in _LIBRARIES}
    return {
        "seed": settings.seed,
        "options": {name: _plain(value) for name, value in options.items()},
        "sampler": sampler,
        "versions": {"bayesgm": __version__, "python": platform.python_version(), **libraries},
    }


def _flag_unusual(pooling: PooledFamily) -> tuple[Array, tuple[SweepRecord, ...], list[Remark]]:
    """Each device's departure from its siblings, the records with flags for those, and notes on odd chips."""
    pooled, records, notes = pooling.pooled, list(pooling.records), []

    def flag(device: int, text: str) -> None:
        for n in pooling.takes[device]:
            records[n] = replace(records[n], flags=(*records[n].flags, Remark(text, Kind.UNUSUAL_DEVICE)))

    departure = find_unusual(pooled.estimate, pooled.device_error, pooling.chip)
    for device in np.flatnonzero(departure.any(axis=1)):
        flag(int(device), describe(departure[device], "the rest of its chip"))

    # An odd chip is only named. With few chips, discounting one would hide real variation.
    members = np.split(np.arange(len(pooling.chip)), np.flatnonzero(np.diff(pooling.chip)) + 1)
    means = np.array([np.median(pooled.estimate[rows], axis=0) for rows in members])
    errors = np.array([np.median(pooled.device_error[rows], axis=0) for rows in members])
    apart = find_unusual(means, errors + outer(pooled.chip_loading), np.zeros(len(members), int))
    for chip in np.flatnonzero(apart.any(axis=1)):
        first, text = members[chip][0], describe(apart[chip], "the other chips")
        if len(members[chip]) == 1:
            flag(first, text)
        else:
            notes.append(
                Remark(
                    f"{records[pooling.takes[first][0]].chip} as a whole is {text}. It counts in full.",
                    Kind.UNUSUAL_CHIP,
                )
            )
    return departure, tuple(records), notes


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
