import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

from curemodels import CureError, IPCWCure, NoEstimateError, censoring
from curemodels.base import specification_of
from curemodels.inference import Units
from tests.support import CDF, FULL, R_TERMS, R, cure, draw, estimate


def likelihood(res, params):
    p, y = CDF[res.model.link](res.model.exog @ params), res.synthetic_cure.to_numpy()
    return np.mean(y * np.log(p) + (1 - y) * np.log1p(-p))


def wide(n, p):
    data = draw(n)
    exog = np.column_stack(
        [np.ones(n), data["x"], np.random.default_rng(1).normal(size=(n, p - 1))]
    )
    return IPCWCure(data["time"], data["status"], exog, data[["x"]])


@pytest.mark.filterwarnings("ignore:The data reject the censoring model")
def test_against_glmnet(colon):
    model = cure(colon, R_TERMS, censor_model=lambda time, exog: np.ones(len(time)))
    for alpha, slopes in zip(R["glmnet"]["alpha"], R["glmnet"]["slopes"], strict=True):
        res = model.fit_regularized("lasso", alpha)
        assert_allclose(res.standardized_path.loc[alpha], slopes, atol=1e-6)
        assert ((res.params[1:] == 0) == (np.array(slopes) == 0)).all()


@pytest.mark.parametrize("link", CDF)
@pytest.mark.parametrize("method", ["lasso", "alasso"])
def test_optimality_along_the_path(colon, link, method):
    model = cure(colon, FULL, link=link, horizon=2000)
    res = model.fit_regularized(
        method, gamma=2, unpenalized="trt", penalty_weights={"sex": 3}, n_alphas=12
    )
    sd, full = model.exog.std(axis=0, ddof=1), model.fit(cov_type="none").params
    weights = np.array([0, 0, 0, 1, 3, 1, 1, 1, 1, 1.0])
    if method == "alasso":
        weights[1:] /= (full * sd)[1:] ** 2
    assert_allclose(res.penalty_weights, weights, rtol=1e-6)
    for alpha, params in res.path.iterrows():
        score = approx_fprime(params.to_numpy(), lambda b: likelihood(res, b), centered=True)
        bound = alpha * weights * sd
        assert_allclose(score[params != 0], (bound * np.sign(params))[params != 0], atol=1e-6)
        assert (np.abs(score) <= bound + 1e-6).all()
    assert np.count_nonzero(res.path.iloc[0]) == 3 < np.count_nonzero(res.path.iloc[1])
    assert_allclose(res.path.loc[0], full, atol=1e-6)


def test_the_papers_smoothed_penalty_gives_the_same_answer(colon):
    res = cure(colon, FULL).fit_regularized(alpha=0.00632)
    scale = np.r_[1, res.model.exog.std(axis=0, ddof=1)[1:]]

    def loss(b):
        return 0.00632 * res.penalty_weights @ (np.hypot(b, 1e-4) - 1e-4) - likelihood(
            res, b / scale
        )

    smooth = minimize(loss, np.zeros(10), jac="3-point", method="BFGS", tol=1e-10).x / scale
    assert_allclose(res.params, smooth, atol=2e-3)


def test_bic(colon):
    res = cure(colon, FULL).fit_regularized()
    bic = [
        -2 * 929 * likelihood(res, b) + np.count_nonzero(b) * np.log(929)
        for b in res.path.to_numpy()
    ]
    assert_allclose(res.criterion["bic"], bic)
    assert res.alpha == res.path.index[np.argmin(bic)]


@pytest.mark.filterwarnings("ignore:The data reject the censoring model")
def test_cross_validation_is_the_papers_error_and_keeps_groups_whole():
    """With a fold for each group, the split is known."""
    data = draw(300).assign(g=lambda d: d.index % 3)
    known = censoring.Known(lambda time, exog: np.exp(-time / 6))
    res = cure(data, censor_model=known, groups="g").fit_regularized(
        "lasso", "cv", n_folds=3, n_alphas=4
    )
    sd = data[["x", "z"]].std()
    for alpha, error in res.criterion["cv_error"].items():
        sums = []
        for _, held in data.groupby("g"):
            rest = data.drop(held.index)
            weights = sd / rest[["x", "z"]].std()
            fit = cure(rest, censor_model=known).fit_regularized(
                "lasso", alpha, penalty_weights=weights
            )
            sums.append(((res.synthetic_cure[held.index] - fit.predict(held)) ** 2).sum())
        assert error == pytest.approx(np.mean(sums))


def test_the_cross_validation_rules():
    model = wide(400, 6)
    best, sparse, golden = (
        model.fit_regularized("lasso", rule, rng=1) for rule in ("cv", "cv-1se", "cv-golden")
    )
    table = best.criterion
    assert best.alpha == table["cv_error"].idxmin()
    limit = table.loc[best.alpha, ["cv_error", "cv_se"]].sum()
    assert sparse.alpha == table.index[table["cv_error"] <= limit].max() > best.alpha
    assert golden.criterion.loc[golden.alpha, "cv_error"] <= table["cv_error"].min() + 1e-3
    fresh = model.fit_regularized("lasso", "cv", n_repeats=2, n_alphas=5)
    again = model.fit_regularized("lasso", "cv", n_repeats=2, n_alphas=5, rng=fresh.seed)
    pd.testing.assert_frame_equal(fresh.criterion, again.criterion)


def test_weights_and_covariate_units():
    data = draw(300).assign(n=lambda d: 1 + d.index % 3)
    counted = cure(data, freq_weights="n").fit_regularized(alpha=0.01)
    moved = data.loc[data.index.repeat(data["n"])].assign(x=lambda d: 1000 * d["x"] + 5e4)
    repeated = cure(moved).fit_regularized(alpha=0.01)
    assert_allclose(counted.params[1:], repeated.params[1:] * [1000, 1], atol=1e-6)
    doubled = cure(data, freq_weights="n", weights=np.full(300, 2)).fit_regularized(alpha=0.02)
    assert_allclose(doubled.params, counted.params, atol=1e-7)


@pytest.mark.parametrize("method", ["alasso", "lasso"])
def test_more_terms_than_subjects(method):
    model = wide(200, 300)
    with pytest.raises(NoEstimateError, match="more terms than the data can carry"):
        model.fit()
    res = model.fit_regularized(method)
    assert "x1" in res.selected
    assert len(res.selected) < 10
    notes = " ".join(res.summary().notes)
    assert ("ridge fit" in notes) == (method == "alasso")
    assert "The path ends at" in notes
    with pytest.raises(NoEstimateError, match="no finite maximum"):
        model.fit_regularized(method, res.path.index[-1] / 2)
    assert "x1" in model.fit_regularized(method, "cv", n_folds=3, n_alphas=20, rng=1).selected


def test_refit_and_selection_frequency(colon):
    res = cure(colon, FULL).fit_regularized(n_alphas=20)
    assert not [name for name in ("pvalues", "bse", "conf_int") if hasattr(res, name)]
    refit = res.refit(cov_type="influence")
    columns = np.flatnonzero(res.params)
    direct = IPCWCure(colon["time"], colon["status"], res.model.exog[:, columns], res.model.exog)
    assert_allclose(refit.summary_frame(), direct.fit(cov_type="influence").summary_frame())
    assert_allclose(refit.predict(colon[:3]), refit.fittedvalues[:3])
    assert "follows selection" in " ".join(refit.summary().notes)
    assert list(refit.get_margeff().margeff.index) == res.selected
    again = refit.model.fit_regularized(alpha=0.03).refit(cov_type="none")
    assert_allclose(again.predict(colon), again.fittedvalues)
    shares = res.selection_frequency(30, rng=1)
    assert shares["nodes[T.>4]"] == 1
    assert 0 < shares["sex[T.male]"] < 0.5


def test_selection_frequency_repeats_the_whole_selection():
    data = draw(150)
    model = cure(data)
    shares = model.fit_regularized(n_alphas=10).selection_frequency(12, rng=3)
    chosen = [
        cure(data, freq_weights=counts).fit_regularized(n_alphas=10).params[1:] != 0
        for counts in Units.of(specification_of(model)).resamples(3, np.arange(12))
    ]
    assert_allclose(shares, np.mean(chosen, axis=0))
    validated = model.fit_regularized(alpha="cv", n_alphas=5, n_folds=3, rng=1)
    assert validated.selection_frequency(5, rng=1)["x"] > 0.5


def test_a_penalty_rescues_a_group_without_events():
    data = draw(300)
    data["g"] = (data["status"] == 0) & (data.index % 10 == 0)
    model = cure(data, "cure ~ x + g", censor="x")
    assert 0 < model.fit_regularized(alpha=0.005).params["g[T.True]"] < 10
    with pytest.raises(NoEstimateError, match=r"left unpenalized, 'g.*Penalize them too"):
        model.fit_regularized(unpenalized="g")
    with pytest.raises(NoEstimateError, match="no finite maximum"):
        model.fit_regularized(alpha=0)
    assert_allclose(cure(data).fit_regularized(alpha=0).params, estimate(data).params, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ridge"}, "method='ridge'"),
        ({"alpha": "aic"}, "alpha='aic'"),
        ({"alpha": -1}, "alpha must be"),
        ({"unpenalized": ["xx"]}, "Did you mean 'x'"),
        ({"unpenalized": ["x", "z"]}, "nothing to select"),
        ({"penalty_weights": [1]}, "one value for each"),
        ({"alpha": "cv", "n_folds": 101}, "exceeds the 100"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CureError, match=message):
        cure(draw(100)).fit_regularized(**options)
