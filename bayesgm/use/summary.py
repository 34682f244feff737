"""A fit as the JSON of summary.json."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

from ..family.design import stated
from ..family.drain.curves import DrainCurve
from ..family.posterior import FamilyPosterior
from ..family.records import DeviceRecord, confounded
from ..support.results import Estimate, estimate_dict
from .analysis.trends import trends_of


def family_json(fit: FamilyPosterior) -> dict[str, Any]:
    """One family of summary.json."""
    curves: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for curve in fit.drain_curves:
        curves[curve.chip, curve.device].append(_curve_dict(curve))
    return {
        "law": fit.law,
        "window": list(fit.window),
        "i_ref": fit.i_ref,
        "simulated": fit.simulated,
        "trusted": fit.trusted,
        "problems": list(fit.problems),
        "notes": list(fit.notes),
        "flags": list(fit.flags),
        "conditions": fit.design.to_dict()
        | {"v_ds": fit.v_ds, "confounded": confounded(fit.design, fit.sweeps)},
        **trends_of(fit).to_dict(),
        "parameters": {name: asdict(parameter) for name, parameter in fit.parameters.items()},
        "chips": [
            {"chip": chip, **_json(fit, estimates)}
            for chip, estimates in zip(fit.chips, fit.chip_estimates, strict=True)
        ],
        "devices": [_device_dict(fit, d) | {"drain_curves": curves[d.chip, d.device]} for d in fit.devices],
        "cv_curves": [
            {
                name: getattr(curve, name)
                for name in ("chip", "device", "source", "sha256", "kind", "stray", "error")
            }
            | {"conditions": stated(curve.conditions)}
            for curve in fit.cv_curves
        ],
        "benches": [bench.to_dict() for bench in fit.benches],
        "diagnostics": fit.diagnostics.to_dict(),
        "priors": fit.priors.to_dict(),
        "provenance": fit.provenance,
    }


def _json(fit: FamilyPosterior, estimates: dict[str, Estimate]) -> dict[str, Any]:
    return {name: estimate_dict(estimates.get(name)) for name in fit.parameters}


def _curve_dict(curve: DrainCurve) -> dict[str, Any]:
    return {
        "source": curve.source,
        "sha256": curve.sha256,
        "swept": "v_ds" if curve.is_output else "v_gs",
        "conditions": stated(curve.conditions),
        **{
            name: [float(min(getattr(curve, name))), float(max(getattr(curve, name)))]
            for name in ("v_gs", "v_ds")
        },
        "set_aside": curve.set_aside,
    }


def _device_dict(fit: FamilyPosterior, device: DeviceRecord) -> dict[str, Any]:
    conditions, estimates = fit.as_measured(device)
    return {
        "chip": device.chip,
        "device": device.device,
        "used": device.used,
        "flags": list(device.flags),
        "conditions": conditions and stated(conditions),
        **_json(fit, estimates),
        "sweeps": [
            {
                "source": sweep.source,
                "sha256": sweep.sha256,
                "used": sweep.left_out is None,
                "conditions": stated(sweep.conditions) | {"v_ds": sweep.v_ds and abs(sweep.v_ds)},
                **_json(fit, fit.sweep_estimates(sweep)),
                "window": list(sweep.points.window) if sweep.points else None,
                "set_aside": [part.to_dict() for part in sweep.points.set_aside] if sweep.points else [],
                "notes": [*sweep.notes, *(sweep.points.describe_steps() if sweep.points else ())],
            }
            for sweep in device.sweeps
        ],
    }
