"""The SCAD penalty, in both families."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from curemodels import CureWarning
from tests.ipcw.test_selection import likelihood
from tests.support import cure, draw, mixture

unchecked = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")


def slope(size, alpha):
    """Fan and Li's derivative of the penalty."""
    return np.where(size <= alpha, alpha, np.maximum(3.7 * alpha - size, 0) / 2.7)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_optimality_along_the_path(link):
    res = cure(draw(400), link=link).fit_regularized("scad", n_alphas=60)
    sd, bent = res.model.exog[:, 1:].std(axis=0, ddof=1), 0
    for alpha, params in res.path.iterrows():
        score = approx_fprime(params.to_numpy(), lambda b: likelihood(res, b), centered=True)
        scaled = params.to_numpy()[1:] * sd
        pull = slope(np.abs(scaled), alpha)
        expected = np.where(
            scaled == 0, np.clip(score[1:] / sd, -alpha, alpha), pull * np.sign(scaled)
        )
        assert_allclose(score / np.r_[1, sd], np.r_[0, expected], atol=1e-6)
        bent += ((pull > 0) & (pull < alpha)).any()
    # The logit curves too little for a maximum to lie where the penalty bends.
    assert bent or link == "logit"


def test_optimality_of_whole_terms():
    data = draw(600).assign(band=lambda d: pd.cut(d["x"], 3))
    model = cure(data, "cure ~ band", link="probit", censor="x")
    res = model.fit_regularized("scad", group_factors=True)
    cov, sizes = np.cov(model.exog[:, 1:].T), []
    for alpha, params in res.path.iloc[1:30].iterrows():
        score = approx_fprime(params.to_numpy(), lambda b: likelihood(res, b), centered=True)
        size = np.sqrt(params[1:] @ cov @ params[1:])
        assert_allclose(
            score[1:], slope(size, alpha * 2**0.5) * cov @ params[1:] / size, atol=1e-6
        )
        sizes.append(size / (alpha * 2**0.5))
    assert any(1 < size < 3.7 for size in sizes)


@pytest.mark.parametrize("build", [cure, mixture])
def test_large_effects_are_not_shrunk(build):
    data = draw(2000).assign(a=np.random.default_rng(1).normal(size=2000))
    res = build(data, "cure ~ x + z + a").fit_regularized("scad", 0.03, n_alphas=8)
    assert res.selected == ["x", "z"]
    assert_allclose(res.params[:3], res.refit(cov_type="none").params, atol=1e-6)


@unchecked
@pytest.mark.parametrize("build", [cure, mixture])
def test_a_term_that_separates_cuts_the_path(build):
    data = draw(300)
    data["g"] = (data["status"] == 0) & (data.index % 3 == 0)
    model = build(data, "cure ~ x + g", **({"censor": "x"} if build is cure else {"latency": "x"}))
    with pytest.warns(CureWarning) as caught:
        res = model.fit_regularized("scad", n_alphas=15)
    assert "path" in [x.message.code for x in caught]
    assert res.path.abs().max().max() < 10
    assert model.fit_regularized("alasso", n_alphas=15).selected == ["g[T.True]", "x"]


@unchecked
def test_among_very_many_terms_noise_is_not_fitted_perfectly():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 150))).add_prefix("n")
    formula = " + ".join(["x", *noise])
    model = cure(draw(120, censor=lambda e, x: 4 + e).join(noise), formula, censor="1")
    res = model.fit_regularized("scad", n_alphas=40)
    assert len(res.selected) <= 2 < res.criterion["df"].max() - 10
