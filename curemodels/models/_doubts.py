"""Reasons to doubt a fit. ``benchmarks/thresholds.py`` shows how often each is raised."""

import numpy as np

from curemodels._typing import Array
from curemodels.formula._dataset import Dataset
from curemodels.mixture._em import HEAVY_TIES, tie_weight
from curemodels.numerics._followup import late_share, maller_zhou

_HEAVY_WEIGHT = 15.0
_HEAVY_SHARE = 0.05
_CLEAR_PLATEAU = 1e-5
_LATE_SHARE = 0.2


def effective_size(weights: Array, counts: Array) -> float:
    """Return Kish's effective number of events under their inverse probability weights."""
    scaled = weights / weights.max()
    return float((counts @ scaled) ** 2 / (counts @ scaled**2))


def heavy_weights(weights: Array, counts: Array) -> list[str]:
    largest, share = weights.max(), weights.max() / (counts @ weights)
    if largest <= _HEAVY_WEIGHT or share <= _HEAVY_SHARE:
        return []
    return [
        f"A few subjects carry the fit: one event has a weight of {largest:.3g}, {share:.0%} of "
        "the total. See diagnostics.weights(results); set a horizon before the latest events, "
        "or simplify the censoring model."
    ]


def short_follow_up(data: Dataset, remedy: str) -> list[str]:
    # Maller and Zhou's test alone errs too often in both directions. Here it only excuses a clear
    # plateau, and the warning rests on the curve's still falling.
    arrays = data.time, data.event, data.counts
    test = maller_zhou(*arrays)
    if test.pvalue <= _CLEAR_PLATEAU or (share := late_share(*arrays)) <= _LATE_SHARE:
        return []
    return [
        f"Follow-up looks too short to tell cure from a late event: {share:.0%} of the fall in "
        f"survival is in its second half, and the last event, at {test.last_event:g}, is near its "
        f"end, at {test.last_time:g}. Cure may be overstated. {remedy}"
    ]


def heavy_ties(data: Dataset) -> list[str]:
    if tie_weight(data.time, data.event, data.counts) <= HEAVY_TIES:
        return []
    return [
        f"Event times are heavily tied ({len(np.unique(data.time[data.event]))} distinct values), "
        "which biases this estimator towards less cure. Pass baseline='discrete'."
    ]
