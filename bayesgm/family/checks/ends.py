"""Signs at the ends of the curves that the bench, and not the transistor, shapes them."""

import numpy as np

from ...laws.law import I_NORM
from ...observe.meter import Role
from ...support.arrays import Array
from ...support.remarks import Kind, Remark
from ...support.results import Estimate
from ...support.units import format_quantity
from ..estimates.pooling import PooledFamily
from ..population import centre_curves
from ..posterior import FamilyPosterior

# A change of g_m, as a fraction, that is worth a warning.
_BENT = 0.02
_END = 3.0  # the ratio of currents over which an end is judged
_WEAK_INVERSION = 0.05  # of I_norm
# In a small package, of about 150 K/W, this heats a chip by 3 K.
_WARM = 0.02  # watts
_ANY_CURRENT = 1e9  # JSON has no infinity


def end_notes(fit: FamilyPosterior, pooled: PooledFamily) -> list[Remark]:
    return [*_bottom(fit, pooled), *_top(fit, pooled)]


def _misfit_change(fit: FamilyPosterior, end: float, inside: float) -> Estimate:
    """By what fraction the family's g_m lies further above the model at `end` than at `inside`."""
    basis = fit.details.basis([end, inside])
    return Estimate.from_draws(np.expm1(fit.details.misfit @ (basis[0] - basis[1])))


def _clear(estimate: Estimate, least: float) -> bool:
    return 0 not in estimate and abs(estimate.median) > least


def _bottom(fit: FamilyPosterior, pooled: PooledFamily) -> list[Remark]:
    """A transistor's g_m/I is flat in weak inversion. A leak, or a reading taken too early, bends it."""
    low = fit.window[0]
    lowest = [s for s in pooled.states if s.sweep.points.window[0] < _END * low * s.sweep.current_ratio]
    bends = []
    for state in lowest:
        meter, points = state.sweep.meter, state.sweep.points
        leak = state.vector[meter.index(Role.LEAK)] * points.v.min()
        # An offset that the floor's readings confirm is the meter's, and is no cause for doubt.
        offset = 0.0 if points.floor else state.vector[meter.index(Role.OFFSET)]
        bends.append(meter.current_unit * (leak + offset) / points.window[0])
    share = float(np.median(bends)) if bends else 0.0
    weak = low < _WEAK_INVERSION * np.exp(np.median(centre_curves(fit, 200).core[:, I_NORM]))
    bend = _misfit_change(fit, low, _END * low)
    if abs(share) > _BENT and _stands_out(np.array(bends)):
        extra = format_quantity(abs(share) * low, "A", 1)
        seen = f"as if the current read {extra} too {'high' if share > 0 else 'low'}. The fit corrects this"
        reach = abs(share) * low / (_BENT / 4)
    elif weak and _clear(bend, _BENT):
        seen = f"and g_m is {abs(bend.median):.0%} away from its trend. The fit does not correct this"
        reach = 10 * low
    else:
        return []
    text = (
        f"Near {format_quantity(low, 'A', 1)} the curves bend {seen}. The cause is a leak, unsettled readings "
        "or the meter's offset, and V_norm depends on it. Measure the empty socket and lengthen the "
        "delay, or raise --i-min."
    )
    return [Remark(text, Kind.BENT_BOTTOM, (0.0, float(reach)))]


def _stands_out(values: Array) -> bool:
    return bool(np.mean(np.sign(values) == np.sign(np.median(values))) > 0.75)


def _top(fit: FamilyPosterior, pooled: PooledFamily) -> list[Remark]:
    """Heat lowers the mobility, so g_m droops where the power is high."""
    high = fit.window[1]
    hot = []
    for record, state in zip(pooled.records, pooled.states, strict=True):
        # Without a stated V_DS, the drain is taken as tied to the gate.
        power = state.sweep.points.i * (abs(record.v_ds) if record.v_ds else np.abs(state.sweep.points.v))
        if power.max() > _WARM:
            hot.append(
                (power.max(), state.sweep.points.i[power > _WARM / 2].min() / state.sweep.current_ratio)
            )
    droop = _misfit_change(fit, high, high / _END)
    if 2 * len(hot) < len(pooled.states) or droop.median > 0 or not _clear(droop, _BENT):
        return []
    power, onset = np.median(hot, axis=0)
    text = (
        f"At the highest currents the devices dissipate {format_quantity(power, 'W', 2)}, and g_m is "
        f"{-droop.median:.0%} below the model. The cause is self-heating, a series resistance or falling mobility. "
        "Self-heating raises m. Measure in short pulses, or compare a fit with a lower --i-max."
    )
    return [Remark(text, Kind.SELF_HEATING, (float(onset), _ANY_CURRENT))]
