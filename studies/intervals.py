"""How often do the 95 % intervals contain the true value? Everything here is simulated.

    python studies/intervals.py [REPLICATIONS] [conditions|priors]

Replications cycle through the thesis's four parts. Coverage is pooled over V_norm, I_norm, m and V_ref.
"""

import sys

import numpy as np
from common import in_parallel, print_table
from scipy.special import ndtr
from truth import CONDITIONS, best_fit, on_model_scale, population, simulate

import bayesgm
from bayesgm.data.simulate import PARTS

DEFAULT = bayesgm.Priors()
PRIORS = {
    "default": DEFAULT,
    **{
        f"spreads × {factor:g}": bayesgm.Priors(
            chip_spread=factor * np.array(DEFAULT.chip_spread),
            device_spread=factor * np.array(DEFAULT.device_spread),
        )
        for factor in (0.1, 10)
    },
    "sd_shape 1": bayesgm.Priors(sd_shape=1),
}


def replicate(seed, chips, condition, prior):
    part = list(PARTS.values())[seed % 4]
    lot = simulate(
        part, [4] * chips, condition, np.random.default_rng([seed, chips, CONDITIONS.index(condition)])
    )
    fit = bayesgm.fit_family(lot.table, seed=seed, i_ref=1e-6, draws=600, tune=250, priors=PRIORS[prior])
    centre, chip_sd, device_sd = population(part, lot.resistance, fit.window)
    total_sd = np.hypot(chip_sd, device_sd)
    truths = [best_fit(lot.devices[d.chip, d.device], fit.window) for d in fit.devices if d.used]
    alone = np.array([sweep.unpooled for sweep in fit.sweeps if sweep.points])
    alone[:, :2] = np.log(alone[:, :2])
    mean, sd = np.nanmean(alone, axis=0), np.nanstd(alone, axis=0, ddof=1)

    def share(limits, k):
        """The share of all ordinary devices of the family that lie between the limits."""
        return np.diff(ndtr((np.asarray(limits) - centre[k]) / total_sd[k]))[0]

    def holds(limits, value):
        return limits[0] <= value <= limits[1]

    rows = []
    for k, name in enumerate(fit.reported.names):
        p = fit.parameters[name]
        rows.append(
            {
                "centre": holds(on_model_scale(p.centre, k), centre[k]),
                "sd_chip": chip_sd[k] in p.sd_chip if p.sd_chip else np.nan,
                "sd_device": device_sd[k] in p.sd_device,
                "devices": np.mean(
                    [
                        holds(on_model_scale(e[name], k), t[k])
                        for e, t in zip(fit.device_estimates, truths, strict=True)
                    ]
                ),
                "new": share(on_model_scale(p.new_device, k), k) if p.new_device else np.nan,
                "one_sd": share(mean[k] + sd[k] * np.array([-1, 1]), k) if k < 3 else np.nan,
                "two_sd": share(mean[k] + sd[k] * np.array([-1.96, 1.96]), k) if k < 3 else np.nan,
                "standard_error": abs(mean[k] - centre[k]) < 1.96 * sd[k] / len(alone) ** 0.5
                if k < 3
                else np.nan,
                "width": np.diff(on_model_scale(p.centre, k))[0] / chip_sd[k],
                "upper": p.sd_chip.upper / chip_sd[k] if p.sd_chip else np.nan,
                "median": p.sd_chip.median / chip_sd[k] if p.sd_chip else np.nan,
                "flagged": sum("unusual" in "".join(d.flags) for d in fit.devices),
                "diverged": fit.diagnostics.divergences > 0,
            }
        )
    return rows


def cell(count, chips, condition, prior="default"):
    results = in_parallel(replicate, [(seed, chips, condition, prior) for seed in range(count)])
    return {key: np.array([[row[key] for row in rows] for rows in results], float) for key in results[0][0]}


def percent(values):
    return "–" if np.isnan(values).all() else f"{100 * np.nanmean(values):.1f}"


def conditions(count):
    rows, thesis = [], []
    for chips in (1, 3):
        for condition in CONDITIONS:
            found = cell(count, chips, condition)
            ours = [percent(found[key]) for key in ("centre", "sd_chip", "sd_device", "devices", "new")]
            rows.append(
                [f"{chips}x4", condition, *ours, f"{found['flagged'].mean():.2f}", percent(found["diverged"])]
            )
            if condition == "clean":
                thesis.append(
                    [f"{chips}x4", *(percent(found[key]) for key in ("one_sd", "two_sd", "standard_error"))]
                )
            print(*rows[-1], np.round(found["devices"].mean(axis=0), 2), file=sys.stderr)
    header = ["Centre", "Chip SD", "Device SD", "Devices", "New device", "Flagged a family", "Diverged"]
    print_table(["Design", "Condition", *header], rows)
    print_table(
        ["Design", "New device in mean ± SD", "In mean ± 1.96 SD", "Centre in mean ± 1.96 SD/√n"], thesis
    )


def priors(count):
    rows = []
    for prior in PRIORS:
        found = cell(count, 3, "clean", prior)
        ratios = [f"{np.median(found[key]):.2f}" for key in ("width", "median", "upper")]
        rows.append([prior, *(percent(found[key]) for key in ("centre", "sd_chip", "new")), *ratios])
    ratios = ["Centre's width", "Chip SD's median", "Its upper limit"]
    print_table(["Prior", "Centre", "Chip SD", "New device", *ratios], rows)


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    for study in (conditions, priors):
        if study.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            study(replications)
