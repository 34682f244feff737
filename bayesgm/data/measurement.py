"""The bias curves of one file."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..support.arrays import Array, Mask
from ..support.remarks import Kind, as_remarks
from ..support.units import counted, format_quantity, format_range
from .conditions import Conditions, Size
from .sweep import Forced

Swept = Literal["v_gs", "v_ds", "v_sb"]

SYMBOLS: dict[Swept, str] = {"v_gs": "V_GS", "v_ds": "V_DS", "v_sb": "V_SB"}
KINDS: dict[Swept, str] = {"v_gs": "transfer", "v_ds": "output", "v_sb": "body"}

# A bias that was read back wanders by less than this, in volts.
STEADY = 0.02


@dataclass(frozen=True, eq=False)
class Curve:
    """Readings along which one voltage is swept. Signed as measured, relative to the source, in SI units.

    Parameters
    ----------
    swept
        ``v_gs`` for a transfer curve, ``v_ds`` for an output curve, or ``v_sb``.
    v_gs, v_ds, v_sb, i_d
        One value per reading. NaN marks a missing reading, or a V_GS or V_DS that the file does not give.
        `v_sb` is 0 where the file does not give it, and `body_known` is then false.
    gm, gds, gmb
        The file's own conductances in siemens, where it has them.
    run
        The sheet, run or device, in a file that has several.
    temperature
        In kelvin, where known.
    size
        W and L in metres, in a file whose devices differ in them.
    clipped
        True for each reading that the instrument marked as in compliance.
    """

    swept: Swept
    v_gs: Array = field(repr=False)
    v_ds: Array = field(repr=False)
    v_sb: Array = field(repr=False)
    i_d: Array = field(repr=False)
    _: KW_ONLY
    gm: Array | None = field(default=None, repr=False)
    gds: Array | None = field(default=None, repr=False)
    gmb: Array | None = field(default=None, repr=False)
    run: str = ""
    temperature: float | None = None
    clipped: Mask | None = field(default=None, repr=False)
    body_known: bool = True
    size: Size | None = None

    def __len__(self) -> int:
        return len(self.i_d)

    def where(self, kept: Mask) -> "Curve":
        """Only some of the readings."""
        arrays: dict[str, Any] = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def bias(self, name: Swept) -> float | None:
        """The level at which a voltage is held, or None where it varies or is unknown."""
        values = getattr(self, name)
        values = values[np.isfinite(values)]
        if name == self.swept or not len(values) or (spread := values.max() - values.min()) > STEADY:
            return None
        return round(float(np.median(values) if spread else values[0]), 6) + 0.0

    def describe(self) -> str:
        """Write ``transfer curve at V_DS = 900 mV, V_SB = 0 V``."""
        held = [
            f"{symbol} = {format_quantity(level, 'V')}"
            for name, symbol in SYMBOLS.items()
            if (level := self.bias(name)) is not None and (name != "v_sb" or self.body_known)
        ]
        run = f" of {self.run!r}" if self.run else ""
        return f"{KINDS[self.swept]} curve{run}{' at ' if held else ''}{', '.join(held)}"

    def extent(self) -> str:
        """Write ``101 points, V_GS 0 V to 5 V``."""
        values = getattr(self, self.swept)
        span = format_range(np.nanmin(values), np.nanmax(values), "V")
        return f"{counted(len(self), 'point')}, {SYMBOLS[self.swept]} {span}"


def shared_conditions(curves: Sequence[Curve], stated: Conditions) -> Conditions:
    """The `stated` conditions, with the temperature and size that all curves share. A curve's own go first."""
    kelvins = {curve.temperature or stated.temperature for curve in curves}
    sizes = {curve.size or stated.geometry for curve in curves}
    width, length = sizes.pop() if len(sizes) == 1 else (None, None)
    return replace(
        stated, temperature=kelvins.pop() if len(kelvins) == 1 else None, width=width, length=length
    )


@dataclass(frozen=True, eq=False)
class Measurement:
    """The curves of one device, with what the file says about it.

    Parameters
    ----------
    source, format
        The file, and the name of its format.
    conditions
        What all curves share. `width` and `length` in metres and `temperature` in kelvin are short for its fields.
    polarity
        1 for nMOS and -1 for pMOS, where the file states it.
    notes
        What the reader chose or skipped.
    forced, leakage, simulated, sha256, bench, started
        As in `Sweep`.
    meter_offset
        The most amperes by which the meter's lowest range may be off, where the file states it.
    metadata
        Further settings that the file records, as text.
    """

    source: str
    format: str
    curves: tuple[Curve, ...]
    _: KW_ONLY
    conditions: Conditions = field(default_factory=Conditions)
    polarity: int | None = None
    notes: tuple[str, ...] = ()
    simulated: bool = False
    forced: Forced | None = None
    leakage: float | None = None
    meter_offset: float | None = None
    sha256: str | None = None
    bench: str | None = None
    started: str | None = None
    metadata: dict[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_remarks(self.notes, Kind.READING))

    @property
    def width(self) -> float | None:
        return self.conditions.width

    @property
    def length(self) -> float | None:
        return self.conditions.length

    @property
    def temperature(self) -> float | None:
        return self.conditions.temperature
