"""Predictions, ratios, tests, reports and saved files."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import curemodels
from curemodels import CureError, ParametricCure, diagnostics
from curemodels.base import specification_of
from curemodels.prediction import Subjects
from tests.parametric.support import SHAPES, draw, errors, everything, parametric, population

NEW = pd.DataFrame({"x": [0.0, 1.0], "z": [0, 1]}, index=["low", "high"])


@cache
def fitted(dist="weibull", **options):
    return parametric(draw(1500, 3, dist, end=12), dist=dist, **options).fit()


@pytest.mark.parametrize("mixture", [True, False])
@pytest.mark.parametrize("dist", SHAPES)
def test_curves_follow_the_formulas(dist, mixture):
    results, times = fitted(dist, mixture=mixture), np.array([0.01, 0.7, 3.0])

    def plain(time):
        return population(everything(results), NEW, time, dist, mixture)

    (survival, density), cured = plain(times[:, None]), results.predict(NEW).to_numpy()
    assert_allclose(results.predict_survival(NEW, times), survival)
    uncured = results.predict_survival(NEW, times, kind="uncured")
    assert_allclose(uncured, (survival - cured) / (1 - cured), atol=1e-12)
    assert_allclose(results.predict_hazard(NEW, times), density / survival)
    hazard = results.predict_hazard(NEW, times, kind="uncured")
    assert_allclose(hazard, density / (survival - cured), rtol=1e-6)
    area = integrate.quad_vec(lambda t: plain(t)[0], 0, 12, epsrel=1e-7, quadrature="gk21")[0]
    assert_allclose(results.predict_rmst(NEW, [12, 0]), [area, [0, 0]], rtol=1e-7)
    assert_allclose(results.predict_survival(NEW, [0, 1e9]), [[1, 1], cured], atol=1e-9)
    assert_allclose(results.predict_hazard(NEW, 1e9), 0, atol=1e-9)
    assert_allclose(results.predict_plateau(NEW), cured)


def test_hazards_at_the_extremes():
    gamma, exponential = fitted("gamma"), fitted("exponential")
    rate = np.exp(gamma.latency_params["Intercept"])
    assert_allclose(gamma.predict_hazard(NEW[:1], [0, 1e12], kind="uncured"), [[0], [rate]])
    rate = np.exp(exponential.latency_params["Intercept"])
    assert_allclose(exponential.predict_hazard(NEW[:1], 0, kind="uncured"), rate)


def test_each_subject_may_have_its_own_times():
    results = fitted("gengamma")
    subjects = Subjects.of(specification_of(results)).take(slice(2))
    curves = results._fit.curves()
    shared = curves.uncured(subjects, np.array([[1.0], [2.0]]))
    assert_allclose(curves.uncured(subjects, np.array([[1.0, 2.0]]))[0], np.diag(shared))


def test_delta_method_agrees_with_the_bootstrap():
    closed = fitted()
    booted = closed.model.fit(cov_type="bootstrap", n_boot=200, rng=1)
    assert_allclose(errors(booted), errors(closed), rtol=0.15)
    assert_allclose(booted.cure_fraction(), closed.cure_fraction(), rtol=0.15)
    for name in ("get_rmst", "get_hazard"):
        for reference in (None, "low"):
            one, other = (
                getattr(r, name)(NEW, [0.5, 2], reference=reference) for r in (closed, booted)
            )
            assert_allclose(one.se, other.se, rtol=0.15)
            assert (
                np.abs(np.subtract(one.conf_int(), other.conf_int())) <= 0.6 * one.se.to_numpy()
            ).all()
    bands = closed.get_survival(NEW, [1e3], n_boot=200, rng=1).summary_frame()
    assert_allclose(
        bands[["ci_lower", "ci_upper"]], booted.get_prediction(NEW).conf_int(), atol=1e-4
    )


def test_mean_of_the_uncured_has_its_closed_form():
    results = fitted("exponential")
    found = results.get_rmst(NEW[:1], 500, kind="uncured").summary_frame().iloc[0]
    mean = np.exp(-results.latency_params["Intercept"])
    assert_allclose(found[:2], [mean, mean * results.latency_bse["Intercept"]], rtol=1e-7)


@pytest.mark.parametrize("dist", ["exponential", "weibull", "gompertz"])
def test_hazard_ratios_are_ratios_of_hazards(dist):
    results = fitted(dist, mixture=True)
    over_time = results.get_hazard(NEW, [0.3, 2], kind="uncured", reference="low")
    rows = over_time.summary_frame().loc["high"].drop(columns="mean_se")
    assert_allclose(rows, np.tile(results.hazard_ratios().iloc[0, :3], (2, 1)), rtol=1e-6)


def test_promotion_time_model_has_hazard_ratios_in_the_population():
    results = fitted(mixture=False, link="loglog", latency="latency ~ 1")
    hazards = results.predict_hazard(NEW, [0.3, 2])
    assert_allclose(hazards["high"] / hazards["low"], results.hazard_ratios().iloc[0, 0])
    assert "Population" in str(results.summary())


@pytest.mark.parametrize("dist", sorted(SHAPES.keys() - {"gompertz"}))
def test_time_ratios_stretch_time(dist):
    results = fitted(dist, mixture=True)
    curves = results.predict_survival(NEW, [1, results.time_ratios().iloc[0, 0]], kind="uncured")
    assert curves.iloc[0, 0] == pytest.approx(curves.iloc[1, 1])


def test_ratios_that_do_not_exist_are_refused():
    varied = fitted(ancillary="ancillary ~ z")
    for call, cause in [
        (fitted("lognormal", mixture=True).hazard_ratios, "lognormal.*time_ratios"),
        (fitted("weibull", mixture=False).hazard_ratios, "mixture=False"),
        (fitted("gompertz", mixture=True).time_ratios, "gompertz"),
        (varied.hazard_ratios, "ancillary"),
        (varied.time_ratios, "ancillary"),
        (lambda: varied.get_rmst(NEW, reference="middle"), "'low', 'high'"),
        (lambda: varied.predict_hazard(NEW, kind="cured"), "kind="),
    ]:
        with pytest.raises(CureError, match=cause):
            call()


def test_likelihood_ratios_know_which_distributions_nest():
    data = draw(1500, 3, end=12)
    fits = {dist: parametric(data, dist=dist).fit(cov_type="none") for dist in SHAPES}
    statistic = 2 * (fits["gengamma"].llf - fits["exponential"].llf)
    expected = (statistic, stats.chi2.sf(statistic, 2), 2)
    assert_allclose(fits["gengamma"].compare_lr_test(fits["exponential"]), expected)
    assert fitted(ancillary="ancillary ~ z").compare_lr_test(fitted()).df == 1
    for larger, smaller in [("gengamma", "loglogistic"), ("lognormal", "exponential")]:
        with pytest.raises(CureError, match="not nested"):
            fits[larger].compare_lr_test(fits[smaller])
    assert fitted().aic == pytest.approx(10 - 2 * fitted().llf)
    assert fitted().bic == pytest.approx(5 * np.log(1500) - 2 * fitted().llf)


def test_saved_and_pickled_fits_do_all_the_same(tmp_path):
    data = draw(1500, entry=True, background=True).assign(w=lambda d: 1 + d["z"])
    model = parametric(data, ancillary="ancillary ~ z", mixture=False, sample_weights="w")
    results = model.fit()
    results.save(tmp_path / "fit.cure")
    text, bands = str(results.summary()), results.get_survival(NEW, 1, n_boot=5, rng=1)
    for phrase in ("relative", "only after entry", "design-based", "log(shape):z"):
        assert phrase in text
    for copy in (curemodels.load(tmp_path / "fit.cure"), pickle.loads(pickle.dumps(model)).fit()):
        assert str(copy.summary()) == text
        again = copy.get_survival(NEW, 1, n_boot=5, rng=1)
        assert_allclose(again.summary_frame(), bands.summary_frame())
    assert results.get_hazard(NEW).plot().get_ylabel() == "Excess hazard"
    assert results.get_rmst(NEW).label == "Restricted mean relative survival"
    with pytest.raises(CureError, match="sample_weights"):
        _ = results.bic
    plt.close("all")


def test_incomplete_rows_get_gaps():
    new = pd.DataFrame({"x": [np.nan, 1.0]})
    frame = fitted().get_rmst(new, [1, 2]).summary_frame()
    assert frame.loc[0].isna().all(axis=None)
    assert_allclose(frame.loc[1], fitted().get_rmst(NEW, [1, 2]).summary_frame().loc["high"])


def test_distributions_side_by_side():
    results = fitted("lognormal", mixture=True)
    table = diagnostics.compare_distributions(results, ["weibull", "lognormal"], both_forms=True)
    assert table["aic"].is_monotonic_increasing
    assert table.index[0].startswith("lognormal")
    row = table.loc["lognormal mixture"]
    assert (row["aic"], row["cure"]) == pytest.approx((results.aic, results.predict().mean()))
    ax = diagnostics.plot_distributions(results.model, "lognormal", until=30)
    steps, curve = ax.lines[:2]
    assert steps.get_label() == "Kaplan-Meier"
    assert_allclose(
        curve.get_ydata(), results.predict_survival(times=curve.get_xdata()).mean(axis=1)
    )
    plt.close("all")


def test_joint_tests_take_in_the_terms_of_the_shape():
    results = parametric(draw(600), "cure ~ x + z", ancillary="ancillary ~ z").fit()
    for part, hypothesis in {
        "latency": "latency:z, latency:log(shape):z",
        "both": "z, latency:z, latency:log(shape):z",
    }.items():
        row = results.wald_test_terms(part=part).table.loc["z"]
        assert row["df_constraint"] == hypothesis.count(",") + 1
        assert row["statistic"] == pytest.approx(results.wald_test(hypothesis).statistic)


def test_joint_tests_know_a_term_in_another_spelling():
    data = draw(600)
    same = parametric(data, "cure ~ x * z").fit()
    respelt = parametric(data, "cure ~ x * z", latency="latency ~ C(z) * x").fit()
    pd.testing.assert_frame_equal(
        respelt.wald_test_terms(part="both").table, same.wald_test_terms(part="both").table
    )


def test_ratios_are_contrasts_when_cure_has_no_intercept():
    data = draw(600)
    usual, cells = (parametric(data, f).fit() for f in ("cure ~ C(z)", "cure ~ 0 + C(z)"))
    pd.testing.assert_frame_equal(cells.hazard_ratios(), usual.hazard_ratios())
    dummies = np.c_[data["z"], 1 - data["z"]]
    arrays = ParametricCure(data["time"], data["status"], dummies).fit()
    with pytest.raises(CureError, match="a column for every level"):
        arrays.time_ratios()
    assert "hazard ratio" not in str(arrays.summary())
    dummies[:, 1] = 1
    mended = ParametricCure(data["time"], data["status"], dummies).fit()
    assert_allclose(mended.time_ratios(), usual.time_ratios(), rtol=1e-5)


def test_a_covariate_may_have_the_name_of_a_shape():
    data = draw(600, dist="gompertz")
    usual = parametric(data, ancillary="ancillary ~ z", dist="gompertz").fit()
    named = parametric(
        data.rename(columns={"x": "shape"}), "cure ~ shape", ancillary="z", dist="gompertz"
    ).fit()
    assert list(named.latency_params.index) == ["Intercept", "shape", "shape_", "shape_:z"]
    assert named.wald_test("latency:shape").statistic == usual.wald_test("latency:x").statistic


def test_a_covariate_may_be_called_latency():
    data = draw(600)
    usual = parametric(data, "cure ~ x * z").fit()
    named = parametric(data.rename(columns={"x": "latency"}), "cure ~ latency * z").fit()
    assert_allclose(named.time_ratios(), usual.time_ratios())
    for own, plain in {"cure:latency:z": "x:z", "latency:z": "latency:z"}.items():
        assert named.wald_test(own).statistic == usual.wald_test(plain).statistic
    assert_allclose(*(fit.wald_test_terms(part="both").table for fit in (named, usual)))
