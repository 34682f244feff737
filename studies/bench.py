"""From the simulated bench into the fits: do the intervals contain the true value?

    python studies/bench.py [FAMILIES]

Each family is 3 chips of 4 devices, measured through PyVISA on its own simulated instrument. Even seeds
use a socket and odd ones a pseudo-terminal. Everything here is simulated.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace

from common import print_table

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import acquire, connect, load_plan, measure_leakage
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.bench import acquire_simulated
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.laws.modified_acm import GM_NAMES


def family_coverage(part: str, seeds: range) -> list[str]:
    held = defaultdict(list)
    chip_sd, device_sd = PARTS[part].spreads()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            instrument = simulated_instrument(part, seed=seed)
            transport = "pty" if seed % 2 and sys.platform != "win32" else "socket"
            with serve(instrument, transport=transport) as server, connect(server.resource) as driver:
                for chip in "ABC":
                    for device in ("Q1", "Q2", "Q3", "Q4"):
                        acquire(driver, load_plan(part), folder, chip=chip, device=device)
            fit = bayesgm.fit_family(folder, seed=seed)
        result = fit.to_dict()
        held["trusted"].append(fit.trusted)
        for index, name in enumerate(GM_NAMES):
            estimates = fit.parameters[name]
            held["centre"].append(getattr(PARTS[part].centre, name) in estimates.centre)
            held["sd_chip"].append(chip_sd[index] in estimates.sd_chip)
            held["sd_device"].append(device_sd[index] in estimates.sd_device)
            for row in result["devices"]:
                truth = getattr(Tray(PARTS[part], seed).device(row["chip"], row["device"]), name)
                held["devices"].append(row["used"] and row[name]["lower"] <= truth <= row[name]["upper"])
    keys = ("trusted", "centre", "sd_chip", "sd_device", "devices")
    return [part, *(f"{sum(held[key])} of {len(held[key])}" for key in keys)]


def leakage_row(ohms: float) -> list[str]:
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
    return [f"{ohms / 1e9:g} GΩ", found, *lowest, *(f"{abs(error):.3%}" for error in errors)]


if __name__ == "__main__":
    print_table(
        ["Fixture", "Found", "i_min", "i_min_corrected", "V_norm error, uncorrected", "Corrected"],
        [leakage_row(ohms) for ohms in (220e6, 2.5e9, 20e9)],
    )
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 12
    print_table(
        ["Part", "Fits trusted", "Centres", "Chip SDs", "Device SDs", "Devices"],
        [family_coverage("ald1106", range(count)), family_coverage("ald1107", range(count, 2 * count))],
    )
