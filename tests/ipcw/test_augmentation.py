"""The doubly robust estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels.base import specification_of
from curemodels.inference import Units
from tests.support import TRUTH, cure, draw, estimate, mixture


def augmented(data, formula="cure ~ x + z", **options):
    return cure(data, formula, **options).fit(cov_type="none", augment=True)


def test_the_response_is_the_martingale_integral():
    """With few distinct times every one is a knot, so the integral is matched exactly."""
    data = draw(300, step=0.5)
    res = augmented(data, latency="latency ~ x")
    working = mixture(data, latency="latency ~ x", baseline="discrete").fit(cov_type="none")
    times = np.unique(data["time"])
    q = 1 - working.predict_survival(data, times, kind="cured").to_numpy()
    before, after = (
        res.censoring.predict_survival(data, times + shift).to_numpy() for shift in (0, 0.1)
    )
    time, event = data["time"].to_numpy(), data["status"].to_numpy() == 1
    jump = (times[:, None] == time) & ~event
    martingale = jump - ((times[:, None] < time) | jump) * (1 - after / before)
    integral = np.divide(q * martingale, after, out=np.zeros_like(q), where=q > 0).sum(axis=0)
    assert_allclose(
        1 - res.synthetic_cure, event / res.censoring.fittedvalues + integral, atol=1e-6
    )


@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.filterwarnings("ignore:The data reject the censoring model")
def test_a_right_working_model_repairs_a_wrong_censoring_model(step):
    data = draw(40_000, censor=lambda e, x: 5 * e * np.exp(-0.7 * x), step=step)
    assert abs(estimate(data, censor="1").params["x"] - TRUTH[1]) > 0.3
    assert_allclose(augmented(data, censor="1").params, TRUTH, atol=0.09)  # 3.5 of the largest SE


def test_a_right_censoring_model_repairs_a_wrong_working_model():
    data = draw(40_000, censor=lambda e, x: 2 * e)
    assert abs(mixture(data, latency="1").fit(cov_type="none").params["x"] - TRUTH[1]) > 0.15
    assert_allclose(augmented(data, latency="1").params, TRUTH, atol=0.12)


def test_with_a_horizon_it_estimates_survival_to_the_horizon():
    data = draw(20_000).query("z == 0").assign(u=lambda d: d.index % 2)
    plain, robust = (f(data, "cure ~ u", censor="x", horizon=1) for f in (estimate, augmented))
    assert_allclose(robust.params, plain.params, atol=0.02)


def test_bootstrap_and_selection():
    data = draw(200, step=0.5)
    model = cure(data)
    res = model.fit(n_boot=3, rng=1, augment=True)
    for counts, found in zip(
        Units.of(specification_of(model)).resamples(1, np.arange(3)),
        res.replicates.to_numpy(),
        strict=True,
    ):
        assert_allclose(found, augmented(data, freq_weights=counts).params, atol=1e-4)
    assert "Augmented IPCW" in str(res.summary())
    penalized = model.fit_regularized(alpha=0, augment=True)
    assert_allclose(penalized.params, res.params, atol=1e-6)
    assert_allclose(penalized.refit(cov_type="none").params, res.params)
