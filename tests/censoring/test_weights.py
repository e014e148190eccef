"""Sampling weights and competing events in each censoring model. reference.R gives R's values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from curemodels import censoring, diagnostics
from tests.censoring.test_models import BUILT_IN, OwnExponential
from tests.support import cure, draw, estimate

R = json.loads(Path(__file__).with_name("reference.json").read_text())
MODELS = [*BUILT_IN, "km", censoring.Cox(periods=3), censoring.Beran(trim=0.1), OwnExponential()]

pytestmark = pytest.mark.filterwarnings("ignore:Follow-up")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("periods", [None, [3, 7]])
@pytest.mark.filterwarnings("ignore:The data reject")
def test_weighted_cox_with_competing_events_against_r(ties, periods):
    data, expected = pd.DataFrame(R["data"]), R[f"{ties}_periods" if periods else ties]
    model = censoring.Cox(ties, "site", periods=periods)
    options = {"sample_weights": "w", "competing": "competing", "censor_model": model}
    fitted = estimate(data, **options).censoring
    assert_allclose(fitted.params, expected["coef"], atol=1e-7)
    assert_allclose(fitted.bse, expected["se"], rtol=1e-6)
    assert_allclose(fitted.fittedvalues, expected["before"], atol=1e-7)
    assert "design-based" in str(fitted.summary())


@pytest.mark.parametrize("model", MODELS)
def test_whole_weights_give_the_estimates_of_repeated_rows(model):
    data = draw(200).assign(w=np.arange(200) % 3 + 1)
    if model in ("cox", MODELS[-3]):  # Efron's rule would take repeated rows for ties
        model = censoring.Cox("breslow", periods=None if model == "cox" else [1, 2])
    options = {"censor": "z", "censor_model": model}
    weighted = estimate(data.assign(w=data["w"] / 7), sample_weights="w", **options)
    repeated = estimate(data, freq_weights="w", **options)
    assert_allclose(weighted.params, repeated.params, atol=1e-5)


def test_berans_bandwidth_uses_the_effective_size():
    data = draw(300).assign(w=np.arange(300) % 2 * 9 + 1)
    x, w = data["x"], data["w"]
    spread = np.sqrt(np.cov(x, aweights=w, ddof=0))
    width = 2.34 * spread * (w.sum() ** 2 / (w**2).sum()) ** (-2 / 7)
    fitted = estimate(data, censor="x", censor_model="beran", sample_weights="w").censoring
    assert f"Bandwidth: {width:.4g}" in str(fitted.summary())


@pytest.mark.parametrize("model", ["exponential", "weibull"])
def test_parametric_errors_are_the_infinitesimal_jackknifes(model):
    data = draw(60).assign(w=np.arange(60) % 3 + 1.0)

    def fit(weights):
        return estimate(data, "cure ~ 1", censor="x", censor_model=model, sample_weights=weights)

    fitted = fit(data["w"]).censoring
    moves = [
        fit(data["w"] * (1 + 1e-5 * row)).censoring.params - fitted.params for row in np.eye(60)
    ]
    assert_allclose(fitted.bse, np.linalg.norm(moves, axis=0) / 1e-5, rtol=1e-3)


def test_transformation_errors_say_that_they_ignore_the_design():
    res = estimate(draw(100), censor_model="proportionalodds", sample_weights=np.arange(100) + 50)
    assert "not design-based" in str(res.censoring.summary())


@pytest.mark.parametrize("model", [None, *MODELS])
def test_with_nobody_censored_every_weight_is_one(model):
    data = draw(200).assign(other=lambda d: 1 - d["status"])
    built = cure(
        data,
        "cure ~ z",
        censor="z" if model == "km" else "x + z",
        competing="other",
        censor_model=model,
    )
    res = built.fit(n_boot=10, rng=1)
    assert_allclose(res.censoring.fittedvalues, 1)
    assert res.n_failed == 0
    assert_allclose(diagnostics.censoring_curves(res)[["kaplan_meier", "fitted"]], 1)
    assert "Censoring Model" in str(res.censoring.summary())
    if model is None:
        share = data.query("z == 0")["other"]
        expected = (len(share) * share.var(ddof=0)) ** -0.5
        assert built.fit(cov_type="influence").bse["Intercept"] == pytest.approx(expected)


@pytest.mark.parametrize("model", ["cox", "exponential", "weibull", "proportionalodds", "km"])
def test_resamples_with_nobody_censored_do_not_fail(model):
    data = draw(200).assign(other=lambda d: 1 - d["status"])
    data.loc[data.query("other == 1 and 0.5 < time < 2").index[:2], "other"] = 0
    res = cure(data, "cure ~ z", censor="1", competing="other", censor_model=model).fit(
        n_boot=40, rng=1
    )
    assert res.n_failed == 0


def test_curves_follow_the_weighted_population_with_competing_events():
    data = draw(6000)
    data["other"] = (data["status"] == 1) & (data.index % 2 == 0)
    data["status"] *= ~data["other"]
    data = data.assign(w=np.where(data["status"], 1, 3))[
        (data["status"] == 1) | (data.index % 3 == 0)
    ]
    res = estimate(data, competing="other", sample_weights="w")
    curves = diagnostics.censoring_curves(res).loc["all"].loc[:3]
    rates = np.exp(0.4 * np.linspace(-1.5, 1.5, 101)) / 6
    truth = np.exp(-np.outer(curves.index, rates)).mean(axis=1)
    assert_allclose(curves["fitted"], truth, atol=0.03)
    assert_allclose(curves["fitted"], curves["kaplan_meier"], atol=0.005)


def test_tests_do_not_count_copies_of_a_subject_as_evidence():
    """Five copies in a group, or one heavy row and four light ones, are about one subject."""
    data = draw(500)
    copies = data.loc[data.index.repeat(5)].reset_index(names="subject")
    copies["w"] = np.where(copies.index % 5, 1e-6, 1)

    def statistics(data, **options):
        res = estimate(data, censor_model=censoring.Cox("breslow"), **options)
        return diagnostics.cox_zph(res)["chisq"]

    assert_allclose(statistics(copies, groups="subject"), statistics(data), rtol=0.25, atol=0.05)
    assert_allclose(
        statistics(copies, sample_weights="w"), statistics(copies, groups="subject"), rtol=1e-3
    )
