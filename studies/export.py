"""Exported SPICE libraries of the measured families, run in ngspice and compared with their fits.

python studies/export.py
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import measured, print_table
from ngspice_runs import CIRCUITS, converges, monte_carlo, operating_points, transfer

import bayesgm
from bayesgm.exports.subject import Subject
from bayesgm.family.population import operating_curves

SIGNS = {"ald1106": 1, "ald1107": -1}
RUNS = 1000


def typical_curve(fit):
    return Subject.of(fit, chip=None, device=None).typical


def drain_errors(fit, library, **options):
    """The largest errors in I_D, g_m and g_ds, in per cent, across the window and from the linear region up."""
    typical, biases, wanted = typical_curve(fit), [], []
    for v_ds in np.geomspace(0.05, fit.top_v_ds, 5):
        at = operating_curves(fit, typical, fit.window, v_ds)
        currents = np.geomspace(*fit.window, 9)
        currents = currents[at.value("saturated", currents)[0] <= fit.window[1]]
        biases += [(v_gs, v_ds) for v_gs in at.v_gs(currents)[0]]
        wanted.append([currents, at.gm(currents)[0], at.gds(currents)[0]])
    return 100 * np.abs(operating_points(library, biases, **options) / np.hstack(wanted) - 1).max(axis=1)


def central_errors(fit, library, sign=1, **options):
    """The largest errors in g_m (per cent) and V_GS (millivolts) against the fit's central curve."""
    currents, typical = np.geomspace(*fit.window, 40), typical_curve(fit)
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
    fit = bayesgm.fit_family(measured("drain/ihp-nmos"), seed=1)
    library = bayesgm.export(fit, folder / "ihp.lib", name="fet").file
    print(f"The library of the IHP nMOS has {library.stat().st_size / 1e3:.0f} kB.\n")
    measured_sizes = sorted({sweep.conditions.geometry for sweep in fit.sweeps if sweep.points})
    other_sizes = list(product((0.4e-6, 1.2e-6, 7e-6), (0.25e-6, 0.8e-6, 3e-6)))
    rows = []
    for label, sizes, temperatures in (
        ("Measured sizes, 300 K", measured_sizes, (300.15,)),
        ("Measured sizes, 240 and 390 K", measured_sizes[::4], (240, 390)),
        ("Sizes between them, 300 K", other_sizes, (300.15,)),
    ):
        errors = [
            drain_errors(
                fit.at(width=width, length=length, temperature=kelvins),
                library,
                words=f"w={width} l={length}",
                setup=f".temp {kelvins - 273.15}",
            )
            for (width, length), kelvins in product(sizes, temperatures)
        ]
        rows.append([label, *(f"{np.median(e):.2g} / {np.max(e):.2g}" for e in np.transpose(errors))])
    return rows


def convergence_row(title, fits, folder, supply, currents, **options):
    """`fits` are an nMOS and a pMOS."""
    both = {
        name: bayesgm.export(fit, folder / f"{name}.lib", name=name, polarity=name[0], **options).file
        for name, fit in zip(("nfet", "pfet"), fits, strict=True)
    }
    cases = list(product(CIRCUITS, (("nfet", "pfet", supply), ("pfet", "nfet", -supply)), currents))
    good = sum(converges(both, circuit, *parts, current) for circuit, parts, current in cases)
    return [title, f"{good} of {len(cases)}"]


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
    plain, currents = [fits[name] for name in SIGNS], np.geomspace(1e-8, 1e-3, 11)
    ald, ihp = (
        [bayesgm.fit_family(measured(f"drain/{name}"), seed=1) for name in names]
        for names in (SIGNS, ("ihp-nmos", "ihp-pmos"))
    )
    rows = [
        convergence_row("ALD, no output conductance", plain, folder, 10, currents),
        convergence_row("ALD, a lambda of 0.02", plain, folder, 10, currents, lambda_=0.02),
        convergence_row("ALD, with output curves", ald, folder, 10, currents),
        convergence_row("IHP, with output curves", ihp, folder, 1.2, currents[:-2:2]),
    ]
    print_table(["Libraries", "Circuits that converge"], rows)
    print_table(["IHP nMOS, median / worst size", "I_D, %", "g_m, %", "g_ds, %"], condition_rows(folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
