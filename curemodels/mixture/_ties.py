"""How coarse the event times are."""

import numpy as np

from curemodels._typing import Array

#: Above this mean hazard at an event's own time, ties bias the continuous-time fit noticeably.
HEAVY_TIES = 0.08


def tie_weight(time: Array, event: Array, counts: Array, entry: Array | None = None) -> float:
    """Return the share of the remaining events that tie with an event, averaged over events.

    It is near the hazard of the uncured in one unit of recorded time, and zero without ties.
    `counts` are frequencies: a subject with a large sampling weight does not tie with itself.
    """
    times, tie = np.unique(time[event], return_inverse=True)
    deaths = np.bincount(tie, counts[event])
    leaving = deaths
    if entry is not None:
        missed = np.searchsorted(times, entry[event], side="right")
        leaving = deaths - np.bincount(missed, counts[event], len(times) + 1)[1:]
    remaining = np.cumsum(leaving[::-1])[::-1]
    return float(deaths @ (np.maximum(deaths - 1, 0) / remaining) / deaths.sum())
