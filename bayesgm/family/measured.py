"""The measured g_m of a fit's sweeps, and the model's error against it."""

import numpy as np

from ..models.acm import Array
from .population import sweep_curves
from .records import SweepRecord
from .result import FamilyFit

_CHORD = 0.5  # e-folds of current


def measured_gm(sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents and g_m, from the slopes between the means of bins half an e-fold wide. No device model enters.

    Plain differences of a dense, quantised sweep would show little but the meter's rounding.
    """
    assert sweep.points is not None and sweep.true_current is not None
    x = np.log(sweep.true_current)
    place = np.sort(x)
    bins = np.unique((place - place[0]) // min(_CHORD, np.ptp(x) / 6), return_inverse=True)[1]
    x, v = (np.bincount(bins, values) / np.bincount(bins) for values in (x, sweep.points.v))
    rising = (np.diff(v) > 0) & (np.diff(x) > 0)
    current = np.exp(x[1:] + x[:-1])[rising] ** 0.5
    return current, current * np.diff(x)[rising] / np.diff(v)[rising]


def gm_departure(fit: FamilyFit, sweep: SweepRecord) -> tuple[Array, Array]:
    """Currents, and how far the measured g_m lies above the sweep's three-parameter model, as a fraction."""
    assert sweep.coefficients is not None
    current, gm = measured_gm(sweep)
    return current, gm / sweep_curves(fit, sweep.coefficients).model_gm(current)[0] - 1


def gm_errors(fit: FamilyFit) -> dict[str, tuple[float, float]]:
    """The mean and the largest of |model - measured| / measured for each device in use, by its label."""
    errors = {}
    for device in fit.devices:
        above = [gm_departure(fit, sweep)[1] for sweep in device.sweeps if sweep.points]
        if above and len(error := np.abs(1 / (1 + np.concatenate(above)) - 1)):
            errors[device.label] = float(error.mean()), float(error.max())
    return errors
