"""The modified ACM model, g_m = 2 I / (V_norm (1 + (1 + I/I_norm)^m)), for scripts.

Currents and voltages are magnitudes in amperes and volts. Arguments broadcast against each other.
"""

from .laws.modified_acm import current_for_gm, gate_voltage, gm, three_point_derivative, voltage_recursion

__all__ = ["current_for_gm", "gate_voltage", "gm", "three_point_derivative", "voltage_recursion"]
