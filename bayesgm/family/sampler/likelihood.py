"""The likelihood of the spreads, with the centre, chip and device effects integrated out exactly.

Each device is an estimate y = centre + chip effect + device effect + errors, all Gaussian.
The cost is linear in the number of devices.

The data are two tables with a block per row. A device's block is its error covariance and then its y.
A chip's block is its error covariance and then its number of devices. A last block in the chips' table holds
the centre's prior covariance and mean.
"""

import numba
import numpy as np

from ...arrays import Array
from ...models.parameters import CORRELATIONS, SIZE
from .inputs import BLOCK_ROWS, CHIP, DEVICE, DIMENSION, LEVELS, SD_COUNT, VALUE

_compiled = numba.njit(nogil=True, error_model="numpy")


@_compiled
def _invert(blocks: Array, n: int) -> float:
    """Invert the positive definite 4 x 4 matrix in block `n` in place, and return its determinant."""
    # L D L', written out: loops this short cost more than their arithmetic.
    d0, a10 = blocks[n, 0, 0], blocks[n, 1, 0]
    r0 = 1 / d0
    l10, l20, l30 = a10 * r0, blocks[n, 2, 0] * r0, blocks[n, 3, 0] * r0
    d1 = blocks[n, 1, 1] - l10 * a10
    r1 = 1 / d1
    l21, l31 = (blocks[n, 2, 1] - l20 * a10) * r1, (blocks[n, 3, 1] - l30 * a10) * r1
    d2 = blocks[n, 2, 2] - l20 * l20 * d0 - l21 * l21 * d1
    r2 = 1 / d2
    l32 = (blocks[n, 3, 2] - l30 * l20 * d0 - l31 * l21 * d1) * r2
    d3 = blocks[n, 3, 3] - l30 * l30 * d0 - l31 * l31 * d1 - l32 * l32 * d2
    r3 = 1 / d3
    m20, m31 = l21 * l10 - l20, l32 * l21 - l31
    m30 = l31 * l10 - l30 - l32 * m20
    blocks[n, 0, 0] = r0 + l10 * l10 * r1 + m20 * m20 * r2 + m30 * m30 * r3
    blocks[n, 1, 0] = blocks[n, 0, 1] = -l10 * r1 - l21 * m20 * r2 + m31 * m30 * r3
    blocks[n, 2, 0] = blocks[n, 0, 2] = m20 * r2 - l32 * m30 * r3
    blocks[n, 3, 0] = blocks[n, 0, 3] = m30 * r3
    blocks[n, 1, 1] = r1 + l21 * l21 * r2 + m31 * m31 * r3
    blocks[n, 2, 1] = blocks[n, 1, 2] = -l21 * r2 - l32 * m31 * r3
    blocks[n, 3, 1] = blocks[n, 1, 3] = m31 * r3
    blocks[n, 2, 2] = r2 + l32 * l32 * r3
    blocks[n, 3, 2] = blocks[n, 2, 3] = -l32 * r3
    blocks[n, 3, 3] = r3
    return d0 * d1 * d2 * d3 if min(d0, d1, d2, d3) > 0 else np.nan


@_compiled
def _gather(members: Array, first: int, end: int, groups: Array, n: int) -> float:
    """Pool members, given as covariance and value, into block `n` of `groups`.

    The members' covariances become precisions. Returns -2 ln of their likelihood with their common mean
    integrated out.
    """
    deviance = 0.0
    for j in range(BLOCK_ROWS):
        for k in range(SIZE):
            groups[n, j, k] = 0.0
    for d in range(first, end):
        deviance += np.log(_invert(members, d))
        for j in range(SIZE):
            for k in range(SIZE):
                groups[n, j, k] += members[d, j, k]
                # Relative to the first member, so that large means cost no digits.
                groups[n, VALUE, j] += members[d, j, k] * (members[d, VALUE, k] - members[first, VALUE, k])
    deviance += np.log(_invert(groups, n))
    score = groups[n, VALUE].copy()
    for j in range(SIZE):
        shift = 0.0
        for k in range(SIZE):
            shift += groups[n, j, k] * score[k]
        groups[n, VALUE, j] = members[first, VALUE, j] + shift
    for d in range(first, end):
        for j in range(SIZE):
            for k in range(SIZE):
                apart = (members[d, VALUE, j] - groups[n, VALUE, j]) * (
                    members[d, VALUE, k] - groups[n, VALUE, k]
                )
                deviance += members[d, j, k] * apart
    return deviance


@_compiled
def _shrink(outer: Array, d: int, inner: Array, n: int, scratch: Array) -> None:
    """Replace (W, y) in `outer` by (W - W K W, W (y - t)), where `inner` holds (K, t)."""
    for j in range(SIZE):
        pull = 0.0
        for k in range(SIZE):
            pull += outer[d, j, k] * (outer[d, VALUE, k] - inner[n, VALUE, k])
            total = 0.0
            for i in range(SIZE):
                total += outer[d, j, i] * inner[n, i, k]
            scratch[0, j, k] = total
        scratch[1, VALUE, j] = pull
    for j in range(SIZE):
        for k in range(SIZE):
            total = outer[d, j, k]
            for i in range(SIZE):
                total -= scratch[0, j, i] * outer[d, i, k]
            scratch[1, j, k] = total
    for j in range(BLOCK_ROWS):
        for k in range(SIZE):
            outer[d, j, k] = scratch[1, j, k]


@_compiled
def solve(spreads: Array, devices: Array, chips: Array) -> tuple[float, Array, Array]:
    """The log-likelihood up to a constant, and each device's and chip's marginal precision and pull.

    `spreads` holds the covariance of the chip effects and then that of the device effects. A pull is the
    inverse covariance of all the data times their residuals, summed over the device or chip. Any Gaussian
    term in it has the posterior mean of its own covariance times that pull.
    """
    count = len(chips) - 1
    by_device, by_chip = devices.copy(), chips.copy()
    means, centre, scratch = (
        np.empty((count, BLOCK_ROWS, SIZE)),
        np.empty((1, BLOCK_ROWS, SIZE)),
        np.empty((2, BLOCK_ROWS, SIZE)),
    )
    for d in range(len(devices)):
        for j in range(SIZE):
            for k in range(SIZE):
                by_device[d, j, k] += spreads[DEVICE, j, k]
    deviance, first = 0.0, 0
    for c in range(count):
        end = first + int(chips[c, VALUE, 0])
        deviance += _gather(by_device, first, end, means, c)
        for j in range(SIZE):
            by_chip[c, VALUE, j] = means[c, VALUE, j]
            for k in range(SIZE):
                by_chip[c, j, k] += means[c, j, k] + spreads[CHIP, j, k]
        first = end
    deviance += _gather(by_chip, 0, count + 1, centre, 0)

    first = 0
    for c in range(count + 1):
        _shrink(by_chip, c, centre, 0, scratch)
    for c in range(count):
        # The chip's own mean is now known better: (V, t) becomes (V - V P V, t - V pull).
        for j in range(SIZE):
            centre[0, VALUE, j] = means[c, VALUE, j]
            for k in range(SIZE):
                centre[0, VALUE, j] -= means[c, j, k] * by_chip[c, VALUE, k]
        _shrink(means, c, by_chip, c, scratch)
        for j in range(SIZE):
            means[c, VALUE, j] = centre[0, VALUE, j]
        end = first + int(chips[c, VALUE, 0])
        for d in range(first, end):
            _shrink(by_device, d, means, c, scratch)
        first = end
    return -deviance / 2, by_device, by_chip


@_compiled
def covariances(sd: Array, partial: Array) -> tuple[Array, Array]:
    """Each level's covariance, and its correlation's Cholesky factor, from SDs and partial correlations."""
    factor, covariance = np.zeros((LEVELS, SIZE, SIZE)), np.zeros((LEVELS, SIZE, SIZE))
    for level in range(LEVELS):
        for j in range(SIZE):
            left = 1.0
            for k in range(j):
                z = partial[level, j * (j - 1) // 2 + k]
                factor[level, j, k] = z * left
                left *= np.sqrt(1 - z * z)
            factor[level, j, j] = left
        for j in range(SIZE):
            for k in range(SIZE):
                for i in range(SIZE):
                    covariance[level, j, k] += (
                        sd[level, j] * sd[level, k] * factor[level, j, i] * factor[level, k, i]
                    )
    return covariance, factor


@_compiled
def log_likelihood(sd: Array, partial: Array, devices: Array, chips: Array) -> Array:
    """The log-likelihood, then its derivatives by `sd`, then those by `partial`."""
    spreads, factor = covariances(sd, partial)
    result = np.zeros(1 + DIMENSION)
    result[0], by_device, by_chip = solve(spreads, devices, chips)
    for level in range(LEVELS):
        blocks, count = (by_device, len(by_device)) if level == DEVICE else (by_chip, len(by_chip) - 1)
        # Twice the derivative by the covariance is the sum of pull pull' - precision.
        twice = spreads[level]
        twice[:] = 0.0
        for n in range(count):
            for j in range(SIZE):
                for k in range(SIZE):
                    twice[j, k] += blocks[n, VALUE, j] * blocks[n, VALUE, k] - blocks[n, j, k]
        for j in range(SIZE):
            row = 1 + SD_COUNT + CORRELATIONS * level + j * (j - 1) // 2
            left = 1.0
            for k in range(j + 1):
                by_entry = 0.0
                for i in range(SIZE):
                    by_entry += twice[j, i] * sd[level, i] * factor[level, i, k]
                result[1 + SIZE * level + j] += by_entry * factor[level, j, k]
                by_entry *= sd[level, j]
                for i in range(k):
                    z = partial[level, j * (j - 1) // 2 + i]
                    result[row + i] -= by_entry * factor[level, j, k] * z / (1 - z * z)
                if k < j:
                    result[row + k] += by_entry * left
                    left *= np.sqrt(1 - partial[level, j * (j - 1) // 2 + k] ** 2)
    return result


@_compiled
def pulls(spreads: Array, devices: Array, chips: Array, estimates: Array) -> tuple[Array, Array]:
    """The devices' and the chips' pulls for many draws, each with spreads and estimates of its own."""
    on_devices, on_chips = np.empty_like(estimates), np.empty((len(estimates), len(chips), SIZE))
    devices = devices.copy()
    for draw in range(len(estimates)):
        for d in range(len(devices)):
            for j in range(SIZE):
                devices[d, VALUE, j] = estimates[draw, d, j]
        _, by_device, by_chip = solve(spreads[draw], devices, chips)
        for j in range(SIZE):
            for d in range(len(devices)):
                on_devices[draw, d, j] = by_device[d, VALUE, j]
            for c in range(len(chips)):
                on_chips[draw, c, j] = by_chip[c, VALUE, j]
    return on_devices, on_chips
