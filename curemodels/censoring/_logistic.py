"""Logistic regression for leaving, at the times when many are censored together.

Cox's rules for ties take tied times to be a hair apart. That misjudges who stays when a large
share leaves at once, as at the end of a shorter contract, and the weights are then biased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import expit

from curemodels._typing import Array
from curemodels.censoring._base import (
    DESIGN_BASED,
    CensoringModel,
    Curve,
    Estimator,
    Regression,
    Report,
    regression_report,
)
from curemodels.censoring._cox import Cox
from curemodels.censoring._periods import time_labels
from curemodels.censoring._product import ProductEstimator
from curemodels.numerics import (
    LOGIT,
    Basis,
    BinaryObjective,
    fit_binary,
    invert,
    maximize,
    take,
    to_shares,
)

#: A tie is heavy if it takes this many subjects, and this share of those at risk.
_MANY_TIED, _HEAVY_SHARE = 30, 0.1


def heavy_ties(problem: Regression, fewest: int) -> Array:
    """Return the times of the heavy ties that bear on a weight, and take at least `fewest`."""
    data, early = problem.data, problem.early_failures
    times, tie = np.unique(data.time[early], return_inverse=True)
    many = np.bincount(tie, data.counts[early]) >= max(_MANY_TIED, fewest)
    if not many.any():
        return times[many]
    times, leaving = times[many], np.bincount(tie, data.case_weights[early])[many]
    passed = np.bincount(np.searchsorted(times, data.time, side="right"), data.case_weights)
    at_risk = np.cumsum(passed[::-1])[::-1][1:]
    return times[leaving >= _HEAVY_SHARE * at_risk]


@dataclass(frozen=True, eq=False)
class CoxLogistic(CensoringModel):
    """A logistic regression at each of the `times`, and Cox's model for the other censorings."""

    times: Sequence[float]
    periods: Sequence[float] | None = None

    events_first: ClassVar[bool] = True
    _closed_form: ClassVar[bool] = True

    @property
    def _label(self) -> str:
        periods = f", {len(self.periods) + 1} periods" if self.periods else ""
        one, *others = time_labels(np.array(self.times))
        return f"Cox{periods}; logistic at {f'{len(self.times)} times' if others else one}"

    def _bind(self, problem: Regression) -> Estimator:
        time, failed = problem.data.time, problem.failed
        # The actuarial reading moves half of each tie to just before its time.
        times = np.intersect1d(np.r_[self.times, np.nextafter(self.times, -1)], time[failed])
        parts, order = dict[str, Estimator](), np.arange(len(time))
        if (rest := failed & ~np.isin(time, times)).any():
            parts[""] = Cox(periods=self.periods)._bind(replace(problem, failed=rest))
            order = parts[""].order
        for tie, label in zip(times, time_labels(times), strict=True):
            leaving = replace(problem, failed=failed & (time == tie))
            parts[f"at {label}"] = _LogisticEstimator(leaving, tie, order)
        note = (
            f"Many are censored together at {', '.join(time_labels(times))}. Coefficients marked "
            "'at' are log odds of leaving then, among those still followed; the others are Cox's."
        )
        return ProductEstimator(problem, parts, [note])


@dataclass(frozen=True)
class _Step(Curve):
    time: float
    params: Array

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        return np.where(time > self.time, expit(-self.params[0] - exog @ self.params[1:]), 1.0)


class _LogisticEstimator(Estimator):
    """The chance of being censored at one `time`, among those event-free through it."""

    def __init__(self, problem: Regression, time: float, order: Array) -> None:
        super().__init__(problem)
        self.order, self._time = order, time
        #: Those at risk: their places in `order`, and their rows.
        self._places = np.flatnonzero(take(problem.failed | (problem.data.time > time), order))
        self._rows = rows = order[self._places]
        self._left, counts = 1.0 * problem.failed[rows], problem.data.case_weights[rows]
        self._basis = Basis(np.column_stack([np.ones(len(rows)), problem.exog[rows]]), counts)
        self._maximum = fit_binary(self._basis, LOGIT, self._left, counts)
        self._params = self._basis.back @ self._maximum.params[0]
        self.curve = _Step(time, self._params)
        if not self._maximum.stationary[0]:
            self.not_converged(self._maximum.runaway(self._basis)[1:])

    def refit(self, counts: Array) -> list[Curve | None]:
        # As in Cox's model, the probabilities converge even if a coefficient does not.
        shares = to_shares(take(counts, self._rows))
        left = np.broadcast_to(self._left, shares.shape)
        objective = BinaryObjective(self._basis, LOGIT, left, shares)
        found = maximize(objective, *self._maximum.warm_start(self._basis, len(counts)))
        fits = zip(found.params @ self._basis.back.T, found.stationary, strict=True)
        return [_Step(self._time, params) if stationary else None for params, stationary in fits]

    def _chances(self) -> Array:
        return expit(self._maximum.params[0] @ self._basis.columns)

    def _covariance(self) -> Array:
        return invert(self._maximum.information[0]) / self.data.case_weights[self._rows].sum()

    def report(self) -> Report:
        problem, basis, notes = self.problem, self._basis, []
        carry = basis.back @ self._covariance()
        if problem.data.sample_weights is None:
            variance = (carry * basis.back).sum(axis=1)
        else:
            squares = (
                problem.data.squared_weights[self._rows] * (self._left - self._chances()) ** 2
            )
            variance = (carry @ basis.columns) ** 2 @ squares
            notes.append(DESIGN_BASED)
        names, bse = ["Intercept", *problem.names], np.sqrt(np.abs(variance))
        runaway = self._maximum.runaway(basis)
        return regression_report(names, basis, self._params, bse, runaway, notes)

    def influence(self, gradient: Array) -> Array:
        # For one who stays, -log S has a slope in the log odds that is the chance of leaving.
        columns, chances = self._basis.columns, self._chances()
        slope = (take(gradient, self._places) * (chances * (1 - self._left))) @ columns.T
        gradient[:] = 0
        gradient[:, self._places] = slope @ self._covariance() @ columns * (self._left - chances)
        return gradient
