"""Survival predictions from both models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from curemodels import CureError, censoring, diagnostics
from curemodels.base import specification_of
from curemodels.inference import Units
from tests import designs
from tests.support import TRUTH, cure, design, draw, estimate, mixture, warns

NEW = pd.DataFrame({"x": [-1, 0.5], "z": [0, 1]}, index=["low", "high"])
TIMES = np.array([0, 0.5, 1, 2, 4])


@pytest.mark.parametrize(
    ("build", "n", "model"),
    [(mixture, 30_000, None), (cure, 30_000, None), (cure, 30_000, censoring.Beran([0.3, 0.5]))],
)
def test_curves_recover_the_truth(build, n, model):
    res = build(draw(n)).fit(cov_type="none")
    cured = expit(TRUTH[0] + NEW.to_numpy() @ TRUTH[1:])
    uncured = (1 - TIMES[:, None] / 3).clip(0) ** np.exp(0.5 * NEW["x"].to_numpy() + 0.7)
    population = cured + (1 - cured) * uncured
    for kind, truth in {
        "uncured": uncured,
        "population": population,
        "cured": cured / population,
    }.items():
        assert_allclose(
            res.predict_survival(NEW, TIMES, kind=kind, survival_model=model), truth, atol=0.05
        )


@pytest.mark.parametrize("model", [None, "km"])
def test_the_curve_without_covariates_is_kaplan_meier(colon, model):
    curve = diagnostics.kaplan_meier(colon, time="time", event="status").loc["all", "survival"]
    res = estimate(colon, "cure ~ 1")
    uncured = res.predict_survival(colon[:1], curve.index, kind="uncured", survival_model=model)
    assert_allclose(uncured[0], (curve - curve.iloc[-1]) / (1 - curve.iloc[-1]), atol=1e-12)


@pytest.mark.parametrize(("build", "model"), [(mixture, None), (cure, None), (cure, "weibull")])
def test_curves_are_monotone_probabilities(build, model, colon):
    res = build(colon, "cure ~ trt + age + nodes").fit(cov_type="none")
    curves = {
        k: res.predict_survival(colon[:50], kind=k, survival_model=model)
        for k in ("uncured", "population", "cured")
    }
    for kind, curve in curves.items():
        assert ((curve >= 0) & (curve <= 1)).all(axis=None)
        assert (curve.diff().iloc[1:] * (1 if kind == "cured" else -1) >= 0).all(axis=None)
    assert_allclose(curves["cured"].iloc[0], res.fittedvalues[:50])
    assert_allclose(curves["population"].iloc[-1], res.fittedvalues[:50])


@pytest.mark.parametrize("build", [cure, mixture])
def test_bands_come_from_refitting_the_same_resamples(build):
    data, new = draw(400), NEW.reindex(["low", "gap", "high"])
    res = build(data).fit(n_boot=8, rng=2)
    bands = res.get_survival(new, TIMES, kind="cured")
    draws = [
        build(data, freq_weights=counts)
        .fit(cov_type="none")
        .predict_survival(new, TIMES, kind="cured")
        for counts in Units.of(specification_of(res.model)).resamples(2, np.arange(8))
    ]
    assert_allclose(bands.conf_int(0.2), np.percentile(draws, [10, 90], axis=0), atol=1e-4)
    frame = bands.summary_frame()
    assert frame.loc["gap"].isna().all(axis=None)
    assert_allclose(
        frame.loc["high", "mean"], res.predict_survival(new, TIMES, kind="cured")["high"]
    )
    assert_allclose(bands.plot().lines[2].get_ydata()[: len(TIMES)], bands.predicted["high"])


def test_bad_requests():
    res = estimate(draw(100))
    with pytest.raises(CureError, match="kind='latency' is not known"):
        res.predict_survival(NEW, kind="latency")
    with pytest.raises(CureError, match="times must be"):
        res.predict_survival(NEW, [-1])
    with pytest.raises(CureError, match="timedelta, but the times are plain numbers"):
        res.predict_survival(NEW, pd.Timedelta(days=1))


def test_the_default_curve_is_right_on_coarse_times():
    res = estimate(draw(40_000, step=0.5))
    uncured = (1 - TIMES[:, None] / 3).clip(0) ** np.exp(0.5 * NEW["x"].to_numpy() + 0.7)
    assert_allclose(res.predict_survival(NEW, TIMES, kind="uncured"), uncured, atol=0.02)


def test_the_default_curve_is_right_when_a_cox_mixture_is_true():
    res = design(designs.uncured_fail_sooner, "arm", n=40_000).fit(cov_type="none")
    times = np.array([0.5, 1, 2])
    truth = ((np.exp(-times) - np.exp(-4)) / -np.expm1(-4))[:, None] ** np.array([1, 2])
    assert_allclose(
        res.predict_survival({"arm": [0, 1]}, times, kind="uncured"), truth, atol=0.015
    )


@pytest.mark.parametrize("model", [None, "cox"])
def test_curves_end_at_the_horizon(colon, model):
    res = cure(colon, "cure ~ 1", horizon=365).fit(n_boot=20, rng=1)
    curve = res.predict_survival(colon[:1], survival_model=model)[0]
    assert curve.index[-1] == 365
    assert curve.iloc[-1] == pytest.approx(res.fittedvalues[0])
    with warns("past the horizon", "horizon=365"):
        beyond = res.predict_survival(colon[:1], [300, 1825], survival_model=model)[0]
    with warns("past the horizon", "horizon=365"):
        bands = res.get_survival(colon[:1], [300, 1825], survival_model=model).summary_frame()
    assert beyond.isna().tolist() == bands.isna().all(axis=1).tolist() == [False, True]
    assert bands.iloc[0].notna().all()
    later = estimate(colon, "cure ~ 1", horizon=2000).predict_survival(colon[:1], [1825])
    km = diagnostics.kaplan_meier(colon, time="time", event="status").loc["all", "survival"]
    assert later.iloc[0, 0] == pytest.approx(km[:1825.0].iloc[-1])


@pytest.mark.parametrize("argument", ["weights", "sample_weights"])
@pytest.mark.parametrize("model", [None, "cox"])
def test_weights_reach_the_whole_curve(argument, model):
    res = design(designs.confounded, "arm", n=40_000, **{argument: "w"}).fit(cov_type="none")
    curves = res.predict_survival({"arm": [0, 1]}, [2], survival_model=model)
    assert_allclose(curves, 0.599, atol=0.015)
