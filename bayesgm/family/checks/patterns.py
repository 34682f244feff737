"""Patterns among the devices: position, measuring order, and two kinds of part."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.special import fdtrc, stdtrit

from ...mixed.tree import group_sums
from ...support.arrays import Array, Index, Mask
from ...support.remarks import Kind, Remark
from ...support.units import counted
from ..estimates.outliers import describe_gap
from ..estimates.positions import WithinGroups
from ..levels import CHIP, DEVICE, GROUP
from ..posterior import FamilyPosterior
from ..records import DeviceRecord

# The rate of false alarms of each warning that rests on a test.
FALSE_ALARM = 0.02
# Two groups are two populations when they are this many SDs apart, and further than the prior mean SD.
_DISTINCT = 8.0
_SPLIT_FALSE_ALARM = 0.001


def position_and_order(fit: FamilyPosterior, within: WithinGroups) -> list[Remark]:
    """Say where a device's name or its turn on the bench predicts its parameters."""
    turn, timed = _measuring_order(fit.used_devices)
    (names, marks), parameters, notes = within.positions, fit.reported.law.parameters, []
    by_order, by_position = _clearest(within, turn[:, None].astype(float)), _clearest(within, marks)
    if by_position and fit.placed[:, by_position.parameter].any():
        effects, parameter = by_position.coefficients, parameters[by_position.parameter]
        odd = int(np.argmax(np.abs(effects - np.median(effects))))
        gap = describe_gap(parameter, float(effects[odd] - np.delete(effects, odd).mean()))
        text = (
            f"Position on the chip matters: {names[odd]} has {parameter.label} {gap} the others, on average "
            f"(p = {by_position.p_value:.1g}). A predicted pair includes this difference, and the SD within a "
            "chip does not. Check for unequal sizes, or a fault of the socket."
        )
        notes.append(Remark(text, Kind.POSITION_EFFECT))
    # Devices are mostly measured in the order of their positions, so the clearer effect speaks for both.
    if by_order and not (notes and by_position and by_position.p_value <= by_order.p_value):
        order = "were measured" if timed else "are listed, which is taken as the measuring order"
        parameter = parameters[by_order.parameter]
        text = (
            f"The devices follow a trend in the order in which they {order}: each has {parameter.label} "
            f"{describe_gap(parameter, float(by_order.coefficients[0]))} the one before "
            f"(p = {by_order.p_value:.1g}). A drift of the bench or a gradient on the chip counts as "
            f"{'an effect of position' if notes else 'mismatch'}. Measure again in reverse order to find out."
        )
        notes.append(Remark(text, Kind.ORDER_EFFECT))
    return notes


@dataclass(frozen=True, eq=False)
class _Regression:
    parameter: int
    p_value: float
    coefficients: Array


def _clearest(within: WithinGroups, design: Array) -> _Regression | None:
    """The parameter that `design` predicts most clearly beside a mean for each group, if an F test finds one."""
    kept, found, size = within.ordinary, [], len(within.spread)
    group = np.unique(within.group[kept], return_inverse=True)[1]
    weights = 1 / (within.variances + (within.spread * within.mismatch[:, None]) ** 2)[kept]
    for k, weight in enumerate(weights.T[..., None]):
        columns = np.column_stack([within.values[:, k], design])[kept]
        centred = columns - (group_sums(weight * columns, group) / group_sums(weight, group))[group]
        y, x = centred[:, 0] * np.sqrt(weight[:, 0]), centred[:, 1:].round(9) * np.sqrt(weight)
        coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-8)
        explained, freedom = np.sum((x @ coefficients) ** 2), len(group) - group.max() - 1 - rank
        if rank and freedom > 2 and y @ y > explained:
            p_value = fdtrc(rank, freedom, explained / rank / ((y @ y - explained) / freedom))
            found.append(
                (p_value * 2 * (1 if k == size - 1 else size - 1), _Regression(k, p_value, coefficients))
            )
    adjusted, best = min(found, key=lambda pair: pair[0], default=(1.0, None))
    return best if adjusted < FALSE_ALARM else None


def _measuring_order(devices: list[DeviceRecord]) -> tuple[Index, bool]:
    """Each device's turn, and whether the files' own times give it."""
    try:
        times = [datetime.fromisoformat(device.sweeps[0].started or "").timestamp() for device in devices]
    except (ValueError, OverflowError, OSError):
        return np.arange(len(devices)), False
    return np.argsort(np.argsort(times, kind="stable")), True


def two_populations(fit: FamilyPosterior) -> list[Remark]:
    """Look for a gap that divides the chips, or the devices of most chips, as between two sizes or two parts."""
    devices, law = fit.used_devices, fit.reported.law
    chip, group = fit.tree.owners(CHIP, DEVICE), fit.tree.owners(GROUP, DEVICE)
    # Wafers may differ by more than chips do, and the model has a level for that.
    parent = fit.tree.ancestors(fit.tree.depths[CHIP] - 1, fit.tree.depths[DEVICE])
    means_above = group_sums(fit.details.estimate, parent) / np.bincount(parent)[:, None]
    apart = fit.details.estimate - means_above[parent]
    plausible = {
        level: fit.priors.plausible_sds(law, level, fit.design.reference) for level in (CHIP, DEVICE)
    }
    for k, parameter in enumerate(law.parameters):
        values, error = apart[:, k], float(np.median(np.sqrt(fit.details.variance[:, k])))
        upper = _split_within_chips(values, group, max(plausible[DEVICE][k] * fit.mismatch.max(), error))
        if upper is None:
            means = np.array([np.median(values[chip == c]) for c in range(chip.max() + 1)])
            # Thresholds of one part do differ from lot to lot, so V_GS needs a wider gap.
            upper = _split_of_chips(means, max(plausible[CHIP][k], error) * (4 if k == law.v_ref else 2))
            upper = None if upper is None else upper[chip]
        if upper is not None:
            few = upper if 2 * upper.sum() <= len(upper) else ~upper
            gap = float(np.median(values[few]) - np.median(values[~few]))
            labels = [device.label for device, odd in zip(devices, few, strict=True) if odd]
            text = (
                f"The devices form two populations: {counted(len(labels), 'device')} ({', '.join(labels[:4])}"
                f"{' and more' if len(labels) > 4 else ''}) have {parameter.label} {describe_gap(parameter, gap)} "
                "the others. Check for two sizes, parts or units. State the sizes in a manifest, or fit "
                "each as a family."
            )
            return [Remark(text, Kind.TWO_POPULATIONS)]
    return []


def _best_split(values: Array) -> tuple[Array, Array]:
    """Along the last axis: the cut with two or more on each side that explains most variance, and that share."""
    ranked = np.sort(values, axis=-1)
    ranked, count = ranked - ranked.mean(axis=-1, keepdims=True), values.shape[-1]
    below = np.arange(2, count - 1)
    explained = np.cumsum(ranked, axis=-1)[..., below - 1] ** 2 * count / (below * (count - below))
    total = np.sum(ranked**2, axis=-1) + 1e-300
    return below[np.argmax(explained, axis=-1)], explained.max(axis=-1) / total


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
    samples = np.random.default_rng(0).standard_normal((round(4 / _SPLIT_FALSE_ALARM), len(means)))
    # A gap far beyond the prior needs less evidence of its own.
    allowed = _SPLIT_FALSE_ALARM * (1 if gap < 1.5 * least_gap else 100)
    return upper if np.mean(_best_split(samples)[1] >= share) < allowed else None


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
    # A scatter from very few devices may be small by chance.
    distinct = max(_DISTINCT, -stdtrit(freedom, _SPLIT_FALSE_ALARM))
    divided = np.sum(gaps > max(distinct * scatter, 2 * least_gap))
    return upper if 2 * divided > chip.max() + (chip.max() == 1) else None
