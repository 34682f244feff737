"""From the takes that show the drain's effect to screened readings, each beside its device's transfer curve."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...data.conditions import Conditions
from ...data.family import Take
from ...data.measurement import Curve, Measurement
from ...data.screening.bias_curves import screen_curves
from ...data.screening.repeats import Average
from ...data.screening.screen import FEWEST_IN_A_FAMILY, UnusableSweep, screen
from ...data.sweep import DrainSweep, Sweep, is_output
from ...laws.drain import LEAST_TIED, X_STEP, coordinate, thermal_voltage
from ...observe.curves import DeviceCurves
from ...observe.drain_curve import DrainReadings
from ...observe.meter import TO_GAIN, Meter
from ...support.arrays import Array, median
from ...support.errors import InputError
from ...support.units import format_quantity
from ..estimates.roles import same_setting
from ..records import SweepRecord

# Volts. Below this V_DS, the offsets of the instruments hide the transistor.
LEAST_V_DS = 0.02
# Readings are averaged over so many e-folds of the swept quantity, which the model cannot resolve.
_BIN_OF_VOLTAGE = 0.12
_SPIKE = 8.0  # robust SDs from the running median
# The SDs of a bench's errors between two curves: its gain, its gate voltage, and the step at a change of range.
GAIN, _GATE_SHIFT, _RANGE_STEP = 0.003, 3e-4, 0.003
_MARGIN = 4.0  # e-folds by which a transfer curve is continued
_JUST_ABOVE = 1.2


@dataclass(frozen=True, eq=False, kw_only=True)
class DrainCurve:
    """What a fit keeps of a curve that shows the drain's effect, as magnitudes and averaged over neighbours.

    `reference` is the current of the device's fitted transfer curve at each gate voltage, with an output curve's
    own level. `modelled` is the current that the device's model gives there. `set_aside` counts the readings that
    were near V_DS = 0, outside the window, clipped or spikes.
    """

    chip: str
    device: str
    source: str
    sha256: str | None
    conditions: Conditions
    is_output: bool
    v_gs: Array
    v_ds: Array
    i: Array
    reference: Array
    modelled: Array
    set_aside: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Anchor:
    """A transfer curve at the reference V_DS, with its fitted `curve`, and the fitted errors of its meter."""

    record: SweepRecord
    curve: DeviceCurves
    meter: Meter
    vector: Array

    def table(self) -> tuple[Array, Array, Array]:
        """V_GS, ln I and g_m/I along the fitted curve."""
        low, high = np.log(self.curve.basis.window)
        current = np.exp(np.arange(low - _MARGIN, high + _MARGIN, 0.04))
        return self.curve.v_gs_along(current)[0], np.log(current), self.curve.gm(current)[0] / current


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """`measured` says whether the transfer curve reached the gate voltage, and `slope` is g_m/I there."""

    take: Take
    curve: DrainCurve
    readings: DrainReadings
    measured: bool
    slope: float


def describe(sweep: Sweep) -> str:
    """Write ``the output curve at V_GS = 600 mV``."""
    if is_output(sweep):
        return f"the output curve at V_GS = {format_quantity(float(np.nanmedian(sweep.v_gs)), 'V')}"
    return f"the transfer curve at {sweep.conditions.describe(['v_ds']) or 'V_DS = V_GS'}"


def prepare(
    takes: Sequence[Take], anchors: Sequence[Anchor], unit: float, average: Average
) -> Iterator[Prepared | tuple[Take, str | None]]:
    """Each of one device's takes, or why it cannot be used. None says that it has no transfer curve."""
    tables = {anchor: anchor.table() for anchor in anchors}
    outputs = _screened_outputs([take.sweep for take in takes if isinstance(take.sweep, DrainSweep)])
    for take in takes:
        sweep = take.sweep
        assert sweep is not None
        fitting = [each for each in anchors if same_setting(each.record.conditions, sweep.conditions)]
        if len({each.record.conditions for each in fitting}) != 1:
            yield take, None
            continue
        anchor = max(fitting, key=lambda each: each.record.sha256 == sweep.sha256)
        try:
            readings = (
                outputs.get(sweep, _NOTHING) if is_output(sweep) else _screened_transfer(sweep, average)
            )
            yield _beside(take, sweep, readings, anchor, tables[anchor], unit)
        except UnusableSweep as error:
            yield take, error.reason


_NOTHING = np.empty((3, 0))


def _screened_outputs(sweeps: Sequence[DrainSweep]) -> dict[Sweep, Array]:
    """V_GS, V_DS and I of each output curve. Those of one file are screened together, which shows a limit."""
    by_file: dict[str, list[DrainSweep]] = defaultdict(list)
    for sweep in filter(is_output, sweeps):
        by_file[sweep.source].append(sweep)
    found: dict[Sweep, Array] = {}
    for source, own in by_file.items():
        curves = (
            Curve(
                "v_ds", each.v_gs, each.drain, np.zeros(len(each)), each.i_d, run=str(n), clipped=each.clipped
            )
            for n, each in enumerate(own)
        )
        try:
            screened = screen_curves(Measurement(source, "", tuple(curves), leakage=own[0].leakage)).curves
        except InputError:
            continue
        for curve in screened:
            rows = np.flatnonzero((curve.v_ds >= LEAST_V_DS) & (curve.i_d > 0))
            rows = rows[np.argsort(curve.v_ds[rows], kind="stable")]
            found[own[int(curve.run)]] = _without_spikes(
                np.array([curve.v_gs, curve.v_ds, curve.i_d])[:, rows]
            )
    return found


def _without_spikes(readings: Array) -> Array:
    """A rising curve is its own running median, but for noise and spikes."""
    if readings.shape[1] < FEWEST_IN_A_FAMILY:
        return readings
    logs = np.log(readings[2])
    steps = scipy.ndimage.median_filter(np.abs(np.gradient(logs)), 9, mode="mirror")
    return readings[:, np.abs(logs - scipy.ndimage.median_filter(logs, 5, mode="nearest")) <= _SPIKE * steps]


def _screened_transfer(sweep: Sweep, average: Average) -> Array:
    if sweep.v_ds is not None and abs(sweep.v_ds) < LEAST_V_DS / 4:
        raise UnusableSweep(sweep.source, "so low a V_DS shows only the offsets of the instruments")
    points = screen(sweep, average=average, fewest=FEWEST_IN_A_FAMILY)
    v_ds = points.v if sweep.v_ds is None else np.full(len(points.v), abs(sweep.v_ds))
    return np.array([points.v, v_ds, points.i])[:, v_ds >= LEAST_V_DS / 4]


def _beside(
    take: Take, sweep: Sweep, readings: Array, anchor: Anchor, table: tuple[Array, Array, Array], unit: float
) -> Prepared:
    record, points, output = anchor.record, anchor.record.points, is_output(sweep)
    assert points is not None and record.true_current is not None
    gates, log_currents, slopes = table
    v_gs, v_ds, i = readings
    covered = (v_gs >= points.v.min()) & (v_gs <= points.v.max())
    conducts = len(i) and median(i[-3:]) > points.window[0]
    kept = (i > max(points.window[0] / 10, 3 * points.floor_noise)) & (covered | output) & bool(conducts)
    if kept.sum() < FEWEST_IN_A_FAMILY:
        reason = (
            f"too few readings lie above {format_quantity(points.window[0], 'A')}, where the window starts"
        )
        raise UnusableSweep(sweep.source, reason)
    v_gs, v_ds, i = readings[:, kept]
    own_meter = sweep.bench == record.bench
    ranges = anchor.meter.design(0 * i, i, range(len(anchor.vector)))[TO_GAIN]
    i = anchor.meter.corrected(0 * i, i, anchor.vector * own_meter)[1]

    fitted = np.interp(np.full(len(i), median(v_gs)) if output else v_gs, gates, log_currents)
    level = median(np.log(i[-3:]) - fitted[-3:]) if output else 0.0
    # The readings of two transfer curves share what the fitted curve misses.
    missed = np.log(record.true_current) - np.interp(points.v, gates, log_currents)
    order = np.argsort(points.v)
    gap = np.log(i) - fitted - (level if output else np.interp(v_gs, points.v[order], missed[order]))
    # The model is not linear in V_DS, so the bins are narrow, and their means are of logarithms.
    swept = np.log(v_ds) / _BIN_OF_VOLTAGE if output else _along(fitted, unit * record.conditions.squares)
    bins = np.unique(np.floor(swept), return_inverse=True)[1]
    count = np.bincount(bins).astype(float)
    averaging = (bins == np.arange(len(count))[:, None]) / count[:, None]
    v_gs, v_ds, gap, fitted = (
        averaging @ v_gs,
        np.exp(averaging @ np.log(v_ds)),
        averaging @ gap,
        averaging @ fitted,
    )
    i, reference = np.exp(averaging @ np.log(i)), np.exp(fitted + level)
    slope = np.interp(v_gs, gates, slopes)
    offset = max(abs(points.floor), points.offset_scale, points.floor_noise)
    bench = [np.full(len(i), 1.0 if output else GAIN), _GATE_SHIFT * slope * (not output), offset / i]
    curve = DrainCurve(
        chip=take.chip,
        device=take.device,
        source=sweep.source,
        sha256=sweep.sha256,
        conditions=record.conditions,
        is_output=output,
        v_gs=v_gs,
        v_ds=v_ds,
        i=i,
        reference=np.exp(fitted),
        modelled=i,
        set_aside=len(sweep) - int(count.sum()),
    )
    thermal = thermal_voltage(record.conditions.temperature)
    return Prepared(
        take=take,
        curve=curve,
        readings=DrainReadings(
            gap=gap,
            inversion=np.log(reference / (unit * record.conditions.squares)),
            v_ds=v_ds,
            v_reference=np.maximum(v_gs, LEAST_TIED)
            if record.v_ds is None
            else np.full(len(i), abs(record.v_ds)),
            count=count,
            jitter=slope * thermal,
            bench=np.column_stack([*bench, _RANGE_STEP * averaging @ ranges[:, np.ptp(ranges, axis=0) > 0]]),
            thermal=np.array(thermal),
            is_output=np.array(float(output)),
        ),
        measured=any(
            points.window[0] < each < _JUST_ABOVE * points.window[1] for each in (i[-1], np.exp(fitted[-1]))
        ),
        slope=median(slope),
    )


def _along(log_current: Array, i_norm: float) -> Array:
    return coordinate(log_current - np.log(i_norm)) / (X_STEP / 4)
