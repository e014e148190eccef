"""Cox's model by period, and the default's choice of it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.hazard_regression import PHReg

import curemodels
from curemodels import CureError, diagnostics
from curemodels.censoring import Cox
from curemodels.censoring._base import Regression
from curemodels.censoring._fit_tests import periods_test
from tests.designs import fixed_term, study_ends
from tests.support import FULL, cure, draw, estimate, warns


def closing(n=1000, **options):
    return study_ends(np.random.default_rng(0), n, **options).rename(columns={"event": "status"})


def sample_of(data, counts=None, sample_weights=None, strata=None):
    """Return the regression of censoring. `counts` are case weights."""
    sample = replace(cure(data)._spec.data, sample_weights=sample_weights)
    if counts is not None:
        sample = replace(
            sample, counts=counts if sample_weights is None else counts / sample_weights
        )
    exog, last = data[["x", "z"]].to_numpy(), sample.time[sample.event].max()
    return Regression(sample, ~sample.event, exog, ["x", "z"], strata, last_event=last)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("step", [None, 0.5])
def test_influence_is_the_derivative_in_a_subjects_weight(ties, step):
    data, rng = draw(120, step=step), np.random.default_rng(0)
    model, events = Cox(ties, periods=[1, 2, 3]), np.flatnonzero(data["status"])
    weights, strata = rng.uniform(0.5, 2, 120), np.arange(120) % 2
    slopes = rng.normal(size=(5, 120)) * data["status"].to_numpy()

    def fit(counts):
        return model._bind(sample_of(data, counts=counts, sample_weights=weights, strata=strata))

    def total(counts):
        fitted = fit(counts)
        return slopes[:, events] @ -np.log(fitted.curve.survival_at(fitted.problem, events))

    fitted = fit(weights)
    influence = fitted.influence(slopes[:, fitted.order])[:, np.argsort(fitted.order)]
    for j in range(0, 120, 11):
        move = 1e-5 * (np.arange(120) == j)
        expected = (total(weights + move) - total(weights - move)) / 2e-5
        assert_allclose(influence[:, j], expected, atol=1e-6)


def test_refits_are_fits_to_the_resampled_rows():
    data, model = draw(300, step=0.25), Cox(periods=[1, 2])
    counts = np.random.default_rng(0).poisson(1, (3, 300))
    fitted, events = model._bind(sample_of(data)), np.flatnonzero(data["status"])
    for row, curve in zip(counts, fitted.refit(1.0 * counts), strict=True):
        alone = model._bind(sample_of(data.loc[data.index.repeat(row)])).curve
        expected = alone.survival_before(fitted.data.time, fitted.problem.exog, None)[events]
        assert_allclose(curve.survival_at(fitted.problem, events), expected, atol=1e-6)


def test_the_score_test_against_statsmodels():
    data = draw(300)
    time, censored, exog = data["time"], data["status"] == 0, data[["x", "z"]]
    common = PHReg(time, exog, censored).fit().params
    parts = [PHReg(time, exog, censored & inside) for inside in (time <= 2, time > 2)]
    expected = sum(
        -part.score(common) @ np.linalg.solve(part.hessian(common), part.score(common))
        for part in parts
    )
    test = periods_test(Cox()._bind(sample_of(data)), np.array([2.0]))
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=1e-6), 2)


def test_a_count_shares_the_early_censoring_equally_and_sets_the_rest_aside():
    data = closing()
    fitted = estimate(data, "cure ~ arm", censor_model=Cox(periods=3)).censoring
    last = data.query("status")["time"].max()
    early = np.sort(data["time"][~data["status"] & (data["time"] < last)])
    cuts = [early[(len(early) - 1) // 2], early[-1]]
    listed = estimate(data, "cure ~ arm", censor_model=Cox(periods=cuts)).censoring
    assert_array_equal(fitted.params, listed.params)
    assert fitted.params.index[-1] == f"arm ({cuts[1]:.4g}, inf)"


def test_one_period_is_the_single_model():
    one, single = (estimate(draw(200), censor_model=m) for m in (Cox(periods=1), Cox()))
    assert one.censoring.params.equals(single.censoring.params)


@pytest.mark.parametrize(
    ("data", "term"),
    [
        (closing(20_000), "arm"),
        (closing(20_000, close=(2, 4)), "arm"),
        (fixed_term(np.random.default_rng(0)).rename(columns={"event": "status"}), "score"),
    ],
)
def test_the_default_invents_no_effect_when_the_study_closes(data, term):
    res = cure(data, f"cure ~ {term}").fit(cov_type="influence")
    assert abs(res.params[term]) < 2.5 * res.bse[term]
    assert "5 periods" in str(res.summary())


@pytest.mark.parametrize("formula", [FULL, "cure ~ trt", "cure ~ age", "cure ~ trt * surgery"])
@pytest.mark.parametrize("horizon", [None, 1825])
def test_colon_keeps_one_model(colon, formula, horizon):
    default, cox = (
        estimate(colon, formula, horizon=horizon, censor_model=m) for m in (None, "cox")
    )
    assert_array_equal(default.params, cox.params)


def test_the_choice_is_held_in_resamples_and_in_saved_files(tmp_path):
    data = closing()
    res = cure(data, "cure ~ arm").fit(n_boot=10, rng=1)
    named = cure(data, "cure ~ arm", censor_model=res._censor_model).fit(n_boot=10, rng=1)
    assert len(res._censor_model.periods) == 4
    assert_array_equal(res.replicates, named.replicates)
    for original in (res, named):
        original.save(tmp_path / "fit")
        for copy in (curemodels.load(tmp_path / "fit"), pickle.loads(pickle.dumps(original))):
            assert_array_equal(copy.censoring.fittedvalues, res.censoring.fittedvalues)
            assert str(copy.censoring.summary()) == str(res.censoring.summary())


def test_sparse_and_empty_periods_break_nothing():
    data = closing(600)
    data["rare"] = (data.index % 12 == 0) & (data["status"] | (data["time"] > 1))
    data["gone"] = (data.index % 5 == 0) & (data["time"] < 1)
    model = cure(
        data,
        "cure ~ arm",
        censor="arm + rare + gone",
        censor_model=Cox(periods=[1, 4.999999, 5, 9]),
    )
    booted, closed = model.fit(n_boot=100, rng=1), model.fit(cov_type="influence")
    assert booted.n_failed == 0
    assert_allclose(closed.bse, booted.bse, rtol=0.2)
    summary = " ".join(str(closed.censoring.summary()).split())
    assert "In [0, 1]: No finite coefficient for rare[T.True]" in summary
    assert "Nobody is censored in (9, inf)" in summary


def test_those_who_never_return_have_a_regression_to_themselves():
    data = closing(4000)
    data.loc[:799, ["time", "status"]] = 0.0, False
    res = cure(data, "cure ~ arm").fit(cov_type="influence")
    assert "arm at 0" in res.censoring.params
    assert abs(res.params["arm"]) < 2.5 * res.bse["arm"]


def test_without_terms_periods_change_nothing():
    one, many = (estimate(closing(), "cure ~ 1", censor_model=Cox(periods=k)) for k in (None, 4))
    assert_allclose(one.censoring.fittedvalues, many.censoring.fittedvalues)
    assert many.censoring.params.empty


@pytest.mark.parametrize("estimator", ["augmented", "targeted"])
def test_periods_serve_the_other_estimators(estimator):
    model = cure(closing(), "cure ~ arm")
    plain, other = model.fit(cov_type="influence"), model.fit(estimator=estimator, n_boot=5, rng=1)
    assert other.n_failed == 0
    assert_allclose(other.params, plain.params, atol=plain.bse.min() / 4)


def test_cox_zph_tests_the_single_model_or_refuses():
    data = closing()
    with warns("censoring model"):
        single = estimate(data, "cure ~ arm", censor_model="cox")
    assert diagnostics.cox_zph(estimate(data, "cure ~ arm")).equals(diagnostics.cox_zph(single))
    named = estimate(data, "cure ~ arm", censor_model=Cox(periods=4))
    with pytest.raises(CureError, match=r"does not cover Cox\(periods"):
        diagnostics.cox_zph(named)
    curves = diagnostics.censoring_curves(named, by="arm").query("time < 2.9")
    assert_allclose(curves["fitted"], curves["kaplan_meier"], atol=0.03)


@pytest.mark.parametrize(
    "periods", [0, 2.5, True, "two", [2, 1], [1, 1], [-1, 1], [np.nan], [[1]]]
)
def test_bad_periods(periods):
    with pytest.raises(CureError, match=r"periods.* must be"):
        Cox(periods=periods)
