"""CureEstimator as a layer over the models, and inside scikit-learn's tools."""

import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

import curemodels.formula.api as cmf
from curemodels import CureError, NoEstimateError, censoring, datasets, metrics
from curemodels._findings import quietly
from curemodels.sklearn import CureEstimator
from tests.sklearn.support import linear
from tests.support import warns

OUTCOME = {"time": "time", "event": "event"}
X, Y, _ = linear()
DATA = X.join(Y).assign(w=1.0 + X.index % 3)


def formula_fit(build=cmf.cure, data=DATA, formula="a + b + c", fit=None, **options):
    return build(formula, data, **OUTCOME, **options).fit(cov_type="none", **fit or {})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"model": "augmented"}, {"fit": {"estimator": "augmented"}}),
        ({"model": "targeted"}, {"fit": {"estimator": "targeted"}}),
        ({"model": "cox"}, {"build": cmf.mixture_cure}),
        ({"model": "weibull"}, {"build": cmf.parametric_cure}),
        ({"model": "spline"}, {"build": cmf.parametric_cure, "dist": "spline"}),
        ({"horizon": 0.5}, {"horizon": 0.5}),
        ({"censor": ["b"], "censor_model": "weibull"}, {"censor": "b", "censor_model": "weibull"}),
        ({"censor": 1, "options": {"link": "probit"}}, {"censor": "b", "link": "probit"}),
    ],
)
@pytest.mark.parametrize("weights", [None, DATA["w"]], ids=["plain", "weighted"])
def test_it_equals_the_formula_models(ours, theirs, weights):
    with quietly():
        fit = CureEstimator(**ours).fit(X, Y, weights)
        res = formula_fit(**theirs, sample_weights=weights)
    assert_allclose([fit.intercept_, *fit.coef_], res.params, atol=1e-7)
    assert_allclose(fit.predict(X), res.predict(), atol=1e-7)
    brier = metrics.brier_score(res, DATA, **OUTCOME, sample_weights=weights)
    assert fit.score(X, Y, weights) == pytest.approx(-brier)


def test_a_likelihood_model_predicts_survival_at_the_horizon():
    fit = CureEstimator("cox", horizon=0.5).fit(X, Y)
    assert_allclose(
        fit.predict(X), formula_fit(cmf.mixture_cure).predict_survival(X, [0.5]).T[0.5]
    )


def test_forms_of_the_data():
    expected = CureEstimator().fit(X, Y).predict(X)
    records = np.rec.fromarrays([Y["event"], Y["time"]], names=["status", "days"])
    durations = Y.assign(time=pd.to_timedelta(Y["time"], "D"))
    for x, y in [
        (X.to_numpy(), records),
        (X, Y.set_axis(Y.index[::-1])),
        (pl.from_pandas(X), pl.from_pandas(Y)),
        (X, durations),
    ]:
        assert_allclose(CureEstimator().fit(x, y).predict(x), expected, atol=1e-8)


def test_zero_weights_leave_rows_out():
    kept = X.index % 4 > 0
    for estimator in (CureEstimator(), CureEstimator(learner=Ridge())):
        expected = estimator.fit(X[kept], Y[kept]).predict(X)
        assert_allclose(estimator.fit(X, Y, 1.0 * kept).predict(X), expected)
        labels = estimator.synthetic_cure(X, Y, 1.0 * kept)
        assert_allclose(labels[kept], estimator.synthetic_cure(X[kept], Y[kept]))


def test_strata_and_competing_events():
    loans = datasets.make_loans(3000, prepayment=True, rng=1)
    loans = loans.rename(columns={"quarter": "time", "default": "event", "prepaid": "competing"})
    loans["online"] = 1 * (loans["channel"] == "online")
    options = {"censor_model": censoring.Cox(strata="online")}
    y = loans[["time", "event", "competing"]]
    fit = CureEstimator(**options).fit(loans[["score", "online"]], y)
    res = formula_fit(data=loans, formula="score + online", competing="competing", **options)
    assert_allclose(fit.coef_, res.params[1:])
    for estimator in (CureEstimator("cox"), CureEstimator("augmented", Ridge())):
        with pytest.raises(CureError, match="takes no competing events"):
            estimator.fit(loans[["score"]], y)


@pytest.mark.parametrize("threshold", [0, 1], ids=["dense", "sparse"])
def test_a_pipeline_with_every_dummy(threshold):
    data = DATA.assign(site=np.array(list("pqrs"))[X.index % 4])
    with pytest.raises(CureError, match="'site' do not"):
        CureEstimator().fit(data[["a", "site"]], Y)
    steps = [("levels", OneHotEncoder(), ["site"]), ("numbers", StandardScaler(), ["a", "b"])]
    pipeline = make_pipeline(ColumnTransformer(steps, sparse_threshold=threshold), CureEstimator())
    pipeline = pickle.loads(pickle.dumps(pipeline.fit(data, Y)))
    pipeline[-1].results_.remove_data()
    assert_allclose(
        pipeline.predict(data), formula_fit(data=data, formula="site + a + b").predict()
    )


def test_search_and_cross_validation():
    grid = {"learner": [DecisionTreeRegressor(random_state=0), None]}
    search = GridSearchCV(CureEstimator(), grid, cv=3, error_score="raise").fit(X, Y)
    assert search.best_params_ == {"learner": None}
    scores = cross_val_score(CureEstimator(), X, Y, cv=3)
    expected = metrics.brier_score(formula_fit(data=DATA[500:]), DATA[:500], **OUTCOME)
    assert scores[0] == pytest.approx(-expected)


def test_importances():
    x, y, cure = linear(6000)
    fit, importance = CureEstimator().fit(x, y), partial(permutation_importance, random_state=0)
    a, b, c = importance(fit, x, y, n_repeats=1).importances_mean
    assert min(a, b) > 0.04 > 0.003 > abs(c)
    # With B* held fixed, they are those on the true chances.
    found, truth = (
        importance(fit, x, target, n_repeats=2, scoring="neg_mean_squared_error").importances_mean
        for target in (fit.synthetic_cure(x, y), cure)
    )
    assert_allclose(found, truth, atol=0.008)


def test_censoring_columns_that_are_left_out_are_warned_of():
    x, y, _ = linear(6000)
    with warns("censoring model"):
        fit = CureEstimator(learner=Ridge(), censor=[]).fit(x, y)
    with warns("censoring model"):
        fit.score(x, y)
    fit.set_params(censor=["b"]).fit(x, y).score(x, y)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, Y["event"], "y should be a frame"),
        ({}, Y.rename(columns={"time": "days"}), "'days', 'event'"),
        ({}, Y.assign(entry=0), "'entry', which would be ignored"),
        ({}, Y.assign(time=Y["time"].mask(Y.index == 3)), "missing in 'time'"),
        ({"model": "forest"}, Y, "model='forest' is not known"),
        ({"options": {"groups": Y.index}}, Y, "options cannot hold 'groups'"),
        ({"options": {"horizon": 1}}, Y, "the estimator's own horizon="),
        ({"model": "weibull", "options": {"cure": False}}, Y, "options cannot hold 'cure'"),
        ({"model": "cox", "horizon": -1}, Y, "horizon must be"),
        ({"censor": ["d"]}, Y, "censor has 'd'"),
        ({"model": "cox", "learner": Ridge()}, Y, "takes no learner"),
    ],
)
def test_refusals_leave_no_fit(options, y, message):
    estimator = CureEstimator().fit(X, Y).set_params(**options)
    with pytest.raises(CureError, match=message):
        estimator.fit(X, y)
    with pytest.raises(NotFittedError):
        estimator.predict(X)


class OnNumbers(CureEstimator):
    """Turns the checks' numeric targets into outcomes."""

    def _outcomes(self, y):
        if y is None:
            return None
        y = np.asarray(y, dtype=float).ravel()
        # Their features often decide y, which would leave a logit no finite estimate.
        event = np.sin(1 + 3 * (np.arange(len(y)) if self.learner is None else y)) > 0
        return pd.DataFrame({"time": np.where(event, 1 + np.tanh(y) / 2, 3), "event": event})

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self._outcomes(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._outcomes(y), sample_weight)


NUMERIC_TARGET = {"check_regressors_train", "check_supervised_y_2d"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [OnNumbers(), OnNumbers(learner=Ridge())], ids=repr)
def test_scikit_learns_own_checks(estimator):
    done = check_estimator(estimator, on_fail=None)
    failed = {x["check_name"]: x["exception"] for x in done if x["status"] == "failed"}
    # Some of their data are too few for a model to have a finite estimate.
    causes = {name: x.__cause__ or x for name, x in failed.items() if name not in NUMERIC_TARGET}
    assert not {name: x for name, x in causes.items() if not isinstance(x, NoEstimateError)}
    assert sum(x["status"] == "passed" for x in done) >= 45


def test_importing_the_package_leaves_scikit_learn_alone():
    code = (
        "import sys; from curemodels import *; import curemodels.formula.api;"
        "assert 'sklearn' not in sys.modules; sys.modules['sklearn'] = None;"
        "import curemodels.sklearn"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'curemodels[sklearn]'" in done.stderr.splitlines()[-1]
