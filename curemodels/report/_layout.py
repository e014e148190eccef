"""Where things go in a figure: text, panels and legends that keep clear of each other."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

_CORNERS = ("upper right", "lower left", "lower right", "upper left")
#: Points left, below and right of axes that matplotlib's default grid keeps for their labels.
_MARGINS = (45, 36, 6)


def plain(label: Any) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return str(label).replace("$", r"\$")


def wrapped(label: Any, width: int) -> str:
    """Break a long label into lines."""
    lines = str(label).splitlines()
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in lines)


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


@dataclass
class _Inset:
    """Keeps axes so many inches inside their cell, even after tight_layout moves the cell."""

    ax: Any
    left: float = 0
    below: float = 0
    right: float = 0

    def __call__(self, ax: Any, renderer: Any) -> Any:
        from matplotlib.transforms import Bbox

        cell, dpi = self.cell(), ax.figure.dpi
        x1 = max(cell.x1 - self.right * dpi, cell.x0 + cell.width / 4)
        x0 = min(cell.x0 + self.left * dpi, x1 - cell.width / 4)
        y0 = cell.y0 + min(self.below * dpi, 0.75 * cell.height)
        return Bbox.from_extents(x0, y0, x1, cell.y1).transformed(
            ax.figure.transSubfigure.inverted()
        )

    def cell(self) -> Any:
        return self.ax.get_position(original=True).transformed(self.ax.figure.transSubfigure)

    def get_subplotspec(self) -> Any:
        return self.ax.get_subplotspec()


def settle(ax: "Axes") -> None:
    """Give `ax` its final place, with room for what is written around it.

    In a figure without a layout engine, `ax` shrinks until that text is within its own cell.
    """
    figure: Any = ax.figure
    if _arranges_itself(ax):
        figure.figure.get_layout_engine().execute(figure.figure)
        return
    locator: Any = ax.get_axes_locator()
    inset = locator or _Inset(ax)
    if not isinstance(inset, _Inset) or ax.get_subplotspec() is None:  # placed by the user
        return
    cell, outer = inset.cell(), ax.get_tightbbox()
    assert outer is not None
    left, below, right = np.array(_MARGINS) * figure.dpi / 72 * font_size() / 10
    inset.left += max(0, max(cell.x0 - left, 2) - outer.x0) / figure.dpi
    inset.below += max(0, max(cell.y0 - below, 2) - outer.y0) / figure.dpi
    inset.right += max(0, outer.x1 - cell.x1 - right) / figure.dpi
    if inset.left or inset.below or inset.right:
        ax.set_axes_locator(inset)
        ax.apply_aspect(inset(ax, None))


def _move(legend: "Legend", corner: str) -> None:
    legend._loc = legend.codes[corner]  # type: ignore[attr-defined]  # set_loc needs matplotlib 3.8


def move_to_free_corner(ax: "Axes", legend: "Legend") -> bool:
    """Move a legend to a corner with no data or text in it; return whether there is one."""
    legend.set_in_layout(False)
    settle(ax)
    ax.get_xlim(), ax.get_ylim()  # applies pending autoscaling
    lines = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    bands = [ax.transData.transform_path(p) for c in ax.collections for p in c.get_paths()]
    texts = [text.get_window_extent() for text in ax.texts]
    for corner in _CORNERS:
        _move(legend, corner)
        box = legend.get_window_extent()
        if (
            box.width < ax.bbox.width
            and box.height < ax.bbox.height
            and not any(len(x) and x.intersects_bbox(box, filled=False) for x in lines)
            and not any(path.intersects_bbox(box) for path in bands)
            and not any(box.overlaps(text) for text in texts)
        ):
            return True
    return False


def move_beside(ax: "Axes", legend: "Legend") -> None:
    _move(legend, "upper left")
    legend.set_bbox_to_anchor((1, 1))
    legend.set_in_layout(True)
    settle(ax)


def characters_across(ax: "Axes") -> float:
    """Return about how many characters of the style's text fit across the axes."""
    return ax.bbox.width * 72 / ax.figure.dpi / (0.54 * font_size())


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
