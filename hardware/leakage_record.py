"""The result of a leakage test, and its record in a data folder."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesgm.support.disk.files import StrPath, replace_file
from bayesgm.support.disk.stored_formats import LEAKAGE_RECORD, LaterFormat
from bayesgm.support.errors import InputError
from bayesgm.support.remarks import Kind, Remark, as_remarks
from bayesgm.support.results import Estimate, Result, estimate_dict

from .instruments.specs import KEITHLEY_2400

if TYPE_CHECKING:
    import pandas as pd

FILE_NAME = "leakage.json"

# A current is reliable while leakage at a usual threshold voltage, plus the offset, is a tenth of it.
_GATE_VOLTAGE = 1.0
_TOLERANCE = 0.1


@dataclass(frozen=True, kw_only=True)
class Leakage(Result):
    """What bypasses the socket, in ohms: the fixture and the voltmeter's input together.

    `resistance` is None where only `lower_bound` is known. `voltages` and `currents` are the raw readings.
    `meter_offset` is the most that the lowest current range may be off, in amperes.
    """

    resistance: Estimate | None
    lower_bound: float
    flags: tuple[Remark, ...]
    simulated: bool
    instrument: str
    measured: str
    voltages: tuple[float, ...]
    currents: tuple[float, ...]
    meter_offset: float = KEITHLEY_2400.lowest_current_range.measure_offset

    @property
    def trusted(self) -> bool:
        """Whether the readings followed a straight line."""
        return not self.flags

    @property
    def i_min(self) -> float:
        """The lowest reliable current as measured, in amperes."""
        return self._lowest_current(1 / self.lower_bound)

    @property
    def i_min_corrected(self) -> float:
        """The same, once the fits have subtracted the leakage."""
        subtracted = 1 / self.resistance.median if self.resistance else 0
        return self._lowest_current(1 / self.lower_bound - subtracted)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": LEAKAGE_RECORD.version,
            "resistance": estimate_dict(self.resistance),
            "lower_bound": self.lower_bound,
            "i_min": self.i_min,
            "i_min_corrected": self.i_min_corrected,
            "meter_offset": self.meter_offset,
            "flags": list(self.flags),
            "trusted": self.trusted,
            "simulated": self.simulated,
            "instrument": self.instrument,
            "measured": self.measured,
            "voltages": list(self.voltages),
            "currents": list(self.currents),
        }

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        values = {"resistance": self.resistance.median if self.resistance else math.nan}
        values |= {name: getattr(self, name) for name in ("lower_bound", "i_min", "i_min_corrected")}
        return pd.DataFrame({"value": pd.Series(values)})

    def remarks(self) -> tuple[str, ...]:
        return ("These readings are simulated.",) * self.simulated + self.flags

    def save(self, folder: StrPath) -> Path:
        """Record the result, so that `acquire` stamps it into the folder's later sweeps.

        An earlier record is kept inside the new one, under ``earlier``.
        """
        path = Path(folder, FILE_NAME)
        recorded_leakage(folder, simulated=self.simulated)
        earlier = []
        if path.exists():
            previous = json.loads(path.read_text(encoding="utf-8"))
            earlier = [*previous.pop("earlier", []), previous]
        replace_file(
            path, json.dumps(self.to_dict() | {"earlier": earlier}, indent=2) + "\n", keep_edits=False
        )
        return path

    def _lowest_current(self, conductance: float) -> float:
        return (_GATE_VOLTAGE * conductance + self.meter_offset) / _TOLERANCE


def recorded_leakage(folder: StrPath, *, simulated: bool | None = None) -> Leakage | None:
    """A folder's leakage record, if it has one. It must be as `simulated` says, where that is given."""
    path = Path(folder, FILE_NAME)
    if not path.is_file():
        return None
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        LEAKAGE_RECORD.check(record["format"], path)
        leakage = _from_dict(record)
    except LaterFormat:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        remedy = "Move it away, and run bayesgm leakage again."
        raise InputError(f"{path}: this is not a leakage record ({error!r}). {remedy}") from error
    if simulated not in (None, leakage.simulated):
        its, ours = ("simulated", "real") if leakage.simulated else ("real", "simulated")
        raise InputError(f"{path}: this leakage is {its}, but the instrument is {ours}. Use another folder.")
    return leakage


def _from_dict(record: dict[str, Any]) -> Leakage:
    if (resistance := record["resistance"]) is not None:
        resistance = Estimate(*(float(resistance[key]) for key in ("median", "lower", "upper")))
    leakage = Leakage(
        resistance=resistance,
        lower_bound=float(record["lower_bound"]),
        flags=as_remarks(map(str, record["flags"]), Kind.POOR_FIT),
        simulated=bool(record["simulated"]),
        instrument=str(record["instrument"]),
        measured=str(record["measured"]),
        voltages=tuple(record["voltages"]),
        currents=tuple(record["currents"]),
        meter_offset=float(record.get("meter_offset", Leakage.meter_offset)),
    )
    if not (leakage.lower_bound > 0 and (resistance is None or 0 < resistance.median < math.inf)):
        raise ValueError("a resistance is not above zero")
    return leakage
