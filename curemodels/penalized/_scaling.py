"""The standardized columns on which a penalty acts, and the way back to the covariates' scales."""

import numpy as np

from curemodels._typing import Array
from curemodels.numerics import blocks, constant_columns, gram

_FLAT = 1e-10


class Scaling:
    """Columns (p, n) with an SD of one, centred if there is an intercept.

    The columns of each of the `terms` (codes), if given, are made uncorrelated too. The length of
    a term's coefficients is then the SD of its part of the predictor, however it was coded.
    The last `n_latency` columns are always centred, as a baseline hazard takes up their level.
    """

    def __init__(
        self,
        exog: Array,
        counts: Array,
        terms: Array | None,
        offset: Array | None,
        n_latency: int = 0,
    ) -> None:
        (n, p), total = exog.shape, counts.sum()
        self.terms, self._cure = terms, slice(p - n_latency)
        self.intercept = intercept = constant_columns(exog[:, self._cure])[:1]
        mean, parts = counts @ exog / total, blocks(n, p)
        squares = np.sum([counts[rows] @ (exog[rows] - mean) ** 2 for rows in parts], axis=0)
        self.scale = np.sqrt(squares / (total - 1))
        self.scale[constant_columns(exog if counts.all() else exog[counts > 0])] = 1
        self._centre = mean.copy()
        self._centre[self._cure] *= len(intercept)
        self._centre[intercept], self.scale[intercept] = 0, exog[0, intercept]
        #: Added to the coefficients, it cancels the mean of the offset: zero is then a good start.
        self.level = np.zeros(p)
        self.level[intercept] = 0 if offset is None else -counts @ offset / total
        self.columns = np.empty((p, n))
        for rows in parts:
            self.columns[:, rows] = ((exog[rows] - self._centre) / self.scale).T

        self._turns = []
        for term in [] if terms is None else np.flatnonzero(np.bincount(terms) > 1):
            places = np.flatnonzero(terms == term)
            variances, axes = np.linalg.eigh(gram(self.columns[places], counts / (total - 1)))
            # A resample may lack a level, which leaves a direction with no variance.
            varies = variances > _FLAT
            turn = axes[:, varies] / np.sqrt(variances[varies]) @ axes[:, varies].T
            self.columns[places] = turn @ self.columns[places]
            self._turns.append((places, turn))

    def original(self, path: Array) -> Array:
        """Put each row of coefficients on the covariates' own scales."""
        path = path + self.level
        for places, turn in self._turns:
            path[:, places] = path[:, places] @ turn
        path /= self.scale
        shift = path[:, self._cure] @ self._centre[self._cure]
        path[:, self.intercept] -= shift[:, None] / self.scale[self.intercept]
        return path
