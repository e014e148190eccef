"""Each message names the true cause, and its remedy leads to a right answer."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, NoEstimateError, compare, diagnostics
from curemodels.simulation import Scenario
from tests import designs
from tests.support import (
    TRUTH,
    cure,
    design,
    draw,
    estimate,
    fit_with_warnings,
    mixture,
    offered_horizon,
    warns,
)


def late(**options):
    return design(designs.one_late_event, "stage + age", n=4000, **options)


def no_estimate(model):
    with pytest.raises(NoEstimateError) as caught:
        model.fit(cov_type="none")
    return caught.value


def test_one_late_event_is_named_and_a_horizon_offered():
    error = no_estimate(late())
    assert "row 4000 (time 20," in str(error)
    assert "stage" not in str(error)
    assert (
        offered_horizon(str(error)) == error.horizon == pickle.loads(pickle.dumps(error)).horizon
    )
    res, messages = fit_with_warnings(
        late(horizon=error.horizon), cov_type="bootstrap", n_boot=99, rng=1
    )
    assert not messages
    assert ((res.params - [0.5, -2.5, 0]).abs() < 3 * res.bse).all()
    assert diagnostics.weights(late()).index[0] == 4000


def test_check_works_where_the_fit_does_not():
    report = late().check()
    frame = report.summary_frame()
    assert not report.passed
    assert not frame.loc[["weights", "estimate"], "passed"].any()
    assert frame.loc["censoring model", "passed"]
    assert offered_horizon(frame.loc["estimate", "next_step"]) == no_estimate(late()).horizon
    assert "FAILED" in str(report)
    data = draw(300)
    data["g"] = (data["status"] == 0) & (data.index % 10 == 0)
    for model in (mixture(data, "x + g"), cure(data, censor_model="km")):
        assert not model.check().summary_frame().loc["estimate", "passed"]


def test_check_passes_sound_data(colon, booted):
    for subject in (
        booted,
        cure(colon, "trt + age"),
        mixture(colon, "trt"),
        booted.model.fit_regularized(),
    ):
        report = subject.check()
        assert report.summary_frame()["passed"].all(), report
    assert report.follow_up.loc["trt = 'Lev'", "subjects"] == 310


def test_check_sees_an_effect_that_the_latest_events_decide():
    data = draw(2000)
    data.loc[data.query("z == 1")["time"].nlargest(12).index[-3:], "status"] = 1
    frame = cure(data).check(cov_type="none").summary_frame()
    assert not frame.loc["horizon", "passed"]
    assert "'z' moves most" in frame.loc["horizon", "detail"]
    assert cure(draw(2000)).check(cov_type="none").passed


def test_weights_that_waste_the_sample_though_none_has_a_large_share():
    data = draw(20_000)
    data.loc[data["time"].nlargest(40).index[-6:], "status"] = 1
    res, messages = fit_with_warnings(cure(data, "1"))
    assert diagnostics.weights(res)["share"].max() < 0.05
    assert any("carry the fit" in message for message in messages)


def test_failed_and_outlying_replicates_offer_a_horizon():
    scenario, seen = Scenario(0.2, 0.2), set()
    for seed in range(12):
        data = scenario.sample(300, seed).rename(columns={"event": "status"})
        options = {"cov_type": "bootstrap", "n_boot": 199, "rng": 1}
        res, messages = fit_with_warnings(cure(data, scenario.formula), **options)
        for message in (m for m in messages if "replicates" in m):
            seen |= {words for words in ("failed to give", "outlying") if words in message}
            assert message in " ".join(compare({"IPCW": res}).notes)
            mended = cure(data, scenario.formula, horizon=offered_horizon(message))
            assert fit_with_warnings(mended, **options)[0].n_failed <= 2
    assert seen == {"failed to give", "outlying"}


def with_rare_level(events, others):
    data = draw(600).assign(g=lambda d: np.where(d.index % 2, "north", "south"))
    rows = [*data.index[data["status"] == 1][:events], *data.index[data["status"] == 0][:others]]
    data.loc[rows, "g"] = "sooth"
    return data


def test_a_misspelt_level_comes_first():
    data = with_rare_level(1, 0)
    for build in (cure, mixture):
        message = str(no_estimate(build(data, "x + z + g")))
        assert message.startswith(
            "The level 'sooth' of 'g' has a single row: is it a misspelling of 'south'?"
        )
    assert_allclose(
        estimate(data.replace("sooth", "south"), "x + z + g").params[["x", "z"]],
        TRUTH[1:],
        atol=0.4,
    )


def test_a_level_without_events_is_to_be_merged():
    error = no_estimate(cure(with_rare_level(0, 8), "x + g"))
    assert error.horizon is None
    assert "The group g = 'sooth' has 0 events: merge it" in str(error)


def test_a_link_that_has_no_maximum():
    offered = 0
    for seed in range(6):
        data = Scenario(0.2, 0.2).sample(300, seed).rename(columns={"event": "status"})
        frame = cure(data, "x1 + x2", link="loglog").check(cov_type="none").summary_frame()
        if frame.loc["estimate", "next_step"].startswith("Use link='logit'"):
            offered += 1
            assert fit_with_warnings(cure(data, "x1 + x2"))[0].params.abs().max() < 5
    assert offered


def test_few_groups_can_become_a_term():
    data = draw(3000).assign(site=lambda d: d.index % 4)
    with warns("groups", "C(site)"):
        cure(data, groups="site").fit(cov_type="influence")
    res = cure(data, "x + z + C(site)").fit(cov_type="influence")
    assert ((res.params[["x", "z"]] - TRUTH[1:]).abs() < 3 * res.bse[["x", "z"]]).all()


@pytest.mark.parametrize("build", [cure, mixture])
def test_a_level_that_lies_in_few_groups(build):
    data = draw(1500).assign(site=lambda d: d.index % 20)
    model = build(data, "x + z + I(site == 0)", groups="site")
    (message,) = fit_with_warnings(model, cov_type="influence")[1]
    assert "lie in only 1 of the 20 groups in 'site'" in message
    frame = model.check(n_boot=40).summary_frame()
    assert not frame.loc["groups", "passed"]
    assert "some resamples have none" in frame.loc["failed replicates", "next_step"]
    recoded = build(data, "x + z + I(site < 10)", groups="site")
    res, messages = fit_with_warnings(recoded, cov_type="influence")
    assert not messages
    assert abs(res.tvalues["I(site < 10)[T.True]"]) < 3


def test_merging_is_not_advised_of_two_levels_nor_fewer_terms_of_none():
    data = draw(600)
    data["g"] = (data["status"] == 0) & (data.index % 2 == 0)
    message = str(no_estimate(cure(data, "x + g")))
    assert "g = True has 0 events: leave that term out." in message
    assert "merge" not in message
    tiny = cure({"time": [1, 2, 3, 9, 9, 9], "status": [0, 1, 0, 0, 0, 0]}, "1")
    step = tiny.check().summary_frame().loc["failed replicates", "next_step"]
    assert "kaplan_meier" in step
    assert "terms" not in step


def test_the_augmented_estimator_names_the_event_that_defeats_it():
    # In arm 1 the last subject has the event, which the pooled censoring model hides.
    time = np.r_[1:21, 1:11]
    status = np.r_[[1, 0] * 4, [0] * 12, 1, 1, 0, 1, 0, 1, 0, 0, 0, 1]
    data = {"time": time, "status": status, "arm": np.repeat([0, 1], [20, 10])}
    model, row = cure(data, "arm", censor="1"), 29
    assert np.isfinite(fit_with_warnings(model)[0].params).all()
    with pytest.raises(NoEstimateError, match=f"working mixture.*row {row} ") as caught:
        model.fit(cov_type="none", augment=True)
    assert "stands for" not in str(caught.value)


@pytest.mark.parametrize("build", [cure, mixture])
@pytest.mark.parametrize("options", [{"nboot": 9}, {"cov_type": "robust"}, {"n_boot": 0}])
def test_check_does_not_blame_the_data_for_a_mistaken_option(build, options):
    with pytest.raises(CureError, match=r"boot|cov_type"):
        build(draw(300)).check(**options)


def test_check_fails_fractional_frequencies():
    frame = cure(draw(300).assign(w=1.5), freq_weights="w").check().summary_frame()
    assert "sample_weights=" in frame.loc["frequency weights", "next_step"]
