"""A sweep's four noise levels, estimated by restricted maximum likelihood.

They are the relative and the absolute noise of the current, the noise of the voltage, and the noise of g_m.
"""

import numpy as np

from ..data.screening.screen import ScreenedSweep
from ..support.arrays import Array
from ..support.compiled import Matrix, Vector, kernel
from .banded import difference, factorise, solve, source_products, traces

NOISE_NAMES = ("relative_current", "current", "voltage", "gm")
SOURCES = len(NOISE_NAMES)
# The rows of a sweep's *variances*, in V² at each point. Those of the sources are for a level of 1, and the two
# known ones are added as they are.
RELATIVE, ABSOLUTE, VOLTAGE, WALK, KNOWN_WHITE, KNOWN_WALK, _ROWS = range(SOURCES + 3)
ALL_SOURCES = np.ones(SOURCES, bool)
_LONGEST_MOVE = 3.0


@kernel
def noise_variances(slope: Vector, current: Vector, count: Vector, stride: Vector) -> Matrix:
    """For points with this dV / d ln I, each the mean of `count` samples and `stride` e-folds from the last."""
    variances = np.zeros((_ROWS, len(slope)))
    for n in range(len(slope)):
        variances[VOLTAGE, n] = 1 / count[n]
        variances[RELATIVE, n] = slope[n] ** 2 * variances[VOLTAGE, n]
        variances[ABSOLUTE, n] = variances[RELATIVE, n] / current[n] ** 2
        variances[WALK, n] = slope[n] ** 2 * stride[n]
    return variances


@kernel
def noise_factor(variances: Matrix, anchor: int, levels: Vector) -> Matrix:
    """The factor of the differenced errors' covariance, at these levels."""
    white, walk = variances[KNOWN_WHITE].copy(), variances[KNOWN_WALK].copy()
    for source in range(SOURCES):
        total = walk if source == WALK else white
        for n in range(len(total)):
            total[n] += levels[source] ** 2 * variances[source, n]
    return factorise(white, walk, anchor)


@kernel
def noise_step(
    variances: Matrix, anchor: int, levels: Vector, factor: Matrix, surprise: Vector, explained: Matrix
) -> tuple[Vector, Matrix]:
    """The restricted log-likelihood's gradient and average information, by the log of each variance.

    `surprise` is the inverse covariance times the differenced residuals of the best fit. The outer product
    of `explained` is the part of the inverse covariance that fitting the coefficients uses up.
    """
    white, walk = variances[:WALK], variances[WALK]
    trace, pushes = (
        traces(factor, white, walk, explained, anchor),
        source_products(white, walk, surprise, anchor),
    )
    absorbed, slope = explained.T @ pushes, pushes.T @ surprise
    information, used = pushes.T @ solve(factor, pushes), absorbed.T @ absorbed
    for j in range(SOURCES):
        slope[j] = levels[j] ** 2 * (slope[j] - trace[j]) / 2
        for k in range(SOURCES):
            information[j, k] = (levels[j] * levels[k]) ** 2 * (information[j, k] - used[j, k]) / 2
    return slope, information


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
        return least, most
    return np.where(sources, least, 0), np.where(sources, most, 0)


def strides(currents: Array, x_ref: float) -> tuple[Array, int]:
    """The e-folds from each point to its neighbour nearer the anchor; and the anchor, the point nearest `x_ref`."""
    place = np.log(currents)
    place.sort()
    anchor = int(np.abs(place - x_ref).argmin())
    stride = np.abs(difference(place[:, None], anchor)[:, 0])
    stride[anchor] = 0
    return stride, anchor
