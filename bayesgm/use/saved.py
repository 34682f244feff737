"""A results folder: summary.json, and a posterior.nc for each family."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..family.levels import is_large_lot
from ..family.posterior import FamilyPosterior
from ..family.storage.netcdf import read_fit, write_fit
from ..support.disk.files import Content, StrPath, first_bytes, safe_name
from ..support.disk.result_files import (
    POSTERIOR,
    REPORT,
    SUMMARY,
    fit_files_in,
    replace_results,
    report_files_in,
)
from ..support.disk.stored_formats import SAVED_FIT, LaterFormat
from ..support.errors import InputError
from .summary import family_json


@dataclass(frozen=True)
class SavedFolder:
    """Each family's posterior file, the run that the summary describes, and why other families failed."""

    places: dict[str, Path]
    runs: dict[str, str] = field(default_factory=dict)
    failures: tuple[str, ...] = ()

    def open(self, family: str) -> FamilyPosterior:
        fit = read_fit(self.places[family])
        if self.runs and self.runs[family] != run_of(fit):
            raise InputError(
                f"{self.places[family]}: is from another run than the {SUMMARY} that names it. "
                f"Restore the files that belong together, give {POSTERIOR} itself, or run fit-family again."
            )
        return fit


def run_of(fit: FamilyPosterior) -> str:
    """A name for the run that made a fit. No two runs share their seed and their diagnostics."""
    return _run(fit.provenance, fit.diagnostics.to_dict())


def _run(provenance: Mapping[str, Any], diagnostics: Mapping[str, Any]) -> str:
    facts = [provenance["seed"], diagnostics["r_hat_max"], diagnostics["ess_bulk_min"]]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def input_hashes(fits: Sequence[FamilyPosterior]) -> set[str | None]:
    """The hashes of the files that were fitted."""
    read: list[Any] = [each for fit in fits for each in (*fit.sweeps, *fit.drain_curves, *fit.cv_curves)]
    return {each.sha256 for each in read}


def family_folders(fits: Sequence[FamilyPosterior]) -> list[str]:
    """Where each family's files go within a results folder: at the top if it is alone."""
    if len(fits) == 1:
        return [""]
    # Numbered, because names can collide once they are safe, or on a disk that ignores case.
    return [f"{number}-{safe_name(fit.name)}/" for number, fit in enumerate(fits, 1)]


def summary_of(fits: Sequence[FamilyPosterior], failures: Sequence[str] = ()) -> dict[str, Any]:
    """The contents of summary.json."""
    places = {fit.name: place + POSTERIOR for fit, place in zip(fits, family_folders(fits), strict=True)}
    return {
        "format": SAVED_FIT.version,
        "families": {fit.name: family_json(fit) for fit in fits},
        "posteriors": places,
        "failures": list(failures),
    }


def save(
    fits: Sequence[FamilyPosterior],
    folder: StrPath,
    report: Mapping[str, Content] | None = None,
    failures: Sequence[str] = (),
) -> None:
    """Write the fits, and the files of their `report` by name. A report of any other run is removed."""
    folder, summary = Path(folder), summary_of(fits, failures)
    contents: dict[str, Content] = {summary["posteriors"][fit.name]: partial(write_fit, fit) for fit in fits}
    # Nobody reads a lot's summary by eye, and a third of it would be indentation.
    indent = None if any(is_large_lot(fit.tree) for fit in fits) else 1
    contents |= {**(report or {}), SUMMARY: json.dumps(summary, indent=indent, allow_nan=False) + "\n"}

    def earlier(folder: Path) -> list[Path]:
        page = first_bytes(folder / REPORT)
        keep_report = report is None and all(run_of(fit).encode() in page for fit in fits)
        return fit_files_in(folder) + ([] if keep_report else report_files_in(folder))

    replace_results(folder, contents, earlier, input_hashes(fits))


def saved_folder(folder: Path) -> SavedFolder:
    if folder.is_file() and folder.name != SUMMARY:
        return SavedFolder({folder.stem: folder})
    folder = folder.parent if folder.is_file() else folder
    path = folder / SUMMARY
    if not path.is_file():
        if (folder / POSTERIOR).is_file():
            return SavedFolder({folder.name: folder / POSTERIOR})
        raise InputError(f"{folder}: holds no saved fit. Give the folder that fit-family or `save` wrote.")
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        SAVED_FIT.check(summary["format"], path)
        places = {name: Path(place) for name, place in summary["posteriors"].items()}
        families = summary["families"]
        runs = {name: _run(families[name]["provenance"], families[name]["diagnostics"]) for name in places}
        failures = tuple(map(str, summary.get("failures", ())))
    except LaterFormat:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: is damaged, or bayesgm did not write it ({error}). Delete it, or fit into another folder."
        ) from error
    if not places or any(p.anchor or ".." in p.parts or p.name != POSTERIOR for p in places.values()):
        raise InputError(f"{path}: names no posterior.nc inside its folder. Run fit-family again.")
    return SavedFolder({name: folder / place for name, place in places.items()}, runs, failures)
