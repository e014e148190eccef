import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, censoring
from tests.support import cure, draw, estimate

lifelines = pytest.importorskip("lifelines")


def test_our_cox_against_theirs():
    data = draw(300, step=0.5)
    theirs = lifelines.CoxPHFitter().fit(data.assign(status=1 - data["status"]), "time", "status")
    ours = estimate(data, censor_model=censoring.Cox(events_first=False)).censoring
    assert_allclose(ours.params, theirs.params_, atol=1e-5)
    assert_allclose(ours.bse, theirs.standard_errors_, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "arguments", "ours", "censor", "step"),
    [
        ("CoxPHFitter", {}, "cox", "x + z", None),
        ("CoxPHFitter", {"strata": "z"}, censoring.Cox(strata="z"), "x", None),
        ("WeibullAFTFitter", {}, "weibull", "x + C(z)", 0.5),
        ("WeibullAFTFitter", {}, "weibull", "1", None),
        ("KaplanMeierFitter", {}, "km", "1", 0.5),
        ("NelsonAalenFitter", {}, "cox", "1", 0.5),
        ("ExponentialFitter", {}, "exponential", "1", None),
        ("WeibullFitter", {}, "weibull", "1", None),
    ],
)
def test_a_fitter_agrees_with_the_built_in_model(name, arguments, ours, censor, step):
    data, fitter = draw(200, step=step), getattr(lifelines, name)(**arguments)
    data["n"] = 1 + data.index % 2 * bool(step)
    before = pickle.dumps(fitter)
    a, b = (
        cure(data, censor=censor, censor_model=m, freq_weights="n").fit(n_boot=2, rng=1)
        for m in (fitter, ours)
    )
    assert_allclose(a.synthetic_cure, b.synthetic_cure, atol=1e-3)
    # Resampling makes ties, and lifelines' Cox has Breslow's baseline where ours has Efron's.
    assert_allclose(a.replicates, b.replicates, atol=0.02 if name == "CoxPHFitter" else 1e-3)
    assert name in str(a.censoring.summary())
    assert pickle.dumps(fitter) == before


def test_cox_is_read_at_the_left_limit_on_coarse_times():
    data = draw(300, step=1)
    cox = lifelines.CoxPHFitter().fit(data.assign(status=1 - data["status"]), "time", "status")
    hazard = cox.baseline_cumulative_hazard_.iloc[:, 0].shift(fill_value=0)[data["time"]]
    model = censoring.Lifelines(lifelines.CoxPHFitter(), events_first=False)
    expected = np.exp(-hazard.to_numpy() * cox.predict_partial_hazard(data))
    assert_allclose(estimate(data, censor_model=model).censoring.fittedvalues, expected)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("LogLogisticAFTFitter", {}),
        ("AalenAdditiveFitter", {}),
        ("GeneralizedGammaRegressionFitter", {}),
        ("PiecewiseExponentialRegressionFitter", {"breakpoints": [2]}),
        ("CoxPHFitter", {"baseline_estimation_method": "spline", "n_baseline_knots": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore:The data reject the censoring model, lifelines Aalen")
def test_other_fitters_come_near_the_true_distribution(name, arguments):
    data = draw(600)
    res = estimate(data, censor="x", censor_model=getattr(lifelines, name)(**arguments))
    truth = np.exp(-data["time"] * np.exp(0.4 * data["x"]) / 6)
    assert (res.censoring.fittedvalues - truth)[data["status"] == 1].abs().mean() < 0.03


def test_failures_are_explained():
    data = draw(100)
    with pytest.raises(CureError, match="takes no covariates"):
        estimate(data, censor_model=lifelines.KaplanMeierFitter())
    data.loc[0, "time"] = 0
    with pytest.raises(CureError, match="WeibullAFTFitter could not fit"):
        estimate(data, censor_model=lifelines.WeibullAFTFitter())


def test_the_remedy_for_zero_times():
    data = draw(100)
    data.loc[0, "time"] = 0
    with pytest.raises(CureError, match="Some times are zero, which censor_model='cox' allows"):
        estimate(data, censor_model=lifelines.WeibullAFTFitter())
    tiny = data.assign(time=data["time"].clip(lower=1e-6))
    assert_allclose(*(estimate(d, censor_model="cox").params for d in (data, tiny)))


def test_coefficients_keep_their_names():
    data = draw(200).rename(columns={"x": "tx1_dose", "z": "age"})
    res = estimate(data, "tx1_dose + age", censor_model=lifelines.CoxPHFitter())
    assert list(res.censoring.params.index) == ["tx1_dose", "age"]


def test_threads_leave_the_warning_filters_alone():
    def fit(seed):
        return cure(draw(100), censor_model=lifelines.CoxPHFitter()).fit(n_boot=3, rng=seed)

    expected, before = fit(0).replicates, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(fit, [0] * 4))
    assert warnings.filters == before
    assert_allclose(results[-1].replicates, expected)
