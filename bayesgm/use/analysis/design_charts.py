"""What a designer reads against g_m/I."""

import numpy as np

from ...family.capacitance.small_signal import small_signal
from ...family.population import device_channels, new_devices, operating_curves
from ...family.posterior import FamilyPosterior
from ...support.arrays import Array

_DRAWS, _CURRENTS, _POINTS = 400, 50, 40
# The charts end at this share of the peak of g_m/I, where the current is no longer a function of it.
_NEAR_PEAK = 0.93


def design_curves(fit: FamilyPosterior, v_ds: float | None) -> tuple[Array, dict[str, Array]]:
    """Values of g_m/I; and by name, the 2.5, 50 and 97.5 % points of new devices that are each biased there."""
    chip, rng = fit.chips[0] if len(fit.chips) == 1 else None, np.random.default_rng(0)
    curves, currents = new_devices(fit, _DRAWS, rng, chip), np.geomspace(*fit.window, _CURRENTS)
    moved = (
        operating_curves(fit, curves, fit.window, v_ds, chip=chip, rng=rng)
        if fit.drain_curves or v_ds
        else None
    )
    if moved:
        currents = currents[np.median(moved.value("saturated", currents), axis=0) < 1.01 * fit.window[1]]
    gm, channel = (moved or curves).gm(currents), device_channels(fit, curves, chip=chip)
    found = small_signal(fit, curves, channel, currents, moved=moved, v_ds=v_ds or fit.v_ds, rng=rng)
    found["current"] = np.broadcast_to(currents, gm.shape)
    if moved and fit.drain_curves:
        found["gain"] = gm / moved.gds(currents)
    rising = np.maximum.accumulate((gm / currents)[:, ::-1], axis=1)
    gm_over_i = np.linspace(np.quantile(rising[:, 0], 0.975), _NEAR_PEAK * np.median(rising[:, -1]), _POINTS)

    def band(values: Array) -> Array:
        along = [
            np.interp(gm_over_i, own, np.log(row[::-1])) for own, row in zip(rising, values, strict=True)
        ]
        return np.exp(np.quantile(along, [0.025, 0.5, 0.975], axis=0))

    return gm_over_i, {name: band(found[name]) for name in ("current", "gain", "f_t") if name in found}
