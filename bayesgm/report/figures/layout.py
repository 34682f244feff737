"""A quick layout for the report's figures, each of which is one grid of axes.

Matplotlib's constrained layout measures everything several times over, which is a third of the report's time.
"""

from collections.abc import Iterable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

# In points.
_EDGE, _GAP, _TICK, _OVERHANG = 4, 9, 7, 14


class GridFigure(Figure):
    """A figure that fits its margins and gaps to its labels as it is drawn."""

    def draw(self, renderer: RendererBase) -> None:
        point, (width, height) = self.dpi / 72, self.bbox.size
        rows, columns = self.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
        left, below, above = [0.0] * columns, [0.0] * rows, [0.0] * rows
        for index, ax in enumerate(self.axes):
            row, column = divmod(index, columns)
            left[column] = max(left[column], _depth(ax.yaxis, 0, renderer))
            below[row] = max(below[row], _depth(ax.xaxis, 1, renderer))
            above[row] = max(above[row], _headroom(ax, renderer))
        x0, x1 = left[0] + _EDGE * point, width - _OVERHANG * point
        y0 = below[-1] + _extent(self.texts, 1, renderer) + _GAP * point
        y1 = height - above[0] - _extent(self.legends, 1, renderer) - _GAP * point
        across = max(left[1:], default=0) + _OVERHANG * point
        down = max(below[:-1], default=0) + max(above[1:], default=0) + _GAP * point
        self.subplots_adjust(
            x0 / width,
            y0 / height,
            x1 / width,
            y1 / height,
            across * columns / (x1 - x0 - across * (columns - 1)),
            down * rows / (y1 - y0 - down * (rows - 1)),
        )
        super().draw(renderer)


def _extent(artists: Iterable[Artist], along: int, renderer: RendererBase) -> float:
    """The greatest width (0) or height (1), in pixels."""
    return max((artist.get_window_extent(renderer).size[along] for artist in artists), default=0.0)


def _depth(axis: Axis, along: int, renderer: RendererBase) -> float:
    """How far an axis's ticks and name reach out from its panel."""
    if not axis.get_visible():
        return 0.0
    parts = _extent(axis.get_majorticklabels(), along, renderer), _extent([axis.label], along, renderer)
    return sum(part + _TICK * axis.axes.figure.dpi / 72 for part in parts if part)


def _headroom(ax: Axes, renderer: RendererBase) -> float:
    """How far a title or a legend stands above a panel."""
    tops = [artist.get_window_extent(renderer).y1 for artist in (ax.title, ax.get_legend()) if artist]
    return max(max(tops) - ax.bbox.y1, 0)
