"""The measured g_m of a fit's sweeps, and the model's error against it."""

import numpy as np

from ...family.population import moved_curves, own_curve
from ...family.posterior import FamilyPosterior
from ...family.records import SweepRecord
from ...laws.integration import voltage_rise
from ...support.arrays import Array

_CHORD = 0.5  # e-folds of current


def gm_departure(fit: FamilyPosterior, sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents, and how far the measured g_m lies above the sweep's bare law, as a fraction.

    The currents are scaled to the reference size. Plain differences of a dense, quantised sweep would show little
    but the meter's rounding. So the slopes are taken between the means of bins, and the model's in the same way,
    which cancels the bias of binning.
    """
    assert sweep.points is not None and sweep.true_current is not None and sweep.coefficients is not None
    x, ratio = np.log(sweep.true_current), fit.design.current_ratio(sweep.conditions)
    model = voltage_rise(
        lambda at: fit.reported.law.gm(np.asarray(sweep.coefficients), at),
        fit.i_ref * ratio,
        sweep.true_current,
    )
    place = np.sort(x)
    bins = np.unique((place - place[0]) // min(_CHORD, np.ptp(x) / 6), return_inverse=True)[1]
    x, v, model = (np.bincount(bins, values) / np.bincount(bins) for values in (x, sweep.points.v, model))
    rising = (np.diff(v) > 0) & (np.diff(model) > 0)
    return np.exp((x[1:] + x[:-1]) / 2)[rising] / ratio, np.diff(model)[rising] / np.diff(v)[rising] - 1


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
