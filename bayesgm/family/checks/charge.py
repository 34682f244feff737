"""What qualifies the capacitances."""

import numpy as np

from ...data.capacitance import C_DB
from ...laws.charge import OVERLAP
from ...support.remarks import Kind, Remark
from ...support.text import choices
from ..charge.posterior import STRUCTURES, ChargePosterior, extent
from ..charge.stated import StatedValues

# The rms error of a sweep's own model, and the scale by which structures differ, above which something is wrong.
_POOR, _UNLIKE = 0.05, 0.15
# Widths must differ by this factor to tell a stray capacitance from the overlap.
_DISTINCT = 2.0
# The share of the overlap that its SD may reach.
_UNSURE = 0.3


def charge_notes(charge: ChargePosterior, stated: StatedValues) -> list[Remark]:
    gates, texts = [curve for curve in charge.curves if curve.kind != C_DB], []
    widths = [extent(curve.conditions)[0] for curve in gates]
    if poor := [curve.source for curve in charge.curves if curve.error > _POOR]:
        texts.append(f"The charge model misses these C-V sweeps by over {_POOR:.0%} rms: {choices(poor)}.")
    if charge.scales[STRUCTURES] > _UNLIKE:
        texts.append(
            f"The C-V structures disagree by about {charge.scales[STRUCTURES]:.0%}. Check the width, the "
            "length and "
            "the multiplier of each, and correct them in the manifest."
        )
    if not (gates or stated.c_overlap or stated.c_rss):
        option = "--c-rss" if stated.c_iss else "--c-overlap"
        texts.append(
            f"No overlap is stated, so C_gd is far too low, and so is the Miller effect. Give {option}."
        )
    elif gates and max(widths) < _DISTINCT * min(widths) and not (stated.c_overlap or stated.c_rss):
        texts.append(
            "The C-V structures have one width, so most of any stray capacitance of the fixture counts as overlap. "
            "Zero the meter on the empty fixture, or measure a second width."
        )
    overlap = charge.mean[OVERLAP], np.linalg.norm(charge.root[OVERLAP])
    if overlap[1] > _UNSURE * abs(overlap[0]):
        texts.append(
            "The sweeps hardly tell the overlap from the capacitance to the body, so C_gd is poorly known. Measure "
            "C_gc or a second length, or give --c-overlap."
        )
    if not gates:
        texts.append(
            "The capacitances rest on stated values, which are taken as exact. No C-V sweep checks them."
        )
    return [Remark(text, Kind.CAPACITANCE) for text in texts]
