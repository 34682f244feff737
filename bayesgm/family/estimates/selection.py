"""Which sweeps enter a family's fit, and over which currents."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.family import Family, Take
from ...data.screening.repeats import Average
from ...data.screening.screen import UnusableSweep, screen
from ...data.sweep import Sweep
from ...errors import InputError
from ...fit.mle.fit import fit_points, round_reference
from ...fit.mle.result import MleFit
from ...models.parameters import GM_NAMES
from ...remarks import Kind, Remark, as_remarks
from ...units import counted, format_quantity, format_range
from ...workers import Workers
from ..records import SweepRecord
from .mislabelled import foreign_takes, repeated_files

_ABOUT_THE_PART = (Kind.DIODE_LIKE, Kind.LEAVES_SATURATION)


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Every sweep's record, grouped by chip and device, and the unpooled fit of each one in use."""

    records: list[SweepRecord]
    fits: dict[int, MleFit]
    window: tuple[float, float]
    i_ref: float


def select(
    family: Family,
    workers: Workers,
    *,
    exclude: Collection[str],
    i_min: float | None,
    i_max: float | None,
    i_ref: float | None,
    average: Average,
) -> Selection:
    """Screen and fit each sweep alone, leave out what cannot be used, and choose the window."""
    takes = _grouped(family.takes)
    reasons = {
        n: "excluded on request" for n, take in enumerate(takes) if names_for(family, take) & {*exclude}
    }
    reasons |= {
        n: str(take.problem) for n, take in enumerate(takes) if take.sweep is None and n not in reasons
    }
    sweeps = {n: take.sweep for n, take in enumerate(takes) if n not in reasons and take.sweep is not None}
    jobs = [(sweep, i_min, i_max, average) for sweep in sweeps.values()]
    outcomes = dict(
        zip(sweeps, workers.map("Screening and fitting each sweep", _fit_alone, jobs), strict=True)
    )
    reasons |= {n: outcome for n, outcome in outcomes.items() if isinstance(outcome, str)}
    fits = {n: outcome for n, outcome in outcomes.items() if not isinstance(outcome, str)}

    copies, look_alikes = repeated_files(takes, fits)
    fits = {n: fit for n, fit in fits.items() if n not in copies}
    strangers = foreign_takes(takes, fits)
    fits = {n: fit for n, fit in fits.items() if n not in strangers}
    reasons |= copies | strangers
    _require_two_devices(family, takes, reasons)

    window = _window(list(fits.values()), i_min, i_max)
    points = {}
    for n, fit in list(fits.items()):
        try:
            points[n] = fit.points.within(*window)
        except UnusableSweep as error:
            reasons[n] = error.reason
            del fits[n]
    _require_two_devices(family, takes, reasons)

    flags = _flags(fits, [(take.chip, take.device) for take in takes])
    records = [_record(take, reasons.get(n)) for n, take in enumerate(takes)]
    for n, fit in fits.items():
        alone = [np.nan if name in fit.not_identified else getattr(fit, name).median for name in GM_NAMES]
        records[n] = replace(
            records[n], flags=(*flags[n], *look_alikes.get(n, ())), points=points[n], unpooled=np.array(alone)
        )
    return Selection(
        records=records, fits=fits, window=window, i_ref=_reference(list(fits.values()), window, i_ref)
    )


def names_for(family: Family, take: Take) -> set[str]:
    """The names by which a take can be excluded."""
    short = {take.chip, f"{take.chip}/{take.device}"}
    return short | {f"{family.name}/{name}" for name in short}


def _grouped(takes: Sequence[Take]) -> list[Take]:
    """Takes in their order, but with each chip's together, and each device's."""
    chips: dict[str, dict[str, list[Take]]] = {}
    for take in takes:
        chips.setdefault(take.chip, {}).setdefault(take.device, []).append(take)
    return [take for devices in chips.values() for repeats in devices.values() for take in repeats]


def _fit_alone(sweep: Sweep, i_min: float | None, i_max: float | None, average: Average) -> MleFit | str:
    try:
        return fit_points(screen(sweep, i_min=i_min, i_max=i_max, average=average))
    except UnusableSweep as error:
        return error.reason


def _record(take: Take, left_out: str | None) -> SweepRecord:
    sweep = take.sweep
    if sweep is None:
        return SweepRecord(chip=take.chip, device=take.device, source="a sweep", left_out=left_out)
    return SweepRecord(
        chip=take.chip,
        device=take.device,
        source=sweep.source,
        sha256=sweep.sha256,
        left_out=left_out,
        notes=as_remarks(sweep.notes, Kind.READING),
    )


def _require_two_devices(family: Family, takes: list[Take], reasons: dict[int, str]) -> None:
    usable = len({(take.chip, take.device) for n, take in enumerate(takes) if n not in reasons})
    if usable < 2:
        lines = [f"\n  {takes[n].chip}/{takes[n].device}: {reasons[n]}" for n in sorted(reasons)[:8]]
        raise InputError(
            f"Family {family.name} has {counted(usable, 'usable device')}, and a family needs two. "
            f"For one device use bayesgm fit.{' Left out:' if lines else ''}{''.join(lines)}"
            + (f"\n  and {len(reasons) - 8} more" if len(reasons) > 8 else "")
        )


def _window(fits: list[MleFit], i_min: float | None, i_max: float | None) -> tuple[float, float]:
    """The currents that a quarter of the sweeps reach, unless the user set a limit.

    Further out, too few sweeps would have to speak for the whole family's misfit.
    """
    lows, highs = np.sort([fit.window for fit in fits], axis=0).T
    rank = (len(fits) - 1) // 4
    low, high = lows[lows >= lows[rank] / 1.25][0], highs[highs <= highs[-1 - rank] * 1.25][-1]
    cut = {part.reason.kind for fit in fits for part in fit.points.set_aside}
    if i_min:
        low = i_min if Kind.BELOW_WINDOW in cut else lows[0]
    if i_max:
        high = i_max if Kind.ABOVE_WINDOW in cut else highs[-1]
    return float(low), float(high)


def _reference(fits: list[MleFit], window: tuple[float, float], i_ref: float | None) -> float:
    if i_ref is None:
        low, high = np.median([fit.window for fit in fits], axis=0)
        typical = max(low, window[0]), min(high, window[1])
        return round_reference(float(np.median([fit.i_norm.median for fit in fits])), typical)
    if not window[0] <= i_ref <= window[1]:
        raise InputError(
            f"The reference current {format_quantity(i_ref, 'A')} lies outside the sweeps' window, "
            f"{format_range(*window, 'A')}. Choose --i-ref inside it."
        )
    return i_ref


def _flags(fits: dict[int, MleFit], names: list[tuple[str, str]]) -> dict[int, tuple[Remark, ...]]:
    usual_polarity = Counter(fit.points.polarity for fit in fits.values()).most_common(1)[0][0]
    usual_low = np.median([fit.window[0] for fit in fits.values()])
    flags, sound = {}, {names[n] for n, fit in fits.items() if fit.trusted}
    for n, fit in fits.items():
        # The first doubt says enough, unless another is about the part or its bias.
        doubts = [flag for flag in fit.flags if flag not in fit.points.flags]
        doubts = [flag for k, flag in enumerate(doubts) if not k or flag.kind in _ABOUT_THE_PART]
        if fit.not_identified and names[n] in sound:
            doubts = []  # a short take beside a whole one
        texts = [*fit.points.flags, *(flag.prefixed("fitted alone, ") for flag in doubts)]
        if fit.points.floor > 10 * usual_low:
            texts.append(
                Remark(f"leaks: usable only above {format_quantity(fit.window[0], 'A', 2)}", Kind.LEAKAGE)
            )
        if fit.points.polarity != usual_polarity:
            texts.append(
                Remark(
                    "its voltages have the other sign than the rest: check that it is of this family",
                    Kind.MIXED_PARTS,
                )
            )
        flags[n] = tuple(texts)
    return flags
