"""The cure regression on the targeted response, with Firth's correction."""

import numpy as np
import scipy

from curemodels._errors import listing
from curemodels._findings import Finding, InferenceWarning
from curemodels._typing import Array
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._targeted import RIDGE, TargetedResponse, score_weights
from curemodels.numerics import (
    Basis,
    Maximum,
    blocks,
    constant_columns,
    fit_firth,
    gram,
    invert,
    take,
)

#: With the penalties at this share of their strength, probabilities that rest on them move on
#: towards 0 or 1, and keep less than the second share of their information.
_RELAXED = 0.01
_COLLAPSED = 0.1
#: Fay and Graubard's (2001) bound on a subject's leverage.
_MOST_LEVERAGE = 0.75


class TargetedFit(TwoStep):
    """A fit that is finite whatever the data. Inside, subjects are in the response's order."""

    response: TargetedResponse

    def _coordinates(self, exog: Array) -> tuple[Array, Basis]:
        return self.response.order, self.response.basis

    def _firth(self, values: Array, counts: Array, start: Array, strength: float = 1) -> Maximum:
        weights = take(counts * self.response.scale, self._order)
        return fit_firth(self.basis, self._link, values, weights, start, strength)

    def _fit_sample(self) -> Maximum:
        counts = self.response.censoring.data.case_weights
        return self._firth(self._values[None], counts[None], self.response.origin)

    def _fit_resamples(self, values: Array, counts: Array) -> Maximum:
        return self._firth(values, counts, self.maximum.params.repeat(len(counts), axis=0))

    def _finite(self, found: Maximum) -> Array:
        return found.stationary

    def _spread(self, params: Array) -> Array:
        """Return the sum of x x' p (1 - p), which is the information under the logit link."""
        lower, upper = self._link.logs(self.basis.predictor(params))
        return gram(self.basis.columns, self._counts * self._omega * np.exp(lower + upper))

    def held_by_penalty(self) -> Array:
        """Flag the coefficients that would have no finite value without the penalties."""
        response, params = self.response, self.maximum.params
        values = take(response.relaxed(_RELAXED), self._order)
        counts = response.censoring.data.case_weights
        relaxed = self._firth(values[None], counts[None], params, _RELAXED).params
        kept, axes = scipy.linalg.eigh(self._spread(relaxed[0]), self._spread(params[0]))
        held = self.basis.involved(axes.T[kept < _COLLAPSED])
        if (kept < _COLLAPSED).all():
            return np.ones_like(held)
        # The mean moves with any other term, so the intercept is named only if it is alone.
        slopes = held.copy()
        slopes[constant_columns(response.working.subjects.exog)] = False
        return slopes if slopes.any() else held

    def findings(self, names: list[str], among: Array | bool = True) -> list[Finding]:
        held = self.held_by_penalty() & among
        if not held.any():
            return super().findings(names)
        terms = listing(np.array(names)[held])
        cause = (
            f"Only the stabilizing penalty keeps the estimate for {terms} "
            "finite: the data put the chance of cure at 0 or 1 for some subjects, so neither its "
            "size nor its interval is to be trusted."
        )
        remedy = (
            "If a group's follow-up ends with an event, set a horizon before it. If a group has "
            "one outcome only, merge it or drop the term. If a term has an extreme value, correct "
            "it."
        )
        return [Finding(InferenceWarning, "estimate", cause, remedy)]

    def _influence(self, through_censoring: bool) -> Array:
        """Differentiate the targeting and the regression, with S_C and the latency held fixed.

        Neither has a first-order effect when both are right. Each subject's part is divided by one
        less its leverage, which brings it near the effect of leaving that subject out.
        """
        response, columns, order = self.response, self.basis.columns, self._order
        problem, values = response.censoring.problem, self._values
        eta = self.basis.predictor(self.maximum.params[0])
        weights = take(problem.data.case_weights * response.scale, order)
        slope = weights * score_weights(self._link, eta)
        curvature = slope * take(response.curvature, order)
        inverse = invert(gram(columns, curvature) + RIDGE * np.eye(len(columns)), concave=False)
        through_epsilon = gram(columns, slope * values * (1 - values)) @ inverse
        bread = self.basis.back @ invert(self.maximum.information[0]) / weights.sum()

        residual = slope * (take(response.pseudo_outcome, order) - values)
        misfit = slope * (values - self._link.probability(eta))
        one_copy = curvature / take(problem.data.counts, order)
        total = np.empty_like(columns)
        for rows in blocks(len(eta), len(columns)):
            part = columns[:, rows]
            leverage = one_copy[rows] * np.einsum("pm,pm->m", inverse @ part, part)
            score = part * misfit[rows] + through_epsilon @ part * residual[rows]
            total[:, rows] = bread @ score / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))
        total /= self._counts
        return total
