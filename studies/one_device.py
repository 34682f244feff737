"""How the estimators of one device compare: python studies/one_device.py [gm|parameters|conti|series ...]"""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import few, measured, print_table, run_parts, sized
from scipy.linalg import toeplitz

from bayesgm import InputError, Sweep, fit_conti, fit_family, fit_grid, fit_mle, fit_series, read_sweep
from bayesgm.data.screening.screen import screen
from bayesgm.data.simulate import PARTS, draw_devices, measure
from bayesgm.fit.grid.fit import grid_optimum
from bayesgm.fit.grid.points import measured_points
from bayesgm.laws import modified_acm as acm
from bayesgm.laws.modified_acm import GM_NAMES
from bayesgm.support.workers import one_blas_thread

PART = PARTS["ald1106"]
WEIGHTINGS = ("absolute", "relative", "covariance")
SWEEPS, FAMILIES = 30, 4


def rms_over_decades(errors, current):
    """The rms with every decade of current counting alike, however dense its points are."""
    return np.sqrt(np.average(errors**2, weights=np.abs(np.gradient(np.log(current)))))


def simulated_gm_errors(rng, *, resistance=0.0, drift=0.0, offset=0.0):
    """Each weighting's error against the true g_m of one simulated sweep."""
    device, i = replace(PART.centre, resistance=resistance), PART.currents()
    wander = drift * np.cumsum(rng.standard_normal(len(i))) / np.sqrt(len(i))
    sweep = Sweep(measure(device, i, rng) + wander, i + offset, forced="current")
    truth = 1 / (1 / acm.gm(i, device.v_norm, device.i_norm, device.m) + resistance)
    return [rms_over_decades(np.log(fit_mle(sweep, weighting=w).gm(i) / truth), i) for w in WEIGHTINGS]


def halves(sweep):
    """The even and the odd readings."""
    return [replace(sweep, v_gs=sweep.v_gs[k::2], i_d=sweep.i_d[k::2], clipped=None) for k in (0, 1)]


def measured_sweeps():
    return {
        (f.parent.name, f.stem): read_sweep(f) for f in few(sorted(measured("ald1106").glob("*/*.csv")), 4)
    }


def held_out_gm_errors(sweep):
    """Each weighting's error, fitted to the even readings, against the g_m of the odd ones."""
    even, odd = halves(sweep)
    fits = [fit_mle(even, weighting=weighting) for weighting in WEIGHTINGS]
    points = measured_points(screen(odd, i_min=fits[0].window[0], i_max=fits[0].window[1]))[0]
    return [rms_over_decades(np.log(fit.gm(points.i) / points.gm), points.i) for fit in fits]


def gm():
    rng = np.random.default_rng(1)
    cases = {
        "Simulated: white noise": {},
        "Simulated: V_GS drifts by 3 mV": {"drift": 0.003},
        "Simulated: 0.3 nA meter offset": {"offset": 3e-10},
        "Simulated: 50 Ω in series": {"resistance": 50.0},
    }
    errors = {
        name: [simulated_gm_errors(rng, **case) for _ in few(range(SWEEPS))] for name, case in cases.items()
    }
    held_out = errors["Measured ALD1106, held out"] = []
    for name, sweep in measured_sweeps().items():
        try:
            held_out.append(held_out_gm_errors(sweep))
        except InputError as error:
            print(f"Left out {'/'.join(name)}: {getattr(error, 'reason', error)}")
    rows = []
    for name, table in errors.items():
        medians = [f"{100 * error:.2f} %" for error in np.median(table, axis=0)]
        rows.append([name, *medians, f"{sum(row[2] < row[1] for row in table)} of {len(table)}"])
    print_table(["Median rms error of g_m", *WEIGHTINGS, "covariance is better than relative"], rows)


def estimates(sweeps):
    """Each estimator's (ln V_norm, ln I_norm, m) by chip and device, for the sweeps that all can fit."""
    table = pd.concat(
        pd.DataFrame({"chip": chip, "device": device, "V_GS (V)": sweep.v_gs, "I_D (A)": sweep.i_d})
        for (chip, device), sweep in sweeps.items()
    )
    found = {}
    for device in fit_family(table, seed=1, draws=500).to_dict()["devices"]:
        key = device["chip"], device["device"]
        if not device["used"]:
            continue
        grid, mle = fit_grid(sweeps[key]).fits, fit_mle(sweeps[key]).to_dict()
        optima = {f"Grid, `{cost}`": grid[cost] for cost in ("gm_linf", "gm_l1", "v_l1")}
        optima["Grid, `gm_l1`, refined"] = grid_optimum(screen(sweeps[key]), refine=True)
        values = {name: [best.v_norm, best.i_norm, best.m] for name, best in optima.items()}
        for name, result in (("MLE", mle), ("Pooled", device)):
            values[name] = [result[parameter]["median"] for parameter in GM_NAMES]
        found[key] = {name: place(*three) for name, three in values.items()}
    return found


def place(v_norm, i_norm, m):
    return np.array([np.log(v_norm), np.log(i_norm), m])


def median_errors(misses):
    """A cell for each estimator."""
    medians = {name: np.median([np.abs(miss[name]) for miss in misses], axis=0) for name in misses[0]}
    return {name: f"{100 * v:.2f} %, {100 * i:.2f} %, {m:.5f}" for name, (v, i, m) in medians.items()}


def parameters():
    rng, i, columns = np.random.default_rng(2), PART.currents(), []
    for noise in few((0.002, 0.03)):
        misses = []
        for _ in few(range(FAMILIES)):
            devices = draw_devices(PART, [4, 4, 4], rng)
            sweeps = {key: Sweep(measure(device, i, rng, noise), i) for key, device in devices.items()}
            for key, found in estimates(sweeps).items():
                truth = place(devices[key].v_norm, devices[key].i_norm, devices[key].m)
                misses.append({name: value - truth for name, value in found.items()})
        columns.append(median_errors(misses))

    # Measured devices have no known truth, so two halves of each sweep are set against each other.
    split = {key: halves(sweep) for key, sweep in measured_sweeps().items()}
    even, odd = (estimates({key: pair[k] for key, pair in split.items()}) for k in (0, 1))
    both = [key for key in even if key in odd]
    misses = [{name: (even[key][name] - odd[key][name]) / np.sqrt(2) for name in even[key]} for key in both]
    columns.append(median_errors(misses))
    header = ["Method", "Simulated, 0.2 % of noise", "Simulated, 3 % of noise", "Measured ALD1106"]
    print_table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])


def conti():
    """How often the 95 % intervals of `fit_conti` contain the true value, for the ACM model's g_m."""
    rng, i = np.random.default_rng(3), np.geomspace(1e-9, 1e-3, 60)
    truth = place(PART.centre.v_norm, PART.centre.i_norm, PART.centre.m)

    def model(p):
        value = acm.gm(i, np.exp(p[0]), np.exp(p[1]), p[2])
        return {"gm": (value, value[:, None] * acm.LAW.sensitivities(p, i)[:, :3])}

    rows = []
    for dice, covariance in ((1, "diagonal"), (3, "diagonal"), (3, "full"), (10, "full")):
        rows.append([str(dice), covariance])
        for memory in (0, 0.7, 0.95):
            root, held = np.linalg.cholesky(toeplitz(memory ** np.arange(len(i)))), []
            for _ in range(sized(60, 1)):
                own = truth + (dice > 1) * rng.standard_normal((dice, 3)) * PART.sd
                noise = 0.01 * rng.standard_normal((dice, len(i))) @ root.T
                data = {"gm": np.array([model(p)["gm"][0] for p in own]) * (1 + noise)}
                fit = fit_conti(model, data, {"v": -3, "i": -13, "m": 0.5}, covariance=covariance)
                held += [true in found for true, found in zip(truth, fit.estimates.values(), strict=True)]
            rows[-1].append(f"{100 * np.mean(held):.0f} %")
    print_table(["Dice", "Covariance", "White errors", "Lag-1 correlation 0.7", "0.95"], rows)


def series():
    rows = []
    for pattern, by, i_max, unit in (
        ("SG13_nmosHV*idvg*", "v_sb", 250e-6, "V"),
        ("SG13_nmos*S541_5*idvg*", "temperature", 150e-6, "K"),
    ):
        for row in fit_series(sorted(measured("ihp-sg13g2").glob(pattern)), by=by, i_max=i_max).rows:
            cells = row.fit.v_norm.format("V"), row.fit.i_norm.format("A"), row.fit.m.format()
            rows.append([f"{row.value:.3g} {unit}", *cells])
    print_table(["V_SB or temperature", "V_norm", "I_norm", "m"], rows)


if __name__ == "__main__":
    with one_blas_thread():
        run_parts(gm, parameters, conti, series)
