"""The penalized Cox mixture."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

import curemodels
from curemodels import CureError, MixtureCure, NoEstimateError
from curemodels._findings import quietly
from curemodels._parallel import generator
from curemodels.base import specification_of
from curemodels.inference import Units
from tests.mixture.support import delayed, log_likelihoods
from tests.support import draw, mixture

unchecked = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
TERMS = "trt + surgery + sex + obstruction + adherence + depth + nodes + age"
#: R's intsurv 0.2.2 at tight tolerances, with the cure coefficients negated.
INTSURV = {
    (0.02, 0.02): (
        [0.347174, 0, 0.435569, -0.254017, 0, 0, -0.253742, -0.548804, -0.863769, 0],
        [0.012748, -0.094124, 0, -0.106906, 0.140607, 0, 0.113271, 0.498577, -0.001679],
    ),
    (0.01, 0.03): (
        [0.569942, 0, 0.568333, -0.373310, 0, -0.122108, -0.391426, -0.713124, -1.020403, 0],
        [0, -0.005449, 0, -0.034865, 0.040057, 0, 0, 0.424470, 0],
    ),
}


def noisy(n, seed=0):
    noise = np.random.default_rng([seed, 1]).normal(size=(2, n))
    return draw(n, seed).assign(a=noise[0], b=noise[1])


def both(res):
    return np.r_[res.params, res.latency_params]


@pytest.mark.parametrize("alpha", INTSURV)
def test_the_lasso_agrees_with_intsurv(colon, alpha):
    res = mixture(colon, TERMS).fit_regularized("lasso", alpha, n_alphas=4)
    expected = np.concatenate(INTSURV[alpha])
    assert_allclose(both(res), expected, atol=1e-3)
    assert ((both(res) == 0) == (expected == 0)).all()
    assert res.alpha == alpha


def test_bic_selects_what_intsurv_does(colon):
    res = mixture(colon, TERMS).fit_regularized("lasso")
    assert res.selected == list(res.params.index[[2, 3, 5, 6, 7, 8]])
    assert res.latency_selected == ["nodes[T.>4]"]
    assert res.criterion["bic"].min() == res.criterion.loc[res.alpha[0], "bic"]


def profile(data, link="logit", baseline="discrete"):
    """Return the log-likelihood of (intercept, x, latency x), with the baseline maximized."""
    terms, start = log_likelihoods(data, link, baseline)

    def value(params):
        return -minimize(lambda jumps: -terms(np.r_[params, jumps]).sum(), start[3:], tol=1e-7).fun

    return value


@unchecked
@pytest.mark.parametrize(("link", "baseline"), [("logit", "breslow"), ("cloglog", "discrete")])
def test_optimality_and_bic_with_delayed_entry(link, baseline):
    data = delayed(300, step=1.0)
    model = mixture(data, "cure ~ x", entry="entry", link=link, baseline=baseline)
    res, loglik = (
        model.fit_regularized("lasso", (0.02, 0.01), n_alphas=3),
        profile(data, link, baseline),
    )
    score = approx_fprime(both(res), loglik, 1e-3, centered=True) / len(data)
    assert_allclose(score, data["x"].std() * np.array([0, 0.02, 0.01]), atol=1e-5)
    bic = -2 * loglik(both(res)) + 3 * np.log(len(data))
    assert res.criterion.loc[0.02, "bic"] == pytest.approx(bic)


@unchecked
def test_cross_validation_scores_the_profile_likelihood():
    data = draw(200, step=1.0)
    model = mixture(data, "cure ~ x", baseline="discrete")
    res = model.fit_regularized("lasso", "cv", unpenalized="cure:x", n_alphas=2, n_folds=2, rng=1)
    gains = []
    for held in Units.of(specification_of(model)).folds(generator(1, 0), 2):
        train = data[held == 0]
        everyone, part = profile(data), profile(train)
        full = both(mixture(train, "cure ~ x", baseline="discrete").fit(cov_type="none"))
        fold = mixture(train, "cure ~ x", baseline="discrete")
        alpha = res.criterion.index[0] * data["x"].std() / train["x"].std()
        shrunk = both(fold.fit_regularized("lasso", (0, alpha), n_alphas=2))
        gains.append(everyone(full) - part(full) - everyone(shrunk) + part(shrunk))
    assert res.criterion["cv_error"].diff().iloc[1] == pytest.approx(-2 * np.mean(gains), abs=1e-4)


def test_no_penalty_is_the_plain_fit_and_its_curves():
    model = mixture(noisy(200))
    plain, res = model.fit(cov_type="none"), model.fit_regularized(alpha=0, n_alphas=3)
    assert_allclose(both(res), both(plain), atol=1e-6)
    assert_allclose(res.predict_survival(), plain.predict_survival(), atol=1e-5)
    assert_allclose(res.hazard_ratios(), plain.hazard_ratios(), atol=1e-6)
    assert "Latency" in str(
        curemodels.compare({"plain": plain, "penalized": res}, odds_ratios=True)
    )


@pytest.mark.parametrize(
    ("method", "rule"), [("alasso", "bic"), ("scad", "bic"), ("alasso", "cv-1se")]
)
def test_each_part_finds_its_own_terms(method, rule):
    model = mixture(noisy(2000), "cure ~ x + z + a")
    res = model.fit_regularized(method, rule, n_alphas=12, n_folds=3, rng=1)
    assert res.latency_selected == ["x"]
    assert res.selected == ["x", "z"] or (rule == "cv-1se" and res.selected == ["x"])


def test_the_refit_has_the_selected_terms_and_can_be_saved():
    data, file = noisy(1500), io.BytesIO()
    res = mixture(data, "cure ~ a + x + z").fit_regularized(n_alphas=12, unpenalized="latency:a")
    res.refit(cov_type="nonrobust").save(file)
    refit = curemodels.load(io.BytesIO(file.getvalue()))
    assert (res.selected, res.latency_selected[:2]) == (["x", "z"], ["a", "x"])
    latency = " + ".join(res.latency_selected)
    expected = mixture(data, "cure ~ x + z", latency=latency).fit(cov_type="none")
    assert_allclose(refit.predict_survival(data[:3]), expected.predict_survival(data[:3]))
    assert "follows selection" in str(refit.summary())


def test_names_reach_one_part_or_both():
    model = mixture(noisy(200), "cure ~ x + a", latency="a + b")
    res = model.fit_regularized(
        "lasso", 1, unpenalized="a", penalty_weights={"latency:b": 2, "cure:x": 3}, n_alphas=2
    )
    expected = {"Intercept": 0, "x": 3, "a": 0, "latency:a": 0, "latency:b": 2}
    assert res.penalty_weights.to_dict() == expected
    assert (res.selected, res.latency_selected) == (["a"], ["a"])
    with pytest.raises(CureError, match="'latency:x', which is not in"):
        model.fit_regularized(unpenalized="latency:x")
    for alpha in (0.1, -1), (0.1, 0.1, 0.1), ("bic", 0.1):
        with pytest.raises(CureError, match="alpha"):
            model.fit_regularized(alpha=alpha)


def test_weights_arrays_and_units_give_the_same_selection():
    data = noisy(200).assign(w=lambda d: 1 + d.index % 3)
    copies = data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=0).reset_index()
    exog = np.c_[np.ones(200), 100 * data["x"] + 2000, data["a"]]
    first, second = (
        model.fit_regularized(n_alphas=8)
        for model in (
            mixture(copies, "cure ~ x + a"),
            MixtureCure(30 * data.time, data.status, exog, freq_weights=data.w),
        )
    )
    assert_allclose(first.criterion, second.criterion)
    assert_allclose(first.latency_path, second.latency_path * [100, 1], atol=1e-7)


def test_whole_terms_in_both_parts():
    data = noisy(600).assign(band=lambda d: pd.cut(d["x"], 3), site=lambda d: d.index % 3)
    res = mixture(data, "cure ~ band + C(site)").fit_regularized(group_factors=True, n_alphas=10)
    assert set(np.count_nonzero(res.latency_path, axis=1)) == {0, 2, 4}
    assert len(res.selected) == 2


def test_selection_frequency_repeats_the_selection_after_loading():
    data, file = noisy(150), io.BytesIO()
    model = mixture(data, "cure ~ x + a")
    res = model.fit_regularized(n_alphas=6)
    res.save(file)
    loaded = curemodels.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.predict_survival().equals(res.predict_survival())
    with quietly():
        chosen = [
            both(mixture(data, "x + a", freq_weights=counts).fit_regularized(n_alphas=6))[1:] != 0
            for counts in Units.of(specification_of(model)).resamples(3, np.arange(4))
        ]
    shares = loaded.selection_frequency(4, rng=3)
    assert list(shares.index) == ["x", "a", "latency:x", "latency:a"]
    assert_allclose(shares, np.mean(chosen, axis=0))
    assert "latency:x" in [text.get_text() for text in loaded.plot_path().texts]


@unchecked
def test_a_penalty_rescues_a_group_without_events():
    data = noisy(200)
    model = mixture(data.assign(g=(data["status"] == 0) & (data.index % 5 == 0)), "cure ~ x + g")
    with pytest.raises(NoEstimateError, match=r"unpenalized, 'g\[T.True\]'.*Penalize them"):
        model.fit_regularized(unpenalized="cure:g")
    with pytest.raises(NoEstimateError, match=r"Use alpha=(\S+) or more"):
        model.fit_regularized(alpha=0, n_alphas=5)
    assert 0 < model.fit_regularized("lasso", 0.01, n_alphas=5).params["g[T.True]"] < 10


@unchecked
def test_with_nobody_cured_no_term_is_blamed():
    with pytest.raises(NoEstimateError, match="probability of cure goes to zero"):
        mixture(noisy(200).query("status == 1 or time < 1")).fit_regularized()
