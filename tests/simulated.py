"""Simulated sweeps and families for the tests."""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from bayesgm import Sweep, acm
from bayesgm.data.simulate import OUTPUT_LEVELS, PARTS, TOP_V_DS, draw_devices
from bayesgm.data.simulated_device import gate_steps, measure, measure_outputs

PART = PARTS["ald1106"]
TRUTH = PART.centre
QUICK = {"draws": 600, "tune": 250, "seed": 1}


def forced_current(currents=None, device=TRUTH, seed=0, noise=0.002):
    currents = PART.currents() if currents is None else currents
    return Sweep(measure(device, currents, np.random.default_rng(seed), noise), currents)


def forced_voltage(low=0.0, high=4.0, points=401, device=TRUTH, seed=0, noise=0.002):
    """Voltages on an even grid, and the currents that they give."""
    v, x = np.linspace(low, high, points), np.linspace(np.log(1e-17), np.log(0.1), 6000)
    exact = np.exp(np.interp(v, device.voltage(np.exp(x)), x))
    return v, exact * np.exp(noise * np.random.default_rng(seed).standard_normal(points))


def ekv_sweep(seed):
    """An EKV device with mobility reduction, and the modified ACM's best (V_norm, I_norm, m) for it."""
    currents, rng = np.geomspace(1e-8, 1e-3, 51), np.random.default_rng(seed)
    v = np.linspace(0, 6, 6000)
    root = np.logaddexp(0, (v - 0.7) / 0.072)
    curve = CubicSpline(np.log(1e-6 * root**2 / (1 + 0.0036 * root)), v)
    even = np.geomspace(currents[0], currents[-1], 201)[1::2]
    gm = even / curve(np.log(even), 1)
    best = least_squares(lambda p: np.log(acm.gm(even, *np.exp(p[:2]), p[2]) / gm), [-3.3, -14, 0.55]).x
    noisy = curve(np.log(currents) + rng.normal(0, 0.002, len(currents))) + rng.normal(0, 1e-4, len(currents))
    return Sweep(noisy, currents), (*np.exp(best[:2]), best[2])


def long_table(sweeps):
    """A DataFrame from {(chip, device[, take]): Sweep}."""
    names = ("chip", "device", "take")
    return pd.concat(
        pd.DataFrame(
            {**dict(zip(names, key, strict=False)), "V_GS (V)": s.v_gs, "I_D (A)": s.i_d, "simulated": True}
        )
        for key, s in sweeps.items()
    ).reset_index(drop=True)


def family(design, part=PART, seed=0):
    """The true devices and their sweeps."""
    devices = draw_devices(part, design, np.random.default_rng(seed))
    return devices, {
        key: forced_current(part.currents(), device, [seed, n])
        for n, (key, device) in enumerate(devices.items())
    }


def transfer(device, v_ds, rng, noise=5e-4):
    """A sweep of forced voltage from weak to strong inversion, at one drain voltage."""
    v_gs = np.arange(0.3, 2.5, 0.03)
    i_d = device.current(v_gs, v_ds) * np.exp(noise * rng.standard_normal(len(v_gs)))
    return pd.DataFrame({"V_GS (V)": v_gs, "V_DS (V)": v_ds, "I_D (A)": i_d})


def drain_family(design, voltages, levels=OUTPUT_LEVELS, part=PART, seed=0):
    """The true devices; and for each, its transfer curves at `voltages` and then its output curves at `levels`."""
    rng = np.random.default_rng(seed)
    devices, gates = draw_devices(part, design, rng), gate_steps(part.centre, levels)
    return devices, {
        key: [transfer(device, v_ds, rng) for v_ds in voltages]
        + [measure_outputs(device, [gate], TOP_V_DS, rng) for gate in gates]
        for key, device in devices.items()
    }


def stacked(curves):
    """A long table from {(chip, device): curves}, in which nothing marks where a curve ends."""
    tables = (pd.concat(own).assign(chip=chip, device=device) for (chip, device), own in curves.items())
    return pd.concat(tables, ignore_index=True).assign(simulated=True)
