"""Warnings about the weights. ``benchmarks/thresholds.py`` shows how often each is raised."""

import numpy as np

from curemodels._errors import warn
from curemodels._typing import Array
from curemodels.base._specification import Specification
from curemodels.base._warnings import data_warnings
from curemodels.censoring._base import Estimator
from curemodels.ipcw._response import Response

_HEAVY_WEIGHT = 15.0
_HEAVY_SHARE = 0.05
_GONE = 1e-12
_GONE_SHARE = 0.06
_MOST_CHECKED = 500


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


def positivity(censoring: Estimator, weights: Array) -> list[str]:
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


def first_step_warnings(spec: Specification, response: Response, cov_type: str) -> list[str]:
    """Give every warning that the data and the weights call for, and return them."""
    data, censoring = spec.data, response.censoring
    warnings = censoring.warnings + heavy_weights(response.weights, data.counts)
    warnings += positivity(censoring, response.weights)
    warnings += data_warnings(spec, cov_type)
    for message in warnings:
        warn(message)
    return warnings
