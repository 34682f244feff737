"""Draw the manual's gallery into docs/images, from simulated data. Run: python studies/gallery.py"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from charge_sheet import write_family
from common import image
from PIL import Image

import bayesgm
from bayesgm import plots
from bayesgm.laws import ekv

OF_A_FAMILY = "gm v_gs residuals densities pairs forest variance predictive_check prior_posterior traces"


def save(name, drawn):
    path = image(name)
    drawn.figure.savefig(path, dpi=100)
    plt.close("all")
    # A palette makes the files three times smaller.
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


def sweep_of(rows, **conditions):
    return bayesgm.Sweep(rows["V_GS (V)"], rows["I_D (A)"], simulated=True, **conditions)


def bias_curves(folder):
    """A file of transfer curves, output curves and body biases of an EKV transistor."""
    sweep, rng = np.linspace(0, 2.5, 51), np.random.default_rng(0)
    biases = [(sweep, 0.05, v_sb) for v_sb in (0, 0.5, 1)] + [(sweep, 2.5, 0)]
    biases += [(v_gs, sweep, 0) for v_gs in (1.0, 1.5, 2.0)]
    rows = np.vstack([np.column_stack(np.broadcast_arrays(*bias)) for bias in biases])
    current = ekv.current([1e-6, 0.75, 0.6, 0.05], *rows.T) * rng.normal(1, 0.002, len(rows))
    path = folder / "curves.csv"
    header = "# simulated: true\nV_GS (V),V_DS (V),V_SB (V),I_D (A)"
    np.savetxt(path, np.column_stack([rows, current]), delimiter=",", header=header, comments="")
    return path


if __name__ == "__main__":
    fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    for name in OF_A_FAMILY.split():
        save(name, getattr(plots, name)(fit))
    save("families", plots.families([fit, bayesgm.fit_family(bayesgm.simulate_family("ald1107"), seed=1)]))
    save(
        "output_curves",
        plots.output_curves(bayesgm.fit_family(bayesgm.simulate_family(output_curves=True), seed=1)),
    )
    sized = bayesgm.fit_family(
        bayesgm.simulate_conditions(output_curves=True), seed=1, c_ox=8.6e-3, c_overlap=3.5e-10
    )
    save("gain", plots.gain(sized, v_ds=0.9))
    save("sizing", plots.sizing(sized, v_ds=0.9))
    with TemporaryDirectory() as folder:
        save("capacitance", plots.capacitance(bayesgm.fit_family(write_family(Path(folder)), seed=1)))

    before = bayesgm.simulate_family(seed=1)
    shifts = before.groupby(["chip", "device"]).ngroup() % 5 * 2e-4 + 1e-3
    after = before.assign(**{"V_GS (V)": np.random.default_rng(0).normal(before["V_GS (V)"] + shifts, 1e-4)})
    save("comparison", plots.comparison(bayesgm.compare(before, after, paired=True)))
    after["V_GS (V)"] += 0.03 * ((after.chip == "chip2") & (after.device == "Q3"))
    save("acceptance", plots.acceptance(bayesgm.check(fit, after)))

    table = bayesgm.simulate_conditions()
    process = bayesgm.fit_family(table, seed=1)
    save("gm_over_i", plots.gm_over_i(process))
    save("trend", plots.trend(process, "temperature"))
    save("pelgrom", plots.pelgrom(process))

    sweep = sweep_of(bayesgm.simulate_family(chips=1, devices=1))
    save("device", plots.device(bayesgm.fit_mle(sweep)))
    save("cost_surface", plots.cost_surface(bayesgm.fit_grid(sweep)))
    one = table[(table.chip == table.chip.iloc[0]) & (table.device == table.device.iloc[0])]
    one = one[one["V_SB (V)"] == 0]
    sweeps = [sweep_of(rows, temperature=kelvins) for kelvins, rows in one.groupby("temperature")]
    save("series", plots.series(bayesgm.fit_series(sweeps, by="temperature")))

    with TemporaryDirectory() as folder:
        curves = bias_curves(Path(folder))
        save("ekv", plots.ekv(bayesgm.fit_ekv(curves, terms=["lambda"])))
        save(
            "extraction", plots.extraction(bayesgm.extract(curves, width=1e-5, length=2e-6, temperature=300))
        )
