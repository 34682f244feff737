"""Time, memory and stored size of the whole ``bayesgm fit-family`` command as a simulated lot grows.

    python studies/scale.py [DEVICES ...]
    SEED=2 python studies/scale.py 2000    # another seed for the sampler
    python studies/scale.py workers

Each chip has eight devices, and the baseline is plain_loop.py on the same files. The caches are warm. Memory is the
peak over time of the command and all its worker processes together, with shared pages counted once. ``workers``
fits twelve small families, and a lot of 2000 devices, on a local Dask cluster of one worker and of two.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import hardware, print_table

COMMAND = [sys.executable, "-m", "bayesgm"]
DEVICES_A_CHIP, FAMILIES = 8, 12
SEED = os.environ.get("SEED", "1")


def simulate(folder, *options):
    subprocess.run([*COMMAND, "example", folder, *map(str, options)], check=True, capture_output=True)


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


def megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def lot(folder, devices):
    data, out = folder / f"lot{devices}", folder / f"out{devices}"
    simulate(data, "--chips", devices // DEVICES_A_CHIP, "--devices", DEVICES_A_CHIP)
    plain = [sys.executable, Path(__file__).with_name("plain_loop.py"), data]
    before, _ = measure(plain)
    seconds, peak = measure([*COMMAND, "fit-family", data, "--out", out, "--seed", SEED])
    # A shared machine's speed drifts, so the baseline runs on both sides.
    loop = (before + measure(plain)[0]) / 2
    (family,) = json.loads((out / "summary.json").read_text())["families"].values()
    check = family["diagnostics"]
    return [
        f"{devices}",
        f"{seconds:.0f}",
        f"{seconds / loop:.1f}",
        f"{peak / 1e9:.2f}",
        f"{megabytes(out):.0f}",
        f"{check['r_hat_max']:.3f}",
        f"{check['ess_bulk_min']:.0f}",
    ]


def on_workers(folder):
    from distributed import LocalCluster

    for number in range(FAMILIES):
        simulate(folder / "families" / f"part{number}", "--seed", number)
    simulate(folder / "lot", "--chips", 250, "--devices", DEVICES_A_CHIP)
    rows = []
    for data in ("families", "lot"):
        out, times = folder / f"{data}-results", {}
        for count in (1, 2):
            with LocalCluster(n_workers=count, threads_per_worker=1, dashboard_address=None) as cluster:
                options = "--out", out, "--seed", SEED, "--scheduler", cluster.scheduler_address
                times[count] = measure([*COMMAND, "fit-family", folder / data, *options])[0]
        rows.append(
            [
                data,
                f"{times[1]:.0f}",
                f"{times[2]:.0f}",
                f"{times[2] / times[1]:.2f}",
                f"{megabytes(out):.0f}",
            ]
        )
    print_table(["Data", "One worker, s", "Two workers, s", "Ratio", "Results, MB"], rows)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        simulate(Path(name, "first"))
        measure([*COMMAND, "fit-family", Path(name, "first"), "--out", Path(name, "compiled")])
        if sys.argv[1:] == ["workers"]:
            on_workers(Path(name))
        else:
            print_table(
                ["Devices", "Time, s", "Against the loop", "Memory, GB", "Results, MB", "R-hat", "Least ESS"],
                [lot(Path(name), int(word)) for word in sys.argv[1:] or (200, 2000, 10_000)],
            )
