"""Do the predictions hold on a measured chip that the fit never saw? And would heavier tails predict it better?

python studies/leave_one_chip_out.py
"""

import numpy as np
from common import few, in_parallel, measured, print_table, sized
from scipy import stats
from scipy.special import logsumexp

import bayesgm
from bayesgm.use.analysis.reduced import leave_out

FAMILIES = {"ALD1106": ("ald1106", "ald1106-more"), "ALD1107": ("ald1107",)}
FREEDOMS = (4, 8)


def tail_scores(fit):
    """For each chip, the log-density of its mean under a t of the same variance, less that under a normal."""
    rows, errors, chip = (
        np.arange(0, fit.details.draws, 4),
        fit.details.errors,
        fit.tree.owners("chip", "device"),
    )
    left_out, gains = leave_out(fit, errors, rows, "chip"), []
    between, within = (fit.details.variation[level].covariance[rows] for level in ("chip", "device"))
    for c in range(len(fit.chips)):
        weights = np.linalg.inv(within[:, None] + (errors.nodes[-1] + errors.excess)[chip == c])
        error = np.linalg.inv(weights.sum(axis=1))
        mean = error @ (weights @ (fit.details.estimate - fit.placed)[chip == c, :, None]).sum(axis=1)
        gap, rest = (
            mean - left_out.mean[c, ..., None],
            error + errors.nodes[1][c] * fit.has_siblings + left_out.covariance[c],
        )

        def log_density(scales, gap=gap, rest=rest, c=c):
            covariance = rest + scales[:, None, None, None] * between
            each = (
                -((gap.mT @ np.linalg.solve(covariance, gap))[..., 0, 0] + np.linalg.slogdet(covariance)[1])
                / 2
            )
            return logsumexp(each - left_out.log_density[c]) - np.log(len(scales))

        quantiles = (np.arange(40) + 0.5) / 40
        gains.append(
            [log_density((n - 2) / stats.chi2.ppf(quantiles, n)) - log_density(np.ones(1)) for n in FREEDOMS]
        )
    return np.array(gains)


def study(name):
    files = [file for folder in few(FAMILIES[name]) for file in sorted(measured(folder).glob("*/*.csv"))]
    fit = bayesgm.fit_family(
        {(file.parent.name, file.stem): bayesgm.read_sweep(file) for file in files}, seed=1
    )
    found, quick, gains = (
        bayesgm.cross_validate(fit, refit=sized(True, False)),
        bayesgm.cross_validate(fit, refit=False),
        tail_scores(fit),
    )
    missed = [f"{c.chip} ({c.gm_held}/{c.gm_values})" for c in found.chips if c.gm_held < 0.85 * c.gm_values]
    return [
        f"{name}, {len(fit.chips)} chips",
        f"{100 * found.gm_coverage:.1f} % of {sum(chip.gm_values for chip in found.chips)}",
        f"{100 * found.v_gs_coverage:.1f} %",
        f"±{100 * np.median([chip.gm_reach for chip in found.chips]):.0f} %",
        ", ".join(missed) or "none",
        f"{100 * quick.gm_coverage:.1f} %",
        *(f"{gain.sum():+.1f} ± {gain.std(ddof=1) * len(gain) ** 0.5:.1f}" for gain in gains.T),
    ]


if __name__ == "__main__":
    header = [
        "Family",
        "Coverage of g_m",
        "Coverage of V_GS",
        "Band of g_m",
        "Under 85 % of g_m",
        "g_m, as in the report",
    ]
    print_table(
        [*header, *(f"Gain of t, {n} degrees" for n in FREEDOMS)],
        in_parallel(study, [(n,) for n in FAMILIES]),
    )
