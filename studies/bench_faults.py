"""How often do the 95 % intervals contain the true value on faulty benches, and how wide are they?

    python studies/bench_faults.py [CHIPS:FAMILIES ...] [SITUATION ...]

All is simulated by `faulty_bench`. Coverage is pooled over the four parameters, and for mismatch over g_m and V_GS.
"""

import sys

import numpy as np
from common import few, in_parallel, print_table
from faulty_bench import SITUATIONS, simulate
from scipy.special import ndtr

import bayesgm
from bayesgm.laws.modified_acm import LAW
from bayesgm.laws.reported import Reported

REPORTED = Reported(LAW, i_ref=1e-6)
# By the number of chips, that of the families. Forty chips make a lot, which is fitted with some short cuts.
LOT = 40
DESIGNS = {3: 30, LOT: 20}
STATED_YIELD = 0.95
COVERED = {
    "centre": "Centre",
    "sd_chip": "Chip SD",
    "sd_device": "Device SD",
    "devices": "Devices",
    "mismatch_low": "Mismatch, 1 µA",
    "mismatch_top": "Mismatch, top",
    "new_gm": "New g_m",
    "yield_interval": "Yield's interval",
    "yield": "Real yield",
}


def limits(estimates):
    """The lower limit, median and upper limit of one estimate for each parameter, as parameter vectors."""
    return REPORTED.vectors(
        [[getattr(each, end) for each in estimates] for end in ("lower", "median", "upper")]
    )


def holds(bounds, truth):
    return (bounds[0] <= truth) & (truth <= bounds[2])


def replicate(situation, chips, seed):
    rng = np.random.default_rng([seed, chips, list(SITUATIONS).index(situation)])
    population, parts, readings = simulate(situation, chips, 4, rng)
    sweeps = {key: bayesgm.Sweep(v, i, simulated=True) for key, (v, i) in readings.items()}
    fit = bayesgm.fit_family(sweeps, seed=seed, **({"draws": 500, "tune": 250} if chips < LOT else {}))
    centre, chip_sd, device_sd = population.moments(lambda device: device.best_fit(fit.window, fit.i_ref))
    found = [fit.parameters[name] for name in REPORTED.names]
    used = [parts[device.chip, device.device] for device in fit.devices if device.used]
    truths = np.array([device.best_fit(fit.window, fit.i_ref) for device in used])
    own = np.array(
        [limits([each[name] for name in REPORTED.names]) for each in fit.device_estimates]
    ).swapaxes(0, 1)
    of_centre = limits([parameter.centre for parameter in found])
    alone = REPORTED.vectors(np.pad([s.unpooled for s in fit.sweeps if s.points], ((0, 0), (0, 1))))[:, :3]
    row = {
        "centre": holds(of_centre, centre),
        "sd_chip": [true in parameter.sd_chip for true, parameter in zip(chip_sd, found, strict=True)],
        "sd_device": [true in parameter.sd_device for true, parameter in zip(device_sd, found, strict=True)],
        "devices": holds(own, truths).mean(axis=0),
        # In units of what perfect measurements and a known spread would give.
        "centre_width": (of_centre[2] - of_centre[0])
        / (3.92 * np.sqrt((chip_sd**2 + device_sd**2 / 4) / chips)),
        "device_width": np.median(own[2] - own[0], axis=0) / (3.92 * device_sd),
        "pooled_error": ((of_centre[1] - centre) / chip_sd)[:3],
        "unpooled_error": (np.nanmedian(alone, axis=0) - centre[:3]) / chip_sd[:3],
        "trusted": fit.trusted,
        "new_gm": [],
        "new_width": [],
        "mismatch_ratio": [],
        "mismatch_width": [],
    }
    for end, current in (("low", max(1e-6, fit.window[0])), ("top", fit.window[1])):
        middle, between, within = population.moments(
            lambda device, at=current: np.array([np.log(device.gm(at)), device.voltage(np.log(at))])
        )
        new, total = bayesgm.predict(fit, current), np.hypot(between[0], within[0])
        pairs = list(zip(np.sqrt(2) * within, (new.mismatch.gm, new.mismatch.v_gs), strict=True))
        row[f"mismatch_{end}"] = [true in estimate for true, estimate in pairs]
        row["mismatch_ratio"] += [estimate.median / true for true, estimate in pairs]
        row["mismatch_width"] += [estimate.upper / estimate.lower for _, estimate in pairs]
        ends = (np.log([new.gm.lower, new.gm.upper]) - middle[0]) / total
        row["new_gm"].append(np.diff(ndtr(ends))[0])
        row["new_width"].append(np.diff(ends)[0] / 3.92)
    bias = bayesgm.predict(fit, gm=2e-4, gm_yield=STATED_YIELD)
    middle, between, within = population.moments(lambda device: np.log(device.gm(bias.current)))
    real = ndtr((middle - np.log(2e-4)) / np.hypot(between, within))
    return row | {"yield": real, "yield_interval": real in bias.yield_interval}


def cell(situation, chips, count):
    rows = in_parallel(replicate, [(situation, chips, seed) for seed in range(count)])
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def main(designs, situations):
    coverage, widths = [], []
    for chips, count in few(designs.items()):
        for situation in few(situations):
            found, start = cell(situation, chips, count), [f"{chips}x4", situation]
            coverage.append([*start, *(f"{100 * found[key].mean():.1f}" for key in COVERED)])
            sizes = [
                f"{np.median(found[f'{key}_width']):.2f}" for key in ("centre", "device", "new", "mismatch")
            ]
            ratio = np.median(found["mismatch_ratio"], axis=0)
            errors = [
                f"{np.sqrt(np.nanmean(found[f'{key}_error'] ** 2)):.2f}" for key in ("pooled", "unpooled")
            ]
            trusted = f"{found['trusted'].sum()}/{count}"
            widths.append(
                [*start, *sizes, f"{ratio.min():.2f} to {ratio.max():.2f}", " / ".join(errors), trusted]
            )
            print(*coverage[-1], "|", *widths[-1][2:], file=sys.stderr, flush=True)

    print_table(["Design", "Situation", *COVERED.values()], coverage)
    header = [
        "Centre",
        "Devices",
        "New g_m",
        "Mismatch, upper/lower",
        "Its median / true value",
        "Centre's error",
        "Trusted",
    ]
    print_table(["Design", "Situation", *header], widths)


if __name__ == "__main__":
    asked = dict(map(int, word.split(":")) for word in sys.argv[1:] if ":" in word)
    main(asked or DESIGNS, [word for word in sys.argv[1:] if ":" not in word] or SITUATIONS)
