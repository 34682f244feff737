"""All that exports, reports and plots may know of a family, beside `FamilyFit` and the analyses of this folder.

They read draws as `DeviceCurves`, spreads as `fit.variation`, and names and units from `fit.reported`. So they work
for any law, and know nothing of how a fit is made or stored.
"""

from ..family.capacitance.small_signal import small_signal
from ..family.charge.channel import channel_of, dibl
from ..family.charge.posterior import CENTRES, SHORT_LENGTH, ChargePosterior, extent
from ..family.design import ConditionKeywords, Design, stated
from ..family.drain.curves import DrainCurve
from ..family.drain.operating import OperatingCurves
from ..family.levels import CHIP, DEVICE, LOT, POSITION, WAFER
from ..family.population import (
    centre_curves,
    chip_curves,
    curves_at,
    device_channels,
    device_named,
    drain_of,
    levels_below,
    nearest_sweeps,
    new_devices,
    operating_curves,
    own_curve,
)
from ..family.records import DeviceRecord, SweepRecord, usual_polarity, usual_v_ds
from ..family.variation import OUTLIER_SCATTER, Variation
from ..observe.curves import DeviceCurves

__all__ = [
    "CENTRES", "CHIP", "DEVICE", "LOT", "OUTLIER_SCATTER", "POSITION", "SHORT_LENGTH", "WAFER", "ChargePosterior",
    "ConditionKeywords", "Design", "DeviceCurves", "DeviceRecord", "DrainCurve", "OperatingCurves", "SweepRecord",
    "Variation", "centre_curves", "channel_of", "chip_curves", "curves_at", "device_channels", "device_named",
    "dibl", "drain_of", "extent", "levels_below", "nearest_sweeps", "new_devices", "operating_curves", "own_curve",
    "small_signal", "stated", "usual_polarity", "usual_v_ds",
]  # fmt: skip
