"""Maller and Zhou's (1994) check that follow-up outlasts the events."""

from typing import NamedTuple

from curemodels._typing import Array


class FollowUp(NamedTuple):
    last_event: float
    last_time: float
    #: Events in the stretch before the last one that is as long as the plateau after it.
    events_in_window: float
    pvalue: float


def maller_zhou(time: Array, event: Array, counts: Array) -> FollowUp:
    last_event, last_time, n = time[event].max(), time.max(), counts.sum()
    inside = counts @ (event & (time > 2 * last_event - last_time))
    return FollowUp(float(last_event), float(last_time), float(inside), (1 - inside / n) ** n)
