"""Many subjects who are censored at one time."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import curemodels
from curemodels import censoring, diagnostics
from curemodels._findings import quietly
from tests.censoring.designs import tally, two_terms
from tests.support import cure, warns

pytestmark = pytest.mark.filterwarnings("error::curemodels.CureWarning")


def loans(n=1500, **options):
    data = two_terms(np.random.default_rng(0), n, **options)
    return data.assign(w=1 + np.arange(n) % 3, branch=np.arange(n) % 50)


def model(data, **options):
    return cure(data, "score + online", event="event", horizon=30, **options)


def graded(shares, n=100_000):
    """Loans of 12 or 36 months, in `shares` that differ by grade. Cure does not differ."""
    rng = np.random.default_rng(0)
    grade = rng.integers(2, size=n)
    term = np.where(rng.random(n) < np.take(shares, grade), 12, 36)
    leave = np.minimum(term, np.ceil(rng.exponential(80, n)))
    when = np.where(rng.random(n) < expit(0.5), np.inf, rng.integers(1, 19, n))
    return tally(
        pd.DataFrame({"time": np.minimum(when, leave), "status": when <= leave, "grade": grade})
    )


def test_the_default_is_right_and_a_named_cox_model_is_pointed_to_it():
    data, truth = loans(20_000, slope=1.5), [1, 0.8, -0.5]
    res = model(data).fit(cov_type="influence")
    assert (abs(res.params - truth) < 3 * res.bse).all()
    with warns("censoring model", "censor_model unset"):
        named = model(data, censor_model="cox").fit(cov_type="influence")
    assert list(named.censoring.params.index) == ["score", "online"]
    assert named.params["score"] - 0.8 > 3 * named.bse["score"]


@pytest.mark.parametrize("named", ["cox", censoring.Cox(periods=[11, 12, 17])])
def test_a_tie_that_efrons_rule_misjudges_is_warned_of(named):
    data = graded([0.2, 0.9])
    with warns("censoring model", "censor_model unset"):
        cure(data, "grade", freq_weights="n", censor_model=named).fit(cov_type="none")
    res = cure(data, "grade", freq_weights="n").fit(cov_type="influence")
    assert abs(res.tvalues["grade"]) < 3


def test_a_stratified_model_is_pointed_to_the_default_with_its_strata_as_terms():
    data = loans(10_000, slope=1.5)
    with warns("censoring model", "strata terms"):
        model(data, censor="score", censor_model=censoring.Cox(strata="online")).fit(
            cov_type="none"
        )
    model(data, censor="score + C(online)").fit(cov_type="none")


@pytest.mark.parametrize("weighted", [False, True])
def test_the_regression_is_that_of_statsmodels(weighted):
    data = loans()
    ours = model(data, sample_weights="w" if weighted else None).fit(cov_type="none").censoring
    at_risk = data.query("time > 12 or (time == 12 and not event)")
    theirs = smf.glm(
        "I(1 * (time == 12)) ~ score + online",
        at_risk,
        family=sm.families.Binomial(),
        var_weights=at_risk["w"] if weighted else None,
    ).fit(cov_type="HC0" if weighted else "nonrobust")
    names = [f"{name} at 12" for name in theirs.params.index]
    assert_allclose(ours.params[names], theirs.params, atol=1e-6)
    assert_allclose(ours.bse[names], theirs.bse, rtol=1e-4)
    before, after = ours.predict_survival(at_risk, [12, 12.5]).to_numpy()
    assert_allclose(after / before, 1 - theirs.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize(
    ("leaving", "staying", "expected"), [(30, 270, True), (29, 100, False), (30, 280, False)]
)
def test_a_heavy_tie_takes_thirty_and_a_tenth_of_those_at_risk(leaving, staying, expected):
    time = np.r_[np.full(leaving, 1.0), np.linspace(2, 3, staying // 2), np.full(staying // 2, 9)]
    data = pd.DataFrame({"time": time, "status": (time > 1) & (time < 9)})
    res = cure(data.assign(x=data.index % 2), "x").fit(cov_type="none")
    assert ("x at 1" in res.censoring.params) == expected


@pytest.mark.parametrize("actuarial", [False, True])
@pytest.mark.parametrize("options", [{}, {"sample_weights": "w"}])
def test_influences_and_refits_are_those_of_a_fit_with_other_counts(actuarial, options):
    data = loans(600).assign(n=1000)
    fit = model(data, freq_weights="n", actuarial=actuarial, **options)
    with quietly():
        res = fit.fit(cov_type="none")
    assert res._censor_model.periods
    assert 12 in res._censor_model.times
    step = np.random.default_rng(1).integers(-3, 4, 600)
    up, down = (
        res._fit.refit(res._data.weighted(1000.0 + sign * step)[None])[0] for sign in (1, -1)
    )
    assert_allclose(res._fit.influence() @ res._data.weighted(step), (up - down) / 2, rtol=0.01)
    moved = model(
        data.assign(n=1000 + step),
        freq_weights="n",
        actuarial=actuarial,
        censor_model=res._censor_model,
        **options,
    )
    with quietly():
        assert_allclose(moved.fit(cov_type="none").params, up, atol=1e-6)


def test_the_bootstrap_agrees_with_the_closed_form_by_group():
    grouped = model(loans(), groups="branch")
    booted = grouped.fit(n_boot=200, rng=1)
    assert np.isfinite(booted.replicates).all(axis=None)
    assert_allclose(booted.bse, grouped.fit(cov_type="influence").bse, rtol=0.15)


def test_a_group_that_all_leave_at_once_is_not_passed_over():
    with pytest.warns(curemodels.CureWarning):
        res = cure(graded([0.2, 1]), "grade", freq_weights="n").fit(cov_type="influence")
    assert not res.check().summary_frame()["passed"]["follow-up"]
    assert np.isnan(res.censoring.bse["grade at 12"])


def test_the_choice_is_saved():
    res = model(loans()).fit(cov_type="influence")
    res.save(stream := io.BytesIO())
    stream.seek(0)
    assert b"CoxLogistic" not in pickle.dumps(res)
    for loaded in (curemodels.load(stream), pickle.loads(pickle.dumps(res))):
        assert str(loaded.summary()) == str(res.summary())
        assert_allclose(loaded.censoring.fittedvalues, res.censoring.fittedvalues)
    assert "GLOBAL" in diagnostics.cox_zph(res).index
