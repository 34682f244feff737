"""Does a misfit that all devices share pass for variation between chips? Everything here is simulated.

    python studies/shared_misfit.py

Identical devices behind a series resistance are swept on different grids, to different top currents.
"""

from dataclasses import replace

import numpy as np
from common import in_parallel, print_table
from truth import best_fit, long_table

import bayesgm
from bayesgm.data.simulate import PARTS, measure

# Each chip's top current and number of points.
PLANS = [(1e-4, 60), (1e-3, 200), (5e-3, 120), (3e-4, 90), (1e-2, 154), (1e-2, 400)]
CASES = [(20, 0.002), (100, 0.002), (300, 0.002), (100, 0.01), (100, 0.0002)]


def row(ohms, noise):
    rng, device = np.random.default_rng(3), replace(PARTS["ald1106"].centre, resistance=ohms)
    grids = [np.geomspace(2e-9, top, points) for top, points in PLANS]
    sweeps = {
        (f"c{c}", f"d{d}"): (i, measure(device, i, rng, noise)) for c, i in enumerate(grids) for d in range(3)
    }
    fit = bayesgm.fit_family(long_table(sweeps), seed=1)
    alone = (
        bayesgm.tables(fit)["variance"].query("parameter == 'm' and source == 'chip'")["classical_sd"].item()
    )
    m = fit.parameters["m"]
    truth = best_fit(device, fit.window)[2]
    cells = (
        f"{alone:.4f}",
        f"{m.sd_chip.median:.5f}",
        f"{m.sd_chip.upper:.5f}",
        m.centre.format(),
        f"{truth:.4f}",
    )
    return [f"{ohms} Ω", f"{100 * noise:g} %", *cells]


if __name__ == "__main__":
    header = ["Series", "Noise", "Chip SD of m, unpooled", "Pooled", "Its upper limit", "Centre of m"]
    print_table([*header, "True best fit"], in_parallel(row, CASES))
