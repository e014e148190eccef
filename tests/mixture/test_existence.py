"""Fits at the edge of existence. Each remedy that a message offers is followed."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import curemodels.formula.api as cmf
from curemodels import CureWarning, MisfitWarning, NoEstimateError
from curemodels.mixture._results import MixtureResults
from tests import designs
from tests.support import CDF, TRUTH, cure, draw, mixture, warns


def fixed_term():
    data = designs.event_in_last_period(np.random.default_rng(0))
    return data.rename(columns={"event": "status"})


def near_the_truth(res):
    return (np.abs(res.params[:3] - TRUTH) < 3 * res.bse[:3]).all()


@pytest.mark.filterwarnings("ignore::curemodels.FollowUpWarning")
def test_at_the_end_of_a_fixed_term_cure_is_the_share_with_no_event():
    data = fixed_term()
    share = 1 - data["status"].mean()
    with pytest.warns(MisfitWarning):
        res = mixture(data, "cure ~ 1").fit(n_boot=30, rng=1)
    assert expit(res.params.iloc[0]) == pytest.approx(share)
    assert res.predict_survival(data[:1], [36]).iloc[0, 0] == pytest.approx(share)
    drawn = len(data) * expit(res.replicates.to_numpy())
    assert drawn.shape == (30, 1)
    assert_allclose(drawn, drawn.round(), atol=0.01)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_a_few_followed_beyond_the_term_change_nothing():
    data = fixed_term()
    data.loc[data.index[~data["status"]][:3], "time"] = 37
    res = mixture(data, "cure ~ 1").fit(cov_type="nonrobust")
    share = 1 - data["status"].mean()
    assert expit(res.params.iloc[0]) == pytest.approx(share)
    assert res.bse.iloc[0] == pytest.approx((len(data) * share * (1 - share)) ** -0.5)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_a_record_from_before_closing_was_allowed_keeps_its_curves():
    model = mixture(draw(500, step=1, censor=lambda e, x: 2 * e))
    new, old = model.fit(cov_type="none"), model._spec.maximize(500, 1e-8, allow_closing=False)
    fields = vars(new._record) | {"params": old.params}
    del fields["allow_closing"], fields["curves"]
    res = MixtureResults(model, model._spec, type(new._record)(**fields), None)
    assert abs(res.params.iloc[0] - new.params.iloc[0]) > 0.05
    assert_allclose(res.predict_survival(None, [9]).iloc[0], res.predict())


def never_cured(n=2000):
    """In group b everyone has the event by time 2, uniformly."""
    rng = np.random.default_rng(0)
    data = draw(n).assign(g=np.where(np.arange(n) % 4, "a", "b"))
    when, leave = rng.uniform(0, 2, n // 4), rng.uniform(0, 8, n // 4)
    data.loc[data["g"] == "b", ["time", "status"]] = np.c_[np.minimum(when, leave), when <= leave]
    return data


@pytest.mark.parametrize("link", CDF)
@pytest.mark.parametrize("baseline", ["breslow", "discrete"])
@pytest.mark.parametrize("tol", [1e-8, 0.1])
def test_cure_going_to_zero_is_never_returned(link, baseline, tol):
    model = mixture(never_cured(400), "x + g", link=link, baseline=baseline)
    with pytest.raises(NoEstimateError, match=r"100 subjects whose g is 'b'.*goes to zero"):
        model.fit(cov_type="none", tol=tol)


@pytest.mark.filterwarnings("ignore:Follow-up")
def test_the_horizon_on_offer_gives_the_right_answer():
    data = never_cured()
    with pytest.raises(NoEstimateError, match="count the events after") as caught:
        mixture(data, "g").fit(cov_type="none")
    horizon = caught.value.horizon
    assert f"horizon={horizon:g}" in str(caught.value)
    recoded = data.assign(status=data["status"] * (data["time"] <= horizon))
    for model in (mixture(recoded, "g"), cure(data, "g", horizon=horizon)):
        res = model.fit(n_boot=20, rng=1)
        assert res.predict({"g": ["b"]}).iloc[0] == pytest.approx(1 - horizon / 2, abs=0.03)
        assert np.isfinite(res.replicates).all(axis=None)


def test_a_small_group_without_cures_is_left_out():
    data = draw(2000)
    data["g"] = (data["status"] == 1) & (data.index < 15)
    with pytest.raises(NoEstimateError, match=r"g is True.*zero.*leaving them out") as caught:
        mixture(data, "x + z + g").fit(cov_type="none")
    assert caught.value.horizon is None
    assert near_the_truth(mixture(data, subset=~data["g"]).fit(cov_type="nonrobust"))


def test_a_group_without_events_is_merged_or_left_out():
    data = draw(2000)
    data["g"] = (data["status"] == 0) & (data.index < 30)
    with pytest.raises(NoEstimateError, match=r"g is True has the event.*merging"):
        mixture(data, "x + z + g").fit(cov_type="none")
    for subset in (None, ~data["g"]):
        assert near_the_truth(mixture(data, subset=subset).fit(cov_type="nonrobust"))


def test_a_latency_term_that_sorts_the_events_is_dropped():
    data = draw(2000)
    data["early"] = (data["status"] == 1) & (data["time"] < 0.02)
    with pytest.raises(NoEstimateError, match=r"sorts the events.*without 'early\[T.True\]'"):
        mixture(data, latency="x + early").fit(cov_type="none")
    assert near_the_truth(mixture(data, latency="x").fit(cov_type="nonrobust"))


def test_a_separating_term_is_dropped():
    data = draw(1000)
    data["leak"] = data["status"] + np.linspace(0, 0.9, 1000)
    with pytest.raises(NoEstimateError, match=r"'leak'.*separate.*fewer or coarser"):
        mixture(data, "x + z + leak", latency="x").fit(cov_type="none")
    assert near_the_truth(mixture(data, latency="x").fit(cov_type="nonrobust"))


@pytest.mark.filterwarnings("error")
def test_an_outlier_is_survived_or_named():
    data = draw(1000)
    row = data.index[data["status"] == 0][0]
    without = mixture(data.drop(row)).fit(cov_type="none").params
    data.loc[row, "x"] = 9999  # surely cured, so that the row tells nothing
    assert_allclose(mixture(data).fit(cov_type="none").params, without, atol=1e-6)
    data.loc[row, "x"] = 1e8
    with pytest.raises((NoEstimateError, CureWarning), match=rf"'x' is 1e\+08 in row {row},"):
        mixture(data).fit(cov_type="none", maxiter=60)


@pytest.mark.filterwarnings("ignore:Follow-up")
def test_with_one_event_time_the_model_is_logistic_regression():
    data = draw(300).assign(time=2)
    with pytest.raises(NoEstimateError, match=r"at one time.*without 'x', 'z'"):
        mixture(data, baseline="discrete").fit()
    res = mixture(data, baseline="discrete", latency="1").fit(cov_type="nonrobust")
    logit = smf.logit("I(1 - status) ~ x + z", data).fit(disp=False)
    assert_allclose([res.params, res.bse], [logit.params, logit.bse], rtol=1e-6)


def test_without_any_plateau():
    data = {"time": np.arange(1.0, 13), "event": np.arange(12) % 4 > 0}
    with pytest.raises(NoEstimateError, match=r"none of the 12 subjects is.*without cure"):
        cmf.mixture_cure("1", data, time="time", event="event").fit()


def explanation(model, **options):
    with pytest.warns(CureWarning) as caught:
        model.fit(n_boot=60, rng=1, **options)
    return next(str(w.message) for w in caught if "replicates" in str(w.message))


@pytest.mark.filterwarnings("ignore:Follow-up")
def test_failed_resamples_are_traced_to_a_short_plateau():
    data = never_cured(800)
    data.loc[0, ["time", "status"]] = 9, 0
    message = explanation(mixture(data, "g"))
    assert re.search(r"g is 'b' is followed past.*only 1,", message)
    horizon = float(re.search(r"events after ([\d.]+)", message)[1])
    recoded = data.assign(status=data["status"] * (data["time"] <= horizon))
    res = mixture(recoded, "g").fit(n_boot=60, rng=1)
    assert np.isfinite(res.replicates).all(axis=None)
    assert res.predict({"g": ["b"]}).iloc[0] == pytest.approx(1 - horizon / 2, abs=0.05)


def test_failed_resamples_are_traced_to_maxiter():
    model = mixture(draw(300))
    assert "in 3 steps. Raise maxiter" in explanation(model, maxiter=3)
    assert np.isfinite(model.fit(n_boot=60, rng=1, maxiter=40).replicates).all(axis=None)


def test_a_tolerance_finer_than_rounding():
    model = mixture(draw(300))
    with warns("estimate", "tol"):
        res = model.fit(cov_type="none", tol=1e-30, maxiter=20)
    assert_allclose(model.fit(cov_type="none", tol=1e-10).params, res.params)
