"""Drawing a whole posterior, and drawing it again more carefully where the first try falls short."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Array
from ...models.parameters import SIZE
from ...remarks import Remark
from ...workers import Progress
from ..posterior import posterior_dataset
from ..priors import Priors
from .diagnostics import Diagnostics, diagnose
from .effects import MixedModel, device_departures, draw_effects, spread_roots
from .inputs import CHIP, DEVICE, LEVELS, ModelInputs
from .nuts import Nuts

CHAINS = 4
# Chains with a smaller share of effective draws, or that disagree, are run longer and thinned.
_LEAST_EFFICIENCY, _THINNING = 0.15, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorDraws:
    """The draws with their diagnostics. `PosteriorDetails` describes `roots` and the misfits."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    sampler: dict[str, Any]
    notes: tuple[Remark, ...]
    roots: Array
    misfit: Array
    chip_misfit: Array


def draw_posterior(
    hierarchy: MixedModel,
    chip_names: list[str],
    labels: list[str],
    draws: int,
    tune: int,
    seed: int,
    progress: Progress,
    fault: str | None = None,
) -> PosteriorDraws:
    """Sample the spreads, and draw everything else given them. Both lists have an entry for each device.

    `fault` is a reason to avoid the fast path.
    """
    chips = list(dict.fromkeys(chip_names))
    devices_table, chips_table = hierarchy.tables()
    priors = prior_table(hierarchy.priors, has_device_level=len(labels) > len(chips))
    data, nuts = ModelInputs(devices=devices_table, chips=chips_table, priors=priors), Nuts(progress, fault)
    unusual = hierarchy.departure[hierarchy.departure.any(axis=1)]
    rng = np.random.default_rng(seed)

    def attempt(thin: int) -> PosteriorDraws:
        options: dict[str, Any] = {
            "chains": CHAINS,
            "draws": draws,
            "thin": thin,
            "tune": tune,
            "seed": int(rng.integers(2**32)),
        }
        spreads = nuts.sample_spreads(data, **options)
        progress("Drawing chips and devices", 0, 0)
        roots = spread_roots(spreads.sd, spreads.partial).reshape(-1, LEVELS, SIZE, SIZE)
        effects = draw_effects(hierarchy, roots, rng, nuts.pulls)
        new = effects.centre + device_departures(roots[:, CHIP], unusual[:0], len(labels), rng)
        new += device_departures(roots[:, DEVICE], unusual, len(labels), rng)
        posterior = posterior_dataset(effects, new, roots, CHAINS, chips, labels)
        statistics = {name: (("chain", "draw"), values) for name, values in spreads.statistics.items()}
        sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")})
        sampler = {"name": nuts.name, "chains": CHAINS, "thin": thin, "target_accept": spreads.target_accept}
        diagnostics = diagnose(posterior, sample_stats)
        return PosteriorDraws(
            posterior=posterior,
            sample_stats=sample_stats,
            diagnostics=diagnostics,
            sampler=sampler,
            notes=nuts.notes,
            roots=roots,
            misfit=effects.misfit,
            chip_misfit=effects.chip_misfit,
        )

    drawn = attempt(1)
    check = drawn.diagnostics
    if check.chains_agree and check.ess_bulk_min >= _LEAST_EFFICIENCY * CHAINS * draws:
        return drawn
    del drawn
    return attempt(_THINNING)


def prior_table(priors: Priors, has_device_level: bool) -> Array:
    """The priors as `ModelInputs` holds them."""
    shapes = [priors.sd_shape, priors.correlation]
    return np.array([[*priors.chip_sd, *shapes, 1.0], [*priors.device_sd, *shapes, float(has_device_level)]])
