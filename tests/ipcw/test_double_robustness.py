"""With one model wrong, the doubly robust fits are right in long tails and under heavy weights."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import weibull_min

from tests.support import TRUTH, cure, draw

pytestmark = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
both = pytest.mark.parametrize("estimator", ["augmented", "targeted"])
CURED = 0.3


def fit(data, estimator, formula="arm", cov_type="none", **options):
    return cure(data, formula, **options).fit(cov_type=cov_type, estimator=estimator)


def population(latency, uncensored, n, times=1500):
    """Return the expected counts in two arms of `n`, so that an error is bias and not noise.

    Both functions give survival from a time and an arm. The events end where one is to come.
    """
    grid = np.r_[0, np.geomspace(1e-3, 60, times)]
    parts = []
    for arm in (0, 1):
        waiting, staying = (1 - CURED) * latency(grid, arm), uncensored(grid, arm)
        waiting[n * waiting * staying < 1] = 0
        events = -np.diff(waiting) * staying[:-1]
        censored = -np.diff(np.r_[staying[:-1], 0]) * (CURED + waiting[1:])
        for status, share in enumerate((censored, events)):
            parts.append(
                pd.DataFrame({"time": grid[1:], "status": status, "arm": arm, "n": n * share})
            )
    return pd.concat(parts, ignore_index=True).query("n > 0")


def cure_by_arm(data, estimator, **options):
    return fit(data, estimator, freq_weights="n", **options).predict({"arm": [0, 1]})


def crossing(time, arm):
    return weibull_min.sf(time, 0.7, scale=0.8) if arm else weibull_min.sf(time, 2.5, scale=1.5)


@both
@pytest.mark.parametrize(
    "uncensored",
    [
        lambda time, arm: np.exp(-0.05 * time) * np.clip((16 - time) / 8, 0, 1),
        lambda time, arm: np.where(time < 1, 1, 0.3),
    ],
    ids=["closing date", "many leave at once"],
)
def test_crossing_hazards_with_a_long_tail(estimator, uncensored):
    data = population(crossing, uncensored, 20_000)
    assert_allclose(cure_by_arm(data, estimator, censor="1"), CURED, atol=0.001)


@both
def test_wrong_censoring_with_a_long_tail(estimator):
    data = population(
        lambda time, arm: np.exp(-(1 + arm) * time**0.7),
        lambda time, arm: np.exp(-0.3 * (1 - arm) * time),
        100_000,
    )
    assert abs(cure_by_arm(data, "ipcw", censor="1")[0] - CURED) > 0.1
    assert_allclose(cure_by_arm(data, estimator, censor="1"), CURED, atol=0.002)


def test_many_events_at_the_last_time_are_not_held_down():
    """Only 1% are followed to time 2, a weight above the cap, when 30% have the event."""
    rows = [(1, 1, 4000), (1, 0, 5940), (2, 1, 30), (2, 0, 30)]
    data = pd.DataFrame(rows, columns=["time", "status", "n"])
    res = fit(data, "targeted", "1", freq_weights="n")
    assert res.fittedvalues.iloc[0] == pytest.approx(0.3, abs=0.005)


def case_cohort(n, sampled, intercept=6):
    """Every case, and a share of the rest."""
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=n), rng.integers(0, 2, n)
    cured = rng.random(n) < expit(intercept + 0.8 * x - 0.5 * arm)
    when, leave = np.where(cured, np.inf, 3 * rng.beta(1, 2, n)), rng.uniform(0, 12, n)
    data = pd.DataFrame({"time": np.minimum(when, leave), "status": when <= leave})
    data = data.assign(x=x, arm=arm, w=np.where(data["status"], 1, round(1 / sampled)))
    return data[data["status"] | (rng.random(n) < sampled)]


@pytest.mark.parametrize("censor", ["x + arm", "1"])
def test_penalties_do_not_swamp_rare_cases(censor):
    data = case_cohort(100_000, 0.01)
    res, plain = (
        fit(data, name, "x + arm", "influence", censor=censor, sample_weights="w")
        for name in ("targeted", "ipcw")
    )
    assert ((res.params - [6, 0.8, -0.5]).abs() < 3 * res.bse).all()
    assert_allclose(res.params, plain.params, atol=0.03)
    assert_allclose(res.bse, plain.bse, rtol=0.1)


@both
def test_a_very_small_sampling_fraction_moves_only_the_intercept(estimator):
    data = case_cohort(20_000, 0.01)
    fits = [
        fit(
            data.assign(w=np.where(data["status"], 1, w)),
            estimator,
            sample_weights="w",
            censor="1",
        )
        for w in (1e3, 1e6)
    ]
    assert_allclose(fits[1].params - fits[0].params, [np.log(1e3), 0], atol=0.01)


@both
def test_order_units_and_copies_do_not_matter(estimator):
    data = case_cohort(5000, 0.1, intercept=3).assign(n=lambda d: 1 + d.index % 3)
    options = {"formula": "x + arm", "cov_type": "influence", "sample_weights": "w"}
    counted = fit(data, estimator, freq_weights="n", **options)
    copies = data.loc[data.index.repeat(data["n"])].sample(frac=1, random_state=0)
    copies = copies.reset_index(drop=True).eval("time = time * 365.25 \n w = w / 77")
    assert_allclose(
        fit(copies, estimator, **options).summary_frame(), counted.summary_frame(), atol=1e-6
    )


@both
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_offset_of_a_term_moves_its_coefficient_alone(estimator, link):
    model = partial(cure, draw(300).eval("known = 5 * x - 3"), link=link, censor_model="cox")
    plain, moved = (
        model(offset=offset).fit(n_boot=3, rng=1, estimator=estimator)
        for offset in (None, "known")
    )
    assert_allclose(plain.params - moved.params, [-3, 5, 0], atol=1e-6)
    assert_allclose(plain.replicates - moved.replicates, [[-3, 5, 0]] * 3, atol=1e-4)
    plain, moved = (
        model(offset=offset).fit(cov_type="influence", estimator=estimator)
        for offset in (None, "known")
    )
    assert_allclose(moved.bse, plain.bse, atol=1e-6)


@both
def test_a_working_model_with_an_offset_repairs_wrong_censoring(estimator):
    data = draw(20_000, censor=lambda e, x: 5 * e * np.exp(-0.7 * x)).eval("known = 0.8 * x")
    res = fit(data, estimator, "z", "influence", offset="known", latency="x", censor="1")
    assert ((res.params - TRUTH[[0, 2]]).abs() < 3 * res.bse).all()
