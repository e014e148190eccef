"""The forest plot: ratios and intervals on a log scale, with their values beside them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.report import _layout, _plotting
from curemodels.report._labels import note_below
from curemodels.report._layout import plain, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_RATIO = 1e4  # the axis does not stretch for an estimate beyond this or its inverse
_WIDEST_REACH = 20  # nor for a limit that is this many times beyond the estimates
_LINE = 0.19  # inches


def _axis_limits(table: pd.DataFrame) -> tuple[float, float]:
    ratios = table["ratio"][table["ratio"].between(1 / _LARGEST_RATIO, _LARGEST_RATIO)]
    low, high = np.min([1, *ratios]), np.max([1, *ratios])
    values = table[["lower", "upper"]].to_numpy().ravel()
    values = values[(values > low / _WIDEST_REACH) & (values < high * _WIDEST_REACH)]
    low, high = np.min([low, *values]), np.max([high, *values])
    margin = (high / low) ** 0.08 if high > low else 2
    return low / margin, high * margin


def _ticks(low: float, high: float) -> Array:
    """Return a few round ratios, with 1 among them."""
    from matplotlib.ticker import MaxNLocator

    if high / low < 3:
        return 1 + np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low - 1, high - 1))
    if high / low < 150:
        leading = [1, 1.5, 2, 3, 5, 7] if high / low < 10 else [1, 2, 5]
        return np.outer(10.0 ** np.arange(-3, 3), leading).ravel()
    return 10.0 ** np.arange(-6, 7, 1 if high / low < 1e5 else 2)


def _cell(row: Any) -> str:
    """Write a ratio and its limits, with the decimals that it takes to tell them from 1."""
    if row.left_out:
        return "not selected"
    values = np.array([row.ratio, row.lower, row.upper])
    farthest = np.nan_to_num(np.abs(values - 1), posinf=1).max()
    digits = int(np.clip(np.ceil(-np.log10(farthest / 5)), 2, 8)) if farthest else 2

    def show(value: float) -> str:
        if not np.isfinite(value):
            return "\N{INFINITY}" if value > 0 else "n/a"
        if value < 0.1 or value >= 1e5:
            return f"{value:#.2g}" if value else "0"
        return f"{value:.{digits if value < 100 else 0}f}"

    ratio, lower, upper = map(show, values)
    return ratio if np.isnan(values[1:]).all() else f"{ratio} ({lower} to {upper})"


def _draw_fit(ax: "Axes", table: pd.DataFrame, k: int, name: Any) -> None:
    """Draw one fit's rows. What is beyond the axis ends in an arrowhead."""
    (low, high), colour = ax.get_xlim(), _plotting.level_colour(k)
    style: dict[str, Any] = {"linestyle": "none", "color": colour, "clip_on": False}
    marker, places = _plotting.level_marker(k), table["place"].to_numpy()
    values, left_out = table[["ratio", "lower", "upper"]].to_numpy(), table["left_out"].to_numpy()
    ratios = np.where(table["ratio"].between(low, high), values[:, 0], np.nan)
    label = None if name is None else _plotting.legend_label(name)
    ax.plot(ratios[~left_out], places[~left_out], marker=marker, label=label, **style)
    if left_out.any():
        ax.plot(ratios[left_out], places[left_out], marker=marker, fillstyle="none", **style)
    if (known := ~np.isnan(values[:, 1:]).any(axis=1)).any():
        ax.hlines(places[known], *np.clip(values[known, 1:], low, high).T, color=colour)
    for edge, beyond, head in ((low, values < low, "<"), (high, values > high, ">")):
        if len(rows := places[beyond.any(axis=1)]):
            ax.plot(np.full(len(rows), edge), rows, marker=head, markersize=5, **style)


def _fit_text(ax: "Axes", cells: Sequence[Any], lines: float) -> None:
    """Shrink the names and cells if the axes are too short for them. A row has so many `lines`."""
    names = ax.get_yticklabels()
    row = ax.bbox.height / len(names)
    for texts, room in ((names, row), (cells, row / lines * 1.15)):
        scale = room / max(text.get_window_extent().height for text in texts)
        for text in texts if scale < 1 else ():
            text.set_fontsize(max(5, 0.95 * scale * float(text.get_fontsize())))


def forest(
    ax: "Axes | None",
    fits: Mapping[Any, pd.DataFrame],
    xlabel: str,
    heading: str,
    notes: Sequence[str],
) -> "Axes":
    """Draw a row for each term, with a line in it for each fit.

    Each frame has ``ratio``, ``lower``, ``upper`` and ``left_out``. A single fit named None gets
    no legend.
    """
    from matplotlib.axes import Axes
    from matplotlib.ticker import NullLocator

    terms = pd.Index(list(dict.fromkeys(term for fit in fits.values() for term in fit.index)))
    width = (
        int(np.clip(0.35 * _layout.characters_across(ax), 20, 40)) if isinstance(ax, Axes) else 40
    )
    names = [wrapped(term, width) for term in terms]
    lines = max(len(fits), *(0.8 * (1 + name.count("\n")) for name in names)) + 0.7
    height = 1.1 + _LINE * (
        lines * len(terms) + len(fits) - 1 + sum(1 + len(x) // 70 for x in notes)
    )
    widest = max(len(line) for name in names for line in name.splitlines() or [""])
    ax = _plotting.axes(ax, xlabel, "", height, max(7.5, 5.8 + 0.075 * widest))

    tables = [
        fit.assign(place=terms.get_indexer(fit.index) + (k - (len(fits) - 1) / 2) / lines)
        for k, fit in enumerate(fits.values())
    ]
    low, high = _axis_limits(pd.concat(tables))
    ticks = [tick for tick in _ticks(low, high) if low <= tick <= high]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:.10g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_yticks(range(len(terms)), [plain(name) for name in names])
    ax.set(xlim=(low, high), ylim=(len(terms) - 0.5, -0.5))

    beside: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
    ax.annotate(heading, (1, 1), (10, 2), "axes fraction", va="bottom", weight="bold", **beside)
    cells = []
    for k, (name, table) in enumerate(zip(fits, tables, strict=True)):
        _draw_fit(ax, table, k, name)
        for row in table.itertuples():
            place = ax.get_yaxis_transform()
            cells.append(
                ax.annotate(_cell(row), (1, row.place), (10, 0), place, va="center", **beside)
            )
    ax.axvline(1, **_plotting.GUIDE)
    if len(fits) > 1:
        for k in range(1, len(terms)):
            ax.axhline(k - 0.5, color="0.5", alpha=0.25, linewidth=0.6, zorder=0)
    key = None
    if None not in fits:
        columns = int(np.clip(54 // (6 + max(len(str(name)) for name in fits)), 1, len(fits)))
        key = _plotting.key(
            ax, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, borderaxespad=3.6
        )
    _layout.settle(ax)
    note_below(ax, notes, key)
    _fit_text(ax, cells, lines)
    return ax
