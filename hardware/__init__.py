"""Acquisition with a Keithley 2400, 2400-LV or 2401. The driver has met only the simulator."""

from .acquisition import Acquisition, acquire
from .instruments.keithley2400 import OutputUnconfirmed, connect
from .instruments.link import Connection, InstrumentError
from .leakage import measure_leakage
from .leakage_record import Leakage
from .plan_files import load_plan
from .plans import Plan

__all__ = [
    "Acquisition",
    "Connection",
    "InstrumentError",
    "Leakage",
    "OutputUnconfirmed",
    "Plan",
    "acquire",
    "connect",
    "load_plan",
    "measure_leakage",
]
