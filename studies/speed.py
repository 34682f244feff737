"""The whole ``bayesgm fit-family`` command against the plain PyMC model, on 3 chips of 4 simulated devices.

    python studies/speed.py
    ROUNDS=1 python studies/speed.py    # quicker

The baseline has non-centred chip and device effects and an i.i.d. likelihood on ln g_m at every point, and is
sampled by nutpie with 4 chains of 1000 + 1000. Quieter sweeps make it slower, so there are two sets: a simulated
2400's, and the example's with 0.2 % of noise. Each side is timed as a process with warm caches, and the two take
turns, so that a change in the machine's speed strikes both.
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

ROUNDS, OURS_A_ROUND = int(os.environ.get("ROUNDS", 3)), 3


def baseline(folder, draws, seed):
    import arviz as az
    import nutpie
    import pymc as pm

    from bayesgm.laws.modified_acm import three_point_derivative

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


def plain(data, seed, draws=1000):
    seconds, printed = timed(__file__, data, draws, seed)
    return seconds, float(printed.split()[-1])


def ours(data, seed):
    caches = {
        "NUMBA_CACHE_DIR": f"{data.parent}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={data.parent}/pytensor,cxx=",
    }
    words = "fit-family", data, "--out", data.parent / "out", "--seed", seed, "--json"
    seconds, printed = timed("-m", "bayesgm", *words, **caches)
    (family,) = json.loads(printed)["families"].values()
    return seconds, family["diagnostics"]["ess_bulk_min"]


def write_2400_sweeps(folder):
    from bayesgm.data.simulate import PARTS, draw_devices
    from bayesgm.hardware.simulator.accuracy import Unit

    rng, part = np.random.default_rng(0), PARTS["ald1106"]
    for (chip, name), device in draw_devices(part, [4, 4, 4], rng).items():
        i, v = Unit.draw(0).measure(device, part.currents(), rng)
        (folder / chip).mkdir(parents=True, exist_ok=True)
        header = "# simulated: true\n# part: ald1106\n# seed: 0\nV_GS (V),I_D (A)"
        np.savetxt(folder / chip / f"{name}.csv", np.c_[v, i], "%.7g", ",", header=header, comments="")


def compare(data):
    theirs, warm = [], []
    for turn in range(ROUNDS):
        theirs.append(plain(data, turn + 1))
        warm += [ours(data, turn * OURS_A_ROUND + k + 1) for k in range(OURS_A_ROUND)]
    cells, medians = [], []
    for seconds, ess in (np.array(theirs).T, np.array(warm).T):
        cells += [
            f"{np.median(seconds):.1f} ({seconds.min():.1f} to {seconds.max():.1f})",
            f"{np.median(ess):.0f}",
        ]
        medians.append((np.median(seconds), np.median(ess / seconds)))
    (their_time, their_rate), (our_time, our_rate) = medians
    return [data.name, *cells, f"{our_rate / their_rate:.0f}", f"1/{their_time / our_time:.1f}"]


def main():
    with tempfile.TemporaryDirectory() as name:
        bench, example = Path(name, "2400"), Path(name, "example")
        write_2400_sweeps(bench)
        timed("-m", "bayesgm", "example", example)
        print(f"{hardware()}. The first run, with empty caches, takes {ours(example, 0)[0]:.0f} s.")
        plain(example, 0, draws=10)
        rows = [compare(data) for data in (bench, example)]
    header = ["Sweeps", "Baseline, s", "Its ESS", "`fit-family`, s", "Its ESS"]
    print_table([*header, "ESS/s relative to the baseline", "Time relative to the baseline"], rows)


if __name__ == "__main__":
    baseline(sys.argv[1], *map(int, sys.argv[2:])) if len(sys.argv) > 1 else main()
