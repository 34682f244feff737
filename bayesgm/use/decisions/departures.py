"""How far a new sweep's raw readings lie from a family, and how far those of its ordinary devices would.

The window is cut into zones. In each, the level and the slope of a straight line of V against ln I give V_GS and
ln g_m. Both are linear in the readings, so draws of the curves and of the meter pass through the same weights.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...family.estimates.meters import offset_scale
from ...family.levels import DEVICE, POSITION
from ...family.population import centre_curves, levels_below
from ...family.variation import ReducedErrors
from ...fit.mle.result import MleFit
from ...observe.curves import DeviceCurves
from ...observe.noise import ABSOLUTE, NOISE_NAMES, RELATIVE, VOLTAGE, WALK
from ...support.arrays import Array
from ...support.linalg import root
from ..result import FamilyFit

ZONES = 4
QUANTITIES = ("gm",) * ZONES + ("v_gs",) * ZONES

_DRAWS, _NODES, _STEP = 8000, 121, 1e-5
# A zone counts where the readings span so many e-folds of current.
_LEAST_SPAN = 0.5
# The share of a meter's offset by which it differs between the sweeps of a chip.
_OWN_OFFSET = 0.2


class Departures(NamedTuple):
    """A sweep's `QUANTITIES` less the family's, at `currents`; NaN in a zone that it lacks.

    `ordinary` holds draws of the same for ordinary devices. Within a row, all sweeps of a chip share that chip.
    """

    currents: Array
    observed: Array
    ordinary: Array


class OrdinaryDevices:
    """Those of a fit at its reference condition.

    Fits of one family that get the same `seed` draw the same chips.
    """

    def __init__(self, fit: FamilyFit, errors: ReducedErrors, seed: int) -> None:
        self.fit, self.errors, rng = fit, errors, np.random.default_rng(seed)
        self.rows, self.x = (
            np.arange(_DRAWS) * fit.draw_count // _DRAWS,
            np.log(np.geomspace(*fit.window, _NODES)),
        )
        self.offsets, self.gains = rng.standard_normal((_DRAWS, 1)), rng.standard_normal((_DRAWS, _NODES))
        centres = centre_curves(fit, _DRAWS)
        curves = np.hstack([centres.core, centres.misfit])
        self.typical = DeviceCurves.of(np.median(curves, axis=0), centres.basis, fit.i_ref)
        self.own_levels = [level for level in levels_below(fit, fit.chips[0]) if level in (DEVICE, POSITION)]
        self.chips = curves - np.median(curves, axis=0)
        self.chips += sum(
            own.draw(self.rows, rng) for at, own in fit.variation.items() if at not in self.own_levels
        )
        # V_GS and dV / d ln I of the typical device at each node, and how V_GS moves with each coefficient.
        self.volts = self.typical.v_gs_along(np.exp(self.x))[0]
        self.slope = np.exp(self.x) / self.typical.gm(np.exp(self.x))[0]
        moved = self.typical.shifted(_STEP * np.eye(curves.shape[1])).v_gs_along(np.exp(self.x))
        self.by_curve = (moved - self.volts) / _STEP

    @cached_property
    def _by_gain(self) -> Array:
        """How V_GS moves with white noise of ln g_m at each node. The level stays at the reference current."""
        above = (self.x > self.x[:, None]).astype(float) - (np.log(self.fit.i_ref) > self.x[:, None])
        return above * self.slope[:, None] * np.sqrt(self.x[1] - self.x[0])

    @cached_property
    def _of_takes(self) -> Array:
        """A root of the covariance between the takes of a device, which the family's variation leaves out."""
        takes: dict[object, list[Array]] = {}
        for sweep in (sweep for sweep in self.fit.used_sweeps if sweep.moved is not None):
            takes.setdefault((sweep.chip, sweep.device, sweep.conditions), []).append(np.asarray(sweep.moved))
        apart = np.vstack([own - np.mean(own, axis=0) for own in takes.values()])
        return root(apart.T @ apart / max(len(apart) - len(takes), 1))

    def departures(self, lone: MleFit, name: str, rng: np.random.Generator) -> Departures:
        """Of a sweep that was fitted alone for its noise. `name` is the device's position on its chip."""
        points, noise = lone.points, np.array([lone.noise[source] for source in NOISE_NAMES])
        x, slope = np.log(points.i), np.interp(np.log(points.i), self.x, self.slope)
        white = (
            (noise[RELATIVE] * slope) ** 2 + (noise[ABSOLUTE] * slope / points.i) ** 2 + noise[VOLTAGE] ** 2
        )
        white = white / points.count + np.finfo(float).eps
        weights, currents = self._weights(x, white)
        # Between nodes, a straight line would miss the bend of V by more than a quiet meter's noise.
        typical = self.typical.v_gs(points.i)[0]
        observed, usual = weights @ points.v, weights @ typical
        usual[np.isnan(currents)] = 1
        observed[:ZONES] = -np.log(np.maximum(observed / usual, np.finfo(float).eps)[:ZONES])
        observed[ZONES:] -= usual[ZONES:]
        weights[:ZONES] /= -usual[:ZONES, None]
        of_nodes = weights @ np.maximum(1 - np.abs(x[:, None] - self.x) / (self.x[1] - self.x[0]), 0)

        by_curve, by_gain = self.by_curve @ of_nodes.T, self._by_gain @ of_nodes.T
        by_offset = (
            np.hypot(np.linalg.norm(self.errors.offset), offset_scale(points)) * weights @ (slope / points.i)
        )
        own_walk = np.sqrt(noise[WALK] ** 2 + np.sum(points.step**2) / np.ptp(x))
        own = [
            weights.T * white[:, None] ** 0.5,
            own_walk * by_gain,
            _OWN_OFFSET * by_offset,
            self._of_takes.T @ by_curve,
        ]
        errors = np.vstack(own)
        draws = (self.chips + self._device(name, rng)) @ by_curve
        draws += self.offsets * by_offset + self.errors.gain_walk * self.gains @ by_gain
        draws += rng.standard_normal(draws.shape) @ root(errors.T @ errors).T
        lacking = 0 * currents
        return Departures(
            currents=currents, observed=observed + lacking, ordinary=(draws + lacking).astype(np.float32)
        )

    def _weights(self, x: Array, variances: Array) -> tuple[Array, Array]:
        """Those of the readings in each zone's slope and then in its level; and the current of each."""
        edges, weights = np.linspace(self.x[0], self.x[-1], ZONES + 1), np.zeros((2, ZONES, len(x)))
        currents = np.full(ZONES, np.nan)
        for zone in range(ZONES):
            inside = (x >= edges[zone]) & (x <= edges[zone + 1])
            if inside.any() and np.ptp(x[inside]) >= _LEAST_SPAN:
                level = inside / variances / np.sum(inside / variances)
                apart, currents[zone] = x - level @ x, np.exp(level @ x)
                weights[:, zone] = level * apart / (level @ apart**2), level
        return weights.reshape(2 * ZONES, -1), np.tile(currents, 2)

    def _device(self, name: str, rng: np.random.Generator) -> Array:
        """How an ordinary device departs from its chip. A position that the family knows has its own effect."""
        placed, draws = self.fit.details.positions.get(name), np.zeros_like(self.chips)
        for level in self.own_levels:
            if level == POSITION and placed is not None:
                draws[:, : placed.shape[1]] += placed[self.rows]
            else:
                draws += self.fit.variation[level].of_ordinary.draw(self.rows, rng)
        return draws
