"""The priors of the family model."""

import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..data.conditions import Conditions
from ..laws.law import Law
from ..laws.modified_acm import MODIFIED_ACM
from ..mixed.spread_prior import SpreadPrior
from ..support.arrays import Array
from ..support.disk.files import StrPath
from ..support.disk.settings_files import settings_text
from ..support.disk.stored_formats import PRIORS_FILE
from ..support.errors import InputError
from ..support.units import parse_quantity
from .levels import CHIP, DEVICE, LOT, TAKE, WAFER

Four = tuple[float, float, float, float]

_LEVELS = (LOT, WAFER, CHIP, DEVICE)
# Below these areas in m², Pelgrom's law outgrows the defaults of `device_sd` and of `device_spread`.
_SMALL_DEVICE = {"device_sd": 0.25e-12, "device_spread": 2e-12}
# The SDs of the change of a process that is known to have changed, as `SpreadPrior.loosened` takes them.
_CHANGE = (1.0, 0.7)
_UNITS = {parameter.name: parameter.unit for parameter in MODIFIED_ACM.parameters} | {"voltmeter_offset": "V"}


@dataclass(frozen=True, eq=False, kw_only=True)
class EarlierSpreads:
    """What the named `fits` teach: by level, a prior of the spread of the landmarks under one `law`.

    The devices' is that at the gate `area` in m², which is None where the fits state no size.
    """

    fits: tuple[str, ...]
    law: str
    area: float | None
    spreads: Mapping[str, SpreadPrior]

    def of(self, level: str, size: Conditions) -> SpreadPrior:
        prior = self.spreads[level]
        if level == DEVICE and self.area and all(size.geometry):
            return replace(prior, axes=prior.axes * math.sqrt(self.area / size.area))
        return prior

    def given_way(self) -> "EarlierSpreads":
        """After new data have contradicted them. They are then a little vaguer than the default priors."""
        return replace(self, spreads={level: own.loosened(*_CHANGE) for level, own in self.spreads.items()})

    def to_dict(self) -> dict[str, Any]:
        spreads = {level: prior.to_dict() for level, prior in self.spreads.items()}
        return vars(self) | {"fits": list(self.fits), "spreads": spreads}

    @classmethod
    def from_dict(cls, stored: Any) -> "EarlierSpreads":
        try:
            spreads = {level: SpreadPrior.from_dict(prior) for level, prior in stored["spreads"].items()}
            return cls(**{**stored, "fits": tuple(stored["fits"]), "spreads": spreads})
        except (TypeError, KeyError, ValueError, AttributeError) as error:
            remedy = "Leave it out, and give the earlier fits themselves as priors."
            raise InputError(f"The prior 'earlier' is not one that a fit wrote. {remedy}") from error

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EarlierSpreads) and self.to_dict() == other.to_dict()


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
    chip_spread, device_spread
        The typical SDs of ln g_m and of V_GS in volts: between chips, wafers or lots, and between devices on a
        chip. The real ones may well be several times larger or smaller.
    chip_sd, device_sd, take_sd
        The prior means of the parameters' SDs between chips, between devices on a chip, and between takes of a
        device. One that is given replaces that level's `chip_spread` or `device_spread`.
    wafer_sd, lot_sd
        The same between wafers and between lots. Where sizes vary, `device_sd` is of the reference size.
    sd_shape
        The shape of those SDs' gamma priors. At 0.5 they span orders of magnitude; at 10 they are ±30 %.
    correlation
        The shape of the Beta prior on each correlation of the parameters: 1 is uniform, and more favours none.
        Another value of this or of `sd_shape` puts the gamma priors in force at every level.
    voltmeter_offset
        The SD in volts of an offset common to all sweeps, which no fit can see. It widens only V_ref. The
        default suits a Keithley 2400; 0 is a perfect voltmeter.
    on_parameters
        The levels whose gamma priors are in force, such as ``("chip",)``. It follows from the other arguments.
    earlier
        What earlier fits have taught. `fit_family` fills it in.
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
    chip_spread: tuple[float, float] = (0.03, 0.02)
    device_spread: tuple[float, float] = (0.007, 0.002)
    on_parameters: tuple[str, ...] | None = None
    earlier: EarlierSpreads | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        given = [
            level for level in _LEVELS if getattr(self, f"{level}_sd") is not getattr(Priors, f"{level}_sd")
        ]
        for name, value in vars(self).items():
            if name not in ("on_parameters", "earlier"):
                object.__setattr__(self, name, _checked(name, value))
        listed = given if self.on_parameters is None else self.on_parameters
        if not isinstance(listed, tuple | list) or any(level not in _LEVELS for level in listed):
            raise InputError(f"The prior on_parameters is {listed!r}. Give a list of {', '.join(_LEVELS)}.")
        changed = (self._differs(f"{level}_sd", "sd_shape", "correlation") for level in _LEVELS)
        in_force = (level for level, own in zip(_LEVELS, changed, strict=True) if own or level in listed)
        object.__setattr__(self, "on_parameters", tuple(in_force))
        if not isinstance(self.earlier, EarlierSpreads | None):
            object.__setattr__(self, "earlier", EarlierSpreads.from_dict(self.earlier))

    def _differs(self, *names: str) -> bool:
        return any(getattr(self, name) != getattr(Priors, name) for name in names)

    def on_landmarks(self, level: str) -> bool:
        """Whether a level's prior is on g_m and V_GS, and not on the parameters."""
        return level != TAKE and level not in (self.on_parameters or ())

    def mean(self, law: Law) -> Array:
        """The prior mean of a law's vector."""
        shape = [self.m if parameter.name == "m" else parameter.usual for parameter in law.shape]
        return np.array([math.log(self.v_norm), math.log(self.i_norm), *shape, self.v_ref])

    def sds(self, law: Law, of: str) -> Array:
        """The SDs of a law's ``centre``, or its mean SDs at a level. Each shape parameter has m's."""
        return np.repeat(getattr(self, f"{of}_sd"), [1, 1, len(law.shape), 1])

    def plausible_sds(self, law: Law, level: str, size: Conditions) -> Array:
        """Those against which checks judge a scatter, whichever prior is in force."""
        if not self.on_landmarks(level):
            return self.sds(law, level)
        name = "device_spread" if level == DEVICE else "chip_spread"
        raised = max(np.divide(getattr(self, name), getattr(Priors, name)))
        # The default of `device_spread` starts to grow at a larger area.
        grown = _growth(name, size) / _growth("device_sd", size) if level == DEVICE else 1
        return self.sds(law, level) * max(raised / grown, 1)

    @property
    def _of_devices(self) -> str:
        return "device_spread" if self.on_landmarks(DEVICE) else "device_sd"

    def for_mismatch(self, factor: float) -> "Priors":
        """The priors for devices whose mismatch is `factor` times as large."""
        scaled: dict[str, Any] = {self._of_devices: factor * np.array(getattr(self, self._of_devices))}
        return replace(self, **scaled)

    def for_geometry(self, size: Conditions) -> "Priors":
        """The devices' default grows by Pelgrom's law for small devices. One that was given stays."""
        return self if self._differs(self._of_devices) else self.for_mismatch(_growth(self._of_devices, size))

    def in_force(self) -> dict[str, Any]:
        """For a reader: the arguments that count, and only the names of earlier fits."""
        idle = [f"{level}_sd" for level in _LEVELS if self.on_landmarks(level)]
        idle += ["on_parameters", *["correlation"] * (not self.on_parameters)]
        idle += [f"{level}_spread" for level in (CHIP, DEVICE) if not self.on_landmarks(level)]
        shown = {name: value for name, value in self.to_dict().items() if name not in idle}
        return shown | {"earlier": self.earlier and ", ".join(self.earlier.fits)}

    def to_dict(self) -> dict[str, Any]:
        plain = {
            name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()
        }
        return plain | {"earlier": self.earlier and self.earlier.to_dict()}


def _growth(name: str, size: Conditions) -> float:
    return max(math.sqrt(_SMALL_DEVICE[name] / size.area), 1) if all(size.geometry) else 1


def _checked(name: str, value: Any) -> float | tuple[float, ...]:
    default = getattr(Priors, name)
    several = isinstance(default, tuple)
    if several and (not isinstance(value, tuple | list | np.ndarray) or len(value) != len(default)):
        numbers = {
            2: "two numbers: for ln g_m and V_GS",
            4: "four numbers: for ln V_norm, ln I_norm, m and V_ref",
        }
        raise InputError(f"The prior {name} needs {numbers[len(default)]}.")
    least = {"v_ref": -math.inf, "voltmeter_offset": -1e-300}.get(name, 0)
    if not all(isinstance(x, Real) and least < float(x) < math.inf for x in (value if several else [value])):
        raise InputError(f"The prior {name} is {value!r}. Give finite numbers above zero.")
    return tuple(map(float, value)) if several else float(value)


def read_priors(path: StrPath) -> Priors:
    """Read priors from a TOML or JSON file whose keys are the arguments of `Priors`."""
    try:
        text = settings_text(Path(path))
        given = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        PRIORS_FILE.check(given.pop("format", 1))
        known = [each.name for each in fields(Priors)]
        if unknown := set(given) - set(known):
            raise InputError(f"There is no prior {min(unknown)!r}. Use {', '.join(known)}.")
        for name, value in given.items():
            if isinstance(value, str):
                given[name] = parse_quantity(value, _UNITS.get(name, ""))
        return Priors(**given)
    except InputError as error:
        raise InputError(f"{path}: {error.message}") from error
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: cannot be read as priors ({error}). Give a TOML or JSON file, or an earlier fit's folder."
        ) from error
