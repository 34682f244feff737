"""Writing a fit into a file for a circuit simulator or a design script."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..support.disk.files import SIGNATURE, Content, StrPath, first_bytes, replace_file, require_replaceable
from ..support.errors import InputError, require_positive
from ..support.remarks import Remark, ranked
from ..support.results import Result
from ..support.units import format_quantity, format_range
from ..use.predicted import NO_DRAIN_CURVES, distrust, drain_voltage
from ..use.result import FamilyFit, require_fit
from . import gmid, spice, verilog_a
from .circuit_model import CircuitModel, circuit_model
from .header import comment_lines, model_notes, provenance, variation_notes, warnings_of
from .scatter import StatedMismatch
from .subject import Subject

FORMATS = ("spice", "verilog-a", "gmid")

_ENDINGS = {".va": "verilog-a", ".vams": "verilog-a", ".csv": "gmid", ".mat": "gmid"}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
# Words that a netlist would take for its own.
_OF_SPICE = re.compile(r"[dgsbmwl]|[nrp]*c?mos|gnd|temper|params?|chip|scale", re.IGNORECASE)
_MOST_LAMBDA = 5.0
_MOST_MISMATCH = 0.3  # in volts, and as a fraction
_PYGMID_NOTE = (
    "The tables hold at the stated W and TEMP. INWINDOW is 0 where they are extrapolated or assumed. "
    "An axis with two nearly equal entries was not measured, and the tables do not change along it. "
    "A W or L of 1 may stand for one that was not stated. "
    "GMLOWER and GMUPPER bound the g_m of 95 % of new devices at the same current."
)


@dataclass(frozen=True, kw_only=True)
class Export(Result):
    """A file that `export` wrote.

    `name` is that of the subcircuit, module or MATLAB variable in it. `limits` are the sentences of its header, and
    `flags` the warnings among them.
    """

    file: Path
    format: str
    name: str
    window: tuple[float, float]
    simulated: bool
    trusted: bool
    limits: tuple[str, ...]
    flags: tuple[Remark, ...]

    def to_dict(self) -> dict[str, Any]:
        lists = {name: list(getattr(self, name)) for name in ("window", "limits", "flags")}
        return vars(self) | {"file": str(self.file)} | lists

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([self.to_dict()]).drop(columns=["limits", "flags"]).set_index("name")

    def remarks(self) -> tuple[str, ...]:
        return (*self.limits, *self.flags)


def export(
    fit: FamilyFit,
    path: StrPath,
    *,
    format: str | None = None,
    name: str | None = None,
    lambda_: float = 0.0,
    polarity: Literal["n", "p"] | None = None,
    probability: float = 0.95,
    current: float | None = None,
    chip: str | None = None,
    device: str | None = None,
    v_ds: float | str | Sequence[float | str] | None = None,
    mismatch_v_th: float | None = None,
    mismatch_beta: float | None = None,
) -> Export:
    """Write a SPICE library, a Verilog-A module, or g_m/I lookup tables.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns. `FamilyFit.at` chooses other default conditions.
    path
        The file to write. An earlier export is replaced, but no other file.
    format
        ``spice``, ``verilog-a`` or ``gmid``. Left out, it follows from the ending of `path`, and is ``spice`` for
        any that is not ``.va``, ``.csv`` or ``.mat``. A ``gmid`` table is CSV, unless `path` ends in ``.mat``.
    name
        That of the subcircuit or module. By default it is made from the family's name.
    lambda_
        g_ds / I_D in 1/V, as `extract` gives it, for a fit without output curves. It replaces a fitted g_ds.
    polarity
        ``n`` or ``p``. By default it follows from the signs in the sweeps' files.
    probability, current
        This share of new devices lies between the corners ``ff`` and ``ss``, in V_GS at this current in amperes.
        By default, the current is in strong inversion.
    chip
        Export a new device on this measured chip.
    device
        Export this measured device as itself. Name it like ``chip1/Q2``.
    v_ds
        One or more magnitudes of the drain voltage for a CSV table. By default, the fit's reference.
    mismatch_v_th, mismatch_beta
        For a fit without pairs: the SDs of a pair's difference in threshold, in volts, and in current factor, as a
        fraction. They are of the default size, and replace a measured mismatch.

    Returns
    -------
    Export
        The file, with the limits and the warnings that it states.

    Raises
    ------
    InputError
        For an unknown format, chip or device, a name that a netlist cannot hold, or a file that is not ours.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> bayesgm.export(fit, "ald1106.lib", format="spice", name="ald1106").name
    'ald1106'
    """
    require_fit(fit, "export")
    path = Path(path)
    if format is not None and format not in FORMATS:
        raise InputError(f"There is no format {format!r}. Choose from {', '.join(FORMATS)}.")
    kind = format or _ENDINGS.get(path.suffix.lower(), "spice")
    name = _checked_name(name) if name is not None else _name_from(fit.name)
    _check_options(lambda_, polarity, probability, current)
    is_csv = kind == "gmid" and path.suffix.lower() != ".mat"
    if v_ds is not None and not is_csv:
        raise InputError(
            f"{path.name} will hold every drain voltage. Leave out --v-ds, or write a CSV table."
        )
    voltages = [drain_voltage(each) for each in np.ravel(np.array(v_ds, object))]
    mismatch = _stated_mismatch(mismatch_v_th, mismatch_beta, varies=kind != "gmid" and device is None)
    require_replaceable(path, _is_an_export)
    subject = Subject.of(fit, chip=chip, device=device)
    if current is not None and not subject.window[0] <= current <= subject.window[1]:
        raise InputError(
            f"The corners' current, {format_quantity(current, 'A')}, is outside the window. Choose --current "
            f"from {format_range(*subject.window, 'A')}."
        )
    limits = provenance(subject)
    model = None
    if not is_csv:
        sign = {"n": 1, "p": -1}[polarity] if polarity else subject.polarity
        model = circuit_model(
            subject,
            polarity=sign,
            modulation=lambda_,
            probability=probability,
            corner_current=current,
            mismatch=mismatch,
        )
        limits += [
            *model_notes(model, tables=kind == "gmid"),
            *(variation_notes(model) if kind != "gmid" else []),
        ]
    warnings = warnings_of(subject, model, tables=kind == "gmid")
    if not fit.drain_curves and any(voltages):
        warnings.append(Remark(f"{NO_DRAIN_CURVES} The table comes from the prior.", NO_DRAIN_CURVES.kind))
    warnings = ranked(warnings)
    header = [*limits, *(f"Warning: {warning}" for warning in warnings)]
    replace_file(
        path, _content(kind, model, name, header) if model else gmid.csv_text(subject, voltages or [None])
    )
    return Export(
        file=path,
        format=kind,
        name=name,
        window=subject.window,
        simulated=fit.simulated,
        trusted=fit.trusted,
        limits=tuple(limits),
        flags=(*distrust(fit), *warnings),
    )


def _content(kind: str, model: CircuitModel, name: str, header: list[str]) -> Content:
    if kind == "spice":
        return spice.spice_library(model, name, comment_lines([*header, "", *spice.usage(name)]))
    if kind == "verilog-a":
        return verilog_a.verilog_a_module(model, name, comment_lines([*header, "", verilog_a.USAGE]))
    return partial(gmid.write_pygmid, model, name, "\n".join(comment_lines([*header, _PYGMID_NOTE])))


def _is_an_export(path: Path) -> bool:
    start = first_bytes(path, 1000)
    return start.startswith(gmid.CSV_START.encode()) or (
        f"{SIGNATURE} ".encode() in start and start.startswith((b"* ", b"// ", b"MATLAB"))
    )


def _name_from(text: str) -> str:
    """A name that every simulator takes."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:32]
    return name if _NAME.fullmatch(name) and not _is_reserved(name) else f"fet_{name}".rstrip("_")


def _is_reserved(name: str) -> bool:
    return name.lower() in verilog_a.RESERVED or bool(_OF_SPICE.fullmatch(name))


def _checked_name(name: str) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)) or _is_reserved(name):
        raise InputError(
            f"{name!r} cannot be a name in a netlist. Use up to 40 letters, digits and underscores that start with "
            f"a letter and are no keyword, such as {_name_from(str(name))}."
        )
    return name


def _check_options(
    modulation: float, polarity: str | None, probability: float, current: float | None
) -> None:
    require_positive(current=current)
    if not (isinstance(modulation, Real) and 0 <= float(modulation) <= _MOST_LAMBDA):
        remedy = f"Give it in 1/V, from 0 to {_MOST_LAMBDA:g}, for pMOS too."
        raise InputError(f"lambda is {modulation!r}. {remedy}")
    if polarity not in (None, "n", "p"):
        raise InputError(f"The polarity is {polarity!r}. Give 'n' or 'p'.")
    if not (isinstance(probability, Real) and 0.5 <= float(probability) <= 0.999):
        remedy = "Give a fraction from 0.5 to 0.999, such as 0.95."
        raise InputError(f"The probability is {probability!r}. {remedy}")


def _stated_mismatch(v_th: float | None, beta: float | None, *, varies: bool) -> StatedMismatch | None:
    if v_th is None and beta is None:
        return None
    if not varies:
        raise InputError(
            "A table or a measured device has no mismatch. Leave out --mismatch-v-th and --mismatch-beta."
        )
    for option, value, example in (
        ("v-th", v_th, "in volts, such as 0.002"),
        ("beta", beta, "a fraction, such as 0.01"),
    ):
        if value is not None and not (isinstance(value, Real) and 0 < float(value) <= _MOST_MISMATCH):
            raise InputError(
                f"--mismatch-{option} is {value!r}. Give an SD of up to {_MOST_MISMATCH}: {example}."
            )
    return StatedMismatch(v_th=v_th or 0.0, beta=beta or 0.0)
