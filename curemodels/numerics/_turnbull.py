"""Turnbull's (1976) curve: the nonparametric estimate of survival from events seen in intervals.

The unknowns are the jumps of minus log survival. The log-likelihood is concave in them, with
delayed entry too. Steps of EM alternate with those of the iterative convex minorant, as each is
slow where the other is fast.
"""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._newton import line_search

_MOST_STEPS = 1000
#: The iteration ends once no jump's score is above this share of the subjects whom it concerns.
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Turnbull:
    """The curve falls only within the spans (`starts`, `times`], and the data do not say where."""

    starts: Array
    times: Array
    #: Survival at the end of each span.
    survival: Array

    def survival_at(self, times: Array | float) -> Array:
        """Return survival, which within a span is as at its start."""
        return np.r_[1, self.survival][np.searchsorted(self.times, times, side="right")]


def _covering(first: Array, stop: Array, values: Array, size: int) -> Array:
    """Sum, for each jump, over the subjects whose range of jumps [first, stop) holds it."""
    changes = np.bincount(first, values, size + 1) - np.bincount(stop, values, size + 1)
    return np.cumsum(changes[:-1])


def _isotonic(values: Array, weights: Array) -> Array:
    """Return the nearest rising sequence, by pooling adjacent violators. SciPy 1.10 has none."""
    totals, sizes = values * weights, np.ones(len(values), int)
    while not (rising := np.diff(totals / weights, prepend=-np.inf) >= 0).all():
        starts = np.flatnonzero(rising)
        totals, weights, sizes = (np.add.reduceat(x, starts) for x in (totals, weights, sizes))
    return np.repeat(totals / weights, sizes)


@dataclass(frozen=True)
class _Likelihood:
    """Each event came at one of the jumps numbered from `first` up to, but not at, `stop`."""

    first: Array
    stop: Array
    weights: Array
    #: The weight of the subjects who are known to have outlasted each jump.
    outlasting: Array

    def _within(self, jumps: Array) -> Array:
        total = np.r_[0, np.cumsum(jumps)]
        return total[self.stop] - total[self.first]

    def _sum(self, values: Array) -> Array:
        return _covering(self.first, self.stop, self.weights * values, len(self.outlasting))

    def value(self, jumps: Array) -> float:
        return self.weights @ np.log(-np.expm1(-self._within(jumps))) - self.outlasting @ jumps

    def em_step(self, jumps: Array) -> Array:
        expected = self._sum(-1 / np.expm1(-self._within(jumps)))
        return jumps * expected / (self.outlasting + self._sum(np.ones(1)))

    def minorant_step(self, jumps: Array) -> Array:
        """Take Newton's step in the running totals, by a diagonal Hessian, but let none fall."""
        odds, size = 1 / np.expm1(self._within(jumps)), len(jumps) + 1
        score = -np.diff(self._sum(odds) - self.outlasting, append=0)
        bends = self.weights * odds * (1 + odds)
        curvature = np.bincount(self.first, bends, size) + np.bincount(self.stop, bends, size)
        curvature = np.maximum(curvature[1:], 1e-12)
        target = np.cumsum(jumps) + score / curvature
        totals = _isotonic(target, curvature)
        step = np.diff(np.maximum(totals, 0), prepend=0) - jumps
        length = line_search(lambda share, _: self.value(jumps + share * step), self.value(jumps))
        return jumps + length * step if length.item() else jumps

    @np.errstate(all="ignore")
    def maximize(self) -> Array:
        concerned = self.outlasting + self._sum(np.ones(1))
        jumps = self._sum(1 / (self.stop - self.first)) / concerned
        for _ in range(_MOST_STEPS):
            jumps = self.em_step(self.minorant_step(jumps))
            score = (self._sum(1 / np.expm1(self._within(jumps))) - self.outlasting) / concerned
            if np.abs(np.maximum(score, -jumps)).max() < _TOLERANCE:
                break
        return jumps


def _spans(lower: Array, upper: Array, entry: Array) -> tuple[Array, Array]:
    """Return the spans that can hold mass: from a lower bound to the very next upper one.

    An entry counts as an upper bound, for the reason that Frydman (1994) gives.
    """
    lowers, uppers = np.unique(lower), np.unique(np.r_[upper[np.isfinite(upper)], entry])
    below, ends = np.unique(np.searchsorted(lowers, uppers), return_index=True)
    return lowers[below[below > 0] - 1], uppers[ends[below > 0]]


def turnbull(lower: Array, upper: Array, weights: Array, entry: Array | None = None) -> Turnbull:
    """Return the curve for events in (lower, upper]. Equal bounds are an exact time.

    An infinite upper bound is right censoring. Without other intervals, this is Kaplan-Meier's.
    """
    entry = np.zeros_like(lower) if entry is None else entry
    lower = np.where(lower == upper, np.nextafter(lower, -np.inf), lower)
    starts, times = _spans(lower, upper, entry)
    entered, first, stop = (np.searchsorted(times, x, "right") for x in (entry, lower, upper))
    weights, event, size = weights / weights.sum(), np.isfinite(upper), len(times)
    # The curve drops to zero at a jump that nobody outlasts, which explains every event about it.
    possible = _covering(first, stop, 1.0 * event, size) > 0
    final = possible & (_covering(entered, first, np.ones_like(weights), size) == 0)
    finals = np.r_[0, np.cumsum(final)]
    rest = event & (finals[first] == finals[stop])
    jumps = np.where(final, np.inf, 0)
    if rest.any():
        free = _covering(first, stop, 1.0 * rest, size) > 0
        places = np.r_[0, np.cumsum(free)]
        outlasting = _covering(entered, first, weights, size)[free]
        likelihood = _Likelihood(
            places[first[rest]], places[stop[rest]], weights[rest], outlasting
        )
        jumps[free] = likelihood.maximize()
    falls = jumps > 0
    return Turnbull(starts[falls], times[falls], np.exp(-np.cumsum(jumps[falls])))
