"""Reasons to doubt a fit. ``benchmarks/thresholds.py`` shows how often each is raised."""

import numpy as np

from curemodels._typing import Array
from curemodels.formula._dataset import Dataset
from curemodels.mixture._em import HEAVY_TIES, tie_weight
from curemodels.numerics._followup import maller_zhou

_HEAVY_WEIGHT = 20.0
_HEAVY_SHARE = 0.1
_FOLLOW_UP_LEVEL = 0.01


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
    test = maller_zhou(data.time, data.event, data.counts)
    if test.pvalue <= _FOLLOW_UP_LEVEL:
        return []
    return [
        f"Follow-up looks too short to tell cure from a late event: it ends at {test.last_time:g}"
        f", and the last event is at {test.last_event:g} (Maller-Zhou p = {test.pvalue:.2g}). "
        f"Cure may be overstated. {remedy}"
    ]


def heavy_ties(data: Dataset) -> list[str]:
    if tie_weight(data.time, data.event, data.counts) <= HEAVY_TIES:
        return []
    return [
        f"Event times are heavily tied ({len(np.unique(data.time[data.event]))} distinct values), "
        "which biases this estimator towards less cure. Pass baseline='discrete'."
    ]
