"""Lookup tables for design by g_m/I: as CSV, and as the MATLAB file that pygmid loads."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from ..support.arrays import Array
from ..use.interface import stated
from .circuit_model import CircuitModel
from .subject import Subject

CSV_START = "current,v_gs,v_gs_lower,v_gs_upper,gm,gm_lower,gm_upper,gm_over_i,"

_POINTS_A_DECADE = 10
_DRAWS = 8000
_GATE_STEP = 0.01
_MOST_GATE_STEPS = 500
# pygmid needs two entries on each axis. One that was not varied gets a second entry so far from the first.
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


def lookup_table(subject: Subject) -> pd.DataFrame:
    """A row for each current in the window: the central curve, and the 95 % band of new devices."""
    low, high = np.log10(subject.window) * _POINTS_A_DECADE
    current = 10 ** (np.arange(np.ceil(low), np.floor(high) + 1) / _POINTS_A_DECADE)
    current = np.unique([subject.window[0], *current, subject.window[1]])
    devices, columns = subject.members(_DRAWS), {"current": current}
    gm, v_gs = devices.gm(current), devices.v_gs_along(current)
    for name, central, draws in (
        ("v_gs", subject.typical.v_gs(current)[0], v_gs),
        ("gm", subject.typical.gm(current)[0], gm),
        ("gm_over_i", subject.typical.gm(current)[0] / current, gm / current),
    ):
        lower, upper = (central, central) if subject.device else np.quantile(draws, [0.025, 0.975], axis=0)
        columns |= {name: central, f"{name}_lower": lower, f"{name}_upper": upper}
    conditions = {name: value for name, value in stated(subject.conditions).items() if value is not None}
    if width := subject.conditions.width:
        columns["current_over_width"] = current / (width * (subject.conditions.multiplier or 1))
    verdicts = {"simulated": subject.fit.simulated, "trusted": subject.fit.trusted}
    return pd.DataFrame(columns).assign(**conditions, **verdicts)


def csv_text(subject: Subject) -> str:
    table = pd.concat(lookup_table(each) for row in subjects_by_condition(subject) for each in row)
    return str(table.to_csv(index=False, float_format="%.7g", lineterminator="\n"))


def write_pygmid(model: CircuitModel, name: str, info: str, path: Path) -> None:
    """Arrays over (L, V_GS, V_DS, V_SB), in magnitudes and with sizes in micrometres. They hold in saturation."""
    subject, reference = model.subject, model.subject.conditions
    subjects = subjects_by_condition(subject)
    tables = [[lookup_table(each) for each in row] for row in subjects]
    top = max(table["v_gs"].max() for row in tables for table in row)
    bottom = min(0.0, *(table["v_gs"].min() for row in tables for table in row))
    gate = np.linspace(bottom, top, min(int(np.ceil((top - bottom) / _GATE_STEP)), _MOST_GATE_STEPS) + 1)
    # Its default V_DS is half the largest, so that lies at the V_DS of the sweeps.
    drain = (subject.v_ds or top) * np.array([1.0, 2.0])
    lengths = [1e6 * (row[0].conditions.length or 1e-6) for row in subjects]
    biases = [each.conditions.v_sb or 0.0 for each in subjects[0]]

    shape = (len(lengths), len(gate), len(drain), len(biases))
    arrays = {key: np.empty(shape) for key in ("ID", "GM", "GMLOWER", "GMUPPER", "INWINDOW")}
    for k, j in product(range(len(lengths)), range(len(biases))):
        for key, values in _at_gate_voltages(model, subjects[k][j], tables[k][j], gate).items():
            factor = 1.0 if key == "INWINDOW" else 1 + model.modulation * drain
            arrays[key][k, :, :, j] = values[:, None] * factor
    if model.modulation:
        arrays["GDS"] = arrays["ID"] * (model.modulation / (1 + model.modulation * drain))[:, None]
    if len(lengths) == 1:
        lengths.append(lengths[0] * (1 + _NEXT))
    if len(biases) == 1:
        biases.append(biases[0] + _NEXT)
    whole = (len(lengths), len(gate), len(drain), len(biases))
    arrays = {key: np.broadcast_to(values, whole) for key, values in arrays.items()}
    facts = {"INFO": info, "CORNER": "tt", "TEMP": reference.temperature or np.nan, "NFING": 1.0}
    facts["W"] = 1e6 * (reference.width or 1e-6) * (reference.multiplier or 1)
    axes = {"L": lengths, "VGS": gate, "VDS": drain, "VSB": biases}
    with path.open("wb") as file:
        scipy.io.savemat(file, {name: facts | axes | arrays}, oned_as="column")


def _at_gate_voltages(
    model: CircuitModel, subject: Subject, table: pd.DataFrame, gate: Array
) -> dict[str, Array]:
    """One curve without output conductance. The band is that of g_m at the typical device's current."""
    forms, reference = model.dependence.forms([subject.conditions]), model.subject.conditions
    log_current, slope = (values[0] for values in model.curve.evaluate(forms, gate[None]))
    # The measured curve holds the factor 1 + lambda V_DS of its own drain voltage.
    included = 1 + model.modulation * (subject.v_ds or np.abs(gate))
    slope -= 0.0 if subject.v_ds else model.modulation * np.sign(gate) / included
    current = np.exp(log_current) * subject.conditions.squares / reference.squares / included
    band = {
        f"GM{end.upper()}": current * slope * np.interp(gate, table["v_gs"], table[f"gm_{end}"] / table["gm"])
        for end in ("lower", "upper")
    }
    inside = (gate >= table["v_gs"].min()) & (gate <= table["v_gs"].max())
    return {"ID": current, "GM": current * slope, **band, "INWINDOW": inside.astype(float)}
