"""Measured families across conditions: how well a size or a temperature that was left out is predicted.

    python studies/measured_conditions.py [sizes] [temperature] [families] [body]

Each prediction comes from a whole new fit. It is compared with the left-out sweep at four currents a square, where
the truth is a cubic spline of ln I against V_GS. The error of g_m is the logarithm of the ratio.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import SHARED, hardware, in_parallel, measured, print_table
from scipy.interpolate import CubicSpline

import bayesgm

PER_SQUARE = np.array([1e-8, 1e-7, 1e-6, 1e-5])
IHP = ("ihp-nmos", "ihp-pmos")


def manifest(name):
    folder = measured(f"conditions/{name}")
    table = pd.read_csv(folder / "manifest.csv")
    return table.assign(file=[str(folder / file) for file in table["file"]])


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
    warnings.simplefilter("ignore")
    table, found = manifest(name), []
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


def left_out(title, column, values):
    rows = []
    for name in IHP:
        jobs = [(name, column, value) for value in values or manifest(name)[column].unique()]
        found = np.concatenate(in_parallel(errors_without, jobs))
        rms, held = np.sqrt(np.mean(found[:, :2] ** 2, axis=0)), found[:, 2:4].mean(axis=0)
        reach = np.median(found[:, 4:], axis=0)
        rows.append(
            [
                title,
                name,
                f"{1e3 * rms[0]:.1f} mV, {100 * rms[1]:.2f} %",
                f"{100 * held[0]:.0f} %, {100 * held[1]:.0f} % of {len(found)}",
                f"±{1e3 * reach[0]:.0f} mV, ±{100 * reach[1]:.0f} %",
            ]
        )
    print_table(
        ["Left out", "Family", "Rms error: V_GS, g_m", "Held by the intervals", "Median interval"], rows
    )


def timed(name, **options):
    """A default fit, and its cells of the table."""
    start = time.perf_counter()
    fit = bayesgm.fit_family(measured(f"conditions/{name}"), seed=1, **options)
    check, title = fit.diagnostics, " ".join([name, *options.values()])
    cells = [title, f"{time.perf_counter() - start:.0f} s", f"{check.r_hat_max:.3f}, {check.divergences}"]
    return fit, [*cells, "yes" if fit.trusted else ", ".join(problem.kind for problem in fit.problems)]


def cryo_slopes(fit):
    """The slope of V_GS at the reference fits' current: ours, and theirs as the mean over chips."""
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
    return "V_GS slope {:.3f} mV/K; independent fits {:.3f}".format(*1e3 * np.mean(slopes, axis=0))


def in_unit(estimate, scale):
    return bayesgm.Estimate(*(value / scale for value in estimate.to_dict().values())).format()


def families():
    rows = []
    for name in IHP:
        fit, cells = timed(name)
        slope = fit.trends.temperature.slope
        rows.append([*cells, f"V_norm goes as T to the {slope['v_norm'].format()}"])
    fit, cells = timed("cmos28-sizes")
    v_gs = fit.parameters["v_ref"]
    rows.append([*cells, f"Chips {v_gs.sd_chip.format('V')}; left {v_gs.sd_device.format('V')}"])
    for family in sorted(set(manifest("cryo-nmos")["family"])):
        fit, cells = timed("cryo-nmos", family=family)
        rows.append([*cells, cryo_slopes(fit)])
    for family in sorted(set(manifest("sky130-pairs")["family"])):
        fit, cells = timed("sky130-pairs", family=family)
        rows.append([*cells, f"A_VT {in_unit(fit.trends.pelgrom.a_vt, 1e-9)} mV·µm"])
    print_table(["Family", "Time", "R-hat, divergences", "Trusted", "Finding"], rows)


def body():
    rows = []
    for name in IHP:
        fit, cells = timed(name, v_sb="all")
        for width, length in ((10e-6, 10e-6), (10e-6, 0.13e-6)):
            found = fit.at(width=width, length=length).trends.body_bias
            changes = [
                found.change[key].format(unit) for key, unit in (("v_norm", "%"), ("i_norm", "%"), ("m", ""))
            ]
            top = f"{fit.design.levels['v_sb'][-1]:g} V"
            size = f"{width * 1e6:g}/{length * 1e6:g}"
            rows.append([*cells, size, found.gamma.format(), found.phi.format(), top, *changes])
    header = ["W/L, µm", "gamma, √V", "phi, V", "Up to", "V_norm", "I_norm", "m"]
    print_table(["Family", "Time", "R-hat, divergences", "Trusted", *header], rows)


PARTS = {
    "temperature": lambda: left_out("343 K", "temperature", [343.15]),
    "families": families,
    "body": body,
    "sizes": lambda: left_out("One size", "device", None),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(hardware())
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
