"""A C-V sweep as an observation: which of its readings the model can describe, and what it predicts for them."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.capacitance import C_DB, CvCurve
from ...data.conditions import Conditions
from ...laws.charge import ENTRIES, LEAST_BARRIER, ChargeChannel, Gate, junction
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.units import format_quantity
from ..charge.posterior import extent
from ..design import Design

STRAY = ENTRIES
# In slopes below the threshold. Further down, the body's charge changes, and at last accumulates.
_DEPLETED, _MOST_POINTS, _FEWEST_POINTS = 12.0, 30, 5
# The capacitance of a gate must rise by this share as the channel forms, and by no more than any oxide's F/m².
_LEAST_RISE, _THINNEST = 0.02, 0.06


class UnusableCv(InputError):
    """The reason why a C-V sweep is left out."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CvObservation:
    """Its vector is the law's, and then the fixture's stray farads.

    `v` is V_GS, or a junction's reverse voltage.
    """

    curve: CvCurve
    channel: ChargeChannel
    v: Array
    c: Array
    set_aside: int

    @classmethod
    def of(cls, curve: CvCurve, channel: ChargeChannel, polarity: int) -> "CvObservation":
        """Dense readings are averaged. Raises `UnusableCv`."""
        if curve.kind == C_DB:
            v = curve.v * np.sign(curve.v[np.argmax(np.abs(curve.v))] if len(curve.v) else 1)
            kept = v > -LEAST_BARRIER / 2
        else:
            # A file may hold magnitudes, whatever the signs of the DC sweeps.
            v = curve.v * (polarity if np.any(polarity * curve.v > channel.threshold) else -polarity)
            kept = v > channel.threshold - _DEPLETED * channel.slope
        order = np.flatnonzero(kept & (curve.c > 0))
        order = order[np.argsort(v[order])]
        if len(order) < _FEWEST_POINTS:
            raise UnusableCv(f"only {len(order)} of its readings lie where the model holds")
        parts = np.array_split(order, min(len(order), _MOST_POINTS))
        v, c = (np.array([np.median(values[rows]) for rows in parts]) for values in (v, curve.c))
        found = cls(curve=curve, channel=channel, v=v, c=c, set_aside=len(curve.v) - len(order))
        if curve.kind != C_DB:
            found._require_a_channel()
        return found

    @property
    def drain(self) -> tuple[float, float]:
        """The area and the perimeter of its junction. Without them, it is the edge of a transistor."""
        if self.curve.drain is None:
            return 0.0, extent(self.curve.conditions)[0]
        (area, perimeter), units = self.curve.drain, self.curve.conditions.multiplier or 1
        return units * area, units * perimeter

    @property
    def coordinate(self) -> Array:
        """The misfit is smooth along this."""
        return np.arcsinh(self.v if self.curve.kind == C_DB else self.channel.drive(self.v, 0.0) / 2)

    def farads(self, vector: Array) -> Array:
        """With a row for each of several vectors, if they have a second axis of length 1."""
        own = vector[..., :STRAY]
        if self.curve.kind == C_DB:
            modelled = junction(own, *self.drain, self.v)
        else:
            gate = Gate.of(own, *extent(self.curve.conditions))
            modelled = gate.capacitances(self.channel.in_charge(own), self.v, 0.0)[self.curve.kind]
        return np.asarray(modelled + vector[..., STRAY])

    def _require_a_channel(self) -> None:
        on, threshold = (
            self.v > self.channel.threshold,
            format_quantity(self.channel.threshold.item(), "V", 2),
        )
        if not on.any() or on.all() or self.c[on].max() < (1 + _LEAST_RISE) * self.c[~on].min():
            raise UnusableCv(
                f"it does not rise across the threshold of the DC sweeps, {threshold}. Check the part, and "
                "sweep the "
                "gate from below that voltage to well above it"
            )
        rise = np.ptp(self.c) / np.prod(extent(self.curve.conditions))
        if all(self.curve.conditions.geometry) and rise > _THINNEST:
            raise UnusableCv(
                f"it rises by {1e3 * rise:.3g} fF/µm², which no oxide gives. State its true width, length and "
                "multiplier in the manifest"
            )


def with_known_size(curve: CvCurve, design: Design) -> CvCurve:
    """A structure of unknown size is the family's one part. Raises `UnusableCv` where there are several."""
    own, sizes = curve.conditions, design.reference
    if not all(sizes.geometry) or (not any(own.geometry) and not design.geometry_varies):
        if design.geometry_varies:
            raise UnusableCv(
                "the DC sweeps do not state both the width and the length. Add them in the manifest"
            )
        return replace(curve, conditions=replace(own, width=sizes.width, length=sizes.length), drain=None)
    if not (all(own.geometry) or (curve.kind == C_DB and curve.drain)):
        raise UnusableCv("its width or its length is not stated. Add them in the manifest")
    return curve


def dc_twin(curve: CvCurve, design: Design) -> Conditions:
    """The nearest conditions that the DC sweeps cover, for one finger of the structure."""
    own = replace(curve.conditions, v_sb=0.0)
    own = replace(own, width=own.width and own.width / curve.fingers)
    nearest = {
        name: float(np.clip(value, min(levels), max(levels)))
        for name, levels in design.levels.items()
        if (value := getattr(own, name)) is not None
    }
    return replace(design.reference, **nearest)
