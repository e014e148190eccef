"""Drawing that the figures share. matplotlib is imported when the first one is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels.report import _layout
from curemodels.report._labels import name_ends
from curemodels.report._layout import plain, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

_MOST_LABELS = 15
_MOST_IN_LEGEND = 22
# Neighbours differ in lightness, for print in grey, and none rests on red against green.
_COLOURS = ("#004488", "#D55E00", "#56B4E9", "#00664B", "#E69F00", "#882255", "#CC79A7", "#777777")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "so^DvPX"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0}


def legend_label(name: Any) -> str:
    """Return an artist's label. Legends skip a leading underscore, so a space goes before one."""
    label = plain(name)
    return f" {label}" if label.startswith("_") else label


def _colours() -> Any:
    """Return the colours of the user's style, or ours in place of matplotlib's default ones."""
    import matplotlib as mpl

    cycle = mpl.rcParams["axes.prop_cycle"].by_key()
    if cycle == mpl.rcParamsDefault["axes.prop_cycle"].by_key():
        return _COLOURS
    return cycle.get("color", [ink()])


def ink() -> Any:
    """Return the colour of text, which shows on the background of any style."""
    import matplotlib as mpl

    return mpl.rcParams["text.color"]


def level_colour(k: int) -> Any:
    colours = _colours()
    return colours[k % len(colours)]


def level_marker(k: int) -> str:
    return _MARKERS[k % len(_MARKERS)]


def axes(
    ax: "Axes | None", xlabel: str, ylabel: str, height: float = 4.5, width: float = 7.5
) -> "Axes":
    """Return `ax`, or new axes of this size in inches, with any label that it lacks."""
    from matplotlib.axes import Axes

    if ax is None:
        ax = _layout.new_figure(width, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise CureError(
            f"ax must be one matplotlib Axes; got {type(ax).__name__}. From a grid, pass one "
            "cell, such as ax=axes[0]."
        )
    if not ax.get_xlabel():
        ax.set_xlabel(plain(wrapped(xlabel, 70)))
    if not ax.get_ylabel():
        ax.set_ylabel(plain(wrapped(ylabel, 45)))
    return ax


def panels(titles: Sequence[Any], xlabel: str, ylabel: str, key_lines: int = 1) -> list["Axes"]:
    """Return a new figure's panels, which share their scales, with room for a key below."""
    columns = min(len(titles), 2 if len(titles) == 4 else 3 if len(titles) < 10 else 4)
    rows = -(-len(titles) // columns)
    figure = _layout.new_figure(max(7.5, 2.5 * columns), 0.5 + 2.6 * rows + 0.22 * key_lines)
    made: list[Axes] = []
    for k, title in enumerate(titles):
        first = made[0] if made else None
        ax = figure.add_subplot(rows, columns, k + 1, sharex=first, sharey=first)
        ax.set_title(plain(wrapped(title, 28)), fontsize="medium")
        is_lowest, is_leftmost = k + columns >= len(titles), k % columns == 0
        ax.tick_params(labelbottom=is_lowest, labelleft=is_leftmost)
        made.append(
            axes(
                ax,
                wrapped(xlabel, 28) if is_lowest else "",
                wrapped(ylabel, 30) if is_leftmost else "",
            )
        )
    return made


def key_below_panels(ax: "Axes", title: str | None = None) -> "Axes":
    """Name the labelled artists of one of the `panels`, under them all."""
    figure: Any = ax.figure
    handles, labels = ax.get_legend_handles_labels()
    font = "small" if max(map(len, labels)) < 50 else "x-small"
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=2,
        title=title,
        frameon=False,
        fontsize=font,
        title_fontsize=font,
    )
    return ax


def steps(
    ax: "Axes",
    x: Any,
    y: Any,
    label: Any,
    band: tuple[Any, Any] | None = None,
    *,
    smooth: bool = False,
    colour: Any = None,
) -> Any:
    """Draw a step curve, or a `smooth` one, with a band if given; return its colour.

    Without a colour, it is the next level after the labelled curves that `ax` has. With None for
    a label, it stays out of the legend. A colour that one of them has gets other dashes.
    """
    labelled = [line for line in ax.lines if not str(line.get_label()).startswith("_")]
    colour = level_colour(len(labelled)) if colour is None else colour
    repeats = 0 if label is None else sum(line.get_color() == colour for line in labelled)
    ax.plot(
        np.asarray(x),
        np.asarray(y),
        drawstyle="default" if smooth else "steps-post",
        color=colour,
        linestyle=_DASHES[repeats % len(_DASHES)],
        label=None if label is None else legend_label(label),
    )
    if band is not None:
        lower, upper = np.asarray(band)
        step: Any = None if smooth else "post"
        ax.fill_between(
            np.asarray(x), lower, upper, step=step, color=colour, alpha=0.15, linewidth=0
        )
    return colour


def points(ax: "Axes", values: pd.Series, lower: pd.Series, upper: pd.Series) -> "Axes":
    """Draw each value with its interval, above its name."""
    places = np.arange(len(values))
    colours = [level_colour(k) for k in range(len(values))]
    ax.scatter(places, values, color=colours)
    ax.vlines(places, lower, upper, colors=colours)
    ax.set_xticks(places, [plain(wrapped(name, 20)) for name in values.index])
    ax.set_xlim(-0.5, len(values) - 0.5)
    return ax


def key(ax: "Axes", **style: Any) -> "Legend":
    """Return a legend of the labelled artists, with each name as it was given."""
    handles, labels = ax.get_legend_handles_labels()
    legend = ax.legend(handles, labels, frameon=False, **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(wrapped(label[1:] if label.startswith(" _") else label, 50))
    return legend


def legend(ax: "Axes", title: str | None = None) -> "Axes":
    """Put a `key` where it is clear of the data. An earlier legend's title is kept."""
    size = len(ax.get_legend_handles_labels()[0])
    if not 0 < size <= _MOST_IN_LEGEND:
        return ax
    earlier = ax.get_legend()
    is_beside = earlier is not None and earlier.get_window_extent().x0 > ax.bbox.x1
    if title:
        title = plain(wrapped(title, 36))
    elif earlier is not None:
        title = earlier.get_title().get_text()
    for font in ("small",) if size > 6 or is_beside else (None, "small"):
        box = key(ax, title=title, fontsize=font, title_fontsize=font)
        if not is_beside and _layout.move_to_free_corner(ax, box):
            return ax
    if is_beside or box.get_window_extent().width < 0.6 * ax.bbox.width:
        _layout.move_beside(ax, box)
    else:  # beside the axes, it would leave them too narrow to read
        box = key(ax, title=title, fontsize="x-small", title_fontsize="x-small", loc="best")
        box.set_frame_on(True)
    return ax


def probability_scale(ax: "Axes", title: str | None = None) -> "Axes":
    ax.set_ylim(0, 1.02)
    ax.set_xlim(left=0)
    return legend(ax, title)


def paths(ax: "Axes | None", path: pd.DataFrame, criterion: pd.Series, chosen: float) -> "Axes":
    """Draw coefficients against alpha, named at the unpenalized end, under the criterion."""
    ax = axes(ax, "Strength of the penalty (alpha)", "Standardized coefficient", 6)
    alphas, ends = path.index.to_numpy(), path.iloc[-1]
    named = ends[ends != 0].abs().nlargest(_MOST_LABELS).index
    colours = {name: level_colour(k) for k, name in enumerate(named)}
    for name in path:
        ax.plot(alphas, path[name].to_numpy(), color=colours.get(name, "0.7"))
    ax.plot([alphas.min(), alphas.max()], [0, 0], color="0.45", linewidth=0.8, zorder=0)
    ax.axvline(chosen, **GUIDE)

    panel = _layout.panel_above(ax, 0.27)
    panel.plot(alphas, criterion.where(np.isfinite(criterion)).to_numpy(), color=ink())
    panel.set_ylabel(wrapped(criterion.name, 16))
    panel.axvline(chosen, **GUIDE)
    place = panel.get_xaxis_transform()
    panel.annotate(
        f"Chosen: {chosen:.3g}",
        (chosen, 1),
        (0, 3),
        place,
        "offset points",
        ha="center",
        fontsize="small",
    )
    name_ends(ax, alphas.min(), ends[named].to_dict(), colours, left=True)
    return ax
