"""Simulated families on benches with ordinary faults, and their true answers.

Nothing here comes from bayesgm. A device is integrated numerically on a fine grid, a meter picks its range by the
true current, and the true parameters come from a general least-squares solver.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

I_REF = 1e-6
CENTRE = np.array([np.log(0.0396), np.log(1.29e-6), 0.58, 0.57])
CORRELATION = np.array([[1, 0.5, 0.2, 0], [0.5, 1, 0.6, 0], [0.2, 0.6, 1, 0], [0, 0, 0, 1]])
CHIP_SD, DEVICE_SD = np.array([0.01, 0.04, 0.004, 0.03]), np.array([0.004, 0.015, 0.002, 0.0015])
X = np.linspace(np.log(1e-15), np.log(0.1), 1200)
DECADES = [np.arange(1, 10) * unit for unit in (1e-9, 1e-8, 1e-7)]
THESIS_PLAN = np.concatenate(
    [*DECADES, np.arange(1, 100) * 1e-6, np.arange(1, 10) * 1e-4, np.arange(1, 20) * 1e-3]
)

SITUATIONS = {
    "A": "0 to 3 V in 25 mV steps, with 0.2 % and 0.3 nA of noise. One meter with an offset of a few nA, and a "
    "gain error of about 1 % on each range. The edges lie at 1, 1.05, 2 or 3 times each power of ten",
    "A, one meter per chip": "the same, but each chip has a meter of its own, and the files do not say so",
    "B": "the thesis's plan to 19 mA, with 0.2 % and 100 µV of noise. One device in twenty has a hump: a parallel "
    "transistor, 1/100 as wide and 150 to 210 mV lower",
    "C, resistance": "that plan, but the devices match four times better, and each is behind 30 ± 6 Ω",
    "C, wander": "the same devices without it, at a temperature that wanders by 0.3 K rms during each sweep",
    "E": "30 points from 5 µA to 5 mA, with 1 % of noise in current",
}


def bare_gm(current, theta):
    return 2 * current / (np.exp(theta[0]) * (1 + (1 + current / np.exp(theta[1])) ** theta[2]))


@dataclass(frozen=True)
class Transistor:
    """`theta` is (ln V_norm, ln I_norm, m, V_GS at 1 µA). `hump` is how far below it a narrow twin turns on."""

    theta: np.ndarray
    resistance: float = 0.0
    hump: float = 0.0

    @cached_property
    def voltage(self):
        """V_GS against ln I."""
        current = np.exp(X)
        integral = CubicSpline(X, current / bare_gm(current, self.theta)).antiderivative()
        v = self.theta[3] + integral(X) - integral(np.log(I_REF))
        if self.hump:
            current = current + np.exp(CubicSpline(v, X)(np.minimum(v + self.hump, v[-1]))) / 100
        return CubicSpline(np.log(current), v + self.resistance * current)

    def gm(self, current):
        return current / self.voltage(np.log(current), 1)

    def current(self, v):
        return np.exp(CubicSpline(self.voltage(X[100:]), X[100:])(v))

    def best_fit(self, window, i_ref):
        """What a family's fit means: least squares on ln g_m, evenly in ln I over the window."""
        theta = self.theta[:3]
        if self.resistance or self.hump:
            at = np.geomspace(*window, 401)[1::2]
            gm = self.gm(at)
            theta = least_squares(lambda p: np.log(bare_gm(at, p) / gm), theta, xtol=1e-12, ftol=1e-12).x
        return np.append(theta, self.voltage(np.log(i_ref)))


@dataclass(frozen=True)
class Meter:
    offset: float
    edges: np.ndarray
    gains: np.ndarray

    @classmethod
    def draw(cls, rng):
        edges = rng.choice([1, 1.05, 2, 3]) * 10.0 ** np.arange(-7, -2)
        return cls(rng.normal(0, 2e-9), edges, rng.normal(1, 0.01, len(edges) + 1))

    def read(self, current, rng):
        noise = rng.normal(0, 0.002 * current) + rng.normal(0, 3e-10, len(current))
        return current * self.gains[np.searchsorted(self.edges, current)] + self.offset + noise


@dataclass(frozen=True)
class Population:
    """All ordinary devices of a part. Its devices match `matching` times better than usual."""

    resistance: float = 0.0
    resistance_sd: float = 0.0
    matching: float = 1.0

    @property
    def roots(self):
        return [sd[:, None] * np.linalg.cholesky(CORRELATION) for sd in (CHIP_SD, DEVICE_SD / self.matching)]

    def draw(self, chips, devices, rng):
        found = {}
        for chip in range(1, chips + 1):
            centre = CENTRE + self.roots[0] @ rng.standard_normal(4)
            for place in range(1, devices + 1):
                theta = centre + self.roots[1] @ rng.standard_normal(4)
                ohms = max(rng.normal(self.resistance, self.resistance_sd), 0)
                found[f"chip{chip}", f"Q{place}"] = Transistor(theta, ohms)
        return found

    def moments(self, quantity):
        """The value of `quantity` for the typical device, and its SDs between chips and within one."""
        typical = Transistor(CENTRE, self.resistance)

        def sd(steps):
            ends = [
                [quantity(Transistor(CENTRE + way * theta, self.resistance + way * ohms)) for way in (-1, 1)]
                for theta, ohms in steps
            ]
            return np.linalg.norm(np.diff(ends, axis=1)[:, 0] / 2, axis=0)

        chip, device = ([(column, 0.0) for column in root.T] for root in self.roots)
        return quantity(typical), sd(chip), sd([*device, (0.0, self.resistance_sd)])


def forced_current(device, rng, currents=THESIS_PLAN, noise=0.002, kelvins=0.0, physics=(0.0, 0.0)):
    """The readings (V, I). V_norm goes as T. `physics` is the threshold's slope, and the power of T in I_norm."""
    x = np.log(currents * (1 + rng.normal(0, noise, len(currents))))
    heat, (slope, power) = kelvins / 300, physics
    v = device.theta[3] + slope * kelvins + (device.voltage(x - power * heat) - device.theta[3]) * (1 + heat)
    return v + rng.normal(0, 1e-4, len(currents)), currents


def wander(count, rng):
    """A slow, smooth temperature of 0.3 K rms along the readings: a few waves, of half to two sweeps."""
    turn = np.linspace(0, 2 * np.pi, count)[:, None] / rng.uniform(0.5, 2, 3)
    return 0.3 * np.sqrt(2 / 3) * np.sin(turn + rng.uniform(0, 2 * np.pi, 3)).sum(axis=1)


def simulate(situation, chips, devices, rng):
    """The population, its measured devices, and each one's readings (V, I)."""
    population = Population(30.0, 6.0) if situation == "C, resistance" else Population()
    population = replace(population, matching=4.0 if situation.startswith("C") else 1.0)
    parts = population.draw(chips, devices, rng)
    if situation == "B":
        for key in rng.choice(list(parts), max(len(parts) // 20, 1), replace=False):
            parts[tuple(key)] = replace(parts[tuple(key)], hump=rng.uniform(0.15, 0.21))
    # No voltmeter is perfect. This one errs as a Keithley 2400 may.
    volts, meters, readings = rng.normal(0, 2e-4), {}, {}
    physics = rng.uniform(-2e-3, -0.5e-3), rng.uniform(-0.5, 1.5)
    for (chip, name), device in parts.items():
        if situation.startswith("A"):
            meter = meters.setdefault(None if situation == "A" else chip, Meter.draw(rng))
            v = np.linspace(0, 3, 121)
            i = meter.read(device.current(v), rng)
        elif situation == "E":
            v, i = forced_current(device, rng, np.geomspace(5e-6, 5e-3, 30), 0.01)
        else:
            kelvins = wander(len(THESIS_PLAN), rng) * (situation == "C, wander")
            v, i = forced_current(device, rng, kelvins=kelvins, physics=physics)
        readings[chip, name] = v + volts, i
    return population, parts, readings
