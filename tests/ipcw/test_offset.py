"""A known part of the cure predictor."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from curemodels import IPCWCure
from tests.support import cure, draw, estimate, warns

pytestmark = pytest.mark.filterwarnings("error::curemodels.CureWarning")


@pytest.mark.parametrize(
    ("link", "estimator"), [("logit", "ipcw"), ("cloglog", "ipcw"), ("logit", "augmented")]
)
@pytest.mark.parametrize("cov_type", ["influence", "bootstrap"])
def test_an_offset_in_a_term_lowers_its_coefficient_and_changes_nothing_else(
    link, estimator, cov_type
):
    data = draw(600).assign(known=lambda d: 5 + 0.7 * d["x"])
    plain, moved = (
        cure(data, link=link, offset=offset).fit(
            cov_type=cov_type, estimator=estimator, n_boot=30, rng=1
        )
        for offset in (None, "known")
    )
    assert_allclose(plain.params - moved.params, [5, 0.7, 0], atol=1e-6)
    assert_allclose(moved.bse, plain.bse, rtol=1e-4)
    assert_allclose(moved.predict(data.head()), plain.predict(data.head()), atol=1e-6)


def test_without_censoring_an_offset_is_that_of_statsmodels():
    data = draw(400, censor=lambda e, x: 9 + 0 * e)
    exog = np.column_stack([np.ones(400), data["z"]])
    ours = IPCWCure(data["time"], data["status"], exog, offset=data["x"]).fit(cov_type="influence")
    theirs = sm.GLM(1 - data["status"], exog, sm.families.Binomial(), offset=data["x"])
    theirs = theirs.fit(cov_type="HC0")
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


def test_censoring_that_depends_on_the_offset_is_warned_of():
    data = draw(5000, censor=lambda e, x: 4 * e * np.exp(-0.8 * x)).assign(
        known=lambda d: 0.8 * d.x
    )
    with warns("censoring model", "'known'"):
        estimate(data, "cure ~ z", offset="known")
    res = cure(data, "cure ~ z", offset="known", censor="z + known").fit(cov_type="influence")
    assert (abs(res.params - [-0.3, -0.5]) < 3 * res.bse).all()
