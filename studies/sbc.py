"""Simulation-based calibration of the family model, from raw sweeps to ranks. Everything here is simulated.

    python studies/sbc.py [REPLICATIONS]

Each replication draws a family of 3 chips of 4 devices from the prior, measures it, and fits it. If the
inference is right, each true value's rank among the posterior draws is uniform. Writes docs/images/sbc.png.
"""

import sys
from pathlib import Path

import numpy as np
from common import in_parallel, print_table
from scipy import stats
from truth import device_from, long_table

import bayesgm
from bayesgm.data.simulate import PARTS, measure
from bayesgm.family.posterior import model_values
from bayesgm.report.figures.axes import BLUE, new_figure, save_figure

# The default priors reach far beyond any one sweep plan. These keep their form and stay on the thesis's.
PRIORS = bayesgm.Priors(
    v_norm=0.04,
    m=0.58,
    centre_sd=(0.2, 0.5, 0.03, 0.1),
    chip_sd=(0.02, 0.1, 0.008, 0.03),
    device_sd=(0.01, 0.05, 0.004, 0.005),
)
NAMES = ("V_norm", "I_norm", "m", "V_ref")
LEVELS = ("Centre", "Chip SD", "Device SD", "One chip", "One device", "New device")
DRAWS, BINS = 99, 10


def spread(means, rng):
    """SDs and their covariance's root. An inverse Wishart gives the correlations by another route."""
    sd = rng.gamma(PRIORS.sd_shape, np.array(means) / PRIORS.sd_shape)
    scatter = stats.invwishart(2 * PRIORS.correlation + 3, np.eye(4)).rvs(random_state=rng)
    return sd, (sd / np.sqrt(np.diag(scatter)))[:, None] * np.linalg.cholesky(scatter)


def replicate(seed):
    rng = np.random.default_rng([seed, 8])
    centre = PRIORS.centre + PRIORS.centre_sd * rng.standard_normal(4)
    (chip_sd, chip_root), (device_sd, device_root) = (
        spread(PRIORS.chip_sd, rng),
        spread(PRIORS.device_sd, rng),
    )
    chips = centre + rng.standard_normal((4, 4)) @ chip_root.T
    devices = chips[:, None] + rng.standard_normal((4, 4, 4)) @ device_root.T
    currents, offset = PARTS["ald1107"].currents(), PRIORS.voltmeter_offset * rng.standard_normal()
    sweeps = {
        (f"c{c}", f"d{d}"): (currents, measure(device_from(devices[c, d]), currents, rng) + offset)
        for c in range(3)
        for d in range(4)
    }
    fit = bayesgm.fit_family(long_table(sweeps), seed=seed, i_ref=1e-6, priors=PRIORS, draws=600, tune=250)
    posterior = fit.posterior
    draws = [
        model_values(posterior, "centre"),
        *(posterior[f"sd_{level}"].values.reshape(-1, 4) for level in ("chip", "device")),
        model_values(posterior, "chip", 0),
        model_values(posterior, "device", 0),
        model_values(posterior, "new"),
    ]
    truths = centre, chip_sd, device_sd, chips[0], devices[0, 0], devices[3, 0]
    return [np.sum(values[::24][:DRAWS] < truth, axis=0) for values, truth in zip(draws, truths, strict=True)]


def main(count):
    ranks = np.array(in_parallel(replicate, [(seed,) for seed in range(count)]))
    figure = new_figure(8, 8)
    axes = figure.subplots(len(LEVELS), 4, sharex=True, sharey=True)
    band, rows = stats.binom(count, 1 / BINS).interval(0.99), []
    for row, level in enumerate(LEVELS):
        rows.append([level])
        for k, name in enumerate(NAMES):
            counts = np.bincount(ranks[:, row, k] * BINS // (DRAWS + 1), minlength=BINS)
            rows[-1].append(f"{stats.chisquare(counts).pvalue:.3f}")
            axes[row, k].axhspan(*band, color="0.88")
            axes[row, k].stairs(counts, np.linspace(0, DRAWS + 1, BINS + 1), color=BLUE, linewidth=1.5)
            axes[0, k].set_title(name, fontsize="medium")
            axes[-1, k].set_xlabel("Rank of the truth")
        axes[row, 0].set_ylabel(level)
    figure.suptitle(
        f"{count} simulated families. Uniform ranks stay in the grey band 99 % of the time.", size="medium"
    )
    save_figure(figure, Path(__file__).parents[1] / "docs" / "images" / "sbc.png")
    print_table(["Chi-square p-value", *NAMES], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
