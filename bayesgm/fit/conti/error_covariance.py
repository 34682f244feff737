"""Step 1 of Conti's scheme: the errors' covariance Q from the residuals, kept well-posed with few dice."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...support.arrays import Array

# The smooth law counts as this many dice at every point. For one die the errors are then Student's t_4.
PRIOR_DICE = 4.0

_LEAST_LOG_VARIANCE = 2 * np.log(1e-10)


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    """The error variance at each point of one channel.

    `law` holds the logarithms of the smooth law's relative and absolute variance. `stiffness` is the share
    of the least-squares curvature that is left once the variances follow the residuals.
    """

    variance: Array
    law: Array
    stiffness: float


def channel_errors(residuals: Array, level: Array, previous: ChannelErrors | None) -> ChannelErrors:
    """Shrink each point's mean square over the dice toward ``a level² + b``, with a and b fitted.

    `residuals` has a row per die, with NaN for a missing reading; `level` is the size of the readings.
    """
    top = level.max()
    shape = (level / top) ** 2
    count = np.isfinite(residuals).sum(axis=0)
    square = np.nanmean((residuals / top) ** 2, axis=0)
    shared = np.nanmean(residuals / top, axis=0) ** 2

    # A misfit that all dice share is one observation of the error, however many dice show it.
    share = np.divide(shared, square, out=np.ones_like(square), where=square > 0)
    dice = np.clip(1 / max(share.mean(), 1e-12), 1, count)

    law = _fit_law(square, shape, dice, None if previous is None else previous.law)
    total = PRIOR_DICE * (np.exp(law[0]) * shape + np.exp(law[1])) + dice * square
    stiffness = 1 - 2 * float(np.mean(dice * shared / total))
    return ChannelErrors(top**2 * total / (PRIOR_DICE + dice), law, max(stiffness, 0.25))


def _fit_law(square: Array, shape: Array, dice: Array, start: Array | None) -> Array:
    """Maximise the likelihood that is left when each point's variance is integrated out."""

    def cost(law: Array) -> tuple[float, Array]:
        relative, absolute = np.exp(law[0]) * shape, np.exp(law[1])
        smooth = relative + absolute
        total = PRIOR_DICE * smooth + dice * square
        value = (PRIOR_DICE + dice) * np.log(total) - PRIOR_DICE * np.log(smooth)
        slope = PRIOR_DICE * ((PRIOR_DICE + dice) / total - 1 / smooth)
        return float(value.mean()), np.array([np.mean(slope * relative), np.mean(slope) * absolute])

    least_shape = shape[shape > 0].min()
    lower = np.array([_LEAST_LOG_VARIANCE, _LEAST_LOG_VARIANCE + max(np.log(least_shape), -200)])
    # A term that has become negligible has no gradient to bring it back, so fresh starts compete.
    starts = [] if start is None else [start]
    for knee in np.geomspace(least_shape, 1, 7):
        relative = np.log(max(float(np.median(square / (shape + knee))), 1e-300))
        starts.append(np.clip([relative, relative + np.log(knee)], lower, 200))
    best = min(starts, key=lambda law: cost(law)[0])
    bounds = [(low, 200) for low in lower]
    options = {"ftol": 1e-14, "gtol": 1e-9}
    return minimize(cost, best, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


class Whitener:
    """Multiplies by Q^(-1/2), where Q is the covariance of the residuals' mean over the dice.

    The full Q keeps the given variances and takes its correlations from the dice's departures from their
    mean, shrunk toward none. It is diagonal plus low rank, so it is never formed.
    """

    def __init__(self, residuals: Array, variance: Array, *, full: bool) -> None:
        count = np.isfinite(residuals).sum(axis=0)
        self._scale = np.sqrt(count / variance)
        self._basis, self._shrink = np.zeros((len(variance), 0)), np.zeros(0)
        if full and len(residuals) > 1:
            kept = (len(residuals) - 1) / (PRIOR_DICE + len(residuals) - 1)
            departures = np.nan_to_num(residuals - np.nanmean(residuals, axis=0))
            factor = departures * np.sqrt(kept / (count * variance))
            own = np.sqrt(np.maximum(1 - (factor**2).sum(axis=0), 1 - kept))
            self._scale /= own
            self._basis, singular, _ = np.linalg.svd((factor / own).T, full_matrices=False)
            self._shrink = 1 - 1 / np.sqrt(1 + singular**2)

    def __call__(self, values: Array) -> Array:
        """Whiten a vector, or each column of a matrix."""
        scaled = values.T * self._scale
        return (scaled - (scaled @ self._basis * self._shrink) @ self._basis.T).T
