"""From the simulated bench into the fits: do the intervals contain the true value?

    python studies/bench.py [coverage|leakage|gain ...]

Each family is 3 chips of 4 devices, measured through PyVISA on its own simulated instrument. Even seeds
use a socket and odd ones a pseudo-terminal. Everything here is simulated.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from click.testing import CliRunner
from common import TITLES, few, in_parallel, print_table, run_parts

import bayesgm
from bayesgm.cli.main import cli
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import acquire, connect, load_plan, measure_leakage
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.bench import acquire_simulated
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.laws.modified_acm import GM_NAMES

BENCHES = {"2636B": "--model 2636B", "Two 2450s": "--model 2450", "A 2400 and a supply": "--gate manual"}


def family_coverage(part, seed):
    """Whether the fit is trusted, and whether the intervals of each level contain the true values."""
    held, (chip_sd, device_sd) = defaultdict(list), PARTS[part].spreads()
    with tempfile.TemporaryDirectory() as folder:
        instrument = simulated_instrument(part, seed=seed)
        transport = "pty" if seed % 2 and sys.platform != "win32" else "socket"
        with serve(instrument, transport=transport) as server, connect(server.resource) as driver:
            for chip, device in product("ABC", few(("Q1", "Q2", "Q3", "Q4"), 2)):
                acquire(driver, load_plan(part), folder, chip=chip, device=device)
        fit = bayesgm.fit_family(folder, seed=seed)
    devices = fit.to_dict()["devices"]
    held["Fits trusted"].append(fit.trusted)
    for index, name in enumerate(GM_NAMES):
        estimates = fit.parameters[name]
        held["Centres"].append(getattr(PARTS[part].centre, name) in estimates.centre)
        held["Chip SDs"].append(chip_sd[index] in estimates.sd_chip)
        held["Device SDs"].append(device_sd[index] in estimates.sd_device)
        for row in devices:
            truth = getattr(Tray(PARTS[part], seed).device(row["chip"], row["device"]), name)
            held["Devices"].append(row["used"] and row[name]["lower"] <= truth <= row[name]["upper"])
    return held


def coverage(count=12):
    rows = []
    for first, part in few(((0, "ald1106"), (count, "ald1107"))):
        found = in_parallel(family_coverage, [(part, first + n) for n in range(count)])
        held = {title: np.concatenate([own[title] for own in found]) for title in found[0]}
        rows.append([TITLES[part], *(f"{own.sum()} of {len(own)}" for own in held.values())])
    print_table(["Part", *held], rows)


def gain_errors(part, words):
    """For two measured devices at three currents: the gain's relative error, and whether its interval holds."""
    with tempfile.TemporaryDirectory() as folder:
        lot = f"acquire --simulate --seed 3 --plan {part}-curves --chip A,B,C --device Q1,Q2 {words}"
        assert CliRunner().invoke(cli, [*lot.split(), "--out", folder]).exit_code == 0
        fit, found = bayesgm.fit_family(folder, seed=1, draws=500), []
    for (chip, device), current in product((("A", "Q1"), ("B", "Q2")), (1e-6, 1e-5, 1e-4)):
        estimate = bayesgm.predict(fit, current, device=f"{chip}/{device}", v_ds=2.5).gain
        true = Tray(PARTS[part], 3).device(chip, device).operating_point(current, 2.5)["gain"]
        found.append((estimate.median / true - 1, true in estimate))
    return found


def gain():
    rows = []
    for title, words in few(BENCHES.items()):
        errors, held = np.concatenate(in_parallel(gain_errors, [(part, words) for part in PARTS])).T
        rows.append([title, f"{100 * np.abs(errors).max():.1f} %", f"{held.sum():.0f} of {len(held)}"])
    print_table(["Bench", "Largest error of the gain", "Intervals that contain it"], rows)


def leakage_row(ohms):
    truth = PARTS["ald1106"].centre
    with tempfile.TemporaryDirectory() as folder:
        with (
            serve(simulated_instrument(socket="open", leakage=ohms)) as server,
            connect(server.resource) as driver,
        ):
            result = measure_leakage(driver)
        result.save(folder)
        sweep = bayesgm.read_sweep(acquire_simulated(truth, folder, chip="A", device="Q1", leakage=ohms).file)
    errors = [
        bayesgm.fit_mle(s).v_norm.median / truth.v_norm - 1 for s in (replace(sweep, leakage=None), sweep)
    ]
    found = result.resistance.format("Ω") if result.resistance else f"over {result.lower_bound / 1e9:.2f} GΩ"
    lowest = [f"{1e9 * current:.1f} nA" for current in (result.i_min, result.i_min_corrected)]
    return [f"{ohms / 1e9:g} GΩ", found, *lowest, *(f"{100 * abs(error):.3f} %" for error in errors)]


def leakage():
    header = ["Fixture", "Found", "`i_min`", "`i_min_corrected`", "Error, uncorrected", "Corrected"]
    print_table(header, [leakage_row(ohms) for ohms in few((220e6, 2.5e9, 20e9))])


if __name__ == "__main__":
    run_parts(coverage, leakage, gain)
