"""Output curves that a fit never saw, against its predictions: the current, g_ds and the gain.

Each case fits a family without some output curves, and predicts them. Errors are 100 x the rms of
ln(model / measured). g_ds is the same central difference for the model and the data, in saturation, where its noise
is under 10 %. The measured gain divides the g_m of the device's fitted transfer curve, moved to that V_DS by the
whole data, by the measured g_ds.

    python studies/drain.py [CASE ...]
"""

import sys
from dataclasses import replace

import numpy as np
from common import few, in_parallel, manifest, print_table

from bayesgm.data.layouts.families import read_families
from bayesgm.data.sweep import is_output
from bayesgm.family.estimates.roles import same_setting
from bayesgm.family.options import FitOptions
from bayesgm.family.pipeline import infer
from bayesgm.family.population import device_named, drain_of, own_curve
from bayesgm.laws.drain import thermal_voltage
from bayesgm.support.arrays import fourth_differences
from bayesgm.support.workers import ALONE
from bayesgm.use.result import as_fit

DRAWS = 600
# The curves that shared/data/README.md calls unsound are fitted, but not scored.
UNSOUND = ("ald1106/d/output", "ald1106/b/output_vg0.46", "ald1107/c/output_vg0.")


def fitted(family, takes):
    return as_fit(infer(replace(family, takes=tuple(takes)), FitOptions(seed=1, draws=200, tune=200), ALONE))


def gate(take):
    return float(np.median(take.sweep.v_gs) * np.sign(np.median(take.sweep.drain)))


def outputs_by_setting(family):
    """The output curves at zero body bias of each device and temperature, in rising order of V_GS."""
    found = {}
    for take in family.takes:
        if take.sweep and is_output(take.sweep) and not take.sweep.v_sb:
            found.setdefault((take.chip, take.device, take.sweep.temperature), []).append(take)
    return [sorted(takes, key=gate) for takes in found.values()]


def every_fourth(family, fold):
    """A quarter of each device's curves, at places that differ from device to device."""
    return [t for n, takes in enumerate(outputs_by_setting(family)) for t in takes[(n + fold) % 4 :: 4]]


def all_but_three(family, fold):
    return [t for takes in outputs_by_setting(family) for k, t in enumerate(takes) if k not in (1, 3, 6)]


def all_outputs(family, fold):
    return [take for takes in outputs_by_setting(family) for take in takes]


def one_length(family, fold):
    """All curves of every width at one length, and the transfer curves at other drain voltages too."""
    length = (0.18e-6, 0.5e-6, 2e-6)[fold]
    own = [take for take in family.takes if take.sweep and np.isclose(take.sweep.length, length, atol=0)]
    return [take for take in own if is_output(take.sweep) or abs(take.sweep.v_ds) < 1]


def one_gate(family, fold):
    """One gate voltage of each device, with all its takes."""
    held = []
    for n, takes in enumerate(outputs_by_setting(family)):
        gates = sorted({gate(take) for take in takes})
        held += [take for take in takes if gate(take) == gates[(n + fold) % len(gates)]]
    return held


def one_chip(family, fold):
    chip = sorted({take.chip for take in family.takes})[fold]
    return [take for take in all_outputs(family, fold) if take.chip == chip]


def transfer(fit, take):
    """The device's transfer curve, and its ln I at the take's gate voltage and 1 mV to each side."""
    device = device_named(fit, f"{take.chip}/{take.device}")
    sweep = next(s for s in device.sweeps if s.points and same_setting(s.conditions, take.sweep.conditions))
    curve = own_curve(fit, sweep)
    currents = np.geomspace(curve.basis.window[0] / 100, curve.basis.window[1] * 30, 400)
    gates = gate(take) + np.array([0, -1e-3, 1e-3])
    return sweep, np.interp(gates, curve.v_gs_along(currents)[0], np.log(currents))


def modelled(fit, take, sweep, log_saturated, v_ds, draws):
    """ln I and g_m/I along the curve, a row for each draw of the device's table and then one for its mean."""
    drain, conditions, whose = drain_of(fit), sweep.conditions, (take.chip, take.device)
    law, thermal = drain.terms.law, thermal_voltage(conditions.temperature)
    tables = drain.draws(conditions, draws, np.random.default_rng(0), *whose)
    tables = np.concatenate([tables, drain.table(conditions, *whose)[None]])
    logs = []
    for log_current in log_saturated:
        inversion = np.array(log_current - np.log(law.unit * conditions.squares))
        descriptors = (tables @ law.weights(inversion))[:, None]
        rise = law.rise(descriptors, inversion, np.append(v_ds, fit.v_ds), thermal)
        logs.append(log_current + rise[:, :-1] - rise[:, -1:])
    return logs[0], (logs[2] - logs[1]) / 2e-3


def scores(fit, whole, take):
    """For each reading: the errors in ln I, ln g_ds and ln gain, and whether g_ds lies in its 95 % interval."""
    v, i = np.abs(take.sweep.drain), np.abs(take.sweep.i_d)
    order = np.argsort(v)
    v, i = v[order][v[order] > 0.04], i[order][v[order] > 0.04]
    sweep, log_saturated = transfer(fit, take)
    if not sweep.points.window[0] < np.exp(log_saturated[0]) < 1.2 * sweep.points.window[1]:
        return None
    logs, slopes = modelled(fit, take, sweep, log_saturated, v, DRAWS)
    # The difference spans about a tenth of the curve.
    reach = max(1, len(v) // 20)
    middle = slice(reach, -reach)

    def slope(values):
        return (values[..., 2 * reach :] - values[..., : -2 * reach]) / (v[2 * reach :] - v[: -2 * reach])

    of_data, of_model = slope(np.log(i)), slope(logs)
    top = v > v[-1] / 3
    distinct = np.append(True, np.diff(v) > 0) & top
    noise = (
        np.std(fourth_differences(v[distinct], np.log(i[distinct])))
        * 2**0.5
        / (v[2 * reach :] - v[: -2 * reach])
    )
    gm_over_i = modelled(whole, take, sweep, log_saturated, v, 1)[1][-1]
    saturated = v[middle] >= np.maximum(2 / gm_over_i[-1] + 0.1, 0.2)
    clear = saturated & (noise < 0.1 * of_model[-1]) & (of_data > 0)
    level = logs[-1] - np.log(i)
    of_slope = np.log(of_model[-1, clear] / of_data[clear])
    noisy = of_model[:-1] + noise * np.random.default_rng(0).standard_normal(of_model[:-1].shape)
    low, high = np.quantile(noisy, [0.025, 0.975], axis=0)
    return {
        "current": level,
        "gds": of_slope + level[middle][clear],
        "gds_at_current": of_slope,
        "gain": np.log(slopes[-1] / gm_over_i)[middle][clear] - of_slope,
        "inside": ((low < of_data) & (of_data < high))[clear],
        "pit": np.mean(noisy < of_data, axis=0)[clear],
        "width": np.log(high / np.maximum(low, high / 1e3))[clear] / 2,
    }


def run(folder, held_out, fold):
    (family,) = read_families(manifest(f"drain/{folder}"))
    held = held_out(family, fold)
    gone = set(map(id, held))
    fit, whole = fitted(family, [t for t in family.takes if id(t) not in gone]), fitted(family, family.takes)
    scored = [t for t in held if is_output(t.sweep) and not t.sweep.v_sb]
    scored = [t for t in scored if not any(name in t.sweep.source for name in UNSOUND)]
    return [(take.sweep, found) for take in scored if (found := scores(fit, whole, take))]


def is_wide(sweep):
    return sweep.width >= 2e-6


IHP, ALD = ("ihp-nmos", "ihp-pmos"), ("ald1106", "ald1107")
# The folders, what is left out, the folds, and the rows with the curves that each counts.
CASES = {
    "ihp": (
        IHP,
        every_fourth,
        1,
        {
            "IHP, W of 2 µm and more": is_wide,
            "The same, above 1 nA": lambda s: is_wide(s) and np.abs(s.i_d).max() > 1e-9,
            "IHP, narrower": lambda s: not is_wide(s),
        },
    ),
    "hv": (("ihp-nmos-hv",), every_fourth, 4, {"IHP, high voltage": bool}),
    "three": (IHP, all_but_three, 1, {"IHP, wide, from three output curves": is_wide}),
    "length": (IHP, one_length, 3, {"IHP, wide, a length left out": is_wide}),
    "none": (IHP, all_outputs, 1, {"IHP, wide, from three transfer curves": is_wide}),
    "ald": (ALD, one_gate, 3, {"ALD1106 and ALD1107": bool}),
    "ald-chip": (ALD, one_chip, 3, {"The same, a chip left out": bool}),
    "cmos28": (("cmos28",), every_fourth, 2, {"28 nm": bool}),
}


def main(names):
    rows = []
    for folders, held_out, folds, groups in map(CASES.get, few(names)):
        jobs = [(folder, held_out, fold) for folder in folders for fold in range(folds)]
        results = [each for found in in_parallel(run, jobs) for each in found]
        for title, counts in few(groups.items()):
            own = [found for sweep, found in results if counts(sweep)]
            values = {name: np.concatenate([found[name] for found in own]) for name in own[0]}
            errors = [
                100 * np.sqrt(np.mean(values[name] ** 2))
                for name in ("current", "gds", "gds_at_current", "gain")
            ]
            interval = [f"{100 * values['inside'].mean():.0f} %", f"±{100 * np.median(values['width']):.0f}"]
            rows.append([title, str(len(own)), *(f"{error:.1f}" for error in errors), *interval])
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    print_table(
        ["Curves left out", "Count", "I_D", "g_ds", "g_ds at its current", "Gain", "Coverage", "Interval"],
        rows,
    )


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
