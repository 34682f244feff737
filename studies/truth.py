"""Simulated families with known answers, under the conditions that a real bench adds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayesgm.data.simulate import CORRELATION, draw_devices, measure
from bayesgm.data.simulated_device import REFERENCE_CURRENT, Device
from bayesgm.hardware.simulator.accuracy import Unit
from bayesgm.laws import modified_acm as acm

CONDITIONS = ("clean", "2400", "spikes", "misfit", "outlier")
SERIES_OHMS = 50.0


@dataclass(frozen=True)
class Lot:
    table: pd.DataFrame
    devices: dict
    resistance: float


def long_table(sweeps):
    """A DataFrame from {(chip, device): (currents, voltages)}, marked as simulated."""
    frames = [
        pd.DataFrame({"chip": chip, "device": device, "V_GS (V)": v, "I_D (A)": i, "simulated": True})
        for (chip, device), (i, v) in sweeps.items()
    ]
    return pd.concat(frames, ignore_index=True)


def simulate(part, design, condition, rng):
    """A family of `part` on the thesis's plan.

    clean: 0.2 % current noise, 100 µV of voltage noise, and a voltmeter within ±300 µV.
    2400: one instrument's offsets, gains, resolution
    and noise, with ten samples a point below 1 µA. spikes: 3 % of the readings are off by 5 to 50 % in current.
    misfit: 50 Ω in series. outlier: one device has V_norm 15 % high and V_GS 120 mV low.
    """
    resistance = SERIES_OHMS if condition == "misfit" else 0.0
    devices = {key: replace(d, resistance=resistance) for key, d in draw_devices(part, design, rng).items()}
    if condition == "outlier":
        key, odd = next(iter(devices.items()))
        devices[key] = replace(odd, v_norm=1.15 * odd.v_norm, v_ref=odd.v_ref - 0.12)
    currents, sweeps = part.currents(), {}
    unit, offset = Unit.draw(int(rng.integers(2**31))), rng.uniform(-3e-4, 3e-4)
    for key, device in devices.items():
        if condition == "2400":
            sweeps[key] = unit.measure(device, np.repeat(currents, np.where(currents < 0.99e-6, 10, 1)), rng)
            continue
        spike = rng.choice([-1, 1], len(currents)) * rng.uniform(0.05, 0.5, len(currents))
        spike *= (rng.random(len(currents)) < 0.03) * (condition == "spikes")
        sweeps[key] = currents, measure(device, currents * np.exp(spike), rng) + offset
    return Lot(long_table(sweeps), devices, resistance)


def best_fit(device, window):
    """The (ln V_norm, ln I_norm, m, V_ref) that a family's fit means: least squares on ln g_m over the window."""
    own = np.array([np.log(device.v_norm), np.log(device.i_norm), device.m])
    v_ref = float(device.voltage(np.array(REFERENCE_CURRENT)))
    if not device.resistance:
        return np.append(own, v_ref)
    edges = np.linspace(*np.log(window), 201)
    current = np.exp((edges[1:] + edges[:-1]) / 2)
    true_gm = 1 / (1 / acm.gm(current, device.v_norm, device.i_norm, device.m) + device.resistance)
    fitted = least_squares(lambda p: np.log(acm.gm(current, *np.exp(p[:2]), p[2]) / true_gm), own, xtol=1e-12)
    return np.append(fitted.x, v_ref)


def device_from(values, resistance=0.0):
    """A device from (ln V_norm, ln I_norm, m, V_ref)."""
    return Device(*np.exp(values[:2]), *values[2:], resistance)


def population(part, resistance, window):
    """The true centre, chip SDs and device SDs of the best-fit parameters."""
    middle = best_fit(part.centre, window)
    centre = best_fit(replace(part.centre, resistance=resistance), window)
    slopes = np.column_stack(
        [
            (best_fit(device_from(middle + step, resistance), window) - centre) / 1e-3
            for step in 1e-3 * np.eye(4)
        ]
    )
    return centre, *(
        np.sqrt(np.diag(slopes @ (np.outer(sd, sd) * CORRELATION) @ slopes.T)) for sd in part.spreads()
    )


def on_model_scale(estimate, k):
    """An estimate's limits, with V_norm and I_norm as logarithms."""
    limits = np.array([estimate.lower, estimate.upper])
    return np.log(limits) if k < 2 else limits
