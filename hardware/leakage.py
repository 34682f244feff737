"""The empty-socket test: how much current bypasses the transistor."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from bayesgm.support.errors import BayesgmError
from bayesgm.support.remarks import Kind, Remark
from bayesgm.support.results import Estimate
from bayesgm.support.units import format_quantity

from .bias_plans import DRAIN
from .instruments.outputs import sourcing
from .instruments.protocol import Batch, Identity, Reading, Setup, SourceMeter
from .leakage_record import Leakage

# The voltmeter is only promised to be above this, so a higher resistance may not be the fixture's.
VOLTMETER_INPUT = 10e9

# Each level is met twice, in an order whose voltages sum to zero against time: a drift then adds no slope.
_LEVELS = (0.0, 2.5, 5.0, 7.5, 10.0, -2.5, -5.0, -7.5, -10.0)
_SAMPLES = 2
_DELAY = 0.5
_CURRENT_LIMIT = 1e-6
_CROOKED = 0.1


def measure_leakage(
    instrument: SourceMeter, *, rear: bool = False, progress: Callable[[str, int, int], None] | None = None
) -> Leakage:
    """Step an empty socket through ±10 V, at no more than 1 µA, and fit the current's slope.

    The slope is free of the meter's offset, which at 10 V is as large as the current through 33 GΩ.

    Parameters
    ----------
    instrument
        What `connect` gives.
    rear
        Use the rear terminals.
    progress
        Called with a label, the levels done and their total.

    Returns
    -------
    Leakage
        The resistance in ohms, and the least reliable current.

    Raises
    ------
    BayesgmError
        Where the socket is not empty.
    InstrumentError
        Where the instrument or the link fails. `OutputUnconfirmed`, a kind of it, means that the output may be on.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument(socket="open", leakage=1e9)) as server:
    ...     with hardware.connect(server.resource) as instrument:
    ...         leakage = hardware.measure_leakage(instrument)
    >>> round(leakage.resistance.median / 1e9, 1)
    1.0
    """
    levels = (*_LEVELS, *reversed(_LEVELS))
    readings: list[Reading] = []
    setup = Setup(source="VOLT", compliance=_CURRENT_LIMIT, nplc=1.0, rear=rear, top_voltage=max(_LEVELS))
    with sourcing({DRAIN: instrument}, {DRAIN: setup}):
        for done, level in enumerate(levels):
            if progress:
                progress("Measuring the leakage", done, len(levels))
            batch = Batch(levels=(level,) * _SAMPLES, source_range=max(_LEVELS), delay=_DELAY, nplc=1.0)
            instrument.run(batch, readings.extend)
            if any(reading.in_compliance for reading in readings):
                raise BayesgmError(
                    f"The socket draws {format_quantity(_CURRENT_LIMIT, 'A')} with {level:g} V set. "
                    "Take the part out. If it is out, look for a bridge or an electrolytic capacitor."
                )
    return estimate_leakage(readings, instrument.identity)


def estimate_leakage(readings: Sequence[Reading], identity: Identity) -> Leakage:
    """Fit a line through readings that come in runs of one level."""
    from scipy import stats

    volts, amps = np.array([(reading.voltage, reading.current) for reading in readings]).T
    if not np.isfinite([volts, amps]).all():
        raise BayesgmError("The meter overflowed during the leakage test. Shield the fixture, and try again.")
    # Samples of one level share its settling error, so they count once.
    line = stats.linregress(*(values.reshape(-1, _SAMPLES).mean(axis=1) for values in (volts, amps)))
    slope, top = float(line.slope), float(np.abs(volts).max())
    scatter = float(stats.t.ppf(0.975, len(volts) // _SAMPLES - 2) * line.stderr)
    meter = identity.model.range_for("CURR", float(np.abs(amps).max()))
    gains = meter.measure_gain + identity.model.range_for("VOLT", top).measure_gain
    # A quiet meter shows no scatter, yet may round each end of the line by half a count.
    margin = math.hypot(scatter, gains * slope, meter.measure_step / (2 * top))
    lower_bound = 1 / (max(slope, 0.0) + margin)

    flags: tuple[Remark, ...] = ()
    resistance = None
    if margin > _CROOKED * max(slope, 1 / VOLTMETER_INPUT):
        finding = "The current does not follow a straight line, so no correction is recorded."
        remedy = "Shield the fixture, keep still, and let a washed board dry."
        flags = (Remark(f"{finding} {remedy}", Kind.POOR_FIT),)
    elif slope - margin > 1 / VOLTMETER_INPUT:
        resistance = Estimate(1 / slope, lower_bound, 1 / (slope - margin))
    return Leakage(
        resistance=resistance,
        lower_bound=lower_bound,
        flags=flags,
        meter_offset=identity.model.lowest_current_range.measure_offset,
        simulated=identity.simulated,
        instrument=identity.text,
        measured=datetime.now(UTC).isoformat(timespec="seconds"),
        voltages=tuple(map(float, volts)),
        currents=tuple(map(float, amps)),
    )
