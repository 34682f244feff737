"""Small operations on stacks of matrices."""

import numpy as np

from .arrays import Array


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def outer(roots: Array) -> Array:
    """Each matrix times its own transpose."""
    return roots @ roots.mT


def root(covariances: Array) -> Array:
    """Matrices whose `outer` gives the covariances, which may be singular."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def inverse(matrices: Array) -> Array:
    """The inverse of each symmetric matrix."""
    return symmetric(np.asarray(np.linalg.inv(matrices), float))


def symmetric(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return (matrices + matrices.mT) / 2
