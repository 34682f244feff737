"""The C-V sweeps of a fit, and the other facts of its charges, as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ...data.conditions import Conditions
from ..charge.posterior import ChargePosterior, FittedCv

_PER_READING = ("v", "c", "modelled")


def charge_facts(charge: ChargePosterior) -> dict[str, Any]:
    curves = [
        asdict(curve) | {name: getattr(curve, name).tolist() for name in _PER_READING}
        for curve in charge.curves
    ]
    return {"scales": charge.scales, "drain": charge.drain, "curves": curves}


def read_charge(arrays: dict[str, Any], facts: dict[str, Any]) -> ChargePosterior:
    curves = [
        curve
        | {name: np.array(curve[name]) for name in _PER_READING}
        | {"conditions": Conditions(**curve["conditions"])}
        for curve in facts["curves"]
    ]
    return ChargePosterior(
        **arrays,
        scales=facts["scales"],
        drain=facts["drain"] and tuple(facts["drain"]),
        curves=[FittedCv(**curve) for curve in curves],
    )
