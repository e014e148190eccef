"""Every predicted quantity, from one survival function.

A quantity is a ratio whose two parts add up over subjects. So one formula gives each subject's own
value and, with the parts summed first, that of a whole population: an averaged hazard is the mean
density over the mean survival.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from curemodels._typing import Array
from curemodels.frames import Mortality
from curemodels.prediction._curves import Subjects

#: A sum of two times that is this near to a step or to the horizon is taken to be at it.
ROUNDING = 2.5e-7
#: Smooth curves are integrated on panels that shrink towards zero, by Gauss and Legendre's rule.
_PANELS = np.r_[np.arange(1, 8) / 8, 2 ** -np.r_[np.arange(0, 14, 0.5), 14:30:3]]
_GAUSS, _MIDPOINT = (np.polynomial.legendre.leggauss(size) for size in (6, 1))
_MOST_YEARS = 1e4
_START = np.zeros((1, 1))


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Some subjects under one fit. Times are (k, 1) or (k, m), and count from `elapsed`."""

    curves: Any
    subjects: Subjects
    #: How much of each subject is cured and uncured, weight included.
    cured: Array
    uncured: Array
    elapsed: float | Array | None
    horizon: float | None
    smooth: bool
    #: For all-cause survival, the table that the subjects' `expected` rows are looked up in.
    life_table: Mortality | None = None
    #: The force of interest, per unit of time.
    discount: float = 0.0

    def _expected(self, times: Array) -> Array | float:
        if self.life_table is None:
            return 1.0
        times = np.minimum(self.from_origin(times), _MOST_YEARS * self.life_table.per_year)
        return np.exp(-self.life_table.cumulative_hazard(self._rows, times))

    @property
    def _rows(self) -> Array:
        assert self.subjects.expected is not None
        return self.subjects.expected

    def waiting(self, times: Array) -> Array:
        """Return the part of each subject that is uncured, and has had no event."""
        if self.elapsed is None:
            return self.uncured * self.curves.uncured(self.subjects, times)
        times = (times + self.elapsed) * (1 if self.smooth else 1 + ROUNDING)
        waiting = self.uncured * self.curves.uncured(self.subjects, times)
        return waiting if self.horizon is None else waiting * (times < self.horizon)

    def event_free(self, times: Array) -> Array:
        return (self.cured + self.waiting(times)) * self._expected(times)

    def hazard(self, times: Array) -> "Ratio":
        """Return the density over survival."""
        waiting, expected = self.waiting(times), self._expected(times)
        own = self.curves.uncured_hazard(self.subjects, self.from_origin(times))
        density, survival = np.where(waiting != 0, waiting * own, 0), self.cured + waiting
        if self.life_table is None:
            # Far in the tail survival underflows, though the hazard of the uncured is still known.
            return Ratio(density, survival, own)
        background = self.life_table.hazard(self._rows, self.from_origin(times))
        return Ratio((density + survival * background) * expected, survival * expected, background)

    @cached_property
    def at_start(self) -> Array:
        return (
            (self.cured + self.uncured)[None] if self.elapsed is None else self.event_free(_START)
        )

    def from_origin(self, times: Array) -> Array:
        return times if self.elapsed is None else times + self.elapsed

    def panel_ends(self, end: float) -> Array:
        """Return times up to `end` between which survival is level, or smooth enough."""
        if self.smooth:
            return end * _PANELS[:, None]
        return np.clip(self.curves.jumps(self.subjects) - self.from_origin(_START), 0, end)


class Ratio(NamedTuple):
    """The two parts, by time and subject, and the value to give where nobody is left."""

    top: Array
    bottom: Array
    if_nobody: Array | float = 1.0

    def total(self) -> "Ratio":
        """Sum over the subjects. If all underflow, the last to go has the least hazard."""
        top, bottom = (part.sum(axis=1, keepdims=True) for part in (self.top, self.bottom))
        return Ratio(top, bottom, np.atleast_2d(self.if_nobody).min(axis=1, keepdims=True))

    def pooled(self, other: "Ratio") -> "Ratio":
        least = np.minimum(self.if_nobody, other.if_nobody)
        return Ratio(self.top + other.top, self.bottom + other.bottom, least)


def _survival(cohort: Cohort, times: Array) -> Ratio:
    return Ratio(cohort.event_free(times), cohort.at_start)


def _cure(cohort: Cohort, times: Array) -> Ratio:
    """Return the chance of being cured, given no event so far."""
    # Past their last step the uncured are gone. A smooth curve is zero only if nobody is cured.
    return Ratio(cohort.cured[None], cohort.event_free(times), float(not cohort.smooth))


def _restricted_mean(cohort: Cohort, times: Array) -> Ratio:
    """Return the discounted area under survival up to each of the shared `times`."""
    ends, rate = cohort.panel_ends(times.max()), cohort.discount
    edges = np.vstack([np.r_[times, _START].repeat(ends.shape[1], axis=1), ends])
    order = np.argsort(edges, axis=0)
    edges = np.take_along_axis(edges, order, axis=0)
    half, panels = np.diff(edges, axis=0) / 2, np.zeros((len(edges), len(cohort.cured)))
    nodes, weights = (x[:, None, None] for x in (_GAUSS if cohort.smooth else _MIDPOINT))
    at = edges[:-1] + half * (1 + nodes)
    if cohort.smooth:
        weights = weights * half * np.exp(-rate * at)
    else:  # on a level step, the mean of the discount factor has a closed form
        weights = weights * half * exprel(-2 * rate * half) * np.exp(-rate * edges[:-1])
    survival = cohort.event_free(at.reshape(-1, at.shape[-1])).reshape(len(at), len(half), -1)
    panels[1:] = (weights * survival).sum(axis=0)
    places = np.argsort(order, axis=0)[: len(times)]
    return Ratio(np.take_along_axis(panels.cumsum(axis=0), places, axis=0), cohort.at_start, times)


def quantiles(survival: Callable[[Array], Array], shares: Array, size: int, cost: int) -> Array:
    """Return the first times (k, size) at which `survival` is at most ``1 - shares``, or infinity.

    Positive floats sort as their bits do, so dividing the range of those finds a step exactly.
    Where the `cost` of an evaluation is small, many points are tried in each.
    """
    target, parts = 1 - shares[:, None] + 1e-12, int(np.clip(1024 // (cost * len(shares)), 2, 256))
    never = survival(np.full((1, 1), np.inf)) > target
    low = np.full((len(shares), size), -1)
    width = int(np.array(np.inf).view(np.int64)) + 1
    while width > 1:
        width = -(-width // parts)
        trials = (low + width * np.arange(1, parts)[:, None, None]).view(float)
        values = survival(np.fmin(trials, np.inf).reshape(-1, size)).reshape(trials.shape)
        low += width * (values > target).sum(axis=0)
    return np.where(never, np.inf, (low + 1).view(float))


@dataclass(frozen=True)
class Quantity:
    #: What to call it, given the words for ``{survival}`` and ``{hazard}``.
    label: str
    ratio: Callable[[Cohort, Array], Ratio]
    #: Gives the upper bound at each time.
    most: Callable[[Array], Array | float]


QUANTITIES = {
    "survival": Quantity("{survival}", _survival, np.ones_like),
    "cure": Quantity("probability of cure, given no event so far", _cure, np.ones_like),
    "hazard": Quantity("{hazard}", Cohort.hazard, lambda times: np.inf),
    "rmst": Quantity("restricted mean {survival}", _restricted_mean, lambda times: times),
    # Its `times` are shares, and it is found by inverting the ratio.
    "quantile": Quantity("quantile of the time to the event", _survival, lambda times: np.inf),
}
