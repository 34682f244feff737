"""A simulated Keithley 2400, with a diode-connected transistor behind it."""

from .accuracy import Unit
from .bench import acquire_simulated, simulated_instrument
from .server import serve
from .tray import Tray
from .wire import Fault

__all__ = ["Fault", "Tray", "Unit", "acquire_simulated", "serve", "simulated_instrument"]
