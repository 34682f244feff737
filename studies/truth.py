"""The true values behind simulated sweeps."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayesgm.data.simulated_device import REFERENCE_CURRENT
from bayesgm.laws import modified_acm as acm


def long_table(sweeps):
    """A DataFrame from {(chip, device): (currents, voltages)}, marked as simulated."""
    frames = [
        pd.DataFrame({"chip": chip, "device": device, "V_GS (V)": v, "I_D (A)": i, "simulated": True})
        for (chip, device), (i, v) in sweeps.items()
    ]
    return pd.concat(frames, ignore_index=True)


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


def on_model_scale(estimate, k):
    """An estimate's limits, with V_norm and I_norm as logarithms."""
    limits = np.array([estimate.lower, estimate.upper])
    return np.log(limits) if k < 2 else limits
