"""A sweep's four noise levels, estimated by restricted maximum likelihood.

They are the relative and the absolute noise of the current, the noise of the voltage, and the noise of g_m.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...data.screening.screen import ScreenedSweep
from .banded import BandedCovariance, difference, difference_transposed, log_determinants

NOISE_NAMES = ("relative_current", "current", "voltage", "gm")
SOURCES = len(NOISE_NAMES)
RELATIVE, ABSOLUTE, VOLTAGE, WALK = range(SOURCES)
_NUDGE = 1e-4
_NUDGED = 1 + _NUDGE * np.eye(SOURCES)


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseShapes:
    """The variances in V² that each source gives each point at level 1: three white rows, and the walk.

    The known variances are added as they are.
    """

    white: Array
    walk: Array
    anchor: int
    known_white: Array | float = 0.0
    known_walk: Array | float = 0.0

    def covariance(self, levels: Array) -> BandedCovariance:
        white = levels[:WALK] ** 2 @ self.white + self.known_white
        return BandedCovariance(white, levels[WALK] ** 2 * self.walk + self.known_walk, self.anchor)


def noise_step(
    shapes: NoiseShapes, levels: Array, covariance: BandedCovariance, surprise: Array, explained: Array
) -> tuple[Array, Array]:
    """The restricted log-likelihood's gradient and average information, by the log of each variance.

    `surprise` is the inverse covariance times the differenced residuals of the best fit. The outer product
    of `explained` is the part of the inverse covariance that fitting the coefficients uses up.
    """
    anchor, variances = shapes.anchor, levels**2
    nudged = variances * _NUDGED
    white = nudged[:, :WALK] @ shapes.white + shapes.known_white
    walk = nudged[:, WALK:] * shapes.walk + shapes.known_walk
    trace = (log_determinants(white, walk, anchor) - covariance.log_determinant) / _NUDGE
    used_white = np.sum(difference_transposed(explained, anchor) ** 2, axis=1)
    trace -= variances * np.append(shapes.white @ used_white, shapes.walk @ np.sum(explained**2, axis=1))

    at_points = difference_transposed(surprise, anchor)
    pushes = variances * np.column_stack(
        [difference((shapes.white * at_points).T, anchor), shapes.walk * surprise]
    )
    absorbed = explained.T @ pushes
    information = (pushes.T @ covariance.solve(pushes) - absorbed.T @ absorbed) / 2
    return (surprise @ pushes - trace) / 2, information


def noise_move(noise: Array, slope: Array, curvature: Array, least: Array, most: Array) -> Array:
    """A Newton step on the log of each variance that is free to move."""
    free = np.flatnonzero(np.where(slope > 0, noise < most, noise > least))
    # The added diagonal bounds the step where a source is absent and its likelihood is flat.
    steady = curvature[np.ix_(free, free)] + np.diag(np.abs(slope[free]) / 2.5 + 1e-6)
    move = np.zeros(SOURCES)
    move[free] = np.linalg.solve(steady, slope[free])
    return np.clip(move, -3, 3)


def noise_limits(points: ScreenedSweep, sources: Array) -> tuple[Array, Array]:
    """The least and the greatest level of each source. Those not marked in `sources` are held at zero."""
    # The least are below any instrument's, and keep the algebra sound on noiseless data.
    least = np.array([2e-5, 1e-6 * points.window[0], 1e-8, 1e-7])
    most = np.full(SOURCES, np.inf)
    if sources.all():
        # Screening found these points clear of the floor, so its noise cannot swamp them.
        # Nor is it less than the floor showed, which a few low points could make it seem.
        least[ABSOLUTE] = max(least[ABSOLUTE], points.floor_noise)
        most[ABSOLUTE] = max(0.5 * points.offset_scale, 2 * least[ABSOLUTE])
    return np.where(sources, least, 0), np.where(sources, most, 0)
