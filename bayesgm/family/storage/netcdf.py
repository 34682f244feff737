"""A fit as one netCDF file: ArviZ's two groups, some of our own, and JSON in an attribute."""

import io
import json
from collections.abc import Iterable
from dataclasses import asdict, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...data.conditions import Conditions
from ...data.screening.screen import ScreenedSweep, SetAside
from ...mixed.sampler.diagnostics import Diagnostics
from ...support.disk.stored_formats import SAVED_FIT
from ...support.errors import InputError
from ...support.interrupts import deferred
from ...support.labelled import Group, Variable
from ...support.remarks import Kind, Remark
from ..bench_estimates import BenchEstimate
from ..design import Design
from ..posterior import FamilyPosterior
from ..priors import Priors
from ..records import SweepRecord
from .checksums import checksums, require_intact, write_sealed
from .details import details_groups, read_details
from .groups import read_attributes, read_groups, write_groups

_PER_POINT = ("v", "i", "count", "step")
_PER_FLOOR_POINT = ("floor_v", "floor_i")
_PER_SWEEP = {"coefficients": "coefficient", "unpooled": "parameter", "estimate": "row", "noise": "source"}
_PER_SWEEP |= {"moved": "coefficient", "parameters": "row", "parameter_sd": "row"}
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
        **detail_facts,
    }
    # The records of a lot's sweeps repeat most of their words, and an attribute cannot be compressed.
    records = np.frombuffer(json.dumps([_sweep_facts(sweep) for sweep in fit.sweeps]).encode(), np.uint8)
    groups |= {
        "posterior": fit.named_draws,
        "sample_stats": fit.sampler_statistics,
        "sweeps": _sweep_arrays(fit.used_sweeps) | {"records": Variable(("byte",), records)},
    }
    text = json.dumps(facts)
    sums = json.dumps(checksums(text, groups))
    attributes = {"bayesgm_format": SAVED_FIT.version, "bayesgm": text, "bayesgm_checksums": sums}
    # HDF5 survives neither a full disk nor an exception in its calls to Python, so it writes to memory undisturbed.
    with deferred(), io.BytesIO() as memory:
        write_groups(memory, groups, attributes)
        with memory.getbuffer() as data:
            write_sealed(path, data)


def read_fit(path: Path) -> FamilyPosterior:
    """Read what this release's or an earlier one's `write_fit` wrote."""
    try:
        require_intact(path)
        attributes = read_attributes(path)
        version = SAVED_FIT.check(attributes["bayesgm_format"], path)
        facts, groups = json.loads(attributes["bayesgm"]), read_groups(path)
        # Format 1 has no checksums.
        stored = json.loads(attributes.get("bayesgm_checksums", "{}"))
        found = checksums(attributes["bayesgm"], groups) if stored else {}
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
            named_draws=groups["posterior"],
            sampler_statistics=groups["sample_stats"],
            details=read_details(groups, facts, version),
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError) as error:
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


def _sweep_arrays(used: list[SweepRecord]) -> Group:
    group = {"true_current": Variable(("point",), np.concatenate([np.asarray(s.true_current) for s in used]))}
    for axis, names in (("point", _PER_POINT), ("floor_point", _PER_FLOOR_POINT)):
        for name in names:
            group[name] = Variable((axis,), np.concatenate([getattr(s.points, name) for s in used]))
    for name, axis in _PER_SWEEP.items():
        if getattr(used[0], name) is not None:
            group[name] = Variable(("sweep", axis), np.array([getattr(s, name) for s in used]))
    if used[0].coefficient_root is not None:
        roots = np.array([s.coefficient_root for s in used], np.float32)
        group["coefficient_root"] = Variable(("sweep", "coefficient", "mode"), roots)
    return group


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


def _read_sweeps(all_facts: list[dict[str, Any]], group: Group) -> tuple[SweepRecord, ...]:
    arrays: dict[Any, Any] = dict.fromkeys(_PER_FLOOR_POINT, np.empty(0))
    arrays |= {name: variable.values for name, variable in group.items()}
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
