"""Reading one file, whatever its format. docs/reference/formats.md lists the formats and the options."""

import os
from dataclasses import replace
from typing import Literal, Unpack

from ...support.disk.files import StrPath
from ...support.errors import InputError
from ..conditions import CONDITIONS
from ..measurement import Curve, Measurement, shared_conditions
from ..parsing.decoding import read_bytes
from ..read_options import ReadingKeywords, ReadOptions, read_options, refuse_in_memory
from ..sweep import Sweep
from .file_contents import FileContents, contents_of_bytes, naming
from .select_curve import as_sweep, beside, narrowed, one_device, saturated, transfer_curves
from .source_potential import require_source_at_ground


def read_sweep(path: StrPath, **options: Unpack[ReadingKeywords]) -> Sweep:
    """Read the transfer curve in saturation at zero body bias. Its `notes` say what was chosen or assumed.

    Parameters
    ----------
    path
        A file in any of the formats of docs/reference/formats.md.
    curve, run, v_ds, v_sb
        Choose another curve: by its number, by its sheet, run or device, or by its bias in volts.
    source_voltage
        The source's potential in volts, where the voltages are against ground.
    v_column, i_column, vd_column, vb_column
        The columns of gate voltage, drain current, drain and body voltage, by name or by number from 1.
    v_unit, i_unit
        The units of columns that state none, such as ``mV`` and ``uA``.
    separator, decimal, encoding
        How a text file is written, where that cannot be detected.
    forced, leakage
        As in `Sweep`.

    Returns
    -------
    Sweep
        The readings in volts and amperes, with the signs and the order that the file has.

    Raises
    ------
    InputError
        Where the file cannot be read, or does not say clearly which readings to take.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_family(chips=1, devices=1)
    >>> table.to_csv("Q1.csv", index=False)
    >>> sweep = bayesgm.read_sweep("Q1.csv")
    >>> len(sweep), sweep.simulated
    (154, True)
    """
    settings = read_options(options)
    with naming(path):
        contents = read_contents(path, settings)
        return as_sweep(contents, saturated(narrowed(contents.measurement.curves, settings)), settings)


def sweep_from(data: Sweep | StrPath, reading: ReadingKeywords) -> Sweep:
    """The sweep itself, or the one in a file."""
    if isinstance(data, Sweep):
        refuse_in_memory(reading)
        return data
    return read_sweep(data, **reading)


def read_sweeps(
    path: StrPath, by: Literal["v_sb", "temperature"], **options: Unpack[ReadingKeywords]
) -> list[Sweep]:
    """Read the transfer curve in saturation at each body bias or temperature, in rising order of magnitude."""
    settings = read_options(options)
    with naming(path):
        contents = read_contents(path, settings)
        curves = one_device(transfer_curves(narrowed(contents.measurement.curves, settings)))[0]
        return [as_sweep(contents, saturated(group), settings) for group in _by_level(curves, by)]


def read_measurement(path: StrPath, **options: Unpack[ReadingKeywords]) -> Measurement:
    """Read all curves of one device.

    Of runs or devices that repeat the same biases, the first is taken, and `notes` say so.

    Parameters
    ----------
    path
        A file in any of the formats of docs/reference/formats.md.
    **options
        Those of `read_sweep`.

    Returns
    -------
    Measurement
        The curves in volts and amperes, with what the file says about the device.

    Raises
    ------
    InputError
        Where the file cannot be read.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_family(chips=1, devices=1)
    >>> table.to_csv("Q1.csv", index=False)
    >>> [curve.swept for curve in bayesgm.read_measurement("Q1.csv").curves]
    ['v_gs']
    """
    settings = read_options(options)
    with naming(path):
        contents = read_contents(path, settings)
        whole = contents.measurement
        curves, notes = one_device(narrowed(whole.curves, settings))
        for curve in curves if contents.grounded else ():
            require_source_at_ground(curve)
    return replace(
        whole,
        curves=tuple(curves),
        conditions=shared_conditions(curves, whole.conditions),
        notes=(*whole.notes, *notes),
        forced=settings.forced or whole.forced,
        leakage=settings.leakage or whole.leakage,
    )


def read_contents(path: StrPath, options: ReadOptions) -> FileContents:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is not a path. Give a file's name, or build a Sweep.")
    return contents_of_bytes(read_bytes(path), os.fspath(path), options)


def family_sweeps(contents: FileContents, options: ReadOptions) -> list[Sweep]:
    """What a family takes from a device's file: its curves at each temperature, and if asked at each body bias."""
    every_bias = options.v_sb == "all"
    options = replace(options, v_sb=None) if every_bias else options
    asked = narrowed(contents.measurement.curves, options)
    groups = [asked if beside(asked, None) else transfer_curves(asked)]
    if CONDITIONS["temperature"].varies([curve.temperature for curve in groups[0] if curve.temperature]):
        groups = _by_level(groups[0], "temperature")
    if every_bias:
        groups = [level for group in groups for level in _by_level(group, "v_sb")]
    taken = []
    for group in groups:
        chosen = [saturated(group)] if any(curve.swept == "v_gs" for curve in group) else []
        taken += [*chosen, *beside(group, chosen[0] if chosen else None)]
    curves = contents.measurement.curves
    choice = _choice(taken, asked, len(curves), every_bias) if len(taken) > 1 else ""
    sweeps = [as_sweep(contents, curve, options, choice) for curve in taken]
    if choice and len(taken) == len(curves):
        # Where every curve was taken, there was no choice to report.
        return [replace(each, notes=tuple(n for n in each.notes if n != choice)) for each in sweeps]
    return sweeps


def _choice(taken: list[Curve], asked: list[Curve], count: int, every_bias: bool) -> str:
    """Say how many of a file's `count` curves were taken, and why not the others."""
    biases = {_level(curve, "v_sb") for curve in taken}
    biased = 0 if every_bias else sum(_level(c, "v_sb") not in biases and c.swept != "v_sb" for c in asked)
    reasons = {
        "at another body bias (--v-sb all takes them)": biased,
        "not asked for": count - len(asked),
        "repeated, too short or of the body voltage": len(asked) - len(taken) - biased,
    }
    others = ", ".join(f"{number} {reason}" for reason, number in reasons.items() if number)
    return f"Took {len(taken)} of a file's {count} curves, and left out {others}."


def _by_level(curves: list[Curve], by: Literal["v_sb", "temperature"]) -> list[list[Curve]]:
    """The curves at each body bias or temperature, in rising order of its magnitude."""
    levels: dict[float, list[Curve]] = {}
    for curve in curves:
        levels.setdefault(_level(curve, by), []).append(curve)
    return [levels[level] for level in sorted(levels, key=abs)]


def _level(curve: Curve, by: Literal["v_sb", "temperature"]) -> float:
    return round((curve.bias("v_sb") if by == "v_sb" else curve.temperature) or 0.0, 2)
