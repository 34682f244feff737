"""Exported SPICE libraries of the measured families, run in ngspice and compared with their fits.

python studies/export.py
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import measured, print_table
from ngspice_runs import CIRCUITS, converges, monte_carlo, transfer

import bayesgm
from bayesgm.family.population import centre_curves

SIGNS = {"ald1106": 1, "ald1107": -1}
RUNS = 1000


def central_errors(fit, library, sign=1, **options):
    """The largest errors in g_m (per cent) and V_GS (millivolts) against the mean of the centre's draws."""
    currents, centre = np.geomspace(*fit.window, 40), centre_curves(fit, fit.details.draws)
    typical = centre.of(np.hstack([centre.core, centre.misfit]).mean(axis=0), centre.basis, centre.i_ref)
    found, gm = transfer(library, typical.v_gs(currents)[0], sign=sign, **options)
    # Both errors are those at equal currents.
    return (
        100 * np.abs(gm / typical.gm(found)[0] - 1).max(),
        1e3 * np.abs(typical.v_gs(found) - typical.v_gs(currents)).max(),
    )


def monte_carlo_row(name, fit, library, current):
    v_gs, gm = monte_carlo(library, current, RUNS, sign=SIGNS.get(name, 1))
    predicted = bayesgm.predict(fit, current)
    ends = np.quantile(gm[:, 0], [0.025, 0.975]) / predicted.gm.median - 1
    wanted = np.array([predicted.gm.lower, predicted.gm.upper]) / predicted.gm.median - 1
    inside = np.mean((gm[:, 0] >= predicted.gm.lower) & (gm[:, 0] <= predicted.gm.upper))
    pair = f"{1e3 * np.std(v_gs[:, 0] - v_gs[:, 1]):.2f} mV" if predicted.mismatch else "none"
    spans = [f"{low:+.1%} to {high:+.1%}" for low, high in (ends, wanted)]
    mismatch = predicted.mismatch.v_gs.format("V") if predicted.mismatch else "not identified"
    return [name, f"{current:g} A", *spans, f"{inside:.1%}", pair, mismatch]


def condition_rows(folder):
    fit = bayesgm.fit_family(measured("conditions/ihp-nmos"), seed=1)
    library = bayesgm.export(fit, folder / "ihp.lib", name="fet").file
    measured_sizes = sorted({sweep.conditions.geometry for sweep in fit.sweeps if sweep.points})[::4]
    other_sizes = list(product((0.4e-6, 1.2e-6, 7e-6), (0.25e-6, 0.8e-6, 3e-6)))
    rows = []
    for label, sizes in (("Measured sizes", measured_sizes), ("Sizes between them", other_sizes)):
        errors = [
            central_errors(
                fit.at(width=width, length=length, temperature=kelvins),
                library,
                v_ds=5.0,
                words=f"w={width} l={length}",
                setup=f".temp {kelvins - 273.15}",
            )
            for (width, length), kelvins in product(sizes, (240, 300, 390))
        ]
        rows.append([label, *(f"{np.median(e):.2g} / {np.max(e):.2g}" for e in np.transpose(errors))])
    return rows


def main(folder):
    fits = {name: bayesgm.fit_family(measured(name), seed=1) for name in SIGNS}
    fits["simulated 3 x 4"] = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    alone = {
        name: bayesgm.export(fit, folder / f"{k}.lib", name="fet").file
        for k, (name, fit) in enumerate(fits.items())
    }
    errors = [
        [name, *(f"{e:.2f}" for e in central_errors(fits[name], alone[name], sign))]
        for name, sign in SIGNS.items()
    ]
    print_table(["Family", "g_m, %", "V_GS, mV"], errors)
    print_table(
        [
            "Family",
            "Current",
            "g_m in ngspice",
            "g_m by predict",
            "Runs in that band",
            "Pair SD",
            "By predict",
        ],
        [
            monte_carlo_row(name, fits[name], alone[name], current)
            for name in fits
            for current in (1e-7, 1e-4)
        ],
    )
    rows = []
    for modulation in (0.0, 0.02):
        both = {
            n: bayesgm.export(fits[n], folder / f"{n}.lib", name=n, lambda_=modulation).file for n in SIGNS
        }
        cases = list(
            product(
                CIRCUITS,
                (("ald1106", "ald1107", 10), ("ald1107", "ald1106", -10)),
                np.geomspace(1e-8, 1e-3, 11),
            )
        )
        good = sum(converges(both, circuit, *parts, current) for circuit, parts, current in cases)
        rows.append([f"{modulation:g}", f"{good} of {len(cases)}"])
    print_table(["lambda", "Circuits that converge"], rows)
    print_table(
        ["IHP nMOS, 240 to 390 K", "g_m, median / worst, %", "V_GS, median / worst, mV"],
        condition_rows(folder),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
