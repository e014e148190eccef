"""Warnings of short follow-up, and their remedies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curemodels.formula.api as cmf
from curemodels import NoEstimateError, censoring
from curemodels.base import specification_of
from curemodels.checks import FollowUp
from curemodels.simulation import Scenario
from tests import designs
from tests.support import FULL, cure, design, draw, fit_with_warnings, mixture, offered_horizon


def short(model):
    return [message for message in fit_with_warnings(model)[1] if "too short" in message]


@pytest.mark.parametrize(
    ("make", "term"),
    [(designs.one_group_seen_briefly, "new"), (designs.treatment_only_delays, "arm")],
)
@pytest.mark.parametrize("build", [cmf.cure, cmf.mixture_cure])
def test_a_group_with_short_follow_up_is_named(make, term, build):
    found = []
    for seed in range(25):
        try:
            found.append(" ".join(short(design(make, term, seed, build))))
        except NoEstimateError as error:  # the mixture's cure in that group goes to zero
            found.append(str(error).replace(f"{term} is", f"{term} ="))
    assert np.mean([f"{term} = 1" in detail for detail in found]) >= 0.8
    assert not any(f"{term} = 0" in detail for detail in found)


def test_sound_designs_are_seldom_warned_of(colon):
    models = [cure(draw(300, seed)) for seed in range(20)]
    models += [design(designs.study_ends, "arm", seed) for seed in range(20)]
    assert np.mean([bool(short(model)) for model in models]) <= 0.1
    # Times here have a long, thin tail, which must not be taken for outliers.
    scenario = Scenario(0.4, 0.2, 2, 6)
    models = [cure(scenario.sample(300, k), scenario.formula, event="event") for k in range(60)]
    passed = [FollowUp(specification_of(model)).finding(str).passed for model in models]
    assert np.mean(passed) >= 0.9
    assert not fit_with_warnings(cure(colon, FULL))[1]
    assert not fit_with_warnings(cure(colon, "trt + age"), cov_type="bootstrap", rng=1)[1]


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({"formula": "year"}, "year from"),
        ({"formula": "site"}, "site = 'late'"),
        ({"formula": "I(year > 1)"}, "year from"),
        ({"formula": "1", "censor": "site"}, "site = 'late'"),
        ({"formula": "1", "censor_model": censoring.Cox(strata="site")}, "site = 'late'"),
    ],
)
def test_numbers_censoring_terms_and_strata_are_checked(options, label):
    rng = np.random.default_rng(0)
    data = designs.one_group_seen_briefly(rng, 4000)
    data = data.assign(
        year=data["new"] + rng.random(4000), site=np.where(data["new"], "late", "early")
    )
    assert label in short(cure(data, event="event", **options))[0]


@pytest.mark.parametrize("horizon", [None, 4, 50])
def test_the_horizon_that_is_offered_removes_the_false_effect(horizon):
    def model(horizon):
        return design(designs.one_group_seen_briefly, "new", n=20_000, horizon=horizon)

    res, (message,) = fit_with_warnings(model(horizon), cov_type="influence")
    assert "new = 1" in message
    assert message in str(res.summary().notes)
    assert res.tvalues["new"] > 3
    res, messages = fit_with_warnings(model(offered_horizon(message)), cov_type="influence")
    assert not messages
    assert abs(res.tvalues["new"]) < 3


def test_the_mixture_model_is_sent_to_a_horizon():
    data = draw(5000, censor=lambda e, x: np.full(len(e), 1.0))
    horizon = offered_horizon(short(mixture(data, "1"))[0])
    res, messages = fit_with_warnings(cure(data, "1", horizon=horizon))
    assert not messages
    assert_allclose(res.fittedvalues, 1 - data["status"].mean())


def test_competing_events_do_not_look_like_short_follow_up():
    assert not short(design(designs.prepayment, "1", competing="prepaid"))


def test_entry_is_respected():
    rng = np.random.default_rng(0)
    data = draw(6000, censor=lambda e, x: np.full(len(e), 1.5))
    data["entry"] = np.where(rng.random(6000) < 0.5, 0, rng.uniform(0, 1.4, 6000))
    entered = data.query("entry < time")
    whole, truncated = (
        model.check(cov_type="none").follow_up.loc["all subjects", "late_share"]
        for model in (mixture(data, "1"), mixture(entered, "1", entry="entry"))
    )
    assert truncated == pytest.approx(whole, abs=0.03)
    assert "predict_survival" in short(mixture(entered, "1", entry="entry"))[0]


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("outliers", [1, 4])
def test_a_few_long_times_make_no_plateau(horizon, outliers):
    data = designs.one_group_seen_briefly(np.random.default_rng(0), 4000)
    data.loc[data.query("new == 1 and not event").index[:outliers], "time"] = 9
    (message,) = short(cure(data, "new", event="event", horizon=horizon))
    assert "for new = 1" in message
    mended = cure(data, "new", event="event", horizon=offered_horizon(message))
    res, messages = fit_with_warnings(mended, cov_type="influence")
    assert not messages
    assert abs(res.tvalues["new"]) < 3


@pytest.mark.parametrize("cell", [(0, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("horizon", [None, 4])
def test_each_cell_of_an_interaction_is_checked(cell, horizon):
    rng = np.random.default_rng(0)
    data = designs.one_group_seen_briefly(rng, 8000)
    others = np.array([pair for pair in np.ndindex(2, 2) if pair != cell])
    data[["a", "b"]] = np.where(data[["new"]], cell, rng.choice(others, 8000))
    (message,) = short(cure(data, "a * C(b)", event="event", horizon=horizon))
    assert "for a = {} and b = {},".format(*cell) in message


def test_groups_whose_times_are_not_among_the_latest():
    data = designs.one_group_seen_briefly(np.random.default_rng(0), 30_000)
    data.loc[data.query("new == 1")["time"].nlargest(4).index, "time"] = 3
    fifth = data.query("new == 1")["time"].nlargest(5).iloc[-1]
    assert not short(cure(data, "new", event="event", horizon=fifth))
    (message,) = short(cure(data, "new", event="event", horizon=fifth + 1e-6))
    assert f"ends at {fifth:g} for all but 4" in message
