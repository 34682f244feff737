"""Sweeps that are not what their names say: copies of others, and takes of another device."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data.conditions import Conditions
from ...data.family import Take
from ...data.screening.copies import find_copies, too_coarse_to_tell
from ...data.screening.repeats import curve_gap
from ...fit.mle.result import MleFit
from ...support.remarks import Kind, Remark
from ...support.units import format_quantity
from ..design import Design

# Takes of one device lie closer than this in ln I, or than six times what the family's other takes do.
_SAME_DEVICE = 0.25


def repeated_files(
    takes: Sequence[Take], fits: Mapping[int, MleFit]
) -> tuple[dict[int, str], dict[int, tuple[Remark]]]:
    """Why each copy is left out, and flags for sweeps that only may be copies. Keys are places in `takes`."""
    sweeps = {n: sweep for n in fits if (sweep := takes[n].sweep) is not None}
    order, copies, look_alikes = list(sweeps), {}, {}
    for copy, original in find_copies(list(sweeps.values())).items():
        n, twin = order[copy], takes[order[original]]
        same = (twin.chip, twin.device) == (takes[n].chip, takes[n].device)
        text = f"a copy of {'an earlier take' if same else f'{twin.chip}/{twin.device}'}"
        if fits[n].points.forced == "current" and too_coarse_to_tell(sweeps[n]):
            look_alikes[n] = (
                Remark(f"may be {text}, but the readings are too coarse to tell", Kind.POSSIBLE_COPY),
            )
        else:
            copies[n] = text
    return copies, look_alikes


def foreign_takes(takes: Sequence[Take], fits: Mapping[int, MleFit], design: Design) -> dict[int, str]:
    """Why each take that is far from its device's others at the same condition is left out."""

    def gap(one: int, other: int) -> tuple[float, float]:
        return curve_gap(*((fits[n].points.v, fits[n].points.i) for n in (one, other)))

    devices: dict[tuple[str, Conditions, str], list[int]] = {}
    chips: dict[tuple[str, Conditions], list[int]] = {}
    for n, fit in fits.items():
        place = takes[n].chip, design.level_of(fit.points.conditions)
        devices.setdefault((*place, takes[n].device), []).append(n)
        chips.setdefault(place, []).append(n)
    gaps: dict[int, tuple[float, float]] = {}
    for (chip, level, _), own in devices.items():
        if len(own) > 1:
            # The most typical take is nearest to the others; between two, the chip or the family decides.
            company = next((group for group in (own, chips[chip, level]) if len(group) > 2), None) or list(
                fits
            )
            typical = min(
                own, key=lambda n: np.median([gap(n, other)[1] for other in company[:20] if other != n])
            )
            gaps |= {n: gap(n, typical) for n in own if n != typical}
    usual = np.median([e_folds for _, e_folds in gaps.values()]) if len(gaps) > 2 else 0
    return {
        n: f"it lies {format_quantity(volts, 'V', 2)} from the device's other takes; check its name and temperature"
        for n, (volts, e_folds) in gaps.items()
        if e_folds > max(_SAME_DEVICE, 6 * usual)
    }
