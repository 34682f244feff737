"""Time the readers against pandas.read_csv on the same simulated files.

Run it as ``python studies/reading_speed.py``.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, sized

from bayesgm.data.layouts.families import read_families
from bayesgm.data.reading.read import read_sweep
from bayesgm.data.simulate import PARTS, measure

PART = PARTS["ald1106"]
HEADER = "V_GS (V),I_D (A)\n"


def rows(currents: np.ndarray, rng: np.random.Generator) -> list[str]:
    voltages = measure(PART.centre, currents, rng)
    return [f"{v:.7g},{i:.7g}\n" for v, i in zip(voltages, currents, strict=True)]


def seconds(work: Callable[[], object]) -> float:
    """Processor time, which other work on the machine disturbs least."""
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def line(name: str, ours: Callable[[], object], files: list[Path]) -> list[str]:
    taken, baseline = seconds(ours), seconds(lambda: [pd.read_csv(file) for file in files])
    size = sum(file.stat().st_size for file in files)
    return [
        name,
        f"{size / 1e6:.1f}",
        f"{taken:.2f}",
        f"{taken / baseline:.1f}",
        f"{peak_bytes(ours) / size:.1f}",
    ]


def family_lines(folder: Path, devices: int, rng: np.random.Generator) -> list[list[str]]:
    sweeps = [rows(PART.currents(), rng) for _ in range(20)]
    files, table = [], folder / "long.csv"
    (folder / "chips").mkdir(parents=True)
    with table.open("w") as long:
        long.write(f"chip,device,{HEADER}")
        for k in range(devices):
            chip, device, sweep = f"chip{k // 4}", f"Q{k % 4}", sweeps[k % len(sweeps)]
            files.append(folder / "chips" / chip / f"{device}.csv")
            files[-1].parent.mkdir(exist_ok=True)
            files[-1].write_text(HEADER + "".join(sweep))
            long.writelines(f"{chip},{device},{row}" for row in sweep)
    return [
        line(f"Folder of {devices:,} files", lambda: read_families(folder / "chips"), files),
        line(f"Long table of {devices:,} devices", lambda: read_families(table), [table]),
    ]


def sweep_line(path: Path, points: int, rng: np.random.Generator) -> list[str]:
    path.write_text(HEADER + "".join(rows(np.geomspace(1e-9, 1e-2, points), rng)))
    return line(f"Sweep of {points:,} points", lambda: read_sweep(path), [path])


def main() -> None:
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as scratch:
        lines = [
            row for n in sized((1000, 10_000), [8]) for row in family_lines(Path(scratch, str(n)), n, rng)
        ]
        lines += [sweep_line(Path(scratch, "sweep.csv"), n, rng) for n in sized((100_000, 1_000_000), [1000])]
    print_table(["Simulated input", "MB", "Seconds", "Time / `pandas.read_csv`", "Peak memory / size"], lines)


if __name__ == "__main__":
    main()
