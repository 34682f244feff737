"""One family's fit, step by step."""

import platform
import secrets
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ..data.family import Family
from ..data.repeats import Average
from ..data.screening import check_screening
from ..errors import InputError
from ..models.acm import Array
from ..version import __version__
from .caveats import caveats
from .diagnostics import diagnose
from .effects import Hierarchy, device_departures, draw_effects, spread_roots
from .linalg import outer
from .pooling import Pooling, pool
from .posterior import Details, posterior_dataset
from .priors import Priors
from .records import SweepRecord, by_device
from .result import FamilyFit
from .sampling import prior_settings, sample_spreads
from .selection import select
from .unusual import describe, find_unusual
from .workers import Workers, one_blas_thread

CHAINS = 4
_LARGE_LOT = 300
_LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "pytensor", "nutpie", "numba", "arviz")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a fit, checked. `fitting.fit_family` documents them."""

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


def infer(family: Family, settings: Settings, workers: Workers, reading: dict[str, Any]) -> FamilyFit:
    """Fit one family. `reading` holds the options that its files were read with, for the record."""
    with one_blas_thread():
        limits = {name: getattr(settings, name) for name in ("exclude", "i_min", "i_max", "i_ref", "average")}
        selection = select(family, workers, **limits)
        pooling = pool(selection, workers)
        pooled = pooling.pooled
        departure, sweeps, odd_chips = _flag_unusual(pooling)
        hierarchy = Hierarchy(pooled, pooling.chip, departure, settings.priors)

        rng = np.random.default_rng(settings.seed)
        count = len(pooling.chip)
        # Large lots have nearly Gaussian posteriors, and every draw costs memory for each device.
        draws, thin = (settings.draws or 2000, 2) if count <= _LARGE_LOT else (settings.draws or 500, 1)
        spreads = sample_spreads(
            *hierarchy.tables(),
            prior_settings(settings.priors, has_device_level=count > pooling.chip[-1] + 1),
            chains=CHAINS,
            draws=draws,
            thin=thin,
            tune=settings.tune,
            seed=int(rng.integers(2**32)),
            progress=workers.progress,
        )
        workers.progress("Drawing chips and devices", 0, 0)
        roots = spread_roots(spreads.sd, spreads.partial).reshape(-1, 2, 4, 4)
        effects = draw_effects(hierarchy, roots, rng)
        new = effects.centre + device_departures(roots[:, 0], departure[:0], count, rng)
        new += device_departures(roots[:, 1], departure[departure.any(axis=1)], count, rng)

    used = [device for device in by_device(sweeps) if device.used]
    chips = list(dict.fromkeys(device.chip for device in used))
    posterior = posterior_dataset(effects, new, roots, CHAINS, chips, [device.label for device in used])
    statistics = {name: (("chain", "draw"), values) for name, values in spreads.statistics.items()}
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")})
    diagnostics = diagnose(posterior, sample_stats)
    errors = pooled.device_error + (pooled.chip_error + outer(pooled.chip_loading))[pooling.chip]
    variance = np.diagonal(errors, axis1=1, axis2=2).copy()
    details = Details(
        pooling.basis,
        pooled.sizes,
        roots,
        effects.misfit,
        effects.chip_misfit,
        pooled.estimate,
        variance,
        departure,
    )
    problems, notes = caveats(family, selection, pooling, effects.centre, settings.priors)
    options = {**asdict(settings), **reading, "exclude": list(settings.exclude), "draws": draws}
    del options["priors"], options["seed"]
    provenance = {
        "seed": settings.seed,
        "options": {name: _plain(value) for name, value in options.items()},
        "sampler": {"chains": CHAINS, "thin": thin, "target_accept": spreads.target_accept},
        "versions": {
            "bayesgm": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
    }
    return FamilyFit(
        family.name,
        selection.window,
        selection.i_ref,
        any(take.sweep is not None and take.sweep.simulated for take in family.takes),
        diagnostics,
        (*diagnostics.problems(), *problems),
        (*odd_chips, *notes),
        settings.priors,
        provenance,
        sweeps,
        posterior,
        sample_stats,
        details,
    )


def _flag_unusual(pooling: Pooling) -> tuple[Array, tuple[SweepRecord, ...], list[str]]:
    """Each device's departure from its siblings, the records with flags for those, and notes on odd chips."""
    pooled, records, notes = pooling.pooled, list(pooling.records), []

    def flag(device: int, text: str) -> None:
        for n in pooling.takes[device]:
            records[n] = replace(records[n], flags=(*records[n].flags, text))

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
            notes.append(f"{records[pooling.takes[first][0]].chip} as a whole is {text}. It counts in full.")
    return departure, tuple(records), notes


def _plain(value: Any) -> Any:
    """An option as JSON can hold it."""
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | list | None) else str(value)
