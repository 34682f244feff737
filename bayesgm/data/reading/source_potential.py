"""Voltages that were measured against ground, with the source somewhere else."""

from dataclasses import replace

import numpy as np

from ...support.arrays import Array
from ...support.units import format_quantity
from ..measurement import STEADY, Curve
from ..parsing.table import Unreadable
from .si_columns import SiColumns

_FEWEST_POINTS = 8
# Shares of the largest current: what counts as flowing, and as none.
_FLOWING, _VANISHED = 0.2, 0.02


def find_source(signals: list[SiColumns]) -> tuple[list[SiColumns], list[str]]:
    """Find a source that is not at ground: no current flows while the drain is at its potential."""
    if not all(one.grounded and "v_ds" in one.arrays for one in signals):
        return signals, []
    drain, current = (np.concatenate([one.arrays[name] for one in signals]) for name in ("v_ds", "i_d"))
    gate = np.concatenate([one.arrays.get("v_gs", np.zeros(len(one.arrays["i_d"]))) for one in signals])
    known = np.isfinite(drain + current)
    gate, drain, current = gate[known], drain[known], current[known]
    at_ground, top = np.abs(drain) < STEADY / 10, np.abs(current).max(initial=0)
    if at_ground.sum() < 2 or at_ground.all():
        return signals, []
    if np.quantile(np.abs(current[at_ground]), 0.9) < _FLOWING * top:
        return signals, []
    far = float(drain[np.argmax(np.abs(drain))])
    if abs(far) < STEADY:
        return signals, []
    at_far = current[np.abs(drain - far) < STEADY / 10]
    # A meter's offset is no current: it does not move with the gate.
    offset = np.median(at_far) if len(at_far) > 2 else 0.0
    if abs(offset) > _FLOWING * top or np.abs(at_far - offset).max() > _VANISHED * top:
        if not _turns_off(np.sign(far) * gate[at_ground], current[at_ground]):
            raise Unreadable(
                "the part seems dead: as much current flows with the drain at 0 V as at any other voltage, "
                "so it is only noise or a leak. Check the part and its contacts."
            )
        raise Unreadable(
            "the full current flows with the drain at 0 V, so the source is not at ground. "
            "Give its potential with --source-voltage."
        )
    shifts = {"v_gs": -far, "v_ds": -far, "v_sb": far}
    moved = [
        replace(one, arrays={k: v + shifts.get(k, 0.0) for k, v in one.arrays.items()}, grounded=False)
        for one in signals
    ]
    level = format_quantity(far, "V")
    return moved, [
        f"The voltages are against ground. The current vanishes with the drain at {level}, "
        f"so the source is taken to be at {level}. --source-voltage sets it."
    ]


def _turns_off(gate: Array, current: Array) -> bool:
    """Whether the current falls as `gate` rises, or the gate is held. A dead part's noise or leak does neither."""
    if not np.nanmax(gate, initial=-np.inf) - np.nanmin(gate, initial=np.inf) > STEADY:
        return True
    return _falls(gate, current, factor=2)


def _falls(gate: Array, current: Array, factor: float) -> bool:
    """Whether all currents at the lowest fifth of the gate voltages are `factor` times that at the highest."""
    ordered = np.abs(current[np.argsort(gate)])
    fifth = len(ordered) // 5 + 1
    return bool(ordered[:fifth].min() > factor * np.median(ordered[-fifth:]))


def require_source_at_ground(curve: Curve) -> None:
    """Refuse a device that turns on as its gate falls from a positive supply: its voltages would be wrong."""
    known = np.isfinite(curve.v_gs + curve.i_d)
    voltage, current = curve.v_gs[known], np.abs(curve.i_d[known])
    if curve.swept != "v_gs" or len(voltage) < _FEWEST_POINTS or voltage.min() < -0.1 * voltage.max():
        return
    if _falls(voltage, current, factor=10):
        raise Unreadable(
            "the current grows as the gate falls towards 0 V, as in a pMOS measured against ground. "
            "Give the source's potential with --source-voltage."
        )
