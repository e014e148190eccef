"""Each warning and error of a censoring model, and its remedy followed to a right answer."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, censoring, diagnostics
from curemodels.censoring import Cox
from tests.censoring.test_models import OwnExponential
from tests.censoring.test_periods import closing
from tests.support import TRUTH, cure, draw, estimate, warns

pytestmark = pytest.mark.filterwarnings("error::curemodels.CureWarning")


def assert_right(model, truth):
    res = model.fit(cov_type="influence")
    assert (abs(res.params - truth) < 3 * res.bse).all()


@pytest.mark.parametrize("strata", [None, "site"])
def test_a_rejected_cox_model_is_kept_and_pointed_to_periods(strata):
    data = closing(10_000).assign(site=lambda d: d.index % 3)
    with warns("censoring model") as caught:
        res = estimate(data, "cure ~ arm", censor_model=Cox(strata=strata))
    assert len(res.censoring.params) == 1
    periods = int(re.search(r"periods=(\d)", str(caught[0].message))[1])
    assert_right(cure(data, "cure ~ arm", censor_model=Cox(strata=strata, periods=periods)), 0)


@pytest.mark.parametrize(
    "model",
    [
        "exponential",
        "weibull",
        "proportionalodds",
        Cox(periods=[4.9]),
        OwnExponential(),
        lambda t, x: np.exp(-t / 4),
    ],
)
def test_other_rejected_models_are_pointed_to_the_default(model):
    data = closing(5000, close=(2, 4))
    with warns("censoring model", "censor_model unset"):
        estimate(data, "cure ~ arm", censor_model=model)
    assert_right(cure(data, "cure ~ arm"), 0)


@pytest.mark.parametrize("model", [None, "km", "cox"])
def test_a_term_left_out_of_the_censoring_formula_is_named(model):
    data = closing(3000)
    with warns("censoring model", "'arm'"):
        estimate(data, "cure ~ arm", censor="1", censor_model=model)
    assert_right(cure(data, "cure ~ arm", censor="arm"), 0)
    assert_right(cure(data, "cure ~ arm", censor="1", censor_model=Cox(strata="arm")), 0)


def test_colon_rejects_both_parametric_models_but_only_one_misleads(colon):
    with warns("censoring model", "Exponential"):
        estimate(colon, "cure ~ trt", censor_model="exponential")
    weibull = cure(colon, "cure ~ trt", censor_model="weibull")
    assert weibull._spec.censoring().fit_test.pvalue < 1e-4
    assert_allclose(
        weibull.fit(cov_type="none").params, estimate(colon, "cure ~ trt").params, atol=0.01
    )


def test_a_misfit_after_the_last_counted_event_is_no_cause_to_warn():
    data = closing(5000)

    def fit(close):
        known = censoring.Known(lambda t, x: np.exp(-t / np.where(x[:, 0], 5, 20)) * (t <= close))
        return cure(data, "cure ~ arm", censor_model=known)._spec.censoring()

    assert fit(np.inf).fit_test == fit(5).fit_test
    assert not fit(np.inf).findings


@pytest.mark.parametrize("model", ["cox", "weibull"])
@pytest.mark.parametrize("design", ["plain", "weighted", "grouped"])
def test_true_models_are_seldom_rejected(model, design):
    pvalues = []
    for seed in range(40):
        data, options = draw(300, seed), {}
        if design == "weighted":
            data = data[(data["status"] == 1) | (data.index % 3 == 0)]
            options = {"sample_weights": np.where(data["status"], 1, 3)}
        if design == "grouped":
            data = data.loc[data.index.repeat(4)].reset_index(names="subject")
            options = {"groups": "subject"}
        fit = cure(data, censor_model=model, **options)._spec.censoring()
        pvalues.append(fit.fit_test.pvalue)
    assert np.sum(np.array(pvalues) < 0.05) <= 6  # a 5% test exceeds this three times in 1,000


def test_censoring_at_time_zero():
    data = draw(2000)
    data.loc[:19, ["time", "status"]] = 0
    with pytest.raises(CureError, match="censored at time zero"):
        estimate(data, censor_model="weibull")
    assert_right(cure(data), TRUTH)
    assert_right(cure(data, censor_model="weibull", subset=data["time"] > 0), TRUTH)


def test_everyone_censored_at_one_time():
    data = draw(2000, censor=lambda e, x: 5 + 0 * e)
    with pytest.raises(CureError, match="Leave censor_model unset"):
        estimate(data, censor_model="weibull")
    assert_right(cure(data), TRUTH)


@pytest.mark.parametrize("dropout", [0, 0.2])
def test_a_term_that_fixes_the_length_of_follow_up(dropout):
    """With early dropout, one Cox model converges and the periods do not."""
    entry = np.random.default_rng(1).uniform(0, 7, 1000)
    data = draw(1000, censor=lambda e, x: np.where(e < dropout, e, 8 - entry)).assign(entry=entry)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate(data, censor="x + entry")
    assert any("leave it out of the censoring formula" in str(w.message) for w in caught)
    assert_right(cure(data, censor="x"), TRUTH)


def test_a_cure_term_that_fixes_the_length_of_follow_up():
    data = draw(3000, censor=lambda e, x: 2.5 + x)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate(data, censor="1")
    assert any("fix the length of follow-up, so set a horizon" in str(w.message) for w in caught)
    complete = estimate(draw(3000, censor=lambda e, x: 9 + 0 * x), horizon=1)
    assert_right(cure(data, censor="1", horizon=1), complete.params)


def test_periods_too_short_for_their_terms():
    data = draw(400)
    with warns("censoring model", "fewer periods"):
        estimate(data, censor="x + I(x**2) + I(x**3) + z", censor_model=Cox(periods=60))
    assert_right(
        cure(data, censor="x + I(x**2) + I(x**3) + z", censor_model=Cox(periods=2)), TRUTH
    )


def test_a_transformation_model_that_does_not_converge():
    entry = np.random.default_rng(1).uniform(0, 4, 400)
    data = draw(400, censor=lambda e, x: 8 - entry).assign(entry=entry)
    with pytest.raises(CureError, match="leave it out of the censoring formula"):
        estimate(data, censor="entry", censor_model="proportionalodds")
    followed = estimate(data, censor="x", censor_model="proportionalodds")
    assert_allclose(followed.params, estimate(data, censor="1").params, atol=1e-4)


def test_a_continuous_term_in_kaplan_meier():
    data = draw(2000)
    with pytest.raises(CureError, match=r"'x' is continuous.*Leave censor_model unset"):
        estimate(data, censor_model="km")
    assert_right(cure(data), TRUTH)


def test_a_combination_that_kaplan_meier_never_saw():
    data, new = draw(2000).assign(high=lambda d: 1 * (d["x"] > 0)), {"high": [0.5]}
    options = {"formula": "cure ~ high", "censor": "high"}
    with pytest.raises(CureError, match="no subject had it"):
        estimate(data, censor_model="km", **options).censoring.predict_survival(new, 1)
    survival = estimate(data, **options).censoring.predict_survival(new, 1)
    assert_allclose(survival, np.exp(-1 / 6), atol=0.03)


class Forgetful(OwnExponential):
    def fit(self, *data):
        super().fit(*data)


@pytest.mark.parametrize(
    ("wrong", "message", "mended"),
    [
        (censoring.Beran([1, 2, 3]), "one for each of 'x', 'z'", censoring.Beran([1, 0.5])),
        (censoring.Beran(index=[1]), "one for each column", censoring.Beran(index=[1, 0])),
        (Forgetful(), "self will do", OwnExponential()),
        (OwnExponential, "Pass an instance", OwnExponential()),
        ("coxph", "Use 'cox'", "cox"),
        (lambda t, x: 0.5, "one probability for each", lambda t, x: np.exp(-t / 6)),
    ],
)
def test_a_model_that_is_given_wrongly(wrong, message, mended):
    data = draw(1500, censor=lambda e, x: 6 * e)
    with pytest.raises(CureError, match=message):
        estimate(data, censor_model=wrong)
    assert_allclose(estimate(data, censor_model=mended).params, TRUTH, atol=0.3)


def test_curves_by_a_column_outside_the_model():
    data = draw(2000).assign(high=lambda d: d["x"] > 0)
    res = estimate(data)
    with pytest.raises(CureError, match=r"pass by=df\['high'\]"):
        diagnostics.censoring_curves(res, by="high")
    curves = diagnostics.censoring_curves(res, by=data["high"]).query("time < 3")
    assert_allclose(curves["fitted"], curves["kaplan_meier"], atol=0.05)


def test_log_time_with_censoring_at_zero():
    data = draw(300)
    data.loc[:4, ["time", "status"]] = 0
    with pytest.raises(CureError, match="Use 'km'"):
        diagnostics.cox_zph(estimate(data), "log")
    assert diagnostics.cox_zph(estimate(data), "km")["pvalue"].min() > 0.01
