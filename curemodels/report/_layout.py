"""Where things go in a figure: panels, legends and labels that keep clear of each other."""

from typing import TYPE_CHECKING, Any

import numpy as np

from curemodels._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

_CORNERS = ("upper right", "lower left", "lower right", "upper left")
#: Points left, below and right of axes that matplotlib's default grid keeps for their labels.
_MARGINS = (45, 36, 6)


def font_size() -> float:
    """Return the points in the style's text."""
    import matplotlib as mpl

    return float(mpl.rcParams["font.size"])


def new_figure(width: float, height: float) -> "Figure":
    """Return a figure of this size in inches, or larger for a style with large text."""
    import matplotlib.pyplot as plt

    scale = max(1, font_size() / 10)
    return plt.figure(figsize=(width * scale, height * scale), layout="constrained")


def _arranges_itself(ax: "Axes") -> bool:
    from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

    figure: Any = ax.figure
    return isinstance(
        figure.figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine
    )


def settle(ax: "Axes") -> None:
    """Give `ax` its final place, with room for what is written around it.

    In a figure without a layout engine, `ax` shrinks until that text is within its own cell.
    """
    from matplotlib.transforms import Bbox

    figure: Any = ax.figure
    if _arranges_itself(ax):
        figure.figure.get_layout_engine().execute(figure.figure)
        return
    if (place := ax.get_subplotspec()) is None:
        return
    cell = place.get_position(figure).transformed(figure.transSubfigure)
    left, below, right = np.array(_MARGINS) * figure.dpi / 72 * font_size() / 10
    inner, outer = ax.bbox, ax.get_tightbbox()
    assert outer is not None
    x0 = inner.x0 + max(0, max(cell.x0 - left, 2) - outer.x0)
    y0 = inner.y0 + max(0, max(cell.y0 - below, 2) - outer.y0)
    x1 = inner.x1 - max(0, outer.x1 - cell.x1 - right)
    if x1 - x0 < cell.width / 5:
        x0, x1 = inner.x0, inner.x1
    if inner.y1 - y0 < cell.height / 5:
        y0 = inner.y0
    shrunk = Bbox.from_extents(x0, y0, x1, inner.y1)
    ax.set_position(shrunk.transformed(figure.transSubfigure.inverted()))
    ax.set_in_layout(True)  # so that a later tight_layout() still arranges it


def place_legend(ax: "Axes", legend: "Legend") -> None:
    """Move a legend to a corner that has no data in it, or else beside the axes."""
    from matplotlib.legend import Legend

    def move(place: str) -> None:
        legend._loc = Legend.codes[place]  # type: ignore[attr-defined]  # set_loc needs 3.8

    legend.set_in_layout(False)
    settle(ax)
    ax.get_xlim(), ax.get_ylim()  # applies pending autoscaling
    lines = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    bands = [ax.transData.transform_path(p) for c in ax.collections for p in c.get_paths()]
    for corner in _CORNERS:
        move(corner)
        box = legend.get_window_extent()
        if (
            box.width < ax.bbox.width
            and box.height < ax.bbox.height
            and not any(path.intersects_bbox(box, filled=False) for path in lines)
            and not any(path.intersects_bbox(box) for path in bands)
        ):
            return
    if box.width > 0.6 * ax.bbox.width:  # beside the axes, it would leave them too narrow
        move("best")
        legend.set_frame_on(True)
        return
    move("upper left")
    legend.set_bbox_to_anchor((1, 1))
    legend.set_in_layout(True)
    settle(ax)


def panel_above(ax: "Axes", share: float) -> "Axes":
    """Give the top `share` of the place of `ax` to a new panel with the same x axis."""
    figure: Any = ax.figure
    if (place := ax.get_subplotspec()) is None:
        x, y, width, height = ax.get_position().bounds
        ax.set_position((x, y, width, height * (0.94 - share)))
        panel = figure.add_axes((x, y + height * (1 - share), width, height * share), sharex=ax)
    else:
        gap = None if _arranges_itself(ax) else 0.3 if ax.get_title() else 0.08
        grid = place.subgridspec(2, 1, height_ratios=[share, 1 - share], hspace=gap)
        ax.set_subplotspec(grid[1])
        panel = figure.add_subplot(grid[0], sharex=ax)
    panel.tick_params(labelbottom=False)
    figure.sca(ax)
    return panel


def spread_out(heights: Array, gap: float, low: float, high: float) -> Array:
    """Move labels apart until they are `gap` from each other, in order and within limits."""
    order = np.argsort(heights, kind="stable")
    ladder = gap * np.arange(len(heights))
    slack = heights[order] - ladder
    up, down = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
    spread = np.empty(len(heights))
    spread[order] = np.clip((up + down) / 2, low, high - ladder.max(initial=0)) + ladder
    return spread
