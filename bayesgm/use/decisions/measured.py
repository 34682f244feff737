"""What each measured device itself says of its g_m and V_GS at one current."""

from dataclasses import dataclass

import numpy as np

from ...family.estimates.shape_terms import DRIFTS
from ...family.levels import DEVICE
from ...family.population import centre_curves, nearest_sweeps, own_curve
from ...family.records import DeviceRecord, SweepRecord
from ...observe.curves import DeviceCurves
from ...support.arrays import Array, covers
from ...support.linalg import diagonals
from ..analysis.reduced import reduced_errors
from ..result import FamilyFit

LOG_GM, V_GS = 0, 1


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredValues:
    """ln g_m and V_GS of the `devices` whose sweeps reach the current, a row each, at their own sizes.

    `variances` are of the errors that a device does not share with those that it is compared with. `shared` are of
    the rest. `sweeps` has one sweep of each, at the condition nearest the reference.
    """

    devices: list[DeviceRecord]
    sweeps: list[SweepRecord]
    values: Array
    variances: Array
    shared: Array

    @classmethod
    def of(
        cls, fit: FamilyFit, current: float, *, within: str, function: str, with_drift: bool = False
    ) -> "MeasuredValues":
        """The devices are compared `within` the members of that level. `function` is for a message.

        Without repeats, a device may owe its shape to a drift of the bench. `with_drift` counts that as an error.
        """
        errors, size = reduced_errors(fit, function).covariances(fit.tree, within), fit.reported.law.size
        centre, devices, sweeps, rows = centre_curves(fit, 200), [], [], []
        slopes: dict[float, Array] = {}
        for device, of_parameters in zip(fit.used_devices, errors, strict=True):
            takes = [sweep for sweep in nearest_sweeps(fit, device) if reaches(sweep, current)]
            if not takes:
                continue
            curves, ratio = (
                [own_curve(fit, sweep) for sweep in takes],
                fit.design.current_ratio(takes[0].conditions),
            )
            values = np.array(
                [[np.log(curve.gm(current)[0, 0]), curve.v_gs(current)[0, 0]] for curve in curves]
            )
            if ratio not in slopes:
                slopes[ratio] = np.array(centre.slopes(current / ratio))[:, :size]
            own, root = diagonals(slopes[ratio] @ of_parameters @ slopes[ratio].T), takes[0].coefficient_root
            whole = own if root is None else np.sum((curves[0].slopes(current) @ root) ** 2, axis=1)
            devices.append(device)
            sweeps.append(takes[0])
            rows.append([values.mean(axis=0), own, whole, len(takes) * values.var(axis=0), [len(takes)] * 2])
        means, own, whole, squares, counts = np.array(rows, float).reshape(-1, 5, 2).swapaxes(0, 1)
        between_takes = squares.sum(axis=0) / np.maximum(np.sum(counts - 1, axis=0), 1)
        # The parameters' errors partly cancel against those of the misfit. The whole curve's error bounds them.
        own, drift = np.minimum(own, whole + between_takes / counts), _drift(fit, centre, current)
        return cls(
            devices=devices,
            sweeps=sweeps,
            values=means,
            variances=own + drift * with_drift,
            shared=np.maximum(whole - own, 0),
        )


def _drift(fit: FamilyFit, centre: DeviceCurves, current: float) -> Array:
    """The variances that a drift within a sweep may add. On average, the devices own half of such a shape."""
    devices = fit.variation[DEVICE]
    is_drift = np.array([name.endswith(DRIFTS) and not fit.has_repeats for name in devices.patterns], bool)
    parts = (devices.variance(own, is_drift) - devices.variance(own, False) for own in centre.slopes(current))
    return 2 * np.array([each.mean() for each in parts])


def reaches(sweep: SweepRecord, current: float) -> bool:
    return bool(sweep.points and covers(sweep.points.window, current))
