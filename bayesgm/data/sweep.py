"""One curve, as it was measured."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Array, Mask
from ..support.errors import InputError
from ..support.remarks import Kind, as_remarks
from .conditions import CONDITIONS, Conditions

Forced = Literal["current", "voltage"]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The readings of one transfer curve, with the signs, order and repeats that they were taken with.

    Parameters
    ----------
    v_gs, i_d
        Gate-source voltage in volts and drain current in amperes. NaN marks a missing reading.
    source
        Where the readings came from, for messages.
    forced
        Which quantity the instrument set. Left out, it is detected from the grid.
    clipped
        True for each reading that the instrument marked as in compliance.
    v_ds, v_sb
        The curve's fixed biases in volts, with their signs, where known.
    temperature
        In kelvin, where known.
    width, length
        The device's size in metres, where known.
    leakage
        The fixture's resistance in ohms. Where given, the fits subtract ``v_gs / leakage`` from the current.
    simulated
        Whether the readings are simulated.
    notes
        What the reader chose or skipped.
    sha256
        The hash of the file that was read.
    bench
        A name for the meter. Sweeps with the same name share its errors.
    started
        When the sweep began, in ISO 8601.
    multiplier
        How many devices of that width and length are in parallel.
    wafer, lot
        Where the device's chip came from.
    """

    v_gs: Array = field(repr=False)
    i_d: Array = field(repr=False)
    _: KW_ONLY
    source: str = "sweep"
    forced: Forced | None = None
    clipped: Mask | None = field(default=None, repr=False)
    v_ds: float | None = None
    v_sb: float | None = None
    temperature: float | None = None
    width: float | None = None
    length: float | None = None
    leakage: float | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()
    sha256: str | None = None
    bench: str | None = None
    started: str | None = None
    multiplier: float | None = None
    wafer: str | None = None
    lot: str | None = None

    def __post_init__(self) -> None:
        for name, kind in (("v_gs", float), ("i_d", float), ("clipped", bool)):
            if name == "clipped" and self.clipped is None:
                continue
            try:
                values: NDArray[np.generic] = np.array(getattr(self, name), dtype=kind)
            except (TypeError, ValueError) as error:
                raise InputError(f"{self.source}: {name} is not all numbers. Give it in SI units.") from error
            if values.ndim != 1 or values.shape != np.shape(self.v_gs):
                raise InputError(f"{self.source}: {name} must be a flat list with one value per reading.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if self.forced not in (None, "current", "voltage"):
            raise InputError(f"{self.source}: forced is {self.forced!r}. Use 'current' or 'voltage'.")
        if self.leakage is not None and not self.leakage > 0:
            raise InputError(f"{self.source}: the leakage is {self.leakage}. Give a resistance above 0 Ω.")
        object.__setattr__(self, "notes", as_remarks(self.notes, Kind.READING))

    @property
    def conditions(self) -> Conditions:
        return Conditions(**{name: getattr(self, name) for name in CONDITIONS})

    def __len__(self) -> int:
        return len(self.v_gs)


@dataclass(frozen=True, eq=False, kw_only=True)
class DrainSweep(Sweep):
    """A curve along which the drain moves: an output curve, or a transfer curve with the drain tied to the gate."""

    drain: Array = field(repr=False)
    is_output: bool


def is_output(sweep: Sweep) -> bool:
    return isinstance(sweep, DrainSweep) and sweep.is_output
