"""The cure regression on B*, its refits, and its influence function."""

import numpy as np

from curemodels._typing import Array
from curemodels.inference._sandwich import sandwich
from curemodels.ipcw._response import Response
from curemodels.numerics._basis import Basis, blocks
from curemodels.numerics._binary import BinaryObjective, fit_binary, to_shares
from curemodels.numerics._links import Link
from curemodels.numerics._newton import invert, maximize
from curemodels.numerics._risksets import take


class TwoStep:
    """Both steps, fitted to the sample. Inside, subjects are in the censoring model's order."""

    def __init__(self, response: Response, exog: Array, link: Link) -> None:
        self.response, self._link, self._order = response, link, response.censoring.order
        counts, omega = response.censoring.sample.counts, response.omega
        self.basis = Basis(exog, omega * counts, order=self._order)
        self._omega, self._counts = take(omega, self._order), take(counts, self._order)
        self._values = take(response.values, self._order)
        self.maximum = fit_binary(self.basis, link, self._values, self._omega * self._counts)
        self.params = self.basis.back @ self.maximum.params[0]

    @property
    def is_finite(self) -> bool:
        return bool(self.maximum.is_finite(self.basis)[0])

    def runaway(self) -> Array:
        """Flag the coefficients that have no finite value."""
        return self.maximum.runaway(self.basis)

    def refit(self, counts: Array) -> Array:
        """Repeat both steps on each row of `counts`; give NaN where there is no estimate."""
        response = take(self.response.resampled(counts), self._order)
        usable = np.isfinite(response).all(axis=1)
        response[~usable] = 0.5
        shares = to_shares(take(counts, self._order) * self._omega)
        objective = BinaryObjective(self.basis, self._link, response, shares)
        found = maximize(objective, *self.maximum.warm_start(self.basis, len(counts)))
        usable &= found.is_finite(self.basis)
        return np.where(usable[:, None], found.params @ self.basis.back.T, np.nan)

    def _influence(self, through_censoring: bool) -> Array:
        columns, response = self.basis.columns, self.response
        eta, total = self.maximum.params[0] @ columns, np.zeros_like(columns)
        parts = blocks(len(eta), len(columns))
        if through_censoring:
            # B* falls by its weight for each unit added to -log S_C.
            fall = self._counts * self._omega * (self._values - 1)
            for rows in parts:
                total[:, rows] = columns[:, rows] * (
                    fall[rows] * self._link.response_slope(eta[rows])
                )
            total = response.censoring.influence(total)
        bread = (
            self.basis.back @ invert(self.maximum.information[0]) / (self._counts @ self._omega)
        )
        for rows in parts:
            score = self._link.likelihood(eta[rows], self._values[rows])[1] * self._omega[rows]
            total[:, rows] = bread @ (total[:, rows] + columns[:, rows] * score)
        return total

    def influence(self, through_censoring: bool) -> Array:
        """Return the derivative (n, p) of the estimates in the weight of one subject of each row.

        Without `through_censoring`, B* is held fixed.
        """
        return self._influence(through_censoring).T[np.argsort(self._order)]

    @np.errstate(all="ignore")
    def covariance(self, groups: Array | None) -> Array:
        """Return the sandwich, including the term for having estimated S_C."""
        groups = None if groups is None else take(groups, self._order)
        weights = self.response.censoring.sample.sample_weights
        weights = None if weights is None else take(weights, self._order)
        return sandwich(self._influence(True), self._counts, weights, groups)
