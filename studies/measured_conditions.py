"""Measured families across conditions: how well a size or a temperature that was left out is predicted.

    python studies/measured_conditions.py [left_out|families|body ...]

Each prediction comes from a whole new fit. It is compared with the left-out sweep at four currents a square, where
the truth is a cubic spline of ln I against V_GS. The error of g_m is the logarithm of the ratio.
"""

from itertools import product

import numpy as np
import pandas as pd
from common import SHARED, TITLES, few, in_parallel, manifest, measured, print_table, run_parts
from scipy.interpolate import CubicSpline

import bayesgm

PER_SQUARE = np.array([1e-8, 1e-7, 1e-6, 1e-5])
IHP = ("ihp-nmos", "ihp-pmos")
LEFT_OUT = [("343 K", "temperature", [343.15]), ("One size", "device", None)]


def truth(row):
    """V_GS and g_m at each current, from the readings on the rising part of the sweep."""
    sweep = bayesgm.read_sweep(row.file)
    sign = np.sign(sweep.v_ds)
    order, currents = np.argsort(sign * sweep.v_gs), PER_SQUARE * row.width / row.length
    v, i = sign * sweep.v_gs[order], np.abs(sweep.i_d[order])
    first = np.flatnonzero(i < currents[0] / 100).max(initial=np.argmin(i))
    spline, fine = CubicSpline(v[first:], np.log(i[first:])), np.linspace(v[first], v[-1], 5000)
    volts = np.interp(np.log(currents), spline(fine), fine)
    return zip(currents, volts, currents * spline(volts, 1), strict=True)


def errors_without(name, column, value):
    """For each left-out sweep and current: the two errors, whether each interval holds, and their half-widths."""
    table, found = manifest(f"conditions/{name}"), []
    out = table[column] == value
    fit = bayesgm.fit_family(table[~out], seed=1, draws=300, tune=200)
    # A size is scored at the temperature at which every size was measured.
    for row in table[out & ((column != "device") | (table["temperature"] == 300.15))].itertuples():
        there = fit.at(temperature=row.temperature, width=row.width, length=row.length)
        for current, volts, gm in truth(row):
            new = bayesgm.predict(there, current, chip=fit.chips[0])
            errors = new.v_gs.median - volts, np.log(new.gm.median / gm)
            reach = (new.v_gs.upper - new.v_gs.lower) / 2, np.log(new.gm.upper / new.gm.lower) / 2
            found.append([*errors, volts in new.v_gs, gm in new.gm, *reach])
    return found


def left_out():
    rows = []
    for (title, column, values), name in few(product(LEFT_OUT, IHP)):
        jobs = [(name, column, value) for value in values or manifest(f"conditions/{name}")[column].unique()]
        found = np.concatenate(in_parallel(errors_without, jobs))
        rms, held = np.sqrt(np.mean(found[:, :2] ** 2, axis=0)), found[:, 2:4].mean(axis=0)
        reach = np.median(found[:, 4:], axis=0)
        rows.append(
            [
                title,
                TITLES[name],
                f"{1e3 * rms[0]:.1f} mV, {100 * rms[1]:.1f} %",
                f"{100 * held[0]:.0f} %, {100 * held[1]:.0f} % of {len(found)}",
                f"±{1e3 * reach[0]:.0f} mV, ±{100 * reach[1]:.0f} %",
            ]
        )
    print_table(["Left out", "Family", "Rms error: V_GS, g_m", "Coverage", "Median interval"], rows)


def fitted(name, options):
    return bayesgm.fit_family(manifest(f"conditions/{name}"), seed=1, **options)


def all_families(name):
    names = sorted(set(manifest(f"conditions/{name}")["family"]))
    return in_parallel(fitted, [(name, {"family": family}) for family in names])


def cryo_slopes(fit):
    """The slope of V_GS at the reference fits' current, in mV/K: ours, and theirs as the mean over chips."""
    rows = pd.read_csv(measured("conditions/cryo-nmos") / "manifest.csv").query(f"family == '{fit.name}'")
    rows = rows.merge(pd.read_csv(SHARED / "reference" / "conditions" / "cryo-nmos.csv"))
    ours = {
        t: bayesgm.predict(fit, rows["j"].iloc[0], temperature=t).v_gs.median
        for t in set(rows["temperature"])
    }
    slopes = [
        np.polyfit(chip["temperature"], np.column_stack([chip["temperature"].map(ours), chip["v_gs_j"]]), 1)[
            0
        ]
        for _, chip in rows.groupby("chip")
    ]
    return 1e3 * np.mean(slopes, axis=0)


def in_unit(estimate, scale):
    return bayesgm.Estimate(*(value / scale for value in estimate.to_dict().values())).format()


def findings():
    """A title, its fits, and what they show."""
    fits = all_families("cryo-nmos")
    ours, theirs = np.transpose([cryo_slopes(fit) for fit in fits])
    slopes = f"The slopes of V_GS, {ours.max():.2f} to {ours.min():.2f} mV/K, are within"
    yield "85 to 295 K", fits, f"{slopes} {np.abs(ours - theirs).max():.3f} mV/K of independent fits"
    for name, fit in zip(IHP, in_parallel(fitted, [(name, {}) for name in IHP]), strict=True):
        yield (
            TITLES[name],
            [fit],
            f"V_norm goes as T to the {fit.trends.temperature.slope['v_norm'].format()}",
        )
    fit = fitted("cmos28-sizes", {})
    between, within = (
        getattr(fit.parameters["v_ref"], name).format("V") for name in ("sd_chip", "sd_device")
    )
    yield (
        "28 nm",
        [fit],
        f"The SD of V_GS between chips is {between}, and {within} is left after chips and sizes",
    )
    fits = all_families("sky130-pairs")
    (a_vt,) = (fit.trends.pelgrom.a_vt for fit in fits if fit.name == "nfet_01v8")
    yield "sky130", fits, f"A_VT of nfet_01v8 is {in_unit(a_vt, 1e-9)} mV·µm, where the foundry gives 3.4"


def families():
    rows = [
        [title, f"{sum(fit.trusted for fit in fits)} of {len(fits)}", finding]
        for title, fits, finding in few(findings())
    ]
    print_table(["Data", "Fits trusted", "Finding"], rows)


def body():
    rows = []
    for name, fit in zip(IHP, in_parallel(fitted, [(name, {"v_sb": "all"}) for name in IHP]), strict=False):
        for width, length in ((10e-6, 10e-6), (10e-6, 0.13e-6)):
            change = fit.at(width=width, length=length).trends.body_bias.change
            cells = [change[key].format(unit) for key, unit in (("v_norm", "%"), ("i_norm", "%"), ("m", ""))]
            rows.append([TITLES[name], f"{width * 1e6:g}/{length * 1e6:g}", *cells])
    print_table(["Device", "W/L, µm", "V_norm", "I_norm", "m"], rows)


if __name__ == "__main__":
    run_parts(left_out, families, body)
