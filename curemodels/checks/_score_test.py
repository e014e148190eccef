"""Neyman's (1959) C(alpha) test: a score test that needs no refit, and no family's derivatives."""

import numpy as np
from scipy.special import chdtrc

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.inference import JointTest, sandwich
from curemodels.numerics import Basis, gram, to_shares

#: A score is left out if the nuisance scores explain all but this share of its variance.
_ALIASED = 0.01
_MOST_LEVERAGE = 0.9


class ScoreTests:
    """Tests of whether scores (m, n) have mean zero, net of the `nuisance` scores (q, n).

    Taking out the regression on those makes a test indifferent to how their parameters were
    estimated. The variance is a sandwich, in which each residual is divided by one less its
    leverage. Rows count by their case weights times `weights`.
    """

    def __init__(self, data: Sample, weights: Array, nuisance: Array) -> None:
        self._data, self._weights = data, weights
        self._shares = to_shares(data.case_weights * weights)
        self._columns = np.zeros((0, len(weights)))
        self._leverage = np.zeros(len(weights))
        self._include(Basis(nuisance.T, self._shares).columns)

    def _include(self, columns: Array) -> None:
        self._columns = np.vstack([self._columns, columns])
        self._leverage += (columns**2).sum(axis=0) * self._shares / self._data.counts

    def _net(self, scores: Array) -> Array:
        """Return orthonormal columns for the part of the scores that is not nuisance."""
        scores = scores / np.sqrt(scores**2 @ self._shares + 1e-300)[:, None]
        scores -= (scores * self._shares) @ self._columns.T @ self._columns
        spread, axes = np.linalg.eigh(gram(scores, self._shares))
        kept = spread > _ALIASED
        return (axes[:, kept] / np.sqrt(spread[kept])).T @ scores

    def allow_for(self, scores: Array) -> None:
        """Add to the nuisance scores."""
        self._include(self._net(scores))

    def test(self, scores: Array) -> JointTest:
        """Return the chi-squared test, which has no degrees of freedom if nothing is left."""
        scores = self._net(scores) * self._weights
        if not len(scores):
            return JointTest(np.nan, np.nan, 0)
        total = scores @ self._data.case_weights
        cov = sandwich(scores / (1 - np.minimum(self._leverage, _MOST_LEVERAGE)), self._data)
        statistic = float(total @ np.linalg.lstsq(cov, total, rcond=None)[0])
        return JointTest(statistic, float(chdtrc(len(total), statistic)), len(total))
