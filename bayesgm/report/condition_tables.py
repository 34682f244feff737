"""The tables of a family whose conditions vary, or whose devices show Pelgrom's law or an effect of position."""

from dataclasses import astuple

from ..data.conditions import CONDITIONS, GEOMETRY, OPERATING
from ..support.arrays import evenly
from ..support.results import Estimate, flat
from ..support.units import format_quantity
from ..use.analysis.trends import along
from ..use.result import FamilyFit
from .family_tables import INTERVALS, cells, label, marked, scope, typical
from .text_table import TextTable

_MOST_LEVELS = 12


def condition_tables(fit: FamilyFit) -> dict[str, TextTable]:
    """Those that the fit can give, by their file names."""
    trends, tables = fit.trends, {}
    if trends.temperature or trends.body_bias or trends.pelgrom:
        tables["trends"] = trends_table(fit)
    tables |= {name: levels_table(fit, name) for name in OPERATING if name in fit.design.levels}
    if trends.sizes:
        tables["sizes"] = sizes_table(fit)
    if trends.positions:
        tables["positions"] = positions_table(fit)
    return tables


def trends_table(fit: FamilyFit) -> TextTable:
    """The slopes in temperature, the body effect and Pelgrom's coefficients."""
    # Each has its key, its name for people, its estimate, and that as text.
    entries: list[tuple[str, str, Estimate, str]] = []
    if heat := fit.trends.temperature:
        for parameter in fit.reported.parameters:
            slope, key = heat.slope[parameter.name], f"{parameter.name}_temperature_slope"
            if parameter.logarithmic:
                entries.append((key, f"Exponent of T in {parameter.label}", slope, slope.format()))
            elif parameter.unit:
                entries.append(
                    (key, f"Slope of {label(fit, parameter.name)}", slope, _in(slope, 1e-3, "mV/K"))
                )
            else:
                entries.append((key, f"Change of {parameter.label} in 100 K", slope, _in(slope, 0.01)))
    if body := fit.trends.body_bias:
        entries.append(("gamma", "Body effect, gamma", body.gamma, _in(body.gamma, 1, "√V")))
        entries += [("phi", "Surface potential, phi", body.phi, body.phi.format("V"))] if body.phi else []
        span = CONDITIONS["v_sb"].describe(list(fit.design.levels["v_sb"]))
        for name, change in body.change.items():
            title = f"Change of {fit.reported[name].label}, V_SB from {span}"
            entries.append(
                (f"{name}_body_change", title, change, change.format(fit.reported[name].spread_unit))
            )
    if pelgrom := fit.trends.pelgrom:
        entries.append(
            ("a_vt", "Pelgrom's A_VT, of one device", pelgrom.a_vt, _in(pelgrom.a_vt, 1e-9, "mV·µm"))
        )
        entries.append(
            ("a_beta", "Pelgrom's A_β, of one device", pelgrom.a_beta, _in(pelgrom.a_beta, 1e-8, "%·µm"))
        )
    remarks = ["Slopes are averages over the measured temperatures."] * bool(heat)
    remarks += ["These body biases do not determine phi, so it is taken as 0.8 V."] * bool(
        body and not body.phi
    )
    remarks += ["The difference in a pair has √2 times one device's SD."] * bool(pelgrom)
    return TextTable(
        title="Trends and matching",
        header=["Quantity", "Value"],
        rows=[[title, text] for _, title, _, text in entries],
        caption=" ".join([*remarks, INTERVALS, scope(fit)]),
        numbers=marked(fit, [{"quantity": key, **flat({"value": value})} for key, _, value, _ in entries]),
    )


def levels_table(fit: FamilyFit, by: str) -> TextTable:
    """The family's centre at each measured temperature or body bias."""
    condition, levels = CONDITIONS[by], evenly(fit.design.levels[by], _MOST_LEVELS)
    draws = fit.reported.in_units(along(fit, by, levels))
    found = [fit.reported.by_name(map(Estimate.from_draws, own)) for own in draws.transpose(1, 2, 0)]
    return TextTable(
        title=f"By {condition.label}",
        header=[
            condition.label[0].upper() + condition.label[1:],
            *(label(fit, name) for name in fit.reported.names),
        ],
        rows=[
            [format_quantity(level, condition.unit), *cells(fit, own)]
            for level, own in zip(levels, found, strict=True)
        ],
        caption=f"The {typical(fit)}. {INTERVALS} {scope(fit, [by])}",
        numbers=marked(fit, [{by: level, **flat(own)} for level, own in zip(levels, found, strict=True)]),
    )


def sizes_table(fit: FamilyFit) -> TextTable:
    sizes = fit.trends.sizes or []
    numbers = [
        {"width": s.width, "length": s.length, "devices": s.devices, **flat(s.parameters)} for s in sizes
    ]
    return TextTable(
        title="By size",
        header=["W", "L", "Devices", *(label(fit, name, per_square=True) for name in fit.reported.names)],
        rows=[
            [
                *(format_quantity(side, "m") if side else "–" for side in (size.width, size.length)),
                str(size.devices),
                *cells(fit, size.parameters),
            ]
            for size in sizes
        ],
        caption=f"The {typical(fit)} at each measured size. {INTERVALS} {scope(fit, GEOMETRY)}",
        numbers=marked(fit, numbers),
    )


def positions_table(fit: FamilyFit) -> TextTable:
    effects = fit.trends.positions or {}
    shown = [name for name in fit.reported.names if any(own[name].median for own in effects.values())]
    return TextTable(
        title="Positions",
        header=["Position", *(label(fit, name) for name in shown)],
        rows=[
            [position, *(own[name].format(fit.reported[name].spread_unit) for name in shown)]
            for position, own in effects.items()
        ],
        caption=f"How far each position lies from the mean of its chip, on every chip. {INTERVALS} {scope(fit)}",
        numbers=marked(fit, [{"position": position, **flat(own)} for position, own in effects.items()]),
    )


def _in(estimate: Estimate, scale: float, unit: str = "") -> str:
    """Write an estimate in a unit that takes no prefix."""
    median, _, interval = Estimate(*(value / scale for value in astuple(estimate))).format().partition(" ")
    return " ".join(filter(None, (median, unit, interval)))
