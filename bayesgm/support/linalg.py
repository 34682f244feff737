"""Small operations on stacks of matrices."""

import math
from functools import cache

import numpy as np
import scipy

from .arrays import Array
from .compiled import Matrix, Stack, Vector, kernel

# The share by which a diagonal is raised. Very precise data would otherwise leave no positive definite matrix.
ROUNDING = 1e-13


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def solved(matrices: Array, vectors: Array) -> Array:
    """Each matrix's inverse times its vector."""
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0], float)


def diagonals(matrices: Array) -> Array:
    """The diagonal of each matrix."""
    return np.diagonal(matrices, axis1=-2, axis2=-1).copy()


def outer(roots: Array) -> Array:
    """Each matrix times its own transpose."""
    return roots @ roots.mT


def root(covariances: Array) -> Array:
    """Matrices whose `outer` gives the covariances, which may be singular."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def thin_root(covariance: Array, negligible: float = -1.0) -> Array:
    """A root of one matrix with as few columns as its rank, by Cholesky's method with pivoting.

    What is left below `negligible` is dropped, negative parts too. By default that is the level of rounding.
    """
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(covariance, tol=negligible, lower=1)
    found = np.empty((len(covariance), rank))
    found[order - 1] = (factor * _lower_triangle(len(factor)))[:, :rank]
    return found


@cache
def _lower_triangle(size: int) -> Array:
    return np.tri(size)


def inverse(matrices: Array) -> Array:
    """The inverse of each symmetric matrix."""
    return symmetric(np.asarray(np.linalg.inv(matrices), float))


def symmetric(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return (matrices + matrices.mT) / 2


def whitening(precisions: Array, added: float = 0.0) -> Array:
    """The inverse W of the Cholesky factor of each matrix, with `added` on its diagonal. W' W is the covariance."""
    size = precisions.shape[-1]
    stack = precisions.reshape(math.prod(precisions.shape[:-2]), size, size)
    return whitenings(stack, added).reshape(precisions.shape)


@kernel
def residual_after(residual: Vector, jacobian: Matrix, step: Vector) -> Vector:
    """``residual - jacobian @ step``, for kernels."""
    left = jacobian @ step
    for n in range(len(left)):
        left[n] = residual[n] - left[n]
    return left


@kernel
def whitenings(precisions: Stack, added: float) -> Stack:
    """`whitening`, for kernels."""
    count, size = precisions.shape[:2]
    inverses, factor = np.zeros((count, size, size)), np.empty((size, size))
    for n in range(count):
        for j in range(size):
            # Row j of the factor's transpose, and row j of the inverse, from the rows before them.
            row, solved = factor[j], inverses[n, j]
            for k in range(size):
                row[k] = precisions[n, j, k]
            row[j] += added + ROUNDING * row[j]
            solved[j] = 1.0
            for i in range(j):
                weight = factor[i, j]
                for k in range(size):
                    row[k] -= weight * factor[i, k]
                    solved[k] -= weight * inverses[n, i, k]
            if not row[j] > 0:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            scale = 1 / np.sqrt(row[j])
            for k in range(size):
                row[k] *= scale
                solved[k] *= scale
    return inverses
