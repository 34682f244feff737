"""The bench commands."""

from .cli_acquire import acquire
from .cli_leakage import leakage
from .cli_simulate import simulate_2400

__all__ = ["acquire", "leakage", "simulate_2400"]
