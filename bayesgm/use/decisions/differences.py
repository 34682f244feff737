"""From each sweep's values to the difference between two groups, with the group as a fixed effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...family.drain.terms import TYPICAL_SLOPES
from ...family.levels import CHIP, DEVICE, LOT, WAFER
from ...family.priors import Priors
from ...family.records import SweepRecord
from ...family.spread_priors import spread_prior
from ...mixed.group_means import NestedValues, SdPrior, group_draws
from ...mixed.outliers import find_outliers
from ...observe.curves import DeviceCurves
from ...support.arrays import Array, Index
from .joint_fit import QUANTITIES, JointFit, SweepValues

Name = tuple[str, str]

# A change typically varies by this share of the mismatch. Little is known of that, so its log has this SD.
_OF_A_CHANGE, _DOUBT_OF_A_CHANGE = 0.1, 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceValues:
    """One quantity at one current, for each device that shows it: the mean of its takes, as in `SweepValues`."""

    records: list[SweepRecord]
    values: Array
    variances: Array
    shared: Array

    @classmethod
    def of(
        cls, found: SweepValues, records: Sequence[SweepRecord], sweeps: Index, place: tuple[int, int]
    ) -> "DeviceValues":
        values, variances, shared = (each[:, place[0], place[1]] for each in vars(found).values())
        takes: dict[Name, list[int]] = {}
        for n in sweeps[np.isfinite(values[sweeps])]:
            takes.setdefault((records[n].chip, records[n].device), []).append(n)
        return cls(
            records=[records[rows[0]] for rows in takes.values()],
            values=np.array([values[rows].mean() for rows in takes.values()]),
            variances=np.array([variances[rows].mean() / len(rows) for rows in takes.values()]),
            shared=np.array([shared[rows].mean(axis=0) for rows in takes.values()]),
        )

    def since(self, before: "DeviceValues") -> "DeviceValues":
        """The change of each device that both have."""
        place = {(record.chip, record.device): n for n, record in enumerate(self.records)}
        pairs = [
            (n, place[r.chip, r.device]) for n, r in enumerate(before.records) if (r.chip, r.device) in place
        ]
        old, new = np.reshape(np.array(pairs, int), (-1, 2)).T
        return DeviceValues(
            records=[before.records[n] for n in old],
            values=self.values[new] - before.values[old],
            variances=self.variances[new] + before.variances[old],
            shared=self.shared[new] - before.shared[old],
        )

    def ordinary(self) -> "DeviceValues":
        """Without those that lie far from the rest of their chips. One of them would hide a difference."""
        kept = ~find_outliers(self.values[:, None], self.variances[:, None], self.nodes(CHIP)).flagged
        return DeviceValues(
            records=list(compress(self.records, kept)),
            values=self.values[kept],
            variances=self.variances[kept],
            shared=self.shared[kept],
        )

    def nodes(self, level: str) -> Index:
        """The number of each device's node at a level."""
        labels = (LOT, WAFER, CHIP, DEVICE)
        paths = [
            [getattr(record, name) for name in labels[: labels.index(level) + 1]] for record in self.records
        ]
        return np.cumsum([n > 0 and path != paths[n - 1] for n, path in enumerate(paths)])

    def freedom(self, level: str) -> int:
        """That of the spread between devices on a chip, or between chips."""
        return int(self.nodes(level)[-1] - self.nodes(CHIP if level == DEVICE else WAFER)[-1])

    def nested(self, levels: Sequence[str]) -> NestedValues:
        nodes = {level: self.nodes(level) for level in levels}
        return NestedValues(values=self.values, variances=self.variances, nodes=nodes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast:
    """Draws of after minus before, and by level of the ratio of their SDs.

    `changes` is for a paired fit. `unusual` holds the devices of each group that count in no spread.
    """

    difference: Array
    ratios: dict[str, Array]
    changes: DeviceValues | None
    unusual: list[list[SweepRecord]]


def contrasts(
    joint: JointFit, currents: Array, priors: Priors, rng: np.random.Generator, *, paired: bool
) -> list[dict[str, Contrast]]:
    """For each current, those of the quantities that both groups show there."""
    found, sweeps = (
        joint.sweep_values(currents, rng),
        [np.flatnonzero(joint.side == side) for side in range(2)],
    )
    voltmeters = np.sqrt(2) * priors.voltmeter_offset * has_two_benches(joint)
    by_current: list[dict[str, Contrast]] = []
    for row, own_priors in enumerate(_sd_priors(joint, currents, priors)):
        by_current.append({})
        for k, name in enumerate(QUANTITIES):
            before, after = (DeviceValues.of(found, joint.records, own, (row, k)) for own in sweeps)
            if before.records and after.records and (not paired or after.since(before).records):
                unseen = voltmeters if name == "v_gs" else 0.0
                by_current[row][name] = _contrast(before, after, own_priors[k], unseen, rng, paired=paired)
    return by_current


def has_two_benches(joint: JointFit) -> bool:
    benches = [{joint.records[n].bench for n in np.flatnonzero(joint.side == side)} for side in range(2)]
    return benches[0] != benches[1]


def _contrast(
    before: DeviceValues,
    after: DeviceValues,
    priors: dict[str, SdPrior],
    unseen: float,
    rng: np.random.Generator,
    *,
    paired: bool,
) -> Contrast:
    """`unseen` is the SD of an error in the difference that no fit can see."""
    groups, changes = (before, after), after.since(before) if paired else None
    before, after = before.ordinary(), after.ordinary()
    unusual = [
        [record for record in whole.records if record not in kept.records]
        for whole, kept in zip(groups, (before, after), strict=True)
    ]
    levels = _levels(before, after)
    old, new = group_draws(
        [before.nested(levels), after.nested(levels)], {at: priors[at] for at in levels}, rng
    )
    ratios = {
        at: new.sds[at] / old.sds[at] for at in (CHIP, DEVICE) if before.freedom(at) and after.freedom(at)
    }
    difference, shared = new.mean - old.mean, after.shared.mean(axis=0) - before.shared.mean(axis=0)
    if changes:
        prior, levels = SdPrior(_OF_A_CHANGE * priors[DEVICE].typical, _DOUBT_OF_A_CHANGE), _levels(changes)
        difference = group_draws([changes.nested(levels)], dict.fromkeys(levels, prior), rng)[0].mean
        if len(changes.records) == 1:
            # As with one chip, the result is then of that device alone.
            difference = rng.normal(changes.values[0], changes.variances[0] ** 0.5, len(difference))
        shared = changes.shared.mean(axis=0)
    difference += np.hypot(np.linalg.norm(shared), unseen) * rng.standard_normal(len(difference))
    return Contrast(difference=difference, ratios=ratios, changes=changes, unusual=unusual)


def _levels(*groups: DeviceValues) -> list[str]:
    """From the narrowest. Where no group has two chips, the chips themselves are compared; and so for wafers."""
    counts = [max(group.nodes(level)[-1] for group in groups) for level in (CHIP, WAFER, LOT)]
    wider = zip((CHIP, WAFER, LOT), counts, [*counts[1:], 0], strict=True)
    return [DEVICE, *(level for level, count, above in wider if count > above)]


def _sd_priors(joint: JointFit, currents: Array, priors: Priors) -> list[list[dict[str, SdPrior]]]:
    """By current, quantity and level: what the priors of a family's fit say of that one SD."""
    basis, i_ref, size = joint.pooled.basis, joint.selection.i_ref, joint.selection.design.reference
    typical = DeviceCurves.of(np.pad(basis.about, (0, basis.count)), basis, i_ref)
    slopes = np.vstack([typical.slopes(current) for current in currents])[:, : basis.law.size]
    draws = {
        level: spread_prior(priors.for_geometry(size), level, basis, i_ref, size).sds(slopes, 4000).T
        for level in (DEVICE, CHIP, WAFER, LOT)
    }
    of_gain = {level: SdPrior(TYPICAL_SLOPES[DEVICE if level == DEVICE else CHIP], 1.0) for level in draws}
    return [
        [
            *({level: SdPrior.like(own[2 * row + k]) for level, own in draws.items()} for k in range(2)),
            of_gain,
        ]
        for row in range(len(currents))
    ]
