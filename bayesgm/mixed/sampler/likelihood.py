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
from numba.extending import intrinsic

from ...support.arrays import Array
from .inputs import FACTOR, LEVEL, PARENT

# A tuple as long as θ. Its length is part of its type, so Numba compiles each loop for that length, and unrolls it.
Length = tuple[int, ...]
_LEAST_PRODUCT = 1e-100

# Without an explicit fastmath, a function takes its caller's, and a seed's result would depend on the cache.
_compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})
# Inlined, a small matrix that belongs to the caller can stay in the processor's registers.
_inlined = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)


@intrinsic
def _stack_room(typing_context, length):  # type: ignore[no-untyped-def]
    """Room on the caller's stack for a square matrix. The compiler can keep that in registers, unlike an array."""

    def allocate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        with builder.goto_entry_block():
            return builder.alloca(context.get_value_type(numba.float64), len(length) ** 2)

    return numba.types.CPointer(numba.float64)(length), allocate


@_inlined
def _copy_out(length: Length, square: Array, blocks: Array, n: int) -> None:
    """Fill `square` with the symmetric matrix of block `n`, from its lower triangle."""
    for j in range(len(length)):
        for k in range(len(length)):
            square[j, k] = blocks[n, max(j, k), min(j, k)]


@_inlined
def _invert(length: Length, square: Array, blocks: Array, n: int) -> float:
    """Invert a positive definite matrix by sweeps, in place and into block `n`. Gives its determinant."""
    size = len(length)
    determinant = 1.0
    for pivot in range(size):
        diagonal = square[pivot, pivot]
        determinant *= diagonal if diagonal > 0 else np.nan
        reciprocal = 1 / diagonal
        # Only the lower triangle is swept.
        for j in range(size):
            for k in range(size):
                if k <= j and j != pivot and k != pivot:
                    product = square[max(j, pivot), min(j, pivot)] * square[max(k, pivot), min(k, pivot)]
                    square[j, k] -= product * reciprocal
        for j in range(size):
            square[max(j, pivot), min(j, pivot)] *= reciprocal
        square[pivot, pivot] = -reciprocal
    for j in range(size):
        for k in range(size):
            if k <= j:
                square[j, k] = square[k, j] = blocks[n, j, k] = blocks[n, k, j] = -square[j, k]
    return determinant


@_inlined
def _reduce(length: Length, outer: Array, inner: Array, half: Array, blocks: Array, n: int) -> None:
    """Write ``outer - outer @ inner @ outer`` into block `n`. Both are symmetric, and `half` is room to work."""
    size = len(length)
    for j in range(size):
        for k in range(size):
            total = 0.0
            for i in range(size):
                total += outer[j, i] * inner[i, k]
            half[j, k] = total
    for j in range(size):
        for k in range(size):
            if k <= j:
                total = outer[j, k]
                for i in range(size):
                    total -= half[j, i] * outer[i, k]
                blocks[n, j, k] = blocks[n, k, j] = total


@_compiled
def _upward(length: Length, spreads: Array, nodes: Array, links: Array, means: Array) -> float:
    """Turn each node into the precision and the value of the data below it. Gives the log-determinant.

    `means` receives, for each inner node, the covariance and the value of the weighted mean of its children.
    """
    size = len(length)
    rows, log_determinant, product = nodes.shape[1], 0.0, 1.0
    origin = np.zeros(len(means), np.int64)
    sums, square = numba.carray(_stack_room(length), size), numba.carray(_stack_room(length), (size, size))
    for n in range(len(nodes) - 1, -1, -1):
        if n < len(means):
            _copy_out(length, square, means, n)
            log_determinant += np.log(_invert(length, square, means, n))
            for row in range(size, rows):
                for j in range(size):
                    sums[j] = means[n, row, j]
                for j in range(size):
                    mean = nodes[origin[n], row, j]
                    for k in range(size):
                        mean += square[j, k] * sums[k]
                    means[n, row, j] = mean
            for row in range(rows):
                for j in range(size):
                    nodes[n, row, j] += means[n, row, j]
        level, parent, factor = int(links[n, LEVEL]), int(links[n, PARENT]), links[n, FACTOR] if n else 0.0
        for j in range(size):
            for k in range(size):
                if k <= j:
                    square[j, k] = nodes[n, j, k] + factor * spreads[level, j, k]
        # A logarithm takes long, so it waits until the product could leave the range of a float.
        product *= _invert(length, square, nodes, n)
        if not _LEAST_PRODUCT < product < 1 / _LEAST_PRODUCT:
            log_determinant, product = log_determinant + np.log(product), 1.0
        if n:
            # Values are summed relative to one child's, so that large means cost no digits.
            if not origin[parent]:
                origin[parent] = n
            first = origin[parent]
            for j in range(size):
                for k in range(size):
                    if k <= j:
                        means[parent, j, k] += square[j, k]
            for row in range(size, rows):
                for k in range(size):
                    sums[k] = nodes[n, row, k] - nodes[first, row, k]
                for j in range(size):
                    total = means[parent, row, j]
                    for k in range(size):
                        total += square[j, k] * sums[k]
                    means[parent, row, j] = total
    return log_determinant + np.log(product)


@_compiled
def _downward(length: Length, nodes: Array, links: Array, means: Array) -> Array:
    """Turn each node into its marginal precision and its pulls. Gives the weighted products of the value rows.

    For a node's own precision W, its parent's marginal precision P and pull p, and the covariance M of the mean:

        precision = W - W (M - M P M) W        pull = W (value - mean + M p)
    """
    size = len(length)
    sides = nodes.shape[1] - size
    products, apart = np.zeros((1, sides, sides)), np.empty((sides, size))
    pull, half = numba.carray(_stack_room(length), size), numba.carray(_stack_room(length), (size, size))
    outer = numba.carray(_stack_room(length), (size, size))
    inner = numba.carray(_stack_room(length), (size, size))
    # For each inner node, M - M P M and then M p.
    handed = np.zeros(means.shape)
    for n in range(len(nodes)):
        parent = int(links[n, PARENT])
        _copy_out(length, outer, nodes, n)
        for side in range(sides):
            for j in range(size):
                apart[side, j] = nodes[n, size + side, j] - (means[parent, size + side, j] if n else 0.0)
        for side in range(sides):
            for j in range(size):
                own, inherited = 0.0, 0.0
                for k in range(size):
                    own += outer[j, k] * apart[side, k]
                    inherited += outer[j, k] * handed[parent, size + side, k]
                pull[j], nodes[n, size + side, j] = own, own + inherited
            for other in range(sides):
                total = 0.0
                for j in range(size):
                    total += pull[j] * apart[other, j]
                products[0, side, other] += total
        _copy_out(length, inner, handed, parent)
        _reduce(length, outer, inner, half, nodes, n)
        if n < len(means):
            _copy_out(length, outer, means, n)
            _copy_out(length, inner, nodes, n)
            _reduce(length, outer, inner, half, handed, n)
            for row in range(size, size + sides):
                for j in range(size):
                    for k in range(size):
                        handed[n, row, j] += outer[j, k] * nodes[n, row, k]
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
        _invert(length, inverse[level].copy(), inverse, level)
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
        level, weight = int(links[n, LEVEL]), links[n, FACTOR]
        for j in range(size):
            for k in range(size):
                if k <= j:
                    twice[level, j, k] += weight * (nodes[n, size, j] * nodes[n, size, k] - nodes[n, j, k])
    for level in range(levels):
        _copy_out(length, twice[level], twice, level)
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
