"""The exact grid search against NumPy brute force, on simulated sweeps: python studies/grid_speed.py"""

import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import few, print_table, sized

from bayesgm import Sweep, fit_grid, read_sweep
from bayesgm.data.simulate import PARTS, measure
from bayesgm.fit.grid.cost import COSTS
from bayesgm.support.workers import one_blas_thread

REFERENCE = Path(__file__).resolve().parents[1] / "tests" / "fit" / "samples" / "simulated-nmos.csv"
PUBLISHED = {"as_published": True, "weak_below": 0.5}


def brute_force(points, axes):
    """Every candidate, vectorised over V_norm and the points."""
    i, v, gm = points.i, points.v, points.gm
    best, winners = np.full(6, np.inf), np.zeros((6, 3))
    for m in axes.m:
        for i_norm in axes.i_norm:
            g = 2 / (1 + (1 + i / i_norm) ** m) * i / axes.v_norm[:, None]
            gm_error = np.abs(g - gm) / gm
            v_error = np.abs(2 * np.diff(i) / (g[:, 1:] + g[:, :-1]) + v[:-1] - v[1:]) / points.v_scale
            four = [gm_error.max(1), gm_error.mean(1), v_error.max(1), v_error.mean(1)]
            costs = np.array([*four, (four[0] + four[2]) / 2, (four[1] + four[3]) / 2])
            for k in np.flatnonzero(costs.min(axis=1) < best):
                best[k], winners[k] = costs[k].min(), (axes.v_norm[costs[k].argmin()], i_norm, m)
    return winners.tolist()


def timed(work, repeats):
    """The result, and the median CPU and wall-clock seconds."""
    times = []
    for _ in range(sized(repeats, 1)):
        start = np.array([time.process_time(), time.perf_counter()])
        result = work()
        times.append([time.process_time(), time.perf_counter()] - start)
    return result, np.median(times, axis=0)


def main():
    part, rng = PARTS["ald1106"], np.random.default_rng(1)
    plan, even = part.currents(), np.geomspace(1e-9, 1e-2, 152)
    cases = {
        "Reference sweep, as published": (read_sweep(REFERENCE), PUBLISHED),
        "Noisy sweep, as published": (Sweep(measure(part.centre, plan, rng), plan), PUBLISHED),
        "Screened, axes from the data": (Sweep(measure(part.centre, even, rng, 0.001), even), {}),
    }
    cases = dict(few(cases.items()))
    rows = []
    for name, (sweep, options) in cases.items():
        fit, ours = timed(partial(fit_grid, sweep, **options), 31)
        winners, theirs = timed(partial(brute_force, fit.points, fit.axes), 3)
        same = winners == [[fit.fits[cost].v_norm, fit.fits[cost].i_norm, fit.fits[cost].m] for cost in COSTS]
        times = [
            f"{theirs[0]:.2f} s",
            f"{1e3 * ours[0]:.1f} ms",
            *(f"{ratio:.0f}" for ratio in theirs / ours),
        ]
        rows.append([name, str(len(fit.points.i)), *times, "yes" if same else "NO"])
    header = ["100³ grid", "Points", "Brute force", "`fit_grid`", "Ratio, CPU", "Ratio, wall", "Same optima"]
    print_table(header, rows)

    rows = []
    for name, (sweep, options) in cases.items():
        work = partial(fit_grid, sweep, size=1000, **options)
        seconds = timed(work, 1)[1][0]
        tracemalloc.start()
        work()
        rows.append([name, f"{seconds:.2f} s", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"])
        tracemalloc.stop()
    print_table(["1000³ grid", "CPU time", "Peak allocated"], rows)


if __name__ == "__main__":
    with one_blas_thread():
        main()
