"""A simulated Keithley 2400, with a diode-connected transistor behind it."""

from .bench import simulated_instrument
from .server import serve
from .wire import Fault

__all__ = ["Fault", "serve", "simulated_instrument"]
