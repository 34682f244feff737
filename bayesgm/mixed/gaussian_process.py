"""Gaussian process regression of one value on *sites*, with a scale for each term.

Sites are rows of a structured array, with coordinates and with the number of their node at each level of a nested
design. The covariance is block-diagonal for the terms of one level and those below it, plus a dense part over
*cells*: the distinct coordinates and wider labels. The Woodbury identity then makes the cost linear in the number
of blocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ..support.arrays import Array, Index
from .scales import ScaleSearch
from .terms import ScaledTerm, Scales
from .tree import members

# From this size on, a Cholesky inverse of each block is faster than a batched general one.
_LARGE_BLOCK = 40

Sites = NDArray[Any]
Covariance = Callable[[Sites, Sites], Any]


@dataclass(frozen=True, kw_only=True)
class KernelTerm:
    """A covariance between two arrays of sites that broadcast. With a `level`, each of its nodes varies alone."""

    name: str
    kernel: Covariance
    level: str | None = None

    def __call__(self, a: Sites, b: Sites) -> Array:
        same = (
            a[self.level] == b[self.level] if self.level else np.ones(np.broadcast_shapes(a.shape, b.shape))
        )
        return np.asarray(self.kernel(a, b) * same, float)


def matern(distance: Array) -> Array:
    """The Matérn 3/2 correlation, at distances in correlation lengths."""
    scaled = np.sqrt(3) * np.abs(distance)
    return (1 + scaled) * np.exp(-scaled)


def cells_of(sites: Sites, names: Sequence[str]) -> Index:
    """Number the sites so that those which agree in these fields share a number."""
    return np.unique(sites[list(names)], return_inverse=True)[1]


class Kernels:
    """Each term's covariance between the sites, split into blocks and cells in the cheapest way."""

    def __init__(
        self, sites: Sites, terms: Sequence[KernelTerm], coordinates: Sequence[str], levels: Sequence[str]
    ) -> None:
        """`levels` run from the widest to the narrowest."""
        splits: dict[str | None, tuple[list[Index], Index]] = {
            None: ([np.arange(len(sites))], np.empty(0, np.intp))
        }
        for k, name in enumerate(levels):
            splits[name] = members(sites[name]), cells_of(sites, [*coordinates, *levels[:k]])
        level = min(splits, key=lambda level: _cost(*splits[level]))
        blocks, cell = splits[level]
        inner = levels[levels.index(level) :] if level else (None, *levels)
        self.in_blocks = np.array([term.level in inner for term in terms])
        self.filled = np.arange(max(map(len, blocks))) < np.array([len(rows) for rows in blocks])[:, None]
        padded, pairs = self.padded(sites), self.filled[:, :, None] & self.filled[:, None]
        self.blocks = np.array(
            [term(padded[:, :, None], padded[:, None]) * pairs for term in terms if term.level in inner]
        ).reshape(-1, *pairs.shape)
        cells = sites[np.unique(cell, return_index=True)[1]]
        dense = [term(cells[:, None], cells) for term in terms if term.level not in inner]
        self.cells = np.reshape(dense, (len(dense), len(cells), len(cells)))
        self.in_cell = self.padded(np.eye(len(cells))[cell] if level else np.empty((len(sites), 0)))

    def padded(self, rows: np.ndarray) -> np.ndarray:
        """The rows by block, with zeros where a block is shorter than the longest."""
        padded = np.zeros((*self.filled.shape, *rows.shape[1:]), rows.dtype)
        padded[self.filled] = rows
        return padded

    def summed(self, variances: Array) -> tuple[Array, Array]:
        """The blocks and the cells' covariance of all terms together."""
        return (
            np.tensordot(variances[self.in_blocks], self.blocks, 1),
            np.tensordot(variances[~self.in_blocks], self.cells, 1),
        )

    def times(self, variances: Array, columns: Array) -> Array:
        """The covariance of the terms with these variances, times columns that have a row for each site."""
        (blocks, cells), in_cell = self.summed(variances), self.in_cell[self.filled]
        return (blocks @ self.padded(columns))[self.filled] + in_cell @ (cells @ (in_cell.T @ columns))

    def products(self, columns: Array) -> Array:
        """For each term, ``columns' K columns``."""
        padded, by_cell = self.padded(columns), self.in_cell[self.filled].T @ columns
        found = np.empty((len(self.in_blocks), columns.shape[1], columns.shape[1]))
        found[self.in_blocks] = columns.T @ (self.blocks @ padded)[:, self.filled]
        found[~self.in_blocks] = by_cell.T @ self.cells @ by_cell
        return found


class Precision:
    """The inverse P of the data's covariance, for the terms' `variances` and each site's `noise` variance."""

    def __init__(self, kernels: Kernels, variances: Array, noise: Array) -> None:
        self.kernels, filled = kernels, kernels.filled
        blocks, cells = kernels.summed(variances)
        np.einsum("bii->bi", blocks)[:] += kernels.padded(noise) + ~filled
        self._inner, of_blocks = _inverse(blocks)
        self._weighted = (self._inner @ kernels.in_cell)[filled]
        # Going through the error of each cell's mean avoids the difference of two large numbers.
        mean_error, of_means = _inverse((kernels.in_cell[filled].T @ self._weighted)[None])
        of_cells, of_dense = _inverse(cells + mean_error)
        self._of_cells, self._means = of_cells[0], self._weighted @ mean_error[0]
        self._removed = self._weighted - self._means @ self._of_cells
        self.log_determinant = of_blocks + of_means + of_dense

    def times(self, columns: Array) -> Array:
        inner = (self._inner @ self.kernels.padded(columns))[self.kernels.filled]
        return inner - self._removed @ (self._means.T @ columns)

    def traces(self) -> Array:
        """For each term, the trace of P K."""
        kernels = self.kernels
        diagonal = self._inner - kernels.padded(self._removed) @ kernels.padded(self._means).mT
        found = np.empty(len(kernels.in_blocks))
        found[kernels.in_blocks] = np.tensordot(kernels.blocks, diagonal, 3)
        found[~kernels.in_blocks] = np.tensordot(kernels.cells, self._of_cells, 2)
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class ValueProblem(ScaleSearch):
    """The search for the terms' scales, for one value with these errors."""

    kernels: Kernels
    terms: Sequence[ScaledTerm]
    values: Array
    noise: Array

    def as_array(self, scales: Scales) -> Array:
        return np.array([scales.get(term.name, term.typical_scale) for term in self.terms])

    def statistics(self, scales: Scales) -> tuple[float, dict[str, tuple[float, float]]]:
        variances = self.as_array(scales) ** 2
        precision = Precision(self.kernels, variances, self.noise)
        pull = precision.times(self.values[:, None])
        squares, effective_dof = (
            variances * self.kernels.products(pull)[:, 0, 0],
            variances * precision.traces(),
        )
        found = np.maximum([squares, effective_dof], 0).T
        evidence = -(self.values @ pull[:, 0] + precision.log_determinant) / 2
        return float(evidence), {term.name: (a, b) for term, (a, b) in zip(self.terms, found, strict=True)}


def _cost(blocks: list[Index], cell: Index) -> int:
    longest, cells = max(map(len, blocks)), int(cell.max(initial=-1)) + 1
    return len(blocks) * longest * (longest**2 + 4 * longest * cells + 4 * cells**2) + 2 * cells**3


def _inverse(matrices: Array) -> tuple[Array, float]:
    """The inverses of positive definite matrices, and the sum of their log-determinants."""
    factors = np.linalg.cholesky(matrices)
    log_determinant = float(2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).sum())
    if matrices.shape[1] < _LARGE_BLOCK:
        whiten = np.linalg.inv(factors)
        return whiten.mT @ whiten, log_determinant
    halves = np.array([scipy.linalg.lapack.dpotri(factor.T)[0] for factor in factors])
    return halves + np.triu(halves, 1).mT, log_determinant
