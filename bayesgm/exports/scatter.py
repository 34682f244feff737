"""A fit's variation as sums of standard normal numbers, which is all that a simulator can draw.

The posterior does not know the spreads exactly. So a run first draws each component's SD from a log-normal
distribution, and then the chips and the devices with those SDs.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..laws.law import I_NORM
from ..support.arrays import Array
from ..support.linalg import outer, root
from ..use.interface import DeviceCurves, Variation

_CURRENTS = 25
# Rows of the observables: V_GS in the middle of the window, and g_m at its bottom and at its top.
_LEADING = [_CURRENTS, 0, 2 * _CURRENTS - 2]
# Components are kept until this share of the variance of g_m and of V_GS is reached, at every current.
_KEPT_VARIANCE = 0.99
# Those of the drain are kept up to this share of the variance of ln g_ds, summed over all biases.
_KEPT_OF_DRAIN = 0.9
# The log-normal has the posterior's median, and its quantile at this probability.
_MATCHED_QUANTILE = 0.85
_CORE_AND_TAIL = (0.5, 0.95)
_MOST_DRAWS = 2000
# The factors by which a mismatch falls with an instance's size.
BY_AREA, BY_WIDTH = "by_area", "by_width"


@dataclass(frozen=True, eq=False, kw_only=True)
class Scatter:
    """One level's departures from its parent, as a sum over components.

    Component k is ``directions[k] * exp(common[k] * g + own[k] * g_k) * z_k``. Each member draws its own z. The
    numbers g are drawn once in a run.
    """

    directions: Array
    common: Array
    own: Array

    def __len__(self) -> int:
        return len(self.directions)


@dataclass(frozen=True, kw_only=True)
class StatedMismatch:
    """The SDs of a pair's difference in threshold, in volts, and in current factor, as a fraction."""

    v_th: float
    beta: float

    def scatter(self, typical: DeviceCurves) -> Scatter:
        law = typical.law
        threshold, factor = np.eye(law.size + typical.misfit.shape[1])[[law.v_ref, I_NORM]]
        # A stronger device needs less voltage for the reference current.
        factor -= threshold * typical.i_ref / typical.gm(typical.i_ref)[0, 0]
        directions = np.array([self.v_th * threshold, self.beta * factor]) / np.sqrt(2)
        directions = directions[directions.any(axis=1)]
        return Scatter(directions=directions, common=np.zeros(len(directions)), own=np.zeros(len(directions)))


def departures_from(typical: DeviceCurves, curves: DeviceCurves) -> Array:
    return np.hstack([curves.core - typical.core, curves.misfit - typical.misfit])


def scatter_of_levels(variations: list[Variation], typical: DeviceCurves) -> Scatter:
    """The ordinary members of these levels together."""
    count = typical.core.shape[1] + typical.misfit.shape[1]
    covariances = sum((_covariances(each, count) for each in variations), np.zeros((1, count, count)))
    usual = np.mean(covariances / _weights(covariances, typical), axis=0)
    directions, loadings = _components(usual, typical)
    sd = np.sqrt(np.einsum("ki,dij,kj->dk", loadings, covariances, loadings))
    log_sd = np.log(np.maximum(sd, 1e-12))
    median, upper = np.quantile(log_sd, [0.5, _MATCHED_QUANTILE], axis=0)
    doubt = (upper - median) / scipy.special.ndtri(_MATCHED_QUANTILE)
    shared, median_sd = _one_factor(log_sd), np.exp(median)[:, None]
    return Scatter(
        directions=directions * median_sd, common=doubt * shared, own=doubt * np.sqrt(1 - shared**2)
    )


def scatter_of_draws(draws: DeviceCurves, typical: DeviceCurves) -> Scatter:
    """What is unknown of one curve."""
    departures = departures_from(typical, draws)
    return _with_tails(departures, *_components(np.cov(departures.T), typical))


def scatter_of_tables(departures: Array, observables: Array) -> Scatter:
    """Departures of the drain's table. Its many small components are left out, and the others make up for them."""
    effects = departures @ observables.T
    # Each draw counts alike, or a few very wide ones would choose the components.
    _, singular, right = np.linalg.svd(
        effects / np.linalg.norm(effects, axis=1, keepdims=True), full_matrices=False
    )
    shares = np.cumsum(singular**2) / np.sum(singular**2)
    count = int(np.argmax(shares >= _KEPT_OF_DRAIN)) + 1
    loadings = right[:count] @ observables
    directions = np.linalg.lstsq(departures @ loadings.T, departures)[0]
    return _with_tails(departures, directions / np.sqrt(shares[count - 1]), loadings)


def _with_tails(departures: Array, directions: Array, loadings: Array) -> Scatter:
    """Each component gets the core and the tails of the draws."""
    core, tail = np.quantile(np.abs(departures @ loadings.T), _CORE_AND_TAIL, axis=0)
    # The same two quantiles of |z| exp(doubt g), for a range of doubts.
    doubts, normal = np.linspace(0, 1.5, 31), scipy.special.ndtri((np.arange(200) + 0.5) / 200)
    mixed = np.abs(normal)[:, None] * np.exp(doubts[:, None, None] * normal)
    cores, tails = np.quantile(mixed, _CORE_AND_TAIL, axis=(1, 2))
    doubt = np.interp(tail / core, tails / cores, doubts)
    sd = core / np.interp(doubt, doubts, cores)
    return Scatter(directions=directions * sd[:, None], common=doubt, own=np.zeros(len(doubt)))


def _covariances(variation: Variation, count: int) -> Array:
    """For some of the draws, the covariance of an ordinary member's whole curve."""
    rows = np.linspace(0, len(variation.roots) - 1, min(len(variation.roots), _MOST_DRAWS)).astype(int)
    roots = variation.tied[:, None] * variation.ties[rows, None]
    roots[:, : variation.roots.shape[1]] += variation.roots[rows]
    patterns = np.reshape([outer(pattern) for pattern in variation.patterns.values()], (-1, count, count))
    return outer(roots) + np.tensordot(variation.scales[rows] ** 2, patterns, 1)


def _observables(typical: DeviceCurves) -> Array:
    """The derivatives of ln g_m and of V_GS across the window, by a curve's coefficients."""
    return np.vstack([typical.slopes(current) for current in np.geomspace(*typical.basis.window, _CURRENTS)])


def _weights(covariances: Array, typical: DeviceCurves) -> Array:
    """Each draw's overall variance. Dividing by it keeps a few very wide draws from choosing the components."""
    observables = _observables(typical)
    variances = np.sum((observables @ covariances) * observables, axis=-1) + 1e-30
    return np.asarray(np.mean(variances / np.median(variances, axis=0), axis=1)[:, None, None])


def _components(covariance: Array, typical: DeviceCurves) -> tuple[Array, Array]:
    """The components that matter for g_m and V_GS, a row each. The first alone moves V_GS in the middle.

    Gives the change of the coefficients for one SD of each, and the weights that read each from a change.
    """
    factor, observables = root(covariance), _observables(typical)
    effects = observables @ factor
    if not effects.any():
        return np.empty((0, len(factor))), np.empty((0, len(factor)))
    sd = np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-30)
    left, singular, right = np.linalg.svd(effects / sd, full_matrices=False)
    explained = np.cumsum((left * singular) ** 2, axis=1)
    count = int(np.argmax((explained >= _KEPT_VARIANCE * explained[:, -1:]).all(axis=0))) + 1
    # V_GS has a spread of its own. Mixed from several components, its distribution would be too wide in the middle.
    turn = np.linalg.qr((left * singular)[_LEADING, :count].T, mode="complete")[0].T
    loadings = (left[:, :count] / singular[:count]).T @ (observables / sd)
    return turn @ right[:count] @ factor.T, turn @ loadings


def _one_factor(samples: Array) -> Array:
    """Each column's correlation with the first principal component of all."""
    scores = (samples - samples.mean(axis=0)) / np.maximum(samples.std(axis=0), 1e-12)
    if not scores.size:
        return np.zeros(scores.shape[1])
    _, singular, right = np.linalg.svd(scores / np.sqrt(len(scores)), full_matrices=False)
    return np.clip(singular[0] * right[0] * np.sign(right[0].sum()), -1, 1)
