"""Cox's proportional hazards model."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from curemodels._errors import check_choice, check_count, check_flag
from curemodels._typing import Array
from curemodels.censoring._base import (
    DESIGN_BASED,
    CensoringModel,
    Curve,
    Estimator,
    Regression,
    Report,
    regression_report,
    tie_label,
)
from curemodels.censoring._periods import by_period, check_cuts, cut_times
from curemodels.numerics import (
    MOST_LOG_RISK,
    Basis,
    CoxObjective,
    CoxPoint,
    RiskSets,
    invert,
    maximize,
    take,
)


@dataclass(frozen=True, eq=False)
class Cox(CensoringModel):
    r"""Cox's proportional hazards model for the censoring time.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default "efron"
        The rule for tied censoring times, in both the coefficients and the baseline hazard H.
        The survival function is ``exp(-H)``.
    strata : str, list of str or array-like, optional
        Columns whose every combination has a baseline of its own.
    events_first : bool, default True
        Whether a subject with the event at time t has left before the censorings at t. That is
        right, since such a subject could not have been seen censored at t. ``False`` keeps them
        at risk, as R's ``coxph`` on ``1 - status`` does, which is biased when times are coarse.
    periods : int or sequence of float, optional
        Let the coefficients differ by period, as they must if dropout depends on a covariate and
        the study's closing date does not. Give the cut times, each of which ends a period and
        belongs to it, or the number of periods. A number sets one period aside for any censoring
        from the last counted event on, and gives the others about equal numbers censored; tied
        times may leave fewer periods. The cuts are held fixed in the bootstrap.

    Notes
    -----
    For censoring terms :math:`z`, with :math:`\beta` from the partial likelihood,

    .. math::

       S_C(t \mid z) = \exp\{-H(t) e^{z^\top \beta}\}, \qquad
       H(t) = \sum_{t_k \le t} \sum_{m=0}^{d_k - 1} \frac{1}{R_k - (m / d_k) D_k}.

    At time :math:`t_k`, :math:`R_k` sums :math:`e^{z^\top \beta}` over those at risk, and
    :math:`D_k` over the :math:`d_k` who are censored. That is Efron's rule; Breslow's omits
    :math:`D_k`.

    With ``censor_model=None`` this model is used, by period if a 5% test rejects one set of
    coefficients, and with a logistic regression in its place at any time when many are censored
    together. A model that you name is never changed.

    References
    ----------
    - Breslow, N. (1974). Covariance analysis of censored survival data. *Biometrics*, 30, 89-99.
    - Cox, D. R. (1972). Regression models and life-tables. *Journal of the Royal Statistical
      Society, Series B*, 34, 187-220.
    - Efron, B. (1977). The efficiency of Cox's likelihood function for censored data. *Journal of
      the American Statistical Association*, 72, 557-565.

    Examples
    --------
    >>> from curemodels import censoring
    >>> censoring.Cox(strata="sex")
    Cox(ties='efron', strata='sex', events_first=True, periods=None)
    >>> censoring.Cox(periods=[12, 24]).periods
    (12.0, 24.0)
    """

    ties: str = "efron"
    strata: Any = None
    events_first: bool = True
    periods: int | Sequence[float] | None = None

    _closed_form: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ["efron", "breslow"])
        check_flag("events_first", self.events_first)
        if isinstance(self.periods, numbers.Number):
            name = "periods, unless it is a list of cut times,"
            object.__setattr__(self, "periods", check_count(name, self.periods))
        elif self.periods is not None:
            object.__setattr__(self, "periods", check_cuts(self.periods))

    @property
    def _label(self) -> str:
        name = "Cox" if self.strata is None else "Stratified Cox"
        size = len(self.periods) + 1 if isinstance(self.periods, Sequence) else self.periods or 1
        if size > 1:
            name += f", {size} periods"
        return f"{name} ({self.ties.title()}, {tie_label(self.events_first)})"

    @property
    def _strata(self) -> Any:
        return self.strata

    def _bind(self, problem: Regression) -> Estimator:
        if self.periods in (None, 1, ()):
            return CoxEstimator(self, problem)
        cuts = cut_times(problem, self.periods) if isinstance(self.periods, int) else self.periods
        order = problem.risk_sets(self.events_first).order
        basis = problem.centred_basis(order)
        estimator = by_period(
            problem, np.array(cuts), lambda period: CoxEstimator(self, period, order, basis)
        )
        if isinstance(self.periods, int) and len(cuts) + 1 < self.periods:
            estimator.notes.append(f"The censoring times allow only {len(cuts) + 1} periods.")
        return estimator


@dataclass(frozen=True)
class ProportionalCurve(Curve):
    """``exp(-baseline(t) * risk(x))``, with the fitted subjects' own hazards to hand."""

    sets: RiskSets
    basis: Basis
    params: Array
    baseline: Array
    own_hazard: Array

    def _survival(self, hazard: Array) -> Array:
        return np.exp(-hazard)

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        eta = self.basis.centred(exog, strata) @ (self.basis.back @ self.params)
        hazard = self.baseline[self.sets.locate(time, strata)] * np.exp(
            np.minimum(eta, MOST_LOG_RISK)
        )
        return self._survival(hazard)

    def survival_at(self, problem: Regression, rows: Array) -> Array:
        return self._survival(self.own_hazard[rows])


class CoxEstimator(Estimator):
    """One set of coefficients. The periods of a sample share an `order`, and a `basis` in it."""

    def __init__(
        self,
        model: Cox,
        problem: Regression,
        order: Array | None = None,
        basis: Basis | None = None,
    ) -> None:
        super().__init__(problem)
        self._efron, self.events_first = model.ties == "efron", model.events_first
        self.sets = problem.risk_sets(model.events_first, order=order)
        self.order = self.sets.order
        self.basis = basis or problem.centred_basis(self.order)
        weights = problem.data.sample_weights
        self._sample_weights = None if weights is None else take(weights, self.order)
        objective = self._objective(problem.data.case_weights[None])
        self.maximum = maximize(objective, np.zeros((1, self.basis.rank)))
        self.curve = self._curves(objective.at(self.maximum.params))[0]
        if not self.maximum.stationary[0]:
            self.not_converged(self.maximum.runaway(self.basis))

    def _objective(self, counts: Array) -> CoxObjective:
        counts = take(counts, self.sets.order)
        failures = counts * self.sets.failed
        return CoxObjective(
            self.sets, self.basis, counts, failures, self._efron, self._sample_weights
        )

    def _curves(self, point: CoxPoint) -> list[ProportionalCurve]:
        baselines = self.sets.cumulative(point.hazard)
        own = self.sets.unsort(take(baselines, self.sets.before) * point.risk)
        parts = zip(point.params, baselines, own, strict=True)
        return [ProportionalCurve(self.sets, self.basis, *part) for part in parts]

    def point(self) -> CoxPoint:
        """Return the likelihood at the estimate."""
        return self._objective(self.data.case_weights[None]).at(self.maximum.params)

    def refit(self, counts: Array) -> list[Curve | None]:
        # A coefficient on its way to infinity is no failure: the likelihood is bounded, and the
        # fitted probabilities converge.
        objective = self._objective(counts)
        found = maximize(objective, *self.maximum.warm_start(self.basis, len(counts)))
        fits = zip(self._curves(objective.at(found.params)), found.stationary, strict=True)
        return [curve if stationary else None for curve, stationary in fits]

    def report(self) -> Report:
        back, size = self.basis.back, self.data.case_weights @ self.problem.failed
        carry = back @ invert(self.maximum.information[0]) / size
        notes = ["Coefficients are log hazard ratios: positive means censored sooner."]
        if self.data.sample_weights is None or not self.basis.rank:
            variance = (carry * back).sum(axis=1)
        else:
            squares = take(self.data.squared_weights, self.order)
            variance = np.array([squares @ row**2 for row in self.point().score_residuals(carry)])
            notes.append(DESIGN_BASED)
        return regression_report(
            self.problem.names,
            self.basis,
            back @ self.maximum.params[0],
            np.sqrt(np.abs(variance)),
            self.maximum.runaway(self.basis),
            notes,
        )

    def influence(self, gradient: Array) -> Array:
        self.point().influence(gradient, self.maximum.information[0])
        return gradient
