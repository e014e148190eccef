"""The Brier score, the AUC and cross-validation."""

import doctest
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import mannwhitneyu

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, CureWarning, censoring, metrics
from curemodels._findings import quietly
from curemodels.metrics._scores import Labels
from tests.support import cure, draw, estimate, mixture, warns

OUTCOME = {"time": "time", "event": "status"}


def labelled(n, seed=0, leaving=0.15):
    """Censoring depends on x. `end` is the time of the event, or of what rules it out."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.5, 1.5, n), rng.integers(2, size=n)
    cured = rng.random(n) < expit(1.2 * x - 0.5 * z)
    end = np.where(cured, np.inf, rng.uniform(0, 3, n))
    leave = np.minimum(rng.exponential(size=n) / (leaving * np.exp(0.7 * x)), 5)
    columns = {"time": np.minimum(end, leave), "status": end <= leave, "x": x, "z": z}
    return pd.DataFrame({**columns, "cured": cured, "end": end})


def on_labels(predicted, cured):
    u = mannwhitneyu(predicted[cured], predicted[~cured]).statistic
    return np.mean((predicted - cured) ** 2), u / cured.sum() / (~cured).sum()


def both(res, data, **options):
    return [f(res, data, **OUTCOME, **options) for f in (metrics.brier_score, metrics.auc)]


def test_without_early_censoring_they_are_the_usual_measures():
    res, new = estimate(labelled(300), "cure ~ z + I(x > 0)"), labelled(200, 1, leaving=1e-9)
    assert_allclose(both(res, new), on_labels(res.predict(new), new["cured"]))


@pytest.mark.parametrize(
    "build", [cure, mixture, partial(cure, model=cmf.parametric_cure), partial(cure, horizon=1.5)]
)
def test_they_match_the_measures_on_true_labels(build):
    with quietly():
        res, new = build(labelled(500)).fit(cov_type="none"), labelled(30_000, 1)
    cured = new["end"] > (getattr(res.model, "horizon", None) or 3)
    assert_allclose(both(res, new), on_labels(res.predict(new), cured), atol=0.006)


def test_competing_events_and_sampling_weights():
    new, rng = labelled(40_000, 1), np.random.default_rng(2)
    repaid = rng.uniform(0, 6, len(new))
    early = new["cured"] & (repaid < new["time"])
    new = new.assign(repaid=early, time=np.where(early, repaid, new["time"]))
    kept = new.assign(w=np.where(new["status"], 1, 4))[new["status"] | (rng.random(40_000) < 0.25)]
    res = estimate(kept[:1500], competing="repaid", sample_weights="w")
    truth = on_labels(res.predict(new), new["cured"])
    assert_allclose(both(res, kept, competing="repaid", sample_weights="w"), truth, atol=0.008)
    assert_allclose(both(res, new, competing="repaid", sample_weights=False), truth, atol=0.006)
    with pytest.raises(CureError, match="The fit had competing='repaid'"):
        both(res, kept, sample_weights="w")
    with pytest.raises(CureError, match="The fit had sample_weights='w'"):
        both(res, kept, competing="repaid")


def test_pairs_are_of_different_subjects():
    rng = np.random.default_rng(0)
    labels = Labels(1 - rng.choice([0, 0, 1.5, 3], 12), rng.integers(1, 4, 12), rng.random(12))
    predicted = rng.integers(4, size=12) / 4
    b, w, p = (x.repeat(labels.counts) for x in (labels.cured, labels.weights, predicted))
    pairs = np.outer(w * b, w * (1 - b)) * (1 - np.eye(len(b)))
    order = (np.sign(p[:, None] - p) + 1) / 2
    assert_allclose(labels.pairs(predicted), [(pairs * order).sum(), pairs.sum()])


def test_counts_gaps_arrays_and_strata():
    data, new = labelled(300), labelled(300, 1)
    res, counts = estimate(data), 1 + new.index % 3
    assert_allclose(
        both(res, new, freq_weights=counts), both(res, new.loc[new.index.repeat(counts)])
    )
    gaps = new.assign(x=new["x"].mask(new.index == 3), time=new["time"].mask(new.index == 7))
    with warns("missing values", "2 row"):
        assert_allclose(both(res, gaps), both(res, gaps.dropna()))
    arrays = curemodels.IPCWCure(data["time"], data["status"], res.model.exog).fit(cov_type="none")
    matrix = np.c_[np.ones(300), new[["x", "z"]]]
    found = metrics.auc(arrays, matrix, time=new["time"], event=new["status"])
    assert found == pytest.approx(both(res, new)[1])
    layered = estimate(data.assign(site=data["z"]), censor_model=censoring.Cox(strata="site"))
    assert_allclose(*(both(layered, new.assign(site=new["z"] + shift)) for shift in (0, 5)))
    assert 0.5 < both(res, new[new["z"] == 1])[1] < 1


def test_doubtful_measures_are_warned_of():
    res, new = estimate(labelled(500)), labelled(500, 1)
    short = new.assign(time=new["time"].clip(upper=2), status=new["status"] & (new["time"] < 2))
    with warns("follow-up"):
        both(res, short)
    capped = estimate(labelled(500), horizon=1.9)
    assert_allclose(
        both(capped, short), on_labels(capped.predict(new), new["end"] > 1.9), atol=0.03
    )


def test_estimates_out_of_range():
    res = estimate(labelled(500))
    few = pd.DataFrame({"time": [1, 1, 2, 2, 5, 5], "status": [0, 0, 1, 1, 0, 0], "z": 0})
    # Each event has a weight of 3/2, and so counts as less than no cure.
    for function, sign in [(metrics.brier_score, 1), (metrics.auc, -1)]:
        new = few.assign(x=sign * (18 * few["status"] - 9))
        with pytest.warns(CureWarning) as caught:
            found = function(res, new, **OUTCOME, censor="censor ~ 1")
        assert found == 1
        assert any("cut to [0, 1]" in str(item.message) for item in caught)
    with quietly(), pytest.raises(CureError, match="nobody cured"):
        metrics.auc(res, few[:3].assign(x=0), **OUTCOME, censor="censor ~ 1")


def test_other_censoring_terms():
    data, new = labelled(500), labelled(30_000, 1)
    res = estimate(data, "cure ~ z", censor="censor ~ z + x")
    assert_allclose(both(res, new), on_labels(res.predict(new), new["cured"]), atol=0.006)
    plain = mixture(data, "cure ~ z").fit(cov_type="none")
    assert both(plain, new, censor="censor ~ z + x")[1] == pytest.approx(both(res, new)[1])
    few = pd.concat([new[new["status"]][:9], new[new["time"] == 5][:1]])
    with pytest.raises(CureError, match=r"1 censored subjects.*censor='censor ~ 1'"):
        both(res, few)
    with quietly():
        found = both(res, few, censor="censor ~ 1")
    assert_allclose(found, on_labels(res.predict(few), few["cured"]))


def test_refusals():
    data = labelled(300)
    late = mixture(data.assign(start=data["time"] / 9), entry="start")
    with quietly():
        res = late.fit(cov_type="none")
    with pytest.raises(CureError, match="brier_score is not available with entry="):
        both(res, data)
    with pytest.raises(CureError, match="cross_validate is not available with entry="):
        metrics.cross_validate(late)
    with pytest.raises(CureError, match="takes the results of a fit"):
        both(cure(data), data)
    with pytest.raises(CureError, match="has no fit_regularized"):
        metrics.cross_validate(cure(data, model=cmf.parametric_cure), regularized=True)
    with pytest.raises(CureError, match="exceeds the 2 groups"):
        metrics.cross_validate(cure(data, groups="z"))


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (partial(cure, censor_model="cox"), {}),
        (partial(cure, censor_model="cox", sample_weights="w"), {}),
        (partial(cure, censor_model="cox"), {"estimator": "augmented"}),
        (partial(cure, censor_model="cox"), {"estimator": "targeted"}),
        (partial(cure, censor_model="cox"), {"regularized": True, "alpha": 0.01, "n_alphas": 5}),
        (mixture, {}),
        (partial(cure, model=cmf.parametric_cure), {}),
    ],
)
def test_each_group_is_predicted_by_a_fresh_fit_to_the_others(build, options):
    data = labelled(600).assign(site=np.arange(600) % 3, w=1 + np.arange(600) % 2)
    with quietly():
        found = metrics.cross_validate(build(data, groups="site"), n_folds=3, rng=1, **options)
        model, options = build(data[data["site"] > 0]), dict(options)
        if options.pop("regularized", False):
            res = model.fit_regularized(**options)
        else:
            res = model.fit(cov_type="none", **options)
    # The doubly robust estimators keep the whole sample's grid of times.
    tolerance = 0.01 if "estimator" in options else 1e-4
    assert_allclose(found.predicted[::3], res.predict(data[::3]), atol=tolerance)
    assert found.summary_frame()["subjects"].tolist() == [200] * 3


def test_cross_validation_matches_true_labels_and_repeats():
    data = labelled(10_000)
    found = metrics.cross_validate(cure(data), n_folds=5, rng=1)
    truth = on_labels(found.predicted, data["cured"])
    assert_allclose([found.brier_score, found.auc], truth, atol=0.01)
    assert found.null_brier_score == pytest.approx(data["cured"].var(), abs=0.003)
    assert metrics.cross_validate(estimate(data), n_folds=5, rng=found.seed).auc == found.auc
    assert metrics.cross_validate(cure(data, "cure ~ 1"), n_folds=5).auc == pytest.approx(0.5)


def test_selection_inside_the_folds_earns_nothing_from_noise():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 25))).add_prefix("n")
    data, options = labelled(300, leaving=0.03).join(noise), {"method": "lasso", "alpha": 0.02}
    res = cure(data, " + ".join(noise), censor="x").fit_regularized(n_alphas=4, **options)
    assert both(res, data)[1] > 0.6 > metrics.cross_validate(res, n_folds=5, rng=1).auc
    with warns("selection"):
        metrics.cross_validate(res.refit(cov_type="none"), n_folds=3, rng=1)


def test_failed_folds_are_reported():
    data = draw(300).assign(rare=0)
    data.loc[[data["time"].idxmax(), data["time"].where(data["status"] == 1).idxmin()], "rare"] = 1
    with warns("failed folds"):
        found = metrics.cross_validate(cure(data, "x + rare", censor="x"), n_folds=5, rng=1)
    folds = found.summary_frame()
    assert found.n_failed == folds["failed"].sum() == found.predicted.isna().sum() / 60 > 0
    assert found.brier_score == pytest.approx(folds["brier_score"].mean())
    assert "had no estimate" in repr(found)


@pytest.mark.parametrize("function", [metrics.auc, metrics.brier_score, metrics.cross_validate])
def test_examples(function):
    (example,) = doctest.DocTestFinder().find(function)
    assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize(
    "measure",
    [
        lambda res, data: metrics.auc(res, data, **OUTCOME),
        lambda res, _: metrics.cross_validate(res),
    ],
)
def test_a_censoring_model_without_the_cure_terms_is_warned_of(measure):
    data = labelled(4000)
    with quietly():
        res = cure(data, censor="censor ~ 1").fit(estimator="targeted", cov_type="none")
    with warns("censoring model"):
        measure(res, data)
    truth = on_labels(res.predict(data), data["cured"])
    assert_allclose(both(res, data, censor="censor ~ x + z"), truth, atol=0.015)


def test_a_likelihood_fit_is_judged_with_its_latency_terms_too():
    res = mixture(labelled(500), "cure ~ z", latency="latency ~ x + C(z)").fit(cov_type="none")
    new = labelled(2000, 1)
    assert_allclose(both(res, new), both(res, new, censor="censor ~ x + z"), atol=1e-3)
