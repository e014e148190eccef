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

from curemodels._typing import Array
from curemodels.prediction._curves import Subjects

#: A sum of two times that is this near to a step or to the horizon is taken to be at it.
ROUNDING = 2.5e-7
#: Smooth curves are integrated on panels that shrink towards zero, by Gauss and Legendre's rule.
_PANELS = 2 ** (-0.25 * np.arange(120))
_GAUSS, _MIDPOINT = (np.polynomial.legendre.leggauss(size) for size in (6, 1))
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

    def waiting(self, times: Array) -> Array:
        """Return the part of each subject that is uncured, and has had no event."""
        if self.elapsed is None:
            return self.uncured * self.curves.uncured(self.subjects, times)
        times = (times + self.elapsed) * (1 if self.smooth else 1 + ROUNDING)
        waiting = self.uncured * self.curves.uncured(self.subjects, times)
        return waiting if self.horizon is None else waiting * (times < self.horizon)

    def event_free(self, times: Array) -> Array:
        return self.cured + self.waiting(times)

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


def _survival(cohort: Cohort, times: Array) -> Ratio:
    return Ratio(cohort.event_free(times), cohort.at_start)


def _cure(cohort: Cohort, times: Array) -> Ratio:
    """Return the chance of being cured, given no event so far."""
    return Ratio(cohort.cured[None], cohort.event_free(times))


def _hazard(cohort: Cohort, times: Array) -> Ratio:
    waiting = cohort.waiting(times)
    own = cohort.curves.uncured_hazard(cohort.subjects, cohort.from_origin(times))
    # Far in the tail survival underflows, though the hazard of the uncured is still known.
    return Ratio(np.where(waiting > 0, waiting * own, 0), cohort.cured + waiting, own)


def _restricted_mean(cohort: Cohort, times: Array) -> Ratio:
    """Return the area under survival up to each of the shared `times`."""
    ends = cohort.panel_ends(times.max())
    edges = np.vstack([np.r_[times, _START].repeat(ends.shape[1], axis=1), ends])
    order = np.argsort(edges, axis=0)
    edges = np.take_along_axis(edges, order, axis=0)
    half, panels = np.diff(edges, axis=0) / 2, np.zeros((len(edges), len(cohort.cured)))
    for node, weight in zip(*(_GAUSS if cohort.smooth else _MIDPOINT), strict=True):
        panels[1:] += weight * half * cohort.event_free(edges[:-1] + half * (1 + node))
    places = np.argsort(order, axis=0)[: len(times)]
    return Ratio(np.take_along_axis(panels.cumsum(axis=0), places, axis=0), cohort.at_start, times)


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
    "hazard": Quantity("{hazard}", _hazard, lambda times: np.inf),
    "rmst": Quantity("restricted mean {survival}", _restricted_mean, lambda times: times),
}
