"""Simulated families and a lot on a local Dask cluster, whose workers are each held to one core. Needs Linux.

python studies/cluster.py [FAMILIES] [CHIPS]
"""

import os
import sys
import tempfile
from pathlib import Path

from common import hardware, print_table
from distributed import Client, LocalCluster
from scale import COMMAND, DEVICES_A_CHIP, measure, simulate, warm_up


def seconds_on(workers, data):
    command = [*COMMAND, "fit-family", data, "--out", f"{data}-results", "--seed", "1"]
    if not workers:
        return measure(command)[0]
    with LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None) as cluster:
        with Client(cluster) as client:
            for core, process in zip(
                sorted(os.sched_getaffinity(0)), client.run(os.getpid).values(), strict=False
            ):
                for thread in os.listdir(f"/proc/{process}/task"):
                    os.sched_setaffinity(int(thread), {core})
        return measure([*command, "--scheduler", cluster.scheduler_address])[0]


def main(folder, families=12, chips=125):
    warm_up(folder)
    for number in range(families):
        simulate(folder / "families" / f"part{number}", "--seed", number)
    simulate(folder / "lot", "--chips", chips, "--devices", DEVICES_A_CHIP)
    rows = []
    for data, title in (
        ("families", f"{families} families of 3x4"),
        ("lot", f"A lot of {chips * DEVICES_A_CHIP} devices"),
    ):
        alone, one, two = (seconds_on(workers, folder / data) for workers in range(3))
        rows.append([title, f"{alone:.0f}", f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}"])
    print_table(["Data", "No cluster, s", "One worker, s", "Two workers, s", "Two relative to one"], rows)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:]))
