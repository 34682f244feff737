"""Exported SPICE libraries of the measured families, run in ngspice and compared with their fits.

python studies/export.py
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import TITLES, few, in_parallel, manifest, measured, print_table, sized
from ngspice_runs import CIRCUITS, converges, monte_carlo, operating_points, transfer

import bayesgm
from bayesgm.exports.subject import Subject
from bayesgm.family.population import operating_curves
from bayesgm.support.units import format_quantity

SIGNS = {"ald1106": 1, "ald1107": -1}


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
    v_gs, gm = monte_carlo(library, current, sized(1000, 20), sign=SIGNS.get(name, 1))
    predicted = bayesgm.predict(fit, current)
    inside = np.mean((gm[:, 0] >= predicted.gm.lower) & (gm[:, 0] <= predicted.gm.upper))
    pair = f"{1e3 * np.std(v_gs[:, 0] - v_gs[:, 1]):.1f} mV" if predicted.mismatch else "–"
    mismatch = predicted.mismatch.v_gs.format("V") if predicted.mismatch else "–"
    return [TITLES.get(name, name), format_quantity(current, "A", 1), f"{100 * inside:.1f} %", pair, mismatch]


def condition_rows(fit, folder):
    library = bayesgm.export(fit, folder / "ihp.lib", name="fet").file
    print(f"The library of the IHP nMOS has {library.stat().st_size / 1e3:.0f} kB.\n")
    measured_sizes = sorted({sweep.conditions.geometry for sweep in fit.sweeps if sweep.points})
    other_sizes = list(product((0.4e-6, 1.2e-6, 7e-6), (0.25e-6, 0.8e-6, 3e-6)))
    rows = []
    cases = (
        ("Measured sizes, 300 K", measured_sizes, (300.15,)),
        ("Measured sizes, 240 and 390 K", measured_sizes[::4], (240, 390)),
        ("Sizes between them, 300 K", other_sizes, (300.15,)),
    )
    for label, sizes, temperatures in few(cases):
        errors = [
            drain_errors(
                fit.at(width=width, length=length, temperature=kelvins),
                library,
                words=f"w={width} l={length}",
                setup=f".temp {kelvins - 273.15}",
            )
            for (width, length), kelvins in few(product(sizes, temperatures))
        ]
        rows.append([label, *(f"{np.median(e):.2g} / {np.max(e):.2g}" for e in np.transpose(errors))])
    return rows


def convergence_row(title, fits, folder, supply, currents, **options):
    """`fits` are an nMOS and a pMOS."""
    both = {
        name: bayesgm.export(fit, folder / f"{name}.lib", name=name, polarity=name[0], **options).file
        for name, fit in zip(("nfet", "pfet"), fits, strict=True)
    }
    cases = few(product(CIRCUITS, (("nfet", "pfet", supply), ("pfet", "nfet", -supply)), currents))
    good = sum(
        in_parallel(converges, [(both, circuit, *parts, current) for circuit, parts, current in cases])
    )
    return [title, f"{good} of {len(cases)}"]


def fitted(data):
    return bayesgm.fit_family(data, seed=1)


def main(folder):
    fits = {name: fitted(measured(name)) for name in SIGNS}
    plain, currents = list(fits.values()), np.geomspace(1e-8, 1e-3, 11)
    fits |= {title: fitted(bayesgm.simulate_family()) for title in few(["Simulated, 3x4"], 0)}
    alone = {
        name: bayesgm.export(fit, folder / f"{k}.lib", name="fet").file
        for k, (name, fit) in enumerate(fits.items())
    }
    errors = [
        [TITLES[name], *(f"{e:.2f}" for e in central_errors(fits[name], alone[name], sign))]
        for name, sign in SIGNS.items()
    ]
    print_table(["Family", "Largest error in g_m, %", "In V_GS, mV"], errors)
    header = ["Runs inside the 95 % band of g_m", "SD of a pair's V_GS, in ngspice", "The same, by `predict`"]
    rows = [monte_carlo_row(name, fits[name], alone[name], i) for name, i in few(product(fits, (1e-7, 1e-4)))]
    print_table(["Family", "Current", *header], rows)

    names = ("ihp-nmos", "ihp-pmos", *SIGNS)
    with_drain = in_parallel(fitted, [(manifest(f"drain/{name}"),) for name in names])
    libraries = {
        "ALD, no output conductance": (plain, 10, currents, {}),
        "ALD, a lambda of 0.02": (plain, 10, currents, {"lambda_": 0.02}),
        "ALD, with output curves": (with_drain[2:], 10, currents, {}),
        "IHP, with output curves": (with_drain[:2], 1.2, currents[:-2:2], {}),
    }
    rows = [
        convergence_row(title, pair, folder, supply, at, **options)
        for title, (pair, supply, at, options) in few(libraries.items())
    ]
    print_table(["Libraries", "Circuits that converge"], rows)
    print_table(["Sizes and temperatures", "I_D", "g_m", "g_ds"], condition_rows(with_drain[0], folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
