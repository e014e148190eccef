"""Binary regression with Firth's (1993) correction, for a response in [0, 1].

Half the log determinant of the expected information is added to the log-likelihood. For the logit
link that removes the first-order bias, and for each link here the maximum is finite whatever the
data (Kosmidis and Firth, 2021). The libraries that offer it want a response of zeros and ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._arrays import blocks
from curemodels.numerics._basis import Basis
from curemodels.numerics._binary import BinaryObjective, to_shares
from curemodels.numerics._links import Link
from curemodels.numerics._newton import Maximum, PlainPoint, invert, maximize


@dataclass(frozen=True)
class FirthObjective(BinaryObjective):
    """The mean log-likelihood, plus `penalty` (batch,) times half the log determinant.

    Firth's own penalty is one over the number of subjects.
    """

    penalty: Array

    def at(self, params: Array) -> PlainPoint:
        columns = self.basis.columns
        eta = self.basis.predictor(params)
        value, slope, curvature = self.link.likelihood(eta, self.response)
        # The expected information of a subject is F'^2 / (F (1 - F)), and log(F (1 - F)) / 2 is
        # the log-likelihood of a response of one half.
        half, half_slope, half_curvature = self.link.likelihood(eta, np.asarray(0.5))
        log_density, density_slope = self.link.log_density(eta)
        expected = np.exp(2 * (log_density - half))
        information = self.basis.gram(self.shares * expected)
        leverage = self.penalty[:, None] * expected * self._variances(invert(information))

        mean = np.einsum("bn,bn->b", value, self.shares)
        mean += self.penalty * np.linalg.slogdet(information)[1] / 2
        slope += leverage * (density_slope - half_slope)
        # The penalty curves about as `leverage` more subjects would. That is enough to steer by.
        curvature += leverage * half_curvature
        score = (slope * self.shares) @ columns.T
        return PlainPoint(mean, score, lambda: self.basis.gram(self.shares * curvature))

    def _variances(self, inverse: Array) -> Array:
        """Return x' inverse x for each problem and subject."""
        columns, variances = self.basis.columns, np.empty_like(self.shares)
        for rows in blocks(columns.shape[1], len(inverse) * len(columns)):
            part = columns[:, rows]
            variances[:, rows] = np.einsum("bpn,pn->bn", inverse @ part, part)
        return variances

    def select(self, problems: Array) -> "FirthObjective":
        response, shares = self.response[problems], self.shares[problems]
        return replace(self, response=response, shares=shares, penalty=self.penalty[problems])


def fit_firth(
    basis: Basis, link: Link, response: Array, weights: Array, start: Array, strength: float = 1.0
) -> Maximum:
    """Fit each row of `response` from `start`. `weights` (batch, n) count subjects."""
    penalty = strength / weights.sum(axis=1)
    return maximize(FirthObjective(basis, link, response, to_shares(weights), penalty), start)
