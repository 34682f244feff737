"""Whether the sampler's draws can be trusted."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.remarks import Kind, Remark
from ...support.units import counted
from .pymc_stack import library

_MOST_R_HAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The worst R-hat and bulk ESS of the centres, spreads and correlations, and the divergent transitions.

    The first two are NaN where ArviZ cannot compute them, as for chains that never move.
    """

    r_hat_max: float
    ess_bulk_min: float
    divergences: int

    @property
    def chains_agree(self) -> bool:
        return self.r_hat_max <= _MOST_R_HAT

    def to_dict(self) -> dict[str, float | None]:
        """JSON has no NaN, so that becomes None."""
        return {name: value if math.isfinite(value) else None for name, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Diagnostics":
        known: dict[str, Any] = {name: math.nan if value is None else value for name, value in values.items()}
        return cls(**known)

    def problems(self) -> list[Remark]:
        """What is wrong, and what to do about it."""
        found = []
        if not math.isfinite(self.r_hat_max + self.ess_bulk_min):
            text = "R-hat cannot be computed, as the chains did not move. Raise --tune, and check --priors."
            found.append(Remark(text, Kind.NOT_CONVERGED))
        elif not self.chains_agree:
            found.append(
                Remark(
                    f"The chains disagree: R-hat is {self.r_hat_max:.3f}, above {_MOST_R_HAT}. Raise --draws and "
                    "--tune; if that fails, --exclude the flagged devices.",
                    Kind.NOT_CONVERGED,
                )
            )
        if self.ess_bulk_min < LEAST_ESS:
            found.append(
                Remark(
                    f"Too few effective samples: {self.ess_bulk_min:.0f}, under {LEAST_ESS}. Raise --draws.",
                    Kind.NOT_CONVERGED,
                )
            )
        if self.divergences:
            found.append(
                Remark(
                    f"The sampler met {counted(self.divergences, 'divergence')} even with short steps. Raise "
                    "--tune, or give tighter --priors for the spreads.",
                    Kind.NOT_CONVERGED,
                )
            )
        return found


def diagnose(variables: Iterable[Array], diverging: Array) -> Diagnostics:
    """Judge the draws of these variables. Their axes are the chain, the draw, and at most one more."""
    columns = [column for each in variables for column in np.atleast_3d(each).transpose(2, 0, 1)]
    r_hat, ess = np.array([r_hat_and_ess(draws) for draws in columns]).T
    return Diagnostics(
        r_hat_max=float(r_hat.max()), ess_bulk_min=float(ess.min()), divergences=int(diverging.sum())
    )


def r_hat_and_ess(draws: Array) -> tuple[float, float]:
    """ArviZ's rank-normalised split R-hat and bulk ESS of one quantity's draws, a row per chain."""
    arviz = library("arviz")
    with np.errstate(all="ignore"):
        return float(arviz.rhat(draws)), float(arviz.ess(draws, method="bulk"))
