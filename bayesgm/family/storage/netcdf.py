"""A fit as one netCDF file: ArviZ's two groups, some of our own, and JSON in an attribute."""

import io
import json
from collections.abc import Iterable
from dataclasses import asdict, fields
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data.conditions import Conditions
from ...data.screening.screen import ScreenedSweep, SetAside
from ...mixed.sampler.diagnostics import Diagnostics
from ...support.disk.stored_formats import SAVED_FIT
from ...support.errors import InputError
from ...support.interrupts import deferred
from ...support.remarks import Kind, Remark
from ..bench_estimates import BenchEstimate
from ..design import Design
from ..levels import CHIP, DEVICE
from ..posterior import FamilyPosterior
from ..priors import Priors
from ..records import SweepRecord
from .checksums import checksums, require_intact, write_sealed
from .details import details_groups, read_details

_PER_POINT = ("v", "i", "count", "step")
_PER_FLOOR_POINT = ("floor_v", "floor_i")
_PER_SWEEP = {"coefficients": "coefficient", "unpooled": "parameter", "estimate": "row", "noise": "source"}
_PER_SWEEP |= {"moved": "coefficient", "parameters": "row", "parameter_sd": "row"}
_WORTH_COMPRESSING = 50_000  # bytes
# A chunk holds all draws of a few members. Their leading digits then repeat.
_MEMBERS_A_CHUNK = 2
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_PLAIN = ("chip", "device", "source", "sha256", "bench", "started", "v_ds", "wafer", "lot", "left_out")


def write_fit(fit: FamilyPosterior, path: Path) -> None:
    """Write everything that a report, a prediction or a cross-validation needs."""
    groups, detail_facts = details_groups(fit.details)
    facts = {
        **{name: getattr(fit, name) for name in ("name", "window", "i_ref", "simulated")},
        "design": fit.design.to_dict(),
        "problems": _stored(fit.problems),
        "notes": _stored(fit.notes),
        "diagnostics": fit.diagnostics.to_dict(),
        "priors": fit.priors.to_dict(),
        "provenance": fit.provenance,
        "benches": [bench.to_dict() for bench in fit.benches],
        "sweeps": [_sweep_facts(sweep) for sweep in fit.sweeps],
        **detail_facts,
    }
    groups |= {
        "posterior": fit.posterior,
        "sample_stats": fit.sample_stats,
        "sweeps": _sweep_arrays(fit.used_sweeps),
    }
    # The records of a lot's sweeps repeat most of their words, and an attribute cannot be compressed.
    records = np.frombuffer(json.dumps(facts.pop("sweeps")).encode(), np.uint8)
    groups["sweeps"] = groups["sweeps"].assign(records=("byte", records))
    text = json.dumps(facts)
    sums = json.dumps(checksums(text, groups))
    groups["/"] = xr.Dataset(
        attrs={"bayesgm_format": SAVED_FIT.version, "bayesgm": text, "bayesgm_checksums": sums}
    )
    encoding = {
        f"/{name}": {
            key: _compression(values) for key, values in group.items() if values.nbytes > _WORTH_COMPRESSING
        }
        for name, group in groups.items()
        if name != "/"
    }
    # HDF5 survives neither a full disk nor an exception in its calls to Python, so it writes to memory undisturbed.
    with deferred(), io.BytesIO() as memory:
        xr.DataTree.from_dict(groups).to_netcdf(memory, engine="h5netcdf", encoding=encoding)
        with memory.getbuffer() as data:
            write_sealed(path, data)


def _compression(values: xr.DataArray) -> dict[str, Any]:
    chunk = tuple(
        min(size, _MEMBERS_A_CHUNK) if axis in (CHIP, DEVICE) else size for axis, size in values.sizes.items()
    )
    return _COMPRESSED | ({"chunksizes": chunk} if values.ndim > 2 and chunk != values.shape else {})


@cache
def load_writer() -> None:
    """Have xarray import what it writes with, which slows a process's first file."""
    xr.Dataset({"x": ("x", [0])}).to_netcdf(io.BytesIO(), engine="h5netcdf")


def read_fit(path: Path) -> FamilyPosterior:
    """Read what this release's or an earlier one's `write_fit` wrote."""
    try:
        require_intact(path)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = SAVED_FIT.check(tree.attrs["bayesgm_format"], path)
            facts = json.loads(tree.attrs["bayesgm"])
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            # Format 1 has no checksums.
            stored = json.loads(tree.attrs.get("bayesgm_checksums", "{}"))
            found = checksums(tree.attrs["bayesgm"], groups) if stored else {}
        if damaged := [name for name in stored if found.get(name) != stored[name]]:
            raise ValueError(f"the checksum of {damaged[0]} is wrong")
        sweeps = facts.get("sweeps") or json.loads(groups["sweeps"]["records"].values.tobytes())
        return FamilyPosterior(
            name=facts["name"],
            window=(facts["window"][0], facts["window"][1]),
            i_ref=facts["i_ref"],
            simulated=facts["simulated"],
            diagnostics=Diagnostics.from_dict(facts["diagnostics"]),
            problems=_remarks(facts["problems"]),
            notes=_remarks(facts["notes"]),
            design=Design.from_dict(facts["design"]) if version > 1 else Design(),
            priors=Priors(**facts["priors"]),
            provenance=facts["provenance"],
            benches=tuple(map(BenchEstimate.from_dict, facts.get("benches", ()))),
            sweeps=_read_sweeps(sweeps, groups["sweeps"]),
            posterior=groups["posterior"],
            sample_stats=groups["sample_stats"],
            details=read_details(groups, facts, version),
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path}: is missing, damaged or not a saved fit ({error}). Restore it, or run fit-family again."
        ) from error


def _stored(remarks: Iterable[Remark]) -> list[dict[str, Any]]:
    return [{"text": remark, "kind": remark.kind, "currents": remark.currents} for remark in remarks]


def _remark(stored: str | dict[str, Any]) -> Remark:
    """Format 1 holds only the words."""
    if isinstance(stored, str):
        return Remark(stored, Kind.UNRECORDED)
    return Remark(stored["text"], Kind(stored["kind"]), stored["currents"] and tuple(stored["currents"]))


def _remarks(stored: Iterable[str | dict[str, Any]]) -> tuple[Remark, ...]:
    return tuple(map(_remark, stored))


def _sweep_arrays(used: list[SweepRecord]) -> xr.Dataset:
    arrays: dict[str, Any] = {
        "true_current": ("point", np.concatenate([np.asarray(s.true_current) for s in used]))
    }
    for axis, names in (("point", _PER_POINT), ("floor_point", _PER_FLOOR_POINT)):
        arrays |= {name: (axis, np.concatenate([getattr(s.points, name) for s in used])) for name in names}
    for name, axis in _PER_SWEEP.items():
        if getattr(used[0], name) is not None:
            arrays[name] = ("sweep", axis), [getattr(s, name) for s in used]
    if used[0].coefficient_root is not None:
        roots = np.array([s.coefficient_root for s in used], np.float32)
        arrays["coefficient_root"] = ("sweep", "coefficient", "mode"), roots
    return xr.Dataset(arrays)


@lru_cache
def _plain(conditions: Conditions) -> dict[str, Any]:
    """Most of a lot's sweeps have the same."""
    return asdict(conditions)


def _sweep_facts(sweep: SweepRecord) -> dict[str, Any]:
    facts = {name: getattr(sweep, name) for name in _PLAIN}
    facts |= {
        "flags": _stored(sweep.flags),
        "notes": _stored(sweep.notes),
        "conditions": _plain(sweep.conditions),
    }
    if points := sweep.points:
        plain = [
            field.name for field in fields(ScreenedSweep) if field.name not in _PER_POINT + _PER_FLOOR_POINT
        ]
        facts["points"] = {name: getattr(points, name) for name in plain} | {
            "flags": _stored(points.flags),
            "conditions": _plain(points.conditions),
            "set_aside": [
                part.to_dict() | {"reason": _stored([part.reason])[0]} for part in points.set_aside
            ],
            "length": len(points.v),
            "floor_length": len(points.floor_v),
        }
    return facts


def _read_sweeps(all_facts: list[dict[str, Any]], dataset: xr.Dataset) -> tuple[SweepRecord, ...]:
    arrays: dict[Any, Any] = dict.fromkeys(_PER_FLOOR_POINT, np.empty(0))
    arrays |= {name: variable.values for name, variable in dataset.items()}
    arrays.setdefault("moved", arrays["coefficients"])  # format 1 has no conditions
    records, row, span, floor = [], 0, slice(0), slice(0)
    for facts in all_facts:
        facts |= {name: _remarks(facts[name]) for name in ("flags", "notes")}
        facts["conditions"] = Conditions(**facts.get("conditions", {}))
        if points := facts.get("points"):
            points["conditions"] = Conditions(**points.get("conditions", {}))
            span = slice(span.stop, span.stop + points.pop("length"))
            floor = slice(floor.stop, floor.stop + points.pop("floor_length", 0))
            points["flags"] = _remarks(points["flags"])
            points["set_aside"] = tuple(
                SetAside(_remark(part["reason"]), part["count"], part["currents"] and tuple(part["currents"]))
                for part in points["set_aside"]
            )
            points |= {name: arrays[name][span] for name in _PER_POINT}
            facts["points"] = ScreenedSweep(
                **points, **{name: arrays[name][floor] for name in _PER_FLOOR_POINT}
            )
            facts["true_current"] = arrays["true_current"][span]
            facts |= {name: arrays[name][row] for name in (*_PER_SWEEP, "coefficient_root") if name in arrays}
            row += 1
        records.append(SweepRecord(**facts))
    return tuple(records)
