"""Drawing a whole posterior, and drawing it again more carefully where the first try falls short."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Array
from ...workers import Progress
from ..posterior import posterior_dataset
from .diagnostics import Diagnostics, diagnose
from .effects import MixedModel, device_departures, draw_effects, spread_roots
from .nuts import prior_settings, sample_spreads

CHAINS = 4
# Chains with a smaller share of effective draws, or that disagree, are run longer and thinned.
_LEAST_EFFICIENCY, _THINNING = 0.15, 4


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    """The draws with their diagnostics. `posterior.Details` describes `roots` and the misfits."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    diagnostics: Diagnostics
    sampler: dict[str, Any]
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
) -> PosteriorDraws:
    """Sample the spreads, and draw everything else given them. Both lists have an entry for each device."""
    chips = list(dict.fromkeys(chip_names))
    settings = prior_settings(hierarchy.priors, has_device_level=len(labels) > len(chips))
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
        spreads = sample_spreads(*hierarchy.tables(), settings, **options, progress=progress)
        progress("Drawing chips and devices", 0, 0)
        roots = spread_roots(spreads.sd, spreads.partial).reshape(-1, 2, 4, 4)
        effects = draw_effects(hierarchy, roots, rng)
        new = effects.centre + device_departures(roots[:, 0], unusual[:0], len(labels), rng)
        new += device_departures(roots[:, 1], unusual, len(labels), rng)
        posterior = posterior_dataset(effects, new, roots, CHAINS, chips, labels)
        statistics = {name: (("chain", "draw"), values) for name, values in spreads.statistics.items()}
        sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")})
        sampler = {"chains": CHAINS, "thin": thin, "target_accept": spreads.target_accept}
        diagnostics = diagnose(posterior, sample_stats)
        return PosteriorDraws(
            posterior, sample_stats, diagnostics, sampler, roots, effects.misfit, effects.chip_misfit
        )

    drawn = attempt(1)
    check = drawn.diagnostics
    if check.chains_agree and check.ess_bulk_min >= _LEAST_EFFICIENCY * CHAINS * draws:
        return drawn
    del drawn
    return attempt(_THINNING)
