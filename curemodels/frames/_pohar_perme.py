"""Survival relative to a life table, without a model."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.frames._sample import Sample

_MOST_NODES = 500


class RelativeSurvival(NamedTuple):
    """A curve at each distinct time. It drops at deaths, and climbs between them."""

    times: Array
    survival: Array
    variance: Array


def pohar_perme(data: Sample) -> RelativeSurvival:
    """Estimate net survival, as Pohar Perme, Stare and Esteve (2012, Biometrics 68, 113-120) do.

    Each subject at risk has the weight 1 / S*(t), where S* is its expected survival from time
    zero. While nobody comes or goes, the total weight grows at the weighted expected hazard. So
    the curve is the product, over the steps between such times, of the weight that survives a
    step over the weight that began it.
    """
    time, weights = data.time, data.case_weights
    entry = np.zeros(len(time)) if data.entry is None else data.entry
    knots = np.unique(np.r_[0, entry, time])
    start, stop = np.searchsorted(knots, entry), np.searchsorted(knots, time)
    began, ended, leaving = _weight_at_risk(data, knots, start, stop)
    # Deaths at time zero take no time, and everyone who started then was at risk of them.
    began[0] = ended[0] = weights @ (start == 0)
    dying = data.event * leaving
    deaths, squares = (np.bincount(stop, x, len(knots)) for x in (dying, dying**2 / data.counts))
    # With late entry nobody may be at risk for a while, and the curve then stays as it is.
    empty = began <= 1e-9 * weights.min()
    began[empty] = ended[empty] = 1
    survival = np.cumprod(np.maximum(ended - deaths, 0) / began)
    variance = survival**2 * np.cumsum(squares / ended**2)
    seen = np.unique(stop)
    return RelativeSurvival(knots[seen], survival[seen], variance[seen])


def _weight_at_risk(
    data: Sample, knots: Array, start: Array, stop: Array
) -> tuple[Array, Array, Array]:
    """Return the weight at risk as each step begins and ends, and each subject's on leaving.

    Weights are exact at some of the knots and linear between, so that the cost does not multiply
    subjects by times.
    """
    assert data.matching is not None
    mortality, subjects = data.matching.mortality, data.matching.subjects
    (began, ended), leaving = np.zeros((2, len(knots))), data.case_weights.copy()
    nodes = np.unique(np.searchsorted(knots, np.linspace(0, knots[-1], _MOST_NODES)))
    for low, high in pairwise(nodes):
        rows = np.flatnonzero((start < high) & (stop > low))
        hazards = mortality.cumulative_hazard(subjects[rows], knots[[low, high], None])
        own = data.case_weights[rows] * np.exp(hazards)
        first, last = np.maximum(start[rows], low) - low, np.minimum(stop[rows], high) - low
        size = high - low + 1
        # Summing from the end keeps the last, small risk sets exact.
        at_low, at_high = (
            np.cumsum((np.bincount(last, x, size) - np.bincount(first, x, size))[:0:-1])[::-1]
            for x in own
        )
        share = (knots[low : high + 1] - knots[low]) / (knots[high] - knots[low])
        began[low + 1 : high + 1] = at_low + share[:-1] * (at_high - at_low)
        ended[low + 1 : high + 1] = at_low + share[1:] * (at_high - at_low)
        leaving[rows] = own[0] + share[last] * (own[1] - own[0])
    return began, ended, leaving
