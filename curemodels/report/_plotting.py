"""Drawing that the figures share. matplotlib is imported when the first one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 15
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0}


def plain(label: Any) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return str(label).replace("$", r"\$")


def axes(ax: "Axes | None", xlabel: str, ylabel: str, height: float = 4.5) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.5, height), layout="constrained")[1]
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    return ax


def steps(ax: "Axes", x: Any, y: Any, label: Any, band: tuple[Any, Any] | None = None) -> Any:
    """Draw a step curve, with a band if given; return its colour."""
    colour = ax.step(np.asarray(x), np.asarray(y), where="post", label=plain(label))[0].get_color()
    if band is not None:
        lower, upper = np.asarray(band)
        ax.fill_between(
            np.asarray(x), lower, upper, step="post", color=colour, alpha=0.15, linewidth=0
        )
    return colour


def probability_scale(ax: "Axes", title: str | None = None) -> "Axes":
    ax.set_ylim(0, 1.02)
    ax.set_xlim(left=0)
    if len(ax.get_legend_handles_labels()[0]) <= _MOST_LABELS:
        ax.legend(frameon=False, title=title and plain(title))
    return ax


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
