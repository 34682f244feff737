"""What is exported: a family, the devices of one measured chip, or one measured device."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.conditions import Conditions
from ..support.errors import InputError
from ..use.interface import (
    DeviceCurves,
    DeviceRecord,
    SweepRecord,
    centre_curves,
    chip_curves,
    device_named,
    nearest_sweeps,
    new_devices,
    own_curve,
    stated,
    usual_polarity,
    usual_v_ds,
)
from ..use.result import FamilyFit

_KEPT = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """`typical` is the central curve at the reference condition of `fit`, and `window` its measured currents.

    `sweeps` are those that say how the curve was measured.
    """

    fit: FamilyFit
    chip: str | None
    device: DeviceRecord | None
    typical: DeviceCurves
    window: tuple[float, float]
    sweeps: tuple[SweepRecord, ...]

    @classmethod
    def of(cls, fit: FamilyFit, *, chip: str | None, device: str | None) -> "Subject":
        if device is None:
            sweeps = tuple(sweep for sweep in fit.used_sweeps)
            typical = _mean(_trimmed(parent_curves(fit, chip)))
            return cls(fit=fit, chip=chip, device=None, typical=typical, window=fit.window, sweeps=sweeps)
        if chip is not None:
            raise InputError("A measured device is already on its chip. Give either --chip or --device.")
        record = device_named(fit, device)
        sweeps = tuple(nearest_sweeps(fit, record))
        nearest = sweeps[0].conditions
        if sweeps[0].coefficients is None:
            remedy = "Run fit-family again."
            raise InputError(f"The saved fit of {fit.name} does not hold its devices' curves. {remedy}")
        typical = _mean(*(own_curve(fit, sweep) for sweep in sweeps))
        lows, highs = zip(*(sweep.points.window for sweep in sweeps if sweep.points), strict=True)
        window = (max(min(lows), typical.basis.window[0]), min(max(highs), typical.basis.window[1]))
        moved = fit.at(**{name: value for name, value in stated(nearest).items() if name in fit.design.named})
        return cls(fit=moved, chip=None, device=record, typical=typical, window=window, sweeps=sweeps)

    @property
    def conditions(self) -> Conditions:
        return self.fit.design.reference

    @property
    def v_ds(self) -> float | None:
        """The magnitude of the sweeps' drain voltage, or None where most state no fixed one."""
        return usual_v_ds(self.sweeps)

    @property
    def whose(self) -> tuple[str | None, str | None]:
        """The names of its chip and its device, where it has them."""
        return (self.device.chip, self.device.device) if self.device else (self.chip, None)

    @property
    def polarity(self) -> int:
        """1 where the files have the signs of an nMOS, and -1 for those of a pMOS."""
        return usual_polarity(sweep.points for sweep in self.sweeps if sweep.points)

    def members(self, count: int) -> DeviceCurves:
        """Devices as `predict` draws them. A measured device has only itself."""
        rng = np.random.default_rng(0)
        return self.typical if self.device else new_devices(self.fit, count, rng, self.chip)


def parent_curves(fit: FamilyFit, chip: str | None) -> DeviceCurves:
    """All posterior draws of the typical device: that of the family, or that of a measured chip."""
    count = fit.draw_count
    return centre_curves(fit, count) if chip is None else chip_curves(fit, count, chip)


def _trimmed(curves: DeviceCurves) -> DeviceCurves:
    """Without the farthest draws. With few chips their tails are heavy, and would make a mean noisy."""
    apart = np.abs(curves.core - np.median(curves.core, axis=0))
    distance = np.linalg.norm(apart / np.median(apart, axis=0), axis=1)
    kept = distance <= np.quantile(distance, _KEPT)
    return replace(curves, core=curves.core[kept], misfit=curves.misfit[kept])


def _mean(*curves: DeviceCurves) -> DeviceCurves:
    core = np.vstack([each.core for each in curves]).mean(axis=0, dtype=float, keepdims=True)
    misfit = np.vstack([each.misfit for each in curves]).mean(axis=0, dtype=float, keepdims=True)
    return replace(curves[0], core=core, misfit=misfit)
