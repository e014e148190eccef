"""The tests of fit: their values, their size, their warnings, and the remedies of those."""

import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from curemodels import CureError, IPCWCure, MisfitWarning
from curemodels.diagnostics import goodness_of_fit, kaplan_meier
from tests.checks import designs
from tests.checks.support import MODELS, build, caught, fit, sample
from tests.designs import _observe


def spline(data):
    """Return a column of patsy's natural spline that is not linear in x."""
    low, middle, high = np.quantile(data["x"], [0.1, 0.5, 0.9], method="inverted_cdf")
    return patsy.cr(data["x"], knots=[middle], lower_bound=low, upper_bound=high)[1]


def test_without_censoring_linearity_is_the_robust_score_test_of_a_logit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=800)
    data = _observe(rng, expit(x + 0.2 * x**2), rng.random(800), 2, x=x)
    exog = sm.add_constant(x)
    logit = sm.GLM(1.0 * ~data["event"], exog, sm.families.Binomial()).fit()
    variance = logit.fittedvalues * (1 - logit.fittedvalues)
    scores = sm.WLS(spline(data), exog, variance).fit().resid * logit.resid_response
    table = goodness_of_fit(fit("ipcw", "x", data)[0])
    assert_allclose(table.loc["x", "statistic"], scores.sum() ** 2 / (scores**2).sum(), rtol=1e-4)


@pytest.mark.parametrize("model", ["cox", "weibull"])
def test_linearity_agrees_with_the_likelihood_ratio(model):
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    data = _observe(
        rng, expit(x + 0.15 * x**2), rng.weibull(2, 6000), rng.uniform(0, 5, 6000), x=x
    )
    data["bend"] = spline(data)
    small, large = (fit(model, terms, data, latency="x")[0] for terms in ("x", "x + bend"))
    row = goodness_of_fit(small).loc["x"]
    assert_allclose(row["statistic"], large.compare_lr_test(small).statistic, rtol=0.15)
    change = np.log(1 / small.fittedvalues - 1) - np.log(1 / large.fittedvalues - 1)
    weights = small.fittedvalues * (1 - small.fittedvalues)
    assert_allclose(row["size"], np.sqrt(np.average(change**2, weights=weights)), rtol=0.15)


@pytest.mark.parametrize(
    ("design", "model", "terms", "options"),
    [
        (designs.cohort, "ipcw", "a + b + d", {"horizon": 3}),
        (designs.monthly_loans, "ipcw", "grade + score", {}),
        (designs.monthly_loans, "cox", "grade + score", {"baseline": "discrete"}),
        (designs.late_entry, "cox", "x", {"entry": "entry"}),
        (designs.survey, "cox", "x + arm", {"sample_weights": "w"}),
        (designs.registry, "weibull", "age + stage", {"background_hazard": "h"}),
    ],
)
def test_under_a_true_model_the_statistics_are_chi_squared(design, model, terms, options):
    fits = (fit(model, terms, sample(design, 1500, seed), **options)[0] for seed in range(12))
    table = pd.concat(map(goodness_of_fit, fits))
    assert 0.55 < table["statistic"].sum() / table["df"].sum() < 1.6


@pytest.mark.parametrize("model", MODELS)
def test_a_curved_term_is_named_and_the_spline_that_is_offered_fits(model):
    data = sample(designs.curved, 3000)
    res, found = fit(model, "x + z", data)
    assert isinstance(found["linearity"], MisfitWarning)
    assert "link" not in found
    assert not res.check().summary_frame().loc["linearity", "passed"]
    term = re.search(r"cr\(x.*\)", str(found["linearity"]))[0]
    mended, found = fit(model, f"{term} + z", data)
    assert not {"linearity", "link"} & set(found)
    truth = expit(-0.6 + data["x"] + 0.3 * data["x"] ** 2 + 0.5 * data["z"])
    assert (mended.fittedvalues - truth).std() < 0.6 * (res.fittedvalues - truth).std()


def test_a_number_with_few_values_becomes_a_factor_and_arrays_get_columns():
    data = sample(designs.curved, 3000, bend=0.6).assign(x=lambda d: d["x"].round().clip(-2, 2))
    assert "C(x)" in str(fit("ipcw", "x + z", data)[1]["linearity"])
    assert not fit("ipcw", "C(x) + z", data)[1]
    exog = sm.add_constant(data[["x", "z"]])
    for columns, faults in [(exog, {"linearity"}), (exog.assign(square=exog["x"] ** 2), set())]:
        model = IPCWCure(data["time"], data["event"], columns)
        assert set(caught(lambda model=model: model.fit(cov_type="none"))[1]) == faults


@pytest.mark.parametrize("mend", [{"terms": "a * b * c"}, {"link": "cloglog"}])
def test_a_wrong_link(mend):
    rng = np.random.default_rng(0)
    a, b, c = rng.integers(0, 2, (3, 8000))
    cure = -np.expm1(-np.exp(-2.5 + 1.2 * (a + b + c)))
    data = _observe(rng, cure, rng.random(8000), rng.uniform(0, 9, 8000), a=a, b=b, c=c)
    assert set(fit("ipcw", "a + b + c", data)[1]) == {"link"}
    assert not fit("ipcw", data=data, **{"terms": "a + b + c"} | mend)[1]


def test_a_clear_but_slight_misfit_gives_no_warning():
    res, found = fit("ipcw", "x + z", sample(designs.curved, 60_000, bend=0.05))
    assert goodness_of_fit(res).loc["x", "pvalue"] < 0.001
    assert not found


def test_large_data_are_judged_by_a_draw_that_keeps_rare_events():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    data = _observe(rng, expit(4.5 + 0.5 * x - 0.25 * x**2), rng.random(60_000), 2, x=x)
    assert "linearity" in fit("ipcw", "x", data)[1]


def test_crossing_hazards_bias_the_likelihood_models_and_each_remedy_mends_that():
    data = sample(designs.crossing, 10_000)
    res, found = fit("cox", "arm + x", data)
    assert set(found) == {"latency"}
    assert "'arm'" in str(found["latency"])
    assert res.tvalues["arm"] > 3
    for arm in (0, 1):
        res, found = fit("cox", "x", data[data["arm"] == arm])
        assert not found
        assert (abs(res.params - [-0.85, 0.5]) < 3 * res.bse).all()
    assert "ancillary=" in str(fit("weibull", "arm + x", data)[1]["latency"])
    for model, options in [("weibull", {"ancillary": "arm"}), ("ipcw", {})]:
        res, found = fit(model, "arm + x", data, **options)
        assert "latency" not in found
        assert abs(res.tvalues["arm"]) < 3


def test_for_ipcw_it_is_the_curves_that_warn():
    data = sample(designs.crossing, 1500)
    res, found = fit("ipcw", "arm + x", data, horizon=6)
    assert not found
    for results in (res, pickle.loads(pickle.dumps(res))):
        found = caught(lambda results=results: results.predict_survival(times=[0.5]))[1]
        assert set(found) == {"latency"}
        assert not results.check().summary_frame().loc["latency", "passed"]
    res = fit("ipcw", "x", data[data["arm"] == 1], horizon=6)[0]
    uncured = res.predict_survival({"x": 0}, [0.5], kind="uncured").to_numpy()
    assert_allclose(uncured, np.exp(-((0.5 / 0.8) ** 0.7)), atol=0.05)


@pytest.mark.parametrize("model", ["cox", "weibull"])
def test_a_term_that_the_latency_lacks(model):
    data = sample(designs.cohort, 3000)
    message = str(fit(model, "a + b + d", data, latency="a")[1]["latency"])
    assert "'d'" in message
    assert "latency=" in message
    assert not fit(model, "a + b + d", data, latency="a + d")[1]


def test_a_curve_that_departs_from_kaplan_meiers():
    data = sample(designs.two_waves, 2000)
    res, found = fit("weibull", "1", data)
    assert set(found) == {"distribution"}
    seen = kaplan_meier(res).iloc[::20]
    times = seen.index.get_level_values(-1)

    def gap(results):
        fitted = results.predict_survival(data[:1], times).to_numpy().ravel()
        return np.abs(fitted - seen["survival"].to_numpy()).max()

    assert_allclose(
        goodness_of_fit(res).loc["latency distribution", "size"], gap(res) / 0.6, rtol=0.3
    )
    for model, options in [("weibull", {"dist": "spline", "df": 8}), ("cox", {})]:
        mended, found = fit(model, "1", data, **options)
        assert not found
        assert gap(mended) < 0.03


@pytest.mark.parametrize("model", MODELS)
def test_frequencies_are_repeated_rows_in_any_order(model):
    data = sample(designs.cohort, 400).assign(k=lambda d: 1 + d.index % 3)
    data["time"] = data["time"].round(6)
    repeated = data.loc[data.index.repeat(data["k"])].sample(frac=1, random_state=0)
    counted = fit(model, "a + d", data, freq_weights="k")[0]
    expanded = fit(model, "a + d", repeated)[0]
    pd.testing.assert_frame_equal(goodness_of_fit(counted), goodness_of_fit(expanded), rtol=1e-3)


def test_copies_within_groups_add_no_evidence():
    data = sample(designs.curved, 600).assign(id=lambda d: d.index)
    once, thrice = (
        goodness_of_fit(fit("ipcw", "x + z", rows, groups="id", censor_model="km", censor="1")[0])
        for rows in (data, pd.concat([data] * 3))
    )
    assert_allclose(thrice.loc["x", "statistic"], once.loc["x", "statistic"], rtol=1e-6)


def test_which_rows_there_are(colon):
    data = colon.rename(columns={"status": "event"})
    rows = ["age", "cure link", "latency: trt", "latency: age"]
    assert list(goodness_of_fit(fit("cox", "trt + age", data)[0]).index) == rows
    assert "age" in goodness_of_fit(build("ipcw", "trt + age", data).fit_regularized()).index
    assert list(goodness_of_fit(fit("cox", "trt", data)[0]).index) == ["latency: trt"]
    assert goodness_of_fit(fit("ipcw", "1", data)[0]).empty
    with pytest.raises(CureError, match="results of a fit"):
        goodness_of_fit(build("cox", "trt", data))
