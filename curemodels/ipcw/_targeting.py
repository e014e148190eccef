"""Move a working model until it agrees with the weighted events.

Let S(t) be a subject's working survival, tau the last event that counts, and g(t) = S(tau) / S(t)
the chance of cure given no event by t. With w(t) = 1 / S_C(t-) and h the hazard, the residual

    r = - sum over the times at risk of w g (dN - h)

makes S(tau) + r a doubly robust cure indicator. Taking a small multiple of g from the log odds of
every h adds that multiple to the log odds of every g. So the path has a closed form, a shift of
logit g by ``epsilon'x``, and epsilon is chosen to make the sum of x r vanish, but for a ridge.

Since g h is the increment of g, holding w at w_k on the k-th interval and summing by parts gives

    r = (1 - event) w_J g(Y) - sum over k <= J of (w_k - w_(k-1)) g(start of k)

with J the subject's last interval and w_0 = 0. Only w is held constant: no time is rounded.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Curve, Regression
from curemodels.numerics import PlainPoint, blocks, gram, maximize, weighted_quantile
from curemodels.prediction import Curves, Subjects

#: The share of the events that is still to come after each interval but the last. The late ones
#: are the finest, as there the weights are heaviest and change fastest.
_REMAINING = np.linspace(1, 0, 17)[1:-1] ** 2.5
_MOST_SHIFT = 200.0


def _intervals(times: Array, counts: Array) -> tuple[Array, Array]:
    """Return the first and the last event time of each interval. Few times get one each."""
    if len(distinct := np.unique(times)) <= len(_REMAINING) + 1:
        return distinct, distinct
    last = np.unique(np.r_[weighted_quantile(times, counts, 1 - _REMAINING), distinct[-1]])
    return distinct[np.r_[0, np.searchsorted(distinct, last[:-1], side="right")]], last


@dataclass(frozen=True)
class _Block:
    """The terms of r for some subjects: the values of g (k, m), and what multiplies each."""

    place: slice
    chances: Array
    multipliers: Array


class Shifted(NamedTuple):
    """After a shift, each subject's S(tau) and r, with minus the slope of r and its integral."""

    cured: Array
    residual: Array
    curvature: Array
    integral: Array


class Residuals:
    """The residuals of `rows`, which ascend in time, as a function of the shift."""

    def __init__(
        self,
        problem: Regression,
        event: Array,
        counts: Array,
        rows: Array,
        censoring: Curve,
        working: Curves,
        subjects: Subjects,
        most_weight: float,
    ) -> None:
        events = np.flatnonzero(event & (counts > 0))
        first, last = _intervals(problem.data.time[events], counts[events])
        typical = replace(
            subjects.take(slice(1)), latency=(counts @ subjects.latency)[None] / counts.sum()
        )
        most_left = working.uncured(typical, last[-1:, None]).item()
        least, self._blocks = 1 / most_weight, []
        for place in blocks(len(rows), len(first) + 1):
            part = rows[place]
            time = problem.data.time[part]
            reached = max(1, int(np.searchsorted(first, time[-1], side="right")))
            ends = np.r_[first[:reached], last[:reached]][:, None]
            strata = None if problem.strata is None else problem.strata[part]
            uncensored = censoring.survival_before(ends, problem.exog[part], strata)
            weights = 1 / np.maximum((uncensored[:reached] + uncensored[reached:]) / 2, least)
            increments = np.diff(weights, axis=0, prepend=0) * (ends[:reached] <= time)
            multipliers = np.vstack([-increments, increments.sum(axis=0) * ~event[part]])
            starts = last[: reached - 1]
            chances = _chances(working, subjects.take(part), starts, time, last[-1], most_left)
            self._blocks.append(_Block(place, chances, multipliers))

    def shifted(self, shift: Array) -> Shifted:
        ratio = np.exp(np.clip(shift, -_MOST_SHIFT, _MOST_SHIFT))
        cured, residual, curvature, integral = np.empty((4, len(shift)))
        for block in self._blocks:
            place, multipliers = block.place, block.multipliers
            chances = block.chances * ratio[place]
            total = 1 - block.chances
            total += chances
            chances /= total
            cured[place] = chances[0]
            residual[place] = np.einsum("km,km->m", multipliers, chances)
            integral[place] = np.einsum("km,km->m", multipliers, np.log(total, out=total))
            chances *= chances - 1
            curvature[place] = np.einsum("km,km->m", multipliers, chances)
        return Shifted(cured, residual, curvature, integral)


def _chances(
    working: Curves, subjects: Subjects, starts: Array, own: Array, tau: float, most_left: float
) -> Array:
    """Return g at the outset, at the `starts` of later intervals, and at each one's `own` time.

    The mixture's likelihood has none of the uncured outlast tau, yet its baseline leaves many of
    those with a low hazard. So the share that is left at tau is held to `most_left`.
    """
    shared = working.uncured(subjects, np.r_[starts, tau][:, None])
    left = np.minimum(shared[-1], most_left)
    at_own = np.where(own < tau, working.uncured(subjects, own[None])[0], left)
    uncured = np.vstack([np.ones(len(own)), shared[:-1], at_own])
    cured = np.maximum(working.cured(subjects), 1e-200)
    return np.minimum((cured + (1 - cured) * left) / (cured + (1 - cured) * uncured), 1)


@dataclass(frozen=True)
class _Objective:
    """One problem, whose score is the mean of x r less `ridge` times epsilon.

    With every w at one it is the mixture's own likelihood, so it need not be concave. It grows at
    most linearly, so the ridge gives it a maximum.
    """

    residuals: Residuals
    columns: Array
    shares: Array
    ridge: float
    concave: bool = False

    def at(self, params: Array) -> PlainPoint:
        (epsilon,), columns, shares = params, self.columns, self.shares
        moved = self.residuals.shifted(epsilon @ columns)
        value = moved.integral @ shares - self.ridge * (epsilon @ epsilon) / 2
        score = columns @ (moved.residual * shares) - self.ridge * epsilon
        information = gram(columns, moved.curvature * shares) + self.ridge * np.eye(len(epsilon))
        return PlainPoint(np.array([value]), score[None], lambda: information[None])

    def select(self, problems: Array) -> "_Objective":
        return self


def target(
    residuals: Residuals, columns: Array, weights: Array, ridge: float, start: Array
) -> Array:
    """Return epsilon, for which ``columns @ (weights * r) = ridge * epsilon``."""
    total = weights.sum()
    objective = _Objective(residuals, columns, weights / total, ridge / total)
    return maximize(objective, start[None]).params[0]
