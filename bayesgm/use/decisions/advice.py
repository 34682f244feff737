"""What should be measured next, to reach a wanted precision?"""

from bisect import bisect_left
from collections import Counter
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ...family.population import centre_curves, nearest_sweeps
from ...support.disk.files import StrPath
from ...support.errors import InputError
from ...support.remarks import Kind, Remark, of_kind, ranked
from ...support.results import Estimate, Result, flat, plain
from ...support.units import counted, format_quantity
from ..analysis.drain import round_currents
from ..predicted import NO_DRAIN_CURVES, distrust, require_in_window
from ..result import FamilyFit, require_fit
from .measured import LOG_GM, V_GS, reaches
from .next_plan import gain_currents, write_plan
from .precision import CENTRE, GOALS, MISMATCH, NEW_DEVICE, Components

_SUBJECTS = {MISMATCH: "a pair's offset", CENTRE: "the centre's g_m", NEW_DEVICE: "a new device's g_m"}
_MOST_CHIPS, _TAKES, _DRAWS = 10_000, (1, 2, 4), 400
# Changing a chip takes about as long as so many sweeps.
_SWEEPS_A_CHIP = 2
# Further readings are advised where noise is this share of the variance between the devices of a chip.
_NOISY = 0.2


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """So many `chips` in all, `devices` on each, and `takes` of each device.

    `within` is the precision that it would reach. The interval comes from what is unknown about the family's
    spreads.
    """

    chips: int
    devices: int
    takes: int
    within: Estimate

    @property
    def sweeps(self) -> int:
        return self.chips * self.devices * self.takes

    def describe(self) -> str:
        return (
            f"{counted(self.chips, 'chip')} with {counted(self.devices, 'device')} each and "
            f"{counted(self.takes, 'sweep')} of each device"
        )


@dataclass(frozen=True, kw_only=True)
class Advice(Result):
    """The least work that reaches a `goal` at `current` amperes `within` a fraction.

    Attributes
    ----------
    chips, devices, takes, expected
        The chips in all, the devices on each, the sweeps of each, and the precision that they would reach. All are
        None where no amount will do.
    present, best_possible
        The precision of the fit's own design, and that of endless measuring.
    trade
        For each number of devices and takes that can reach the goal, the fewest chips. The least work comes first.
    next_curves
        Which currents and curves would add most, in words.
    """

    goal: str
    current: float
    within: float
    verdict: str
    chips: int | None
    devices: int | None
    takes: int | None
    expected: Estimate | None
    present: float | None
    best_possible: float
    trade: tuple[Campaign, ...]
    next_curves: tuple[str, ...]
    simulated: bool
    trusted: bool
    flags: tuple[Remark, ...]

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self))

    def summary(self) -> pd.DataFrame:
        rows = [vars(each) | {"sweeps": each.sweeps} | flat({"within": each.within}) for each in self.trade]
        return pd.DataFrame(rows)

    def remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.next_curves, *self.flags)


def advise(
    fit: FamilyFit,
    current: float,
    *,
    goal: str,
    within: float,
    devices: int | None = None,
    plan: StrPath | None = None,
) -> Advice:
    """Find how many chips, devices and sweeps would reach a wanted precision.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns. `FamilyFit.at` chooses other conditions.
    current
        The magnitude of the drain current in amperes.
    goal
        ``mismatch``, for the SD of a pair's offset in V_GS; ``centre``, for the family's g_m; or ``new-device``,
        for the g_m of a device on an unmeasured chip.
    within
        Half the width of that 95 % interval, as a fraction of its median.
    devices
        How many devices a chip has. By default, the most that were measured on one.
    plan
        Write a plan for ``acquire`` to this ``.toml`` file.

    Returns
    -------
    Advice
        The least work that will do, and other ways to the same precision; or why none will do.

    Raises
    ------
    InputError
        For an unknown goal, or a current outside the fit's window.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> bayesgm.advise(fit, 10e-6, goal="mismatch", within=0.2).devices
    4
    """
    require_fit(fit, "advise")
    _require_sensible(goal, within, devices)
    require_in_window(fit, current)
    on_chips = Counter(
        device.chip
        for device in fit.used_devices
        if device.conditions.geometry == fit.design.reference.geometry
    )
    counts = sorted(on_chips.values()) or [1]
    takes = int(np.median([len(nearest_sweeps(fit, device)) for device in fit.used_devices]))
    fewest = 2 if goal == MISMATCH else 1
    most, parts = (
        max(devices or counts[-1], fewest),
        Components.of(fit, current, V_GS if goal == MISMATCH else LOG_GM).thinned(_DRAWS),
    )

    def precision(chips: float, devices: int, takes: int) -> float:
        return float(np.median(parts.half_width(goal, chips, devices, takes)))

    trade, chips = [], range(1 if goal == MISMATCH else 2, _MOST_CHIPS + 1)
    for each in sorted({fewest, max(most // 2, fewest), most}):
        for repeats in _TAKES:
            enough = bisect_left(chips, True, key=lambda count: precision(count, each, repeats) <= within)
            if enough < len(chips):
                reached = Estimate.from_draws(parts.half_width(goal, chips[enough], each, repeats))
                trade.append(Campaign(chips=chips[enough], devices=each, takes=repeats, within=reached))
    trade.sort(key=lambda each: each.sweeps + _SWEEPS_A_CHIP * each.chips)
    best, usual = trade[0] if trade else None, counts[len(counts) // 2]
    present = (
        precision(len(fit.chips), usual, takes) if usual >= fewest and len(fit.chips) >= chips[0] else None
    )
    floor = precision(_MOST_CHIPS, most, _TAKES[-1])
    noisy = _noisy_currents(fit)
    if plan is not None:
        write_plan(fit, plan, noisy, best.describe() if best else None)
    return Advice(
        goal=goal,
        current=float(current),
        within=float(within),
        verdict=_verdict(fit, goal, current, within, present, best) or _why_not(goal, parts, within, floor),
        chips=best.chips if best else None,
        devices=best.devices if best else None,
        takes=best.takes if best else None,
        expected=best.within if best else None,
        present=present,
        best_possible=floor,
        trade=tuple(trade),
        next_curves=tuple(_next_curves(fit, current, noisy)),
        simulated=fit.simulated,
        trusted=fit.trusted,
        flags=(*distrust(fit), *ranked(_notes(fit, goal))),
    )


def _require_sensible(goal: str, within: float, devices: int | None) -> None:
    if goal not in GOALS:
        raise InputError(f"There is no goal {goal!r}. Choose from {', '.join(GOALS)}.")
    if not (isinstance(within, Real) and 0 < float(within) < 1):
        raise InputError(f"--within is {within!r}. Give a fraction between 0 and 1, such as 0.2 for ±20 %.")
    if devices is not None and not (isinstance(devices, Integral) and devices >= 1 + (goal == MISMATCH)):
        raise InputError(f"--devices is {devices!r}. Give how many devices a chip has. A mismatch needs two.")


def _percent(fraction: float) -> str:
    return f"±{format_quantity(100 * fraction, digits=2)} %"


def _verdict(
    fit: FamilyFit, goal: str, current: float, within: float, present: float | None, best: Campaign | None
) -> str:
    if best is None:
        return ""
    subject = f"{_SUBJECTS[goal]} at {format_quantity(current, 'A')} within {_percent(within)}"
    if present is not None and present <= within:
        return f"What you have measured is enough to know {subject}: such a design gives about {_percent(present)}."
    now = "" if present is None else f" What you have gives about {_percent(present)}."
    return (
        f"To know {subject}, measure {best.describe()}. That includes your "
        f"{counted(len(fit.chips), 'chip')}.{now}"
    )


def _why_not(goal: str, parts: Components, within: float, floor: float) -> str:
    causes = {
        "the noise of the sweeps is larger than the mismatch. Average more readings, or use a better meter": goal
        == MISMATCH,
        "the devices themselves vary by more. Select them with check or match, or allow for it in the circuit": goal
        == NEW_DEVICE,
        "wafers or lots differ by more. Measure chips from further ones": np.median(parts.of_wider)
        > parts.bench,
        "the errors of the meter are common to all sweeps. Calibrate it, or use a better one": True,
    }
    if goal == MISMATCH and np.median(parts.device) > parts.noise:
        cause = f"even {_MOST_CHIPS:,} chips give too few pairs. Ask for less"
    else:
        cause = next(text for text, holds in causes.items() if holds)
    return (
        f"No amount of measuring gives {_SUBJECTS[goal]} within {_percent(within)}. The limit is about "
        f"{_percent(floor)}, because {cause}."
    )


def _noisy_currents(fit: FamilyFit) -> list[float]:
    """The decades at which noise hides much of how the devices of a chip differ in g_m."""
    sweeps = [sweep for device in fit.used_devices for sweep in nearest_sweeps(fit, device)]
    currents = [
        current for current in round_currents(fit.window).tolist() if any(reaches(s, current) for s in sweeps)
    ]
    parts = [Components.of(fit, current, LOG_GM) for current in currents]
    return [
        at
        for at, own in zip(currents, parts, strict=True)
        if own.noise > _NOISY * (own.noise + np.median(own.device))
    ]


def _next_curves(fit: FamilyFit, current: float, noisy: list[float]) -> list[str]:
    found = []
    if noisy:
        at = ", ".join(format_quantity(each, "A") for each in noisy)
        found.append(
            f"Further readings add most at {at}, where noise hides much of how the devices differ in g_m."
        )
    else:
        found.append(
            "Noise is small beside the devices' differences at every current, so denser sweeps add little."
        )
    if not 10 * fit.window[0] <= current <= fit.window[1] / 3:
        end = "below" if current < np.sqrt(np.prod(fit.window)) else "above"
        found.append(
            f"{format_quantity(current, 'A')} is near the end of the window. If the part allows it, sweep a "
            f"decade {end}."
        )
    if not fit.drain_curves:
        currents = gain_currents(fit)
        gates = ", ".join(
            format_quantity(v, "V") for v in np.median(centre_curves(fit, 200).v_gs(currents), axis=0)
        )
        found.append(f"{NO_DRAIN_CURVES} Their gate voltages are about {gates}.")
    return found


def _notes(fit: FamilyFit, goal: str) -> list[Remark]:
    notes = of_kind(
        fit.notes,
        Kind.OUTSIDE_CONDITIONS,
        Kind.WIDE_DEVICE_SPREAD if goal == MISMATCH else Kind.WIDE_CHIP_SPREAD,
    )
    if not fit.has_pairs if goal == MISMATCH else len(fit.chips) == 1:
        what = "The mismatch" if goal == MISMATCH else "The spread between chips"
        text = (
            f"{what} was not measured, so this advice rests on the prior. Ask again after the first further "
            "chips."
        )
        notes.append(Remark(text, Kind.NO_PAIRS if goal == MISMATCH else Kind.FEW_CHIPS))
    return notes
