"""Time and memory of the whole ``bayesgm fit-family`` command as a simulated lot grows.

    python studies/scale.py [DEVICES ...]

Memory is the peak over time of the command and all its worker processes together.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import hardware, print_table

COMMAND = [sys.executable, "-m", "bayesgm"]


def run(devices):
    with tempfile.TemporaryDirectory() as name:
        data, out = Path(name, "data"), Path(name, "out")
        subprocess.run(
            [*COMMAND, "example", data, "--chips", str(devices // 4)], check=True, capture_output=True
        )
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*COMMAND, "fit-family", data, "--out", out, "--seed", "1"], stdout=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True)))
                )
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        (family,) = json.loads((out / "summary.json").read_text())["families"].values()
        return seconds, peak, (out / "report.html").stat().st_size, family["diagnostics"]


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]] or [20, 200, 2000, 10_000]
    run(sizes[0])
    results = [run(size) for size in sizes]
    base = results[0][0] / sizes[0]
    print(hardware())
    print_table(
        [
            "Devices",
            "Time, s",
            "Time a device, against the first",
            "Memory, GB",
            "Report, MB",
            "R-hat",
            "Least ESS",
        ],
        [
            [
                f"{size}",
                f"{t:.0f}",
                f"{t / size / base:.3f}",
                f"{peak / 1e9:.2f}",
                f"{page / 1e6:.1f}",
                f"{check['r_hat_max']:.3f}",
                f"{check['ess_bulk_min']:.0f}",
            ]
            for size, (t, peak, page, check) in zip(sizes, results, strict=True)
        ],
    )
