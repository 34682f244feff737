"""A test of the bench before any part is at risk: the link, the error queue, and each range against a resistor."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesgm.support.errors import require_positive
from bayesgm.support.remarks import Kind, Remark
from bayesgm.support.results import Result

from .bias_plans import BiasPlan
from .instruments.keithley import Keithley
from .instruments.protocol import InstrumentError, SourceMeter
from .plan_files import load_plan
from .plans import Plan
from .range_checks import Check, range_checks

if TYPE_CHECKING:
    import pandas as pd

_EXCHANGES = 20


@dataclass(frozen=True, kw_only=True)
class BenchCheck(Result):
    """What the test of one instrument found.

    Each of `checks` has a `name`, a `finding`, a `remedy` and `passed`, which is None where nothing could be
    tested.
    """

    instrument: str
    simulated: bool
    checks: tuple[Check, ...]

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The checks that failed, each with what to do."""
        failed = (check for check in self.checks if check.passed is False)
        return tuple(Remark(f"{check.name}: {check.finding} {check.remedy}", Kind.WIRING) for check in failed)

    @property
    def trusted(self) -> bool:
        """Whether no check failed."""
        return not self.flags

    def to_dict(self) -> dict[str, Any]:
        checks = [dict(vars(check)) for check in self.checks]
        return vars(self) | {"checks": checks, "trusted": self.trusted, "flags": list(self.flags)}

    def summary(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(map(vars, self.checks)).set_index("name")

    def remarks(self) -> tuple[str, ...]:
        return ("This instrument is simulated.",) * self.simulated


def check_bench(
    instrument: SourceMeter,
    plan: Plan | BiasPlan | None = None,
    *,
    resistor: float | None = None,
    tolerance: float = 0.01,
    rear: bool = False,
    four_wire: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> BenchCheck:
    """Test the link and the error queue, and with a known resistor each range that a plan uses.

    Parameters
    ----------
    instrument
        What `connect` gives.
    plan
        The plan whose ranges are tested, within its limits. Left out, it is ``ald1106``.
    resistor
        The ohms that are connected in place of the part. About 1 kΩ serves all ranges of a 2400.
        Without it, the output is never turned on.
    tolerance
        How far the resistor may be from that value, as a fraction.
    rear, four_wire
        Use the rear terminals, and the sense leads.
    progress
        Called with a label, the ranges done and their total.

    Returns
    -------
    BenchCheck
        Each check, with what to do where it failed.

    Raises
    ------
    InstrumentError
        Where the instrument or the link fails while a range is being tested.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument(socket="open", leakage=1e3)) as server:
    ...     with hardware.connect(server.resource) as instrument:
    ...         hardware.check_bench(instrument, resistor=1e3).trusted
    True
    """
    require_positive(resistor=resistor, tolerance=tolerance)
    checks = []
    if isinstance(instrument, Keithley):
        for name, test in (("Link", _link), ("Error queue", _error_queue), ("Interlock", _interlock)):
            try:
                checks.append(test(instrument))
            except InstrumentError as error:
                checks.append(Check(name=name, passed=False, finding=error.message))
                instrument.turn_off()
    if resistor is None or any(check.passed is False for check in checks):
        remedy = "Connect about 1 kΩ in place of the part, and give --resistor."
        remedy = "Mend the link first." if resistor else remedy
        checks.append(Check(name="Ranges", passed=None, finding="Not tested.", remedy=remedy))
    else:
        plan, wiring = plan or load_plan("ald1106"), {"rear": rear, "four_wire": four_wire}
        checks += range_checks(
            instrument, plan, resistor=resistor, tolerance=tolerance, wiring=wiring, progress=progress
        )
    identity = instrument.identity
    return BenchCheck(instrument=identity.text, simulated=identity.simulated, checks=tuple(checks))


def _link(instrument: Keithley) -> Check:
    started = time.monotonic()
    for _ in range(_EXCHANGES):
        if (reply := instrument.talk.ask("*IDN?")) != instrument.identity.text.strip():
            raise instrument.talk.garbled("*IDN?", reply)
    milliseconds = math.ceil(1000 * (time.monotonic() - started) / _EXCHANGES)
    finding = f"{_EXCHANGES} replies came whole, in {milliseconds} ms each."
    return Check(name="Link", passed=True, finding=finding)


def _error_queue(instrument: Keithley) -> Check:
    talk = instrument.talk
    talk.take_errors()
    talk.link.write(talk.dialect.nonsense)
    errors = talk.take_errors()
    if [error.code for error in errors] == [talk.dialect.unknown]:
        finding = "It reported a wrong command that was sent on purpose."
        return Check(name="Error queue", passed=True, finding=finding)
    finding = (
        f"A wrong command gave {'; '.join(each.text for each in errors) or 'no error'}, not error "
        f"{talk.dialect.unknown}."
    )
    remedy = "Refused settings could go unnoticed. Restart the instrument, and check the flow control."
    return Check(name="Error queue", passed=False, finding=finding, remedy=remedy)


def _interlock(instrument: Keithley) -> Check:
    if instrument.interlock():
        return Check(name="Interlock", passed=True, finding="It is in use, and bayesgm keeps it so.")
    finding = "It is not in use, so a lid switch does not stop the output."
    remedy = "If your fixture has such a switch, turn output enable on in the instrument's output menu."
    return Check(name="Interlock", passed=None, finding=finding, remedy=remedy)
