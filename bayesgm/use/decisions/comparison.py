"""Is this batch, this vendor or this stressed set different?"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ...data.conditions import Conditions
from ...data.family import Family
from ...data.layouts.families import FamilyData
from ...data.read_options import ReadingKeywords
from ...data.screening.repeats import Average
from ...family.checks.caveats import data_problems, read_notes
from ...family.design import stated
from ...family.levels import CHIP, DEVICE
from ...family.options import FitOptions
from ...family.priors import Priors
from ...family.records import usual_v_ds
from ...family.relocation import in_si
from ...support.arrays import Array, covers
from ...support.errors import InputError
from ...support.remarks import Kind, Remark, ranked
from ...support.results import Z_95, Estimate, Result, flat, plain
from ...support.text import choices
from ...support.units import counted, format_quantity, format_range
from ...support.workers import Progress, one_blas_thread, workers_for
from ..analysis.drain import round_currents
from ..fit import one_family_each
from ..predicted import currents_given
from .differences import Contrast, contrasts, has_two_benches
from .joint_fit import QUANTITIES, SIDES, JointFit, fit_jointly, other_conditions

# Each quantity's name for people, and the unit of its difference.
LABELS = {"v_gs": ("V_GS", "V"), "gm": ("g_m", "%"), "gain": ("Gain", "%")}
WHERE = {CHIP: "between chips", DEVICE: "within a chip"}

_CHANCE = 0.05
# The intervals along a curve go together. They count as so many independent ones.
_INDEPENDENT = 6


@dataclass(frozen=True, kw_only=True)
class Difference:
    """After minus before at `current`: `v_gs` in volts, and `gm` and `gain` as fractions.

    `spread_ratios` holds the SD after over the SD before, by ``chip`` or ``device`` and then by quantity.
    """

    current: float
    v_gs: Estimate | None
    gm: Estimate | None
    gain: Estimate | None
    spread_ratios: dict[str, dict[str, Estimate | None]]


@dataclass(frozen=True, kw_only=True)
class DeviceChange:
    """One device's own change at `current`. The intervals are for the noise and the meter, and not for a drift."""

    chip: str
    device: str
    current: float
    v_gs: Estimate | None
    gm: Estimate | None
    gain: Estimate | None


@dataclass(frozen=True, kw_only=True)
class ComparedGroup:
    """How many `chips` and `devices` of a group were used."""

    name: str
    chips: int
    devices: int


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """How a second group of devices differs from a first.

    Attributes
    ----------
    differs, verdict
        Whether the centres differ by more than chance allows among all the intervals; and the findings in words.
    differences
        Those of the centres, with a record for each current.
    changes
        In a paired comparison, those of each device at each current.
    """

    paired: bool
    differs: bool
    verdict: str
    differences: tuple[Difference, ...]
    changes: tuple[DeviceChange, ...]
    before: ComparedGroup
    after: ComparedGroup
    conditions: dict[str, float | None]
    window: tuple[float, float]
    simulated: bool
    problems: tuple[Remark, ...]
    flags: tuple[Remark, ...]

    @property
    def trusted(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self)) | {"trusted": self.trusted}

    def summary(self) -> pd.DataFrame:
        rows = [
            {"current": each.current, **flat({n: getattr(each, n) for n in LABELS})}
            for each in self.differences
        ]
        return pd.DataFrame(rows).set_index("current")

    def remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.flags)


def compare(
    before: FamilyData,
    after: FamilyData,
    *,
    paired: bool = False,
    current: float | Sequence[float] | None = None,
    family: str | None = None,
    layout: str | None = None,
    i_min: float | None = None,
    i_max: float | None = None,
    exclude: str | Collection[str] = (),
    average: Average = "median",
    temperature: float | str | None = None,
    width: float | str | None = None,
    length: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Comparison:
    """Fit two groups of sweeps together, and give the difference of their centres and the ratio of their spreads.

    Parameters
    ----------
    before, after
        Each is whatever `fit_family` takes.
    paired
        Whether the same devices were measured twice. They are matched by their names.
    current
        One or more currents in amperes. By default, each decade of the window that both groups cover.
    family, layout, i_min, i_max, exclude, average, progress
        As for `fit_family`, for both groups.
    temperature, width, length
        Which sweeps to compare, where the data hold several conditions. By default, those at the reference.
    seed
        For the draws.
    **reading
        The options of `read_sweep`, applied to every file.

    Returns
    -------
    Comparison
        `write_report` writes its report, and `plots.comparison` draws it.

    Raises
    ------
    InputError
        Where the groups differ in polarity or share too few currents, a current is outside their window, or no
        device of a paired comparison is in both.

    Examples
    --------
    >>> import bayesgm
    >>> bayesgm.compare(bayesgm.simulate_family(seed=1), bayesgm.simulate_family(seed=2), current=1e-6).differs
    False
    """
    excluded = [exclude] if isinstance(exclude, str) else list(exclude)
    options = FitOptions(
        seed=seed, i_min=i_min, i_max=i_max, exclude=excluded, layout=layout, average=average, reading=reading
    )
    given = {"temperature": temperature, "width": width, "length": length}
    asked, wanted = (
        {n: in_si(n, value) for n, value in given.items() if value is not None},
        currents_given(current),
    )
    with workers_for(None, progress) as workers, one_blas_thread():
        workers.progress("Reading", 0, 0)
        families = one_family_each([before, after], family, options, workers)
        names = [{(take.chip, take.device) for take in each.takes} for each in families]
        if paired and not names[0] & names[1]:
            raise InputError(
                f"No device of {families[0].name} is in {families[1].name} too, so none can be paired. Give each "
                "device the same chip and name in both, or leave out --paired."
            )
        workers = workers.enough_for(sum(len(each.takes) for each in families))
        joint = fit_jointly(families, asked, options, workers, paired=paired)
        currents = _within(wanted, joint.selection.window)
        workers.progress("Comparing", 0, 0)
        found = contrasts(joint, currents, Priors(), np.random.default_rng(seed), paired=paired)
    if not any(found):
        raise InputError(
            f"{joint.selection.name}: no usable {'device has both' if paired else 'sweeps of both groups have'} "
            f"readings at {format_quantity(currents[0], 'A')}. Check the files with bayesgm inspect."
        )
    used = [
        {(r.chip, r.device) for r, own in zip(joint.records, joint.side, strict=True) if own == side}
        for side in (0, 1)
    ]
    problems = data_problems(joint.selection, joint.pooled)
    notes = [*_design_notes(joint, used, paired=paired), *joint.notes, *_unusual(found, paired=paired)]
    notes += [note for each in families for note in _reading_notes(each)]
    first, second = (
        ComparedGroup(name=each.name, chips=len({chip for chip, _ in own}), devices=len(own))
        for each, own in zip(families, [used[0] & used[1]] * 2 if paired else used, strict=True)
    )
    differs, verdict = _verdict(currents, found)
    return Comparison(
        paired=paired,
        differs=differs,
        verdict=verdict,
        differences=tuple(map(_difference, currents.tolist(), found)),
        changes=tuple(
            change for pair in zip(currents.tolist(), found, strict=True) for change in _changes(*pair)
        ),
        before=first,
        after=second,
        conditions=stated(joint.selection.design.reference) | {"v_ds": usual_v_ds(joint.records)},
        window=joint.selection.window,
        simulated=joint.selection.simulated,
        problems=tuple(problems),
        flags=(*problems, *ranked(notes)),
    )


def _within(wanted: Sequence[float], window: tuple[float, float]) -> Array:
    for current in wanted:
        if not covers(window, current):
            raise InputError(
                f"{format_quantity(current, 'A')} is outside the currents that both groups cover. Choose --current "
                f"from {format_range(*window, 'A')}."
            )
    return np.array(wanted) if wanted else round_currents(window)


def _estimate(name: str, draws: Array) -> Estimate:
    return Estimate.from_draws(draws if name == "v_gs" else np.expm1(np.minimum(draws, 700)))


def _difference(current: float, found: dict[str, Contrast]) -> Difference:
    def ratio(name: str, level: str) -> Estimate | None:
        return (
            Estimate.from_draws(found[name].ratios[level])
            if name in found and level in found[name].ratios
            else None
        )

    return Difference(
        current=current,
        **{name: _estimate(name, found[name].difference) if name in found else None for name in QUANTITIES},
        spread_ratios={level: {name: ratio(name, level) for name in LABELS} for level in WHERE},
    )


def _changes(current: float, found: dict[str, Contrast]) -> list[DeviceChange]:
    devices: dict[tuple[str, str], dict[str, Estimate]] = {}
    for name, own in ((name, each.changes) for name, each in found.items() if each.changes):
        reach = Z_95 * np.sqrt(own.variances + np.sum(own.shared**2, axis=1))
        limits = own.values[:, None] + reach[:, None] * [0, -1, 1]
        for record, three in zip(own.records, limits if name == "v_gs" else np.expm1(limits), strict=True):
            devices.setdefault((record.chip, record.device), {})[name] = Estimate(*three.tolist())
    return [
        DeviceChange(
            chip=chip, device=device, current=current, **{name: own.get(name) for name in QUANTITIES}
        )
        for (chip, device), own in devices.items()
    ]


def _p_value(draws: Array) -> float:
    return 2 * float(min(np.mean(draws > 0), np.mean(draws < 0)))


def _clearness(draws: Array) -> tuple[float, float]:
    """The least is the clearest difference. Beyond the last draw, the distance from zero decides."""
    return _p_value(draws), -abs(float(np.median(draws) / np.subtract(*np.quantile(draws, [0.975, 0.025]))))


def _verdict(currents: Array, found: Sequence[dict[str, Contrast]]) -> tuple[bool, str]:
    """A finding is clear if it stays after Bonferroni's correction."""
    clear, differs, sentences = _CHANCE / min(sum(map(len, found)), _INDEPENDENT), False, []
    for name, (label, unit) in LABELS.items():
        shown = {
            format_quantity(at, "A"): own[name]
            for at, own in zip(currents, found, strict=True)
            if name in own
        }
        if not shown:
            continue
        at = min(shown, key=lambda at: _clearness(shown[at].difference))
        p_value, size = _p_value(shown[at].difference), _estimate(name, shown[at].difference)
        way, differs = "higher" if size.median > 0 else "lower", differs or p_value < clear
        finding = (
            f"is {way}"
            if p_value < clear
            else f"may be {way}"
            if p_value < _CHANCE
            else "shows no difference"
        )
        sentences.append(f"{label} {finding}: {size.format(unit)} at {at}.")
        ratios = {(at, level): draws for at, own in shown.items() for level, draws in own.ratios.items()}
        if ratios:
            at, level = min(ratios, key=lambda key: _clearness(np.log(ratios[key])))
            if _p_value(np.log(ratios[at, level])) < clear:
                ratio = Estimate.from_draws(ratios[at, level]).format()
                sentences.append(f"Its SD {WHERE[level]} is {ratio} times what it was, at {at}.")
    opening = "The groups differ." if differs else "The data show no clear difference between the centres."
    return differs, " ".join([opening, *sentences])


def _reading_notes(family: Family) -> tuple[Remark, ...]:
    return tuple(note.prefixed(f"{family.name}: ") for note in read_notes(family))


def _design_notes(joint: JointFit, used: Sequence[set[tuple[str, str]]], *, paired: bool) -> Iterator[Remark]:
    sides = [[r for r, own in zip(joint.records, joint.side, strict=True) if own == side] for side in (0, 1)]
    yield from other_conditions([Conditions(v_ds=usual_v_ds(own)) for own in sides])
    if has_two_benches(joint):
        first, second = (choices(sorted({record.bench or "not stated" for record in own})) for own in sides)
        text = (
            f"The groups were measured on different benches: {first} before, and {second} after. A gain error or a "
            "warmer room looks like a difference of the parts. Measure a few devices on both benches."
        )
        yield Remark(text, Kind.CONFOUNDED)
    if {record.sha256 for record in sides[0] if record.sha256} & {record.sha256 for record in sides[1]}:
        yield Remark(
            "Some files are in both groups, which hides a difference. Check the data.", Kind.POSSIBLE_COPY
        )
    if not paired and used[0] == used[1]:
        text = (
            "Both groups have the same names of chips and devices. If they are the same devices, give --paired, "
            "which resolves far smaller changes."
        )
        yield Remark(text, Kind.SAME_NAMES)
    if all(len({chip for chip, _ in own}) == 1 for own in used):
        one = "device" if paired and len(used[0] & used[1]) == 1 else "chip"
        text = (
            f"Each group has one {one}, so the result is of that {one} alone. Others may behave differently."
        )
        yield Remark(text, Kind.FEW_CHIPS)
    if paired:
        text = "Whatever changed on the bench counts as change too. One kelvin moves V_GS by about 1 mV."
        yield Remark(text, Kind.DRIFT)
        if alone := sorted(used[0] ^ used[1]):
            labels = choices([f"{chip}/{device}" for chip, device in alone])
            yield Remark(f"{counted(len(alone), 'device')} had no usable partner: {labels}.", Kind.LEFT_OUT)


def _unusual(found: Sequence[dict[str, Contrast]], *, paired: bool) -> Iterator[Remark]:
    for side, name in enumerate(SIDES):
        records = (record for own in found for each in own.values() for record in each.unusual[side])
        if labels := sorted({f"{record.chip}/{record.device}" for record in records}):
            where = "the spreads" if paired else "the comparison"
            text = f"these are left out of {where} wherever they lie far from their chips: {choices(labels)}."
            yield Remark(f"{name.capitalize()}, {text}", Kind.LEFT_OUT)
