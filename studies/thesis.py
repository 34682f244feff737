"""Cheng's 2019 thesis from end to end, on simulated devices with its published parameters.

    python studies/thesis.py [FOLDER]

Its four families are measured through PyVISA on the simulated 2400. The study prints its tables in our form,
writes its Fig. 5.1 to docs/images/thesis.png, and leaves the full report in FOLDER if one is given.
"""

import sys
import tempfile
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
from common import TITLES, few, image, print_table

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import acquire, connect, load_plan
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.report.family_tables import families_table
from bayesgm.report.figures.plot_files import save_figure

SEED = 1


def measure_family(part, folder):
    """Three chips, as in the thesis. The CD4007 has three devices of each type."""
    positions = [f"Q{k + 1}" for k in range(3 if part.startswith("cd") else 4)]
    names = [(chip, device) for chip in "ABC" for device in few(positions, 2)]
    with serve(simulated_instrument(part, seed=SEED)) as server, connect(server.resource) as driver:
        for chip, device in names:
            acquire(driver, load_plan(part), folder, chip=chip, device=device)
    return names


def published_fit(part, sweep):
    """The thesis's own program, with weak inversion ending where the part reaches a third of I_norm."""
    centre = PARTS[part].centre
    weak_below = float(np.interp(centre.i_norm / 3, np.sort(np.abs(sweep.i_d)), np.sort(np.abs(sweep.v_gs))))
    return bayesgm.fit_grid(sweep, as_published=True, weak_below=weak_below)


def row_of(values):
    return [f"{1e3 * values[0]:.2f}", f"{1e6 * values[1]:.3f}", f"{values[2]:.4f}"]


def main(out):
    optima, spreads, fits = [], [], []
    for part in few(PARTS):
        folder = out / "sweeps" / part
        names = measure_family(part, folder)
        grids = [
            published_fit(part, bayesgm.read_sweep(folder / chip / f"{device}.csv")) for chip, device in names
        ]
        for cost in ("gm_linf", "gm_l1", "v_linf", "v_l1"):
            values = astuple(grids[0].fits[cost])
            optima.append([part, cost, *row_of(values), *(f"{100 * error:.2f}" for error in values[3:7])])
        if part == "ald1106":
            picture = bayesgm.plots.device(replace(grids[0], source="ALD1106, simulated"))
            save_figure(picture, image("thesis"))

        truth = np.array([astuple(Tray(PARTS[part], SEED).device(*name))[:3] for name in names])
        found = np.array([astuple(grid.fits["gm_l1"])[:3] for grid in grids])
        thesis = np.array(PARTS[part].sd) * [PARTS[part].centre.v_norm, PARTS[part].centre.i_norm, 1]
        both = zip(row_of((found - truth).std(axis=0, ddof=1)), row_of(thesis), strict=True)
        spreads.append([TITLES[part], *map(", ".join, both)])
        fits.append(bayesgm.fit_family(folder, seed=SEED))

    print("All simulated.\n")
    units = ["V_norm, mV", "I_norm, µA", "m"]
    print_table(["Part", "Cost", *units, "g_m max, %", "g_m mean, %", "V max, %", "V mean, %"], optima)
    print_table(["Part", *(f"{unit}: grid, thesis" for unit in units)], spreads)
    print(families_table(fits).markdown())
    bayesgm.write_report(fits, out, unpooled="gm_l1")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
