"""Simulation-based calibration of the family model, from raw sweeps to ranks. Everything here is simulated.

    python studies/sbc.py [REPLICATIONS]

Each replication draws a family of 3 chips of 4 devices from the prior, with its misfits, its drifts and its
meter's errors. It measures the family, three devices twice, and fits it. If the inference is right, each true
value's rank among the posterior draws is uniform. Writes docs/images/sbc.png.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import in_parallel, print_table
from scipy import stats

import bayesgm
from bayesgm.data.screening.screen import screen
from bayesgm.data.simulate import PARTS
from bayesgm.family.estimates.meters import MeterLayout, offset_scale
from bayesgm.family.estimates.shape_terms import ShapeTerms
from bayesgm.family.levels import CHIP, DEVICE, FAMILY, TAKE, FamilyTree
from bayesgm.laws.modified_acm import LAW
from bayesgm.mixed.terms import Owner
from bayesgm.observe.curves import DeviceCurves
from bayesgm.observe.misfit_basis import LOCAL, MisfitBasis
from bayesgm.report.figures.axes import BLUE, new_figure
from bayesgm.report.figures.plot_files import save_figure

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
CURRENTS, I_REF = PARTS["ald1107"].currents()[9:], 1e-6
# Each sweep's chip and device. The fourth chip is never measured.
PLACES = sorted([(c, d) for c in range(3) for d in range(4)] + [(c, 1) for c in range(3)] + [(3, 0)])
TREE = FamilyTree.from_labels(
    FAMILY, {CHIP: [c for c, _ in PLACES], DEVICE: [d for _, d in PLACES], TAKE: range(len(PLACES))}
)


def spread(means, rng):
    """The root of a level's covariance. An inverse Wishart gives the correlations by another route."""
    sd = rng.gamma(PRIORS.sd_shape, np.array(means) / PRIORS.sd_shape)
    scatter = stats.invwishart(2 * PRIORS.correlation + 3, np.eye(4)).rvs(random_state=rng)
    return (sd / np.sqrt(np.diag(scatter)))[:, None] * np.linalg.cholesky(scatter)


def prior_scale(term, rng):
    """The density of ln(scale) rises as scale^0.5, peaks at the typical scale, and falls as scale^-2."""
    if term.fixed:
        return term.typical_scale
    return min(term.typical_scale * 4 * rng.gamma(0.5) / rng.gamma(2), term.greatest_scale)


def draw_family(rng):
    """Each depth's true vectors and SDs of θ, and each sweep's readings."""
    centre = PRIORS.mean(LAW) + PRIORS.centre_sd * rng.standard_normal(4)
    basis = MisfitBasis.build(LAW, (CURRENTS[0], CURRENTS[-1]), centre, LOCAL)
    first = 4 + basis.weights.shape[1]

    def voltages(vector, currents):
        curve = DeviceCurves(core=vector[None, :4], misfit=vector[None, 4:first], basis=basis, i_ref=I_REF)
        return curve.v_gs(currents)[0]

    typical = voltages(np.pad(centre, (0, first - 4)), CURRENTS)
    points = screen(bayesgm.Sweep(typical, CURRENTS))
    meters = MeterLayout.build(
        first, current_unit=offset_scale(points), bench_edges=[()], chip_edges=[()], places=[(0, 0)]
    )
    terms = ShapeTerms.build(basis, I_REF, CURRENTS, basis.about).terms(TREE, meters.size, np.zeros(1, bool))
    terms += meters.terms(TREE, [points] * len(PLACES))
    true = seen = np.pad(centre, (0, meters.size - 4))[None]
    truths, sds = [], []
    for level, parents in zip(TREE.levels, TREE.parents, strict=True):
        roots = [(prior_scale(t, rng) * t.root, t.owner is Owner.SUBJECT) for t in terms if t.level == level]
        if truths:
            roots.append((np.pad(spread(PRIORS.sds(LAW, level), rng), ((0, meters.size - 4), (0, 0))), 1))
        true, seen = true[parents], seen[parents]
        for root, real in roots:
            effect = rng.standard_normal((len(parents), root.shape[1])) @ root.T
            true, seen = true + real * effect, seen + effect
        truths.append(true[:, :4])
        sds.append(np.sqrt(sum(real * np.sum(root[:4] ** 2, axis=1) for root, real in roots)))
    readings, volts = [], PRIORS.voltmeter_offset * rng.standard_normal()
    for vector in seen:
        flowing = meters.sweeps[0].corrected(typical, CURRENTS, vector)[1]
        v = voltages(vector, flowing * np.exp(0.002 * rng.standard_normal(len(CURRENTS))))
        readings.append(v + volts + 1e-4 * rng.standard_normal(len(v)))
    return truths, sds, readings


def replicate(seed):
    warnings.simplefilter("ignore")
    (centre, chips, devices, _), (_, chip_sd, device_sd, _), readings = draw_family(
        np.random.default_rng([seed, 8])
    )
    sweeps = {}
    for place, v in zip(PLACES[:-1], readings, strict=False):
        sweeps.setdefault(place, []).append(bayesgm.Sweep(v, CURRENTS, simulated=True))
    try:
        fit = bayesgm.fit_family(sweeps, seed=seed, i_ref=I_REF, priors=PRIORS, draws=600, tune=250)
    except bayesgm.InputError as error:
        print(f"Family {seed} was refused: {error}", file=sys.stderr)
        return None
    posterior = fit.posterior
    draws = [
        fit.vectors("centre"),
        *(posterior[f"sd_{level}"].values.reshape(-1, 4) for level in ("chip", "device")),
        fit.vectors("chip", 0),
        fit.vectors("device", 0),
        fit.vectors("new"),
    ]
    truths = centre[0], chip_sd, device_sd, chips[0], devices[0], devices[-1]
    return [np.sum(values[::24][:DRAWS] < truth, axis=0) for values, truth in zip(draws, truths, strict=True)]


def main(count):
    ranks = np.array([found for found in in_parallel(replicate, [(seed,) for seed in range(count)]) if found])
    count = len(ranks)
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
