"""The measured g_m of a fit's sweeps, and the model's error against it."""

from functools import partial

import numpy as np

from ...family.population import moved_curves, own_curve
from ...family.posterior import FamilyPosterior
from ...family.records import SweepRecord
from ...laws.integration import voltage_rise
from ...support.arrays import Array, rises

_CHORD = 0.5  # e-folds of current
_NODES_A_STEP = 4


def gm_departure(fit: FamilyPosterior, sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents, and how far the measured g_m lies above the sweep's bare law, as a fraction.

    The currents are scaled to the reference size. Plain differences of a dense, quantised sweep would show little
    but the meter's rounding. So the slopes are taken between the means of bins, and the model's in the same way,
    which cancels the bias of binning.
    """
    assert sweep.points is not None and sweep.true_current is not None and sweep.coefficients is not None
    x, ratio = np.log(sweep.true_current), fit.design.current_ratio(sweep.conditions)
    # Only differences of the model's V_GS count, so it is summed from point to point.
    gm, current = partial(fit.reported.law.gm, sweep.coefficients), sweep.true_current
    model = np.append(0, np.cumsum(voltage_rise(gm, current[:-1], current[1:], _NODES_A_STEP)))
    place = np.sort(x)
    bins = ((place - place[0]) // min(_CHORD, (place[-1] - place[0]) / 6)).astype(np.intp)
    counts = np.bincount(bins)
    x, v, model = (
        np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (x, sweep.points.v, model)
    )
    rising = (rises(v) > 0) & (rises(model) > 0)
    return np.exp((x[1:] + x[:-1]) / 2)[rising] / ratio, rises(model)[rising] / rises(v)[rising] - 1


def measured_gm(fit: FamilyPosterior, sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents, and the measured g_m there in siemens, moved to the reference condition."""
    current, above = gm_departure(fit, sweep)
    own = own_curve(fit, sweep).scaled(1 / fit.design.current_ratio(sweep.conditions))
    moved = moved_curves(fit, [sweep]).gm(current) / own.gm(current)
    return current, (own.model_gm(current) * moved)[0] * (1 + above)


def gm_errors(fit: FamilyPosterior) -> dict[str, tuple[float, float]]:
    """The mean and the largest of |model - measured| / measured for each device in use, by its label."""
    errors = {}
    for device in fit.devices:
        above = [gm_departure(fit, sweep)[1] for sweep in device.sweeps if sweep.points]
        if above and len(error := np.abs(1 / (1 + np.concatenate(above)) - 1)):
            errors[device.label] = float(error.mean()), float(error.max())
    return errors
