"""What is expected of a silicon MOSFET before it is measured. Every law shares this."""

VOLTS_PER_KELVIN = 1.380649e-23 / 1.602176634e-19  # k/q
ROOM = 300.0  # kelvins
THERMAL_VOLTAGE = 0.026  # where no temperature is stated

# Saved fits hold departures from these, and record only the slope. So the others must stay.
# V_norm goes as T until it levels off in the cold, I_norm as a power of T, and the threshold falls.
COLDEST, I_NORM_POWER, THRESHOLD_SLOPE = 50.0, 0.5, -1e-3
# The threshold rises by gamma (sqrt(phi + V_SB) - sqrt(phi)).
USUAL_GAMMA, USUAL_PHI = 0.3, 0.8
