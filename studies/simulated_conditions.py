"""How often do the 95 % intervals contain the true value, across conditions? Everything here is simulated.

    python studies/simulated_conditions.py [FAMILIES] [DESIGN ...]

The simulator is `varied_process`.
"""

import sys

import numpy as np
import varied_process as process
from common import few, in_parallel, print_table
from scipy.optimize import curve_fit
from scipy.special import ndtr
from varied_process import Transistor

import bayesgm

TEMPERATURES, BIASES = (233.0, 300.0, 398.0), (0.0, 0.3, 0.6, 1.0)
SIZES = [(w * 1e-6, length * 1e-6) for w, length in ((0.5, 0.2), (5, 0.2), (2, 0.6), (0.5, 2), (8, 2))]


def new_device(fit, typical, current):
    """The share of all such devices whose g_m and V_GS lie in the predicted intervals."""
    conditions = {name: getattr(typical, name) for name in ("width", "length", "temperature")}
    found = bayesgm.predict(fit, current, **conditions)

    def values(device):
        return np.array([np.log(device.gm(current)), device.curve()(np.log(current))])

    sd = np.hypot(typical.spread(values, process.CHIP_SD), typical.spread(values, typical.mismatch))
    ends = np.array(
        [[np.log(getattr(found.gm, end)), getattr(found.v_gs, end)] for end in ("lower", "upper")]
    )
    return np.diff(ndtr((ends - values(typical)) / sd), axis=0)[0]


def temperature(fit):
    truths = np.array([Transistor(temperature=t).best_fit(fit.window, fit.i_ref) for t in TEMPERATURES])
    slopes = [
        np.polyfit(np.log(TEMPERATURES) if logarithmic else TEMPERATURES, truth, 1)[0]
        for truth, logarithmic in zip(truths.T, fit.reported.logarithmic, strict=True)
    ]
    found = fit.trends.temperature.slope
    return {
        "Slopes in temperature": [
            (found[name], slope) for name, slope in zip(fit.reported.names, slopes, strict=True)
        ],
        "New device at 358 K": new_device(fit, Transistor(temperature=358.0), 1e-5),
    }


def body_bias(fit):
    truths = np.array([Transistor(v_sb=v).best_fit(fit.window, fit.i_ref) for v in BIASES])
    law = curve_fit(
        lambda v, gamma, phi, base: base + gamma * np.sqrt(phi + v), BIASES, truths[:, 3], (0.5, 0.7, 0)
    )[0]
    change, found = truths[-1] - truths[0], fit.trends.body_bias
    change = np.where(fit.reported.logarithmic, np.expm1(change), change)
    return {
        "gamma and phi": [(found.gamma, law[0]), (found.phi, law[1])],
        "Changes with V_SB": list(zip(found.change.values(), change, strict=False)),
    }


def size(fit):
    typical, law = Transistor(*fit.design.reference.geometry), fit.trends.pelgrom
    sd = typical.spread(lambda device: device.curve()(np.log(fit.i_ref)), typical.mismatch)
    return {
        "A_VT": [(law.a_vt, sd * np.sqrt(typical.width * typical.length))],
        "A_β": [(law.a_beta, process.A_BETA)],
        "New device of a new size": new_device(fit, Transistor(4e-6, 0.35e-6), 2e-5),
    }


def wafers(fit):
    truths = Transistor().spread(lambda device: device.best_fit(fit.window, fit.i_ref), process.WAFER_SD)
    return {
        "SD between wafers": [
            (fit.parameters[name].sd_wafer, sd) for name, sd in zip(fit.reported.names, truths, strict=True)
        ]
    }


DESIGNS = {
    temperature: (
        "4 chips of 2, at 3 temperatures",
        {"chips": 4, "siblings": 2, "temperatures": TEMPERATURES},
    ),
    body_bias: ("4 chips of 1, at 4 biases", {"chips": 4, "siblings": 1, "biases": BIASES}),
    size: ("3 chips of 5 pairs", {"chips": 3, "siblings": 2, "sizes": SIZES}),
    wafers: ("6 wafers of 3 chips of 2", {"wafers": 6, "chips": 3, "siblings": 2}),
}


def replicate(score, design, seed):
    simulated = process.simulate(np.random.default_rng([seed, 14]), **design)
    fit = bayesgm.fit_family(process.as_sweeps(simulated, bayesgm.Sweep), seed=seed, draws=500, tune=250)
    return fit.trusted, score(fit)


def main(count, names):
    rows = []
    for score, (title, design) in few(DESIGNS.items()):
        if names and score.__name__ not in names:
            continue
        trusted, results = zip(
            *in_parallel(replicate, [(score, design, seed) for seed in range(count)]), strict=True
        )
        for quantity, first in results[0].items():
            found, reach = [result[quantity] for result in results], "–"
            if isinstance(first, list):
                widths = [[(e.upper - e.lower) / 2 / abs(truth) for e, truth in pairs] for pairs in found]
                reach = ", ".join(
                    f"±{float(f'{100 * width:.2g}'):g} %" for width in np.median(widths, axis=0)
                )
                found = [[truth in estimate for estimate, truth in pairs] for pairs in found]
            each = ", ".join(f"{100 * share:.0f}" for share in np.mean(found, axis=0))
            rows.append(
                [title, quantity, f"{100 * np.mean(found):.1f} ({each})", reach, f"{sum(trusted)}/{count}"]
            )
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    print_table(
        [
            "Design",
            "Quantity",
            "Coverage, % (for each quantity)",
            "Interval relative to the true value",
            "Trusted",
        ],
        rows,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, sys.argv[2:])
