"""Under groups or sampling weights, BIC charges each term for its real variance."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tests.support import cure, draw, mixture

pytestmark = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
FAMILIES = [partial(cure, censor="1"), partial(mixture, latency="1")]
FORMULA = "cure ~ x + a + b + c"


def observe(rng, log_odds, **columns):
    n = len(log_odds)
    when = np.where(rng.random(n) < expit(log_odds), np.inf, 3 * rng.beta(1, 2.5, n))
    leave = rng.uniform(0, 12, n)
    return pd.DataFrame({"time": np.minimum(when, leave), "status": when <= leave, **columns})


def hospitals(rng, n=1500):
    """Twenty unequal sites differ in cure. All of the terms belong to whole sites."""
    size = rng.lognormal(0, 0.7, 20)
    site = rng.choice(20, n, p=size / size.sum())
    own, x, a, b, c = rng.normal(size=(5, 20))[:, site]
    return observe(rng, 1.5 * x + 0.7 * own, x=x, a=a, b=b, c=c, site=site)


@pytest.mark.parametrize("build", FAMILIES)
def test_noise_of_whole_sites_is_dropped_and_their_real_effect_kept(build):
    rng, needless, counted = np.random.default_rng(0), 0, 0
    for _ in range(12):
        res = build(hospitals(rng), FORMULA, groups="site").fit_regularized(n_alphas=15)
        assert "x" in res.selected
        needless += len(res.selected) - 1
        counted += res.criterion.loc[res.criterion["bic"].idxmin(), "df"] - 2
    assert needless <= 4 < 10 <= counted


@pytest.mark.parametrize("build", FAMILIES)
def test_a_case_cohort_keeps_its_real_effect(build):
    rng = np.random.default_rng(0)
    x, a, b, c = rng.normal(size=(4, 100_000))
    data = observe(rng, 6 + 0.8 * x, x=x, a=a, b=b, c=c)
    data = data[data["status"] | (rng.random(100_000) < 0.01)]
    model = build(data, FORMULA, sample_weights=np.where(data["status"], 1, 100))
    res = model.fit_regularized(n_alphas=15)
    assert res.selected == ["x"]
    assert res.criterion["bic"].argmin() == 0  # counting coefficients would keep nothing
    assert "Robust BIC" in str(res.summary())


def test_the_mixture_s_charge_is_the_ratio_of_its_two_variances():
    data = draw(3000).assign(g=lambda d: d.index // 3)
    copies = pd.concat([data] * 2, ignore_index=True)
    res = mixture(copies, groups="g").fit_regularized(n_alphas=2)
    robust, naive = (
        np.r_[fit.bse, fit.latency_bse]
        for fit in (
            mixture(copies, groups="g").fit(cov_type="influence"),
            mixture(copies).fit(cov_type="nonrobust"),
        )
    )
    assert_allclose(
        res.criterion["effective_df"].iloc[-1], np.sum((robust / naive) ** 2), rtol=0.03
    )


def test_a_term_that_one_site_decides_has_a_finite_charge():
    data = hospitals(np.random.default_rng(0)).assign(
        d=lambda d: (d["site"] == 0) * np.sin(d.index)
    )
    res = cure(data, "cure ~ x + d", censor="1", groups="site").fit_regularized(n_alphas=10)
    assert "x" in res.selected
    assert res.criterion["effective_df"].max() < 200
