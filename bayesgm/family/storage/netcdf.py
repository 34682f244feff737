"""A fit as one netCDF file, format 1: ArviZ's two groups, two of our own, and JSON in an attribute."""

import io
import json
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data.screening.screen import ScreenedSweep, SetAside
from ...errors import InputError
from ...fit.mle.misfit_basis import MisfitBasis
from ...remarks import Kind, Remark, as_remarks
from ...stored_formats import SAVED_FIT
from ..posterior import PosteriorDetails
from ..priors import Priors
from ..records import SweepRecord
from ..result import FamilyFit
from ..sampler.diagnostics import Diagnostics

_DETAILS = {
    "misfit_sizes": ("misfit_level",),
    "roots": ("sample", "level", "row", "column"),
    "misfit": ("sample", "coefficient"),
    "chip_misfit": ("sample", "chip", "coefficient"),
    "estimate": ("device", "row"),
    "variance": ("device", "row"),
    "departure": ("device", "row"),
}
_PER_POINT = ("v", "i", "count", "step")
_PER_SWEEP = {"coefficients": "coefficient", "unpooled": "parameter", "estimate": "row"}


def write_fit(fit: FamilyFit, path: Path) -> None:
    """Write everything that a report or a prediction needs."""
    used, basis = [sweep for sweep in fit.sweeps if sweep.points], fit.details.basis
    sweeps = {name: ("point", np.concatenate([getattr(s.points, name) for s in used])) for name in _PER_POINT}
    sweeps["true_current"] = ("point", np.concatenate([np.asarray(s.true_current) for s in used]))
    per_sweep = {
        name: (("sweep", axis), [getattr(s, name) for s in used]) for name, axis in _PER_SWEEP.items()
    }
    details = {name: (axes, getattr(fit.details, name)) for name, axes in _DETAILS.items()}
    facts = {
        **{
            name: getattr(fit, name) for name in ("name", "window", "i_ref", "simulated", "problems", "notes")
        },
        "diagnostics": fit.diagnostics.to_dict(),
        "priors": fit.priors.to_dict(),
        "provenance": fit.provenance,
        "basis": {"i_norm": basis.i_norm, "m": basis.m, "weights": basis.weights.tolist()},
        "sweeps": [_sweep_facts(sweep) for sweep in fit.sweeps],
    }
    groups = {
        "/": xr.Dataset(attrs={"bayesgm_format": SAVED_FIT.version, "bayesgm": json.dumps(facts)}),
        "posterior": fit.posterior,
        "sample_stats": fit.sample_stats,
        "details": xr.Dataset(details),
        "sweeps": xr.Dataset({**sweeps, **per_sweep}),
    }
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


@cache
def load_writer() -> None:
    """Have xarray import what it writes with, which slows a process's first file."""
    xr.Dataset({"x": ("x", [0])}).to_netcdf(io.BytesIO(), engine="h5netcdf")


def read_fit(path: Path) -> FamilyFit:
    """Read what `write_fit` wrote."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            SAVED_FIT.check(tree.attrs["bayesgm_format"], path)
            facts = json.loads(tree.attrs["bayesgm"])
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        window, basis = (facts["window"][0], facts["window"][1]), facts["basis"]
        details = PosteriorDetails(
            basis=MisfitBasis(
                window=window, i_norm=basis["i_norm"], m=basis["m"], weights=np.array(basis["weights"])
            ),
            **{name: groups["details"][name].values for name in _DETAILS},
        )
        return FamilyFit(
            name=facts["name"],
            window=window,
            i_ref=facts["i_ref"],
            simulated=facts["simulated"],
            diagnostics=Diagnostics.from_dict(facts["diagnostics"]),
            problems=_remarks(facts["problems"]),
            notes=_remarks(facts["notes"]),
            priors=Priors(**facts["priors"]),
            provenance=facts["provenance"],
            sweeps=_read_sweeps(facts["sweeps"], groups["sweeps"]),
            posterior=groups["posterior"],
            sample_stats=groups["sample_stats"],
            details=details,
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path}: is missing, damaged or no saved fit ({error}). Restore it, or run fit-family again."
        ) from error


def _sweep_facts(sweep: SweepRecord) -> dict[str, Any]:
    facts = {
        name: getattr(sweep, name)
        for name in ("chip", "device", "source", "sha256", "left_out", "flags", "notes")
    }
    if sweep.points:
        points = {
            f.name: getattr(sweep.points, f.name) for f in fields(ScreenedSweep) if f.name not in _PER_POINT
        }
        points["set_aside"] = [part.to_dict() for part in sweep.points.set_aside]
        facts["points"] = {**points, "length": len(sweep.points.v)}
    return facts


def _read_sweeps(all_facts: list[dict[str, Any]], dataset: xr.Dataset) -> tuple[SweepRecord, ...]:
    arrays: dict[Any, Any] = {name: variable.values for name, variable in dataset.items()}
    records, row, end = [], 0, 0
    for facts in all_facts:
        facts |= {name: _remarks(facts[name]) for name in ("flags", "notes")}
        if points := facts.get("points"):
            span = slice(end, end + points.pop("length"))
            points["flags"] = _remarks(points["flags"])
            points["set_aside"] = tuple(
                SetAside(
                    Remark(part["reason"], Kind.UNRECORDED),
                    part["count"],
                    part["currents"] and tuple(part["currents"]),
                )
                for part in points["set_aside"]
            )
            facts["points"] = ScreenedSweep(**points, **{name: arrays[name][span] for name in _PER_POINT})
            facts["true_current"] = arrays["true_current"][span]
            facts |= {name: arrays[name][row] for name in _PER_SWEEP}
            row, end = row + 1, span.stop
        records.append(SweepRecord(**facts))
    return tuple(records)


def _remarks(texts: list[str]) -> tuple[Remark, ...]:
    return as_remarks(texts, Kind.UNRECORDED)
