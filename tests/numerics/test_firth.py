"""Binary regression with Firth's correction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from curemodels.numerics._basis import Basis
from curemodels.numerics._firth import fit_firth
from curemodels.numerics._links import get_link
from tests.support import CDF


def firth(exog, response, counts, link="logit"):
    basis, start = Basis(exog, counts), np.zeros((1, exog.shape[1]))
    found = fit_firth(basis, get_link(link), response[None], counts[None], start)
    assert found.stationary[0]
    return basis.back @ found.params[0]


def test_a_saturated_fit_adds_a_half_to_each_cell():
    exog, counts = np.eye(3).repeat(2, axis=0), np.array([1.0, 2, 3, 4, 5, 6])
    response = np.array([0, 0, 0.2, 0.9, 1, 1])
    successes, sizes = exog.T @ (counts * response), exog.T @ counts
    expected = np.log((successes + 0.5) / (sizes - successes + 0.5))
    assert_allclose(firth(exog, response, counts), expected, atol=1e-6)


@pytest.mark.parametrize("link", CDF)
def test_separated_data_against_a_general_optimizer(link):
    exog = np.column_stack([np.ones(12), np.linspace(-1, 2, 12)])
    response, counts = 1.0 * (exog[:, 1] > 0.3), 1.0 + np.arange(12) % 3
    distribution = CDF[link].__self__

    def loss(params):
        eta = exog @ params
        lower, upper = distribution.logcdf(eta), distribution.logsf(eta)
        expected = counts * np.exp(2 * distribution.logpdf(eta) - lower - upper)
        jeffreys = np.linalg.slogdet(exog.T * expected @ exog)[1] / 2
        return -counts @ np.where(response, lower, upper) - jeffreys

    found = firth(exog, response, counts, link)
    expected = minimize(loss, [0, 1], method="Nelder-Mead", tol=1e-7).x
    assert_allclose(found, expected, atol=1e-4)
