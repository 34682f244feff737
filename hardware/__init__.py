"""Acquisition with the Keithley 2400 series, the 2450 and the 2600B series.

The drivers have met only a simulator.
"""

from .acquisition import Acquisition, acquire
from .bench_check import BenchCheck, check_bench
from .bias_plans import BiasPlan, CurveSet
from .instruments.connection import Connection
from .instruments.drivers import connect
from .instruments.protocol import Identity, InstrumentError, OutputUnconfirmed, Reading, Setup, SourceMeter
from .leakage import measure_leakage
from .leakage_record import Leakage
from .plan_files import load_plan
from .plans import Plan

__all__ = [
    "Acquisition",
    "BenchCheck",
    "BiasPlan",
    "Connection",
    "CurveSet",
    "Identity",
    "InstrumentError",
    "Leakage",
    "OutputUnconfirmed",
    "Plan",
    "Reading",
    "Setup",
    "SourceMeter",
    "acquire",
    "check_bench",
    "connect",
    "load_plan",
    "measure_leakage",
]
