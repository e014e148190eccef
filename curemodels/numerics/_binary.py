"""Binary regression whose response may lie outside [0, 1].

statsmodels' GLM reports convergence, at coefficients near 1e15, when such a likelihood has no
maximum. This solver tells the two cases apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._basis import Basis
from curemodels.numerics._links import LOGIT, Link
from curemodels.numerics._newton import Maximum, PlainPoint, maximize


@dataclass(frozen=True)
class BinaryObjective:
    """The mean Bernoulli log-likelihood. Each row of `shares` (batch, n) sums to one."""

    basis: Basis
    link: Link
    response: Array
    shares: Array

    @property
    def concave(self) -> bool:
        return self.link.concave

    def at(self, params: Array) -> PlainPoint:
        columns = self.basis.columns
        value, slope, curvature = self.link.likelihood(self.basis.predictor(params), self.response)
        slope *= self.shares
        mean = np.einsum("bn,bn->b", value, self.shares)
        return PlainPoint(
            mean, slope @ columns.T, lambda: self.basis.gram(self.shares * curvature)
        )

    def select(self, problems: Array) -> "BinaryObjective":
        return replace(self, response=self.response[problems], shares=self.shares[problems])


def to_shares(weights: Array) -> Array:
    """Scale each row to sum to one; a row of zeros stays as it is."""
    total = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(total > 0, total, 1)


def fit_binary(basis: Basis, link: Link, response: Array, weights: Array) -> Maximum:
    """Fit one regression from scratch, in the coordinates of a `basis` built on `weights`.

    Only the logit likelihood is sure to be concave. For other links this finds the local maximum
    near the logit fit, and fails where that fit does.
    """
    objective = BinaryObjective(basis, LOGIT, response[None], to_shares(weights)[None])
    found = maximize(objective, basis.coordinates(np.zeros(1), objective.shares))
    if link is LOGIT or not basis.rank or not found.is_finite(basis)[0]:
        return found
    probability = np.clip(LOGIT.probability(basis.predictor(found.params)), 0.02, 0.98)
    start = basis.coordinates(link.predictor(probability), objective.shares)
    return maximize(replace(objective, link=link), start)
