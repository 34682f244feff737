"""Patterns that the model takes for random variation: position, measuring order, and two kinds of part."""

from datetime import datetime

import numpy as np
from scipy.special import fdtrc

from ...arrays import Array, Index, Mask
from ...models.parameters import GM_PARAMETERS, PARAMETERS, SIZE, V_REF
from ...remarks import Kind, Remark
from ...units import counted
from ..estimates.outliers import describe_gap
from ..records import DeviceRecord
from ..result import FamilyFit

# Each test's rate of false alarms for a family. Half of it goes to V_GS, which shows most such effects.
_FALSE_ALARM = 0.02
_SHARES = np.append(np.full(len(GM_PARAMETERS), 0.5 / len(GM_PARAMETERS)), 0.5)
_MOST_POSITIONS = 24
_FEWEST_FREEDOM = 3
# Two groups are two populations when they are this many SDs apart, and further than the prior mean SD.
_DISTINCT = 8.0
_SPLIT_FALSE_ALARM, _SPLIT_TRIALS = 0.001, 4000


def position_and_order(fit: FamilyFit, ordinary: Mask) -> list[Remark]:
    """Test, within chips, whether a device's name or its turn on the bench predicts its parameters."""
    devices = [device for device in fit.devices if device.used]
    turn, timed = _measuring_order(devices)
    devices = [device for device, kept in zip(devices, ordinary, strict=True) if kept]
    chip = np.unique([device.chip for device in devices], return_inverse=True)[1]
    values = fit.details.estimate[ordinary]
    spread = np.median(fit.details.spread_variances("device"), axis=0)
    errors = (
        fit.details.errors.device[ordinary] if fit.details.errors else np.zeros((len(values), SIZE, SIZE))
    )
    weights = 1 / (np.diagonal(errors, axis1=1, axis2=2) + spread)

    names, position = np.unique([device.device for device in devices], return_inverse=True)
    by_order = _regression(values, weights, chip, turn[ordinary, None].astype(float))
    # Where names are serial numbers and not positions, there is nothing to test.
    positions = np.eye(len(names))[position] if len(names) <= _MOST_POSITIONS else np.empty((len(values), 0))
    by_position = _regression(values, weights, chip, positions)
    notes = []
    if (k := _most_significant(by_position[0])) is not None:
        effects = by_position[1][k]
        odd = int(np.argmax(np.abs(effects - np.median(effects))))
        gap = describe_gap(PARAMETERS[k], float(effects[odd] - np.delete(effects, odd).mean()))
        text = (
            f"Position on the chip matters: {names[odd]} has {PARAMETERS[k].label} {gap} the others, on average "
            f"(p = {by_position[0][k]:.1g}). This counts as mismatch, which overstates it for well-placed pairs. "
            "Check for unequal sizes, or a fault of the socket."
        )
        notes.append(Remark(text, Kind.POSITION_EFFECT))
    # Devices are mostly measured in the order of their positions, so the clearer effect speaks for both.
    if (k := _most_significant(by_order[0])) is not None and (
        not notes or by_order[0][k] < by_position[0][k]
    ):
        order = "were measured" if timed else "are listed, which is taken as the measuring order"
        text = (
            f"The devices follow a trend in the order in which they {order}: each has {PARAMETERS[k].label} "
            f"{describe_gap(PARAMETERS[k], float(by_order[1][k][0]))} the one before (p = {by_order[0][k]:.1g}). "
            "A drift of the bench or a gradient on the chip counts as mismatch. Measure again in reverse "
            "order to tell."
        )
        notes.append(Remark(text, Kind.ORDER_EFFECT))
    return notes


def _measuring_order(devices: list[DeviceRecord]) -> tuple[Index, bool]:
    """Each device's turn, and whether the files' own times give it."""
    try:
        times = [datetime.fromisoformat(device.sweeps[0].started or "").timestamp() for device in devices]
    except (ValueError, OverflowError, OSError):
        return np.arange(len(devices)), False
    return np.argsort(np.argsort(times, kind="stable")), True


def _regression(values: Array, weights: Array, chip: Index, design: Array) -> tuple[Array, list[Array]]:
    """For each parameter, the F test of `design` beside a mean for each chip: its p-value and coefficients."""
    chances, coefficients = np.ones(SIZE), []
    for k in range(SIZE):
        columns, weight = np.column_stack([values[:, k], design]), weights[:, k]
        means = np.array([np.bincount(chip, weight * column) for column in columns.T]).T
        within = (columns - (means / np.bincount(chip, weight)[:, None])[chip]) * np.sqrt(weight)[:, None]
        within[:, 1:][np.abs(within[:, 1:]) < 1e-9 * np.sqrt(weight)[:, None]] = 0
        found, _, rank, _ = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-8)
        explained = np.sum((within[:, 1:] @ found) ** 2)
        left, freedom = np.sum(within[:, 0] ** 2) - explained, len(values) - chip.max() - 1 - rank
        if rank and freedom >= _FEWEST_FREEDOM and left > 0:
            chances[k] = fdtrc(rank, freedom, explained / rank / (left / freedom))
        coefficients.append(found)
    return chances, coefficients


def _most_significant(chances: Array) -> int | None:
    k = int(np.argmin(chances / _SHARES))
    return k if chances[k] < _FALSE_ALARM * _SHARES[k] else None


def two_populations(fit: FamilyFit) -> list[Remark]:
    """Look for a gap that divides the chips, or the devices of most chips, as between two sizes or two parts."""
    devices = [device for device in fit.devices if device.used]
    chip = np.unique([device.chip for device in devices], return_inverse=True)[1]
    for k, parameter in enumerate(PARAMETERS):
        values, errors = fit.details.estimate[:, k], np.sqrt(fit.details.variance[:, k])
        upper = _split_within_chips(values, chip, max(fit.priors.device_sd[k], float(np.median(errors))))
        if upper is None:
            means = np.array([np.median(values[chip == c]) for c in range(chip.max() + 1)])
            # Thresholds of one part do differ from lot to lot, so V_GS needs a wider gap.
            upper = _split_of_chips(means, fit.priors.chip_sd[k] * (4 if k == V_REF else 2))
            upper = None if upper is None else upper[chip]
        if upper is not None:
            few = upper if 2 * upper.sum() <= len(upper) else ~upper
            gap = float(np.median(values[few]) - np.median(values[~few]))
            labels = [device.label for device, odd in zip(devices, few, strict=True) if odd]
            text = (
                f"The devices form two populations: {counted(len(labels), 'device')} ({', '.join(labels[:4])}"
                f"{' and more' if len(labels) > 4 else ''}) have {parameter.label} {describe_gap(parameter, gap)} "
                "the others. Check for two sizes, parts or units, and fit each as a family."
            )
            return [Remark(text, Kind.TWO_POPULATIONS)]
    return []


def _best_split(values: Array) -> tuple[Array, Array]:
    """Along the last axis: the cut with two or more on each side that explains most variance, and that share."""
    ranked = np.sort(values, axis=-1)
    ranked, count = ranked - ranked.mean(axis=-1, keepdims=True), values.shape[-1]
    below = np.arange(2, count - 1)
    explained = np.cumsum(ranked, axis=-1)[..., below - 1] ** 2 * count / (below * (count - below))
    return below[np.argmax(explained, axis=-1)], explained.max(axis=-1) / (
        np.sum(ranked**2, axis=-1) + 1e-300
    )


def _upper_group(values: Array) -> tuple[Mask, float, float]:
    """The members above the best cut, the distance between the groups, and the share of variance explained."""
    below, share = _best_split(values)
    upper = np.argsort(np.argsort(values)) >= below
    return upper, float(values[upper].mean() - values[~upper].mean()), float(share)


def _split_of_chips(means: Array, least_gap: float) -> Mask | None:
    if len(means) < 4:
        return None
    upper, gap, share = _upper_group(means)
    if gap < least_gap:
        return None
    normal = _best_split(np.random.default_rng(0).standard_normal((_SPLIT_TRIALS, len(means))))[1]
    # A gap far beyond the prior needs less evidence of its own.
    allowed = _SPLIT_FALSE_ALARM * (1 if gap < 1.5 * least_gap else 100)
    return upper if np.mean(normal >= share) < allowed else None


def _split_within_chips(values: Array, chip: Index, least_gap: float) -> Mask | None:
    if len(values) < 4:
        return None
    upper = _upper_group(values)[0]
    cells, cell = np.unique(2 * chip + upper, return_inverse=True)
    means = np.bincount(cell, values) / np.bincount(cell)
    gaps = np.diff(means)[np.diff(cells // 2) == 0]
    freedom = len(values) - len(cells)
    if freedom < 2:
        return None
    scatter = np.sqrt(np.sum((values - means[cell]) ** 2) / freedom)
    divided = np.sum(gaps > max(_DISTINCT * scatter, 2 * least_gap))
    return upper if 2 * divided > chip.max() + (chip.max() == 1) else None
