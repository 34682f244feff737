"""The ways in which a family, a chip or a device departs from the three-parameter curve.

A family's misfit leaves its parameters alone, because they are defined as the best fit. But what sets one device
apart is physical, such as a series resistance. It bends one end of the curve, and so moves the best-fit parameters
and the misfit together. Modelling both at once keeps a difference at 10 mA from appearing as mismatch at 1 µA.
"""

from dataclasses import dataclass

import numpy as np

from ...laws import acm
from ...laws.parameters import GM_PART, I_NORM, SIZE, V_NORM, V_REF, M, to_natural
from ...mixed.random_effects import Term
from ...mixed.tree import CHIP, DEVICE, FAMILY, GROUP, SETTING, TAKE, Tree
from ...observe.misfit_basis import LOCAL, PHYSICAL, MisfitBasis, matern
from ...support.arrays import Array, Mask

RESISTANCE = "series resistance"
DRIFTS = ("drift of the threshold", "drift of the temperature")
BANDS = ("misfit at low currents", "misfit at middle currents", "misfit at high currents")

# Typical sizes, as the rms change of ln g_m where it is largest. Drifts are in volts and in kelvins.
_FAMILY_SIZES = {"broad misfit": 0.01, "local misfit": 0.0005, RESISTANCE: 0.005}
_CHIP_SIZE, _DEVICE_SIZE = 3e-4, 5e-5
_OWN_SIZES = {RESISTANCE: 3e-4, DRIFTS[0]: 2e-5, DRIFTS[1]: 0.1}
_MOST_FOR_A_FAMILY, _MOST_BETWEEN_PARTS = 2.0, 0.5
# No bench drifts by more within a sweep. A larger difference of that shape is left to the misfit.
_MOST_DRIFT = {DRIFTS[0]: 1e-3, DRIFTS[1]: 1.5}
# The misfit of a stray device, and the SDs of its parameters, are so wide that it says nothing of the others.
STRAY_MISFIT = 0.1
# With one sweep per device, a smooth difference between sweeps may be the devices' or the bench's. This is the
# prior probability of the first. Above a half, it makes the median mismatch the cautious one.
_REAL_WITH_ONE_TAKE = 0.7
FEWEST_REPEATS = 3
# Range gains too small to show as steps still tilt every curve alike. A Keithley 2400's are within about
# 0.045 %, and this is the rms of such errors.
_UNSEEN_GAINS = 2.6e-4

# A silicon MOSFET near room temperature: V_norm goes as T, I_norm as the root of T, and the threshold falls.
_ROOM, _I_NORM_POWER, _THRESHOLD_SLOPE = 300.0, 0.5, -1e-3
_DRIFT_TIME = 0.35  # as a share of a sweep
_SAMPLES = 120
_NEGLIGIBLE = 0.04  # of a term's largest mode


@dataclass(frozen=True, eq=False, kw_only=True)
class Shapes:
    """The roots of the shape terms, with a row for each parameter and misfit coefficient."""

    of_family: dict[str, Array]
    of_parts: dict[str, Array]
    unseen_gains: Array

    @classmethod
    def build(cls, basis: MisfitBasis, centre: Array, i_ref: float, readings: Array) -> "Shapes":
        """`readings` holds the currents of some sweeps, which show how long a sweep dwells where."""
        low, high = np.log(basis.window)
        x = low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        current, typical = np.exp(x), to_natural(centre)
        gm = acm.gm(current, typical[V_NORM], typical[I_NORM], typical[M])
        by_parameters, by_misfit = acm.log_gm_sensitivities(current, basis.i_norm, basis.m), basis(current)
        size = by_misfit.shape[1]

        def root(log_gm: Array, v_ref: Array | float = 0.0) -> Array:
            """The vectors that change ln g_m by each column, and V_ref as given."""
            vectors = np.zeros((SIZE + size, log_gm.shape[1]))
            vectors[GM_PART] = np.linalg.lstsq(by_parameters, log_gm, rcond=1e-4)[0]
            vectors[V_REF] = v_ref
            normal = by_misfit.T @ by_misfit + 1e-7 * np.eye(size)
            vectors[SIZE:] = np.linalg.solve(
                normal, by_misfit.T @ (log_gm - by_parameters @ vectors[GM_PART])
            )
            return vectors

        local = matern((x[:, None] - x) / LOCAL)
        of_parts = {RESISTANCE: root(-gm[:, None] / gm.max(), i_ref / gm.max())}
        for band, name in enumerate(BANDS):
            # The squares of these weights add up to one at every current.
            distance = np.abs((x - low) / (high - low) * (len(BANDS) - 1) - band)
            weight = np.cos(np.pi / 2 * np.minimum(distance, 1))
            of_parts[name] = root(_modes(weight[:, None] * local * weight))
        # A drift is smooth in the order of reading.
        time = np.interp(x, np.sort(np.log(readings)), np.linspace(0, 1, len(readings)))
        wander = _modes(np.exp(-(((time[:, None] - time) / _DRIFT_TIME) ** 2)))
        for name, volts in zip(
            DRIFTS, (wander, wander * _volts_per_kelvin(current, typical, i_ref)[:, None]), strict=True
        ):
            at_reference = np.array([np.interp(np.log(i_ref), x, mode) for mode in volts.T])
            of_parts[name] = root(-np.gradient(volts, x, axis=0) * (gm / current)[:, None], at_reference)

        misfits = basis.shape(PHYSICAL), np.eye(size), of_parts[RESISTANCE][SIZE:]
        of_family = {
            name: np.pad(r, ((SIZE, 0), (0, 0))) for name, r in zip(_FAMILY_SIZES, misfits, strict=True)
        }
        return cls(of_family=of_family, of_parts=of_parts, unseen_gains=root(_modes(local)))

    def terms(self, tree: Tree, size: int, strays: Mask, mismatch: Array | None = None) -> list[Term]:
        """The terms of every level that the design has, for a vector of `size`.

        `strays` marks unusual devices, and `mismatch` holds each device's factor by Pelgrom's law.
        """

        def padded(root: Array) -> Array:
            return np.pad(root, ((0, size - len(root)), (0, 0)))

        terms = [
            Term(
                name=f"family's {name}",
                level=FAMILY,
                root=padded(root),
                typical_size=_FAMILY_SIZES[name],
                most_size=_MOST_FOR_A_FAMILY,
                real=1.0,
            )
            for name, root in self.of_family.items()
        ]
        terms.append(
            Term(
                name="meter's unseen gains",
                level=FAMILY,
                root=padded(self.unseen_gains),
                typical_size=_UNSEEN_GAINS,
                fixed=True,
            )
        )
        repeats = tree.count(TAKE) - tree.count(DEVICE)
        own = 1.0 if repeats >= FEWEST_REPEATS else _REAL_WITH_ONE_TAKE
        has_siblings = tree.count(DEVICE) > tree.count(CHIP)
        levels = {
            CHIP: (tree.count(CHIP) > 1, _CHIP_SIZE, 1.0),
            DEVICE: (has_siblings, _DEVICE_SIZE, own),
            TAKE: (repeats > 0, _DEVICE_SIZE, 0.0),
        }
        for level, (present, typical, real) in levels.items():
            for name, root in self.of_parts.items() if present else ():
                if name not in DRIFTS or tree.depths[level] == tree.leaf_depth:
                    terms.append(
                        Term(
                            name=f"{level}s' {name}",
                            level=level,
                            root=padded(root),
                            typical_size=_OWN_SIZES.get(name, typical),
                            most_size=_MOST_DRIFT.get(name, _MOST_BETWEEN_PARTS),
                            may_saturate=name in DRIFTS,
                            weights=mismatch if level == DEVICE and name in BANDS else None,
                            real=1.0 if name == RESISTANCE and real else real,
                            # Even an equal resistance bends a strong device more than a weak one.
                            follows_parameters=name == RESISTANCE and level != TAKE,
                        )
                    )
        if strays.any():
            root = padded(self.of_family["local misfit"])
            weights = strays.astype(float)
            terms.append(
                Term(
                    name="strays' misfit",
                    level=DEVICE,
                    root=root,
                    typical_size=STRAY_MISFIT,
                    fixed=True,
                    weights=weights,
                    real=1.0,
                )
            )
        return terms

    def of_conditions(self, tree: Tree, size: int) -> list[Term]:
        """A shape of its own for each group, and for each setting of a device."""
        levels = [GROUP, *([SETTING] if tree.count(SETTING) > tree.count(DEVICE) else [])]
        return [
            Term(
                name=f"{level}s' {name}",
                level=level,
                root=np.pad(self.of_family[name], ((0, size - len(self.of_family[name])), (0, 0))),
                typical_size=_CHIP_SIZE,
                most_size=_MOST_FOR_A_FAMILY,
            )
            for level in levels
            for name in ("broad misfit", "local misfit")
        ]


def _volts_per_kelvin(current: Array, typical: Array, i_ref: float) -> Array:
    parameters = typical[V_NORM], typical[I_NORM], typical[M]
    above_reference = acm.gate_voltage(current, *parameters, i_ref, 0.0)
    return (
        _THRESHOLD_SLOPE + (above_reference - _I_NORM_POWER * current / acm.gm(current, *parameters)) / _ROOM
    )


def _modes(covariance: Array) -> Array:
    """The leading columns of a root of `covariance`."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE**2 * values[-1]
    # An eigenvector's sign is arbitrary, and would make seeded draws differ between machines.
    signs = np.sign(np.linspace(1, 2, len(values)) ** 3 @ vectors[:, kept])
    return vectors[:, kept] * signs * np.sqrt(values[kept])
