"""The priors of the family model."""

import json
import math
import tomllib
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..data.conditions import Conditions
from ..laws.law import Law
from ..laws.modified_acm import MODIFIED_ACM
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.files import StrPath
from ..support.settings_files import settings_text
from ..support.stored_formats import PRIORS_FILE
from ..support.units import parse_quantity

Four = tuple[float, float, float, float]

_SMALL_DEVICE = 0.25e-12  # m²
_UNITS = {parameter.name: parameter.unit for parameter in MODIFIED_ACM.parameters} | {"voltmeter_offset": "V"}


@dataclass(frozen=True, kw_only=True)
class Priors:
    """What is believed before the data. Each 4-tuple is for (ln V_norm, ln I_norm, m, V_ref in volts).

    V_norm and I_norm are the scales of every law. Under ``ekv`` they are U_T / kappa and I_S / 4. A law without m
    ignores its priors.

    Parameters
    ----------
    v_norm, i_norm, m, v_ref
        The prior medians of the family's centre, in volts, amperes, as a number and in volts.
    centre_sd
        The SDs of the centre's normal priors.
    chip_sd, device_sd, take_sd
        The prior means of the SDs between chips, between devices on a chip, and between takes of a device.
    wafer_sd, lot_sd
        The same between wafers and between lots. Where sizes vary, `device_sd` is of the reference size.
    sd_shape
        The shape of those SDs' gamma priors. At 0.5 they span orders of magnitude; at 10 they are ±30 %.
    correlation
        The shape of the Beta prior on each correlation: 1 is uniform, and more favours no correlation.
    voltmeter_offset
        The SD in volts of an offset common to all sweeps, which no fit can see. It widens only V_ref. The
        default suits a Keithley 2400; 0 is a perfect voltmeter.
    """

    v_norm: float = 0.035
    i_norm: float = 1e-6
    m: float = 0.6
    v_ref: float = 0.7
    centre_sd: Four = (1.5, 5.0, 0.3, 5.0)
    chip_sd: Four = (0.04, 0.2, 0.02, 0.06)
    device_sd: Four = (0.03, 0.15, 0.015, 0.02)
    sd_shape: float = 0.5
    correlation: float = 2.0
    voltmeter_offset: float = 2e-4
    take_sd: Four = (0.001, 0.005, 0.0005, 0.001)
    wafer_sd: Four = (0.03, 0.15, 0.015, 0.04)
    lot_sd: Four = (0.03, 0.15, 0.015, 0.04)

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            several = name.endswith("_sd")
            if several and (
                not isinstance(value, tuple | list | np.ndarray) or len(value) != MODIFIED_ACM.size
            ):
                raise InputError(
                    f"The prior {name} needs four numbers: for ln V_norm, ln I_norm, m and V_ref."
                )
            least = {"v_ref": -math.inf, "voltmeter_offset": -1e-300}.get(name, 0)
            if not all(
                isinstance(x, Real) and least < float(x) < math.inf for x in (value if several else [value])
            ):
                raise InputError(f"The prior {name} is {value!r}. Give finite numbers above zero.")
            object.__setattr__(self, name, tuple(map(float, value)) if several else float(value))

    def mean(self, law: Law) -> Array:
        """The prior mean of a law's vector."""
        shape = [self.m if parameter.name == "m" else parameter.usual for parameter in law.shape]
        return np.array([math.log(self.v_norm), math.log(self.i_norm), *shape, self.v_ref])

    def sds(self, law: Law, of: str) -> Array:
        """The SDs of a law's ``centre``, or its mean SDs at a level. Each shape parameter has m's."""
        return np.repeat(getattr(self, f"{of}_sd"), [1, 1, len(law.shape), 1])

    def for_mismatch(self, factor: float) -> "Priors":
        """The priors for devices whose mismatch is `factor` times as large."""
        return replace(self, device_sd=tuple(factor * np.array(self.device_sd)))

    def for_geometry(self, size: Conditions) -> "Priors":
        """The default `device_sd` grows by Pelgrom's law for small devices. One that was given stays."""
        if self.device_sd != Priors.device_sd or not (size.width and size.length):
            return self
        return self.for_mismatch(max(math.sqrt(_SMALL_DEVICE / size.area), 1))

    def to_dict(self) -> dict[str, Any]:
        return {
            name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()
        }


def read_priors(path: StrPath) -> Priors:
    """Read priors from a TOML or JSON file whose keys are the arguments of `Priors`."""
    try:
        text = settings_text(Path(path))
        given = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        PRIORS_FILE.check(given.pop("format", 1))
        known = [field.name for field in fields(Priors)]
        if unknown := set(given) - set(known):
            raise InputError(f"There is no prior {min(unknown)!r}. Use {', '.join(known)}.")
        for name, value in given.items():
            if isinstance(value, str):
                given[name] = parse_quantity(value, _UNITS.get(name, ""))
        return Priors(**given)
    except InputError as error:
        raise InputError(f"{path}: {error.message}") from error
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read as priors ({error}). Give a TOML or JSON file.") from error
