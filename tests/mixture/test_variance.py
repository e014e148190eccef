import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import curemodels.formula.api as cmf
from curemodels import CureError, MixtureCure
from curemodels.datasets import load_colon
from tests import designs
from tests.mixture.support import delayed, log_likelihoods
from tests.support import CDF, REFERENCE, draw, mixture, warns


def both(res):
    return np.r_[res.params, res.latency_params], np.r_[res.bse, res.latency_bse]


def test_colon_reference(colon):
    reference = json.loads((REFERENCE / "cox_mixture.json").read_text())
    params, se = both(mixture(colon, "trt + nodes").fit(cov_type="nonrobust"))
    assert_allclose(params, reference["params"], atol=1e-6)
    assert_allclose(se, reference["se"], rtol=1e-5)


@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("link", CDF)
@pytest.mark.parametrize("baseline", ["breslow", "discrete"])
@pytest.mark.filterwarnings("ignore:Event times are heavily tied")
def test_against_direct_maximization_and_numerical_derivatives(link, baseline, entry):
    data = delayed(200, step=0.5) if entry else draw(150, step=0.5)
    terms, start = log_likelihoods(data, link, baseline)
    best = minimize(lambda b: -terms(b).sum(), start, jac="3-point", tol=1e-8)
    inverse = np.linalg.inv(-approx_hess(best.x, lambda b: terms(b).sum(), epsilon=1e-4))
    influence = approx_fprime(best.x, terms, centered=True) @ inverse

    model = mixture(data, "cure ~ x", link=link, baseline=baseline, entry=entry)
    res = model.fit(cov_type="nonrobust")
    params, se = both(res)
    assert res.llf == pytest.approx(-best.fun)
    assert_allclose(params, best.x[:3], atol=1e-5)
    assert_allclose(se, np.sqrt(np.diag(inverse))[:3], rtol=1e-4)
    robust = both(model.fit(cov_type="influence"))[1]
    assert_allclose(robust, np.linalg.norm(influence, axis=0)[:3], rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["nonrobust", "influence"])
def test_frequencies_are_repeated_rows(cov_type):
    data = delayed(400).assign(n=lambda d: 1 + d.index % 3)
    counted = mixture(data, freq_weights="n", entry="entry").fit(cov_type=cov_type)
    rows = data.loc[data.index.repeat(data["n"])].reset_index()
    assert_allclose(both(counted), both(mixture(rows, entry="entry").fit(cov_type=cov_type)))


def test_copies_within_a_group_add_nothing():
    data = draw(300)
    single = both(mixture(data).fit(cov_type="influence"))[1]
    model = mixture(data.loc[data.index.repeat(3)].reset_index(), groups="index")
    assert_allclose(both(model.fit(cov_type="influence"))[1], single, rtol=0.02)
    with pytest.raises(CureError, match=r"groups=.*cov_type='influence'"):
        model.fit(cov_type="nonrobust")


@pytest.mark.parametrize("cov_type", ["influence", "bootstrap"])
def test_the_scale_of_sample_weights_does_not_matter(cov_type):
    data = draw(400).assign(w=lambda d: 1 + d.index % 4)
    one = mixture(data, sample_weights="w").fit(cov_type=cov_type, n_boot=8, rng=1)
    exog = np.column_stack([np.ones(400), data[["x", "z"]]])
    model = MixtureCure(data["time"], data["status"], exog, sample_weights=1e4 * data["w"])
    other = model.fit(cov_type=cov_type, n_boot=8, rng=1)
    assert_allclose(both(one), both(other), rtol=1e-6)
    assert (other.llf, other.nobs) == (pytest.approx(one.llf), 400)
    counted = mixture(data, freq_weights="w").fit(cov_type="nonrobust")
    assert_allclose(one.params, counted.params)
    assert (one.bse > counted.bse).all()


@pytest.mark.filterwarnings("error")
def test_a_heavy_weight_is_not_a_tie():
    data = draw(200).assign(w=lambda d: np.where(d.index % 40 == 0, 200, 1))
    assert mixture(data, "x", sample_weights="w").fit(cov_type="influence").converged


def test_undersampling_is_undone():
    data = designs.undersampled(np.random.default_rng(0), 10_000)
    model = cmf.mixture_cure("x", data, time="time", event="event", sample_weights="w")
    res = model.fit(cov_type="influence")
    assert (np.abs(res.params - [2, 0.8]) < 3 * res.bse).all()
    assert_allclose(model.fit(n_boot=100, rng=1).bse, res.bse, rtol=0.25)


def test_treatment_weights_undo_confounding():
    data = designs.confounded(np.random.default_rng(0), 30_000)
    model = cmf.mixture_cure("arm", data, time="time", event="event", sample_weights="w")
    res = model.fit(cov_type="influence")
    assert abs(res.params["arm"]) < 3 * res.bse["arm"]
    assert_allclose(res.predict_survival({"arm": [0, 1]}, [2]), 0.599, atol=0.015)


def test_a_likelihood_ratio_warns_of_an_unfinished_fit():
    def model(formula):
        return cmf.mixture_cure(formula, load_colon(), time="time", event="status")

    larger = model("cure ~ trt + nodes").fit(cov_type="none")
    with warns("estimate"):
        unfinished = model("cure ~ nodes").fit(cov_type="none", maxiter=1)
    with warns("estimate", "restricted"):
        larger.compare_lr_test(unfinished)


def test_cell_means_for_cure_keep_the_hazard_ratios():
    usual, cells = (
        cmf.mixture_cure(formula, load_colon(), time="time", event="status").fit(
            cov_type="nonrobust"
        )
        for formula in ("cure ~ trt", "cure ~ 0 + trt")
    )
    assert cells.llf == pytest.approx(usual.llf)
    assert_allclose(cells.hazard_ratios(), usual.hazard_ratios(), rtol=1e-6)
