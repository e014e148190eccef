import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from curemodels.mixture._fit import Mixture
from curemodels.numerics._links import LOGIT
from tests.mixture.support import log_likelihoods
from tests.support import draw


def separated():
    """Everyone in the group has the event, so that there is no estimate without a ridge."""
    data = draw(120, step=0.5)
    time, event = data["time"].to_numpy(), data["status"].to_numpy() == 1
    group = event & (np.arange(len(time)) % 4 == 0)
    return time, event, (group - group.mean()) / group.std()


def working(time, event, x, discrete):
    exog = np.column_stack([np.ones(len(x)), x])
    return Mixture(time, event, exog, x[:, None], np.ones(len(x)), LOGIT, discrete, ridge=0.5)


def test_against_direct_maximization():
    time, event, x = separated()
    data = pd.DataFrame({"time": time, "status": event, "x": x})
    terms, start = log_likelihoods(data, "logit", "breslow")
    best = minimize(lambda b: b[:3] @ b[:3] / 4 - terms(b).sum(), start, jac="3-point", tol=1e-8)
    mixture = working(time, event, x, discrete=False)
    assert_allclose(mixture.coefficients(mixture.fit().unknowns), best.x[:3], atol=1e-5)


@pytest.mark.parametrize("discrete", [False, True])
def test_every_resample_has_an_estimate(discrete):
    mixture = working(*separated(), discrete)
    counts = np.random.default_rng(0).multinomial(120, np.full(120, 1 / 120), 30).astype(float)
    start = mixture.fit().unknowns
    for found in (mixture.fit(row, start) for row in counts):
        assert found.converged
        assert np.abs(mixture.coefficients(found.unknowns)).max() < 5
