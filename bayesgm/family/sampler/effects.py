"""Drawing the centre, chips, devices and misfit exactly, given each draw of the spreads.

Everything is first drawn from its prior. Each term then moves by its own covariance times the pull of the gap
between the real estimates and those that the prior draw implies, which makes it a posterior draw.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Index
from ...linalg import outer, root, times
from ...models.parameters import SIZE, V_REF
from ..estimates.misfit import DeviceEstimates
from ..priors import Priors
from .inputs import BLOCK_ROWS, CHIP, DEVICE, VALUE

_BATCH_VALUES = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModel:
    """The devices' estimates with their design and priors. `departure` is not zero for unusual devices."""

    pooled: DeviceEstimates
    chip: Index
    departure: Array
    priors: Priors

    @property
    def excess(self) -> Array:
        """The covariance of each device's further effect, which keeps an unusual one out of the spread."""
        away = self.departure
        return away[:, :, None] * away[:, None, :] + np.eye(SIZE) * away[:, None, :] ** 2 / 4

    def tables(self) -> tuple[Array, Array]:
        """The devices' and the chips' tables of `likelihood`."""
        pooled = self.pooled
        devices = np.concatenate([pooled.device_error + self.excess, pooled.estimate[:, None]], axis=1)
        chips = np.zeros((len(pooled.chip_error) + 1, BLOCK_ROWS, SIZE))
        chips[:-1, :SIZE] = pooled.chip_error + outer(pooled.chip_loading)
        chips[:-1, VALUE, 0] = np.bincount(self.chip)
        chips[-1, :SIZE] = np.diag(np.square(self.priors.centre_sd)) + outer(pooled.family_loading)
        chips[-1, VALUE] = self.priors.centre
        return devices, chips


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectDraws:
    """Posterior draws, a row each. Parameters are (ln V_norm, ln I_norm, m, V_ref); misfits are coefficients."""

    centre: Array
    chip: Array
    device: Array
    misfit: Array
    chip_misfit: Array


def spread_roots(sd: Array, partial: Array) -> Array:
    """The Cholesky factors of the covariances with these SDs and partial correlations."""
    z = np.zeros((*partial.shape[:-1], SIZE, SIZE)) + np.eye(SIZE)
    z[(..., *np.tril_indices(SIZE, -1))] = partial
    left = np.cumprod(np.sqrt(1 - z**2), axis=-1)
    z[..., 1:] *= left[..., :-1]
    return sd[..., None] * z


def draw_effects(
    hierarchy: MixedModel, roots: Array, rng: np.random.Generator, pulls: Callable[..., tuple[Array, Array]]
) -> EffectDraws:
    """One draw of everything for each pair of chip and device `roots`."""
    count, (chips, size), devices = len(roots), hierarchy.pooled.chip_mean.shape, len(hierarchy.chip)
    # Single precision halves the memory of large lots, and still resolves a part in ten million.
    effects = EffectDraws(
        centre=np.empty((count, SIZE)),
        chip=np.empty((count, chips, SIZE), np.float32),
        device=np.empty((count, devices, SIZE), np.float32),
        misfit=np.empty((count, size)),
        chip_misfit=np.empty((count, chips, size), np.float32),
    )
    errors = root(hierarchy.pooled.device_error), root(hierarchy.excess), root(hierarchy.pooled.chip_error)
    step = max(1, _BATCH_VALUES // (SIZE * devices + size * chips))
    for first in range(0, count, step):
        batch = _draw_batch(hierarchy, errors, roots[first : first + step], rng, pulls)
        for name, values in vars(batch).items():
            getattr(effects, name)[first : first + step] = values
    return effects


def _draw_batch(
    hierarchy: MixedModel,
    errors: tuple[Array, Array, Array],
    roots: Array,
    rng: np.random.Generator,
    pulls: Callable[..., tuple[Array, Array]],
) -> EffectDraws:
    pooled, chip, centre_sd = hierarchy.pooled, hierarchy.chip, np.array(hierarchy.priors.centre_sd)
    count, (chips, size) = len(roots), pooled.chip_mean.shape

    def normal(*shape: int) -> Array:
        return rng.standard_normal((count, *shape))

    centre, w, u = centre_sd * normal(SIZE), normal(size), normal(chips, size)
    chip_effect = normal(chips, SIZE) @ roots[:, CHIP].mT
    device_effect = normal(len(chip), SIZE) @ roots[:, DEVICE].mT
    unusual = np.flatnonzero(hierarchy.departure.any(axis=1))
    device_effect[:, unusual] += times(errors[1][unusual], normal(len(unusual), SIZE))
    shared = chip_effect + _each(pooled.chip_loading, u) + _each(errors[2], normal(chips, SIZE))
    shared += (centre + w @ pooled.family_loading.T)[:, None]
    implied = shared[:, chip] + device_effect + _each(errors[0], normal(len(chip), SIZE))

    spreads = outer(roots)
    gap = np.ascontiguousarray(pooled.estimate - implied)
    on_devices, on_chips = pulls(spreads, *hierarchy.tables(), gap)
    # The prior's row pulls against the sum of all the chips.
    on_all, on_chips = -on_chips[:, -1], on_chips[:, :-1]
    centre += hierarchy.priors.centre + centre_sd**2 * on_all
    w += on_all @ pooled.family_loading
    u += _each(pooled.chip_loading.mT, on_chips)
    chip_effect += on_chips @ spreads[:, CHIP]
    device_effect += on_devices @ spreads[:, DEVICE]
    device_effect[:, unusual] += times(hierarchy.excess[unusual], on_devices[:, unusual])

    centre[:, V_REF] += hierarchy.priors.voltmeter_offset * normal()

    chip_centre = centre[:, None] + chip_effect
    chip_misfit = (
        pooled.chip_mean + (pooled.chip_by_family @ w.T).transpose(2, 0, 1) + _each(pooled.chip_root, u)
    )
    misfit = pooled.family_mean + w @ pooled.family_root.T
    return EffectDraws(
        centre=centre,
        chip=chip_centre,
        device=chip_centre[:, chip] + device_effect,
        misfit=misfit,
        chip_misfit=chip_misfit,
    )


def _each(matrices: Array, vectors: Array) -> Array:
    """Matrix n times vector n of every draw."""
    return (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)


def device_departures(roots: Array, unusual: Array, devices: int, rng: np.random.Generator) -> Array:
    """How a new device departs from its chip, in each draw.

    It is unusual as often as the measured ones were, and then in about the way of one of them.
    """
    departures = times(roots, rng.standard_normal((len(roots), SIZE)))
    model = rng.integers(devices, size=len(roots))
    rare = model < len(unusual)
    departures[rare] += unusual[model[rare]] * rng.normal(1, 0.25, (rare.sum(), 1))
    return departures
