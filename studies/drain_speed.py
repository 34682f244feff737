"""How much longer does the whole command take with output curves than with the main transfer curves alone?

python studies/drain_speed.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import hardware, measured, print_table


def seconds(*words):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "bayesgm", *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


def cases(scratch):
    """A title, the data with output curves, and the words for those without."""
    seconds("example", scratch / "all")
    seconds("example", scratch / "transfer", "--no-output-curves")
    yield "The simulated example", scratch / "all", [scratch / "transfer"]
    for name, outputs, v_ds in (("ald1106", "output", 5), ("ihp-nmos", "idvd", 1.2)):
        folder = measured(f"drain/{name}")
        rows = pd.read_csv(folder / "manifest.csv")
        rows = rows[~rows["file"].str.contains(outputs)]
        rows.assign(file=[folder / file for file in rows["file"]]).to_csv(
            scratch / "manifest.csv", index=False
        )
        yield name, folder, [scratch / "manifest.csv", "--v-ds", v_ds]


with tempfile.TemporaryDirectory() as place:
    table = []
    for title, whole, alone in cases(Path(place)):
        short, long = (
            seconds("fit-family", *data, "--seed", 1, "--out", Path(place, "out"))
            for data in (alone, [whole])
        )
        table.append([title, f"{short:.0f} s", f"{long:.0f} s", f"{long / short:.1f}"])
print(hardware())
print_table(["Data", "Transfer curves alone", "All curves", "Ratio"], table)
