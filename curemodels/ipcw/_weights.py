"""Checks on the inverse probability weights. ``benchmarks/thresholds.py`` shows their rates."""

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Estimator
from curemodels.frames import Sample
from curemodels.numerics import weighted_quantile

_HEAVY_WEIGHT = 20.0
_HEAVY_SHARE = 0.05
_LEAST_EFFICIENCY = 0.25
_NEGLIGIBLE = 1e-12
_UNSEEN_SHARE = 0.06
_MOST_CHECKED = 500


def effective_size(data: Sample, weights: Array) -> float:
    """Return Kish's effective number of events, under `weights` and any sampling weights."""
    weights = data.weighted(weights)
    scaled = weights / weights.max()
    return float((data.counts @ scaled) ** 2 / (data.counts @ scaled**2))


def name_events(data: Sample, weights: Array, rows: Array) -> str:
    labels = data.index[rows].tolist()
    return ", ".join(
        f"row {label!r} (time {data.time[row]:g}, weight {weights[row]:.3g})"
        for label, row in zip(labels, rows, strict=True)
    )


def heavy_weights(data: Sample, weights: Array) -> str | None:
    """Describe the weights, if one event has too much of them or together they waste the rest."""
    if weights.max() <= _HEAVY_WEIGHT:
        return None
    whole = data.weighted(weights)
    heaviest = np.argmax(whole * (weights > _HEAVY_WEIGHT), keepdims=True)
    share, size = whole[heaviest].item() / (data.counts @ whole), effective_size(data, weights)
    if share <= _HEAVY_SHARE and size >= _LEAST_EFFICIENCY * effective_size(
        data, np.sign(weights)
    ):
        return None
    return (
        f"A few subjects carry the fit: the event in {name_events(data, weights, heaviest)} has "
        f"{share:.1%} of all the weight, and the {data.counts @ (weights > 0):.0f} events count "
        f"as {size:.0f}."
    )


def positivity(censoring: Estimator, weights: Array) -> str | None:
    """Describe events that no weight can stand for, as their subjects are sure to have left."""
    problem = censoring.problem
    if not problem.names and problem.strata is None:
        return None
    # On large data, a regular sample in order of time does not depend on the order of the rows.
    by_time = np.argsort(problem.data.time)
    events, rows = (
        found[:: 1 + len(found) // _MOST_CHECKED]
        for found in (by_time[weights[by_time] > 0], by_time)
    )
    data = problem.data
    stood_for = data.case_weights[events] * weights[events]
    typical = weighted_quantile(data.time[events], stood_for, np.arange(0.05, 1, 0.1))
    strata = None if problem.strata is None else problem.strata[rows]
    survival = censoring.curve.survival_before(typical[:, None], problem.exog[rows], strata)
    share = np.average((survival < _NEGLIGIBLE).mean(axis=0), weights=data.case_weights[rows])
    if share <= _UNSEEN_SHARE:
        return None
    return (
        f"Some subjects are never followed for long enough: by the censoring model, {share:.0%} "
        "of typical event times come when the subject is sure to have left, so cure may be "
        "overstated. A term such as entry date does that, and can leave censor= only if it has "
        "no bearing on the event."
    )
