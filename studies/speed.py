"""The whole ``bayesgm fit-family`` command against the plain PyMC model, on the simulated example.

    python studies/speed.py

The baseline has non-centred chip and device effects and an i.i.d. likelihood on ln g_m at every point, and is
sampled by nutpie with 4 chains of 1000 + 1000. It runs once with warm caches. Each is timed as a process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import hardware, print_table


def baseline(folder, draws):
    import arviz as az
    import nutpie
    import pymc as pm

    from bayesgm.models.acm import three_point_derivative

    files = sorted(Path(folder).glob("*/*.csv"))
    v, i = np.array([np.loadtxt(file, delimiter=",", skiprows=4).T for file in files]).swapaxes(0, 1)
    log_gm = np.log([three_point_derivative(*sweep) for sweep in zip(i, v, strict=True)])
    i, chip = i[:, 1:-1], np.unique([file.parent.name for file in files], return_inverse=True)[1]
    with pm.Model() as model:
        centre = pm.Normal("centre", [np.log(0.035), np.log(1e-6), 0.6], [1, 2, 0.2])
        sd_chip, sd_device = (pm.HalfNormal(name, [0.05, 0.25, 0.025]) for name in ("sd_chip", "sd_device"))
        theta = centre + sd_chip * pm.Normal("chip", shape=(chip.max() + 1, 3))[chip]
        theta += sd_device * pm.Normal("device", shape=(len(files), 3))
        mean = (
            np.log(2 * i)
            - theta[:, :1]
            - pm.math.log(1 + (1 + i / pm.math.exp(theta[:, 1:2])) ** theta[:, 2:])
        )
        pm.Normal("log_gm", mean, pm.HalfNormal("noise", 0.1), observed=log_gm)
    trace = nutpie.sample(
        nutpie.compile_pymc_model(model), draws=draws, tune=draws, chains=4, seed=1, progress_bar=False
    )
    names = ["centre", "sd_chip", "sd_device"]
    ess = az.ess(trace, var_names=names)
    print(min(float(ess[name].min()) for name in names))


def timed(*words, **environment):
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, text=True, env=os.environ | environment
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def ours(folder, seed, **environment):
    words = "-m", "bayesgm", "fit-family", folder / "data", "--out", folder / "out", "--seed", seed, "--json"
    seconds, printed = timed(*words, **environment)
    (family,) = json.loads(printed)["families"].values()
    return seconds, family["diagnostics"]["ess_bulk_min"]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed("-m", "bayesgm", "example", folder / "data")
        empty_caches = {
            "NUMBA_CACHE_DIR": f"{name}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={name}/pytensor,cxx=",
        }
        first = ours(folder, 0, **empty_caches)
        warm = np.median([ours(folder, seed, **empty_caches) for seed in range(1, 6)], axis=0)
        timed(__file__, folder / "data", 10)
        seconds, printed = timed(__file__, folder / "data", 1000)
    ess = float(printed.split()[-1])
    runs = {
        "Plain PyMC model": (seconds, ess),
        "fit-family, first run": first,
        "fit-family, median of 5": warm,
    }
    print(hardware())
    print_table(
        [
            "Run",
            "Wall time, s",
            "Least bulk ESS",
            "ESS a second",
            "Times the baseline's",
            "Share of its time",
        ],
        [
            [
                label,
                f"{t:.1f}",
                f"{n:.0f}",
                f"{n / t:.1f}",
                f"{n / t / (ess / seconds):.0f}",
                f"1/{seconds / t:.1f}",
            ]
            for label, (t, n) in runs.items()
        ],
    )


if __name__ == "__main__":
    baseline(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
