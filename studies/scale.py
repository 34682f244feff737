"""Time, memory and stored size of the whole ``bayesgm fit-family`` command as a simulated lot grows.

    python studies/scale.py [DEVICES ...]

Each chip has eight devices, each with one sweep of forced current. The baseline is plain_loop.py on the same files,
without its imports. The caches are warm. Memory is the peak over time of the command and all its worker processes
together, with shared pages counted once.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import plain_loop
import psutil
from common import hardware, print_table

COMMAND = [sys.executable, "-m", "bayesgm"]
DEVICES_A_CHIP = 8
# By the number of devices. The time is the median over so many seeds.
SEEDS = {200: 1, 2000: 3, 10_000: 1}


def simulate(folder, *options):
    command = [*COMMAND, "example", folder, "--no-output-curves", *map(str, options)]
    subprocess.run(command, check=True, capture_output=True)


def measure(command):
    """The wall time in seconds, and the peak memory in bytes."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            uses = [each.memory_full_info() for each in (process, *process.children(recursive=True))]
            peak = max(peak, sum(getattr(use, "pss", use.rss) for use in uses))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.5)
    if process.returncode:
        sys.exit(f"This failed: {command}")
    return time.perf_counter() - start, peak


def warm_up(folder):
    simulate(folder / "first")
    measure([*COMMAND, "fit-family", folder / "first", "--out", folder / "compiled"])


def loop_seconds(data):
    start = time.perf_counter()
    plain_loop.fit_all(data)
    return time.perf_counter() - start


def lot(folder, devices):
    data, out = folder / f"lot{devices}", folder / f"out{devices}"
    simulate(data, "--chips", devices // DEVICES_A_CHIP, "--devices", DEVICES_A_CHIP)
    runs, before = [], loop_seconds(data)
    for seed in range(1, SEEDS.get(devices, 1) + 1):
        seconds, peak = measure([*COMMAND, "fit-family", data, "--out", out, "--seed", str(seed)])
        # A shared machine's speed drifts, so the baseline runs on both sides.
        after = loop_seconds(data)
        (family,) = json.loads((out / "summary.json").read_text())["families"].values()
        runs.append((seconds, 2 * seconds / (before + after), peak, family["diagnostics"]["r_hat_max"]))
        before = after
    (seconds, ratio), (peak, r_hat) = np.median(runs, axis=0)[:2], np.max(runs, axis=0)[2:]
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
    print(hardware())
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
            [lot(Path(name), int(word)) for word in sys.argv[1:] or SEEDS],
        )
