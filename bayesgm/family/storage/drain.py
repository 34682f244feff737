"""What a fit knows of the drain, as a netCDF group."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ...data.conditions import Conditions
from ...laws.drain import DrainLaw
from ...support.labelled import Group, Variable
from ..design import Design
from ..drain.curves import DrainCurve
from ..drain.posterior import DrainPosterior, Node
from ..drain.terms import DrainTerms

_PER_READING = ("v_gs", "v_ds", "i", "reference", "modelled")
_PLAIN = ("chip", "device", "source", "sha256", "is_output", "set_aside")


def drain_group(drain: DrainPosterior) -> tuple[Group, dict[str, Any]]:
    """The roots are triangular, so only their lower halves are kept."""
    lower = np.tril_indices(drain.terms.size)
    group = {
        name: Variable(("reading",), np.concatenate([getattr(curve, name) for curve in drain.curves]))
        for name in _PER_READING
    }
    group["mean"] = Variable(("node", "entry"), np.array([node.mean for node in drain.nodes], np.float32))
    group["root"] = Variable(
        ("node", "lower"), np.array([node.root[lower] for node in drain.nodes], np.float32)
    )
    return group, {
        "law": asdict(drain.terms.law),
        "design": drain.terms.design.to_dict(),
        "scales": drain.scales,
        "effective_dof": drain.effective_dof,
        "nodes": [
            {"size": asdict(node.size), "chip": node.chip, "device": node.device} for node in drain.nodes
        ],
        "curves": [
            {
                "plain": {name: getattr(c, name) for name in _PLAIN},
                "conditions": asdict(c.conditions),
                "length": len(c.i),
            }
            for c in drain.curves
        ],
    }


def read_drain(group: Group, facts: dict[str, Any]) -> DrainPosterior:
    terms = DrainTerms(law=DrainLaw(**facts["law"]), design=Design.from_dict(facts["design"]))
    roots: Any = np.zeros((len(facts["nodes"]), terms.size, terms.size), np.float32)
    roots[:, *np.tril_indices(terms.size)] = group["root"].values
    ends = np.cumsum([curve["length"] for curve in facts["curves"]])[:-1]
    readings: dict[str, Any] = {name: np.split(group[name].values, ends) for name in _PER_READING}
    return DrainPosterior(
        terms=terms,
        curves=[
            DrainCurve(
                **curve["plain"],
                conditions=Conditions(**curve["conditions"]),
                **{name: parts[n] for name, parts in readings.items()},
            )
            for n, curve in enumerate(facts["curves"])
        ],
        nodes=[
            Node(**node | {"size": Conditions(**node["size"])}, mean=mean, root=root)
            for node, mean, root in zip(
                facts["nodes"], group["mean"].values.astype(float), roots, strict=True
            )
        ],
        scales=facts["scales"],
        effective_dof=facts["effective_dof"],
    )
