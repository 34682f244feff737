"""How much longer does the whole command take with output curves than with the main transfer curves alone?

python studies/drain_speed.py
"""

import tempfile
from pathlib import Path

from common import TITLES, few, manifest, print_table, sized
from timing import fit_command, simulate, timed, warm_up


def cases(scratch):
    """A title, the data with output curves, and the words for those without."""
    size = sized([], ["--chips", 2, "--devices", 2])
    whole = simulate(scratch / "all", *size, "--output-curves")
    yield "The simulated example", whole, [simulate(scratch / "transfer", *size)]
    for name, outputs, v_ds in few((("ald1106", "output", 5), ("ihp-nmos", "idvd", 1.2)), 0):
        rows, whole, alone = manifest(f"drain/{name}"), scratch / "all.csv", scratch / "transfer.csv"
        rows.to_csv(whole, index=False)
        rows[[outputs not in Path(file).name for file in rows["file"]]].to_csv(alone, index=False)
        yield TITLES[name], whole, [alone, "--v-ds", v_ds]


def main(scratch):
    warm_up(scratch)
    table = []
    for title, whole, alone in cases(scratch):
        short, long = (timed(*fit_command(*data))[0] for data in (alone, [whole]))
        table.append([title, f"{short:.0f} s", f"{long:.0f} s", f"{long / short:.1f}"])
    print_table(["Data", "Transfer curves alone", "All curves", "Ratio"], table)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
