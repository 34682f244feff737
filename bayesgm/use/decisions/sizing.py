"""Which width, length and current give a wanted g_m?"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...data.conditions import GEOMETRY
from ...support.errors import InputError, require_positive
from ...support.remarks import Remark
from ...support.results import Result
from ...support.units import format_quantity
from ..predict import MOST_YIELD, Prediction, predict
from ..predicted import NO_DRAIN_CURVES, Predicted, require_within_reach
from ..result import FamilyFit, require_fit
from ..yields import current_for

# The draws while the length is sought, for the answer, and for the shape of g_m/I.
_ROUGH, _EXACT, _ALONG_THE_CURVE = 2000, 40_000, 100
_MOST_STEPS, _SETTLED, _LENGTHS, _HALVINGS, _CURRENTS = 8, 0.003, 6, 5, 100


@dataclass(frozen=True, kw_only=True)
class Sizing(Result):
    """`multiplier` devices in parallel, of this `width` and `length` in metres, at `current` amperes in all.

    The width and the length are None for a part of unknown size. `prediction` is what `predict` gives there.
    """

    width: float | None
    length: float | None
    multiplier: int
    current: float
    prediction: Prediction

    @property
    def trusted(self) -> bool:
        return self.prediction.trusted

    @property
    def flags(self) -> tuple[Remark, ...]:
        return self.prediction.flags

    @property
    def verdict(self) -> str:
        sides = [
            f"{name} = {format_quantity(side, 'm')}"
            for name, side in (("W", self.width), ("L", self.length))
            if side
        ]
        device = f"{self.multiplier} devices in parallel" if self.multiplier > 1 else "one device"
        return (
            f"Use {device}{' with ' * bool(sides)}{' and '.join(sides)}, at "
            f"{format_quantity(self.current, 'A')}."
        )

    def to_dict(self) -> dict[str, Any]:
        extra = {"verdict": self.verdict, "trusted": self.trusted, "flags": list(self.flags)}
        return vars(self) | {"prediction": self.prediction.to_dict()} | extra

    def summary(self) -> pd.DataFrame:
        return self.prediction.summary()

    def remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.prediction.remarks())


def size(
    fit: FamilyFit,
    gm: float,
    *,
    gm_over_i: float | None = None,
    current: float | None = None,
    length: float | str | None = None,
    gain: float | None = None,
    v_ds: float | str | None = None,
    gm_yield: float | None = None,
    temperature: float | str | None = None,
    v_sb: float | str | None = None,
    seed: int = 0,
) -> Sizing:
    """Find the width and the current that give a g_m. Where the fit has one size, find how many devices do.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    gm
        The wanted transconductance in siemens.
    gm_over_i, current
        Give one: the typical device's g_m/I in 1/V, or the drain current in amperes.
    length, gain
        Give at most one: the length, or the least g_m/g_ds of the typical device, for which the shortest length is
        sought. By default, the fit's reference length.
    v_ds, temperature, v_sb
        As for `predict`.
    gm_yield
        The share of new devices that must reach `gm`. By default, the median device has it.
    seed
        For the draws.

    Returns
    -------
    Sizing
        The size and the current, with the prediction there. Its flags say where that leaves the measured sizes.

    Raises
    ------
    InputError
        Where the measured currents do not give that g_m/I, or no measured length gives that gain.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> bayesgm.size(fit, 400e-6, gm_over_i=10).multiplier
    3
    """
    require_fit(fit, "size")
    require_within_reach(gm=gm, current=current)
    require_positive(gm_over_i=gm_over_i, gain=gain)
    if (gm_over_i is None) == (current is None) or gm is None:
        raise InputError("Give --gm, and either --gm-over-i or --current.")
    if gain is not None and length is not None:
        raise InputError("--gain chooses the length. Leave out --length, or --gain.")
    if gain is not None and not fit.drain_curves:
        raise InputError(f"{fit.name}: {NO_DRAIN_CURVES}")
    if not (gm_yield is None or (isinstance(gm_yield, Real) and 0.5 <= float(gm_yield) <= MOST_YIELD)):
        raise InputError(
            f"The yield is {gm_yield!r}. Give a fraction from 0.5 to {MOST_YIELD}, such as 0.95."
        )
    goal = _Wanted(gm=gm, gm_over_i=gm_over_i, current=current, share=gm_yield or 0.5, v_ds=v_ds, seed=seed)
    fit = fit.at(temperature=temperature, v_sb=v_sb, length=length)
    fit = goal.sized(goal.shortest(fit, gain) if gain else fit, _EXACT)[0]
    chosen = fit.design.reference
    current = current or current_for(goal.subject(fit, _EXACT), gm, goal.share)
    return Sizing(
        width=chosen.width,
        length=chosen.length,
        multiplier=round(chosen.multiplier or 1),
        current=float(current),
        prediction=predict(fit, current, gm=gm if gm_yield else None, v_ds=v_ds, seed=seed),
    )


@dataclass(frozen=True, kw_only=True)
class _Wanted:
    gm: float
    gm_over_i: float | None
    current: float | None
    share: float
    v_ds: float | str | None
    seed: int

    def subject(self, fit: FamilyFit, count: int) -> Predicted:
        return Predicted.of(fit, chip=None, device=None, v_ds=self.v_ds, count=count, seed=self.seed)

    def sized(self, fit: FamilyFit, count: int) -> tuple[FamilyFit, float]:
        """The fit at the width that meets the goal, and the current. g_m is nearly proportional to the width."""
        for _ in range(_MOST_STEPS):
            reference, (current, reached) = fit.design.reference, self._bias(self.subject(fit, count))
            factor = self.gm / reached
            if not (fit.design.geometry_varies and reference.width):
                multiplier = math.ceil(factor * (reference.multiplier or 1) * (1 - _SETTLED))
                return fit.at(multiplier=multiplier), current * multiplier / (reference.multiplier or 1)
            if abs(factor - 1) < _SETTLED * (_EXACT / count) ** 0.5:
                break
            fit = fit.at(width=float(f"{factor * reference.width:.3g}"))
        return fit, current

    def shortest(self, fit: FamilyFit, gain: float) -> FamilyFit:
        """The fit at the least length that gives the gain, among those that were measured or lie between them."""
        lengths, best, below = fit.design.levels.get("length"), (0.0, fit), None
        for length in np.geomspace(lengths[0], lengths[-1], _LENGTHS).tolist() if lengths else [None]:
            reached, fit = self._gain(fit, length)
            if reached >= gain:
                break
            best, below = max(best, (reached, fit), key=lambda pair: pair[0]), length
        else:
            at = best[1].design.reference.describe(GEOMETRY[1:])
            raise InputError(
                f"A gain of {gain:g} is out of reach: the most at this g_m/I is about "
                f"{best[0]:.3g}{f', at {at}' * bool(at)}. "
                "Ask for less, raise g_m/I or --v-ds, or use a cascode."
            )
        for _ in range(_HALVINGS if below else 0):
            assert below and fit.design.reference.length
            middle = float(f"{math.sqrt(below * fit.design.reference.length):.3g}")
            reached, there = self._gain(fit, middle)
            below, fit = (below, there) if reached >= gain else (middle, fit)
        return fit

    def _gain(self, fit: FamilyFit, length: float | None) -> tuple[float, FamilyFit]:
        own = fit.design.reference
        width = own.width * length / own.length if own.width and own.length and length else None
        try:
            fit, current = self.sized(fit.at(length=length, width=width), _ROUGH)
        except _NoSuchEfficiency:
            if length is None or length == fit.design.levels["length"][-1]:
                raise
            return 0.0, fit
        operating = self.subject(fit, _ROUGH).operating((current, current), step=2)
        return float(np.median(operating.gm(current) / operating.gds(current))), fit

    def _bias(self, subject: Predicted) -> tuple[float, float]:
        """The current that gives this size the wanted g_m/I, and the g_m that the wanted share then reaches."""
        window, step = subject.fit.window, subject.count // _ALONG_THE_CURVE
        currents, some = np.geomspace(*window, _CURRENTS), subject.at_reference.rows(slice(None, None, step))
        moved = subject.operating(window, step) if subject.moves else None
        if moved:
            currents = currents[np.median(moved.value("saturated", currents), axis=0) < 1.01 * window[1]]
        typical = np.median((moved or some).gm(currents), axis=0) / currents
        x, falling = np.log(currents)[::-1], np.log(np.maximum.accumulate(typical[::-1]))
        share, wanted = (
            (0.5, self.gm_over_i) if self.gm_over_i else (self.share, self.gm / (self.current or 1))
        )
        # A few devices give the curve's shape. All of them give its level, at a first guess.
        guess = math.exp(np.interp(math.log(wanted), falling, x))
        draws = subject.gm(guess, subject.operating_at(guess) if subject.moves else None)
        level, reached = np.quantile(draws, [1 - share, 1 - self.share])
        falling += math.log(level / guess) - np.interp(math.log(guess), x[::-1], falling[::-1])
        least, most = np.exp(falling[[0, -1]])
        if not least <= wanted <= most:
            raise _NoSuchEfficiency(
                f"A g_m/I of {wanted:.3g} /V is out of reach: the measured currents give {least:.3g} to "
                f"{most:.3g} /V. "
                f"Change {'--gm-over-i' if self.gm_over_i else '--current'}."
            )
        current = math.exp(np.interp(math.log(wanted), falling, x))
        return current, float(wanted * current * reached / level)


class _NoSuchEfficiency(InputError):
    """No current in the window has that g_m/I."""
