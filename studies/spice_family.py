"""Families from a device model that is not ours: ngspice's BSIM3. Everything here is simulated. Needs ngspice.

    python studies/spice_family.py [FAMILIES]

Chips and devices vary in threshold, mobility and subthreshold factor. The truth is each device's exact g_m,
and the best fit of the modified ACM to it over the window. 400 further devices stand for the whole family.
"""

import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import few, in_parallel, print_table, sized
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares
from truth import long_table, on_model_scale

import bayesgm
from bayesgm.family.population import new_devices
from bayesgm.laws import modified_acm as acm
from bayesgm.laws.modified_acm import GM_NAMES

WINDOW = (1e-8, 3e-3)
# Threshold in V, mobility in cm²/Vs, and the subthreshold factor: their centre, and their SDs at each level.
CENTRE, CHIP_SD, DEVICE_SD = np.array([[0.7, 450, 1.0], [0.03, 18, 0.04], [0.002, 4, 0.01]])
CHECKED = np.geomspace(*WINDOW, 201)[1::2]


def curves(devices):
    """V_GS against ln I of each diode-connected device, as a spline through ngspice's solution."""
    lines = ["simulated family", "vg g 0 0"]
    for n, (threshold, mobility, factor) in enumerate(devices):
        lines += [
            f".model n{n} nmos level=8 version=3.3.0 tox=5e-8 nch=2e16 k1=0.7 k2=0 vth0={threshold} u0={mobility}",
            f"+ nfactor={factor} rdsw=2000",
            f"v{n} g d{n} 0",
            f"m{n} d{n} d{n} 0 0 n{n} w=138u l=7.8u",
        ]
    probes = " ".join(f"i(v{n})" for n in range(len(devices)))
    lines += [
        ".options gmin=1e-16 reltol=1e-9 abstol=1e-18",
        ".control",
        "set wr_singlescale",
        "set numdgt=12",
    ]
    lines += ["dc vg 0.1 6 0.005", f"wrdata out.txt {probes}", "quit", ".endc", ".end", ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "family.cir").write_text("\n".join(lines))
        subprocess.run(["ngspice", "-b", "family.cir"], cwd=folder, check=True, capture_output=True)
        v, *currents = np.loadtxt(Path(folder, "out.txt")).T
    assert all(i[0] < WINDOW[0] and i[-1] > WINDOW[1] for i in currents)
    return [CubicSpline(np.log(i), v) for i in currents]


def true_gm(curve, current=CHECKED):
    return current / curve(np.log(current), 1)


def best_fit(curve, window=WINDOW):
    current = np.geomspace(*window, 201)[1::2]
    gm, start = true_gm(curve, current), [np.log(0.04), np.log(1e-6), 0.55]
    return least_squares(lambda p: np.log(acm.gm(current, *np.exp(p[:2]), p[2]) / gm), start).x


def sweep(curve, forced, top, rng):
    """Currents and voltages with 0.2 % of noise; also 100 µV where current is forced, or else a floor of 0.3 nA."""
    if forced == "current":
        current = np.geomspace(WINDOW[0], top, 120)
        x = np.log(current) + 0.002 * rng.standard_normal(len(current))
        return current, curve(x) + 1e-4 * rng.standard_normal(len(current))
    v = curve(curve.x)[::4]
    exact = np.exp(curve.x[::4])[v < curve(np.log(top))]
    return exact + rng.standard_normal(len(exact)) * np.hypot(0.002 * exact, 3e-10), v[: len(exact)]


def draw(chips, each, rng):
    means = CENTRE + CHIP_SD * rng.standard_normal((chips, 1, 3))
    return curves((means + DEVICE_SD * rng.standard_normal((chips, each, 3))).reshape(-1, 3))


def replicate(seed, chips, forced, everyone, everyones_gm):
    rng = np.random.default_rng([seed, chips])
    devices, sweeps = draw(chips, 4, rng), {}
    for n, curve in enumerate(devices):
        # Every other chip stops a decade early.
        sweeps[f"c{n // 4}", f"d{n % 4}"] = sweep(curve, forced, WINDOW[1] / (10 if n // 4 % 2 else 1), rng)
    fit = bayesgm.fit_family(
        long_table(sweeps), seed=seed, i_min=WINDOW[0], i_max=WINDOW[1], draws=600, tune=250
    )
    truths = np.array([best_fit(curve, fit.window) for curve in devices])
    alone = [bayesgm.fit_mle(bayesgm.Sweep(v, i)) for i, v in list(sweeps.values())[:8]]

    def held(estimate, k, values):
        low, high = on_model_scale(estimate, k)
        return np.mean((low <= values) & (values <= high))

    names = list(enumerate(GM_NAMES))
    low, high = np.quantile(new_devices(fit, 4000, rng).gm(CHECKED), [0.025, 0.975], axis=0)
    return [
        np.mean([held(fit.parameters[name].centre, k, everyone[:, k].mean()) for k, name in names]),
        np.mean(
            [
                held(e[name], k, t[k])
                for e, t in zip(fit.device_estimates, truths, strict=True)
                for k, name in names
            ]
        ),
        np.mean([held(fit.parameters[name].new_device, k, everyone[:, k]) for k, name in names]),
        np.mean((low <= everyones_gm) & (everyones_gm <= high)),
        np.mean(
            [
                held(getattr(one, name), k, best_fit(curve, one.window)[k])
                for one, curve in zip(alone, devices, strict=False)
                for k, name in names
            ]
        ),
    ]


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    lot = draw(sized(400, 4), 1, np.random.default_rng(0))
    everyone, everyones_gm = np.array([best_fit(c) for c in lot]), np.array([true_gm(c) for c in lot])
    rows = []
    for chips, forced in few(product((3, 10), ("current", "voltage"))):
        found = np.mean(
            in_parallel(replicate, [(seed, chips, forced, everyone, everyones_gm) for seed in range(count)]),
            axis=0,
        )
        rows.append([f"{chips}x4", forced, *(f"{100 * value:.1f}" for value in found)])
    print_table(
        [
            "Design",
            "Forced",
            "Centre",
            "Devices",
            "New device",
            "Its g_m",
            "`fit_mle`",
        ],
        rows,
    )
