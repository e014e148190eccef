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


def heavy_weights(data: Sample, weights: Array, lone: bool = True) -> str | None:
    """Describe the weights, if together they waste the rest, or if one has too much of them.

    A `lone` weight counts only where there is no fit, by which to judge its influence.
    """
    if weights.max() <= _HEAVY_WEIGHT:
        return None
    whole = data.weighted(weights)
    heaviest = np.argmax(whole * (weights > _HEAVY_WEIGHT), keepdims=True)
    share, judged = whole[heaviest].item() / (data.counts @ whole), weights.copy()
    if not lone and data.counts[heaviest] <= 1:
        judged[heaviest] = 1
    efficiency = effective_size(data, judged) / effective_size(data, np.sign(weights))
    if efficiency >= _LEAST_EFFICIENCY and not (lone and share > _HEAVY_SHARE):
        return None
    return (
        f"A few weights carry the fit, led by {name_events(data, weights, heaviest)}: "
        f"{data.counts @ (weights > 0):.0f} events count as {effective_size(data, weights):.0f}."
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
        "Some subjects are never followed for long enough, as with a term for entry date: by the "
        f"censoring model, {share:.0%} of events cannot be seen, so cure may be overstated."
    )
