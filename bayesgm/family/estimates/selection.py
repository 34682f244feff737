"""Which sweeps enter a family's fit, and over which currents."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.conditions import CONDITIONS
from ...data.family import ORIGIN_LABELS, Family, Take
from ...data.screening.repeats import Average
from ...data.screening.screen import FEWEST_IN_A_FAMILY, UnusableSweep, screen
from ...data.sweep import Sweep
from ...fit.mle.fit import fit_points, round_reference
from ...fit.mle.result import FittedCurve, MleFit
from ...laws.catalogue import law_named
from ...laws.law import I_NORM, Law
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.remarks import Kind, Remark, as_remarks
from ...support.units import counted, format_quantity, format_range
from ...support.workers import Workers
from ..design import Design
from ..options import FitOptions
from ..records import SweepRecord
from .lone_fits import LoneFit
from .meters import LEAKY
from .mislabelled import foreign_takes, repeated_files
from .roles import drain_takes

CANNOT_FOLLOW = "the model cannot follow this curve. Check that it is a transfer curve in saturation."
NO_TRANSFER_CURVE = (
    "it needs a transfer curve in saturation, of the same device at the same temperature and body bias"
)

_HOPELESS_MISFIT = 0.4  # rms, in ln g_m
MOST_NAMED = 8
# Ratios of currents: up to which an end of the window widens to take in another chip's, and the least span.
_NEAR_NEIGHBOUR, _NARROWEST = 1.25, 10
_ABOUT_THE_PART = (Kind.DIODE_LIKE, Kind.IMPLAUSIBLE, Kind.LEAVES_SATURATION)


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """Every sweep's record, in the order of the tree, and the unpooled fit of each that is not left out.

    The options' currents are those of the reference device of `design`. `others` are the takes that show the
    drain's effect. They have no record here.
    """

    name: str
    design: Design
    records: list[SweepRecord]
    fits: dict[int, MleFit]
    others: Sequence[Take] = ()

    def without(self, sweeps: Collection[int]) -> "Candidates":
        """Leave out sweeps that the model cannot follow."""
        records = [
            replace(r, left_out=CANNOT_FOLLOW) if n in sweeps else r for n, r in enumerate(self.records)
        ]
        return replace(
            self, records=records, fits={n: fit for n, fit in self.fits.items() if n not in sweeps}
        )


@dataclass(frozen=True, kw_only=True)
class Selection(Candidates):
    """The same once the window is chosen. The records in use hold their points within it."""

    law: Law
    lone_fits: list[LoneFit]
    window: tuple[float, float]
    i_ref: float
    simulated: bool


def fit_each(family: Family, options: FitOptions, workers: Workers) -> Candidates:
    """Screen and fit each sweep alone, and leave out what cannot be used."""
    excluded = set(options.exclude)
    wanted = {n: take for n, take in enumerate(family.takes) if not names_for(family, take) & excluded}
    of_drain = drain_takes(wanted)
    design = Design.of([t.sweep.conditions for n, t in wanted.items() if t.sweep and n not in of_drain])
    takes, reasons = _grouped([t for n, t in enumerate(family.takes) if n not in of_drain], design), {}
    for n, take in enumerate(takes):
        if names_for(family, take) & excluded:
            reasons[n] = "excluded on request"
        elif take.sweep is None:
            reasons[n] = str(take.problem)
        elif lacking := design.lacks(take.sweep.conditions):
            label = CONDITIONS[lacking[0]].label
            reasons[n] = f"it states no {label}, which varies in this family. Give it in a manifest"
    sweeps = {n: take.sweep for n, take in enumerate(takes) if n not in reasons and take.sweep is not None}
    jobs = [
        (sweep, *_scaled(options, design.current_ratio(design.level_of(sweep.conditions))), options.average)
        for sweep in sweeps.values()
    ]
    outcomes = dict(
        zip(sweeps, workers.map("Screening and fitting each sweep", fit_alone, jobs), strict=True)
    )
    workers.lull()
    reasons |= {n: outcome for n, outcome in outcomes.items() if isinstance(outcome, str)}
    fits = {n: outcome for n, outcome in outcomes.items() if not isinstance(outcome, str)}

    copies, look_alikes = repeated_files(takes, fits)
    fits = {n: fit for n, fit in fits.items() if n not in copies}
    strangers = foreign_takes(takes, fits, design)
    reasons |= copies | strangers
    return Candidates(
        name=family.name,
        design=design,
        records=[
            record_of(take, design, reasons.get(n), look_alikes.get(n, ())) for n, take in enumerate(takes)
        ],
        fits={n: fit for n, fit in fits.items() if n not in strangers},
        others=[wanted[n] for n in sorted(of_drain)],
    )


def window_of(candidates: Candidates, options: FitOptions) -> tuple[float, float]:
    """The window that these sweeps would have alone."""
    ratios = {n: candidates.design.current_ratio(candidates.records[n].conditions) for n in candidates.fits}
    return _window(candidates.fits, candidates.records, ratios, options.i_min, options.i_max)


def select(
    candidates: Candidates, options: FitOptions, window: tuple[float, float] | None = None
) -> Selection:
    """Choose the window and the reference current, and keep each sweep's points within the window."""
    records, fits = list(candidates.records), dict(candidates.fits)
    _require_two_devices(candidates, records)
    design = Design.of([fit.points.conditions for fit in fits.values()])
    # The reference differs from the candidates' where no sweep of that size could be used.
    comparable = design.geometry_varies == candidates.design.geometry_varies
    ratio = candidates.design.current_ratio(design.reference) if comparable else 1.0
    for n, fit in fits.items():
        records[n] = replace(records[n], conditions=design.level_of(fit.points.conditions))
    ratios = {n: design.current_ratio(records[n].conditions) for n in fits}
    window = window or _window(fits, records, ratios, *_scaled(options, ratio))
    for n, fit in candidates.fits.items():
        try:
            points = fit.points.within(ratios[n] * window[0], ratios[n] * window[1], FEWEST_IN_A_FAMILY)
            records[n] = replace(records[n], points=points)
        except UnusableSweep as error:
            records[n] = replace(records[n], left_out=error.reason)
            del fits[n]
    _require_two_devices(candidates, records)

    flags = _flags(fits, records, ratios)
    law = law_named(options.law)
    lone = {n: LoneFit.of(fit, law, ratios[n]) for n, fit in fits.items()}
    for n, fit in fits.items():
        alone = lone[n].vector[:-1] + np.eye(law.v_ref)[I_NORM] * np.log(ratios[n])
        np.exp(alone, out=alone, where=law.each("logarithmic")[:-1])
        alone[np.isin(law.each("name")[:-1], fit.not_identified)] = np.nan
        records[n] = replace(records[n], flags=(*flags[n], *records[n].flags), unpooled=alone)
    return Selection(
        name=candidates.name,
        law=law,
        lone_fits=[lone[n] for n in sorted(lone)],
        simulated=any(fit.points.simulated for fit in fits.values()),
        design=replace(design, levels=_in_use(design, [records[n] for n in fits])),
        records=records,
        fits=fits,
        others=candidates.others,
        window=window,
        i_ref=_reference(fits, ratios, window, options.i_ref),
    )


def names_for(family: Family, take: Take) -> set[str]:
    """The names by which a take can be excluded."""
    short = {take.chip, f"{take.chip}/{take.device}"}
    return short | {f"{family.name}/{name}" for name in short}


def _scaled(options: FitOptions, current_ratio: float) -> tuple[float | None, float | None]:
    return options.i_min and options.i_min * current_ratio, options.i_max and options.i_max * current_ratio


def _in_use(design: Design, records: Sequence[SweepRecord]) -> dict[str, tuple[float, ...]]:
    return {name: tuple(sorted({getattr(r.conditions, name) for r in records})) for name in design.levels}


def _grouped(takes: Sequence[Take], design: Design) -> list[Take]:
    """Takes in their order, but with those of each lot, wafer, chip, size, device and condition together."""
    origin = {take.chip: (take.sweep.lot, take.sweep.wafer) for take in takes if take.sweep}
    level = [design.level_of(take.sweep.conditions) if take.sweep else None for take in takes]
    size = {
        (t.chip, t.device): (at.geometry, at.multiplier) for t, at in zip(takes, level, strict=True) if at
    }
    first: dict[tuple[object, ...], int] = {}

    def rank(n: int) -> list[int]:
        chip, device = takes[n].chip, takes[n].device
        path = (*origin.get(chip, (None, None)), chip, size.get((chip, device)), device)
        places = [first.setdefault(path[: depth + 1], n) for depth in range(len(path))]
        return [*places, first.setdefault((*path, level[n]), n) if design.levels else n]

    return [takes[n] for n in sorted(range(len(takes)), key=rank)]


def fit_alone(sweep: Sweep, i_min: float | None, i_max: float | None, average: Average) -> MleFit | str:
    try:
        points = screen(sweep, i_min=i_min, i_max=i_max, average=average, fewest=FEWEST_IN_A_FAMILY)
        fit = fit_points(points)
    except UnusableSweep as error:
        return error.reason
    misfit = fit.misfit or 0.0
    if misfit > _HOPELESS_MISFIT or (fit.at_bound and misfit > _HOPELESS_MISFIT / 2):
        return f"{CANNOT_FOLLOW} Fitted alone, it misses g_m by {misfit:.0%} rms."
    # The family has a misfit of its own, so each sweep's would only take memory.
    return replace(fit, curve=FittedCurve(None, np.empty(0), fit.covariance.copy()))


def record_of(
    take: Take, design: Design, left_out: str | None, flags: tuple[Remark, ...] = ()
) -> SweepRecord:
    record = SweepRecord(chip=take.chip, device=take.device, source="a sweep", left_out=left_out, flags=flags)
    if (sweep := take.sweep) is None:
        return record
    known = {name: getattr(sweep, name) for name in ("source", "sha256", "started", "v_ds", *ORIGIN_LABELS)}
    notes = as_remarks(sweep.notes, Kind.READING)
    return replace(record, **known, conditions=design.level_of(sweep.conditions), notes=notes)


def _require_two_devices(candidates: Candidates, records: Sequence[SweepRecord]) -> None:
    usable = len({(record.chip, record.device) for record in records if not record.left_out})
    if usable < 2:
        lines = [
            f"\n  {record.chip}/{record.device}: {record.left_out}" for record in records if record.left_out
        ]
        lone = {(take.chip, take.device) for take in candidates.others} - {
            (r.chip, r.device) for r in records
        }
        lines += [f"\n  {chip}/{device}: {NO_TRANSFER_CURVE}" for chip, device in sorted(lone)]
        raise InputError(
            f"Family {candidates.name} has {counted(usable, 'usable device')}, and a family needs two. "
            f"For one device use bayesgm fit.{' Left out:' if lines else ''}{''.join(lines[:MOST_NAMED])}"
            + (f"\n  and {len(lines) - MOST_NAMED} more" if len(lines) > MOST_NAMED else "")
        )


def _window(
    fits: dict[int, MleFit],
    records: Sequence[SweepRecord],
    ratios: dict[int, float],
    i_min: float | None,
    i_max: float | None,
) -> tuple[float, float]:
    """The currents that a quarter of the chips reach, and at least two, unless the user set a limit.

    Further out, one chip's shape and meter would have to speak for the whole family. One chip's sweeps stand in
    for chips where there is no other. Conditions move a sweep's reach, so there the window is what half of the
    chips reach at their conditions.
    """
    units = {n: (records[n].chip, records[n].conditions) for n in fits}
    several = len(set(units.values())) > 1
    groups: dict[object, list[Array]] = {}
    for n, fit in fits.items():
        groups.setdefault(units[n] if several else n, []).append(np.array(fit.window) / ratios[n])
    lows, highs = np.sort([(np.min(windows), np.max(windows)) for windows in groups.values()], axis=0).T
    if len(groups) == 1:
        return float(lows[0]), float(highs[0])
    several_conditions = len({conditions for _, conditions in units.values()}) > 1
    rank = max((len(groups) - 1) // (2 if several_conditions else 4), 1)
    low = lows[1:][lows[1:] >= lows[rank] / _NEAR_NEIGHBOUR][0]
    high = highs[:-1][highs[:-1] <= highs[-1 - rank] * _NEAR_NEIGHBOUR][-1]
    if high < _NARROWEST * low:
        # The chips have no range in common. The checks of the fit will say so.
        low, high = lows[0], highs[-1]
    cut = {part.reason.kind for fit in fits.values() for part in fit.points.set_aside}
    if i_min:
        low = i_min if Kind.BELOW_WINDOW in cut else lows[0]
    if i_max:
        high = i_max if Kind.ABOVE_WINDOW in cut else highs[-1]
    return float(low), float(high)


def _reference(
    fits: dict[int, MleFit], ratios: dict[int, float], window: tuple[float, float], i_ref: float | None
) -> float:
    if i_ref is None:
        low, high, i_norm = np.median(
            [np.array([*fit.window, fit.i_norm.median]) / ratios[n] for n, fit in fits.items()], axis=0
        )
        typical = max(low, window[0]), min(high, window[1])
        return round_reference(float(i_norm), typical)
    if not window[0] <= i_ref <= window[1]:
        raise InputError(
            f"The reference current {format_quantity(i_ref, 'A')} lies outside the sweeps' window, "
            f"{format_range(*window, 'A')}. Choose --i-ref inside it."
        )
    return i_ref


def _flags(
    fits: dict[int, MleFit], records: Sequence[SweepRecord], ratios: dict[int, float]
) -> dict[int, tuple[Remark, ...]]:
    names = [(record.chip, record.device) for record in records]
    usual_polarity = Counter(fit.points.polarity for fit in fits.values()).most_common(1)[0][0]
    # A meter's floor is the same for all sizes, and a junction's leakage grows with the size.
    usual_low = np.median([(fit.window[0], fit.window[0] / ratios[n]) for n, fit in fits.items()], axis=0)
    flags, sound = {}, {names[n] for n, fit in fits.items() if not fit.not_identified}
    for n, fit in fits.items():
        # The first doubt says enough, unless another is about the part or its bias.
        doubts = [flag for flag in fit.flags if flag not in fit.points.flags]
        doubts = [flag for k, flag in enumerate(doubts) if not k or flag.kind in _ABOUT_THE_PART]
        if fit.not_identified and names[n] in sound:
            doubts = []  # a short take beside a whole one
        texts = [*fit.points.flags, *(flag.prefixed("fitted alone, ") for flag in doubts)]
        if fit.points.floor > LEAKY * max(usual_low * (1, ratios[n])):
            texts.append(
                Remark(f"leaks: usable only above {format_quantity(fit.window[0], 'A', 2)}", Kind.LEAKAGE)
            )
        if fit.points.polarity != usual_polarity:
            text = "its voltages have the opposite sign to the rest: check that it is of this family"
            texts.append(Remark(text, Kind.MIXED_PARTS))
        flags[n] = tuple(texts)
    return flags
