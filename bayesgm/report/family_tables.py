"""The tables of a family's fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.conditions import GEOMETRY, describe_v_ds
from ..support.errors import InputError
from ..support.results import Estimate, flat
from ..support.units import format_quantity, format_range, prefix_for
from ..support.workers import Progress
from ..use.analysis.gm_residuals import gm_errors
from ..use.analysis.omissions import device_remarks, file_name
from ..use.analysis.repeatability import (
    CHIP_AND_DEVICE,
    nested_components,
    take_to_take,
    unpooled_fits,
    variance_split,
)
from ..use.interface import LOT, WAFER, stated
from ..use.result import FamilyFit
from .text_table import TextTable

NOT_IDENTIFIED = "not identified"
_TAKES = "take to take"

INTERVALS = "Medians with central 95 % intervals."
_MOST_POSITIONS = 24
_CLASSICAL_SOURCE = {CHIP_AND_DEVICE: "chip", _TAKES: "take"}


def label(fit: FamilyFit, name: str, *, per_square: bool = False) -> str:
    """A parameter's name for people. That of V_ref says at which current it is."""
    if name != "v_ref":
        return fit.reported[name].label
    current = fit.i_ref / fit.design.reference.squares if per_square else fit.i_ref
    return f"V_GS at {format_quantity(current, 'A')}{' per square' * per_square}"


def _log_spreads(fit: FamilyFit) -> str:
    labels = [parameter.label for parameter in fit.reported.parameters if parameter.logarithmic]
    return f"Spreads of {' and '.join(labels)} are SDs of their logarithms."


def typical(fit: FamilyFit) -> str:
    """What a trend is of."""
    return "family's centre" if len(fit.chips) > 1 else "chip's mean"


def new_device(fit: FamilyFit) -> str:
    """What a band is of. One chip says nothing of others."""
    return "new device" if len(fit.chips) > 1 else "new device on this chip"


def scope(fit: FamilyFit, without: Sequence[str] = (), v_ds: float | None = None) -> str:
    """What every table and plot must say of its data. `without` names the conditions that it runs over."""
    reference = fit.design.reference
    at = reference.describe(name for name in fit.design.named if name not in without)
    at = ", ".join(filter(None, (at, "" if "v_ds" in without else describe_v_ds(v_ds or fit.v_ds))))
    window = f"Window {format_range(*fit.window, 'A')}."
    if set(without) & set(GEOMETRY):
        low, high = np.divide(fit.window, reference.squares)
        window = f"Window {format_range(low, high, 'A')} per square."
    return f"{'Simulated data. ' * fit.simulated}{f'At {at}. ' if at else ''}{window}"


def cells(fit: FamilyFit, estimates: Mapping[str, Estimate]) -> list[str]:
    """Those of the law's own parameters that are given, each in its unit."""
    return [estimates[own.name].format(own.unit) for own in fit.reported.parameters if own.name in estimates]


def parameters_table(fit: FamilyFit) -> TextTable:
    """The family's centre, a new device, and the spreads."""
    titles = {"centre": "Family centre", "new_device": "New device", **_spread_titles([fit])}
    rows = []
    for own in fit.reported.parameters:
        estimates = vars(fit.parameters[own.name])
        shown = (
            _cell(estimates[key], own.spread_unit if key.startswith("sd_") else own.unit) for key in titles
        )
        rows.append([label(fit, own.name), *shown])
    caption = f"{INTERVALS} A new device is on an unmeasured chip. {_log_spreads(fit)} {scope(fit)}"
    return TextTable(
        title="Parameters",
        header=["Parameter", *titles.values()],
        rows=rows,
        caption=caption,
        numbers=marked(fit, fit.summary().reset_index()),
    )


def chips_table(fit: FamilyFit) -> TextTable:
    """Each chip's mean."""
    sizes = pd.Series([device.chip for device in fit.used_devices]).value_counts()
    rows, numbers = [], []
    for chip, estimates in zip(fit.chips, fit.chip_estimates, strict=True):
        rows.append([chip, str(sizes[chip]), *cells(fit, estimates)])
        numbers.append({"chip": chip, "devices": int(sizes[chip]), **flat(estimates)})
    header = ["Chip", "Devices", *(label(fit, name) for name in fit.reported.names)]
    return TextTable(
        title="Chips",
        header=header,
        rows=rows,
        caption=f"Each chip's pooled mean. {INTERVALS} {scope(fit)}",
        numbers=marked(fit, numbers),
    )


def devices_table(fit: FamilyFit) -> TextTable:
    """Each device's pooled parameters, the mean and largest error of its g_m, and its flags."""
    rows, numbers, errors = [], [], gm_errors(fit)
    for device in fit.devices:
        conditions, estimates = fit.as_measured(device)
        shown = cells(fit, estimates) or ["–"] * len(fit.reported.names)
        mean, largest = errors.get(device.label, (np.nan, np.nan))
        error = "–" if np.isnan(mean) else f"{100 * mean:.1f} / {100 * largest:.1f} %"
        rows.append([device.label, *shown, error, device_remarks(device)])
        facts = {"chip": device.chip, "device": device.device, "used": device.used, **flat(estimates)}
        facts |= stated(conditions) if conditions else {}
        facts |= {"gm_error_mean": mean, "gm_error_max": largest}
        numbers.append({**facts, "flags": "; ".join(device.flags)})
    names = [
        fit.reported[name].label if fit.design.geometry_varies else label(fit, name)
        for name in fit.reported.names
    ]
    header = ["Device", *names, "g_m error, mean / max", "Flags"]
    which = "Pooled parameters"
    if fit.design.levels:
        which = "The parameters of each device's sweep nearest the reference condition"
    if fit.design.geometry_varies:
        which += ", at its own size"
        which += f", with {label(fit, 'v_ref', per_square=True)}" * ("v_ref" in fit.parameters)
    where = scope(fit, GEOMETRY if fit.design.geometry_varies else ())
    caption = f"{which}, and the bare law's error against the measured g_m. {INTERVALS} {where}"
    return TextTable(title="Devices", header=header, rows=rows, caption=caption, numbers=marked(fit, numbers))


def sweeps_table(fit: FamilyFit) -> TextTable:
    """What became of each sweep's readings."""
    rows, numbers, operating = [], [], [name for name in fit.design.levels if name not in GEOMETRY]
    for sweep in fit.sweeps:
        points = sweep.points
        fate = [f"left out: {sweep.left_out}"] if sweep.left_out else []
        fate += [*(part.describe() for part in points.set_aside), *points.describe_steps()] if points else []
        remarks = "; ".join([*fate, *sweep.notes])
        used = f"{len(points.v)}, {format_range(*points.window, 'A')}" if points else "none"
        name = ", ".join(filter(None, (f"{sweep.chip}/{sweep.device}", sweep.conditions.describe(operating))))
        rows.append([name, file_name(sweep.source), used, remarks, (sweep.sha256 or "–")[:10]])
        low, high = points.window if points else (np.nan, np.nan)
        numbers.append(
            {"chip": sweep.chip, "device": sweep.device, "source": sweep.source, "sha256": sweep.sha256}
            | {"points": len(points.v) if points else 0, "i_min": low, "i_max": high, "remarks": remarks}
            | {"used": not sweep.left_out, "v_ds": sweep.v_ds and abs(sweep.v_ds)}
            | (stated(sweep.conditions) | flat(fit.sweep_estimates(sweep)) if fit.design.levels else {})
        )
    header = ["Device", "File", "Points used", "Set aside and noticed", "SHA-256"]
    elsewhere = "The drain curves in use have their own table. " * bool(fit.drain_curves)
    caption = f"Range steps are modelled, not removed. {elsewhere}{scope(fit)}"
    return TextTable(title="Sweeps", header=header, rows=rows, caption=caption, numbers=marked(fit, numbers))


def repeatability_table(fit: FamilyFit, unpooled: pd.DataFrame, method: str) -> TextTable:
    """Mean, SD and SD/mean of unpooled fits by position on the chip and overall, beside the posterior."""
    devices = unpooled.groupby(["chip", "device"], sort=False).mean().reset_index()
    positions = devices.groupby("device", sort=False)
    # Where names are serial numbers and not positions, only the overall row means anything.
    by_position = 1 < positions.ngroups <= _MOST_POSITIONS and positions.size().max() > 1
    numbers: list[dict[str, Any]] = []
    for position, group in [*(positions if by_position else []), ("All", devices)]:
        numbers.append({"position": position, "devices": len(group)})
        for name in fit.reported.gm_names:
            numbers[-1] |= _spread(name, group[name].mean(), group[name].std())
    numbers.append({"position": "Posterior", "devices": len(devices)})
    for name in fit.reported.gm_names:
        parameter = fit.parameters[name]
        centre, sd = parameter.centre.median, parameter.sd_total or parameter.sd_device
        numbers[-1] |= _spread(
            name, centre, sd.median * (centre if fit.reported[name].logarithmic else 1) if sd else np.nan
        )

    header, columns = ["Position", "n"], []
    for name in fit.reported.gm_names:
        scale, unit = prefix_for(fit.parameters[name].centre.median, fit.reported[name].unit)
        header += [f"{label(fit, name)} mean{f', {unit}' if unit else ''}", "SD", "SD/mean"]
        columns += [
            (f"{name}_mean", scale, "{:#.4g}"),
            (f"{name}_sd", scale, "{:#.2g}"),
            (f"{name}_cv", 0.01, "{:.2f} %"),
        ]
    rows = [
        [str(row["position"]), str(row["devices"])]
        + ["–" if np.isnan(row[key]) else _figure(row[key] / scale, form) for key, scale, form in columns]
        for row in numbers
    ]
    how = "maximum likelihood" if method == "mle" else f"the grid search ({method})"
    caption = f"Each device fitted alone by {how}, so differences in range and noise add to these SDs."
    if fit.design.levels:
        caption += " The fits are moved to the reference condition by the fitted effects of the conditions."
    if missing := int(devices[list(fit.reported.gm_names)].isna().any(axis=1).sum()):
        caption += (
            f" {missing} of {len(devices)} devices lack a parameter that their own sweep does not identify."
        )
    caption += f" The last row is the posterior's centre and total spread. {scope(fit)}"
    return TextTable(
        title="Repeatability", header=header, rows=rows, caption=caption, numbers=marked(fit, numbers)
    )


def variance_table(fit: FamilyFit, unpooled: pd.DataFrame) -> TextTable:
    """The posterior's split of the variance, beside the classical one."""
    rows, numbers, takes = [], [], take_to_take(fit)
    for name, sources in variance_split(fit).items():
        classical = dict.fromkeys(("chip", "device", "take"), np.nan)
        if name in fit.reported.gm_names:
            values = np.log(unpooled[name]) if fit.reported[name].logarithmic else unpooled[name]
            classical = asdict(nested_components(values, unpooled["chip"], unpooled["device"]))
        parts: dict[str, tuple[Estimate, Estimate | None]] = dict(sources)
        if takes:
            parts[_TAKES] = takes[0][name], None
        for source, (sd, share) in parts.items():
            plain = classical.get(_CLASSICAL_SOURCE.get(source, source), np.nan) ** 0.5
            unit = fit.reported[name].spread_unit
            shown = [sd.format(unit), _share(share), "–" if np.isnan(plain) else rough(plain, unit)]
            rows.append([label(fit, name) if source == next(iter(parts)) else "", source, *shown])
            estimates = {"sd": sd} | ({"share": share} if share else {})
            numbers.append({"parameter": name, "source": source, **flat(estimates), "classical_sd": plain})
    caption = (
        f"{INTERVALS} The row Measurement is the error of the median device's estimate; its SD's interval is the "
        "range over devices. The classical SD is a nested analysis of variance of the unpooled fits, which "
        f"counts measurement error as variation. {f'Takes give {takes[1]} degrees of freedom. ' if takes else ''}"
        f"{_log_spreads(fit)} {scope(fit)}"
    )
    header = ["Parameter", "Source", "SD", "Share of variance", "Classical SD"]
    return TextTable(
        title="Variance split", header=header, rows=rows, caption=caption, numbers=marked(fit, numbers)
    )


def shared_names(fits: Sequence[FamilyFit]) -> list[str]:
    """The parameters of g_m that families can be compared by."""
    names = [name for name in list(fits[0].parameters)[:-1] if all(name in fit.parameters for fit in fits)]
    if not names:
        used = " and ".join(dict.fromkeys(fit.law for fit in fits))
        raise InputError(
            f"These families have the laws {used}, which share no parameter. Fit them with one --law."
        )
    return names


def families_table(fits: Sequence[FamilyFit]) -> TextTable:
    """Several families side by side."""
    rows = [["Window", *(format_range(*fit.window, "A") for fit in fits)]]
    rows.append(["V_DS", *map(_v_ds_cell, fits)])
    rows.append(["Chips, devices", *(f"{len(fit.chips)}, {len(fit.device_estimates)}" for fit in fits)])
    spreads = _spread_titles(fits)
    for name in shared_names(fits):
        title = label(fits[0], name)
        rows.append([title, *(fit.parameters[name].centre.format(fit.reported[name].unit) for fit in fits)])
        for key, text in spreads.items():
            shown = (
                _cell(getattr(fit.parameters[name], key), fit.reported[name].spread_unit) for fit in fits
            )
            rows.append([f"{title}, {text}", *shown])
    header = ["", *(fit.name + (" (simulated)" if fit.simulated else "") for fit in fits)]
    numbers = pd.concat(
        {fit.name: marked(fit, fit.summary()) for fit in fits}, names=["family"]
    ).reset_index()
    return TextTable(
        title="Families",
        header=header,
        rows=rows,
        caption=f"Each is fitted separately, over its own window. {INTERVALS}",
        numbers=numbers,
    )


def families_overview(fits: Sequence[FamilyFit]) -> TextTable:
    """The centres of several families, with a row for each, which stays readable however many there are."""
    rows = [
        [
            fit.name + (" (simulated)" if fit.simulated else "") + ("" if fit.trusted else " (not trusted)"),
            *(fit.parameters[name].centre.format(fit.reported[name].unit) for name in shared_names(fits)),
            _v_ds_cell(fit),
        ]
        for fit in fits
    ]
    header = ["Family", *(label(fits[0], name) for name in shared_names(fits)), "V_DS"]
    return replace(families_table(fits), header=header, rows=rows)


def family_tables(fit: FamilyFit, method: str, progress: Progress) -> dict[str, TextTable]:
    """These tables for one family, by their file names."""
    unpooled = unpooled_fits(fit, method, progress)
    return {
        "parameters": parameters_table(fit),
        "repeatability": repeatability_table(fit, unpooled, method),
        "variance": variance_table(fit, unpooled),
        "chips": chips_table(fit),
        "devices": devices_table(fit),
        "sweeps": sweeps_table(fit),
    }


def rough(value: float, unit: str) -> str:
    """A value to two digits. The unit ``%`` shows a fraction."""
    return f"{format_quantity(100 * value, digits=2)} %" if unit == "%" else format_quantity(value, unit, 2)


def _spread_titles(fits: Sequence[FamilyFit]) -> dict[str, str]:
    """The total is shown where a family has one device per chip, since it is all that is known."""
    total = {} if all(fit.has_siblings for fit in fits) else {"sd_total": "SD of both"}
    wider = {
        f"sd_{level}": f"SD between {level}s"
        for level in (LOT, WAFER)
        if any(level in fit.tree.depths for fit in fits)
    }
    return {**wider, "sd_chip": "SD between chips", "sd_device": "SD within a chip", **total}


def _v_ds_cell(fit: FamilyFit) -> str:
    return "as swept" if fit.v_ds is None else format_quantity(fit.v_ds, "V")


def _cell(estimate: Estimate | None, unit: str) -> str:
    return NOT_IDENTIFIED if estimate is None else estimate.format(unit)


def _figure(value: float, form: str) -> str:
    text = form.format(value).rstrip(".")
    return f"{float(text):.0f}" if "e+" in text else text


def _share(share: Estimate | None) -> str:
    return f"{100 * share.median:.0f} % [{100 * share.lower:.0f}, {100 * share.upper:.0f}]" if share else "–"


def _spread(name: str, mean: float, sd: float) -> dict[str, float]:
    return {f"{name}_mean": mean, f"{name}_sd": sd, f"{name}_cv": sd / mean}


def marked(fit: FamilyFit, numbers: Any) -> pd.DataFrame:
    """The numbers as a table, with the fit's V_DS unless they state their own, and marked if they are simulated."""
    table = pd.DataFrame(numbers)
    if fit.v_ds is not None and not {"v_ds", "v_ds_max"} & set(table.columns):
        table = table.assign(v_ds=fit.v_ds)
    return table.assign(simulated=True) if fit.simulated else table
