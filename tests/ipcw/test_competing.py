"""Competing events and sampling weights, against R and known truths."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from curemodels import CureError, diagnostics
from curemodels.datasets import make_loans
from tests import designs
from tests.support import REFERENCE, cure, design, draw, estimate, fit_with_warnings

R = json.loads((REFERENCE / "competing.json").read_text())
DATA = (
    pd.read_csv(REFERENCE / "competing.csv").eval("status = cause == 1").eval("other = cause == 2")
)
EVERY_MODEL = [None, "km", "cox", "exponential", "weibull", "beran", "proportionalodds"]


def test_against_mets_binreg():
    res = cure(DATA, "x1 + x2", censor="1", horizon=2, competing="other").fit(cov_type="influence")
    assert_allclose(-res.params, R["binreg"]["coef"], atol=1e-8)
    assert_allclose(res.bse, R["binreg"]["se"], rtol=1e-3)
    text = " ".join(str(res.summary()).split())
    for label, cause in (("Censored", 0), ("Events", 1), ("Competing", 2)):
        assert f"No. {label}: {(DATA['cause'] == cause).sum()}" in text


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("competing", {"competing": "other"}),
        ("entry", {"entry": "entry"}),
        ("weighted", {"sample_weights": "w"}),
        ("all", {"competing": "other", "entry": "entry", "sample_weights": "w"}),
    ],
)
def test_life_tables_against_r(name, options):
    table = diagnostics.kaplan_meier(DATA, time="coarse", event="status", **options).loc["all"]
    rows = table.reindex(R["times"], method="ffill")
    survival, se = np.array(R[name]["survival"]), np.array(R[name]["se"])
    assert_allclose(rows["survival"], survival)
    spread = np.exp(1.959964 * se / (-survival * np.log(survival)))
    assert_allclose(rows["ci_lower"], survival**spread, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [("competing", {"competing": "other"}), ("weighted", {"sample_weights": "w"})],
)
def test_without_covariates_it_is_the_life_table(name, options):
    res = cure(DATA, "1", time="coarse", horizon=4, **options).fit(cov_type="influence")
    prediction = res.get_prediction(DATA[:1])
    assert_allclose(prediction.predicted_mean, R[name]["survival"][-1])
    assert_allclose(prediction.se_mean, R[name]["se"][-1], rtol=1e-6)
    assert_allclose(res.predict_survival(DATA[:1], R["times"])[0], R[name]["survival"])


@pytest.mark.parametrize(
    ("make", "formula", "options", "truth"),
    [
        (designs.prepayment, "1", {"competing": "prepaid"}, [logit(0.8)]),
        (designs.undersampled, "x", {"sample_weights": "w"}, [2, 0.8]),
        (designs.confounded, "arm", {"sample_weights": "w"}, [0, 0]),
    ],
)
def test_designs_with_known_truths(make, formula, options, truth):
    model = design(make, formula, n=8000, **options)
    closed = fit_with_warnings(model, cov_type="influence")[0]
    assert ((closed.params - truth).abs() < 3 * closed.bse).all()
    booted = fit_with_warnings(model, cov_type="bootstrap", n_boot=150, rng=1)[0]
    assert_allclose(booted.bse, closed.bse, rtol=0.2)
    assert closed.nobs == len(model.time)


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_the_scale_of_sampling_weights_does_not_matter(model):
    def seen(scale):
        options = {"censor": "x2", "censor_model": model, "competing": "other", "horizon": 3}
        scaled = DATA.assign(w=scale * DATA["w"])
        built = cure(scaled, "x1 + x2", time="coarse", sample_weights="w", **options)
        res, messages = fit_with_warnings(built, cov_type="bootstrap", n_boot=5, rng=1)
        twin = pickle.loads(pickle.dumps(res))
        return str(twin.summary()), messages, str(twin.predict_survival(DATA[:2], [1]).round(6))

    assert seen(1) == seen(1e6) == seen(1e-6)


def test_averages_follow_sampling_weights():
    data = draw(500).assign(w=lambda d: np.where(d["x"] > 0, 5, 1))
    res = cure(data, sample_weights="w").fit(cov_type="influence")
    change = res.predict(data.assign(z=1)) - res.predict(data.assign(z=0))
    assert res.get_margeff("z").margeff["z"] == pytest.approx(
        np.average(change, weights=data["w"])
    )
    assert "treat the weights as known" in " ".join(res.get_margeff("z").summary().notes)
    table = diagnostics.influence(res)
    assert_allclose(table.T @ table, res.cov_params())


def test_what_has_no_valid_form_with_competing_events():
    res = estimate(DATA, "x1", competing="other", horizon=3)
    with pytest.raises(CureError, match=r"kind='cured'.*competing="):
        res.predict_survival(kind="cured")
    with pytest.raises(CureError, match="survival_model is not available with competing="):
        res.predict_survival(survival_model="cox")


def test_loans_that_are_repaid_early():
    loans, truth = make_loans(40_000, prepayment=True, rng=0), [1, -0.5, 0.8]
    outcome = {"time": "quarter", "event": "default"}
    model = cure(loans, "score + channel", competing="prepaid", **outcome)
    res = model.fit(cov_type="influence")
    assert ((res.params - truth).abs() < 3 * res.bse).all()
    assert_allclose(model.fit_regularized(alpha=0).params, res.params, atol=1e-6)
    as_censored = fit_with_warnings(cure(loans, "score + channel", **outcome))[0]
    assert as_censored.params["Intercept"] < 0.9
