"""Text on a figure: names beside curves and points, and notes and tables under the axes."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from curemodels._typing import Array
from curemodels.report._layout import characters_across, font_size, plain, settle, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Where a label may go around its point, in order of preference.
_DIRECTIONS = ((-1, 0), (1, 0), (0, 1), (0, -1), (-1, 1), (1, 1), (-1, -1), (1, -1))


def _spread_out(heights: Array, gap: float, low: float, high: float) -> Array:
    """Move labels apart until they are `gap` from each other, in order and within limits."""
    order = np.argsort(heights, kind="stable")
    ladder = gap * np.arange(len(heights))
    slack = heights[order] - ladder
    up, down = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
    spread = np.empty(len(heights))
    spread[order] = np.clip((up + down) / 2, low, high - ladder[-1]) + ladder
    return spread


def name_ends(
    ax: "Axes", x: float, ends: Mapping[Any, float], colours: Mapping[Any, Any], *, left: bool
) -> None:
    """Name curves where they end at `x`, widening the axis. Later names go if there is no room."""
    settle(ax)
    texts = [
        ax.text(x, y, plain(wrapped(name, 36)), va="center", fontsize="small")
        for name, y in ends.items()
    ]
    if not texts:
        return
    boxes = [text.get_window_extent() for text in texts]
    gap = 1.15 * max(box.height for box in boxes) / ax.bbox.height
    room = max(1, int(1 / gap))
    for text in texts[room:]:
        text.remove()
    leader = 1.6 * font_size() * ax.figure.dpi / 72 / ax.bbox.width
    share = min(0.6, max(box.width for box in boxes[:room]) / ax.bbox.width + leader + 0.04)
    (start, stop), (low, high) = ax.get_xlim(), ax.get_ylim()
    span = (stop - x if left else x - start) / (1 - share)
    ax.set_xlim((stop - span, stop) if left else (start, start + span))
    first, last = (0, stop) if left else (start, x)
    ax.set_xticks([tick for tick in ax.get_xticks() if first <= tick <= last])

    names, gap = list(ends)[:room], gap * (high - low)
    heights = _spread_out(np.array([ends[n] for n in names]), gap, low + gap / 2, high - gap / 2)
    step = -leader * span if left else leader * span
    for name, text, height in zip(names, texts, heights, strict=False):
        text.set(position=(x + step, height), ha="right" if left else "left")
        line = {"arrowstyle": "-", "color": colours[name], "linewidth": 0.6}
        ax.annotate("", (x, ends[name]), (x + step, height), arrowprops=line)


def name_points(ax: "Axes", x: Array, y: Array, names: Mapping[int, str]) -> None:
    """Name some of the points, by position, each on the side where it hides least."""
    ax.margins(y=0.1)
    settle(ax)
    ax.get_xlim(), ax.get_ylim()  # applies pending autoscaling
    points = ax.transData.transform(np.column_stack([x, y]))
    taken: list[Any] = []
    places = [(dx, dy, distance) for distance in (5, 17, 29) for dx, dy in _DIRECTIONS]

    def move(label: Any, place: tuple[int, int, int]) -> Any:
        dx, dy, distance = place
        label.set(
            position=(distance * dx, distance * dy * font_size() / 10),
            ha=("right", "center", "left")[dx + 1],
            va=("top", "center", "bottom")[dy + 1],
        )
        return label.get_window_extent().padded(2)

    def faults(box: Any) -> tuple[int, bool, int]:
        inside = ax.bbox.contains(box.x0, box.y0) and ax.bbox.contains(box.x1, box.y1)
        return box.count_overlaps(taken), not inside, box.count_contains(points)

    for k, name in names.items():
        label = ax.annotate(
            plain(name), (x[k], y[k]), (0, 0), textcoords="offset points", fontsize="small"
        )
        label.set_in_layout(False)
        scores = [faults(move(label, place)) for place in places]
        best = places[scores.index(min(scores))]
        taken.append(move(label, best))
        if best[2] > places[0][2]:
            line = {"arrowstyle": "-", "color": "0.45", "linewidth": 0.6, "shrinkA": 0}
            ax.annotate("", label.xy, label.xyann, textcoords="offset points", arrowprops=line)


def _write_below(
    ax: "Axes", text: str, x: float, shift: tuple[float, float], **style: Any
) -> None:
    """Write at `x` under the axis label, shifted by so many times the size of the text."""
    size = font_size()
    offset = (shift[0] * size, -shift[1] * size)
    place = (ax.get_xaxis_transform(), ax.xaxis.label)
    ax.annotate(
        plain(text), (x, 0), offset, place, "offset points", va="top", fontsize="small", **style
    )


def _at_risk_cells(at_risk: Callable[[float], float], ticks: Sequence[float]) -> list[str]:
    """Return the number at each tick. Of the zeros after follow-up ends, only the first shows."""
    counts = [round(at_risk(tick)) for tick in ticks]
    shown = len(np.trim_zeros(counts, "b")) + 1
    return [str(count) for count in counts[:shown]]


def write_at_risk(
    ax: "Axes", heading: str, rows: Mapping[Any, Callable[[float], float]], colours: Sequence[Any]
) -> None:
    """Write under each tick of the time axis the number at risk that each row's function gives."""
    ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]]
    ax.set_xticks(ticks)
    table = {name: _at_risk_cells(at_risk, ticks) for name, at_risk in rows.items()}
    start = ax.get_xlim()[0]
    indent = 1 + 0.27 * max((len(cells[0]) for cells in table.values() if cells), default=0)
    _write_below(ax, heading, start, (-indent, 0.3), ha="right", weight="bold")
    depth = 0.3 + 1.25 * (1 + heading.count("\n"))
    for (name, cells), colour in zip(table.items(), colours, strict=True):
        label = wrapped(name, 28)
        _write_below(ax, label, start, (-indent - 1.2, depth), ha="right")
        _write_below(
            ax, "\N{EM DASH}", start, (-indent, depth), ha="right", color=colour, weight="bold"
        )
        for tick, cell in zip(ticks, cells, strict=False):
            _write_below(ax, cell, tick, (0, depth), ha="center")
        depth += 1.25 + label.count("\n")


def note_below(ax: "Axes", notes: Sequence[str], under: Any = None) -> None:
    """Write notes under the axis label, or `under` another artist, no wider than the axes."""
    if not notes:
        return
    settle(ax)
    width = max(30, int(1.2 * characters_across(ax)))
    ax.annotate(
        plain(wrapped("\n".join(notes), width)),
        (0, 0),
        (0, -0.6 * font_size()),
        ("axes fraction", under or ax.xaxis.label),
        "offset points",
        va="top",
        fontsize="small",
    )
    settle(ax)
