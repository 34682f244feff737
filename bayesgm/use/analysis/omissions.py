"""What a fit left out or flagged, in few sentences. summary.json names every sweep with its own reason."""

import re
from collections.abc import Iterable, Sequence

from ...family.posterior import FamilyPosterior
from ...family.records import DeviceRecord, SweepRecord
from ...support.remarks import Kind
from ...support.units import counted

_MOST_NAMED = 3
_QUANTITY = re.compile(r"-?\d[\d.]*(?: \w{1,2}\b)?")


def file_name(source: str) -> str:
    return source.replace("\\", "/").rpartition("/")[2]


def devices_left_out(fit: FamilyPosterior) -> list[str]:
    """A line for each device of which nothing was used."""
    return [f"{device.label}: {device_remarks(device)}" for device in fit.devices if not device.used]


def curves_left_out(fit: FamilyPosterior) -> list[str]:
    """A line for each reason why curves of the devices in use were left out."""
    groups = _alike(sweep for device in fit.used_devices for sweep in device.sweeps)
    return [
        _sentence(group, [f"{file_name(s.source)} of {s.chip}/{s.device}" for s in group]) for group in groups
    ]


def devices_flagged(fit: FamilyPosterior) -> list[str]:
    """A line for each device in use whose sweeps raise a doubt."""
    return [f"{device.label}: {'; '.join(own)}" for device in fit.used_devices if (own := doubts(device))]


def device_remarks(device: DeviceRecord) -> str:
    """Its flags, with like reasons for leaving a curve out said once."""
    if len(device.sweeps) == 1:
        return "; ".join(device.flags)
    omitted = (_sentence(group, [file_name(s.source) for s in group]) for group in _alike(device.sweeps))
    return "; ".join([*omitted, *doubts(device)])


def doubts(device: DeviceRecord) -> list[str]:
    return [flag for flag in device.flags if flag.kind is not Kind.LEFT_OUT]


def _alike(sweeps: Iterable[SweepRecord]) -> list[list[SweepRecord]]:
    """Those that were left out, grouped where their reasons differ only in figures."""
    groups: dict[str, list[SweepRecord]] = {}
    for sweep in sweeps:
        if sweep.left_out:
            groups.setdefault(_QUANTITY.sub("", sweep.left_out), []).append(sweep)
    return list(groups.values())


def _sentence(group: Sequence[SweepRecord], places: Sequence[str]) -> str:
    names = list(dict.fromkeys(places))
    more = f" and {counted(len(names) - _MOST_NAMED, 'more file')}" if len(names) > _MOST_NAMED else ""
    count = counted(len(group), "curve")
    opening = ". The first" if len({sweep.left_out for sweep in group}) > 1 else ""
    return f"{count} left out, in {', '.join(names[:_MOST_NAMED])}{more}{opening}: {group[0].left_out}"
