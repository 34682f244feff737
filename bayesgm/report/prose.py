"""A fit's findings in plain sentences."""

import numpy as np
import pandas as pd

from ..data.conditions import describe_v_ds
from ..laws.acm import LAW as ACM
from ..laws.modified_acm import MODIFIED_ACM, ORIGINAL_M
from ..support.results import Estimate
from ..support.units import counted, format_range
from ..use.analysis.law_comparison import exponent_draws
from ..use.analysis.omissions import curves_left_out, devices_flagged, devices_left_out
from ..use.result import FamilyFit
from .family_tables import label, rough

# The original ACM is good enough where refitting it costs less than this much in the largest error of g_m.
_TOLERABLE = 0.05


def answer(fit: FamilyFit) -> list[str]:
    """The family's parameters and its variation."""
    centres = [
        f"{label(fit, name)} = {fit.parameters[name].centre.format(fit.reported[name].unit)}"
        for name in fit.reported.gm_names
    ]
    at = ", ".join(filter(None, (fit.design.describe(fit.design.reference), describe_v_ds(fit.v_ds))))
    lines = [
        f"From {counted(len(fit.device_estimates), 'device')} on {counted(len(fit.chips), 'chip')}, "
        f"at {at} and over "
        f"{format_range(*fit.window, 'A')}, the family has {_listed(centres)}. The brackets are 95 % intervals."
    ]
    openings = {"sd_chip": "Chips differ", "sd_device": "Devices on one chip differ"}
    sentences: list[str] = []
    if not fit.has_siblings:
        openings = {"sd_total": "Devices on different chips differ"}
    for key, opening in {"sd_lot": "Lots differ", "sd_wafer": "Wafers differ", **openings}.items():
        sds = {name: getattr(fit.parameters[name], key) for name in fit.reported.names}
        if all(sds.values()):
            parts = [
                f"{rough(sd.median, fit.reported[name].spread_unit)} in {label(fit, name)}"
                for name, sd in sds.items()
            ]
            measure = "an SD" if sentences else "a standard deviation (SD)"
            sentences.append(f"{opening} by {measure} of about {_listed(parts)}.")
    lines.append(" ".join(sentences))
    return lines


def verdict(fit: FamilyFit) -> str:
    if fit.trusted:
        return "The fit passed its checks of the data and of the sampler."
    return f"The fit has {counted(len(fit.problems), 'problem')}, shown in red above."


def omissions(fit: FamilyFit, most: int = 12) -> tuple[list[str], list[str]]:
    """What was left out, and what was kept but flagged."""

    def shortened(lines: list[str]) -> list[str]:
        return lines[:most] + [f"and {len(lines) - most} more, listed in devices.csv"] * (len(lines) > most)

    return shortened(devices_left_out(fit)) + shortened(curves_left_out(fit)), shortened(devices_flagged(fit))


def original_acm(fit: FamilyFit, laws: pd.DataFrame) -> list[str]:
    """Whether m differs from 0.5, and what holding it there would cost. `laws` holds the numbers of their table."""
    draws, rows = exponent_draws(fit), laws.set_index("law")
    m, above = Estimate.from_draws(draws), np.mean(draws > ORIGINAL_M)
    odds = "over 99 %" if above > 0.99 else "under 1 %" if above < 0.01 else f"{100 * above:.0f} %"
    side = "is above" if m.lower > ORIGINAL_M else "is below"
    side = "cannot be distinguished from" if ORIGINAL_M in m else side
    original, modified = rows.loc[ACM.name], rows.loc[MODIFIED_ACM.name]
    predicts = "neither law clearly predicts g_m better"
    if original["excess_lower"] * original["excess_upper"] > 0:
        predicts = f"the {'modified' if original['excess'] > 0 else 'original'} ACM predicts g_m better"
    margin = f"{100 * _TOLERABLE:.0f} percentage points"
    judged = f"is not good enough here: its worst error is more than {margin} above"
    if original["gm_error_max"] < modified["gm_error_max"] + _TOLERABLE:
        judged = f"is good enough here: its worst error is within {margin} of"
    return [
        f"The modified ACM's m is {m.format()}, which {side} the original ACM's 0.5. The probability that it is "
        f"above is {odds}.",
        f"On data that were left out, {predicts}: the original misses by {100 * original['held_out_error']:.1f} % "
        f"rms, and the modified by {100 * modified['held_out_error']:.1f} %.",
        f"The refitted original ACM {judged} the modified model's. Another window can give another answer.",
    ]


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
