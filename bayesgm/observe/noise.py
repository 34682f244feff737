"""A sweep's four noise levels, estimated by restricted maximum likelihood.

They are the relative and the absolute noise of the current, the noise of the voltage, and the noise of g_m.
"""

from dataclasses import dataclass

import numpy as np

from ..data.screening.screen import ScreenedSweep
from ..support.arrays import Array, Index
from ..support.compiled import Matrix, Vector, kernel
from .banded import BandedCovariance, difference

NOISE_NAMES = ("relative_current", "current", "voltage", "gm")
SOURCES = len(NOISE_NAMES)
RELATIVE, ABSOLUTE, VOLTAGE, WALK = range(SOURCES)
ALL_SOURCES = np.ones(SOURCES, bool)
_LONGEST_MOVE = 3.0


@dataclass(eq=False, kw_only=True, slots=True)
class NoiseVariances:
    """The variances in V² that each source gives each point at level 1: three white rows, and the walk.

    The known variances are added as they are.
    """

    white: Array
    walk: Array
    anchor: int
    known_white: Array | float = 0.0
    known_walk: Array | float = 0.0

    def covariance(self, levels: Array) -> BandedCovariance:
        variances = levels * levels
        white = variances[:WALK] @ self.white + self.known_white
        return BandedCovariance(white, variances[WALK] * self.walk + self.known_walk, self.anchor)

    @classmethod
    def along(
        cls, slope: Array, current: Array, count: Index, stride: Array, anchor: int
    ) -> "NoiseVariances":
        """For points with this dV / d ln I, each the mean of `count` samples and `stride` e-folds from the last."""
        white, squared = np.empty((WALK, len(slope))), slope * slope
        white[VOLTAGE] = 1 / count
        white[RELATIVE] = squared * white[VOLTAGE]
        white[ABSOLUTE] = white[RELATIVE] / (current * current)
        return cls(white=white, walk=squared * stride, anchor=anchor)


def noise_step(
    sources: NoiseVariances, levels: Array, covariance: BandedCovariance, surprise: Array, explained: Array
) -> tuple[Array, Array]:
    """The restricted log-likelihood's gradient and average information, by the log of each variance.

    `surprise` is the inverse covariance times the differenced residuals of the best fit. The outer product
    of `explained` is the part of the inverse covariance that fitting the coefficients uses up.
    """
    variances = levels**2
    trace = covariance.traces(sources.white, sources.walk, explained)
    pushes = covariance.products(sources.white, sources.walk, surprise) * variances
    absorbed = explained.T @ pushes
    information = (pushes.T @ covariance.solve(pushes) - absorbed.T @ absorbed) / 2
    return (surprise @ pushes - variances * trace) / 2, information


@kernel
def noise_move(noise: Vector, slope: Vector, curvature: Matrix, least: Vector, most: Vector) -> Vector:
    """A Newton step on the log of each variance that is free to move."""
    system, move = np.zeros((SOURCES, SOURCES + 1)), np.empty(SOURCES)
    for j in range(SOURCES):
        free = noise[j] < most[j] if slope[j] > 0 else noise[j] > least[j]
        if free:
            for k in range(SOURCES):
                system[j, k] = curvature[j, k]
            system[j, SOURCES] = slope[j]
        # The added diagonal bounds the step where a source is absent and its likelihood is flat.
        system[j, j] += abs(slope[j]) / 2.5 + 1e-6
    # Gauss-Jordan elimination.
    for pivot in range(SOURCES):
        for j in range(SOURCES):
            factor = system[j, pivot] / system[pivot, pivot] if j != pivot else 0.0
            for k in range(SOURCES + 1):
                system[j, k] -= factor * system[pivot, k]
    for j in range(SOURCES):
        move[j] = min(max(system[j, SOURCES] / system[j, j], -_LONGEST_MOVE), _LONGEST_MOVE)
    return move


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


def strides(currents: Array, x_ref: float) -> tuple[Array, int]:
    """The e-folds from each point to its neighbour nearer the anchor; and the anchor, the point nearest `x_ref`."""
    place = np.log(currents)
    place.sort()
    anchor = int(np.abs(place - x_ref).argmin())
    stride = np.abs(difference(place, anchor))
    stride[anchor] = 0
    return stride, anchor
