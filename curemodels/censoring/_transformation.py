"""Zeng and Lin's semiparametric transformation models."""

from dataclasses import dataclass, field

import numpy as np

from curemodels._errors import CureError, check_choice, check_flag, check_number
from curemodels._typing import Array
from curemodels.censoring._base import (
    CensoringModel,
    Curve,
    Estimator,
    Regression,
    Report,
    regression_report,
    tie_label,
)
from curemodels.censoring._cox import ProportionalCurve
from curemodels.numerics import take


@dataclass(frozen=True)
class Transformation(CensoringModel):
    r"""A transformation model, ``S_C = exp(-G(H(t) * exp(x'b)))``, by nonparametric likelihood.

    Parameters
    ----------
    family : {"logarithmic", "boxcox"}, default "logarithmic"
        ``G(u) = log(1 + r u) / r``, or ``G(u) = ((1 + u) ** r - 1) / r``.
    parameter : float, default 1
        The r above, zero or more. Cox's model (with Breslow's ties) is logarithmic at 0 and
        Box-Cox at 1; proportional odds is logarithmic at 1 and Box-Cox at 0. Compare the
        log-likelihoods in the fits' summaries to choose it.
    events_first : bool, default True
        See :class:`Cox`.

    Notes
    -----
    The coefficients and the jumps :math:`\lambda` of :math:`H` together maximize

    .. math::

       \sum_i \delta_i \log\{\lambda(Y_i) e^{x_i^\top b} G'(u_i)\} - \sum_i G(u_i), \qquad
       u_i = H(Y_i) e^{x_i^\top b},

    where :math:`\delta_i` is 1 if subject :math:`i` is censored, at time :math:`Y_i`.

    References
    ----------
    - Zeng, D. and Lin, D. Y. (2006). Efficient estimation of semiparametric transformation models
      for counting processes. *Biometrika*, 93, 627-640.
    """

    family: str = "logarithmic"
    parameter: float = 1.0
    events_first: bool = True

    def __post_init__(self) -> None:
        check_choice("family", self.family, ["logarithmic", "boxcox"])
        check_number("parameter", self.parameter, closed=True)
        check_flag("events_first", self.events_first)

    @property
    def _label(self) -> str:
        return f"Transformation ({self.family} {self.parameter:g}, {tie_label(self.events_first)})"

    def _bind(self, problem: Regression) -> Estimator:
        return _TransformationEstimator(self, problem)

    def _transform(self, u: Array) -> tuple[Array, Array, Array]:
        """Return G, log G' and G'' / G'."""
        r = self.parameter
        if self.family == "logarithmic":
            log = np.log1p(r * u)
            return log / r if r else u, -log, -r / (1 + r * u)
        log = np.log1p(u)
        return np.expm1(r * log) / r if r else log, (r - 1) * log, (r - 1) / (1 + u)


@dataclass(frozen=True)
class ProportionalOdds(Transformation):
    r"""The proportional odds model for the censoring time: ``S_C = 1 / (1 + H(t) * exp(x'b))``.

    Parameters
    ----------
    events_first : bool, default True
        See :class:`Cox`.

    Notes
    -----
    This is :class:`Transformation` with :math:`G(u) = \log(1 + u)`, and is fitted in the same way.
    The odds of being censored by time :math:`t` are

    .. math:: \frac{1 - S_C(t \mid x)}{S_C(t \mid x)} = H(t) e^{x^\top b}.

    References
    ----------
    - Bennett, S. (1983). Analysis of survival data by the proportional odds model. *Statistics in
      Medicine*, 2, 273-277.
    - Zeng, D. and Lin, D. Y. (2006). Efficient estimation of semiparametric transformation models
      for counting processes. *Biometrika*, 93, 627-640.
    """

    family: str = field(default="logarithmic", init=False, repr=False)
    parameter: float = field(default=1.0, init=False, repr=False)

    @property
    def _label(self) -> str:
        return f"Proportional odds ({tie_label(self.events_first)})"


@dataclass(frozen=True)
class _Curve(ProportionalCurve):
    model: Transformation

    def _survival(self, hazard: Array) -> Array:
        return np.exp(-self.model._transform(hazard)[0])


class _TransformationEstimator(Estimator):
    """Maximizes over the coefficients and the log of every jump of H together.

    There may be as many jumps as subjects, so this takes SciPy's L-BFGS, which needs only the O(n)
    gradient. Scaled by its rough standard error, each unknown has a curvature near one.
    """

    def __init__(self, model: Transformation, problem: Regression) -> None:
        super().__init__(problem)
        self._model = model
        self._sets = sets = problem.risk_sets(model.events_first)
        self._basis = problem.centred_basis(sets.order)
        self._counts = counts = take(problem.data.case_weights, sets.order)
        nelson_aalen = sets.failure_sums(counts) / sets.risk_sums(counts)
        self._params = np.r_[np.zeros(self._basis.rank), np.log(nelson_aalen)]
        fitted = self._maximize(counts)
        if fitted is None:
            raise CureError(
                f"The censoring model, {model._label}, did not converge. If a term fixes the "
                "length of follow-up, as entry date does, leave it out of the censoring formula. "
                "Otherwise leave censor_model unset, and the default will name any term at fault."
            )
        self._params = fitted
        self.curve = self._curve(fitted, counts)

    def _split(self, params: Array, deaths: Array) -> tuple[Array, Array]:
        """Return the subjects' linear predictors, and the jumps of H."""
        rank = self._basis.rank
        return params[:rank] @ self._basis.columns, np.exp(params[rank:]) * (deaths > 0)

    def _likelihood(self, params: Array, counts: Array, deaths: Array) -> tuple[float, Array]:
        sets = self._sets
        eta, jumps = self._split(params, deaths)
        risk, baseline = np.exp(eta), sets.spread(jumps)
        hazard, log_slope, curvature = self._model._transform(risk * baseline)
        value = deaths @ params[self._basis.rank :]
        value += counts @ (sets.failed * (eta + log_slope) - hazard)
        exposure = counts * risk * (np.exp(log_slope) - sets.failed * curvature)
        slopes = self._basis.columns @ (counts * sets.failed - exposure * baseline)
        return float(value), np.r_[slopes, deaths - jumps * sets.risk_sums(exposure)]

    def _scale(self, deaths: Array) -> Array:
        sizes = np.r_[np.full(self._basis.rank, deaths.sum()), deaths]
        return 1 / np.sqrt(np.where(sizes > 0, sizes, 1))

    @np.errstate(all="ignore")
    def _maximize(self, counts: Array) -> Array | None:
        from scipy.optimize import minimize

        deaths = self._sets.failure_sums(counts)
        scale = self._scale(deaths)

        def loss(move: Array) -> tuple[float, Array]:
            value, score = self._likelihood(self._params + scale * move, counts, deaths)
            return (-value, -scale * score) if np.isfinite(value) else (1e300, 0 * move)

        options = {"maxiter": 2000, "ftol": 0, "gtol": 1e-7}
        found = minimize(loss, 0 * scale, jac=True, method="L-BFGS-B", options=options)
        # The search ends on rounding in the likelihood, which grows with the sample.
        converged = np.abs(found.jac).max() < 1e-4 * np.sqrt(counts.sum())
        return self._params + scale * found.x if converged else None

    def _curve(self, params: Array, counts: Array) -> _Curve:
        sets = self._sets
        eta, jumps = self._split(params, sets.failure_sums(counts))
        baseline = sets.cumulative(jumps)
        own = sets.unsort(np.exp(eta) * baseline[sets.before])
        return _Curve(sets, self._basis, params[: self._basis.rank], baseline, own, self._model)

    def refit(self, counts: Array) -> list[Curve | None]:
        fits = [(self._maximize(row), row) for row in take(counts, self._sets.order)]
        return [None if params is None else self._curve(params, row) for params, row in fits]

    def _covariance(self, deaths: Array) -> Array:
        """Invert the information for the coefficients, by conjugate gradients on its products."""
        from scipy.sparse.linalg import LinearOperator, cg

        scale, rank = self._scale(deaths), self._basis.rank

        def times_information(vector: Array) -> Array:
            size = 1e-3 / (np.linalg.norm(vector) + 1e-100)
            down, up = (
                self._likelihood(self._params + move * scale * vector, self._counts, deaths)[1]
                for move in (-size, size)
            )
            return scale * (down - up) / (2 * size)

        information = LinearOperator((len(scale),) * 2, times_information, dtype=float)
        units = np.eye(rank, len(scale))
        solved = [cg(information, unit, atol=1e-6, maxiter=500)[0][:rank] for unit in units]
        return np.reshape(solved, (rank, rank)) / deaths.sum()

    def report(self) -> Report:
        basis, deaths = self._basis, self._sets.failure_sums(self._counts)
        covariance = self._covariance(deaths)
        spread, axes = np.linalg.eigh(covariance)
        value = self._likelihood(self._params, self._counts, deaths)[0]
        notes = [f"Positive coefficients mean censored sooner. Log-likelihood: {value:.3f}."]
        if self.data.sample_weights is not None:
            notes.append(
                "Standard errors and tests here are not design-based: they treat the sampling "
                "weights as frequencies. Those of the cure model do allow for the weights."
            )
        return regression_report(
            self.problem.names,
            basis,
            basis.back @ self._params[: basis.rank],
            np.sqrt(np.abs(((basis.back @ covariance) * basis.back).sum(axis=1))),
            basis.involved(axes.T[np.abs(spread) * deaths.sum() > 1e5]),
            notes,
        )
