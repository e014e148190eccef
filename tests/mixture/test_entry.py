import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureWarning, MixtureCure, NoEstimateError
from tests.mixture.support import delayed
from tests.support import CDF, TRUTH, draw, mixture, warns


def landmarked(data, message):
    start = float(re.search(r"Count time from ([\d.e-]+),", message)[1])
    kept = data[data["time"] > start]
    return start, kept.assign(time=kept["time"] - start, entry=(kept["entry"] - start).clip(0))


def true_cure_given_no_event(x, z, time):
    cured = CDF["logit"](TRUTH[0] + TRUTH[1] * x + TRUTH[2] * z)
    return cured / (cured + (1 - cured) * (1 - time / 3) ** np.exp(0.5 * x + 0.7))


@pytest.mark.parametrize(("baseline", "step"), [("breslow", None), ("discrete", 0.5)])
def test_the_truth_is_recovered(baseline, step):
    scores, curves, ignored = [], [], []
    for seed in range(20):
        data = delayed(2000, seed, step=step)
        res = mixture(data, entry="entry", baseline=baseline).fit(cov_type="nonrobust")
        errors = np.r_[res.params - TRUTH, res.latency_params - [0.5, 0]]
        scores.append(errors / np.r_[res.bse, res.latency_bse])
        curves.append(res.predict_survival({"x": [0], "z": [0]}, [1], kind="uncured"))
        ignored.append(mixture(data, baseline=baseline).fit(cov_type="none").params["Intercept"])
    assert_allclose(np.mean(scores, axis=0), 0, atol=3 / 20**0.5)
    assert np.std(scores) == pytest.approx(1, abs=0.2)
    assert np.mean(curves) == pytest.approx((2 / 3) ** np.exp(0.7), abs=0.02)
    assert np.mean(ignored) > TRUTH[0] + 0.2


def test_without_covariates_the_discrete_model_is_the_product_limit():
    data = delayed(500, step=0.25)
    time, entry, event = data["time"], data["entry"], data["status"] == 1
    steps = np.unique(time[event])
    hazard = [(event & (time == t)).sum() / ((entry < t) & (time >= t)).sum() for t in steps]
    model = MixtureCure(time, event, np.ones((len(data), 1)), entry=entry, baseline="discrete")
    curve = model.fit(cov_type="none").predict_survival(None, steps)[0]
    assert_allclose(curve, np.cumprod(1 - np.array(hazard)), atol=1e-7)


def test_entry_at_zero_changes_nothing():
    data = draw(300).assign(entry=0)
    with_entry, without = (mixture(data, entry=e).fit(n_boot=5, rng=1) for e in ("entry", None))
    assert_allclose(with_entry.summary_frame(), without.summary_frame(), atol=1e-5)


@pytest.mark.parametrize(("baseline", "step"), [("breslow", None), ("discrete", 0.25)])
def test_a_resample_is_a_fit_to_its_rows(baseline, step):
    data = delayed(500, step=step)
    counts = np.random.default_rng(1).poisson(size=len(data)).astype(float)
    options = {"entry": "entry", "baseline": baseline}
    fit = mixture(data, **options).fit(cov_type="none")._fit
    fresh = mixture(data, freq_weights=counts, **options).fit(cov_type="none")._fit
    assert_allclose(fit.refit(counts[None])[0], fresh.params, atol=1e-4)
    curves = fit.refit_curves(counts[None])[0]
    assert_allclose(curves.steps, fresh.curves().steps)


def test_saved_fits_keep_their_entry():
    res = mixture(delayed(400), entry="entry").fit(cov_type="influence")
    res.save(file := io.BytesIO())
    loaded = curemodels.load(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.predict_survival(None, [1]), res.predict_survival(None, [1]))


def late_start():
    return delayed(20_000, earliest=0.6)


def gap():
    data = delayed(30_000)
    data = data[(data["entry"] == 0) | (data["entry"] > 0.8)]
    cut = (data["entry"] == 0) & (data["time"] > 0.3)
    return data.assign(time=data["time"].mask(cut, 0.3), status=data["status"].mask(cut, 0))


def lone_early_event():
    data = delayed(20_000, earliest=0.05)
    data.loc[len(data)] = {"time": 0.02, "status": 1, "x": 0, "z": 0, "entry": 0}
    return data


@pytest.mark.parametrize(
    ("design", "baseline"),
    [
        (late_start, "breslow"),
        (gap, "breslow"),
        (lone_early_event, "breslow"),
        (lone_early_event, "discrete"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_unseen_stretches_are_named_and_the_remedy_is_right(design, baseline):
    data, options = design(), {"entry": "entry", "baseline": baseline}
    with pytest.raises((CureWarning, NoEstimateError), match=r"at risk.*identified") as caught:
        mixture(data, **options).fit(cov_type="none")
    start, kept = landmarked(data, str(caught.value))
    res = mixture(kept, **options).fit(cov_type="nonrobust")
    predicted = res.predict({"x": [0], "z": [0]}).iloc[0]
    assert predicted == pytest.approx(true_cure_given_no_event(0, 0, start), abs=0.04)


def test_a_few_who_enter_after_a_gap():
    data = draw(3000).assign(entry=0.0)
    data = data.assign(time=data["time"].clip(upper=1), status=data["status"] * (data["time"] < 1))
    data.loc[3000] = {"time": 2.5, "status": 1, "x": 0, "z": 0, "entry": 2}
    data.loc[3001] = {"time": 4, "status": 0, "x": 0, "z": 0, "entry": 2}
    with pytest.warns(CureWarning) as caught:
        mixture(data, "1", entry="entry").fit(cov_type="none")
    assert any(re.search("from 1 to 2.*enter after 1 ", str(w.message)) for w in caught)
    with warns("follow-up"):
        res = mixture(data, "1", entry="entry", subset=data["entry"] <= 1).fit(cov_type="none")
    complete = draw(50_000, 1, censor=lambda e, x: 9 + e)
    assert res.predict().iloc[0] == pytest.approx((complete["time"] > 1).mean(), abs=0.03)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("build", [cmf.mixture_cure, cmf.parametric_cure])
def test_a_subgroup_that_enters_late(build):
    # Half of each arm is cured, hazards are not proportional, and one arm is seen from 1.5 on.
    rng, n = np.random.default_rng(0), 8000
    arm = rng.integers(2, size=n)
    when = np.where(rng.random(n) < 0.5, np.inf, np.exp(0.3 * arm) * rng.weibull(1.3 + 0.7 * arm))
    leave = rng.uniform(2, 10, n)
    data = pd.DataFrame({"arm": arm, "time": np.minimum(when, leave), "status": when <= leave})

    def fit(entry):
        seen = data.assign(entry=entry).query("entry < time")
        model = build("cure ~ arm", seen, time="time", event="status", entry="entry")
        return model.fit(cov_type="nonrobust")

    with warns("delayed entry", "arm = 1", "conditional_after=1.5"):
        results = fit(1.5 * arm)
    assert results.conf_int().to_numpy()[1, 1] < 0
    truth = 1 / (1 + np.exp(-((1.5 / np.exp(0.3)) ** 2)))
    assert_allclose(results.predict({"arm": [1]}, conditional_after=1.5), truth, atol=0.025)
    fit(np.maximum(rng.uniform(-1, 1.5, n), 0))
