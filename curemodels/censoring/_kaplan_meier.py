"""Kaplan-Meier curves, one for each group."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from curemodels._errors import CureError, check_flag
from curemodels._typing import Array
from curemodels.censoring._base import (
    CensoringModel,
    Curve,
    Estimator,
    Regression,
    Report,
    tie_label,
)
from curemodels.numerics import combinations, product_limit_jumps, take

_MOST_VALUES = 20


@dataclass(frozen=True)
class KaplanMeier(CensoringModel):
    r"""The Kaplan-Meier estimator of the censoring time: the default for ``censor ~ 1``.

    Each combination of values in the censoring formula has its own curve. A numeric term with
    more than 20 values is refused as continuous; ``C()`` overrides that.

    Parameters
    ----------
    events_first : bool, default True
        See :class:`Cox`.

    Notes
    -----
    This is the reverse Kaplan-Meier curve. With :math:`d_k` censored at time :math:`t_k`, of
    :math:`n_k` at risk in the group,

    .. math:: S_C(t) = \prod_{t_k \le t} \left( 1 - \frac{d_k}{n_k} \right).

    References
    ----------
    - Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
      *Journal of the American Statistical Association*, 53, 457-481.
    """

    events_first: bool = True

    _closed_form: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_flag("events_first", self.events_first)

    @property
    def _label(self) -> str:
        return f"Kaplan-Meier ({tie_label(self.events_first)})"

    def _bind(self, problem: Regression) -> Estimator:
        return _KaplanMeierEstimator(self, problem)


class _KaplanMeierEstimator(Estimator):
    def __init__(self, model: KaplanMeier, problem: Regression) -> None:
        super().__init__(problem)
        for name, column in zip(problem.names, problem.exog.T, strict=True):
            if (size := len(np.unique(column))) > _MOST_VALUES:
                raise CureError(
                    f"Kaplan-Meier fits one curve for each group, but {name!r} is continuous, "
                    f"with {size} values. Leave censor_model unset, for a Cox model, or use "
                    "'beran', which assumes no form."
                )
        groups, first = combinations(problem.exog.T, len(problem.exog))
        self.codes = {tuple(pattern): code for code, pattern in enumerate(problem.exog[first])}
        self.sets = problem.risk_sets(model.events_first, groups)
        self.order = self.sets.order
        self.places = self.sets.unsort(self.sets.before)
        self.curve = self._curves(problem.data.case_weights[None])[0]

    def _curves(self, counts: Array) -> list["_KaplanMeierCurve"]:
        jumps = product_limit_jumps(*self.sets.sums(take(counts, self.sets.order)))
        return [_KaplanMeierCurve(self, total) for total in self.sets.cumulative(jumps)]

    def refit(self, counts: Array) -> list[Curve | None]:
        return list(self._curves(counts))

    def report(self) -> Report:
        size = len(self.codes)
        curves = "One curve" if size == 1 else f"A curve for each of {size} groups"
        return Report(notes=[f"{curves}, with no coefficients."])

    def influence(self, gradient: Array) -> Array:
        # -log S sums log(at risk) - log(survivors) over the earlier censoring times.
        sets = self.sets
        at_risk, survivors = sets.sums(take(self.data.case_weights, sets.order))
        survivors[survivors == 0] = np.inf
        for row in gradient:
            later = sets.later_sums(row)
            row[:] = sets.spread(later / at_risk, -later / survivors)
        return gradient


@dataclass(frozen=True)
class _KaplanMeierCurve(Curve):
    estimator: _KaplanMeierEstimator
    hazard: Array

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        places, first = combinations(exog.T, len(exog))
        codes = np.array([self.estimator.codes.get(tuple(row), -1) for row in exog[first]])
        if (codes < 0).any():
            raise CureError(
                f"No Kaplan-Meier curve was fitted for one combination of "
                f"{', '.join(self.estimator.problem.names)}, as no subject had it. To predict "
                "there, refit with censor_model unset, which gives a Cox model."
            )
        return np.exp(-self.hazard[self.estimator.sets.locate(time, codes[places])])

    def survival_at(self, problem: Regression, rows: Array) -> Array:
        return np.exp(-self.hazard[self.estimator.places[rows]])
