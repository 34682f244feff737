"""The measured g_m of a fit's sweeps, and the model's error against it."""

import numpy as np

from ...family.population import moved_curve, own_curve
from ...family.records import SweepRecord
from ...laws import acm
from ...laws.parameters import I_NORM, V_NORM, V_REF, M, to_natural
from ...support.arrays import Array
from ..result import FamilyFit

_CHORD = 0.5  # e-folds of current


def gm_departure(fit: FamilyFit, sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents, and how far the measured g_m lies above the sweep's three-parameter model, as a fraction.

    The currents are scaled to the reference size. Plain differences of a dense, quantised sweep would show little
    but the meter's rounding. So the slopes are taken between the means of bins, and the model's in the same way,
    which cancels the bias of binning.
    """
    assert sweep.points is not None and sweep.true_current is not None and sweep.coefficients is not None
    x, core = np.log(sweep.true_current), to_natural(sweep.coefficients)
    scale = fit.design.scale(sweep.conditions)
    model = acm.gate_voltage(
        sweep.true_current, core[V_NORM], core[I_NORM], core[M], fit.i_ref * scale, core[V_REF]
    )
    place = np.sort(x)
    bins = np.unique((place - place[0]) // min(_CHORD, np.ptp(x) / 6), return_inverse=True)[1]
    x, v, model = (np.bincount(bins, values) / np.bincount(bins) for values in (x, sweep.points.v, model))
    rising = (np.diff(v) > 0) & (np.diff(model) > 0)
    return np.exp((x[1:] + x[:-1]) / 2)[rising] / scale, np.diff(model)[rising] / np.diff(v)[rising] - 1


def measured_gm(fit: FamilyFit, sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents, and the measured g_m there in siemens, moved to the reference condition."""
    current, above = gm_departure(fit, sweep)
    own = own_curve(fit, sweep).scaled(1 / fit.design.scale(sweep.conditions))
    moved = moved_curve(fit, sweep).gm(current) / own.gm(current)
    return current, (own.model_gm(current) * moved)[0] * (1 + above)


def gm_errors(fit: FamilyFit) -> dict[str, tuple[float, float]]:
    """The mean and the largest of |model - measured| / measured for each device in use, by its label."""
    errors = {}
    for device in fit.devices:
        above = [gm_departure(fit, sweep)[1] for sweep in device.sweeps if sweep.points]
        if above and len(error := np.abs(1 / (1 + np.concatenate(above)) - 1)):
            errors[device.label] = float(error.mean()), float(error.max())
    return errors
