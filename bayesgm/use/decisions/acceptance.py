"""Incoming inspection: do these new chips and devices belong to a saved family?"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ...data.conditions import CONDITIONS, COVARIATES, Conditions
from ...data.family import Family, Take
from ...data.layouts.families import FamilyData
from ...data.read_options import ReadingKeywords
from ...data.screening.repeats import Average
from ...family.checks.caveats import read_notes
from ...family.estimates.roles import drain_takes
from ...family.estimates.selection import fit_alone
from ...family.options import FitOptions
from ...family.records import polarity_name, usual_polarity
from ...fit.mle.result import MleFit
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.remarks import Kind, Output, Remark, of_kind, ranked
from ...support.results import Result, plain
from ...support.text import choices
from ...support.units import counted, format_quantity, format_range
from ...support.workers import Progress, one_blas_thread, workers_for
from ..analysis.reduced import reduced_errors
from ..fit import one_family_each
from ..predicted import distrust
from ..result import FamilyFit, require_fit
from .departures import QUANTITIES, Departures, OrdinaryDevices

Name = tuple[str, str]

_FALSE_ALARMS = (0.002, 0.2)
_FAMILY, _SIBLINGS = "family", "chip"
_COMPANY = {_FAMILY: "the family", _SIBLINGS: "the middle of its chip"}


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The largest `departure` of a `quantity` from the ``family`` or from the device's ``chip``, with its `limit`.

    Both are in volts for ``v_gs``, and in ln g_m for ``gm``.
    """

    quantity: str
    against: str
    current: float
    departure: float
    limit: float

    @property
    def share_of_limit(self) -> float:
        return abs(self.departure) / self.limit

    def describe(self) -> str:
        def size(value: float) -> str:
            percent = f"{format_quantity(100 * abs(np.expm1(value)), digits=2)} %"
            return format_quantity(abs(value), "V", 2) if self.quantity == "v_gs" else percent

        return (
            f"{'V_GS' if self.quantity == 'v_gs' else 'g_m'} at {format_quantity(self.current, 'A', 1)} is "
            f"{size(self.departure)} {'above' if self.departure > 0 else 'below'} {_COMPANY[self.against]}, "
            "where the "
            f"limit is {size(np.copysign(self.limit, self.departure))}"
        )


@dataclass(frozen=True, kw_only=True)
class Inspected:
    """A chip, or with `device` one of its devices. `reason` says why it does not belong.

    `p_value` is the share of ordinary ones that depart as far. It is None where the sweep cannot be judged.
    """

    chip: str
    device: str | None = None
    belongs: bool
    p_value: float | None = None
    reason: str | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def label(self) -> str:
        return self.chip if self.device is None else f"{self.chip}/{self.device}"


@dataclass(frozen=True, kw_only=True)
class Acceptance(Result):
    """Whether new `chips` and `devices` belong to a family.

    Ordinary ones are rejected at the rate `false_alarms`.
    """

    family: str
    verdict: str
    chips: tuple[Inspected, ...]
    devices: tuple[Inspected, ...]
    false_alarms: float
    simulated: bool
    trusted: bool
    flags: tuple[Remark, ...]

    @property
    def belongs(self) -> bool:
        """Whether every chip and every device does."""
        return all(each.belongs for each in (*self.chips, *self.devices))

    def to_dict(self) -> dict[str, Any]:
        values = plain(asdict(self))
        for chip in values["chips"]:
            del chip["device"]
        return values | {"belongs": self.belongs}

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(map(asdict, (*self.chips, *self.devices))).drop(columns="findings")

    def remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.flags)


def check(
    fit: FamilyFit,
    data: FamilyData,
    *,
    false_alarms: float = 0.01,
    family: str | None = None,
    layout: str | None = None,
    average: Average = "median",
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Acceptance:
    """Judge new chips and devices against a fitted family, without fitting it again.

    A chip is judged by the median of its devices. A device is judged against the family, and against its chip.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    data
        The new sweeps, as `fit_family` takes them. One device is enough.
    false_alarms
        The share of ordinary chips, and of ordinary devices, that may be rejected.
    family, layout, average, progress
        As for `fit_family`.
    seed
        For the draws of ordinary devices.
    **reading
        The options of `read_sweep`, applied to every file.

    Returns
    -------
    Acceptance
        For each chip and device, whether it belongs, and else what differs and by how much.

    Raises
    ------
    InputError
        Where all the new sweeps have another polarity, other currents or another condition than the fit.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> bayesgm.check(fit, bayesgm.simulate_family("cd4007n")).belongs
    False
    """
    require_fit(fit, "check")
    errors, options = (
        reduced_errors(fit, "check"),
        FitOptions(seed=seed, layout=layout, average=average, reading=reading),
    )
    if not (isinstance(false_alarms, Real) and _FALSE_ALARMS[0] <= float(false_alarms) <= _FALSE_ALARMS[1]):
        raise InputError(
            f"--false-alarms is {false_alarms!r}. Give a fraction from {_FALSE_ALARMS[0]} to {_FALSE_ALARMS[1]}."
        )
    with workers_for(None, progress) as workers, one_blas_thread():
        workers.progress("Reading", 0, 0)
        (new,) = one_family_each([data], family, options, workers)
        takes = _one_take_each(fit, new)
        sweeps = {name: take.sweep for name, take in takes.items() if take.sweep}
        jobs = [(sweep, None, None, average) for sweep in sweeps.values()]
        fitted = workers.enough_for(len(jobs)).map("Screening and fitting each sweep", fit_alone, jobs)
        outcomes = {name: str(take.problem) for name, take in takes.items()} | dict(
            zip(sweeps, fitted, strict=True)
        )
        moved = _at_their_conditions(fit, new, {name: sweep.conditions for name, sweep in sweeps.items()})
        outcomes = _comparable(fit, new, outcomes, moved)
        ordinary = {there: OrdinaryDevices(there, errors, seed) for there in set(moved.values())}
        chips, devices, rng = [], [], np.random.default_rng([seed, 1])
        on_chips: dict[str, dict[str, MleFit | str]] = defaultdict(dict)
        for (chip, device), outcome in outcomes.items():
            on_chips[chip][device] = outcome
        for done, (chip, own) in enumerate(on_chips.items()):
            workers.progress("Judging the chips", done, len(on_chips))
            found = {
                device: lone
                if isinstance(lone, str)
                else ordinary[moved[chip, device]].departures(lone, device, rng)
                for device, lone in own.items()
            }
            whole, *each = _judge_chip(chip, found, false_alarms, siblings=fit.has_pairs)
            chips.append(whole)
            devices += each
    return Acceptance(
        family=fit.name,
        verdict=_verdict(fit.name, chips, devices, false_alarms),
        chips=tuple(chips),
        devices=tuple(devices),
        false_alarms=float(false_alarms),
        simulated=fit.simulated or any(sweep.simulated for sweep in sweeps.values()),
        trusted=fit.trusted,
        flags=(*distrust(fit), *ranked(_notes(fit, new, list(ordinary), len(takes)))),
    )


def _one_take_each(fit: FamilyFit, new: Family) -> dict[Name, Take]:
    """Each device's last transfer curve at the fit's drain voltage, and nearest its reference condition."""
    of_drain, found = drain_takes(dict(enumerate(new.takes))), dict[Name, list[tuple[object, Take]]]()
    for n, take in enumerate(new.takes):
        sweep, order = take.sweep, (True, True, (), -n)
        if sweep:
            stated = [abs(v) for v in (sweep.v_ds, fit.v_ds) if v is not None]
            is_right = not CONDITIONS["v_ds"].varies(stated) if len(stated) == 2 else n not in of_drain
            order = (False, not is_right, fit.design.distance(fit.design.level_of(sweep.conditions)), -n)  # type: ignore[assignment]
            if not is_right:
                wanted = (
                    f"at V_DS = {format_quantity(fit.v_ds, 'V')}, as the fit has"
                    if fit.v_ds
                    else "in saturation"
                )
                take = replace(take, sweep=None, problem=f"it has no transfer curve {wanted}")
        found.setdefault((take.chip, take.device), []).append((order, take))
    takes = {name: min(own, key=lambda pair: pair[0])[1] for name, own in found.items()}  # type: ignore[arg-type,return-value]
    if not any(take.sweep for take in takes.values()):
        name, take = next(iter(takes.items()))
        raise InputError(
            f"{new.name}: no device can be judged. For {'/'.join(name)}, {take.problem}. Measure one."
        )
    return takes


def _at_their_conditions(
    fit: FamilyFit, new: Family, conditions: dict[Name, Conditions]
) -> dict[Name, FamilyFit]:
    """What the fit does not state is taken to be the same."""
    moved: dict[tuple[tuple[str, float], ...], FamilyFit] = {}
    known, found = [name for name in COVARIATES if getattr(fit.design.reference, name) is not None], {}
    for name, own in conditions.items():
        if lacking := fit.design.lacks(own):
            raise InputError(
                f"{new.name}: {'/'.join(name)} states no {' and no '.join(lacking)}, which the fit of {fit.name} "
                "models. State it in a manifest."
            )
        asked = tuple(
            (key, value) for key in (*known, "multiplier") if (value := getattr(own, key)) is not None
        )
        try:
            found[name] = moved[asked] = moved.get(asked) or fit.at(**dict(asked))
        except InputError:
            raise InputError(
                f"{new.name}: {'/'.join(name)} was measured at {own.describe(known)}, and the fit of "
                f"{fit.name} holds "
                f"only at {fit.design.reference.describe(known)}. Measure at that condition, or fit a family "
                "that has both."
            ) from None
    return found


def _comparable(
    fit: FamilyFit, new: Family, outcomes: dict[Name, MleFit | str], moved: dict[Name, FamilyFit]
) -> dict[Name, MleFit | str]:
    """With a reason in place of each sweep that cannot be laid over the family's.

    Refuses data that has no other.
    """
    fits = {name: own for name, own in outcomes.items() if not isinstance(own, str)}
    polarity = usual_polarity(sweep.points for sweep in fit.sweeps if sweep.points)
    reasons: dict[Name, MleFit | str] = {}
    for name, own in fits.items():
        low, high = moved[name].window
        if own.points.polarity != polarity:
            reasons[name] = (
                f"it has the signs of {polarity_name(-polarity)}, and the family is {polarity_name(polarity)}"
            )
        elif min(high, own.window[1]) < 3 * max(low, own.window[0]):
            reasons[name] = (
                f"it covers {format_range(*own.window, 'A')}, and the fit {format_range(low, high, 'A')}"
            )
    if fits and len(reasons) == len(fits):
        name, reason = next(iter(reasons.items()))
        raise InputError(
            f"{new.name}: no sweep can be compared with {fit.name}. For {'/'.join(name)}, {reason}. Check the fit "
            "that you gave, and the signs and the units of the files."
        )
    return outcomes | reasons


def _judge_chip(
    chip: str, found: dict[str, Departures | str], false_alarms: float, *, siblings: bool
) -> list[Inspected]:
    """The chip, and then its devices. With `siblings`, the family knows how devices on a chip differ."""
    judged = {
        name: Inspected(chip=chip, device=name, belongs=False, reason=own)
        for name, own in found.items()
        if isinstance(own, str)
    }
    left = {name: own for name, own in found.items() if not isinstance(own, str)}
    whole = Inspected(chip=chip, belongs=False, reason="none of its devices can be judged")
    while left:
        middle = Departures(*(_middle(rows) for rows in zip(*left.values(), strict=True)))
        whole = whole if whole.findings else _judged(chip, None, {_FAMILY: middle}, false_alarms)
        for name, own in left.items():
            apart = Departures(own.currents, own.observed - middle.observed, own.ordinary - middle.ordinary)
            judged[name] = _judged(
                chip, name, {_FAMILY: own} | ({_SIBLINGS: apart} if siblings else {}), false_alarms
            )
        # The worst ones move the middle, so the others are judged again without them.
        scores = {
            name: max(
                (each.share_of_limit for each in judged[name].findings if each.against == _SIBLINGS),
                default=0,
            )
            for name in left
        }
        rest = {name: own for name, own in left.items() if scores[name] <= max(1, max(scores.values()) / 2)}
        left = rest if 1 < len(rest) < len(left) else {}
    return [whole, *(judged[name] for name in found)]


def _middle(rows: Sequence[Array]) -> Array:
    """The median of each quantity, over the devices that have it."""
    stack, middle = np.array(rows), np.full_like(rows[0], np.nan)
    for k in range(len(QUANTITIES)):
        if (has := np.isfinite(stack[..., k].reshape(len(rows), -1)[:, 0])).any():
            middle[..., k] = np.median(stack[has, ..., k], axis=0)
    return middle


def _judged(chip: str, device: str | None, against: dict[str, Departures], false_alarms: float) -> Inspected:
    """By the largest of all departures, each in units of its usual reach. The draws calibrate that largest one."""
    currents, observed, ordinary = (
        np.hstack([getattr(own, name) for own in against.values()])
        for name in ("currents", "observed", "ordinary")
    )
    observed, ordinary = observed - ordinary.mean(axis=0), np.abs(ordinary - ordinary.mean(axis=0))
    reach = np.quantile(ordinary, 1 - false_alarms, axis=0)
    # A zone that the sweep lacks is NaN, and one that no sibling has is 0.
    counted_in = np.flatnonzero(reach > 0)
    if not len(counted_in):
        return Inspected(
            chip=chip, device=device, belongs=False, reason="too few of its readings lie in the window"
        )
    largest, scores = (
        np.max(ordinary[:, counted_in] / reach[counted_in], axis=1),
        np.abs(observed[counted_in]) / reach[counted_in],
    )
    critical = float(np.quantile(largest, 1 - false_alarms))
    labels, findings = (
        [(quantity, company) for company in against for quantity in QUANTITIES],
        dict[str, Finding](),
    )
    for k in counted_in[np.argsort(-scores)]:
        quantity, company = labels[k]
        values = float(currents[k]), float(observed[k]), critical * float(reach[k])
        findings.setdefault(
            quantity,
            Finding(
                quantity=quantity, against=company, current=values[0], departure=values[1], limit=values[2]
            ),
        )
    beyond = [each.describe() for each in findings.values() if each.share_of_limit > 1]
    return Inspected(
        chip=chip,
        device=device,
        belongs=not beyond,
        p_value=float(np.mean(largest >= scores.max())),
        reason="; ".join(beyond) or None,
        findings=tuple(findings.values()),
    )


def _verdict(name: str, chips: Sequence[Inspected], devices: Sequence[Inspected], false_alarms: float) -> str:
    odd_chips, odd_devices = (sum(not each.belongs for each in own) for own in (chips, devices))
    all_of_them = f"{counted(len(chips), 'chip')} and {counted(len(devices), 'device')}"
    found = (
        f"Of {all_of_them}, {counted(odd_chips, 'chip')} and {counted(odd_devices, 'device')} do not belong to "
        f"{name}."
    )
    rate = f"About {100 * false_alarms:g} % of ordinary ones are rejected by chance."
    return f"{found if odd_chips or odd_devices else f'All belong to {name}: {all_of_them}.'} {rate}"


def _notes(fit: FamilyFit, new: Family, moved: Sequence[FamilyFit], judged: int) -> list[Remark]:
    notes = [note for note in fit.notes if note.affects & {Output.NEW_CHIP} and note.currents is None]
    notes += [note for there in moved for note in of_kind(there.notes, Kind.OUTSIDE_CONDITIONS)]
    known = {sweep.sha256 for sweep in fit.used_sweeps if sweep.sha256}
    if again := sorted({take.chip for take in new.takes if take.sweep and take.sweep.sha256 in known}):
        notes.append(
            Remark(
                f"The fit already contains sweeps of {choices(again)}, which favours them.",
                Kind.POSSIBLE_COPY,
            )
        )
    if others := len(new.takes) - judged:
        text = (
            f"Each device is judged by its last transfer curve at the condition nearest the fit's reference. That "
            f"leaves out {counted(others, 'curve')}."
        )
        notes.append(Remark(text, Kind.LEFT_OUT))
    return [*notes, *read_notes(new)]
