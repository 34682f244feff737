"""The likelihood of the spreads, with every Gaussian effect integrated out exactly.

A leaf's value is the sum of an effect and an error for each node on its way from the root, plus the crossed terms.
Messages pass up the tree and down again, so the cost is linear in the number of nodes, at any depth. The crossed
terms pass through as further right-hand sides, and are then eliminated by their Schur complement. `inputs` gives
the layout of the arrays. The root's value is added to every leaf's.

A node's *pull* is the inverse covariance of all the data times their residuals, summed over the leaves below it.
Any Gaussian term of that node has the posterior mean of its own covariance times that pull.
"""

import numba
import numpy as np

from ...support.arrays import Array
from .inputs import FACTOR, LEVEL, PARENT

# A tuple as long as θ. Its length is part of its type, so Numba compiles each loop for that length, and unrolls it.
Length = tuple[int, ...]

# Without an explicit fastmath, a function takes its caller's, and a seed's result would depend on the cache.
_compiled = numba.njit(nogil=True, error_model="numpy", fastmath=False)


@_compiled
def _invert(length: Length, blocks: Array, n: int) -> float:
    """Invert the positive definite matrix in block `n` in place, by the sweep operator. Gives its determinant."""
    size = len(length)
    determinant = 1.0
    for pivot in range(size):
        diagonal = blocks[n, pivot, pivot]
        determinant *= diagonal if diagonal > 0 else np.nan
        reciprocal = 1 / diagonal
        blocks[n, pivot, pivot] = 1.0
        for k in range(size):
            blocks[n, pivot, k] *= reciprocal
        for j in range(size):
            if j != pivot:
                factor = blocks[n, j, pivot]
                blocks[n, j, pivot] = 0.0
                for k in range(size):
                    blocks[n, j, k] -= factor * blocks[n, pivot, k]
    return determinant


@_compiled
def _upward(length: Length, spreads: Array, nodes: Array, links: Array, means: Array) -> float:
    """Turn each node into the precision and the value of the data below it. Gives the log-determinant.

    `means` receives, for each inner node, the covariance and the value of the weighted mean of its children.
    """
    size = len(length)
    rows, log_determinant = nodes.shape[1], 0.0
    origin, sums = np.zeros(len(means), np.int64), np.empty(size)
    for n in range(len(nodes) - 1, -1, -1):
        if n < len(means):
            log_determinant += np.log(_invert(length, means, n))
            for row in range(size, rows):
                for j in range(size):
                    sums[j] = means[n, row, j]
                for j in range(size):
                    mean = nodes[origin[n], row, j]
                    for k in range(size):
                        mean += means[n, j, k] * sums[k]
                    means[n, row, j] = mean
            for row in range(rows):
                for j in range(size):
                    nodes[n, row, j] += means[n, row, j]
        level, parent = int(links[n, LEVEL]), int(links[n, PARENT])
        if n:
            for j in range(size):
                for k in range(size):
                    nodes[n, j, k] += links[n, FACTOR] * spreads[level, j, k]
        log_determinant += np.log(_invert(length, nodes, n))
        if n:
            # Values are summed relative to one child's, so that large means cost no digits.
            if not origin[parent]:
                origin[parent] = n
            first = origin[parent]
            for j in range(size):
                for k in range(size):
                    means[parent, j, k] += nodes[n, j, k]
            for row in range(size, rows):
                for k in range(size):
                    apart = nodes[n, row, k] - nodes[first, row, k]
                    for j in range(size):
                        means[parent, row, j] += nodes[n, k, j] * apart
    return log_determinant


@_compiled
def _downward(length: Length, nodes: Array, links: Array, means: Array) -> Array:
    """Turn each node into its marginal precision and its pulls. Gives the weighted products of the value rows."""
    size = len(length)
    sides = nodes.shape[1] - size
    products, apart = np.zeros((1, sides, sides)), np.empty((sides, size))
    share, carried = np.zeros((size, size)), np.empty((size, size))
    for n in range(len(nodes)):
        parent = int(links[n, PARENT])
        for side in range(sides):
            for j in range(size):
                apart[side, j] = nodes[n, size + side, j] - (means[parent, size + side, j] if n else 0.0)
        if n:
            for j in range(size):
                for k in range(size):
                    total = 0.0
                    for i in range(size):
                        total += nodes[n, j, i] * means[parent, i, k]
                    share[j, k] = total
        for side in range(sides):
            for j in range(size):
                own, inherited = 0.0, 0.0
                for k in range(size):
                    own += nodes[n, j, k] * apart[side, k]
                    inherited += share[j, k] * nodes[parent, size + side, k]
                for other in range(sides):
                    products[0, side, other] += own * apart[other, j]
                nodes[n, size + side, j] = own + inherited
        # With W its own precision, T its share and P its parent's: W + T (P T' - W).
        for j in range(size):
            for k in range(size):
                total = -nodes[n, j, k]
                for i in range(size):
                    total += nodes[parent, j, i] * share[k, i]
                carried[j, k] = total
        for j in range(size):
            for k in range(size):
                total = nodes[n, j, k]
                for i in range(size):
                    total += share[j, i] * carried[i, k]
                nodes[n, j, k] = total
    return products


@_compiled
def solve(length: Length, spreads: Array, blocks: Array, links: Array) -> tuple[float, Array]:
    """The log-likelihood up to a constant; and a block for each node, with its marginal precision and pull."""
    size = len(length)
    nodes = blocks.copy()
    means = np.zeros((int(links[-1, PARENT]) + 1, blocks.shape[1], size))
    deviance = _upward(length, spreads, nodes, links, means)
    products = _downward(length, nodes, links, means)
    deviance += products[0, 0, 0]
    # The crossed terms are eliminated one at a time, from the last.
    for term in range(blocks.shape[1] - size - 1, 0, -1):
        precision = 1 + products[0, term, term]
        deviance += np.log(precision) - products[0, term, 0] ** 2 / precision
        for n in range(len(nodes)):
            for j in range(size):
                pull = nodes[n, size + term, j] / precision
                for k in range(size):
                    nodes[n, j, k] -= pull * nodes[n, size + term, k]
                for side in range(term):
                    nodes[n, size + side, j] -= pull * products[0, term, side]
        for side in range(term):
            for other in range(term):
                products[0, side, other] -= products[0, term, side] * products[0, term, other] / precision
    return -deviance / 2, nodes


@_compiled
def _unit_factors(length: Length, partial: Array) -> Array:
    """For each level, the Cholesky factor of the matrix with a unit diagonal and these partial correlations."""
    size = len(length)
    factor = np.zeros((len(partial), size, size))
    for level in range(len(partial)):
        for j in range(size):
            left = 1.0
            for k in range(j):
                z = partial[level, j * (j - 1) // 2 + k]
                factor[level, j, k] = z * left
                left *= np.sqrt(1 - z * z)
            factor[level, j, j] = left
    return factor


@_compiled
def _multiply(length: Length, left: Array, right: Array, transposed: bool) -> Array:
    """Each matrix of `left` times its partner in `right`, or times that partner's transpose."""
    size = len(length)
    product = np.zeros(left.shape)
    for n in range(len(left)):
        for j in range(size):
            for k in range(size):
                for i in range(size):
                    product[n, j, k] += left[n, j, i] * (right[n, k, i] if transposed else right[n, i, k])
    return product


@_compiled
def log_likelihood(
    length: Length, sd: Array, partial: Array, blocks: Array, links: Array, axes: Array
) -> tuple[Array, Array, Array]:
    """The log-likelihood as an array without axes, its derivatives by `sd`, and those by `partial`.

    Along its `axes`, a level's covariance is u G u. G is the inverse of the matrix that `partial` describes, and u
    scales it to `sd`.
    """
    size = len(length)
    levels, factor = len(sd), _unit_factors(length, partial)
    inverse, scale, spreads = (
        _multiply(length, factor, factor, True),
        np.empty(sd.shape),
        np.empty(factor.shape),
    )
    for level in range(levels):
        _invert(length, inverse, level)
        for j in range(size):
            scale[level, j] = sd[level, j] / np.sqrt(inverse[level, j, j])
        for j in range(size):
            for k in range(size):
                spreads[level, j, k] = scale[level, j] * inverse[level, j, k] * scale[level, k]
    value, by_sd, by_partial = np.empty(()), np.empty(sd.shape), np.zeros(partial.shape)
    whole = _multiply(length, _multiply(length, axes, spreads, False), axes, True)
    value[()], nodes = solve(length, whole, blocks, links)

    # Twice the derivative by a covariance is the sum of pull pull' - precision over its nodes.
    twice = np.zeros(factor.shape)
    for n in range(1, len(nodes)):
        level = int(links[n, LEVEL])
        for j in range(size):
            for k in range(size):
                twice[level, j, k] += links[n, FACTOR] * (
                    nodes[n, size, j] * nodes[n, size, k] - nodes[n, j, k]
                )
    # The chain rule leads from there to the axes, to the SDs and G, to the factor, and to the partial correlations.
    twice = _multiply(length, axes.transpose(0, 2, 1).copy(), _multiply(length, twice, axes, False), False)
    for level in range(levels):
        for j in range(size):
            by_log_sd = 0.0
            for k in range(size):
                by_log_sd += twice[level, j, k] * spreads[level, j, k]
                twice[level, j, k] *= scale[level, j] * scale[level, k]
            by_sd[level, j] = by_log_sd / sd[level, j]
            twice[level, j, j] -= by_log_sd / inverse[level, j, j]
    against_factor = _multiply(
        length, _multiply(length, inverse, twice, False), _multiply(length, inverse, factor, False), False
    )
    for level in range(levels):
        for j in range(size):
            pairs, left = j * (j - 1) // 2, 1.0
            for k in range(j + 1):
                for i in range(k):
                    z = partial[level, pairs + i]
                    by_partial[level, pairs + i] += (
                        against_factor[level, j, k] * factor[level, j, k] * z / (1 - z * z)
                    )
                if k < j:
                    by_partial[level, pairs + k] -= against_factor[level, j, k] * left
                    left *= np.sqrt(1 - partial[level, pairs + k] ** 2)
    return value, by_sd, by_partial


@_compiled
def pulls(length: Length, spreads: Array, blocks: Array, links: Array, values: Array) -> Array:
    """Each node's pull for many draws. Each draw has its own spreads, and its own values of the last nodes."""
    size = len(length)
    found, blocks = np.empty((len(values), len(blocks), size)), blocks.copy()
    first = len(blocks) - values.shape[1]
    for draw in range(len(values)):
        for leaf in range(values.shape[1]):
            for j in range(size):
                blocks[first + leaf, size, j] = values[draw, leaf, j]
        nodes = solve(length, spreads[draw], blocks, links)[1]
        for n in range(len(nodes)):
            for j in range(size):
                found[draw, n, j] = nodes[n, size, j]
    return found
