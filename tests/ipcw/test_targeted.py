"""The targeted estimator."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import curemodels
from curemodels import CureError, CureWarning, NoEstimateError, censoring, diagnostics
from curemodels.base import specification_of
from curemodels.inference import Units
from curemodels.ipcw._inspection import inspect
from curemodels.ipcw._specification import both_steps
from curemodels.simulation import Scenario, run_study
from tests import designs
from tests.support import CDF, TRUTH, cure, draw, estimate, mixture, product_limit_before, warns

#: For data that break an assumption on purpose, or are too few to meet every check.
unchecked = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")


def targeted(data, formula="cure ~ x + z", cov_type="none", **options):
    return cure(data, formula, **options).fit(cov_type=cov_type, estimator="targeted")


def test_it_solves_the_martingale_equation():
    """With few distinct times each is an interval, so the sum over times is matched exactly."""
    data = draw(300, step=0.5)
    res = targeted(data)
    response, exog = inspect(res).response, res.model.exog
    time, event = data["time"].to_numpy(), data["status"].to_numpy() == 1
    times = np.r_[0, np.unique(time[event])][:, None]
    working, subjects = response.working.curves(), response.working.subjects
    cured = working.cured(subjects)
    survival = cured + (1 - cured) * working.uncured(subjects, times)
    shift = logit(res.synthetic_cure.to_numpy()) - logit(survival[-1])

    # Move the hazards in small steps, each of which follows the g of the last.
    log_odds = logit(1 - survival[1:] / survival[:-1])
    for _ in range(400):
        moved = np.cumprod(expit(-log_odds), axis=0)
        log_odds -= shift / 400 * moved[-1] / moved
    assert_allclose(moved[-1], res.synthetic_cure, atol=1e-4)

    weights = 1 / res.censoring.predict_survival(data, times[1:, 0]).to_numpy()
    martingale = ((times[1:] == time) & event) - (times[1:] <= time) * expit(log_odds)
    residual = -(weights * moved[-1] / moved * martingale).sum(axis=0)
    assert_allclose(response.pseudo_outcome - res.synthetic_cure, residual, atol=1e-3)
    # In orthonormal coordinates epsilon is the mean of x times the shift.
    residual = response.pseudo_outcome - response.values
    assert_allclose(exog.T @ residual, 0.5 * exog.T @ shift / 300, atol=1e-6)


@unchecked
@pytest.mark.parametrize("link", CDF)
def test_without_early_censoring_it_is_the_binary_regression(link):
    """The working model is wrong, so only the targeting can get there."""
    data = draw(4000, link=link, censor=lambda e, x: 4 + e)
    data["time"] = np.where(data["status"], data["time"] * (1 + data["z"]) / 2, data["time"])
    res = targeted(data, "cure ~ x", link=link, latency="1")
    assert_allclose(inspect(res).response.pseudo_outcome, 1 - data["status"], atol=1e-12)
    assert_allclose(res.params, estimate(data, "cure ~ x", link=link).params, atol=2e-3)


@pytest.mark.parametrize("step", [None, 0.25])
def test_groups_at_a_horizon_get_their_kaplan_meier_survival(step):
    data = draw(3000, step=step, censor=lambda e, x: 3 * e)
    res = targeted(data, "cure ~ z", censor_model="km", horizon=1.1, latency="1")
    for z, part in data.groupby("z"):
        time, event = part["time"].to_numpy(), part["status"].to_numpy() == 1
        expected = product_limit_before(time, event, np.ones(len(part)), 1.1, events_first=False)
        assert res.predict({"z": [z]}).item() == pytest.approx(expected, abs=1e-3)


@unchecked
@pytest.mark.parametrize("step", [None, 0.5])
def test_a_right_working_model_repairs_a_wrong_censoring_model(step):
    data = draw(20_000, censor=lambda e, x: 5 * e * np.exp(-0.7 * x), step=step)
    assert abs(estimate(data, censor="1").params["x"] - TRUTH[1]) > 0.3
    res = targeted(data, censor="1", cov_type="influence")
    assert ((res.params - TRUTH).abs() < 3 * res.bse).all()
    assert res.bse.max() < 0.05


@unchecked
@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_right_censoring_model_repairs_a_wrong_working_model(link):
    data = draw(20_000, link=link, censor=lambda e, x: 2 * e)
    wrong = mixture(data, latency="1", link=link).fit(cov_type="none")
    res = targeted(data, latency="1", link=link, cov_type="influence")
    assert abs(wrong.params["x"] - TRUTH[1]) > 4 * res.bse["x"]
    assert ((res.params - TRUTH).abs() < 3 * res.bse).all()


@unchecked
def test_one_late_event_leaves_it_near_the_truth():
    data = designs.one_late_event(np.random.default_rng(0))
    model = cure(data, "cure ~ stage + age", event="event", censor_model="cox")
    with pytest.raises(NoEstimateError):
        model.fit(cov_type="none")
    res = model.fit(cov_type="none", estimator="targeted")
    assert_allclose(res.params, [0.5, -2.5, 0], atol=0.1)


@unchecked
@pytest.mark.parametrize("link", CDF)
def test_it_has_an_estimate_where_plain_ipcw_has_none(link):
    failures = 0
    for seed in range(4):
        model = cure(draw(25, seed, censor=lambda e, x: 2 * e), censor="1", link=link)
        res = model.fit(n_boot=4, rng=seed, estimator="targeted")
        assert res.synthetic_cure.between(0, 1).all()
        assert (res.replicates.abs() < 20).all(axis=None)
        spec = specification_of(model)
        failures += not both_steps(spec, "ipcw", spec.censoring()).is_finite
    assert failures


@pytest.mark.parametrize(("step", "link"), [(None, "logit"), (0.5, "probit")])
def test_replicates_repeat_every_step(step, link):
    data = draw(400, step=step).assign(w=lambda d: 1 + d.index % 3)
    model = cure(data, link=link, weights="w", censor_model="cox")
    res = model.fit(n_boot=3, rng=1, estimator="targeted")
    resamples = Units.of(specification_of(model)).resamples(1, np.arange(3))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CureWarning)
        for counts, found in zip(resamples, res.replicates.to_numpy(), strict=True):
            again = targeted(data, link=link, weights="w", censor_model="cox", freq_weights=counts)
            # The ridge keeps the sample's own standardization.
            assert_allclose(found, again.params, atol=1e-3)


def test_counts_units_and_coding_do_not_matter():
    data = draw(300).assign(n=lambda d: 1 + d.index % 3, w=lambda d: 1 + d.index % 4)
    options = {"cov_type": "influence", "censor_model": "cox"}
    counted = targeted(data, freq_weights="n", weights="w", **options)
    moved = data.loc[data.index.repeat(data["n"])].reset_index(drop=True).sample(frac=1)
    moved = moved.eval("x = 1000 * x + 5e4 \n z = 1 - z \n time = time / 365 \n w = w / 77")
    repeated = targeted(moved, weights="w", **options)
    assert_allclose(repeated.params[1:] * [1000, -1], counted.params[1:], atol=1e-6)
    assert_allclose(repeated.bse[1:] * [1000, 1], counted.bse[1:], atol=1e-6)


def test_sampling_weights_undo_the_sampling_whatever_their_scale():
    data = designs.undersampled(np.random.default_rng(0))
    res, scaled = (
        targeted(data, "cure ~ x", "influence", event="event", sample_weights=data["w"] * scale)
        for scale in (1, 1e-4)
    )
    assert ((res.params - [2, 0.8]).abs() < 3 * res.bse).all()
    assert_allclose(scaled.summary_frame(), res.summary_frame(), rtol=1e-5)


@pytest.mark.parametrize("estimator", ["augmented", "targeted"])
def test_closed_form_errors_match_the_bootstrap(estimator):
    data = draw(600).assign(w=lambda d: 1 + 3 * (d.index % 2))
    model = cure(data, sample_weights="w")
    closed = model.fit(cov_type="influence", estimator=estimator)
    booted = model.fit(n_boot=150, rng=1, estimator=estimator)
    assert_allclose(closed.bse, booted.bse, rtol=0.17)  # three of the bootstrap's own errors


def test_copies_in_one_cluster_add_no_precision():
    data = draw(400)
    copies = pd.concat([data] * 3).reset_index(names="id")
    single = targeted(data, cov_type="influence")
    assert_allclose(targeted(copies, cov_type="influence", groups="id").bse, single.bse, rtol=0.04)


def test_influence_is_near_the_effect_of_leaving_one_out():
    data = draw(400)
    res = targeted(data)
    table = diagnostics.influence(res)
    for row in table.abs().idxmax().unique():
        effect = res.params - targeted(data.drop(row)).params
        assert np.linalg.norm(table.loc[row] - effect) < 0.25 * np.linalg.norm(effect)


@unchecked
@pytest.mark.parametrize(
    "model",
    [
        "km",
        "beran",
        "weibull",
        censoring.Cox(strata="z"),
        censoring.Cox(periods=2),
        censoring.ProportionalOdds(),
        lambda time, exog: np.exp(-time / 6),
    ],
)
def test_every_censoring_model(model):
    data = draw(300, censor=lambda e, x: 6 * e)
    fit = cure(data, censor="z" if model == "km" else "x", censor_model=model).fit
    res = fit(cov_type="influence", estimator="targeted")
    expected = targeted(data, cov_type="influence")
    assert ((res.params - expected.params).abs() < expected.bse / 2).all()
    assert_allclose(res.bse, expected.bse, rtol=0.1)
    assert fit(n_boot=3, rng=1, estimator="targeted").replicates.notna().all(axis=None)


def ends_with_an_event():
    """In arm 1 the last subject to be seen has the event, so its survival falls to zero."""
    data = draw(160, 3, censor=lambda e, x: 4 * e).rename(columns={"z": "arm"})
    data = data.query("arm == 0 or time < 2.5").reset_index(drop=True)
    data.loc[len(data)] = {"time": 2.9, "status": 1, "x": 0, "arm": 1}
    return data


def held_by_penalty(res):
    return [note for note in res.summary().notes if "Only the stabilizing penalty" in note]


@unchecked
@pytest.mark.parametrize("link", CDF)
def test_a_term_held_by_the_penalty_is_named_and_a_horizon_frees_it(link):
    data = ends_with_an_event()
    with warns("estimate", "'arm'"):
        assert held_by_penalty(targeted(data, "cure ~ arm", link=link))
    res = targeted(data, "cure ~ arm", link=link, horizon=2)
    assert not held_by_penalty(res)
    plain = estimate(data, "cure ~ arm", link=link, horizon=2)
    assert_allclose(res.fittedvalues, plain.fittedvalues, atol=0.02)


@unchecked
def test_a_group_without_events_is_named_and_merging_frees_it():
    data = draw(300)
    data["g"] = np.where((data["status"] == 0) & (data.index % 10 == 0), "c", "a")
    data.loc[(data["z"] == 1) & (data["g"] == "a"), "g"] = "b"
    (note,) = held_by_penalty(targeted(data, "cure ~ x + g", censor="x"))
    assert "for 'g[T.c]' finite" in note
    model = cure(data, "cure ~ x + g", censor="x")
    assert held_by_penalty(model.fit_regularized(unpenalized="g", estimator="targeted"))
    assert not held_by_penalty(targeted(data.replace({"g": {"c": "b"}}), "cure ~ x + g"))


@unchecked
def test_an_extreme_value_that_only_the_penalty_resists_is_named():
    data = draw(200)
    (note,) = held_by_penalty(targeted(data.assign(x=np.r_[9999, data["x"][1:]]), censor="1"))
    assert "for 'x' finite" in note
    assert "extreme value" in note
    assert not held_by_penalty(targeted(data, censor="1"))


@unchecked
def test_the_augmented_fit_does_not_take_a_runaway_for_an_estimate():
    model = cure(ends_with_an_event(), "cure ~ arm", censor_model="km")
    with pytest.raises(NoEstimateError):
        model.fit(cov_type="none", augment=True)
    data = ends_with_an_event()
    data.loc[len(data)] = {"time": 3.5, "status": 0, "x": 0, "arm": 1}
    res = cure(data, "cure ~ arm", censor_model="km").fit(n_boot=40, rng=1, augment=True)
    assert res.n_failed > 5
    assert res.replicates["arm"].min() > -6


@pytest.mark.parametrize("estimator", ["augmented", "targeted"])
def test_competing_events_are_refused_by_name(estimator):
    data = designs.prepayment(np.random.default_rng(0), 4000)
    model = cure(data, "cure ~ 1", event="event", competing="prepaid")
    with pytest.raises(CureError, match=f"'{estimator}' does not take competing=.*'ipcw'"):
        model.fit(estimator=estimator)
    res = model.fit(cov_type="none", estimator="ipcw")
    assert res.fittedvalues.iloc[0] == pytest.approx(0.8, abs=0.02)


def test_curves_end_at_the_probability_of_cure_and_are_saved():
    data, file = draw(300), io.BytesIO()
    res = targeted(data, cov_type="influence")
    res.save(file)
    loaded = curemodels.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.predict_survival(data[:5], [3.0]).iloc[0], res.predict(data[:5]))


@unchecked
def test_it_is_more_precise_than_plain_ipcw_in_a_small_study():
    def fit(estimator):
        return lambda data, rng: cure(data, "cure ~ x1 + x2", event="event").fit(
            cov_type="none", estimator=estimator
        )

    fits = {name: fit(name) for name in ("ipcw", "targeted")}
    table = run_study(Scenario(0.2, 0.2), fits, n=100, n_reps=20, rng=1).summary_frame()
    assert (table.loc["targeted", "rmse"] < table.loc["ipcw", "rmse"]).all()
    assert not table.loc["targeted", "failed"].any()


@pytest.mark.parametrize(("acronym", "name"), [("TMLE", "targeted"), ("aipw", "augmented")])
def test_an_acronym_is_told_its_name(colon, acronym, name):
    model = cure(colon, "cure ~ trt")
    with pytest.raises(CureError, match=name):
        model.fit(estimator=acronym)
    assert model.fit(estimator=name, cov_type="none").estimator == name
