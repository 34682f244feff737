"""Acquisition with a Keithley 2400, 2400-LV or 2401. The driver has met only the simulator."""

from .acquisition import acquire
from .keithley import OutputUnconfirmed, connect
from .leakage import measure_leakage
from .link import Connection, InstrumentError
from .plan_files import load_plan
from .plans import Plan

__all__ = [
    "Connection",
    "InstrumentError",
    "OutputUnconfirmed",
    "Plan",
    "acquire",
    "connect",
    "load_plan",
    "measure_leakage",
]
