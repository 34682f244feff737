"""Whether the sampler's draws can be trusted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...units import counted
from .convergence import r_hat_and_ess

_MOST_R_HAT = 1.01
_LEAST_ESS = 400


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and bulk ESS of the centres, spreads and correlations, and the divergent transitions."""

    r_hat_max: float
    ess_bulk_min: float
    divergences: int

    @property
    def chains_agree(self) -> bool:
        return self.r_hat_max <= _MOST_R_HAT

    def problems(self) -> list[str]:
        """What is wrong, and what to do about it."""
        found = []
        if not self.chains_agree:
            found.append(
                f"The chains disagree: R-hat is {self.r_hat_max:.3f}, above {_MOST_R_HAT}. Raise --draws and "
                "--tune; if that fails, --exclude the flagged devices."
            )
        if self.ess_bulk_min < _LEAST_ESS:
            found.append(
                f"Too few effective samples: {self.ess_bulk_min:.0f}, under {_LEAST_ESS}. Raise --draws."
            )
        if self.divergences:
            found.append(
                f"The sampler met {counted(self.divergences, 'divergence')} even with short steps. Raise --tune, "
                "or give tighter --priors for the spreads."
            )
        return found


def diagnose(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Diagnostics:
    """Judge the draws. Chips and devices are drawn exactly given the spreads, and need no check of their own."""
    sampled = [
        np.atleast_3d(posterior[name].values)
        for name in map(str, posterior)
        if name.startswith(("sd_", "corr")) or name.endswith("_centre")
    ]
    r_hat, ess = np.array([r_hat_and_ess(draws) for draws in np.dstack(sampled).transpose(2, 0, 1)]).T
    return Diagnostics(float(r_hat.max()), float(ess.min()), int(sample_stats["diverging"].sum()))
