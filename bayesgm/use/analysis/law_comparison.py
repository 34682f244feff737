"""Which law describes a family best, and whether m exceeds the original ACM's 0.5.

The family's curve includes the misfit, so it is the same under every law, and any fit can compare them all.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ...family.levels import CHIP, DEVICE
from ...family.population import SUMMARY_DRAWS, centre_curves, moved_curves
from ...family.posterior import FamilyPosterior
from ...laws.catalogue import laws
from ...laws.law import Law
from ...laws.modified_acm import MODIFIED_ACM, M
from ...observe.misfit_basis import even_currents
from ...support.arrays import Array, evenly
from ...support.results import Estimate
from .gm_residuals import measured_gm

# So many chips are left out in turn, and so many sweeps of each are scored.
_MOST_LEFT_OUT = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class LawFit:
    """The bare law's best `vector` for the family's curve, and its mean and largest error there, as fractions."""

    law: Law
    vector: Array
    mean_error: float
    largest_error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOutErrors:
    """By law, the rms error of ln g_m on each chip, when the bare law is fitted to the other chips.

    A family of one chip leaves out devices. `unit` says which.
    """

    unit: str
    errors: dict[str, Array]

    def excess(self, law: str) -> Estimate:
        """By how much a law's error exceeds the modified ACM's, with the paired t interval of that mean."""
        gaps = self.errors[law] - self.errors[MODIFIED_ACM.name]
        reach = scipy.special.stdtrit(len(gaps) - 1, 0.975) * gaps.std(ddof=1) / np.sqrt(len(gaps))
        return Estimate(*(gaps.mean() + reach * np.array([0, -1, 1])).tolist())


def exponent_draws(fit: FamilyPosterior) -> Array:
    """Posterior draws of the centre's m, whatever law was fitted."""
    count = fit.draw_count if fit.law == MODIFIED_ACM.name else SUMMARY_DRAWS
    return centre_curves(fit, count).in_law(MODIFIED_ACM)[:, M]


def law_fits(fit: FamilyPosterior) -> dict[str, LawFit]:
    """Each law's best fit to the family's median curve, with the family's own law first."""
    current = even_currents(fit.window)
    curve, found = np.median(centre_curves(fit, SUMMARY_DRAWS).gm(current), axis=0), {}
    for name, law in ({fit.law: fit.reported.law} | laws()).items():
        vector = fit.typical if name == fit.law else law.best_fit(current, curve, fit.typical)
        error = np.abs(law.gm(vector, current) / curve - 1)
        found[name] = LawFit(
            law=law, vector=vector, mean_error=float(error.mean()), largest_error=float(error.max())
        )
    return found


def held_out_errors(fit: FamilyPosterior) -> HeldOutErrors:
    """Leave each chip out, fit each bare law to the others' mean ln g_m, and score it on that chip's raw g_m.

    A further parameter always fits the same data better. It wins here only if it predicts a new chip better.
    """
    unit, used = CHIP if len(fit.chips) > 1 else DEVICE, fit.used_sweeps
    members, current = fit.tree.groups(unit), even_currents(fit.window)
    log_gm = np.log(moved_curves(fit, used).gm(current))
    means = np.array([log_gm[rows].mean(axis=0) for rows in members])
    errors: dict[str, list[float]] = {name: [] for name in laws()}
    for out in evenly(range(len(members)), _MOST_LEFT_OUT):
        others = np.exp(np.delete(means, out, axis=0).mean(axis=0))
        scored = evenly(members[out].tolist(), _MOST_LEFT_OUT)
        at, gm = np.concatenate([measured_gm(fit, used[n]) for n in scored], axis=1)
        for name, law in laws().items():
            predicted = law.gm(law.best_fit(current, others, fit.typical), at)
            errors[name].append(float(np.sqrt(np.mean(np.log(predicted / gm) ** 2))))
    return HeldOutErrors(unit=unit, errors={name: np.array(each) for name, each in errors.items()})
