"""Survival, restricted means, hazards and quantiles, from every model."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import expit

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, datasets, diagnostics
from curemodels._findings import quietly
from tests import designs
from tests.support import REFERENCE, cure, design, draw, warns

FLEXSURV = json.loads((REFERENCE / "predictions.json").read_text())
NEW = pd.DataFrame({"x": [-1.0, 0.5], "z": [0, 1]})
MODELS = [cmf.cure, cmf.mixture_cure, cmf.parametric_cure]
unchecked = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")


@pytest.fixture(scope="module")
def weibull():
    colon = datasets.load_colon()
    with quietly():
        model = cure(colon, "trt + nodes", model=cmf.parametric_cure, latency="trt")
        return model.fit(cov_type="nonrobust", n_boot=200)


@pytest.mark.parametrize("name", ["survival", "hazard", "rmst", "quantile"])
def test_rows_agree_with_flexsurvcure(weibull, name):
    rows = FLEXSURV["rows"]
    at = FLEXSURV["q" if name == "quantile" else "times"]
    found = getattr(weibull, f"get_{name}")(pd.DataFrame([x["row"] for x in rows]), at)
    for values, key, rtol in ((found.predicted, name, 1e-5), (found.se, f"{name}_se", 1e-3)):
        expected = np.array([x[key] for x in rows], dtype=float).T
        assert_allclose(values, np.nan_to_num(expected, nan=np.inf), rtol=rtol)


@pytest.mark.parametrize("name", ["survival", "hazard", "rmst"])
def test_standardized_curves_agree_with_standsurv(weibull, colon, name):
    method, expected = getattr(weibull, f"get_{name}"), FLEXSURV["standardized"][name]
    found = method(colon, FLEXSURV["times"], by="trt")
    assert_allclose(found.predicted.T, expected["mean"], rtol=1e-5)
    assert_allclose(found.se.T, expected["se"], rtol=1e-3)
    gain = method(colon, FLEXSURV["times"], by="trt", reference="Obs").summary_frame()
    assert_allclose(gain.loc["Lev+5FU", "mean"], expected["difference"], rtol=1e-4)
    assert_allclose(gain.loc["Lev+5FU", "mean_se"], expected["difference_se"], rtol=1e-3)
    assert not gain.loc["Obs"].to_numpy().any()


def test_the_joint_covariance_agrees_with_flexsurvcure(weibull):
    order = [0, 3, 4, 5, 2, 6, 7, 1]
    expected = np.array(FLEXSURV["covariance"])[np.ix_(order, order)]
    found = weibull.cov_params(full=True)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(found / scale, expected / scale, atol=1e-3)
    assert list(found)[-1] == "latency:log(shape)"


def test_draws_are_shared_between_answers(weibull):
    new = {"trt": ["Obs", "Lev+5FU"], "nodes": "<=4"}
    each, gain = (weibull.get_rmst(new, [365, 1825], reference=x) for x in (None, 0))
    assert each.replicates.columns.equals(each.summary_frame().index)
    assert_allclose(each.replicates[1] - each.replicates[0], gain.replicates[1])
    assert_allclose(each.replicates.std(), each.summary_frame()["mean_se"], rtol=0.15)  # 200 draws


def test_a_median_that_may_never_come_has_no_upper_limit(weibull):
    frame = weibull.get_quantile({"trt": ["Obs"], "nodes": "<=4"}, [0.25, 0.5]).summary_frame()
    assert np.isfinite(frame["mean"]).all()
    assert np.isinf(frame["ci_upper"]).tolist() == [False, True]


@unchecked
@pytest.mark.parametrize("model", MODELS[:2])
@pytest.mark.parametrize("after", [None, 0.5, [0.25, 1.0]])
@pytest.mark.parametrize("average", [False, True])
def test_areas_and_quantiles_of_steps_are_exact(model, after, average):
    res = cure(draw(400, step=0.25), model=model).fit(n_boot=5, rng=1)
    options = {"conditional_after": after, "average": average}
    grid = np.arange(0, 3, 0.25)
    steps = res.get_survival(NEW, grid + 0.1, **options).predicted.to_numpy()
    weights = -np.diff(1.1 ** -np.r_[grid, 3]) / np.log(1.1)
    area = res.get_rmst(NEW, 3, discount=0.1, per_year=1, **options).predicted
    assert_allclose(area.iloc[0], weights @ steps, rtol=1e-5)
    first = np.where(steps[-1] <= 0.85, grid[(steps <= 0.85).argmax(axis=0)], np.inf)
    assert_allclose(res.get_quantile(NEW, 0.15, **options).predicted.iloc[0], first, rtol=1e-5)


@unchecked
@pytest.mark.parametrize("model", MODELS[:2])
def test_stand_ins_give_the_average_of_many_subjects(model):
    res = cure(draw(3000), model=model).fit(n_boot=2, rng=1)
    times = np.linspace(0, 3, 40)
    found = res.get_survival(times=times, average=True).predicted
    assert_allclose(found.iloc[:, 0], res.predict_survival(None, times).mean(axis=1), atol=1e-9)


@unchecked
def test_what_a_fit_cannot_answer():
    res = cure(draw(300), horizon=1).fit(n_boot=5, rng=1)
    with pytest.raises(CureError, match="get_hazard"):
        res.get_hazard(NEW)
    with pytest.raises(CureError, match="LifeTable"):
        res.get_survival(NEW, kind="all_cause")
    with pytest.raises(CureError, match="per_year"):
        res.get_rmst(NEW, discount=0.03)
    with pytest.raises(CureError, match="annual rate"):
        res.get_rmst(NEW, discount=3.5, per_year=1)
    with pytest.raises(CureError, match="q must be"):
        res.get_quantile(NEW, 50)
    with warns("past the horizon"):
        assert res.get_quantile(NEW, 0.99).predicted.isna().all(axis=None)


@pytest.fixture(scope="module")
def trial():
    table = curemodels.LifeTable(datasets.make_life_table(), hazard="hazard")
    expected, data = table.match(age="age", year="randomized"), datasets.make_trial(300, rng=1)
    model = cmf.parametric_cure(
        "arm", data, time="years", event="died", background_hazard=expected
    )
    with quietly():
        return model.fit(cov_type="nonrobust", n_boot=5), data, expected


def test_all_cause_answers_are_relative_times_expected_survival(trial):
    res, data, expected = trial
    few, options = data[:4], {"kind": "all_cause", "average": True}

    def survival(time):
        both = res.predict_survival(few, [time]) * expected.predict_survival(few, [time])
        return both.to_numpy().mean()

    assert res.get_survival(few, 7, **options).predicted.iloc[0, 0] == pytest.approx(survival(7))
    times = np.linspace(0, 60, 6001)
    curve = (res.predict_survival(few, times) * expected.predict_survival(few, times)).mean(axis=1)
    heights = curve.to_numpy() * 1.035**-times
    area = 0.01 * (heights[1:] + heights[:-1]).sum() / 2
    assert res.get_rmst(few, 60, discount=0.035, **options).predicted.iloc[0, 0] == pytest.approx(
        area, rel=1e-4
    )
    slope = (survival(6.9999) - survival(7.0001)) / 2e-4 / survival(7)
    assert res.get_hazard(few, 7, **options).predicted.iloc[0, 0] == pytest.approx(slope, rel=1e-5)
    later = res.get_survival(few, 4, conditional_after=3, **options).predicted
    assert later.iloc[0, 0] == pytest.approx(survival(7) / survival(3))
    assert survival(res.get_quantile(few, 0.9, **options).predicted.iloc[0, 0]) == pytest.approx(
        0.1
    )


@pytest.mark.parametrize(
    ("kind", "name"), [("population", "Pohar Perme"), ("all_cause", "Kaplan-Meier")]
)
def test_plots_have_the_matching_curve_and_the_numbers_at_risk(trial, kind, name):
    res, data, _ = trial
    ax = res.get_survival(times=np.arange(6), by="arm", kind=kind).plot(kaplan_meier=True)
    assert any(name in text.get_text() for text in ax.get_legend().get_texts())
    at_risk = ((data["years"] >= 2) & (data["arm"] == "treated")).sum()
    assert str(at_risk) in [text.get_text() for text in ax.texts]


@unchecked
def test_the_plot_drops_at_the_last_event():
    data = draw(60, step=0.5)
    res, last = (
        cure(data, "1", model=cmf.mixture_cure).fit(n_boot=5),
        data["time"][data["status"] == 1].max(),
    )
    times, heights = res.get_survival(NEW[:1]).plot().lines[0].get_data()
    assert heights[times <= last + 1e-9][-1] == pytest.approx(res.predict().iloc[0])


@unchecked
def test_conditioning_under_competing_events():
    """Of those still open at 15, 10% will default, 25% prepay and 30% mature."""
    res = design(designs.prepayment, "1", competing="prepaid").fit(n_boot=5, rng=1)
    assert res.predict(conditional_after=15).iloc[0] == pytest.approx(0.55 / 0.65, abs=0.01)
    found = res.get_survival({"x": [0]}, 7.5, conditional_after=15)
    assert found.predicted.iloc[0, 0] == pytest.approx(0.6 / 0.65, abs=0.01)
    assert_allclose(found.replicates, found.predicted.iloc[0, 0], atol=0.01)


@unchecked
@pytest.mark.parametrize("model", MODELS[1:])
def test_averages_with_entry_are_of_those_who_started(model):
    res = design(designs.prevalent_cohort, "x", model=model, n=40_000, entry="entry").fit(
        cov_type="nonrobust", n_boot=2
    )
    truth = (
        quad(lambda x: expit(-1 + 1.2 * x) * np.exp(-(x**2) / 2), -9, 9)[0] / (2 * np.pi) ** 0.5
    )
    assert res.get_prediction(average=True).predicted.item() == pytest.approx(truth, abs=0.01)
    assert res.get_survival(times=12, average=True).predicted.iloc[0, 0] == pytest.approx(
        truth, abs=0.01
    )


def followed_to_the_end(**columns):
    """Nobody leaves early, so that mean cure is the share with no event."""
    data = draw(600).assign(**columns)
    return data.assign(time=np.where(data["status"], data["time"], 9))


@unchecked
def test_the_error_of_mean_cure_is_that_of_a_mean():
    data = followed_to_the_end(w=lambda d: np.where(d["status"], 1.0, 5.0))
    cured, share = 1 - data["status"], data["w"] / data["w"].sum()
    found = cure(data).fit(cov_type="influence").get_prediction(average=True)
    assert found.se.item() == pytest.approx(cured.std(ddof=0) / len(data) ** 0.5, rel=0.01)
    found = cure(data, sample_weights="w").fit(cov_type="influence").get_prediction(average=True)
    assert found.se.item() == pytest.approx(
        np.linalg.norm(share * (cured - share @ cured)), rel=1e-4
    )


@unchecked
@pytest.mark.parametrize("model", MODELS)
def test_closed_form_errors_with_groups_are_the_jackknife_s(model):
    data = draw(400).assign(site=np.resize([0, 0, 0, 0, 1, 1, 2, 3, 4, 5], 400))
    options = {"model": model} | ({"censor_model": "cox"} if model is cmf.cure else {})
    res = cure(data, groups="site", **options).fit(cov_type="influence")
    moves = [
        cure(data[data["site"] != k], **options).fit(cov_type="none").params - res.params
        for k in range(6)
    ]
    assert_allclose(res.bse, np.sqrt(5 / 6 * np.square(moves).sum(axis=0)), rtol=1e-4)


def test_cure_fraction_by_level(weibull):
    frame = weibull.cure_fraction(by="trt")
    assert_allclose(frame, weibull.get_prediction(by="trt").summary_frame(), rtol=1e-5)
    gain = weibull.get_prediction(by="trt", reference="Obs").predicted_mean
    assert_allclose(gain, frame["mean"] - frame["mean"]["Obs"], atol=1e-12)


@unchecked
def test_reports_show_latency_ratios_and_say_where_p_values_are_from(weibull, colon):
    cox = cure(colon, "trt", model=cmf.mixture_cure).fit(n_boot=20, rng=1)
    labels = {"trt[T.Obs]": "Observation", "trt[T.Lev]": "Levamisole"}
    table = curemodels.compare({"Cox": cox, "Weibull": weibull}, odds_ratios=True, labels=labels)
    assert_array_equal(table.latency_summary_frame()["Cox"], cox.hazard_ratios())
    assert "hazard ratio" in str(table)
    ax = diagnostics.plot_odds_ratios(cox, labels=labels)
    assert "Levamisole" in [text.get_text() for text in ax.get_yticklabels()]
    for frame in (cox.odds_ratios(), cox.hazard_ratios()):
        assert "p (boot)" in repr(frame)
        assert "P>|z|" not in repr(frame) + frame._repr_html_().replace("&gt;", ">")
