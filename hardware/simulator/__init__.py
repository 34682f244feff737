"""Simulated Keithley source meters with a transistor behind them, and the replay of a logged dialogue."""

from .bench import simulated_bench, simulated_instrument
from .replay import replay
from .server import serve
from .wire import Fault

__all__ = ["Fault", "replay", "serve", "simulated_bench", "simulated_instrument"]
