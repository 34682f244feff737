"""Do compare, check, match and advise keep their promises? The simulators share no code with bayesgm.

python studies/decisions.py [compare|check|check_measured|match|advise ...]
"""

import time
from dataclasses import replace

import anova
import ekv_process
import faulty_bench
import numpy as np
from common import few, in_parallel, measured, print_table, run_parts, sized
from ekv_process import Process, operating_points
from scipy import stats

import bayesgm
from bayesgm.family.population import centre_curves

CURRENTS = np.array([1e-7, 1e-5, 1e-3])
CURRENT = 1e-5
EFFORT = {"draws": 500, "tune": 250, "seed": 1}
THRESHOLD = np.eye(5)[0]
GOALS = ("mismatch", "centre", "new-device")
BENCHES = ("A", "A, one meter per chip", "C, wander")


def as_sweeps(readings):
    return {key: bayesgm.Sweep(v, i, simulated=True) for key, (v, i) in readings.items()}


def in_two(readings, chips):
    """The first so many chips, and the others under the same names."""
    groups = {}, {}
    for (chip, name), own in readings.items():
        number = int(chip.removeprefix("chip"))
        groups[number > chips][f"chip{number - chips * (number > chips)}", name] = own
    return groups


def percent(values):
    return f"{100 * np.mean(values):.1f}"


def mean_and_error(values):
    """In percent, with the standard error over families."""
    return f"{percent(values)} ± {100 * np.std(values) / np.sqrt(len(values)):.1f}"


def t_interval(groups, current, paired):
    """The spreadsheet's method, on the chips' means of interpolated ln g_m and V_GS."""
    before, after = (
        np.reshape([anova.interpolated(*own, current)[:2] for own in group.values()], (-1, 4, 2)).mean(axis=1)
        for group in groups
    )
    test = stats.ttest_rel(after, before) if paired else stats.ttest_ind(after, before, equal_var=False)
    return np.transpose(test.confidence_interval())


def two_groups(case, rng):
    """Their readings, and the true difference of their centres in ln g_m and V_GS at each current."""
    if case in BENCHES:
        return in_two(faulty_bench.simulate(case, 6, 4, rng)[2], 3), np.zeros((len(CURRENTS), 2))
    process = Process.draw(rng)
    process = replace(process, chip_sd=np.where(THRESHOLD, 0.015, process.chip_sd))
    before, after, shift = process.devices(3, 4, rng), process.devices(3, 4, rng), 0.0
    if case.startswith("Paired"):
        shift = 0.001 * ("1 mV" in case)
        # Stress moves no two devices alike.
        after = before + shift * THRESHOLD * rng.normal(1, 0.3, (3, 4, 1))
    elif "45 mV" in case:
        shift = 0.045
        after += shift * THRESHOLD
    elif "mismatch" in case:
        after = replace(process, device_sd=3 * process.device_sd).devices(3, 4, rng)
    return in_two(ekv_process.measure(np.vstack([before, after]), rng), 3), np.tile(
        [0, shift], (len(CURRENTS), 1)
    )


def compared(case, seed):
    groups, truth = two_groups(case, np.random.default_rng([seed, 27]))
    paired = case.startswith("Paired")
    result = bayesgm.compare(*map(as_sweeps, groups), paired=paired, current=CURRENTS)
    ours = np.array(
        [[np.log1p([d.gm.lower, d.gm.upper]), [d.v_gs.lower, d.v_gs.upper]] for d in result.differences]
    )
    theirs = np.array([t_interval(groups, current, paired) for current in CURRENTS])
    inside = (ours[..., 0] <= truth) & (truth <= ours[..., 1])
    ratios = [d.spread_ratios["device"]["v_gs"] for d in result.differences]
    true_ratio = 3 if "mismatch" in case else 1
    widths = np.nanmedian(np.ptp(ours, axis=2) / np.ptp(theirs, axis=2), axis=0)
    of_ratios = np.mean([true_ratio in each for each in ratios]), np.mean([1 not in each for each in ratios])
    return result.differs, *inside.mean(axis=0), *of_ratios, *widths, np.ptp(ours[1, 1]) / 2


def compare(families=40):
    rows = []
    cases = "No difference", *BENCHES, "V_th 45 mV higher", "Three times the mismatch"
    for case in few((*cases, "Paired, no change", "Paired, 1 mV")):
        found = np.array(in_parallel(compared, [(case, seed) for seed in range(families)]), float).T
        *widths, reach = np.median(found[5:], axis=1)
        rows.append(
            [case, *map(percent, found[:5]), "{:.2f}, {:.2f}".format(*widths), f"±{1e3 * reach:.2g} mV"]
        )
    header = [
        "Case",
        "Said to differ",
        "Coverage, g_m",
        "Coverage, V_GS",
        "Coverage, ratio",
        "Ratio is not 1",
    ]
    print_table([*header, "Widths over the t interval's", "Interval of V_GS at 10 µA"], rows)


def rejected(members):
    return np.mean([not each.belongs for each in members])


def checked(case, chips, seed):
    """The shares of ordinary chips and devices that are rejected at two rates; then those of shifted ones."""
    rng = np.random.default_rng([seed, 28])
    if case in BENCHES:
        old, new = in_two(faulty_bench.simulate(case, chips + 10, 4, rng)[2], chips)
    else:
        process = Process.draw(rng)
        old, new = (ekv_process.measure(process.devices(count, 4, rng), rng) for count in (chips, 10))
    fit = bayesgm.fit_family(as_sweeps(old), **EFFORT)
    result = bayesgm.check(fit, as_sweeps(new))
    found = [rejected(result.chips), rejected(result.devices)]
    found += [
        np.mean([each.p_value < 0.05 for each in own if each.findings])
        for own in (result.chips, result.devices)
    ]
    if case in BENCHES:
        return found
    steps = np.array([3, 5, 8, 3, 5, 8])
    devices = process.devices(len(steps), 4, rng)
    devices[:3] += (steps[:3] * process.chip_sd[0])[:, None, None] * THRESHOLD
    devices[3:, 0] += (steps[3:] * process.device_sd[0])[:, None] * THRESHOLD
    result = bayesgm.check(fit, as_sweeps(ekv_process.measure(devices, rng)))
    return found + [not each.belongs for each in (*result.chips[:3], *result.devices[12::4])]


def check(families=24):
    rates, powers = [], []
    for case, chips in few(
        [("Varied processes", 3), *((each, 10) for each in ("Varied processes", *BENCHES))]
    ):
        found = np.array(in_parallel(checked, [(case, chips, seed) for seed in range(families)]), float).T
        rates.append([f"{case}, {chips}x4", *map(mean_and_error, found[:4])])
        powers += [[f"{chips}x4", *map(percent, found[4:])]] * (case not in BENCHES)
    print_table(
        ["Saved fit", "Chips, 1 % stated", "Devices, 1 %", "Chips, 5 % stated", "Devices, 5 %"], rates
    )
    print_table(
        ["Saved fit", *(f"{what}, {n} SDs" for what in ("Chip", "Device") for n in (3, 5, 8))], powers
    )


def read_folders(*names):
    files = sorted(file for name in few(names) for file in measured(name).glob("*/*"))
    return {(file.parent.name, file.stem): bayesgm.read_sweep(file) for file in files}


def left_out_chip(chip):
    sweeps = read_folders("ald1106", "ald1106-more")
    fit = bayesgm.fit_family({key: own for key, own in sweeps.items() if key[0] != chip}, **EFFORT)
    return bayesgm.check(fit, {key: own for key, own in sweeps.items() if key[0] == chip})


def check_measured():
    fit = bayesgm.fit_family(read_folders("ald1106", "ald1106-more"), **EFFORT)
    turned = {key: bayesgm.Sweep(-own.v_gs, -own.i_d) for key, own in read_folders("ald1107").items()}
    results = {
        "Each ALD1106 chip, by the others": in_parallel(left_out_chip, [(chip,) for chip in fit.chips]),
        "Measured ALD1107, with its signs turned": [bayesgm.check(fit, turned)],
        "Simulated CD4007": [bayesgm.check(fit, bayesgm.simulate_family("cd4007n"))],
    }
    rows = []
    for title, found in results.items():
        levels = ([each for one in found for each in getattr(one, level)] for level in ("chips", "devices"))
        rows.append([title, *(f"{sum(not each.belongs for each in own)} of {len(own)}" for own in levels)])
    print_table(["Parts", "Chips rejected", "Devices rejected"], rows)
    for result in results["Each ALD1106 chip, by the others"]:
        for each in (each for each in (*result.chips, *result.devices) if not each.belongs):
            print(f"{each.label}: {each.reason}")


def matched(case, seed):
    """The coverage of the pairs' offsets; and the rms true offset of the better half, by three ways of choosing."""
    rng = np.random.default_rng([seed, 29])
    if case in BENCHES:
        _, parts, readings = faulty_bench.simulate(case, 3, 8, rng)
        truth = np.array([own.voltage(np.log(CURRENT)) for own in parts.values()])
    else:
        devices = Process.draw(rng).devices(3, 8, rng)
        readings = ekv_process.measure(devices, rng)
        truth = operating_points(devices.reshape(-1, 5), np.array([CURRENT]))[:, 0, 1]
    place = {"/".join(key): n for n, key in enumerate(readings)}
    groups = bayesgm.match(bayesgm.fit_family(as_sweeps(readings), **EFFORT), CURRENT).groups
    ours = np.array([np.ptp(truth[[place[name] for name in each.devices]]) for each in groups])
    read = np.array([anova.interpolated(*own, CURRENT)[1] for own in readings.values()])
    neighbours = (np.argsort(read.reshape(3, 8)) + 8 * np.arange(3)[:, None]).reshape(-1, 2)
    sorted_pairs = np.ptp(truth[neighbours], axis=1)[np.argsort(np.ptp(read[neighbours], axis=1))]
    choices = ours[:6], sorted_pairs[:6], np.ptp(truth.reshape(-1, 2), axis=1)
    rms = np.sqrt([np.mean(each**2) for each in choices])
    return np.mean([offset in each.v_gs for offset, each in zip(ours, groups, strict=True)]), *rms[:2] / rms[
        2
    ]


def match(families=12):
    rows = []
    for case in few(("Varied processes", "A", "C, wander")):
        found = np.array(in_parallel(matched, [(case, seed) for seed in range(families)])).T
        rows.append([case, mean_and_error(found[0]), *(f"{np.mean(each):.2f}" for each in found[1:])])
    print_table(["Data", "Coverage", "Offset over that of any pair", "The same by sorting"], rows)
    rng, start = np.random.default_rng(1), time.perf_counter()
    fit = bayesgm.fit_family(
        as_sweeps(ekv_process.measure(Process.draw(rng).devices(sized(250, 3), 4, rng), rng)), seed=1
    )
    fitted = time.perf_counter()
    bayesgm.match(fit, CURRENT, group=4, across_chips=True)
    seconds = time.perf_counter() - fitted
    row = [f"{len(fit.devices)}", f"{seconds:.1f}", f"{seconds / (fitted - start):.2f}"]
    print_table(["Devices", "Time to choose quads, s", "Relative to their fit"], [row])


def reached(fit, goal):
    new = bayesgm.predict(fit, CURRENT)
    if goal == "centre":
        found = bayesgm.Estimate.from_draws(centre_curves(fit, 4000).gm(CURRENT))
    else:
        found = new.mismatch.v_gs if goal == "mismatch" else new.gm
    return (found.upper - found.lower) / 2 / found.median


def advised(chips, seed):
    """For each goal, the precision reached over that promised, and whether it lies in the promise's interval."""
    rng = np.random.default_rng([seed, 30])
    process = Process.draw(rng)
    first, found = process.devices(chips, 4, rng), []
    pilot = bayesgm.fit_family(as_sweeps(ekv_process.measure(first, rng)), **EFFORT)
    for goal in few(GOALS):
        limits = bayesgm.advise(pilot, CURRENT, goal=goal, within=0.5)
        within = max(0.6 * limits.present, 1.06 * limits.best_possible)
        advice = bayesgm.advise(pilot, CURRENT, goal=goal, within=within)
        devices = np.vstack([first, process.devices(advice.chips, 4, rng)])[: advice.chips, : advice.devices]
        takes = [
            as_sweeps(ekv_process.measure(devices, np.random.default_rng([seed, n])))
            for n in range(advice.takes)
        ]
        fit = bayesgm.fit_family({key: [take[key] for take in takes] for key in takes[0]}, **EFFORT)
        found.append(
            [reached(fit, goal) / advice.expected.median, reached(fit, goal) in advice.expected, advice.chips]
        )
    return found


def advise(families=12):
    rows = []
    for chips in few((3, 8)):
        found = np.array(in_parallel(advised, [(chips, seed) for seed in range(families)]), float)
        for goal, (ratio, inside, counts) in zip(GOALS, found.transpose(1, 2, 0), strict=False):
            spread = "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(ratio, [0.5, 0.1, 0.9]))
            shares = map(percent, (abs(ratio - 1) <= 0.2, ratio <= 1.2, inside))
            rows.append([f"{chips}x4", goal, f"{np.median(counts):.0f}", spread, *shares])
    header = [
        "First fit",
        "Goal",
        "Chips advised",
        "Reached / promised",
        "Within a fifth",
        "Within a fifth, or better",
        "In its interval",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    run_parts(compare, check, check_measured, match, advise)
