"""The ways in which a family, a chip or a device departs from the law's curve.

A family's misfit leaves its parameters alone, because they are defined as the best fit. But what sets one device
apart is physical, such as a series resistance. It bends one end of the curve, and so moves the best-fit parameters
and the misfit together. Modelling both at once keeps a difference at 10 mA from appearing as mismatch at 1 µA.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...laws.integration import voltage_rise
from ...laws.law import Law
from ...laws.modified_acm import MODIFIED_ACM, M
from ...laws.physics import I_NORM_POWER, ROOM, THRESHOLD_SLOPE
from ...mixed.gaussian_process import matern
from ...mixed.terms import Owner, Scales, Term
from ...mixed.tree import Tree
from ...observe.misfit_basis import LOCAL, PHYSICAL, MisfitBasis, even_currents
from ...support.arrays import Array, Mask
from ..levels import CHIP, DEVICE, FAMILY, GROUP, SETTING, TAKE

RESISTANCE = "series resistance"
DRIFTS = ("drift of the threshold", "drift of the temperature")
BANDS = ("misfit at low currents", "misfit at middle currents", "misfit at high currents")

# Typical scales, as the rms change of ln g_m where it is largest. Drifts are in volts and in kelvins.
_FAMILY_SCALES = {"broad misfit": 0.01, "local misfit": 0.0005, RESISTANCE: 0.005}
_CHIP_SCALE, _DEVICE_SCALE = 3e-4, 5e-5
_OWN_SCALES = {RESISTANCE: 3e-4, DRIFTS[0]: 2e-5, DRIFTS[1]: 0.1}
_MOST_FOR_A_FAMILY, _MOST_BETWEEN_PARTS = 2.0, 0.5
# No bench drifts by more within a sweep. A larger difference of that shape is left to the misfit.
_MOST_DRIFT = {DRIFTS[0]: 1e-3, DRIFTS[1]: 1.5}
# The misfit of an outlier device, and the SDs of its parameters, are so wide that it says nothing of the others.
OUTLIER_MISFIT = 0.1
# With fewer repeated sweeps, a smooth difference between sweeps may be the devices' or the bench's.
FEWEST_REPEATS = 3
# Range gains too small to show as steps still tilt every curve alike. A Keithley 2400's are within about
# 0.045 %, and this is the rms of such errors.
_UNSEEN_GAINS = 2.6e-4

_DRIFT_TIME = 0.35  # as a share of a sweep
_NEGLIGIBLE = 0.04  # of a term's largest mode


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapeTerms:
    """The roots of the shape terms, with a row for each parameter and misfit coefficient."""

    of_family: dict[str, Array]
    of_parts: dict[str, Array]
    unseen_gains: Array
    lacking: Array

    @classmethod
    def build(cls, basis: MisfitBasis, i_ref: float, readings: Array, screened: Array) -> "ShapeTerms":
        """`readings` holds the currents of some sweeps, which show how long a sweep dwells where.

        `screened` is the modified ACM's vector of the typical sweep. Where the law cannot follow that curve or its
        exponent, the misfit gets these shapes, so that predictions hardly depend on the law.
        """
        law, (low, high), current = basis.law, np.log(basis.window), even_currents(basis.window)
        x, gm = np.log(current), law.gm(basis.about, current)
        by_parameters, by_misfit = law.sensitivities(basis.about, current)[:, :-1], basis(current)
        size = basis.count

        def root(log_gm: Array, v_ref: Array | float = 0.0) -> Array:
            """The vectors that change ln g_m by each column, and V_ref as given."""
            vectors = np.zeros((law.size + size, log_gm.shape[1]))
            vectors[: law.v_ref] = np.linalg.lstsq(by_parameters, log_gm, rcond=1e-4)[0]
            vectors[law.v_ref] = v_ref
            normal = by_misfit.T @ by_misfit + 1e-7 * np.eye(size)
            vectors[law.size :] = np.linalg.solve(
                normal, by_misfit.T @ (log_gm - by_parameters @ vectors[: law.v_ref])
            )
            return vectors

        local = matern((x[:, None] - x) / LOCAL)
        of_parts = {RESISTANCE: root(-gm[:, None] / gm.max(), i_ref / gm.max())}
        for band, name in enumerate(BANDS):
            # The squares of these weights add up to one at every current.
            distance = np.abs((x - low) / (high - low) * (len(BANDS) - 1) - band)
            weight = np.cos(np.pi / 2 * np.minimum(distance, 1))
            of_parts[name] = root(_modes(weight[:, None] * local * weight))
        lacking = np.empty((law.size + size, 0))
        if law.name != MODIFIED_ACM.name:
            slopes = MODIFIED_ACM.sensitivities(screened, current)
            of_parts["exponent"] = root(slopes[:, [M]] / np.abs(slopes[:, M]).max())
            lacking = root(np.column_stack([np.log(MODIFIED_ACM.gm(screened, current) / gm), slopes[:, :-1]]))
            lacking[: law.size] = 0
        # A drift is smooth in the order of reading.
        time = np.interp(x, np.sort(np.log(readings)), np.linspace(0, 1, len(readings)))
        wander = _modes(np.exp(-(((time[:, None] - time) / _DRIFT_TIME) ** 2)))
        per_kelvin = _volts_per_kelvin(law, basis.about, current, i_ref)[:, None]
        for name, volts in zip(DRIFTS, (wander, wander * per_kelvin), strict=True):
            at_reference = np.array([np.interp(np.log(i_ref), x, mode) for mode in volts.T])
            of_parts[name] = root(-np.gradient(volts, x, axis=0) * (gm / current)[:, None], at_reference)

        misfits = basis.root_for(PHYSICAL), np.eye(size), of_parts[RESISTANCE][law.size :]
        of_family = {
            name: np.pad(r, ((law.size, 0), (0, 0))) for name, r in zip(_FAMILY_SCALES, misfits, strict=True)
        }
        return cls(of_family=of_family, of_parts=of_parts, unseen_gains=root(_modes(local)), lacking=lacking)

    def terms(
        self, tree: Tree, size: int, outliers: Mask, mismatch: Array | None, known: Scales
    ) -> list[Term]:
        """The terms of every level that the design has, for a vector of `size`.

        `outliers` marks unusual devices, and `mismatch` holds each device's factor by Pelgrom's law. `known` are
        the scales of an earlier round. A family has at least as much of an effect as its chips differ by. Otherwise
        their mean would stay with the measured chips, and a new chip would lack it.
        """

        def padded(root: Array) -> Array:
            return np.pad(root, ((0, size - len(root)), (0, 0)))

        terms = [
            Term(
                name=f"family's {name}",
                level=FAMILY,
                root=padded(root),
                typical_scale=max(_FAMILY_SCALES[name], known.get(f"{CHIP}s' {name}", 0)),
                greatest_scale=_MOST_FOR_A_FAMILY,
                owner=Owner.SUBJECT,
            )
            for name, root in self.of_family.items()
        ]
        gains = padded(self.unseen_gains)
        terms.append(
            Term(
                name="meter's unseen gains", level=FAMILY, root=gains, typical_scale=_UNSEEN_GAINS, fixed=True
            )
        )
        if self.lacking.size:
            terms.append(
                replace(
                    terms[0],
                    name="what the law lacks",
                    root=padded(self.lacking),
                    typical_scale=1.0,
                    fixed=True,
                )
            )
        repeats = tree.count(TAKE) - tree.count(DEVICE)
        own = Owner.SUBJECT if repeats >= FEWEST_REPEATS else Owner.EITHER
        has_siblings = tree.count(DEVICE) > tree.count(CHIP)
        levels = {
            CHIP: (tree.count(CHIP) > 1, _CHIP_SCALE, Owner.SUBJECT),
            DEVICE: (has_siblings, _DEVICE_SCALE, own),
            TAKE: (repeats > 0, _DEVICE_SCALE, Owner.BENCH),
        }
        for level, (present, typical, owner) in levels.items():
            for name, root in self.of_parts.items() if present else ():
                if name not in DRIFTS or tree.depths[level] == tree.leaf_depth:
                    terms.append(
                        Term(
                            name=f"{level}s' {name}",
                            level=level,
                            root=padded(root),
                            typical_scale=_OWN_SCALES.get(name, typical),
                            greatest_scale=_MOST_DRIFT.get(name, _MOST_BETWEEN_PARTS),
                            may_saturate=name in DRIFTS,
                            weights=mismatch if level == DEVICE and name in BANDS else None,
                            owner=Owner.SUBJECT if name == RESISTANCE and level != TAKE else owner,
                            # Even an equal resistance bends a strong device more than a weak one.
                            follows_parameters=name == RESISTANCE and level != TAKE,
                        )
                    )
        if outliers.any():
            local = next(term for term in terms if term.name == "family's local misfit")
            wide = replace(local, name="outliers' misfit", level=DEVICE, weights=outliers.astype(float))
            terms.append(replace(wide, typical_scale=OUTLIER_MISFIT, fixed=True))
        return terms

    def of_conditions(self, tree: Tree, size: int) -> list[Term]:
        """A shape of its own for each group, and for each setting of a device."""
        levels = [GROUP, *([SETTING] if tree.count(SETTING) > tree.count(DEVICE) else [])]
        return [
            Term(
                name=f"{level}s' {name}",
                level=level,
                root=np.pad(self.of_family[name], ((0, size - len(self.of_family[name])), (0, 0))),
                typical_scale=_CHIP_SCALE,
                greatest_scale=_MOST_FOR_A_FAMILY,
            )
            for level in levels
            for name in ("broad misfit", "local misfit")
        ]


def _volts_per_kelvin(law: Law, vector: Array, current: Array, i_ref: float) -> Array:
    """How V_GS moves with the temperature at each current."""
    above_reference = voltage_rise(lambda at: law.gm(vector, at), i_ref, current)
    return THRESHOLD_SLOPE + (above_reference - I_NORM_POWER * current / law.gm(vector, current)) / ROOM


def _modes(covariance: Array) -> Array:
    """The leading columns of a root of `covariance`."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE**2 * values[-1]
    # An eigenvector's sign is arbitrary, and would make seeded draws differ between machines.
    signs = np.sign(np.linspace(1, 2, len(values)) ** 3 @ vectors[:, kept])
    return vectors[:, kept] * signs * np.sqrt(values[kept])
