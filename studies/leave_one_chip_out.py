"""Do the predictions hold on a measured chip that the fit never saw?

Each ALD1106 chip is left out in turn. Its devices' parameters and smoothed g_m are then compared with the 95 %
intervals for a new device. Run: python studies/leave_one_chip_out.py
"""

import numpy as np
from common import measured, print_table

import bayesgm
from bayesgm.family.population import new_devices
from bayesgm.models.parameters import GM_NAMES


def smoothed_gm(points, currents):
    """g_m from local quadratics of V against ln I, one e-fold either way. No device model enters."""
    x, slopes = np.log(points.i), []
    for centre in np.log(currents):
        near = np.argsort(np.abs(x - centre))[: max(np.sum(np.abs(x - centre) < 1), 5)]
        slopes.append(np.polyfit(x[near] - centre, points.v[near], 2)[1])
    return currents / np.array(slopes)


def main():
    data = measured("ald1106")
    whole = bayesgm.fit_family(data, seed=1)
    window = dict(zip(("i_min", "i_max"), whole.window, strict=True))
    rows, totals = [], np.zeros((3, 2), int)
    for chip in whole.chips:
        fit = bayesgm.fit_family(data, seed=1, exclude=chip, i_ref=whole.i_ref, draws=1000, **window)
        devices = new_devices(fit, 8000, np.random.default_rng(0))
        pooled, unshrunk, band = [], [], []
        for device in (device for device in whole.devices if device.chip == chip and device.used):
            own = whole.details.estimate[device.index]
            for k, name in enumerate(GM_NAMES):
                interval = fit.parameters[name].new_device
                pooled.append(whole.device_estimates[device.index][name].median in interval)
                unshrunk.append((np.exp(own[k]) if k < 2 else own[k]) in interval)
            points = device.sweeps[0].points
            low, high = np.log10(points.window)
            currents = 10 ** np.arange(low + 0.25, high - 0.2, 0.25)
            lower, upper = np.quantile(devices.gm(currents), [0.025, 0.975], axis=0)
            gm = smoothed_gm(points, currents)
            band += list((lower <= gm) & (gm <= upper))
        counts = np.array([[sum(hits), len(hits)] for hits in (pooled, unshrunk, band)])
        totals += counts
        rows.append([chip, *(f"{held}/{of}" for held, of in counts)])
    rows.append(["all", *(f"{held / of:.1%} of {of}" for held, of in totals)])
    print_table(["Chip left out", "Pooled parameters", "Unshrunk parameters", "Smoothed g_m"], rows)


if __name__ == "__main__":
    main()
