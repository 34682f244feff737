"""The charge model against IHP's measured C-V structures, and ngspice against the fit.

Run: python studies/capacitance.py
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import few, in_parallel, manifest, measured, print_table
from ngspice_runs import dynamics, net_charge

import bayesgm
from bayesgm.data.capacitance import CvCurve
from bayesgm.data.layouts.families import read_families
from bayesgm.family.capacitance.fitting import fit_charge, observations
from bayesgm.family.charge.stated import StatedValues

# The headers of two pMOS structures state a wrong length.
LENGTHS = {1: 0.13e-6, 2: 0.25e-6, 3: 10e-6}


def ihp_manifest(kind):
    """The DC curves of all sizes, and then the nine C-V files."""
    table, cv = manifest(f"drain/ihp-{kind}"), measured(f"capacitance/ihp-{kind}")
    rows = [(f"{name}{n}", f"cv{n}", length) for name in ("Cgdsb", "Cgds") for n, length in LENGTHS.items()]
    rows += [(name, name, None) for name in ("Cox", "CJBDarea", "CJBDperim")]
    more = [
        {"file": str(cv / f"{name}.mdm"), "chip": "die", "device": label, "length": own}
        for name, label, own in rows
    ]
    return pd.concat([table, pd.DataFrame(more)], ignore_index=True)


def errors_of(fit, charge, fitted):
    """The rms errors of a structure's own model and of a new device's; that one's coverage, and its half-width."""
    curve = CvCurve(
        **{
            name: getattr(fitted, name)
            for name in ("chip", "source", "sha256", "kind", "v", "c", "conditions")
        }
    )
    (observed,), _ = observations(fit, [replace(curve, fingers=fitted.conditions.width / 1e-5)])
    vectors, misfit = charge.draws(fitted.conditions, 4000, np.random.default_rng(0))
    farads = observed.farads(np.pad(vectors, ((0, 0), (0, 1)))[:, None]) * misfit[:, None] + fitted.stray
    low, middle, high = np.quantile(farads / observed.c, [0.025, 0.5, 0.975], axis=0)
    return (
        fitted.error,
        np.sqrt(np.mean(np.log(middle) ** 2)),
        np.mean((low < 1) & (high > 1)),
        np.median(high - low) / 2,
    )


def study(kind, sign):
    files = ihp_manifest(kind)
    fit, (family,) = bayesgm.fit_family(files, seed=1), read_families(files)
    rows, ratios = [], []
    for curve in few(curve for curve in fit.cv_curves if curve.kind == "c_gg"):
        others = fit_charge(
            fit, [each for each in family.cv_curves if each.device != curve.device], StatedValues()
        )[0]
        (own, together, _, width), (_, left_out, coverage, reach) = (
            errors_of(fit, each, curve) for each in (fit.charge, others)
        )
        figures = (
            f"{100 * own:.1f}",
            f"{100 * together:.1f}",
            f"±{100 * width:.0f}",
            f"{100 * left_out:.1f}",
            f"±{100 * reach:.0f}",
        )
        rows.append(
            [f"{kind[0]}MOS, {1e6 * curve.conditions.length:g} µm", *figures, f"{100 * coverage:.0f}"]
        )
    with tempfile.TemporaryDirectory() as folder:
        library = bayesgm.export(fit, Path(folder, "fet.lib"), name="fet", chip="die").file
        for length in few((0.13e-6, 0.5e-6, 2e-6, 10e-6)):
            there, words = fit.at(width=1e-5, length=length), f"w=10u l={length}"
            currents = np.array([1e-8, 1e-7, 1e-6, 1e-5]) * 1e-5 / length
            wanted = [
                own
                for v_ds in (0.6, 1.2)
                for own in bayesgm.predict(there, currents, v_ds=v_ds, chip="die").predictions
            ]
            biases = [(each.v_gs.median, each.conditions["v_ds"]) for each in wanted]
            found = dynamics(library, biases, sign=sign, words=words, hertz=100)
            ratios.append(
                [
                    found["c_gg"] / [each.c_gg.median for each in wanted],
                    found["noise"] / [each.noise.thermal for each in wanted],
                ]
            )
        loop = net_charge(library, 1.2, sign=sign, words="w=10u l=1u")
    worst = 100 * np.abs(np.hstack(ratios) - 1).max(axis=1)
    return rows, [f"{kind[0]}MOS", *(f"{each:.1f}" for each in worst), f"{abs(loop):.0e}"]


if __name__ == "__main__":
    found = in_parallel(study, [("nmos", 1), ("pmos", -1)])
    header = [
        "Structure",
        "Its own model",
        "All together",
        "Interval",
        "Left out",
        "Its interval",
        "Coverage",
    ]
    print_table(header, [row for rows, _ in found for row in rows])
    print_table(
        ["Family", "Largest error in C_gg, %", "In the noise, %", "Net charge of a loop"],
        [row for _, row in found],
    )
