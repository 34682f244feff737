"""The capacitances, f_T and thermal noise of devices at their operating points."""

import numpy as np
import scipy

from ...laws.charge import ChargeChannel, noise_conductance
from ...laws.drain import LEAST_TIED, thermal_voltage
from ...laws.physics import ROOM
from ...observe.curves import DeviceCurves
from ...support.arrays import Array
from ..drain.operating import OperatingCurves
from ..posterior import FamilyPosterior


def small_signal(
    fit: FamilyPosterior,
    curves: DeviceCurves,
    channel: ChargeChannel,
    currents: Array,
    *,
    moved: OperatingCurves | None,
    v_ds: float | None,
    rng: np.random.Generator | None,
) -> dict[str, Array]:
    """By name, with a row for each device and a column for each current. `noise` is in V/√Hz at the gate.

    `moved` holds the same devices, where they are not at the drain voltage of their curves. A `v_ds` of None is
    that of the gate. Without `rng`, they have the typical capacitances.
    """
    conditions, charge, channel = (
        fit.design.reference,
        fit.details.charge,
        ChargeChannel(*(each[:, None] for each in channel)),
    )
    v_gs, gm = (moved or curves).v_gs(currents), (moved or curves).gm(currents)
    saturated = np.median(moved.value("saturated", currents), axis=0) if moved else currents
    drain, thermal = v_ds or np.maximum(v_gs, LEAST_TIED), thermal_voltage(conditions.temperature)
    conductance = noise_conductance(channel, v_gs, drain, currents, curves.gm(saturated) / saturated, thermal)
    found = {"noise": np.sqrt(4 * scipy.constants.k * (conditions.temperature or ROOM) * conductance) / gm}
    if charge is None:
        return found
    vectors, misfit = (
        charge.draws(conditions, len(gm), rng) if rng else (charge.vector(conditions)[None], np.ones(1))
    )
    own = charge.gate(conditions, vectors[:, None]).capacitances(
        channel.in_charge(vectors[:, None]), v_gs, drain
    )
    found |= {name: misfit[:, None] * own[name] for name in ("c_gg", "c_gs", "c_gd")}
    if charge.drain:
        found["c_db"] = misfit[:, None] * charge.junction(conditions, vectors[:, None], drain + 0 * gm)
    return found | {"f_t": gm / (2 * np.pi * found["c_gg"])}
