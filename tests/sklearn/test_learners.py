"""Regressors fitted to the synthetic cure indicator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import curemodels.formula.api as cmf
from curemodels import CureError, CureWarning, censoring, datasets
from curemodels._findings import quietly
from curemodels.sklearn import CureEstimator
from tests.sklearn.support import linear, observe, rmse, tangled
from tests.support import warns

BOOSTING = HistGradientBoostingRegressor(
    learning_rate=0.05, max_iter=150, max_leaf_nodes=15, min_samples_leaf=200, early_stopping=False
)


def test_boosting_finds_a_tangled_cure_function():
    (X, y, _), (new, _, truth) = tangled(20_000), tangled(5000, 1)
    plain, augmented = (
        rmse(CureEstimator(model, BOOSTING, random_state=0).fit(X, y).predict(new), truth)
        for model in ("ipcw", "augmented")
    )
    assert augmented < plain < 0.09


def test_the_response_is_that_of_the_formula_model_and_only_predictions_are_cut():
    loans = datasets.make_loans(3000, prepayment=True, rng=1)
    y = loans[["quarter", "default", "prepaid"]].set_axis(["time", "event", "competing"], axis=1)
    X, weights = loans[["score"]].assign(online=loans["channel"] == "online"), 1 + y.index % 3
    model = cmf.cure(
        "score + online", X.join(y), **{x: x for x in y}, horizon=4, sample_weights=weights
    )
    response = model.fit(cov_type="none").synthetic_cure
    line = LinearRegression().fit(X, response, weights).predict(X)
    for learner in (LinearRegression(), make_pipeline(StandardScaler(), LinearRegression())):
        fit = CureEstimator(learner=learner, horizon=4).fit(X, y, weights)
        assert_allclose(fit.predict(X), line.clip(0, 1))
    assert response.min() < 0 < 1 < line.max()
    assert len(pickle.dumps(fit)) < 3000


def test_missing_collinear_and_categorical_features():
    X, y, cure = linear(6000)
    X = X.assign(
        twice=2 * X["a"],
        gaps=X["c"].mask(X.index % 3 == 0),
        constant=1,
        band=pd.cut(X["b"], 8).astype(str).astype("category"),
    ).drop(columns="b")
    learner = HistGradientBoostingRegressor(max_depth=2, max_iter=50)
    for model in ("ipcw", "augmented"):
        fit = CureEstimator(model, learner, random_state=0).fit(X, y)
        assert rmse(fit.predict(X), cure) < 0.06
    assert -fit.score(X, y) == pytest.approx(np.mean(cure * (1 - cure)), abs=0.01)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_column_that_drives_censoring_is_found_among_many(form):
    X, y, _ = linear(1000)
    wide = form(np.c_[np.random.default_rng(1).normal(size=(1000, 600)), X])
    found = CureEstimator(learner=DummyRegressor()).fit(wide, y).synthetic_cure(wide, y)
    res = cmf.cure("b", X.join(y), time="time", event="event").fit(cov_type="none")
    assert_allclose(found, res.synthetic_cure)


def test_the_seed_reaches_the_learner_and_leaves_the_original_alone():
    (X, y, _), forest = linear(400), RandomForestRegressor(3, max_depth=3)
    first, again, other = (
        CureEstimator("augmented", forest, random_state=seed).fit(X, y).predict(X)
        for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()
    assert forest.random_state is None


def test_a_learner_that_fits_no_mean_is_warned_of():
    X, y, _ = linear()
    with warns("learner"):
        CureEstimator(learner=DummyRegressor(strategy="median")).fit(X, y)
    CureEstimator(learner=DummyRegressor(strategy="mean")).fit(X, y)


def test_short_follow_up_and_heavy_weights_warn_until_there_is_a_horizon():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1))
    short = observe(rng, 0.4, rng.uniform(0, 4, 2000), rng.uniform(1, 2, 2000))
    heavy = observe(rng, 0.4, rng.random(2000), rng.exponential(0.4, 2000))
    heavy.loc[heavy["time"].nlargest(5).index[-1], "event"] = True
    for y, code in [(short, "follow-up"), (heavy, "weights")]:
        with pytest.warns(CureWarning) as caught:
            CureEstimator(learner=Ridge()).fit(X, y)
        assert any(item.message.code == code for item in caught)
        CureEstimator(learner=Ridge(), horizon=0.5).fit(X, y)


def test_unsuitable_learners():
    X, y, _ = linear(300)
    for learner in (LogisticRegression(), Ridge, "forest"):
        with pytest.raises(CureError, match="instance of a regressor"):
            CureEstimator(learner=learner).fit(X, y)
    with pytest.raises(CureError, match="takes no sample_weight"):
        CureEstimator(learner=KNeighborsRegressor()).fit(X, y, 1 + y.index % 2)
    CureEstimator(learner=KNeighborsRegressor()).fit(X, y)


def test_trimmed_subjects_have_no_weight():
    (X, y, _), options = linear(400), {"censor_model": censoring.Beran(trim=0.3), "horizon": 0.5}
    with quietly():
        fit = CureEstimator(learner=DummyRegressor(), censor="b", **options).fit(X, y)
        model = cmf.cure("1", X.join(y), time="time", event="event", censor="b", **options)
        assert_allclose(fit.predict(X), model.fit(cov_type="none").predict())
