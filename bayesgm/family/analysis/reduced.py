"""The family as a small Gaussian model of each device's own estimate, and what leaving a part of it out gives."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Index
from ...errors import InputError
from ...linalg import inverse, times
from ...models.parameters import SIZE
from ..posterior import ReducedErrors
from ..result import FamilyFit
from ..tree import CHIP, DEVICE


@dataclass(frozen=True, eq=False, kw_only=True)
class LeftOut:
    """For each draw of the spreads, with the centre and all effects integrated out.

    `of_devices` and `of_chips` are the log-densities of each one's estimates, given all the others. `centre` and
    `centre_covariance` describe the centre as the other chips show it.
    """

    of_devices: Array
    of_chips: Array
    centre: Array
    centre_covariance: Array


def reduced_errors(fit: FamilyFit, function: str) -> ReducedErrors:
    if fit.details.errors is None:
        raise InputError(
            f"{function} needs more than the fit of {fit.name} holds, because an earlier release saved it in "
            "format 1. Fit the family again."
        )
    return fit.details.errors


def chip_numbers(fit: FamilyFit) -> Index:
    """The place of each used device's chip in `fit.chips`."""
    place = {chip: number for number, chip in enumerate(fit.chips)}
    return np.array([place[device.chip] for device in fit.devices if device.used])


def leave_out(fit: FamilyFit, errors: ReducedErrors, rows: Index) -> LeftOut:
    """For the posterior draws in `rows`."""
    chip, origin = chip_numbers(fit), np.median(fit.details.estimate, axis=0)
    starts, values = np.flatnonzero(np.diff(chip, prepend=-1)), fit.details.estimate - origin
    between, within = (fit.details.variation[level].covariance[rows, None] for level in (CHIP, DEVICE))

    def by_chip(terms: Array) -> Array:
        return np.add.reduceat(terms, starts, axis=1)

    weights = inverse(within + errors.device + errors.excess)
    mean_error = inverse(by_chip(weights))
    means = values[starts] + times(mean_error, by_chip(times(weights, values - values[starts][chip])))
    chip_weights = inverse(mean_error + between + errors.chip)
    prior = inverse(np.diag(np.square(fit.priors.centre_sd)) + errors.family)
    precision = prior + chip_weights.sum(axis=1, keepdims=True)
    score = prior @ (fit.priors.centre - origin) + times(chip_weights, means).sum(axis=1, keepdims=True)

    without = inverse(precision - chip_weights)
    centre = times(without, score - times(chip_weights, means))
    marginal = inverse(without + mean_error + between + errors.chip)
    pull, apart = times(marginal, means - centre), values - means[:, chip]
    of_chips = _log_normal(means - centre, marginal) + by_chip(_log_normal(apart, weights))
    of_chips -= _log_normal(0 * means, by_chip(weights))

    share = weights @ mean_error[:, chip]
    own = weights - share @ weights + share @ marginal[:, chip] @ share.mT
    own_pull = times(weights, apart) + times(share, pull[:, chip])
    return LeftOut(
        of_devices=_log_normal(times(inverse(own), own_pull), own),
        of_chips=of_chips,
        centre=centre + origin,
        centre_covariance=without,
    )


def _log_normal(gap: Array, precision: Array) -> Array:
    squares = np.sum(gap * times(precision, gap), axis=-1)
    return (np.linalg.slogdet(precision)[1] - squares - SIZE * np.log(2 * np.pi)) / 2
