"""Timing whole commands."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import COMMAND, sized


def simulate(folder, *options):
    """Write the example. It has output curves only if the options ask for them."""
    measure([*COMMAND, "example", folder, "--no-output-curves", *options])
    return folder


def results_of(data):
    return Path(f"{data}-results")


def fit_command(data, *options, seed=1):
    effort = sized([], ["--draws", 500, "--tune", 200])
    return [*COMMAND, "fit-family", data, "--out", results_of(data), "--seed", seed, *effort, *options]


def measure(command):
    """The wall time in seconds; and the peak bytes of all its processes, with shared pages counted once."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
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
    """Fill the caches, so that no timed run compiles."""
    if sized(True, False):
        measure(fit_command(simulate(folder / "first")))
