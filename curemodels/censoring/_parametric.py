"""Exponential and Weibull regression by maximum likelihood."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from curemodels._errors import CureError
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
from curemodels.numerics import Basis, invert, maximize, to_shares


@dataclass(frozen=True)
class Exponential(CensoringModel):
    """Exponential regression for the censoring time: ``S_C = exp(-t * exp(a + x'b))``.

    References
    ----------
    - Kalbfleisch, J. D. and Prentice, R. L. (2002). *The Statistical Analysis of Failure Time
      Data*, 2nd edition. Wiley.
    """

    _closed_form: ClassVar[bool] = True

    @property
    def _label(self) -> str:
        return "Exponential"

    def _bind(self, problem: Regression) -> Estimator:
        return _ParametricEstimator(problem, shaped=False)


@dataclass(frozen=True)
class Weibull(CensoringModel):
    """Weibull regression for the censoring time: ``S_C = exp(-t**shape * exp(a + x'b))``.

    References
    ----------
    - Kalbfleisch, J. D. and Prentice, R. L. (2002). *The Statistical Analysis of Failure Time
      Data*, 2nd edition. Wiley.
    """

    _closed_form: ClassVar[bool] = True

    @property
    def _label(self) -> str:
        return "Weibull"

    def _bind(self, problem: Regression) -> Estimator:
        return _ParametricEstimator(problem, shaped=True)


@dataclass(frozen=True)
class _Objective:
    """``failed * (log H + log shape) - H`` with ``H = t * exp(z'g)``, which is concave in g.

    z is (1, x) and, for a Weibull, log t with the coefficient shape - 1.
    """

    basis: Basis
    time: Array
    failed: Array
    shape_slope: Array
    shares: Array
    concave = True

    def at(self, params: Array) -> "_Point":
        eta = params @ self.basis.columns
        hazard, shape = self.time * np.exp(eta), 1 + params @ self.shape_slope
        deaths = self.shares @ self.failed
        value = (self.shares * (self.failed * eta - hazard)).sum(axis=1) + deaths * np.log(shape)
        score = (self.shares * (self.failed - hazard)) @ self.basis.columns.T
        score += np.outer(deaths / shape, self.shape_slope)
        return _Point(value, score, self, hazard, shape)

    def select(self, problems: Array) -> "_Objective":
        return replace(self, shares=self.shares[problems])


@dataclass(frozen=True)
class _Point:
    value: Array
    score: Array
    objective: _Objective
    hazard: Array
    shape: Array

    def information(self) -> Array:
        shares, slope = self.objective.shares, self.objective.shape_slope
        in_shape = (shares @ self.objective.failed / self.shape**2)[:, None, None]
        return self.objective.basis.gram(shares * self.hazard) + in_shape * np.outer(slope, slope)

    def score_residuals(self, direction: Array) -> Array:
        """Return each subject's score along `direction`, for a batch of one."""
        objective = self.objective
        in_shape = objective.failed * (direction @ objective.shape_slope / self.shape[0])
        return (direction @ objective.basis.columns) * (
            objective.failed - self.hazard[0]
        ) + in_shape


@dataclass(frozen=True)
class _Curve(Curve):
    intercept: float
    slopes: Array
    shape: float

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.exp(self.intercept + exog @ self.slopes + self.shape * np.log(time)))


class _ParametricEstimator(Estimator):
    def __init__(self, problem: Regression, shaped: bool) -> None:
        super().__init__(problem)
        self._unit = problem.data.time.mean() or 1.0
        time, failed, counts = (
            problem.data.time / self._unit,
            problem.failed,
            problem.data.case_weights,
        )
        self._shaped = shaped
        if shaped and (failed & (time == 0)).any():
            raise CureError(
                "Some subjects are censored at time zero, which a Weibull model gives no chance "
                "of. Leave censor_model unset, or leave those subjects out with subset=."
            )
        if not time.any():
            raise CureError(
                "Every time is zero, so there is no rate of censoring to estimate. Check that "
                "time= names the length of follow-up."
            )
        columns = [np.ones(len(time)), problem.exog]
        if shaped:
            columns.append(np.log(np.where(time > 0, time, time.max())))
        self._basis = basis = Basis(np.column_stack(columns), counts)
        slope = basis.back[-1] if shaped else np.zeros(basis.rank)
        # The fit is in units of the mean time; this carries the intercept back to the data's.
        self._back = basis.back.copy()
        self._back[0] -= slope * np.log(self._unit)
        self._objective = _Objective(basis, time, failed * 1.0, slope, to_shares(counts)[None])
        rate = np.log((counts @ failed) / (counts @ time))
        self._maximum = maximize(self._objective, rate * self._objective.shares @ basis.columns.T)
        if not self._maximum.stationary[0] or (shaped and not slope.any()):
            raise CureError(
                "The parametric censoring model has no finite estimate, as when everyone is "
                "censored at one time. Leave censor_model unset: the default allows for that."
            )
        self.curve = self._curve(self._maximum.params[0])

    def _curve(self, params: Array) -> _Curve:
        values, q = self._back @ params, len(self.problem.names)
        shape = 1 + values[-1] if self._shaped else 1.0
        return _Curve(values[0] - np.log(self._unit), values[1 : q + 1], shape)

    def refit(self, counts: Array) -> list[Curve | None]:
        objective = replace(self._objective, shares=to_shares(counts))
        found = maximize(objective, *self._maximum.warm_start(self._basis, len(counts)))
        fits = zip(found.params, found.stationary, strict=True)
        return [self._curve(params) if stationary else None for params, stationary in fits]

    def _covariance(self) -> Array:
        return invert(self._maximum.information[0]) / self.data.case_weights.sum()

    def report(self) -> Report:
        back = self._back
        params = back @ self._maximum.params[0]
        params[0] -= np.log(self._unit)
        names = ["Intercept", *self.problem.names]
        if self._shaped:
            params[-1] += 1
            names.append("shape")
        carry = back @ self._covariance()
        notes = ["Slopes are log hazard ratios: positive means censored sooner."]
        if self.data.sample_weights is None:
            variance = (carry * back).sum(axis=1)
        else:
            point, squares = self._objective.at(self._maximum.params), self.data.squared_weights
            variance = np.array([squares @ point.score_residuals(row) ** 2 for row in carry])
            notes.append(DESIGN_BASED)
        return regression_report(
            names,
            self._basis,
            params,
            np.sqrt(np.abs(variance)),
            self._maximum.runaway(self._basis),
            notes,
        )

    def influence(self, gradient: Array) -> Array:
        objective, columns = self._objective, self._basis.columns
        point = objective.at(self._maximum.params)
        hazard, covariance = point.hazard[0], self._covariance()
        for row in gradient:
            row[:] = point.score_residuals(covariance @ (columns @ (row * hazard)))
        return gradient
