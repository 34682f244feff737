"""Lookup tables for design by g_m/I: as CSV, and as the MATLAB file that pygmid loads."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..data.conditions import Conditions
from ..laws.charge import noise_conductance
from ..laws.physics import ROOM
from ..support.arrays import Array
from ..use.interface import device_channels, operating_curves, small_signal, stated
from .circuit_model import CircuitModel
from .subject import Subject

CSV_START = "current,v_gs,v_gs_lower,v_gs_upper,gm,gm_lower,gm_upper,gm_over_i,"

_LATER, _LAST = ("v_ds", "gds", "gain"), ("c_", "f_t", "thermal_noise")
_POINTS_A_DECADE = 10
_DRAWS = 8000
_GATE_STEP = 0.01
_MOST_GATE_STEPS = 500
_DRAIN_STRIDE = 4
_LEAST_V_DS, _DRAIN_POINTS, _ASSUMED_BIASES = 0.01, 30, 6
_DIFFERENCE = 1e-5  # volts
# An axis that was not varied gets a second entry so far from the first.
_NEXT = 1e-3


def subjects_by_condition(subject: Subject) -> list[list[Subject]]:
    """The subject at each measured length, and within that at each measured body bias."""
    fit, levels = subject.fit, subject.fit.design.levels
    if subject.device or not levels:
        return [[subject]]
    lengths, biases = levels.get("length", [None]), levels.get("v_sb", [None])
    return [
        [Subject.of(fit.at(length=length, v_sb=v_sb), chip=subject.chip, device=None) for v_sb in biases]
        for length in lengths
    ]


def lookup_table(subject: Subject, v_ds: float | None = None) -> pd.DataFrame:
    """A row for each current in the window: the central curve, and the 95 % band of new devices.

    `v_ds` is None at the reference drain voltage. At another, the gate voltages are those of the window.
    """
    fit, low, high = subject.fit, *np.log10(subject.window) * _POINTS_A_DECADE
    current = 10 ** (np.arange(np.ceil(low), np.floor(high) + 1) / _POINTS_A_DECADE)
    current = np.unique([subject.window[0], *current, subject.window[1]])
    both = subject.typical, subject.members(_DRAWS)
    values = [{"v_gs": each.v_gs_along(current), "gm": each.gm(current)} for each in both]
    v_drain, rngs = v_ds or subject.v_ds, (None, None if subject.device else np.random.default_rng(0))
    for curves, own, rng in zip(both, values, rngs, strict=True):
        some, moved = curves.rows(slice(None, None, _DRAIN_STRIDE)), None
        if v_ds or fit.drain_curves:
            at = operating_curves(
                fit, some, subject.window, v_ds, chip=subject.chip, device=subject.device, rng=rng
            )
            if v_ds or subject.v_ds is None:
                moved = at
                own |= {"v_gs": at.v_gs(current), "gm": at.gm(current)}
            if fit.drain_curves:
                gds = at.gds(current)
                own |= {"gds": gds, "gain": at.gm(current) / gds, "v_dsat": at.value("v_dsat", current)}
        channel = device_channels(fit, some, chip=subject.chip, device=subject.device)
        own |= small_signal(fit, some, channel, current, moved=moved, v_ds=v_drain, rng=rng)
    kept = np.full(len(current), True)
    if v_ds:
        kept = values[0]["v_gs"][0] <= subject.typical.v_gs(subject.window[1])[0] + _GATE_STEP
    thermal_noise = values[0].pop("noise")[0]
    central, draws = (
        {"v_gs": own["v_gs"], "gm": own["gm"], "gm_over_i": own["gm"] / current} | own for own in values
    )
    columns: dict[str, Any] = {"current": current}
    for name, (middle,) in central.items():
        lower, upper = np.quantile(draws[name], [0.025, 0.975], axis=0)
        columns |= {name: middle, f"{name}_lower": lower, f"{name}_upper": upper}
    if width := subject.conditions.width:
        columns["current_over_width"] = current / (width * (subject.conditions.multiplier or 1))
    columns |= {name: value for name, value in stated(subject.conditions).items() if value is not None}
    columns |= {
        "simulated": fit.simulated,
        "trusted": fit.trusted,
        "v_ds": v_ds or subject.v_ds or columns["v_gs"],
        "thermal_noise": thermal_noise,
    }
    table = pd.DataFrame(columns)[kept]
    # Columns keep the places in which they were released.
    return table[sorted(table, key=lambda name: name.startswith(_LATER) + 2 * name.startswith(_LAST))]


def csv_text(subject: Subject, drain_voltages: Sequence[float | None]) -> str:
    subjects = [each for row in subjects_by_condition(subject) for each in row]
    table = pd.concat(lookup_table(each, v_ds) for each, v_ds in product(subjects, drain_voltages))
    return str(table.to_csv(index=False, float_format="%.7g", lineterminator="\n"))


def write_pygmid(model: CircuitModel, name: str, info: str, path: Path) -> None:
    """Arrays over (L, V_GS, V_DS, V_SB), in magnitudes and with sizes in micrometres."""
    subject, reference = model.subject, model.subject.conditions
    subjects = subjects_by_condition(subject)
    tables = [[lookup_table(each) for each in row] for row in subjects]
    top = max(table["v_gs"].max() for row in tables for table in row)
    bottom = min(0.0, *(table["v_gs"].min() for row in tables for table in row))
    gate = np.linspace(bottom, top, min(int(np.ceil((top - bottom) / _GATE_STEP)), _MOST_GATE_STEPS) + 1)
    highest = subject.fit.top_v_ds
    drain = np.geomspace(min(_LEAST_V_DS, highest / 10), highest, _DRAIN_POINTS)
    if subject.v_ds:
        drain[np.abs(drain - subject.v_ds).argmin()] = subject.v_ds
    lengths = [1e6 * (row[0].conditions.length or 1e-6) for row in subjects]
    biases = [each.conditions.v_sb or 0.0 for each in subjects[0]]
    measured = len(biases)
    if model.assumed_body:
        biases = list(biases[0] + highest / 2 * np.linspace(0, 1, _ASSUMED_BIASES) ** 2)

    arrays: dict[str, Array] = defaultdict(
        lambda: np.empty((len(lengths), len(gate), len(drain), len(biases)))
    )
    for k, (j, v_sb) in product(range(len(lengths)), enumerate(biases)):
        own, table = subjects[k][min(j, measured - 1)], tables[k][min(j, measured - 1)]
        found = _at_biases(model, replace(own.conditions, v_sb=v_sb), gate, drain)
        # The band is that of g_m at the same current, at the reference drain voltage.
        currents = np.log(found["ID"][:, [-1]]), np.log(table["current"])
        for end in ("lower", "upper"):
            found[f"GM{end.upper()}"] = found["GM"] * np.interp(*currents, table[f"gm_{end}"] / table["gm"])
        found["INWINDOW"] = ((gate >= table["v_gs"].min()) & (gate <= table["v_gs"].max()) & (j < measured))[
            :, None
        ]
        for key, values in found.items():
            arrays[key][k, :, :, j] = values
    # pygmid needs two entries on each axis.
    if len(lengths) == 1:
        lengths.append(lengths[0] * (1 + _NEXT))
    if len(biases) == 1:
        biases.append(biases[0] + _NEXT)
    whole = (len(lengths), len(gate), len(drain), len(biases))
    facts = {"INFO": info, "CORNER": "tt", "TEMP": reference.temperature or np.nan, "NFING": 1.0}
    facts["W"] = 1e6 * (reference.width or 1e-6) * (reference.multiplier or 1)
    facts |= {"L": lengths, "VGS": gate, "VDS": drain, "VSB": biases}
    facts |= {key: np.broadcast_to(values, whole) for key, values in arrays.items()}
    with path.open("wb") as file:
        scipy.io.savemat(file, {name: facts}, oned_as="column")


def _at_biases(model: CircuitModel, conditions: Conditions, gate: Array, drain: Array) -> dict[str, Array]:
    """The typical device, with a row for each gate voltage and a column for each drain voltage."""

    def current(on_gate: float = 0.0, on_drain: float = 0.0) -> Array:
        return model.typical(conditions, gate[:, None] + on_gate, drain + on_drain).current

    found = {"ID": current(), "GM": (current(_DIFFERENCE) - current(-_DIFFERENCE)) / (2 * _DIFFERENCE)}
    if model.drain.conducts:
        found["GDS"] = (current(0, _DIFFERENCE) - current(0, -_DIFFERENCE)) / (2 * _DIFFERENCE)
    point, fit = model.typical(conditions, gate[:, None], drain), model.subject.fit
    siemens = noise_conductance(
        point.channel, point.v_gs, drain, point.current, point.gm_over_i, model.thermal_voltage
    )
    found |= {
        "VDSAT": point.v_dsat,
        "STH": 4 * scipy.constants.k * (conditions.temperature or ROOM) * siemens,
    }
    if fit.flicker:
        found["SFL"] = fit.flicker * model.subject.conditions.area / conditions.area * found["GM"] ** 2
    if charge := model.charge:
        vector, v_sb = charge.vector(conditions), conditions.v_sb or 0.0
        own = charge.gate(conditions, vector).capacitances(point.channel.in_charge(vector), point.v_gs, drain)
        own["c_gb"] = own["c_gg"] - own.pop("c_gc")
        own["c_dd"] += charge.junction(conditions, vector, drain + v_sb)
        own["c_ss"] += charge.junction(conditions, vector, v_sb)
        found |= {name.replace("_", "").upper(): values for name, values in own.items()}
    return found
