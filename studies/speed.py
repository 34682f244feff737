"""The whole ``bayesgm fit-family`` command against the plain PyMC model, on 3 chips of 4 simulated devices.

    python studies/speed.py [sampling|predict ...]

The baseline has non-centred chip and device effects and an i.i.d. likelihood on ln g_m at every point, and is
sampled by nutpie with 4 chains of 1000 + 1000. Quieter sweeps make it slower, so there are two sets: a simulated
2400's, and the example's with 0.2 % of noise. Each side is timed as a process with warm caches.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import COMMAND, few, print_table, run_parts, sized
from timing import fit_command, results_of, simulate, timed, warm_up

RUNS = 3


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


def plain(data, draws):
    call = f"import speed; speed.baseline({str(data)!r}, {draws}, seed=1)"
    seconds, printed = timed(sys.executable, "-c", call)
    return seconds, float(printed.split()[-1])


def ours(data, seed):
    seconds, printed = timed(*fit_command(data, "--json", seed=seed))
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


def compare(title, data):
    their_time, their_ess = plain(data, sized(1000, 10))
    seconds, ess = np.transpose([ours(data, seed + 1) for seed in few(range(RUNS))])
    return [
        title,
        f"{their_time:.0f} s, {their_ess:.0f}",
        f"{np.median(seconds):.1f} s, {np.median(ess):.0f}",
        f"{np.median(ess / seconds) * their_time / their_ess:.0f}",
        f"1/{their_time / np.median(seconds):.0f}",
    ]


def sampling():
    with tempfile.TemporaryDirectory() as name:
        cases = {"Simulated 2400": Path(name, "2400"), "The example": simulate(Path(name, "example"))}
        write_2400_sweeps(cases["Simulated 2400"])
        warm_up(Path(name))
        if sized(True, False):
            plain(cases["The example"], draws=10)
        rows = [compare(*case) for case in few(cases.items())]
    header = ["Sweeps", "Baseline: time, ESS", "`fit-family`: time, ESS"]
    print_table([*header, "ESS/s relative to the baseline", "Time relative to the baseline"], rows)


def predict():
    with tempfile.TemporaryDirectory() as name:
        data = simulate(Path(name, "example"))
        timed(*fit_command(data))
        imports = sys.executable, "-c", "import numpy, scipy.special, scipy.linalg, xarray"
        question = *COMMAND, "predict", results_of(data), "--current", "10u"
        times = [[timed(*words)[0] for words in (imports, question)] for _ in range(sized(9, 1))]
    theirs, own = np.median(times, axis=0)
    print_table(
        ["Imports, s", "`predict`, s", "Ratio"], [[f"{theirs:.2f}", f"{own:.2f}", f"{own / theirs:.1f}"]]
    )


if __name__ == "__main__":
    run_parts(sampling, predict)
