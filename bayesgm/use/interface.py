"""All that exports, reports and plots may know of a family, beside `FamilyFit` and the analyses of this folder.

They read draws as `DeviceCurves`, spreads as `fit.variation`, and names and units from `fit.reported`. So they work
for any law, and know nothing of how a fit is made or stored.
"""

from ..family.design import ConditionKeywords, Design, stated
from ..family.levels import DEVICE, LOT, POSITION, WAFER
from ..family.population import centre_curves, chip_curves, curves_at, levels_below, new_devices, own_curve
from ..family.records import DeviceRecord, SweepRecord
from ..family.variation import Variation
from ..observe.curves import DeviceCurves

__all__ = [
    "DEVICE", "LOT", "POSITION", "WAFER", "ConditionKeywords", "Design", "DeviceCurves", "DeviceRecord",
    "SweepRecord", "Variation", "centre_curves", "chip_curves", "curves_at", "levels_below", "new_devices",
    "own_curve", "stated",
]  # fmt: skip
