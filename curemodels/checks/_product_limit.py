"""The chance of no event so far, without covariates, and whether follow-up outlasts the events."""

from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.numerics import turnbull


class ProductLimit:
    """Kaplan-Meier's curve at each distinct time or, with competing events, Aalen-Johansen's.

    `survival` is one minus the cumulative incidence of the event. A subject is at risk after its
    entry and up to its time; with `censored_first`, the censored leave just before their time.
    With intervals the curve is Turnbull's, and with `actuarial` data it is the life table's.
    """

    def __init__(self, data: Sample, censored_first: bool = False) -> None:
        self._data, weights = data, data.case_weights
        self.times, self._own = np.unique(data.time, return_inverse=True)
        # A subject is at risk at the times numbered from `_start` up to, but not at, `_stop`.
        self._stop = self._own + 1 - (data.censored & censored_first)
        self._start = np.zeros_like(self._own)
        if data.entry is not None:
            self._start = np.searchsorted(self.times, data.entry, side="right")
        self._events = self.total(weights * data.event)
        self._ended = self.total(weights * ~data.censored)
        # Summing from the end keeps the last, small risk sets exact.
        self._at_risk = self._later(weights, self._stop) - self._later(weights, self._start)
        if data.actuarial:
            self._at_risk -= self.total(weights * data.censored) / 2
        self._survivors = self._at_risk - self._ended
        self._survivors[self._survivors < 1e-9 * self._at_risk] = 0
        self._at_risk[self._ended == 0] = self._survivors[self._ended == 0] = 1
        still_open = np.cumprod(self._survivors / self._at_risk)
        self._open_before = np.r_[1, still_open[:-1]]
        ruled_out = self._open_before * (self._ended - self._events) / self._at_risk
        self.survival = still_open + np.cumsum(ruled_out)
        if data.lower is not None:
            upper = np.where(data.event, data.time, np.inf)
            self.survival = turnbull(data.lower, upper, weights, data.entry).survival_at(
                self.times
            )

    def survival_at(self, time: float) -> float:
        place = np.searchsorted(self.times, time, side="right")
        return float(self.survival[place - 1]) if place else 1.0

    def total(self, values: Array) -> Array:
        """Sum over the subjects whose follow-up ends at each time."""
        return np.bincount(self._own, values, len(self.times))

    def _later(self, values: Array, places: Array) -> Array:
        """Sum, for each time, over the subjects whose place is after it."""
        return np.cumsum(np.bincount(places, values, len(self.times) + 1)[:0:-1])[::-1]

    def subjects_at_risk(self) -> Array:
        counts = self._data.counts
        return self._later(counts, self._own + 1) - self._later(counts, self._start)

    def under_observation(self) -> Array:
        """Return the weight that would be at risk at each time, were nobody's follow-up ended."""
        weights, still_open = self._data.case_weights, self._open_before
        at_risk = self._later(weights, self._stop) - self._later(weights, self._start)
        return np.divide(at_risk, still_open, out=0 * at_risk, where=still_open > 0)

    def influence(self) -> Array:
        """Return the derivative of the curve's last value in each row's case weight."""
        data, own = self._data, self._own
        later = self.survival[-1] - self.survival
        ending = np.divide(later, self._survivors, out=0 * later, where=self._survivors > 0)
        failing = self._open_before / self._at_risk
        path = np.cumsum(np.r_[0, (ending * self._ended + failing * self._events) / self._at_risk])
        last = ending[own] * ~data.censored + failing[own] * data.event
        return path[self._stop] - path[self._start] - last

    def variance(self) -> Array:
        """Return Greenwood's variance or, with sampling weights, the infinitesimal jackknife's.

        A subject's influence on the incidence F(t) is ``a - F(t) b``, where the pair (a, b) sums
        one step for each time up to t at which the subject is at risk.
        """
        if self._data.lower is not None:
            return np.full(len(self.times), np.nan)  # Turnbull's curve has no simple variance
        incidence = 1 - self.survival
        scale = np.divide(1, self._survivors, out=0 * incidence, where=self._survivors > 0)
        ending = np.array([incidence * scale, scale])
        failing = np.array([self._open_before / self._at_risk, 0 * scale])
        surviving = -(ending * self._ended + failing * self._events) / self._at_risk
        if self._data.sample_weights is None:
            steps = (surviving, surviving + ending, surviving + ending + failing)
            sizes = (self._survivors, self._ended - self._events, self._events)
            pairs = zip(steps, sizes, strict=True)
            moments = np.cumsum(sum(n * step[:, None] * step for step, n in pairs), axis=-1)
        else:
            moments = self._jackknife_moments(surviving, ending, failing)
        variance = moments[0, 0] - 2 * incidence * moments[0, 1] + incidence**2 * moments[1, 1]
        return np.maximum(variance, 0)

    def _jackknife_moments(self, surviving: Array, ending: Array, failing: Array) -> Array:
        """Return the sums (2, 2, times) of the squares and products of the subjects' (a, b)."""
        data, own = self._data, self._own
        squared = data.squared_weights
        path = np.cumsum(np.c_[np.zeros(2), surviving], axis=1)
        origin, now = path[:, self._start], path[:, 1:]
        final = path[:, self._stop] - origin
        final += ending[:, own] * ~data.censored + failing[:, own] * data.event

        def still_open(values: Array | float) -> Array:
            return self._later(squared * values, own) - self._later(squared * values, self._start)

        moments = np.empty((2, 2, len(self.times)))
        for i, j in np.ndindex(2, 2):
            moments[i, j] = np.cumsum(self.total(squared * final[i] * final[j]))
            moments[i, j] += now[i] * now[j] * still_open(1) + still_open(origin[i] * origin[j])
            moments[i, j] -= now[i] * still_open(origin[j]) + now[j] * still_open(origin[i])
        return moments


def latest(time: Array, codes: Array, size: int) -> Array:
    """Return the greatest time in each of `size` groups; NaN in one that has none."""
    found = np.full(size, -1.0)
    np.maximum.at(found, codes, time)
    return np.where(found < 0, np.nan, found)


class MallerZhou(NamedTuple):
    """One value for each group."""

    last_event: Array
    last_time: Array
    #: Events in the stretch before the last one that is as long as the plateau after it.
    events_in_window: Array
    pvalue: Array


def maller_zhou_test(data: Sample, codes: Array, size: int) -> MallerZhou:
    """Return the test of Maller and Zhou (1994). It counts subjects, whatever their weights."""
    events = np.flatnonzero(data.event)
    time, own, counts = (x[events] for x in (data.time, codes, data.counts))
    last_event, last_time = latest(time, own, size), latest(data.time, codes, size)
    inside = np.bincount(own, counts * (time > (2 * last_event - last_time)[own]), size)
    inside = np.where(np.isnan(last_event), np.nan, inside)
    n = np.bincount(codes, data.counts, size)
    return MallerZhou(last_event, last_time, inside, (1 - inside / n) ** n)
