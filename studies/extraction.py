"""The classic extraction: coverage on simulated truth, and every IHP device.

python studies/extraction.py
"""

import numpy as np
from common import few, measured, print_table

from bayesgm.fit.classic.extract import extract
from bayesgm.laws import ekv, square_law
from bayesgm.laws.physics import VOLTS_PER_KELVIN

U_T = 300 * VOLTS_PER_KELVIN
NAMES = {
    "v_th": "V_th",
    "mu_cox": "µC_ox",
    "lambda": "lambda",
    "gamma": "gamma",
    "phi": "phi",
    "swing": "Swing",
    "i_off": "I_off",
}
RUNS = 100


def family(current, step, noise, rng):
    """Transfer, body-bias and output curves, with relative `noise` and 1 pA of meter noise."""
    gate, drain = np.arange(0, 3.001, step), np.arange(0, 3.001, step)
    curves = [(gate, 0.05, v_sb) for v_sb in (0, 0.5, 1, 1.5, 2)] + [(gate, 3.0, 0)]
    curves += [(v_gs, drain, 0) for v_gs in (1.0, 1.5, 2.0, 2.5)]
    tables = []
    for v_gs, v_ds, v_sb in curves:
        clean = current(v_gs, v_ds, v_sb)
        read = (
            clean + noise * clean * rng.standard_normal(len(clean)) + 1e-12 * rng.standard_normal(len(clean))
        )
        tables.append({"v_gs": v_gs, "v_ds": v_ds, "v_sb": v_sb, "i_d": read})
    return tables


def textbook_device(rng):
    """A square law with an exponential tail, for which every quantity has an exact value."""
    v_th, beta, modulation, gamma, phi, n = rng.uniform(
        [0.45, 1e-4, 0.02, 0.3, 0.65, 1.2], [0.8, 1e-3, 0.1, 0.7, 0.95, 1.6]
    )

    def current(v_gs, v_ds, v_sb):
        threshold = v_th + square_law.threshold_shift(v_sb, gamma, phi)
        tail = beta * U_T**2 * np.exp(np.minimum(v_gs - threshold, 0) / (n * U_T)) * -np.expm1(-v_ds / U_T)
        return np.maximum(tail, square_law.current(v_gs, v_ds, threshold, beta, modulation))

    at_top = np.mean(modulation / (1 + modulation * (3 - np.array([1.0, 1.5, 2.0, 2.5]) + v_th)))
    return current, (v_th, beta, at_top, gamma, phi, n * U_T * np.log(10), current(0, 3.0, 0))


def smooth_device(rng):
    """EKV with mobility reduction, where nothing is quite straight. The truth is the model's parameters."""
    v_th, beta, modulation, gamma, phi, kappa = rng.uniform(
        [0.45, 1e-4, 0.02, 0.3, 0.65, 0.65], [0.8, 1e-3, 0.1, 0.7, 0.95, 0.85]
    )

    def current(v_gs, v_ds, v_sb):
        threshold = v_th + square_law.threshold_shift(v_sb, gamma, phi)
        return ekv.current([2 * beta * U_T**2 / kappa, kappa, threshold, modulation, 0.1], v_gs, v_ds, 0, U_T)

    at_top = modulation / (1 + 3 * modulation)
    return current, (v_th, beta, at_top, gamma, phi, U_T * np.log(10) / kappa, current(0, 3.0, 0))


def coverage():
    rows = []
    for label, device, step, noise in (
        ("Square law, 50 mV steps, 0.1 % noise", textbook_device, 0.05, 1e-3),
        ("Square law, 10 mV steps, 1 % noise", textbook_device, 0.01, 1e-2),
        ("EKV with mobility reduction, 50 mV steps, 0.1 % noise", smooth_device, 0.05, 1e-3),
    ):
        rng, runs = np.random.default_rng(1), []
        for _ in few(range(RUNS)):
            current, truth = device(rng)
            result = extract(family(current, step, noise, rng), width=1, length=1, temperature=300)
            found = [(result[name], value) for name, value in zip(NAMES, truth, strict=True)]
            runs.append([(v in e, e.median / v - 1) if e else (False, np.nan) for e, v in found])
        covered, errors = np.transpose(runs, (2, 1, 0))
        cells = [
            f"{100 * inside.mean():.0f} ({100 * np.nanmedian(error):+z.1f} %)"
            for inside, error in zip(covered, errors, strict=True)
        ]
        rows.append([label, *cells])
    print(f"Percent of {RUNS} simulated devices whose interval holds the truth (median error)\n")
    print_table(["Simulated device", *NAMES.values()], rows)


def ihp():
    devices = {}
    for path in sorted(measured("ihp-sg13g2").glob("*.mdm")):
        kind, size, _, kelvin = path.stem.removeprefix("SG13_").split("~")
        width, length = (float(part[1:].replace("u", ".")) for part in size.split("_")[:2])
        devices.setdefault(f"{kind} {width:g}/{length:g}, {kelvin[:-1]} K", []).append(path)
    shown = {"v_th": "V", "mu_cox": "A/V²", "lambda": "", "gamma": "", "swing": "V"}
    rows = []
    for name, paths in few(devices.items()):
        result = extract(paths)
        cells = [result[key].format(unit) if result[key] else "–" for key, unit in shown.items()]
        rows.append([name, *cells, f"{result['phi'].median:.2f}" + " (bound)" * result.body.at_bound])
    print_table(["Device, W/L in µm", "V_th", "µC_ox", "lambda, 1/V", "gamma, √V", "Swing", "phi, V"], rows)


if __name__ == "__main__":
    coverage()
    ihp()
