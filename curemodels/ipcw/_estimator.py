"""The cure regression on B*, its refits, and its influence function."""

import numpy as np

from curemodels._typing import Array
from curemodels.ipcw._response import Response
from curemodels.numerics._basis import Basis, blocks
from curemodels.numerics._binary import BinaryObjective, fit_binary, to_shares
from curemodels.numerics._links import Link
from curemodels.numerics._newton import invert, maximize


class TwoStep:
    """Both steps, fitted to the sample. `basis` is built on ``omega * counts``."""

    def __init__(self, response: Response, basis: Basis, link: Link, omega: Array) -> None:
        self.response, self.basis, self._link, self._omega = response, basis, link, omega
        self._counts = response.censoring.sample.counts
        self.maximum = fit_binary(basis, link, response.values, omega * self._counts)
        self.params = basis.back @ self.maximum.params[0]

    def refit(self, counts: Array) -> Array:
        """Repeat both steps on each row of `counts`; give NaN where there is no estimate."""
        response = self.response.resampled(counts)
        usable = np.isfinite(response).all(axis=1)
        response[~usable] = 0.5
        objective = BinaryObjective(
            self.basis, self._link, response, to_shares(counts * self._omega)
        )
        start = self.maximum.params.repeat(len(counts), axis=0)
        found = maximize(objective, start, precise=False)
        usable &= found.is_finite(self.basis)
        return np.where(usable[:, None], found.params @ self.basis.back.T, np.nan)

    def influence(self, through_censoring: bool = True) -> Array:
        """Return the derivative (p, n) of the estimates in the weight of one subject of each row.

        Without `through_censoring`, S_C is held fixed.
        """
        basis, response = self.basis, self.response
        eta = self.maximum.params[0] @ basis.columns
        if through_censoring:
            # B* falls by its weight for each unit added to -log S_C.
            slope = -self._counts * self._omega * self._link.response_slope(eta) * response.weights
            total = response.censoring.influence(basis.columns * slope)
        else:
            total = np.zeros_like(basis.columns)
        bread = basis.back @ invert(self.maximum.information[0]) / (self._counts @ self._omega)
        for rows in blocks(len(eta), basis.rank):
            score = self._link.likelihood(eta[rows], response.values[rows])[1] * self._omega[rows]
            total[:, rows] = bread @ (total[:, rows] + basis.columns[:, rows] * score)
        return total
