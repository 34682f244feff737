"""A fit's findings in plain sentences."""

from ..laws.acm import ORIGINAL_M
from ..laws.parameters import GM_NAMES, SPREAD_UNITS, UNITS
from ..support.units import counted, format_quantity, format_range
from ..use.analysis.original_acm import compare_with_original
from ..use.result import FamilyFit
from .family_tables import label, rough

# The original ACM is good enough where refitting it costs less than this much in the largest error of g_m.
_TOLERABLE = 0.05


def answer(fit: FamilyFit) -> list[str]:
    """The family's parameters and its variation."""
    centres = [f"{label(fit, name)} = {fit.parameters[name].centre.format(UNITS[name])}" for name in GM_NAMES]
    at = fit.design.describe(fit.design.reference)
    lines = [
        f"From {counted(len(fit.device_estimates), 'device')} on {counted(len(fit.chips), 'chip')}, "
        f"{f'at {at} and ' if at else ''}over "
        f"{format_range(*fit.window, 'A')}, the family has {_listed(centres)}. The brackets are 95 % intervals."
    ]
    openings = {"sd_chip": "Chips differ", "sd_device": "Devices on one chip differ"}
    sentences: list[str] = []
    if not fit.has_siblings:
        openings = {"sd_total": "Devices on different chips differ"}
    for key, opening in {"sd_lot": "Lots differ", "sd_wafer": "Wafers differ", **openings}.items():
        sds = {name: getattr(parameter, key) for name, parameter in fit.parameters.items()}
        if sds["m"] is not None:
            parts = [
                f"{rough(sd.median, SPREAD_UNITS[name])} in {label(fit, name)}" for name, sd in sds.items()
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

    def lines(used: bool) -> list[str]:
        found = [
            f"{d.label}: {'; '.join(d.flags if used else dict.fromkeys(str(s.left_out) for s in d.sweeps))}"
            for d in fit.devices
            if d.flags and d.used == used
        ]
        more = [f"and {len(found) - most} more, listed in devices.csv"] if len(found) > most else []
        return found[:most] + more

    return lines(False), lines(True)


def original_acm(fit: FamilyFit) -> list[str]:
    """Whether m differs from 0.5, and what holding it there would cost."""
    m, comparison = fit.parameters["m"].centre, compare_with_original(fit)
    chance = comparison.probability_above
    odds = "over 99.9 %" if chance > 0.999 else "under 0.1 %" if chance < 0.001 else f"{100 * chance:.1f} %"
    side = (
        "cannot be distinguished from"
        if ORIGINAL_M in m
        else "is above"
        if m.lower > ORIGINAL_M
        else "is below"
    )
    will_do = comparison.refitted[1] < comparison.modified[1] + _TOLERABLE

    def errors(pair: tuple[float, float]) -> str:
        return f"{100 * pair[0]:.1f} % on average and {100 * pair[1]:.1f} % at worst"

    v_norm, i_norm = comparison.refitted_scales
    margin = f"{100 * _TOLERABLE:.0f} percentage points"
    judged = f"is good enough here: its worst error is within {margin} of"
    if not will_do:
        judged = f"is not good enough here: its worst error is more than {margin} above"
    return [
        f"m is {m.format()}, which {side} the original ACM's 0.5. The probability that it is above is {odds}.",
        f"Over this window the modified model misses the family's g_m by {errors(comparison.modified)}. With "
        f"m = 0.5 and the other two refitted ({format_quantity(v_norm, 'V')}, {format_quantity(i_norm, 'A')}), "
        f"the error is {errors(comparison.refitted)}; without refitting, {errors(comparison.not_refitted)}.",
        f"So the refitted original ACM {judged} the modified model's. Another window can give another answer.",
    ]


def _listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
