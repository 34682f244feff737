"""The whole ``bayesgm fit-family`` command against the plain PyMC model, on the simulated example.

    python studies/speed.py

The baseline has non-centred chip and device effects and an i.i.d. likelihood on ln g_m at every point, and is
sampled by nutpie with 4 chains of 1000 + 1000. Each is timed as a process, with warm caches.
The two take turns, so that a change in the machine's speed strikes both.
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

ROUNDS = 5


def baseline(folder, draws, seed):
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
        nutpie.compile_pymc_model(model), draws=draws, tune=draws, chains=4, seed=seed, progress_bar=False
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


def plain(folder, seed, draws=1000):
    seconds, printed = timed(__file__, folder / "data", draws, seed)
    return seconds, float(printed.split()[-1])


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
        plain(folder, 0, draws=10)
        rounds = [(plain(folder, seed), ours(folder, seed, **empty_caches)) for seed in range(1, ROUNDS + 1)]
    theirs, warm = np.array(rounds).swapaxes(0, 1)
    runs = {"Plain PyMC model": theirs, "`fit-family`, first run": np.array([first]), "`fit-family`": warm}
    base_time, base_rate = np.median(theirs[:, 0]), np.median(theirs[:, 1] / theirs[:, 0])
    rows = []
    for label, values in runs.items():
        (seconds, ess), rate = values.T, np.median(values[:, 1] / values[:, 0])
        spread = f" ({seconds.min():.1f} to {seconds.max():.1f})" if len(values) > 1 else ""
        cells = [f"{np.median(seconds):.1f}{spread}", f"{np.median(ess):.0f}", f"{rate:.1f}"]
        rows.append([label, *cells, f"{rate / base_rate:.0f}", f"1/{base_time / np.median(seconds):.1f}"])
    print(hardware())
    header = ["Wall time, s", "Least bulk ESS", "ESS a second", "Times the baseline's", "Share of its time"]
    print_table(["Run", *header], rows)


if __name__ == "__main__":
    baseline(sys.argv[1], *map(int, sys.argv[2:])) if len(sys.argv) > 1 else main()
