"""What a family's fit keeps about each sweep and each device."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..arrays import Array
from ..data.screening.screen import ScreenedSweep
from ..remarks import Kind, Remark
from .tree import CHIP, DEVICE, TAKE, Tree


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRecord:
    """One sweep's fate.

    A sweep that was left out has the reason in `left_out`. One that was used has its `points`, its `noise`
    levels, the currents with the meter's fitted errors taken out, and the coefficients of its curve. `estimate`
    is its (ln V_norm, ln I_norm, m, V_ref) given the pooled misfit. `unpooled` is the (V_norm, I_norm, m) of
    `fit_mle`, with NaN where the sweep alone does not identify one.
    """

    chip: str
    device: str
    source: str
    sha256: str | None = None
    bench: str | None = None
    started: str | None = None
    v_ds: float | None = None
    left_out: str | None = None
    flags: tuple[Remark, ...] = ()
    notes: tuple[Remark, ...] = ()
    points: ScreenedSweep | None = field(default=None, repr=False)
    noise: Array | None = field(default=None, repr=False)
    true_current: Array | None = field(default=None, repr=False)
    coefficients: Array | None = field(default=None, repr=False)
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


def design_tree(sweeps: Sequence[SweepRecord]) -> Tree:
    """The nesting of the sweeps in use. A further level of the hierarchy is a further label here."""
    used = [sweep for sweep in sweeps if sweep.points]
    return Tree.from_labels(
        {CHIP: [s.chip for s in used], DEVICE: [s.device for s in used], TAKE: range(len(used))}
    )
