"""Measures of whether follow-up outlasts the events."""

from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._risksets import RiskSets, product_limit_jumps


class FollowUp(NamedTuple):
    last_event: float
    last_time: float
    #: Events in the stretch before the last one that is as long as the plateau after it.
    events_in_window: float
    pvalue: float


def maller_zhou(time: Array, event: Array, counts: Array) -> FollowUp:
    """Return the test of Maller and Zhou (1994)."""
    last_event, last_time, n = time[event].max(), time.max(), counts.sum()
    inside = counts @ (event & (time > 2 * last_event - last_time))
    return FollowUp(float(last_event), float(last_time), float(inside), (1 - inside / n) ** n)


def late_share(time: Array, event: Array, counts: Array) -> float:
    """Return the share of the Kaplan-Meier curve's fall in the second half of follow-up."""
    sets = RiskSets(time, event)
    survival = np.exp(-sets.cumulative(product_limit_jumps(*sets.sums(counts[sets.order]))))
    halfway = survival[np.searchsorted(sets.times, time.max() / 2)]
    return float((halfway - survival[-1]) / (1 - survival[-1]))
