"""Simulation-based calibration of the family model, from raw sweeps to ranks. Everything here is simulated.

    python studies/sbc.py [REPLICATIONS]

Each replication draws a family of 3 chips of 4 devices from the prior, with its misfits, its drifts and its
meter's errors. It measures the family by one of three designs, and fits it. If the inference is right, each true
value's rank among the posterior draws is uniform. Writes docs/images/sbc.png.
"""

import sys

import numpy as np
from common import image, in_parallel, print_table, sized
from scipy import stats

import bayesgm
from bayesgm.data.conditions import Conditions
from bayesgm.data.screening.screen import screen
from bayesgm.data.simulate import PARTS
from bayesgm.family.estimates.meters import MeterLayout, offset_scale
from bayesgm.family.estimates.shape_terms import ShapeTerms
from bayesgm.family.levels import CHIP, DEVICE, FAMILY, SETTING, TAKE, FamilyTree
from bayesgm.family.spread_priors import spread_prior
from bayesgm.family.surface.kernels import TERMS
from bayesgm.laws.modified_acm import LAW
from bayesgm.mixed.terms import Owner
from bayesgm.observe.curves import DeviceCurves
from bayesgm.observe.misfit_basis import LOCAL, MisfitBasis
from bayesgm.report.figures.axes import COLOURS, new_figure
from bayesgm.report.figures.plot_files import save_figure

# The default priors reach far beyond any one sweep plan. These keep their form and stay on the thesis's.
PRIORS = bayesgm.Priors(
    v_norm=0.04,
    m=0.58,
    centre_sd=(0.2, 0.5, 0.03, 0.1),
    chip_spread=(0.01, 0.015),
    device_spread=(0.003, 0.002),
)
NAMES = ("V_norm", "I_norm", "m", "V_ref")
LEVELS = ("Centre", "Chip SD", "Device SD", "One chip", "One device", "New device")
DRAWS, BINS = 99, 10
CURRENTS, I_REF = PARTS["ald1107"].currents()[9:], 1e-6
ROOM, WARM = 300.0, 350.0
# The devices that each design measures a second time, and at which temperature.
DEVICES = [(chip, device) for chip in range(3) for device in range(4)]
DESIGNS = {
    "One sweep a device": ([], None),
    "Three devices twice": ([(chip, 1) for chip in range(3)], None),
    "Two temperatures": (DEVICES, WARM),
}


def prior_scale(typical, rng):
    """The density of ln(scale) rises as scale^0.5, peaks at the typical scale, and falls as scale^-2."""
    return np.multiply(
        typical, 4 * rng.gamma(0.5, size=np.shape(typical)) / rng.gamma(2, size=np.shape(typical))
    )


def term_roots(term, share, rng):
    """A term's root at a drawn scale, split into the transistor's own part and the bench's."""
    scale = (
        term.typical_scale if term.fixed else min(prior_scale(term.typical_scale, rng), term.greatest_scale)
    )
    own = {Owner.SUBJECT: 1.0, Owner.BENCH: 0.0, Owner.EITHER: share}[term.owner]
    return [(np.sqrt(own) * scale * term.root, True), (np.sqrt(1 - own) * scale * term.root, False)]


def warming(tree, warm, rng):
    """What the temperature adds to each sweep's θ: physics, a departure from it, and the surface's terms.

    The terms act on V_norm and on V_ref, at scales drawn from their priors.
    """
    heat = warm * (WARM - ROOM) / ROOM
    slope = LAW.expected_shift(np.array([WARM]), ROOM, np.zeros(1), -1e-3) + rng.normal(
        0, [0.02, 0.05, 0.004, 0.01]
    )
    shifts = warm[:, None] * slope
    for name, level, factor in (
        ("heat by chip", CHIP, heat),
        ("heat by device", DEVICE, heat),
        (SETTING, TAKE, 1),
    ):
        effects = prior_scale(TERMS[name].typical, rng) * rng.standard_normal((tree.count(level), 2))
        shifts[:, [0, 3]] += np.reshape(factor, (-1, 1)) * effects[tree.owners(level)]
    return shifts


def draw_family(design, rng):
    """Each level's true vectors and SDs of θ, and the sweeps. The fourth chip is never measured."""
    again, kelvins = DESIGNS[design]
    places = sorted([*DEVICES, *again, (3, 0)])
    labels = {CHIP: [c for c, _ in places], DEVICE: [d for _, d in places], TAKE: range(len(places))}
    tree = FamilyTree.from_labels(FAMILY, labels)
    centre = PRIORS.mean(LAW) + PRIORS.centre_sd * rng.standard_normal(4)
    basis = MisfitBasis.build(LAW, (CURRENTS[0], CURRENTS[-1]), centre, LOCAL)
    first = 4 + basis.count

    def voltages(vector, currents):
        return DeviceCurves.of(vector[:first], basis, I_REF).v_gs(currents)[0]

    typical = voltages(np.pad(centre, (0, first - 4)), CURRENTS)
    points = screen(bayesgm.Sweep(typical, CURRENTS))
    meters = MeterLayout.build(
        first, current_unit=offset_scale(points), bench_edges=[()], chip_edges=[()], places=[(0, 0)]
    )
    terms = ShapeTerms.build(basis, I_REF, CURRENTS, basis.about).terms(
        tree, meters.size, np.zeros(1, bool), None, {}
    )
    terms += meters.terms(tree, [points] * len(places))
    true = seen = np.pad(centre, (0, meters.size - 4))[None]
    truths, sds, share = {}, {}, rng.beta(0.25, 0.25)
    for depth, (level, parents) in enumerate(zip(tree.levels, tree.parents, strict=True)):
        roots = [part for t in terms if tree.depths[t.level] == depth for part in term_roots(t, share, rng)]
        if depth and not (level == TAKE and kelvins):
            spread = spread_prior(PRIORS, level, basis, I_REF, Conditions()).draw(1, rng)[0]
            roots.append((np.pad(spread, ((0, meters.size - 4), (0, 0))), True))
        true, seen = true[parents], seen[parents]
        for root, real in roots:
            effect = rng.standard_normal((len(parents), root.shape[1])) @ root.T
            true, seen = true + real * effect, seen + effect
        truths[level] = true[:, :4]
        sds[level] = np.sqrt(sum(real * np.sum(root[:4] ** 2, axis=1) for root, real in roots))
    second = np.array([n > 0 and place == places[n - 1] for n, place in enumerate(places)])
    if kelvins:
        seen[:, :4] += warming(tree, second, rng)
    sweeps, volts = {}, PRIORS.voltmeter_offset * rng.standard_normal()
    for place, vector, is_second in zip(places[:-1], seen, second, strict=False):
        flowing = meters.sweeps[0].corrected(typical, CURRENTS, vector)[1]
        v = voltages(vector, flowing * np.exp(0.002 * rng.standard_normal(len(CURRENTS))))
        v += volts + 1e-4 * rng.standard_normal(len(v))
        stated = kelvins and (kelvins if is_second else ROOM)
        sweeps.setdefault(place, []).append(bayesgm.Sweep(v, CURRENTS, simulated=True, temperature=stated))
    return truths, sds, sweeps


def replicate(design, seed):
    true, sds, sweeps = draw_family(design, np.random.default_rng([seed, list(DESIGNS).index(design)]))
    try:
        fit = bayesgm.fit_family(sweeps, seed=seed, i_ref=I_REF, priors=PRIORS, draws=500, tune=250)
    except bayesgm.InputError as error:
        print(f"Family {seed} was refused: {error}", file=sys.stderr)
        return None
    draws = [
        fit.vectors("centre"),
        *(fit.posterior[f"sd_{level}"].values.reshape(-1, 4) for level in (CHIP, DEVICE)),
        fit.vectors("chip", 0),
        fit.vectors("device", 0),
        fit.vectors("new"),
    ]
    truths = true[FAMILY][0], sds[CHIP], sds[DEVICE], true[CHIP][0], true[DEVICE][0], true[DEVICE][-1]
    return [np.sum(values[::20][:DRAWS] < truth, axis=0) for values, truth in zip(draws, truths, strict=True)]


def main(count):
    figure, rows = new_figure(8, 8), []
    every = list(zip(DESIGNS, COLOURS, strict=False))
    axes = figure.subplots(len(LEVELS), 4, sharex=True, sharey=True)
    for design, colour in sized(every, every[-1:]):
        ranks = np.array([own for own in in_parallel(replicate, [(design, n) for n in range(count)]) if own])
        p_values = np.empty(axes.shape)
        for row, k in np.ndindex(axes.shape):
            counts = np.bincount(ranks[:, row, k] * BINS // (DRAWS + 1), minlength=BINS)
            p_values[row, k] = stats.chisquare(counts).pvalue
            axes[row, k].stairs(counts, np.linspace(0, DRAWS + 1, BINS + 1), color=colour, label=design)
        inside = np.mean(np.abs(ranks - DRAWS / 2) < 0.47 * (DRAWS + 1), axis=(0, 2))
        low = [f"{LEVELS[r]}, {NAMES[k]} ({p_values[r, k]:.1g})" for r, k in np.argwhere(p_values < 0.01)]
        rows.append([design, str(len(ranks)), *(f"{100 * x:.0f}" for x in inside), "; ".join(low) or "none"])
    for row, k in np.ndindex(axes.shape):
        axes[row, k].axhspan(*stats.binom(count, 1 / BINS).interval(0.99), color="0.88", zorder=0)
        axes[0, k].set_title(NAMES[k], fontsize="medium")
        axes[-1, k].set_xlabel("Rank of the truth")
        axes[row, 0].set_ylabel(LEVELS[row])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    title = (
        f"{count} simulated families of each design. Uniform ranks stay in the grey band 99 % of the time."
    )
    figure.suptitle(title, size="medium")
    save_figure(figure, image("sbc"))
    print_table(["Design", "Fits", *LEVELS, "Tests with p < 0.01"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
