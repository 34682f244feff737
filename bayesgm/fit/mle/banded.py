"""The covariance of a sweep's errors, in time and memory linear in its length.

An error is white noise at each point plus a random walk, which is what white noise in g_m integrates to.
Differences of neighbours are the g_m residuals, and their covariance is banded. With one point's own
residual they hold exactly what the residuals do, so nothing counts twice and the determinant is unchanged.
"""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ...arrays import Array


def difference(values: Array, anchor: int) -> Array:
    """Subtract from each row its neighbour on the side of `anchor`. The anchor's row stays as it is."""
    result = values.copy()
    result[:anchor] -= values[1 : anchor + 1]
    result[anchor + 1 :] -= values[anchor:-1]
    return result


def difference_transposed(values: Array, anchor: int) -> Array:
    """Apply the transpose of `difference`."""
    result = values.copy()
    result[1 : anchor + 1] -= values[:anchor]
    result[anchor:-1] -= values[anchor + 1 :]
    return result


class BandedCovariance:
    """The covariance of differenced errors.

    `white` is each point's own variance. `walk` is the variance that the random walk gains on its way to
    each point from the neighbour nearer to `anchor`.
    """

    def __init__(self, white: Array, walk: Array, anchor: int) -> None:
        self._factor = _factor(_band(white, walk, anchor))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    def solve(self, differenced: Array) -> Array:
        """The inverse covariance times differenced columns."""
        solved: Array = dpbtrs(self._factor, differenced, lower=1)[0]
        return solved


def log_determinants(white: Array, walk: Array, anchor: int) -> Array:
    """That of `BandedCovariance` for each row of `white` and `walk`, from one factorisation."""
    found: Array = 2 * np.log(_factor(_band(white, walk, anchor))[0]).reshape(white.shape).sum(axis=1)
    return found


def _band(white: Array, walk: Array, anchor: int) -> Array:
    """LAPACK's lower band. Several rows of variances give the blocks of one matrix."""
    band = np.zeros((*white.shape, 3))
    below, above = white[..., 1 : anchor + 1], white[..., anchor:-1]
    band[..., 0] = white + walk
    band[..., :anchor, 0] += below
    band[..., anchor + 1 :, 0] += above
    band[..., :anchor, 1] = -below
    band[..., anchor:-1, 1] = -above
    if 0 < anchor < white.shape[-1] - 1:
        band[..., anchor - 1, 2] = white[..., anchor]
    return band.reshape(-1, 3).T


def _factor(band: Array) -> Array:
    factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(factor)
