"""All that exports, reports and plots may know of a family, beside `FamilyFit` and the analyses of this folder.

They read draws as `DeviceCurves`, spreads as `fit.variation`, and names and units from `fit.reported`. So they work
for any law, and know nothing of how a fit is made or stored.
"""

from ..family.design import ConditionKeywords, Design, stated
from ..family.drain.curves import DrainCurve
from ..family.drain.operating import OperatingCurves
from ..family.levels import CHIP, DEVICE, LOT, POSITION, WAFER
from ..family.population import (
    centre_curves,
    chip_curves,
    curves_at,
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
    "CHIP", "DEVICE", "LOT", "OUTLIER_SCATTER", "POSITION", "WAFER", "ConditionKeywords", "Design", "DeviceCurves",
    "DeviceRecord", "DrainCurve", "OperatingCurves", "SweepRecord", "Variation", "centre_curves",
    "chip_curves", "curves_at", "device_named", "drain_of", "levels_below", "nearest_sweeps", "new_devices",
    "operating_curves", "own_curve", "stated", "usual_polarity", "usual_v_ds",
]  # fmt: skip
