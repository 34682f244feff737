"""Time, memory and stored size of the whole ``bayesgm fit-family`` command as a simulated lot grows.

    python studies/scale.py [DEVICES ...]

Each chip has eight devices, each with one sweep of forced current. The baseline is plain_loop.py on the same files,
without its imports. The caches are warm. The memory is from a run of its own.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import plain_loop
from common import print_table, sized
from timing import fit_command, peak_memory, results_of, simulate, timed, warm_up

DEVICES_A_CHIP = 8
# By the number of devices. The time is the median over so many seeds.
SEEDS = {200: 1, 2000: 3, 10_000: 1}


def loop_seconds(data):
    start = time.perf_counter()
    plain_loop.fit_all(data)
    return time.perf_counter() - start


def lot(folder, devices):
    data = simulate(
        folder / f"lot{devices}", "--chips", devices // DEVICES_A_CHIP, "--devices", DEVICES_A_CHIP
    )
    out = results_of(data)
    runs, before = [], loop_seconds(data)
    for seed in range(1, SEEDS.get(devices, 1) + 1):
        seconds = timed(*fit_command(data, seed=seed))[0]
        # A shared machine's speed drifts, so the baseline runs on both sides.
        after = loop_seconds(data)
        (family,) = json.loads((out / "summary.json").read_text())["families"].values()
        runs.append((seconds, 2 * seconds / (before + after), family["diagnostics"]["r_hat_max"]))
        before = after
    (seconds, ratio), r_hat = np.median(runs, axis=0)[:2], np.max(runs, axis=0)[2]
    peak = peak_memory(*fit_command(data))
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    return [
        f"{devices}",
        f"{seconds:.0f}",
        f"{ratio:.1f}",
        f"{peak / 1e9:.2f}",
        f"{size / 1e3 / devices:.1f}",
        f"{r_hat:.3f}",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        warm_up(Path(name))
        print_table(
            [
                "Devices",
                "Time, s",
                "Time relative to the baseline",
                "Peak memory, GB",
                "Results, kB a device",
                "R-hat",
            ],
            [lot(Path(name), int(word)) for word in sys.argv[1:] or sized(SEEDS, [16])],
        )
