"""Move a working model until it agrees with the weighted events.

Let S(t) be a subject's working survival, tau the last event that counts, and g(t) = S(tau) / S(t)
the chance of cure given no event by t. With w(t) = 1 / S_C(t-) and h the hazard, the residual

    r = - sum over the times at risk of w g (dN - h)

makes S(tau) + r a doubly robust cure indicator. Taking a small multiple of g from the log odds of
every h adds that multiple to the log odds of every g. So the path has a closed form, a shift of
logit g by ``epsilon'x``, and epsilon is chosen to make the sum of x r vanish, but for a ridge.

Since g h is the increment of g, holding w at w_k on the k-th interval and summing by parts gives

    r = (1 - event) w_J g(Y) - sum over k <= J of (w_k - w_(k-1)) g(start of k)

with J the subject's last interval and w_0 = 0. Only w is held constant, at its value for the
interval's median event: no time is rounded.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Curve, Regression
from curemodels.frames import Sample
from curemodels.ipcw._working import intervals
from curemodels.numerics import PlainPoint, blocks, gram, maximize
from curemodels.prediction import Curves, Subjects

_MOST_SHIFT = 200.0


class Outlook:
    """The working model's odds, (1 - g) / g, of an event by tau for those with none yet.

    The mixture's likelihood has all of the uncured who reach tau fail then. If the model is right
    they are few. If it is wrong they can be many, whose events nobody saw, and only the few still
    at risk could correct that. So a lone event at tau stands for `most_weight` subjects at most,
    and the rest count as cured. Tied events bear each other out: m get m squared times that.
    """

    def __init__(
        self,
        working: Curves,
        subjects: Subjects,
        data: Sample,
        event: Array,
        counts: Array,
        most_weight: float,
    ) -> None:
        self._working, self._subjects = working, subjects
        event = event & (counts > 0)
        self._tau = data.time[event].max()
        seen = event & (data.time == self._tau)
        most = most_weight * counts[seen].sum() * data.unweighted(counts)[seen].sum()

        cured = np.maximum(working.cured(subjects), 1e-200)
        left = (1 - cured) * working.uncured(subjects, np.nextafter([[self._tau]], -np.inf))[0]
        left *= 1 - most / max(counts @ left, most)
        #: The chances of being uncured, and of being so but outlasting tau, over S(tau).
        self._uncured, self._left = (1 - cured) / (cured + left), left / (cured + left)

    def odds(self, rows: Array, *times: Array) -> Array:
        """Return the odds for m `rows`, stacked for `times` that are shared (k, 1) or (1, m)."""
        subjects = self._subjects.take(rows)
        odds = np.vstack([self._working.uncured(subjects, t) * (t < self._tau) for t in times])
        odds *= self._uncured[rows]
        odds -= self._left[rows]
        return np.maximum(odds, 0, out=odds)


@dataclass(frozen=True)
class _Block:
    """The terms of r for some subjects: the odds (1 - g) / g (k, m), and what multiplies each."""

    place: slice
    odds: Array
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
        outlook: Outlook,
        most_weight: float,
    ) -> None:
        time, event = problem.data.time[rows], event[rows]
        first, middle, last = intervals(time, event, counts[rows])
        starts, self._blocks = np.r_[-np.inf, last][:, None], []
        for place in blocks(len(rows), len(first) + 1):
            part, own = rows[place], time[place]
            reached = max(1, int(np.searchsorted(first, own[-1], side="right")))
            strata = None if problem.strata is None else problem.strata[part]
            uncensored = censoring.survival_before(
                middle[:reached, None], problem.exog[part], strata
            )
            weights = 1 / np.maximum(uncensored, 1 / most_weight)
            falls = -np.diff(weights, axis=0, prepend=0) * (first[:reached, None] <= own)
            multipliers = np.vstack([falls, -falls.sum(axis=0) * ~event[place]])
            odds = outlook.odds(part, starts[:reached], own[None])
            if problem.data.actuarial:
                # Half of a censored subject leaves before the hazard at its own time.
                half = multipliers[-1] * problem.failed[part] / 2
                multipliers = np.vstack([falls, multipliers[-1] - half, half])
                odds = np.vstack([odds, outlook.odds(part, np.nextafter(own, -np.inf)[None])])
            self._blocks.append(_Block(place, odds, multipliers))

    def shifted(self, shift: Array) -> Shifted:
        ratio = np.exp(np.clip(shift, -_MOST_SHIFT, _MOST_SHIFT))
        cured, residual, squares, integral = np.empty((4, len(shift)))
        for block in self._blocks:
            place, multipliers = block.place, block.multipliers
            total = block.odds + ratio[place]
            chances = ratio[place] / total
            cured[place] = chances[0]
            residual[place] = np.einsum("km,km->m", multipliers, chances)
            squares[place] = np.einsum("km,km,km->m", multipliers, chances, chances)
            integral[place] = np.einsum("km,km->m", multipliers, np.log(total, out=total))
        return Shifted(cured, residual, squares - residual, integral)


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
