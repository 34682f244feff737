"""What a reader must be told about the curves that show the drain's effect."""

import numpy as np

from ...laws.drain import thermal_voltage
from ...support.remarks import Kind, Remark
from ...support.units import counted, format_quantity
from ..drain.curves import LEAST_V_DS, DrainCurve
from ..drain.posterior import DrainPosterior
from ..posterior import FamilyPosterior

# Beyond saturation, g_ds of a channel only falls. A rise by this factor is another current.
_UPTURN = 2.0


def drain_notes(fit: FamilyPosterior) -> list[Remark]:
    if (drain := fit.details.drain) is None:
        return []
    outputs = sum(curve.is_output for curve in drain.curves)
    reach = max(float(curve.v_ds.max()) for curve in drain.curves)
    counts = {"output curve": outputs, "further transfer curve": len(drain.curves) - outputs}
    used = " and ".join(counted(number, kind) for kind, number in counts.items() if number)
    text = (
        f"The effect of V_DS comes from {used}, up to about {format_quantity(reach, 'V', 2)}. Of their readings, "
        f"{sum(c.set_aside for c in drain.curves)} were set aside: those under {format_quantity(LEAST_V_DS, 'V')}, "
        "outside the window or clipped, and spikes."
    )
    if fit.v_ds is None:
        text += " The main transfer curves state no fixed V_DS, so their drain is taken as tied to the gate."
    notes = [Remark(text, Kind.PREPROCESSED)]
    if not outputs:
        text = (
            "There is no output curve, so g_ds and the gain are rough. Measure three: in weak, in moderate and in "
            "strong inversion."
        )
        notes.append(Remark(text, Kind.FEW_DRAIN_CURVES))
    rising = {curve: v for curve in drain.curves if curve.is_output and (v := _upturn(drain, curve))}
    if rising:
        first = min(rising, key=rising.__getitem__)
        text = (
            f"In {counted(len(rising), 'output curve')}, g_ds rises again in saturation, from "
            f"{format_quantity(rising[first], 'V', 2)} in {first.chip}/{first.device}. That is a current from the "
            "drain to the body. It is included in g_ds, but as if it flowed to the source, so a cascode or a "
            "source resistor would gain less than the model says."
        )
        notes.append(Remark(text, Kind.BODY_CURRENT))
    return notes


def _upturn(drain: DrainPosterior, curve: DrainCurve) -> float | None:
    """The V_DS at which the model's g_ds / I is least, if it rises clearly after that."""
    law, inversion = (
        drain.terms.law,
        np.log(curve.reference / (drain.terms.law.unit * curve.conditions.squares)),
    )
    descriptors = law.weights(inversion) @ drain.table(curve.conditions, curve.chip, curve.device).T
    slope = (
        law.elasticity(descriptors, inversion, curve.v_ds, thermal_voltage(curve.conditions.temperature))
        / curve.v_ds
    )
    return float(curve.v_ds[slope.argmin()]) if slope[-1] > _UPTURN * slope.min() else None
