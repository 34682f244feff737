"""The covariance of a sweep's errors, in time and memory linear in its length.

An error is white noise at each point plus a random walk, which is what white noise in g_m integrates to.
Differences of neighbours are the g_m residuals, and their covariance is banded. With one point's own
residual they hold exactly what the residuals do, so nothing counts twice and the determinant is unchanged.
"""

import numpy as np

from ..support.compiled import Matrix, Vector, kernel

# The rows of a factor L D L'. They hold 1 / D, and the two bands below the unit diagonal of L.
_RECIPROCAL, _FIRST, _SECOND = range(3)


@kernel
def difference(values: Matrix, anchor: int) -> Matrix:
    """Subtract from each row its neighbour on the side of `anchor`. The anchor's row stays as it is."""
    result = np.empty(values.shape)
    for n in range(len(values)):
        inner = n + (n < anchor) - (n > anchor)
        for k in range(values.shape[1]):
            result[n, k] = values[n, k] - values[inner, k] if n != anchor else values[n, k]
    return result


@kernel
def factorise(white: Vector, walk: Vector, anchor: int) -> Matrix:
    """The factor of the covariance of differenced errors.

    `white` is each point's own variance. `walk` is the variance that the random walk gains on its way to
    each point from the neighbour nearer to `anchor`.
    """
    count = len(white)
    factor = np.zeros((3, count))
    for n in range(count):
        pivot, first, second = white[n] + walk[n], 0.0, 0.0
        if n < anchor:
            pivot, first = pivot + white[n + 1], -white[n + 1]
        else:
            first = -white[n] if n + 1 < count else 0.0
            pivot += white[n - 1] if n > anchor else 0.0
        # The anchor's two neighbours share its error.
        if n + 1 == anchor and n + 2 < count:
            second = white[anchor]
        if n > 0:
            scaled = factor[_FIRST, n - 1] / factor[_RECIPROCAL, n - 1]
            pivot -= scaled * factor[_FIRST, n - 1]
            first -= scaled * factor[_SECOND, n - 1]
        if n > 1:
            pivot -= factor[_SECOND, n - 2] ** 2 / factor[_RECIPROCAL, n - 2]
        if pivot <= 0:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        factor[_RECIPROCAL, n], factor[_FIRST, n], factor[_SECOND, n] = (
            1 / pivot,
            first / pivot,
            second / pivot,
        )
    return factor


@kernel
def log_determinant(factor: Matrix) -> float:
    """That of the covariance."""
    total = 0.0
    for reciprocal in factor[_RECIPROCAL]:
        total -= np.log(reciprocal)
    return total


@kernel
def solve(factor: Matrix, columns: Matrix) -> Matrix:
    """The inverse covariance times differenced columns."""
    count, width = columns.shape
    solved = np.zeros((count, width))
    # Rows beyond the ends are clamped, and get no weight.
    for n in range(count):
        near, far = max(n - 1, 0), max(n - 2, 0)
        first, second = factor[_FIRST, near] * (n > 0), factor[_SECOND, far] * (n > 1)
        for k in range(width):
            solved[n, k] = columns[n, k] - first * solved[near, k] - second * solved[far, k]
    for n in range(count - 1, -1, -1):
        near, far = min(n + 1, count - 1), min(n + 2, count - 1)
        reciprocal, first, second = factor[_RECIPROCAL, n], factor[_FIRST, n], factor[_SECOND, n]
        for k in range(width):
            solved[n, k] = reciprocal * solved[n, k] - first * solved[near, k] - second * solved[far, k]
    return solved


@kernel
def traces(factor: Matrix, white: Matrix, walk: Vector, explained: Matrix, anchor: int) -> Vector:
    """The trace of P S for each source S: one for each row of `white`, and then `walk`.

    P is the inverse covariance, less the outer product of `explained`.
    """
    count = len(explained)
    # The diagonal and the two bands of the inverse, by Takahashi's recursion.
    inverse = np.zeros((3, count + 2))
    for n in range(count - 1, -1, -1):
        first, second = factor[_FIRST, n], factor[_SECOND, n]
        inverse[2, n] = -first * inverse[1, n + 1] - second * inverse[0, n + 2]
        inverse[1, n] = -first * inverse[0, n + 1] - second * inverse[1, n + 1]
        inverse[0, n] = factor[_RECIPROCAL, n] - first * inverse[1, n] - second * inverse[2, n]
    found = np.zeros(len(white) + 1)
    for n in range(count):
        # A point's own error is also subtracted from each neighbour that lies further from the anchor.
        below, above = 0 < n <= anchor, anchor <= n < count - 1
        before, after = max(n - 1, 0), min(n + 1, count - 1)
        by_white = by_walk = inverse[0, n]
        by_white += below * (inverse[0, before] - 2 * inverse[1, before])
        by_white += above * (inverse[0, after] - 2 * inverse[1, n] + 2 * below * inverse[2, before])
        for k in range(explained.shape[1]):
            by_white -= (explained[n, k] - below * explained[before, k] - above * explained[after, k]) ** 2
            by_walk -= explained[n, k] ** 2
        for source in range(len(white)):
            found[source] += white[source, n] * by_white
        found[-1] += walk[n] * by_walk
    return found


@kernel
def source_products(white: Matrix, walk: Vector, vector: Vector, anchor: int) -> Matrix:
    """The covariance of each of those sources times a differenced vector, a column each."""
    count = len(vector)
    products = np.zeros((count, len(white) + 1))
    for n in range(count):
        below, above = 0 < n <= anchor, anchor <= n < count - 1
        before, after = max(n - 1, 0), min(n + 1, count - 1)
        at_point = vector[n] - below * vector[before] - above * vector[after]
        for source in range(len(white)):
            push = white[source, n] * at_point
            products[n, source] += push
            products[before, source] -= below * push
            products[after, source] -= above * push
        products[n, -1] = walk[n] * vector[n]
    return products
