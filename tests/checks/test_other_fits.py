"""The checks of AFT and penalized fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from curemodels.diagnostics import horizon_sensitivity
from tests.checks import designs
from tests.checks.support import build, caught, sample
from tests.designs import _observe


def aft(terms, data, **options):
    model = build("cox", terms, data, latency_model="aft", **options)
    return caught(lambda: model.fit(cov_type="none"))


def test_the_aft_mixture_warns_when_hazards_cross():
    assert "'arm'" in str(aft("arm + x", sample(designs.crossing, 2000))[1]["latency"])
    assert not aft("arm + age", sample(designs.three_arms, 2000))[1]


def test_the_aft_mixture_converges_when_events_are_rare():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    data = _observe(
        rng, expit(6 + 0.8 * x), rng.weibull(2, len(x)), rng.uniform(1, 9, len(x)), x=x
    )
    data = data[data.event | (rng.random(len(x)) < 0.01)].assign(w=lambda d: 100 - 99 * d.event)
    res, found = aft("x", data, sample_weights="w")
    assert res.converged
    assert "estimate" not in found
    assert_allclose(res.params, [6, 0.8], atol=0.2)


@pytest.mark.parametrize(
    ("model", "design", "terms", "code"),
    [
        ("cox", designs.crossing, "arm + x", "latency"),
        ("cox", designs.curved, "x + z", "linearity"),
        ("ipcw", designs.curved, "x + z", "linearity"),
    ],
)
def test_a_penalty_does_not_hide_a_misfit(model, design, terms, code):
    res, found = caught(
        lambda: build(model, terms, sample(design, 4000)).fit_regularized(n_alphas=8)
    )
    assert code in found
    assert not res.check().passed


def test_a_penalty_does_not_hide_the_subject_who_decides_a_term():
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, 400)
    data = _observe(rng, 0.6, rng.random(400), rng.uniform(0, 10, 400), arm=arm)
    data.loc[0, ["time", "event", "arm"]] = [9.7, True, 0]
    model = build("ipcw", "arm", data, censor="censor ~ 1")
    res, found = caught(lambda: model.fit_regularized(alpha=0.001))
    assert res.selected == ["arm"]
    assert "in row 0" in str(found["influence"])


@pytest.mark.parametrize("model", ["ipcw", "cox"])
def test_dummies_of_the_clusters_are_not_free(model):
    data = sample(designs.survey, 800).assign(site=lambda d: d.site % 15)
    built = build(model, "x + C(site)", data, groups="site", latency="x")
    selected = caught(lambda: built.fit_regularized(n_alphas=15))[0].selected
    assert selected[-1] == "x"
    assert len(selected) <= 3


def test_a_horizon_completes_its_period_under_the_actuarial_reading():
    rng = np.random.default_rng(0)
    arm, when, leave = rng.integers(0, 2, 2000), 4 * rng.random(2000), rng.exponential(9, 2000)
    data = _observe(rng, 0.5, when, leave, arm=arm).assign(time=lambda d: np.ceil(d.time))
    model = build("cox", "arm", data, baseline="discrete", actuarial=True)
    coef = horizon_sensitivity(caught(lambda: model.fit(cov_type="none"))[0], [2, 2.5])["coef"]
    assert_allclose(coef.loc[2], coef.loc[2.5], atol=1e-6)
