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
    timed(*COMMAND, "example", folder, "--no-output-curves", *options)
    return folder


def results_of(data):
    return Path(f"{data}-results")


def fit_command(data, *options, seed=1):
    effort = sized([], ["--draws", 500, "--tune", 200])
    return [*COMMAND, "fit-family", data, "--out", results_of(data), "--seed", seed, *effort, *options]


def timed(*words):
    """The wall time of a command in seconds, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, cwd=Path(__file__).parent)
    if done.returncode:
        sys.exit(f"This failed: {words}\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


def peak_memory(*words):
    """In bytes, of all of a command's processes, with shared pages counted once. This slows the command."""
    process, peak = (
        psutil.Popen(list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
        0,
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            uses = [each.memory_full_info() for each in (process, *process.children(recursive=True))]
            peak = max(peak, sum(getattr(use, "pss", use.rss) for use in uses))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.2)
    if process.returncode:
        sys.exit(f"This failed: {words}")
    return peak


def warm_up(folder):
    """Fill the caches, so that no timed run compiles."""
    if sized(True, False):
        timed(*fit_command(simulate(folder / "first")))
