"""The precision that a balanced design would reach, in closed form from the variances at one current.

The formulae are those of a nested analysis of variance. The prior counts as a few further degrees of freedom.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, stdtrit

from ...family.estimates.shape_terms import RESISTANCE
from ...family.levels import CHIP, DEVICE, GROUP, LOT, POSITION, WAFER
from ...family.population import centre_curves, nearest_sweeps
from ...support.arrays import Array
from ..result import FamilyFit
from .measured import MeasuredValues

MISMATCH, CENTRE, NEW_DEVICE = GOALS = "mismatch", "centre", "new-device"

# The curvature of the default priors of a log SD at their middle, as degrees of freedom.
_OF_THE_PRIOR = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Components:
    """Variances of ln g_m or of V_GS, each with a value for every posterior draw.

    `wider` is that of wafers and lots, and `of_wider` the part of it that stays in the centre. `doubtful` is the
    part of `device` that may be the bench's drift. `noise` is of one sweep, and `bench` is common to all sweeps.
    """

    wider: Array
    of_wider: Array
    chip: Array
    device: Array
    position: Array
    doubtful: Array
    noise: float
    bench: float

    @classmethod
    def of(cls, fit: FamilyFit, current: float, quantity: int) -> "Components":
        slopes = centre_curves(fit, 200).slopes(current)[quantity]
        variances = {level: own.variance(slopes) for level, own in fit.variation.items()}
        devices, nothing = fit.variation[DEVICE], np.zeros(fit.draw_count)
        is_sure = np.array([fit.has_repeats or name.endswith(RESISTANCE) for name in devices.patterns], bool)
        doubtful = variances[DEVICE] - devices.variance(slopes, is_sure)
        if not fit.has_pairs:
            guess = fit.spread_prior(DEVICE).sds(slopes[None, : devices.size], fit.draw_count)[:, 0] ** 2
            variances[DEVICE] = np.minimum(guess, variances[CHIP])
            variances[CHIP] = variances[CHIP] - variances[DEVICE]
        found = MeasuredValues.of(fit, current, within=GROUP, function="advise")
        takes = [len(nearest_sweeps(fit, device)) for device in found.devices]
        wider = [level for level in (LOT, WAFER) if level in variances]
        return cls(
            wider=sum((variances[level] for level in wider), nothing),
            of_wider=sum((variances[level] / fit.tree.count(level) for level in wider), nothing),
            chip=variances[CHIP] + variances.get(GROUP, 0),
            device=variances[DEVICE],
            position=variances.get(POSITION, nothing),
            doubtful=doubtful,
            noise=float(np.median(found.variances[:, quantity] * takes)),
            bench=float(np.median(found.shared[:, quantity])),
        )

    def thinned(self, count: int) -> "Components":
        draws = {name: own[:: max(len(own) // count, 1)] for name, own in vars(self).items() if np.ndim(own)}
        return replace(self, **draws)

    def half_width(self, goal: str, chips: float, devices: int, takes: int) -> Array:
        """Of the goal's 95 % interval from typical data, for each draw.

        That of the mismatch is a fraction of it.
        """
        error = self.noise / takes
        if goal == MISMATCH:
            pairs = chips * (devices - 1) * (self.device / (self.device + error)) ** 2 + _OF_THE_PRIOR
            low, middle, high = chdtri(pairs, np.array([[0.975], [0.5], [0.025]])) ** -0.5
            # Without repeats, the doubtful part may be anything from none to twice its mean.
            drift = self.doubtful / self.device / 2 * (takes == 1)
            return np.asarray(
                np.hypot((low - high) / (2 * middle), drift) * self.device / (self.device + self.position)
            )
        of_means, freedom = self.chip + (self.device + error) / devices, chips - 1 + _OF_THE_PRIOR
        # The median of a sample variance lies below its expectation.
        of_means = of_means * chdtri(freedom, 0.5) / freedom
        unsure, sure = of_means / chips, self.of_wider + self.bench
        if goal == NEW_DEVICE:
            unsure = unsure + np.maximum(of_means - error / devices, 0)
            sure = sure + self.wider + self.device * (1 - 1 / devices) + self.position
        return np.asarray(stdtrit(freedom * (1 + sure / unsure) ** 2, 0.975) * np.sqrt(unsure + sure))
