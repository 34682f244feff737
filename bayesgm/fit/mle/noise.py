"""A sweep's four noise levels, estimated by restricted maximum likelihood.

They are the relative and the absolute noise of the current, the noise of the voltage, and the noise of g_m.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .banded import BandedCovariance, difference, difference_transposed

NOISE_NAMES = ("relative_current", "current", "voltage", "gm")
SOURCES = len(NOISE_NAMES)
RELATIVE, ABSOLUTE, VOLTAGE, WALK = range(SOURCES)


@dataclass(frozen=True, eq=False)
class NoiseShapes:
    """The variances in V² that each source gives each point at level 1: three white rows, and the walk."""

    white: Array
    walk: Array
    anchor: int

    def covariance(self, levels: Array) -> BandedCovariance:
        return BandedCovariance(levels[:WALK] ** 2 @ self.white, levels[WALK] ** 2 * self.walk, self.anchor)


def noise_step(
    shapes: NoiseShapes, levels: Array, covariance: BandedCovariance, surprise: Array, explained: Array
) -> tuple[Array, Array]:
    """The restricted log-likelihood's gradient and average information, by the log of each variance.

    `surprise` is the inverse covariance times the differenced residuals of the best fit. The outer product
    of `explained` is the part of the inverse covariance that fitting the coefficients uses up.
    """
    anchor, variances = shapes.anchor, levels**2
    nudge = 1e-4
    trace = np.array(
        [
            shapes.covariance(levels * np.sqrt(1 + nudge * direction)).log_determinant
            for direction in np.eye(len(levels))
        ]
    )
    trace = (trace - covariance.log_determinant) / nudge
    used_white = np.sum(difference_transposed(explained, anchor) ** 2, axis=1)
    trace -= variances * np.append(shapes.white @ used_white, shapes.walk @ np.sum(explained**2, axis=1))

    at_points = difference_transposed(surprise, anchor)
    pushes = variances * np.column_stack(
        [difference((shapes.white * at_points).T, anchor), shapes.walk * surprise]
    )
    absorbed = explained.T @ pushes
    information = (pushes.T @ covariance.solve(pushes) - absorbed.T @ absorbed) / 2
    return (surprise @ pushes - trace) / 2, information
