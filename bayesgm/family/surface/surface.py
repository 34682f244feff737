"""The fitted surface, and what it says of any condition.

Each value of a curve has its own regression, with its own scales of the terms. The errors of their predictions are
correlated, because the terms and the measurement errors are. That covariance follows exactly from the regressions'
weights, as for any linear estimator.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...data.conditions import Conditions
from ...laws.physics import ROOM, THRESHOLD_SLOPE
from ...mixed.gaussian_process import Kernels, Precision, Sites, cells_of
from ...mixed.scales import scale_factors
from ...support.arrays import Array
from ...support.linalg import root, symmetric
from ..design import Design
from ..levels import CHIP, DEVICE, LOT, WAFER
from .curve_values import CurveValues
from .kernels import AXES, LABELS, SIZE_OR_MISMATCH, SurfaceTerm, sites_of

# The SD of the error of a value that a sweep does not reach.
UNKNOWN = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """Curves are in the amperes of `design`'s reference device, whatever their size.

    Attributes
    ----------
    typical
        The curve that physics moves to each condition.
    residuals, errors
        Each sweep's values less those of that curve, and the covariance of their errors.
    shrinkage
        For each distinct condition, the covariance of the error that its sweeps have in common.
    scales
        A row for each term, and a column for each value.
    threshold_slope
        The volts per kelvin that were expected when the `residuals` were taken.
    """

    design: Design
    values: CurveValues
    typical: Array
    sites: Sites
    terms: Sequence[SurfaceTerm]
    residuals: Array
    errors: Array
    shrinkage: Array
    scales: Array
    threshold_slope: float = THRESHOLD_SLOPE

    @cached_property
    def kernels(self) -> Kernels:
        return Kernels(self.sites, self.terms, AXES, LABELS)

    @cached_property
    def noise(self) -> Array:
        return np.diagonal(self.errors, axis1=1, axis2=2)

    @cached_property
    def precisions(self) -> list[Precision]:
        return [
            Precision(self.kernels, sd**2, noise)
            for sd, noise in zip(self.scales.T, self.noise.T, strict=True)
        ]

    @cached_property
    def pulls(self) -> Array:
        """For each value, the precision times the residuals."""
        return np.hstack(
            [precision.times(self.residuals[:, [k]]) for k, precision in enumerate(self.precisions)]
        )

    @cached_property
    def covariances(self) -> Array:
        """For each term, the covariance of its effects on the values."""
        products_of_sd = self.scales[:, :, None] * self.scales[:, None]
        return products_of_sd * self.correlation(products_of_sd * self.kernels.products(self.pulls))

    def correlation(self, products: Array) -> Array:
        """From sums of products of standardised effects. The usual correlation weighs as much as one of them."""
        total = products + self.values.usual_correlation
        sd = np.sqrt(np.diagonal(total, axis1=-2, axis2=-1))
        return total / (sd[..., None] * sd[..., None, :])

    def fitted(self, chosen: Sequence[bool]) -> Array:
        """The posterior mean of the chosen terms at each site."""
        variances = self.scales.T**2 * np.array(chosen)
        return np.hstack([self.kernels.times(own, self.pulls[:, [k]]) for k, own in enumerate(variances)])

    def expected(self, sites: Sites) -> Array:
        """The values that physics expects."""
        return expected_values(self.design, self.values, self.typical, sites, self.threshold_slope)

    @cached_property
    def _shared(self) -> Array:
        """Which terms are effects of the conditions on the whole family."""
        return np.array([term.of_conditions and term.level is None for term in self.terms])

    @cached_property
    def _level(self) -> Array:
        """The values of the average measured chip, without any effect of the conditions."""
        wide = (None, LOT, WAFER, CHIP)
        return self.fitted([not term.of_conditions and term.level in wide for term in self.terms]).mean(
            axis=0
        )

    def _between(self, one: Sites, other: Sites) -> Array:
        """Each shared term's covariance between two lists of sites; zero for the other terms."""
        return np.array(
            [
                shared * term(one[:, None], other)
                for term, shared in zip(self.terms, self._shared, strict=True)
            ]
        )

    def shared_effects(self, sites: Sites) -> Array:
        """The values that physics expects, with what the conditions add for the whole family."""
        across = self._between(sites, self.sites)
        return self.expected(sites) + np.einsum(
            "tqs,tk,sk->qk", across, self.scales**2, self.pulls, optimize=True
        )

    def mean_values(self, conditions: Sequence[Conditions]) -> Array:
        """The values of the average measured chip's typical device, at each condition."""
        return self._level + self.shared_effects(sites_of(self.design, conditions))

    def own_fit(self, conditions: Conditions) -> tuple[CurveValues, Array]:
        """That device's curve at one condition, in a basis of its own."""
        return self.values.own_fit(self.mean_values([conditions])[0], self.typical)

    def draws(self, conditions: Sequence[Conditions], count: int, rng: np.random.Generator) -> Array:
        """Joint draws of those curves, by draw and condition.

        They are drawn relative to the average over the measured conditions, whose own error the family model has.
        """
        fits = [self.own_fit(each) for each in conditions]
        to_curves = scipy.linalg.block_diag(*(values.inverse_jacobian(curve) for values, curve in fits))
        factor = to_curves @ root(self.error_covariance(sites_of(self.design, conditions)))
        standard = rng.standard_normal((count, factor.shape[1]))
        errors = ((standard - standard.mean(axis=0)) @ factor.T).reshape(count, len(fits), -1)
        return np.array([curve for _, curve in fits]) + errors

    def error_covariance(self, sites: Sites) -> Array:
        """Of all values at all these sites, with the values of one site together."""
        across, average = self._between(sites, self.sites), np.full((len(self.sites), 1), 1 / len(self.sites))
        weights = np.empty((len(self.sites), len(sites), self.values.count))
        for k, precision in enumerate(self.precisions):
            variances = self.scales[:, k] ** 2 * self._shared
            with_data = np.tensordot(variances, across, 1).T - self.kernels.times(variances, average)
            weights[..., k] = precision.times(with_data)
        total = np.einsum("sqj,sjk,spk->qjpk", weights, self.errors, weights, optimize=True)
        by_cell = np.tensordot(np.eye(len(self.shrinkage))[cells_of(self.sites, AXES)].T, weights, 1)
        total += np.einsum("cqj,cjk,cpk->qjpk", by_cell, self.shrinkage, by_cell, optimize=True)
        flat, shape = weights.reshape(len(weights), -1), total.shape
        products = np.where(
            self._shared[:, None, None], self.kernels.products(flat + average), self.kernels.products(flat)
        ).reshape(-1, *shape)
        mixed = (across @ (flat + average)).reshape(-1, len(sites), 1, *shape[2:])
        products += self._between(sites, sites)[:, :, None, :, None] - mixed - mixed.transpose(0, 3, 4, 1, 2)
        total += np.einsum("tjk,tqjpk->qjpk", self.covariances, products)
        return symmetric(total.reshape(flat.shape[1], -1))

    def scatter(
        self, conditions: Conditions, level: str, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """How differently the members of `level` answer to this condition.

        Gives a root of the covariance of their curves, and draws of a factor on it for what is unknown of its
        scale.
        """
        site = sites_of(self.design, [conditions])
        levels = [DEVICE if term.name == SIZE_OR_MISMATCH else term.level for term in self.terms]
        weights = np.array(
            [
                term(site, site)[0] * (term.of_conditions and own == level)
                for term, own in zip(self.terms, levels, strict=True)
            ]
        )
        values, curve = self.own_fit(conditions)
        shares = weights * self.scales[:, -1] ** 2
        effective_dof = self.scales[:, -1] ** 2 * self.precisions[-1].traces()
        freedom = float(np.average(effective_dof, weights=shares)) if shares.any() else 0.0
        return (
            values.inverse_jacobian(curve) @ root(np.tensordot(weights, self.covariances, 1)),
            scale_factors(freedom, count, rng),
        )


def expected_values(
    design: Design,
    values: CurveValues,
    typical: Array,
    sites: Sites,
    threshold_slope: float = THRESHOLD_SLOPE,
) -> Array:
    """The values of the `typical` curve, where physics moves it to these sites."""
    law, reference = values.basis.law, design.reference.temperature or ROOM
    shift = law.expected_shift(reference + ROOM * sites["heat"], reference, sites["body"], threshold_slope)
    return values.of(typical + np.pad(shift, ((0, 0), (0, values.basis.count))))
