"""Simulated families and a lot on a local Dask cluster, whose workers are each held to one core. Needs Linux.

python studies/cluster.py [FAMILIES] [CHIPS]
"""

import os
import sys
import tempfile
from pathlib import Path

from common import few, print_table, sized
from distributed import Client, LocalCluster
from scale import DEVICES_A_CHIP
from timing import fit_command, simulate, timed, warm_up


def seconds_on(workers, data):
    command = fit_command(data)
    if not workers:
        return timed(*command)[0]
    with LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None) as cluster:
        with Client(cluster) as client:
            for core, process in zip(
                sorted(os.sched_getaffinity(0)), client.run(os.getpid).values(), strict=False
            ):
                for thread in os.listdir(f"/proc/{process}/task"):
                    os.sched_setaffinity(int(thread), {core})
        return timed(*command, "--scheduler", cluster.scheduler_address)[0]


def cases(folder, families, chips):
    yield (
        f"A lot of {chips * DEVICES_A_CHIP} devices",
        simulate(folder / "lot", "--chips", chips, "--devices", DEVICES_A_CHIP),
    )
    for number in range(families):
        simulate(folder / "families" / f"part{number}", "--seed", number)
    yield f"{families} families of 3x4", folder / "families"


def main(folder, families=12, chips=125):
    warm_up(folder)
    rows = []
    for title, data in few(cases(folder, families, sized(chips, 2))):
        seconds = [seconds_on(workers, data) for workers in sized(range(3), [2])] * sized(1, 3)
        rows.append([title, *(f"{each:.0f}" for each in seconds), f"{seconds[2] / seconds[1]:.2f}"])
    print_table(["Data", "No cluster, s", "One worker, s", "Two workers, s", "Two relative to one"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:]))
