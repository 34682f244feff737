"""Saving a plot, signed so that a later run may replace it and no other picture."""

import gzip
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ...support.disk.files import SIGNATURE, StrPath, first_bytes, replace_file, require_replaceable
from ...support.errors import InputError
from .axes import figure_of

_DPI = 130
_SIGNED: dict[str, dict[str, Any]] = {
    **{ending: {"metadata": {"Creator": SIGNATURE}} for ending in ("png", "svg", "svgz", "pdf", "ps", "eps")},
    **{ending: {"pil_kwargs": {"comment": SIGNATURE}} for ending in ("jpg", "jpeg")},
    **{ending: {"pil_kwargs": {"software": SIGNATURE}} for ending in ("tif", "tiff")},
    "webp": {"pil_kwargs": {"xmp": SIGNATURE.encode()}},
}


def require_room_for_plot(path: StrPath) -> None:
    """Refuse a name that gives no format, or the name of somebody else's file."""
    if _ending(path) not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: its extension is not that of a picture format. Use .png, .svg or .pdf.")
    require_replaceable(path, _is_our_plot)


def save_figure(drawn: Axes | Figure, path: StrPath) -> None:
    """Write a plot atomically, in the format that the file's ending names, and release it."""
    import matplotlib.pyplot as plt

    figure = figure_of(drawn)
    try:
        require_room_for_plot(path)
        with warnings.catch_warnings():
            # A name in a script that the font lacks is drawn as boxes.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            replace_file(
                path, lambda scratch: figure.savefig(scratch, dpi=_DPI, **_SIGNED.get(_ending(path), {}))
            )
    finally:
        plt.close(figure)


def _ending(path: StrPath) -> str:
    return Path(path).suffix[1:].lower()


def _is_our_plot(path: Path) -> bool:
    data = first_bytes(path)
    with suppress(OSError, EOFError, zlib.error):
        data = gzip.decompress(data)
    # The first release signed nothing, but its PNG files have an unusual number of pixels a metre.
    resolution = b"pHYs" + 2 * round(_DPI / 0.0254).to_bytes(4)
    return SIGNATURE.encode() in data or (b"Matplotlib" in data and resolution in data)
