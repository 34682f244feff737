"""Do the 95 % intervals of g_ds and of the gain hold on a bench with faults? Everything here is simulated.

    python studies/simulated_drain.py [FAMILIES]

A family is three chips of three ALD1106 or ALD1107, each with one transfer curve and four output curves. Two
Keithley 2400 measure it, with a gain and an offset on each range, resolution and noise. The part adds noise,
and drifts between its curves. The table gives the share of true values inside the intervals, the median ratio
of an interval's ends, and 100 x the rms of ln(median/true).
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from common import few, in_parallel, print_table

import bayesgm
from bayesgm.data.simulate import OUTPUT_LEVELS, PARTS, TOP_V_DS, draw_devices
from bayesgm.data.simulated_device import DRAIN_STEPS, gate_steps
from bayesgm.hardware.simulator.accuracy import Unit

# The part's relative noise; and the SDs of its drift between two curves, in volts at the gate and in current.
NOISE, GATE_DRIFT, CURRENT_DRIFT = 1e-3, 5e-4, 3e-3
# Multiples of I_norm, each with its V_DS. The output curves are at 0.1, 2, 30 and 500 times I_norm.
REGIONS = {
    "Saturation": [(0.4, 0.5), (2, 4.0), (8, 1.0), (30, 2.5), (150, 3.5)],
    "Linear": [(1, 0.04), (60, 0.15)],
}
QUANTITIES = {"gds": "g_ds", "gain": "Gain", "gm": "g_m"}
NEW_DEVICES = 40


def curve(device, v_gs, v_ds, units, rng):
    """One curve's readings. A `v_ds` of None ties the drain to the gate."""
    gate = units[0].sources["VOLT"].source(v_gs, rng)
    drain = gate if v_ds is None else units[1].sources["VOLT"].source(v_ds, rng)
    flowing = device.current(gate + rng.normal(0, GATE_DRIFT), drain)
    flowing *= np.exp(rng.normal(0, CURRENT_DRIFT) + rng.normal(0, NOISE, len(flowing)))
    read = units[1].meters["CURR"].read(flowing, rng)
    return pd.DataFrame({"V_GS (V)": v_gs, "V_DS (V)": v_gs if v_ds is None else v_ds, "I_D (A)": read})


def measured(part, devices, tied, rng):
    units = [Unit.draw(int(seed)) for seed in rng.integers(2**31, size=2)]
    gates, drains = np.arange(0, 3, 0.02), TOP_V_DS * DRAIN_STEPS
    biases = [(gates, None if tied else np.full(len(gates), 3.0))]
    biases += [(np.full(len(drains), gate), drains) for gate in gate_steps(part.centre, OUTPUT_LEVELS)]
    return pd.concat(
        curve(device, *bias, units, rng).assign(chip=chip, device=name, simulated=True)
        for (chip, name), device in devices.items()
        for bias in biases
    )


def replicate(seed):
    """The scores by row of the table; whether the fit is trusted; and how many curves it left out."""
    rng, part = np.random.default_rng(seed), PARTS[("ald1106", "ald1107")[seed % 2]]
    devices, scores = draw_devices(part, [3] * 3, rng), defaultdict(list)
    fit = bayesgm.fit_family(measured(part, devices, seed % 4 < 2, rng), seed=1)
    subjects = {"/".join(key): [devices[key]] for key in few(list(devices)[::4])}
    subjects[None] = draw_devices(part, [1] * NEW_DEVICES, rng).values()
    for name, truths in subjects.items():
        for region, points in REGIONS.items():
            for level, v_ds in few(points):
                current = level * part.centre.i_norm
                found = bayesgm.predict(fit, current, v_ds=v_ds, device=name)
                for truth in (each.operating_point(current, v_ds) for each in truths):
                    for key, label in QUANTITIES.items():
                        e, true = getattr(found, key), truth[key]
                        row = "Measured" if name else "New", region, label
                        scores[row].append((true in e, e.upper / e.lower, np.log(e.median / true)))
    return scores, fit.trusted, sum(bool(sweep.left_out) for sweep in fit.sweeps)


def main(families):
    scores, trusted, left_out = zip(*in_parallel(replicate, [(n,) for n in range(families)]), strict=True)
    rows = []
    for row in scores[0]:
        held, span, error = np.concatenate([own[row] for own in scores]).T
        rms = np.sqrt(np.mean(error**2))
        rows.append([*row, f"{100 * held.mean():.0f}", f"{np.median(span):.3f}", f"{100 * rms:.1f}"])
    print_table(["Device", "Region", "Quantity", "Coverage, %", "Upper / lower", "Error, %"], rows)
    print(f"{sum(trusted)} of {families} fits were trusted, and {sum(left_out)} curves were left out.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
