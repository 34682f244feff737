"""Are the intervals better than the engineer's own, by a proper score? The baseline is `anova`.

    python studies/sharpness.py [simulated|shifted|learnt|measured_chips ...]

A ratio of interval scores under 1 favours bayesgm. Each score is in units of the true SD, or for a pair on ln SD,
and is averaged over the currents. The errors are standard errors over families, or over subsets of the chips.
"""

from collections import defaultdict

import anova
import ekv_process
import numpy as np
from common import few, in_parallel, measured, print_table, run_parts, sized
from ekv_process import Process, operating_points

import bayesgm
from bayesgm.data.screening.screen import screen
from bayesgm.support.units import format_quantity

CURRENTS = np.array([3e-8, 1e-7, 1e-6, 3e-5, 1e-3])
QUANTITIES = ("g_m", "V_GS")
EFFORT = {"draws": 500, "tune": 250}
STATED_YIELD = 0.95
FAMILIES = {3: 100, 8: 50}
# The factors on a process's spreads after the earlier fit.
LATER = {
    "The same spreads": 1,
    "Three times wider": 3,
    "Only V_th three times wider": np.array([3, 1, 1, 1, 1]),
}
CURRENT_TITLES = [format_quantity(current, "A", 1) for current in CURRENTS]
# The left-out chips' g_m is itself measured. So a further score adds the meter's error that `predict` states, and
# takes only the values whose standard error is below this.
AS_READ, SOUND_ERROR = "New g_m, as read", 0.02


def limits(gm, v_gs, ends=("lower", "upper")):
    """Of ln g_m and of V_GS, a row each."""
    return np.array([[np.log(getattr(gm, end)) for end in ends], [getattr(v_gs, end) for end in ends]])


def by_chip(values):
    """From {(chip, device): ln g_m and V_GS}: for each of the two, a list of each chip's values."""
    chips = defaultdict(list)
    for (chip, _), own in values.items():
        chips[chip].append(own)
    return [[np.array(own)[:, k] for own in chips.values()] for k in range(2)]


def judged(ours, theirs, truths, unit=1.0):
    """Our score and the baseline's, and both coverages."""
    scores = [anova.interval_score(each, truths) / unit for each in (ours, theirs)]
    return [*scores, *(anova.coverage(each, truths) for each in (ours, theirs))]


def fitted(process, chips, rng, **options):
    devices = process.devices(chips, 4, rng)
    readings = ekv_process.measure(devices, rng)
    sweeps = {key: bayesgm.Sweep(v, i, simulated=True) for key, (v, i) in readings.items()}
    return devices, readings, bayesgm.fit_family(sweeps, seed=1, **EFFORT, **options)


def scored(process, readings, fit, rng):
    """By quantity, a row for each current."""
    found, pairs = defaultdict(list), process.devices(sized(10_000, 100), 2, rng)
    for current in CURRENTS:
        first, second = (operating_points(pairs[:, k], np.array([current]))[:, 0] for k in range(2))
        new = bayesgm.predict(fit, current)
        values = by_chip({key: anova.interpolated(*sweep, current) for key, sweep in readings.items()})
        for k, (name, pair) in enumerate(zip(QUANTITIES, (new.mismatch.gm, new.mismatch.v_gs), strict=True)):
            (of_new, of_pair), true_sd = anova.intervals(values[k]), np.std((first - second)[:, k])
            ours = limits(new.gm, new.v_gs)[k]
            found[f"New {name}"].append(judged(ours, of_new, first[:, k], first[:, k].std()))
            ends = np.log([pair.lower, pair.upper]), np.log(of_pair[1:])
            found[f"Pair {name}"].append(judged(*ends, np.log(true_sd)))
            found[f"Bias of a pair's {name}"].append(np.log(pair.median / true_sd))
    return found


def further_checks(process, devices, fit, rng):
    """Whether a measured device's intervals contain its values; and the real yield where one was stated."""
    found, new = defaultdict(list), process.devices(sized(10_000, 100), 1, rng)[:, 0]
    for current, truths in zip(CURRENTS, operating_points(devices[0, :1], CURRENTS)[0], strict=True):
        itself = bayesgm.predict(fit, current, device="chip1/Q1")
        found["Measured"].append(list(map(anova.coverage, limits(itself.gm, itself.v_gs), truths)))
    for current in CURRENTS[[1, 3]]:
        target = np.exp(operating_points(ekv_process.CENTRE[None], np.array([current]))[0, 0, 0])
        bias = bayesgm.predict(fit, gm=target, gm_yield=STATED_YIELD)
        real = np.mean(operating_points(new, np.array([bias.current]))[:, 0, 0] >= np.log(target))
        found["Yield"].append([real, real >= bias.yield_interval.lower])
    return found


def simulated_family(seed, chips, factor):
    rng = np.random.default_rng([seed, chips])
    process = Process.draw(rng, factor)
    devices, readings, fit = fitted(process, chips, rng)
    found = scored(process, readings, fit, rng)
    return found | further_checks(process, devices, fit, rng) if factor == 1 else found


def learnt_family(seed):
    """Three chips after twelve: of the same process, of a wider one, and of one with only wider thresholds."""
    rng = np.random.default_rng([seed, 12])
    process, found = Process.draw(rng), []
    earlier = fitted(process, 12, rng)[2]
    for factor in few(LATER.values()):
        later = process.widened(factor)
        _, readings, fit = fitted(later, 3, rng, priors=earlier)
        noted = any(note.kind == "prior_conflict" for note in fit.notes)
        found.append({**scored(later, readings, fit, rng), "Noted": noted})
    return found


def mean_and_error(values, factor=100, digits=1):
    values = factor * np.asarray(values, float)
    return f"{np.nanmean(values):.{digits}f} ± {np.nanstd(values, ddof=1) / len(values) ** 0.5:.{digits}f}"


def comparison(results):
    """The cells for results by family and current, as `judged` gives them."""
    ours, theirs, held, by_baseline = np.nanmean(results, axis=1).T
    ratio = ours.mean() / theirs.mean()
    scores = mean_and_error(ratio + (ours - ratio * theirs) / theirs.mean(), 1, 2)
    return [scores, mean_and_error(held), mean_and_error(by_baseline)]


def stacked(families):
    return {name: np.array([family[name] for family in families], float) for name in families[0]}


def print_scores(designs):
    rows = [
        [title, name, *comparison(found[name])]
        for title, found in designs.items()
        for name in found
        if name.startswith(("New", "Pair"))
    ]
    print_table(["Data", "Quantity", "Ratio of scores", "Coverage, %", "The baseline's"], rows)


def print_details(designs):
    rows = [
        [title, name, *map(mean_and_error, found[f"Bias of a pair's {name}"].T)]
        for title, found in designs.items()
        for name in QUANTITIES
    ]
    print_table(["Data", "Bias of a pair's SD, %", *CURRENT_TITLES], rows)
    header = [
        "Data",
        "Coverage of a measured device's g_m",
        "Of its V_GS",
        "Real yield",
        "Above its lower bound",
    ]
    shares = {
        title: np.hstack([found[name].mean(axis=1) for name in ("Measured", "Yield")])
        for title, found in designs.items()
    }
    print_table(header, [[title, *map(mean_and_error, own.T)] for title, own in shares.items()])


def families(count, chips, factor=1.0):
    return stacked(in_parallel(simulated_family, [(seed, chips, factor) for seed in range(count)]))


def simulated():
    designs = {f"Simulated {chips}x4": families(count, chips) for chips, count in few(FAMILIES.items())}
    print_scores(designs)
    print_details(designs)


def shifted(count=30):
    """The same, where the default priors are far from the middle of the true spreads."""
    factors = {"3x4, spreads ÷ 3": 1 / 3, "3x4, spreads × 3": 3.0}
    print_scores({title: families(count, 3, factor) for title, factor in few(factors.items())})


def learnt(count=20):
    results = zip(*in_parallel(learnt_family, [(seed,) for seed in range(count)]), strict=True)
    designs = dict(zip(LATER, map(stacked, results), strict=False))
    print_scores(designs)
    noted = [f"{found['Noted'].sum():.0f} of {count}" for found in designs.values()]
    print_table(["", *LATER], [["Fits with a note on a disagreement", *noted]])


def ald1106():
    """The sweeps; and for each current, the interpolated values of those that screening accepts."""
    files = [file for name in ("ald1106", "ald1106-more") for file in sorted(measured(name).glob("*/*.csv"))]
    sweeps, points = {(file.parent.name, file.stem): bayesgm.read_sweep(file) for file in files}, {}
    for key, sweep in sweeps.items():
        try:
            points[key] = screen(sweep)
        except bayesgm.InputError:
            continue
    return sweeps, [{key: anova.interpolated(p.v, p.i, at) for key, p in points.items()} for at in CURRENTS]


def measured_subset(chips):
    """These chips predict the others' interpolated values. Both methods get the same screened readings."""
    (sweeps, interpolated), found = ald1106(), defaultdict(list)
    fit = bayesgm.fit_family(
        {key: sweep for key, sweep in sweeps.items() if key[0] in chips}, seed=1, **EFFORT
    )
    for current, values in zip(CURRENTS, interpolated, strict=True):
        seen = by_chip({key: own for key, own in values.items() if key[0] in chips})
        unseen = np.array([own for key, own in values.items() if key[0] not in chips])
        new = bayesgm.predict(fit, current)
        of_gm, of_v_gs = limits(new.gm, new.v_gs)
        middle, meter = np.log(new.gm.median), 1.96 * fit.details.errors.of_reading(current)
        as_read = middle + np.array([-1, 1]) * np.hypot(of_gm - middle, meter)
        cases = {
            "New g_m": (0, of_gm, unseen),
            AS_READ: (0, as_read, unseen[unseen[:, 2] < SOUND_ERROR]),
            "New V_GS": (1, of_v_gs, unseen),
        }
        for name, (k, ours, rows) in cases.items():
            theirs, truths = anova.intervals(seen[k])[0], rows[np.isfinite(rows[:, k]), k]
            sd = np.nanstd([own[k] for own in values.values()])
            usable = len(truths) and np.isfinite(theirs).all()
            found[name].append(judged(ours, theirs, truths, sd) if usable else [np.nan] * 4)
    return found


def chip_subsets(count):
    chips, rng = sorted({chip for chip, _ in ald1106()[0]}), np.random.default_rng(0)
    subsets = {size: [set(rng.choice(chips, size, replace=False)) for _ in range(count)] for size in (3, 4)}
    return subsets | {len(chips) - 1: [set(chips) - {chip} for chip in chips]}


def measured_chips(count=20):
    designs = {
        f"ALD1106, from {size} chips": stacked(in_parallel(measured_subset, [(each,) for each in subsets]))
        for size, subsets in few(chip_subsets(count).items())
    }
    print_scores(designs)
    rows = [
        [
            title,
            name,
            *(
                f"{100 * at[2]:.0f} / {100 * at[3]:.0f}, {at[0] / at[1]:.2f}"
                for at in np.nanmean(found[name], 0)
            ),
        ]
        for name in ("New g_m", AS_READ)
        for title, found in designs.items()
    ]
    print_table(["Data", "Quantity", *CURRENT_TITLES], rows)


if __name__ == "__main__":
    run_parts(simulated, shifted, learnt, measured_chips)
