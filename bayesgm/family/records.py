"""What a family's fit keeps about each sweep and each device."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from ..data.conditions import OPERATING, Conditions
from ..data.screening.screen import ScreenedSweep
from ..support.arrays import Array
from ..support.remarks import Kind, Remark
from .design import Design
from .levels import CHIP, DEVICE, FAMILY, GROUP, LOT, SETTING, TAKE, WAFER, FamilyTree


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRecord:
    """One sweep's fate.

    A sweep that was left out has the reason in `left_out`. One that was used has its `points`, its `noise`
    levels, the currents with the meter's fitted errors taken out, and the `coefficients` of its curve in its own
    amperes, with a root of their covariance from format 3 on. `parameters` holds the reported values of that
    curve's best fit, with the SDs `parameter_sd`.
    `moved` is the curve at the fit's reference condition, and `estimate` its parameters there, given the pooled
    misfit. `unpooled` is (V_norm, I_norm, the shape parameters) of its lone fit, with NaN for what that does not
    identify.
    """

    chip: str
    device: str
    source: str
    sha256: str | None = None
    bench: str | None = None
    started: str | None = None
    v_ds: float | None = None
    wafer: str | None = None
    lot: str | None = None
    conditions: Conditions = field(default_factory=Conditions)
    left_out: str | None = None
    flags: tuple[Remark, ...] = ()
    notes: tuple[Remark, ...] = ()
    points: ScreenedSweep | None = field(default=None, repr=False)
    noise: Array | None = field(default=None, repr=False)
    true_current: Array | None = field(default=None, repr=False)
    coefficients: Array | None = field(default=None, repr=False)
    coefficient_root: Array | None = field(default=None, repr=False)
    parameters: Array | None = field(default=None, repr=False)
    parameter_sd: Array | None = field(default=None, repr=False)
    moved: Array | None = field(default=None, repr=False)
    estimate: Array | None = field(default=None, repr=False)
    unpooled: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceRecord:
    """One device's sweeps, and its place along the posterior's ``device`` axis if any was used."""

    chip: str
    device: str
    sweeps: tuple[SweepRecord, ...]
    index: int | None

    @property
    def label(self) -> str:
        return f"{self.chip}/{self.device}"

    @property
    def conditions(self) -> Conditions:
        """Its width, length and multiplier."""
        sweep = next((sweep for sweep in self.sweeps if sweep.points), self.sweeps[0])
        return replace(sweep.conditions, **dict.fromkeys(OPERATING))

    @property
    def used(self) -> bool:
        return self.index is not None

    @property
    def flags(self) -> tuple[Remark, ...]:
        texts: list[Remark] = []
        for sweep in self.sweeps:
            if sweep.left_out:
                which = f"{sweep.source} " if len(self.sweeps) > 1 else ""
                texts.append(Remark(f"{which}left out: {sweep.left_out}", Kind.LEFT_OUT))
            texts += sweep.flags
        return tuple(dict.fromkeys(texts))


def by_device(sweeps: tuple[SweepRecord, ...]) -> tuple[DeviceRecord, ...]:
    """Group sweeps into devices, in order, and number those with a sweep in use."""
    groups: dict[tuple[str, str], list[SweepRecord]] = {}
    for sweep in sweeps:
        groups.setdefault((sweep.chip, sweep.device), []).append(sweep)
    devices, used = [], 0
    for (chip, device), takes in groups.items():
        in_use = any(take.left_out is None for take in takes)
        devices.append(
            DeviceRecord(chip=chip, device=device, sweeps=tuple(takes), index=used if in_use else None)
        )
        used += in_use
    return tuple(devices)


def usual_v_ds(sweeps: Sequence[SweepRecord]) -> float | None:
    """The magnitude of the sweeps' drain voltage, or None where most state no fixed one."""
    levels = sorted(abs(sweep.v_ds) for sweep in sweeps if sweep.v_ds is not None)
    return levels[len(levels) // 2] if 2 * len(levels) > len(sweeps) else None


def usual_polarity(sweeps: Iterable[ScreenedSweep]) -> int:
    """1 where most sweeps have the signs of an nMOS, and -1 for those of a pMOS."""
    return -1 if sum(sweep.polarity for sweep in sweeps) < 0 else 1


def polarity_name(polarity: int) -> str:
    return "an nMOS" if polarity > 0 else "a pMOS"


def design_tree(sweeps: Sequence[SweepRecord]) -> FamilyTree:
    """The nesting of the sweeps in use. A further level of the hierarchy is a further label here."""
    used = [sweep for sweep in sweeps if sweep.points]
    measured_at: dict[tuple[str, str], set[Conditions]] = {}
    for sweep in used:
        measured_at.setdefault((sweep.chip, sweep.device), set()).add(sweep.conditions)
    labels: dict[str, Sequence[Hashable]] = {
        CHIP: [s.chip for s in used],
        GROUP: [frozenset(measured_at[s.chip, s.device]) for s in used],
        DEVICE: [s.device for s in used],
        SETTING: [s.conditions for s in used],
        TAKE: range(len(used)),
    }
    # A wafer or a lot is a level only where there are several, and some hold more than one of the level below.
    for level, names in ((WAFER, [(s.lot, s.wafer) for s in used]), (LOT, [(s.lot, None) for s in used])):
        stated = level == LOT or any(s.wafer for s in used)
        if stated and 1 < len(set(names)) < len(set(next(iter(labels.values())))):
            labels = {level: names, **labels}
    return FamilyTree.from_labels(FAMILY, labels)


def confounded(design: Design, sweeps: Sequence[SweepRecord]) -> dict[str, list[str]]:
    """Each condition that changes only from chip to chip, or only from bench to bench, with those levels."""
    used, found = [sweep for sweep in sweeps if sweep.points], {}
    for name in (*OPERATING, "size") if design.levels else ():
        values = [getattr(sweep.conditions, name, sweep.conditions.geometry) for sweep in used]
        owners = {CHIP: [sweep.chip for sweep in used], "bench": [sweep.bench or "" for sweep in used]}
        levels = [
            level for level, own in owners.items() if len(set(zip(own, values, strict=True))) == len(set(own))
        ]
        if levels and len(set(values)) > 1:
            found[name] = levels
    return found
