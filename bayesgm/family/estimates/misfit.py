"""Pooling the misfit: one curve for the family, a departure for each chip, and one for each device.

The three curves' sizes are estimated by maximum marginal likelihood, from the sweeps' shapes alone. The curves
are then integrated out, and what is unknown about them becomes error in the parameters' estimates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array, Index
from ...linalg import outer, root, symmetric, times
from .reduction import SweepSummary

_LOG_SIZE_BOUNDS = (np.log(1e-6), np.log(0.3))


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceEstimates:
    """Each device's estimate of its four parameters, and its errors at three levels.

    With w and each chip's u standard normal, the family's misfit is ``family_mean + family_root @ w`` and a
    chip's is ``chip_mean + chip_by_family @ w + chip_root @ u``. Every estimate errs by ``family_loading @ w``,
    by its chip's ``chip_loading @ u``, by a further `chip_error`, and by its own `device_error`.
    """

    sizes: Array
    estimate: Array
    device_error: Array
    device_mean: Array
    chip_error: Array
    chip_loading: Array
    chip_mean: Array
    chip_by_family: Array
    chip_root: Array
    family_loading: Array
    family_mean: Array
    family_root: Array


class _Level:
    """Curves that each depart from a parent by `size`, given the data's information and score on each."""

    def __init__(self, information: Array, score: Array, size: float) -> None:
        spread: Array = np.eye(score.shape[-1]) + size**2 * information
        self.follow = symmetric(np.asarray(np.linalg.inv(spread), float))
        self.covariance = size**2 * self.follow
        self.information = symmetric(self.follow @ information)
        self.score = times(self.follow, score)
        self.own = size**2 * self.score
        self.evidence = (np.sum(score * self.own) - np.linalg.slogdet(spread)[1].sum()) / 2

    def mean(self, parent: Array) -> Array:
        return self.own + times(self.follow, parent)


def loosen_takes(devices: Sequence[Sequence[SweepSummary]]) -> list[list[SweepSummary]]:
    """Let repeated takes differ in shape as much as they are seen to, as by a contact's resistance."""
    takes = [take for device in devices if len(device) > 1 for take in device]
    if not takes:
        return [list(device) for device in devices]
    counts = [len(device) for device in devices if len(device) > 1]
    information, score = np.array([t.information for t in takes]), np.array([t.score for t in takes])

    def cost(log_size: float) -> float:
        sizes = np.array([0.1, 0.03, np.exp(log_size)])
        levels = _levels(information, score, np.cumsum(counts) - counts, np.eye(score.shape[1]), sizes)
        return -float(sum(level.evidence for level in levels))

    own = _Level(information, score, np.exp(min(np.arange(_LOG_SIZE_BOUNDS[0], -2, 0.4), key=cost)))
    loosened = (
        SweepSummary(
            estimate=take.estimate - take.loading @ own.own[n],
            covariance=take.covariance + take.loading @ own.covariance[n] @ take.loading.T,
            loading=take.loading @ own.follow[n],
            information=own.information[n],
            score=own.score[n],
        )
        for n, take in enumerate(takes)
    )
    return [[next(loosened) if len(device) > 1 else take for take in device] for device in devices]


def pool_misfit(
    devices: Sequence[SweepSummary], chip: Index, shape: Array, sizes: Array | None = None
) -> DeviceEstimates:
    """Integrate out the misfit. `chip` numbers each device's chip, in order; `sizes` are estimated if absent.

    The family's coefficients are `shape` times independent ones. Those of chips and devices are independent.
    """
    starts = np.flatnonzero(np.diff(chip, prepend=-1))
    information, score = np.array([d.information for d in devices]), np.array([d.score for d in devices])
    if sizes is None:
        sizes = _likeliest_sizes(information, score, starts, shape)
    family, chips, each = _levels(information, score, starts, shape, sizes)
    family_mean = shape @ family.own[0]
    chip_mean = chips.mean(family_mean)
    device_mean = each.mean(chip_mean[chip])
    family_root, chip_root = shape @ root(family.covariance[0]), root(chips.covariance)
    chip_by_family = chips.follow @ family_root

    loading = np.array([d.loading for d in devices])
    estimate = np.array([d.estimate for d in devices]) - times(loading, device_mean)
    device_error = np.array([d.covariance for d in devices]) + loading @ each.covariance @ loading.mT
    # What a chip's devices have in common is an error of the chip. The small rest counts as their own.
    by_chip, rest, mean_error = _split(loading @ each.follow, device_error, starts, chip)
    device_error += outer(rest @ chip_root[chip]) + outer(rest @ chip_by_family[chip])
    chip_loading = by_chip @ chip_root
    # And likewise one level up.
    by_family, rest, _ = _split(
        by_chip @ chip_by_family, mean_error + outer(chip_loading), starts[:1], np.zeros(len(starts), int)
    )
    return DeviceEstimates(
        sizes=sizes,
        estimate=estimate,
        device_error=symmetric(device_error),
        device_mean=device_mean,
        chip_error=outer(rest),
        chip_loading=chip_loading,
        chip_mean=chip_mean,
        chip_by_family=chip_by_family,
        chip_root=chip_root,
        family_loading=by_family[0],
        family_mean=family_mean,
        family_root=family_root,
    )


def _levels(
    information: Array, score: Array, starts: Index, shape: Array, sizes: Array
) -> tuple[_Level, _Level, _Level]:
    each = _Level(information, score, sizes[2])
    chips = _Level(np.add.reduceat(each.information, starts), np.add.reduceat(each.score, starts), sizes[1])
    together = shape.T @ chips.information.sum(axis=0) @ shape
    family = _Level(together[None], (chips.score.sum(axis=0) @ shape)[None], sizes[0])
    return family, chips, each


def _likeliest_sizes(information: Array, score: Array, starts: Index, shape: Array) -> Array:
    """The rms of the family's, the chips' and the devices' curves; 0 for a level that the design lacks."""
    present = np.array([True, len(starts) > 1, len(starts) < len(score)])

    def sizes(logs: Array) -> Array:
        full = np.zeros(3)
        full[present] = np.exp(logs)
        return full

    def cost(logs: Array) -> float:
        return -float(
            sum(level.evidence for level in _levels(information, score, starts, shape, sizes(logs)))
        )

    # The likelihood is flat toward zero, so the search comes from above.
    start = np.log([0.03, 0.01, 0.005])[present]
    simplex = np.vstack([start, start - np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.05 + 1e-4 * len(score), "maxfev": 200}
    bounds = [_LOG_SIZE_BOUNDS] * len(start)
    return sizes(scipy.optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options).x)


def _split(loadings: Array, errors: Array, starts: Index, group: Index) -> tuple[Array, Array, Array]:
    """Each group's precision-weighted mean loading, each member's remainder, and the error of a group's mean."""
    weights = np.linalg.inv(errors)
    mean_error = symmetric(np.linalg.inv(np.add.reduceat(weights, starts)))
    common = mean_error @ np.add.reduceat(weights @ loadings, starts)
    return common, loadings - common[group], mean_error
