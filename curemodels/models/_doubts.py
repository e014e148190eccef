"""Reasons to doubt a fit. ``benchmarks/thresholds.py`` shows how often each is raised."""

import numpy as np

from curemodels._typing import Array
from curemodels.censoring._base import Estimator
from curemodels.formula._dataset import Dataset
from curemodels.mixture._em import HEAVY_TIES, tie_weight
from curemodels.numerics._followup import late_share, maller_zhou

_HEAVY_WEIGHT = 15.0
_HEAVY_SHARE = 0.05
_CLEAR_PLATEAU = 1e-5
_LATE_SHARE = 0.2
_GONE = 1e-12
_GONE_SHARE = 0.06
_MOST_CHECKED = 500
_FEW_GROUPS = 15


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


def out_of_reach(censoring: Estimator, weights: Array) -> list[str]:
    """Find events that no weight can stand for, because their subjects are sure to have left."""
    sample = censoring.sample
    if not sample.names and sample.strata is None:
        return []
    events, rows = (
        found[:: 1 + len(found) // _MOST_CHECKED]
        for found in (np.flatnonzero(weights), np.arange(len(weights)))
    )
    events = events[np.argsort(sample.time[events])]
    reached = np.cumsum((sample.counts * weights)[events])
    typical = sample.time[events[np.searchsorted(reached, reached[-1] * np.arange(0.05, 1, 0.1))]]
    strata = None if sample.strata is None else sample.strata[rows]
    survival = censoring.curve.survival_before(typical[:, None], sample.exog[rows], strata)
    share = np.average((survival < _GONE).mean(axis=0), weights=sample.counts[rows])
    if share <= _GONE_SHARE:
        return []
    return [
        f"Some subjects are never followed for long enough: by the censoring model, {share:.0%} "
        "of typical event times come when the subject is sure to have left, so cure may be "
        "overstated. Set a horizon that all can reach, or remove a censoring term, such as entry "
        "date, that fixes the length of follow-up."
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


def few_groups(data: Dataset, cov_type: str) -> list[str]:
    if data.groups is None or cov_type == "none" or data.groups.max() + 1 >= _FEW_GROUPS:
        return []
    return [
        f"There are only {data.groups.max() + 1} groups in {data.labels['groups']!r}, so standard "
        "errors may be far too small. With so few, use it as a covariate instead."
    ]


def heavy_ties(data: Dataset) -> list[str]:
    if tie_weight(data.time, data.event, data.counts) <= HEAVY_TIES:
        return []
    return [
        f"Event times are heavily tied ({len(np.unique(data.time[data.event]))} distinct values), "
        "which biases this estimator towards less cure. Pass baseline='discrete'."
    ]
