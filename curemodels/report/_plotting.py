"""Drawing that the figures share. matplotlib is imported when the first one is drawn."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels.report import _layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 15
_MOST_IN_LEGEND = 40
# Neighbours differ in lightness, for print in grey, and none rests on red against green.
_COLOURS = ("#004488", "#D55E00", "#56B4E9", "#00664B", "#E69F00", "#882255", "#CC79A7", "#777777")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "so^Dv<>PX"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0}


def plain(label: Any) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return str(label).replace("$", r"\$")


def wrapped(label: Any, width: int) -> str:
    """Break a long label into lines."""
    lines = str(label).splitlines()
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in lines)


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


def level_dashes(k: int) -> str:
    """Return a line style, which changes each time that the colours run out."""
    return _DASHES[k // len(_colours()) % len(_DASHES)]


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
    a label, it stays out of the legend.
    """
    dashes = "-"
    if colour is None:
        k = sum(not str(line.get_label()).startswith("_") for line in ax.lines)
        colour, dashes = level_colour(k), level_dashes(k)
    ax.plot(
        np.asarray(x),
        np.asarray(y),
        drawstyle="default" if smooth else "steps-post",
        color=colour,
        linestyle=dashes,
        label=None if label is None else legend_label(label),
    )
    if band is not None:
        lower, upper = np.asarray(band)
        step: Any = None if smooth else "post"
        ax.fill_between(
            np.asarray(x), lower, upper, step=step, color=colour, alpha=0.15, linewidth=0
        )
    return colour


def legend(ax: "Axes", title: str | None = None, **style: Any) -> "Axes":
    """Name the labelled artists, clear of the data. An earlier legend's title is kept."""
    handles, labels = ax.get_legend_handles_labels()
    if not 0 < len(handles) <= _MOST_IN_LEGEND:
        return ax
    if title:
        title = plain(wrapped(title, 36))
    elif (earlier := ax.get_legend()) is not None:
        title = earlier.get_title().get_text()
    if len(handles) > 6:
        style.setdefault("fontsize", "small")
    columns = 1 + (len(handles) - 1) // 20
    box = ax.legend(handles, labels, title=title, frameon=False, ncols=columns, **style)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(wrapped(label[1:] if label.startswith(" _") else label, 50))
    _layout.place_legend(ax, box)
    return ax


def probability_scale(ax: "Axes", title: str | None = None) -> "Axes":
    ax.set_ylim(0, 1.02)
    ax.set_xlim(left=0)
    return legend(ax, title)


def _spread_out(heights: pd.Series, gap: float) -> pd.Series:
    """Move labels apart until they are `gap` from each other, keeping their order."""
    heights = heights.sort_values()
    ladder = gap * np.arange(len(heights))
    slack = heights.to_numpy() - ladder
    up, down = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
    return pd.Series((up + down) / 2 + ladder, index=heights.index)


def paths(ax: "Axes | None", path: pd.DataFrame, criterion: pd.Series, chosen: float) -> "Axes":
    """Draw coefficients against alpha, each named at the unpenalized end."""
    ax = axes(ax, "alpha", "Standardized coefficient")
    alphas, ends = path.index.to_numpy(), path.iloc[-1]
    colours = {name: ax.plot(alphas, path[name].to_numpy())[0].get_color() for name in path}
    ends = ends[ends != 0]
    ends = ends[ends.abs().nlargest(_MOST_LABELS).index]
    span, start = np.ptp(alphas) or 1.0, alphas.min()
    for name, height in _spread_out(ends, 0.045 * np.ptp(ax.get_ylim())).items():
        ax.annotate(
            plain(name),
            (start, ends[name]),
            (start - 0.02 * span, height),
            color=colours[name],
            ha="right",
            va="center",
            fontsize="small",
        )
    margin = min(0.6, 0.05 + 0.018 * max((len(str(name)) for name in ends.index), default=0))
    ax.set_xlim(start - margin * span, alphas.max() + 0.02 * span)
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])
    ax.plot([start, alphas.max()], [0, 0], color="0.45", linewidth=0.8, zorder=0)
    marker = ax.axvline(chosen, **GUIDE, label=f"alpha = {chosen:.3g}")
    second = ax.twinx()
    values = criterion.where(np.isfinite(criterion)).to_numpy()
    (curve,) = second.plot(alphas, values, ":", color="black", label=criterion.name)
    second.set_ylabel(criterion.name)
    ax.legend(
        handles=[marker, curve],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
    )
    return ax
