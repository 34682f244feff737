"""Scoring predicted devices against a sweep's raw readings, with the errors of measuring them."""

from dataclasses import dataclass

import numpy as np

from ..family.records import SweepRecord
from ..family.variation import ReducedErrors
from ..observe.curves import DeviceCurves
from ..observe.misfit_basis import WINDOW_SAMPLES
from ..observe.noise import ABSOLUTE, RELATIVE, VOLTAGE, WALK
from ..support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RawScore:
    """The share of predicted readings below each value of g_m and of V_GS; and g_m's band, as ± a fraction."""

    gm_ranks: Array
    v_gs_ranks: Array
    gm_reach: Array


class PredictedReadings:
    """What a new meter would read of predicted devices. The scored readings get no fitted correction."""

    def __init__(self, devices: DeviceCurves, errors: ReducedErrors, rng: np.random.Generator) -> None:
        self.errors, self.rng = errors, rng
        current = np.geomspace(*devices.basis.window, WINDOW_SAMPLES)
        self.x, self.volts = np.log(current), devices.v_gs_along(current)
        self.slope = np.median(current / devices.gm(current), axis=0)

    def _interpolation(self, x: Array) -> Array:
        return np.maximum(1 - np.abs(x[:, None] - self.x) / (self.x[1] - self.x[0]), 0)

    def score(self, sweep: SweepRecord) -> RawScore:
        """V_GS is averaged over each e-fold of current, and g_m is taken between neighbouring bins."""
        assert sweep.points is not None and sweep.noise is not None
        inside = (np.log(sweep.points.i) >= self.x[0] - 1e-9) & (np.log(sweep.points.i) <= self.x[-1] + 1e-9)
        v, i, count = (values[inside] for values in (sweep.points.v, sweep.points.i, sweep.points.count))
        x, noise, draws = np.log(i), sweep.noise, len(self.volts)
        bins = np.unique(np.floor(x - self.x[0]), return_inverse=True)[1]
        if len(x) == 0 or bins.max() == 0:
            return RawScore(gm_ranks=np.empty(0), v_gs_ranks=np.empty(0), gm_reach=np.empty(0))
        mean = (np.arange(bins.max() + 1)[:, None] == bins) / np.bincount(bins)[:, None]
        slope = np.interp(x, self.x, self.slope)

        white = (
            (noise[RELATIVE] * slope) ** 2 + (noise[ABSOLUTE] * slope / i) ** 2 + noise[VOLTAGE] ** 2
        ) / count
        predicted = self.volts @ (mean @ self._interpolation(x)).T
        predicted += self.rng.standard_normal(predicted.shape) * np.sqrt(mean**2 @ white)
        offset, offset_sd = self.errors.offset
        predicted -= self.rng.normal(offset, offset_sd, (draws, 1)) * (mean @ (slope / i))
        walk = np.hypot(noise[WALK], self.errors.gain_walk) * np.sqrt(np.diff(mean @ x))
        rises = np.diff(predicted) + self.rng.standard_normal((draws, len(walk))) * walk * (mean @ slope)[1:]
        low, middle, high = np.quantile(rises, [0.025, 0.5, 0.975], axis=0)
        return RawScore(
            gm_ranks=np.mean(rises > np.diff(mean @ v), axis=0),
            v_gs_ranks=np.mean(predicted < mean @ v, axis=0),
            gm_reach=(high - low) / (2 * middle),
        )
