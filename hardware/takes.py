"""What a data folder already holds, and so what is still to be measured."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bayesgm.data.conditions import CONDITIONS, Conditions
from bayesgm.data.formats.bayesgm_sweep import header_of, stated_conditions
from bayesgm.support.disk.files import StrPath
from bayesgm.support.errors import InputError

from .bias_plans import BiasPlan
from .names import check_name, takes
from .plans import Plan
from .sweep_file import FORMAT_KEY


@dataclass(frozen=True, kw_only=True)
class Target:
    """One sweep to be taken: of which device, and under which stated conditions."""

    chip: str
    device: str
    conditions: Conditions

    def __post_init__(self) -> None:
        check_name(self.chip, "chip")
        check_name(self.device, "device")

    @property
    def label(self) -> str:
        heat = self.conditions.describe(["temperature"])
        return f"{self.chip}/{self.device}{f' at {heat}' if heat else ''}"


def finished_takes(folder: StrPath, target: Target, plan: Plan | BiasPlan, *, simulated: bool) -> list[Path]:
    """The files that already hold this measurement whole. A file of another device under this name is refused."""
    found = []
    for path in takes(folder, target.chip, target.device):
        header = our_header(path)
        if header is None:
            # Nothing is known of another program's file, except that it is a measurement of this device.
            found.append(path)
        elif header:
            conditions = _conditions(header)
            if conflict := _conflict(header, conditions, target, plan, simulated):
                raise InputError(
                    f"{path} {conflict}, and the fits would take both for one device. Use another folder or name."
                )
            whole = header.get("end") in ("complete", "compliance")
            if whole and _same_plan(header, plan) and _same_heat(conditions, target.conditions):
                found.append(path)
    return found


def still_to_measure(counts: list[int], *, retake: bool) -> list[bool]:
    """For each target with so many finished takes, whether it needs one more.

    A round of retakes that was broken off goes on with the targets that it has not reached.
    """
    wanted = max(min(counts), 1) + 1 if retake else 1
    return [count < wanted for count in counts]


def our_header(path: Path) -> dict[str, str] | None:
    """The settings in a sweep file, with lower-case keys. None for any other file, and empty for an empty one."""
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").strip().splitlines()
    except OSError:
        return None
    if not lines and path.suffix == ".csv":
        return {}
    header = {key.lower(): value for key, value in header_of(lines).items()}
    return header if FORMAT_KEY in header else None


def fingerprint(plan: Plan | BiasPlan) -> str | None:
    """A short text that differs between plans with different voltages. A plan of currents has none."""
    if isinstance(plan, Plan):
        return None
    curves = plan.planned_curves()
    text = repr(curves) + "".join(f" {curve.current}" for curve in curves if curve.current)
    return "x" + hashlib.sha256(text.encode()).hexdigest()[:12]


def polarity_label(plan: Plan | BiasPlan) -> str:
    return "nMOS" if plan.polarity > 0 else "pMOS"


def _conditions(header: dict[str, str]) -> Conditions:
    with suppress(InputError):
        return stated_conditions(header)
    return Conditions()


def _conflict(
    header: dict[str, str], conditions: Conditions, target: Target, plan: Plan | BiasPlan, simulated: bool
) -> str | None:
    if (header.get("simulated", "").lower() == "true") != simulated:
        kinds = ("measured", "simulated") if simulated else ("simulated", "real")
        return f"is a {kinds[0]} sweep, but this instrument is {kinds[1]}"
    if header.get("type", polarity_label(plan)) != polarity_label(plan):
        return f"is a sweep of the other type of transistor, but this plan is for {polarity_label(plan)}"
    if plan.part and header.get("part", plan.part) != plan.part:
        return f"is a sweep of the {header['part'][:20]}, but this plan is for the {plan.part}"
    for name in ("width", "length", "multiplier"):
        if CONDITIONS[name].varies(CONDITIONS[name].stated([conditions, target.conditions])):
            return f"states {conditions.describe([name])}, but this sweep has {target.conditions.describe([name])}"
    return None


def _same_plan(header: dict[str, str], plan: Plan | BiasPlan) -> bool:
    """All plans of current give one curve, but two plans of voltage may give different ones.

    A sweep that stopped at a lower compliance than the present one is not the same either.
    """
    if header.get("end") == "compliance":
        stated = header.get("compliance_v") or header.get("compliance_a") or ""
        with suppress(ValueError):
            if float(stated) < 0.999 * plan.compliance:
                return False
    return header.get("curves") == fingerprint(plan)


def _same_heat(one: Conditions, other: Conditions) -> bool:
    kelvins = CONDITIONS["temperature"].stated([one, other])
    return len(kelvins) != 1 and not CONDITIONS["temperature"].varies(kelvins)
