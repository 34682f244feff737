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
        band = np.zeros((3, len(white)), order="F")
        band[0] = white + walk
        band[0, :anchor] += white[1 : anchor + 1]
        band[0, anchor + 1 :] += white[anchor:-1]
        band[1, :anchor] = -white[1 : anchor + 1]
        band[1, anchor:-1] = -white[anchor:-1]
        if 0 < anchor < len(white) - 1:
            band[2, anchor - 1] = white[anchor]
        self._factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        self.log_determinant = 2 * float(np.log(self._factor[0]).sum())

    def solve(self, differenced: Array) -> Array:
        """The inverse covariance times differenced columns."""
        solved: Array = dpbtrs(self._factor, differenced, lower=1)[0]
        return solved
