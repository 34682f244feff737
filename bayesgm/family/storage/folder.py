"""A results folder: summary.json, and a posterior.nc for each family."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files import StrPath, replacing, safe_name
from ...stored_formats import SAVED_FIT, LaterFormat
from ..result import FamilyFit
from .netcdf import read_fit, write_fit

SUMMARY, POSTERIOR = "summary.json", "posterior.nc"


def family_folders(fits: Sequence[FamilyFit]) -> list[str]:
    """Where each family's files go within a results folder: at the top if it is alone."""
    if len(fits) == 1:
        return [""]
    # Numbered, because names can collide once they are safe, or on a disk that ignores case.
    return [f"{number}-{safe_name(fit.name)}/" for number, fit in enumerate(fits, 1)]


def summary_of(fits: Sequence[FamilyFit]) -> dict[str, Any]:
    """The contents of summary.json."""
    places = {fit.name: place + POSTERIOR for fit, place in zip(fits, family_folders(fits), strict=True)}
    return {
        "format": SAVED_FIT.version,
        "families": {fit.name: fit.to_dict() for fit in fits},
        "posteriors": places,
    }


def save(fits: Sequence[FamilyFit], folder: StrPath, texts: Mapping[str, str] | None = None) -> None:
    """Write the fits and any further `texts` by name. Nothing is replaced until everything is written."""
    folder, summary = Path(folder), summary_of(fits)
    outdated: list[Path] = []
    with suppress(InputError):
        outdated = list(_posteriors(folder).values())
    # The stack unwinds backwards, so the summary, which names the rest, takes its place last.
    texts = {SUMMARY: json.dumps(summary, indent=1, allow_nan=False) + "\n", **(texts or {})}
    with ExitStack() as stack:
        for name, text in texts.items():
            stack.enter_context(replacing(folder / name)).write_text(text, encoding="utf-8", newline="")
        for fit in fits:
            write_fit(fit, stack.enter_context(replacing(folder / summary["posteriors"][fit.name])))
    for path in set(outdated) - {folder / place for place in summary["posteriors"].values()}:
        with suppress(OSError):
            path.unlink()
            if path.parent != folder:
                path.parent.rmdir()


def load(folder: StrPath, family: str | None = None) -> FamilyFit:
    """Open a saved fit.

    Parameters
    ----------
    folder
        A folder that ``fit-family`` or `FamilyFit.save` wrote, or a posterior.nc from one.
    family
        Which family, where the folder holds several.

    Returns
    -------
    FamilyFit
        The fit as it was saved.

    Raises
    ------
    InputError
        Where the files are missing, damaged or from a later release.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> fit.save("results")
    >>> bayesgm.load("results").chips
    ('chip1', 'chip2', 'chip3')
    """
    places = _posteriors(Path(folder))
    if family is None and len(places) == 1:
        return read_fit(*places.values())
    if family not in places:
        asked = "holds several families" if family is None else f"has no family {family!r}"
        raise InputError(f"{folder}: {asked}. Name one with --family: {', '.join(places)}.")
    return read_fit(places[family])


def load_all(folder: StrPath) -> list[FamilyFit]:
    """Open every family saved in `folder`."""
    return [read_fit(path) for path in _posteriors(Path(folder)).values()]


def _posteriors(folder: Path) -> dict[str, Path]:
    """Each family's posterior file."""
    if folder.is_file() and folder.name != SUMMARY:
        return {folder.stem: folder}
    folder = folder.parent if folder.is_file() else folder
    path = folder / SUMMARY
    if not path.is_file():
        if (folder / POSTERIOR).is_file():
            return {folder.name: folder / POSTERIOR}
        raise InputError(f"{folder}: holds no saved fit. Give the folder that fit-family or `save` wrote.")
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        SAVED_FIT.check(summary["format"], path)
        places = {name: Path(place) for name, place in summary["posteriors"].items()}
    except LaterFormat:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: is damaged or not ours ({error}). Delete it or run fit-family again."
        ) from error
    if not places or any(p.anchor or ".." in p.parts or p.name != POSTERIOR for p in places.values()):
        raise InputError(f"{path}: names no posterior.nc inside its folder. Run fit-family again.")
    return {name: folder / place for name, place in places.items()}
