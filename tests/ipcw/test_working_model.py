"""Where the working mixture cannot be trusted, the doubly robust fits do not repeat it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from curemodels import NoEstimateError, censoring
from curemodels._findings import quietly
from tests.support import cure, draw, fit_with_warnings


def test_a_rare_level_without_events_has_no_augmented_estimate():
    data = draw(400)
    data["rare"] = data.index.isin(data.query("status == 0").nsmallest(4, "time").index)
    model = cure(data, "cure ~ x + rare", censor="censor ~ x")
    with pytest.raises(NoEstimateError, match="rare = True has 0 events"):
        model.fit(estimator="augmented", cov_type="influence")


@pytest.mark.parametrize("estimator", ["augmented", "targeted"])
@pytest.mark.parametrize(
    "options",
    [
        {"censor": "censor ~ x"},
        {"censor": "censor ~ 1", "censor_model": censoring.Cox(strata="x")},
    ],
)
def test_curves_allow_for_censoring_by_other_variables(estimator, options):
    rng, n, times = np.random.default_rng(0), 20_000, np.array([1, 2, 3])
    x = rng.integers(2, size=n)
    cured = rng.random(n) < expit(0.5 - 2 * x)
    end = np.where(cured, np.inf, 4 * rng.beta(1.5, np.where(x, 5, 1.5)))
    leave = rng.exponential(np.where(x, 1.5, 20))
    data = pd.DataFrame({"time": np.minimum(end, leave), "status": end <= leave, "x": x})
    with quietly():
        res = cure(data, "cure ~ 1", **options).fit(estimator=estimator, cov_type="none")
    truth = (end > times[:, None]).mean(axis=1)
    assert_allclose(res.predict_survival(data[:1], times)[0], truth, atol=0.012)


def test_a_penalized_summary_takes_labels():
    assert "Dose" in str(cure(draw(300)).fit_regularized().summary(labels={"x": "Dose"}))


@pytest.mark.parametrize("estimator", ["augmented", "targeted"])
def test_the_curve_reaches_the_cure_probability_at_the_last_event(estimator):
    data = draw(400)
    res = cure(data).fit(cov_type="none", estimator=estimator)
    last = data.query("status == 1")["time"].max()
    assert_allclose(res.predict_survival(data[:5], [last]).iloc[0], res.fittedvalues[:5])


def test_censoring_is_tested_against_latency_terms_too():
    data = draw(4000, censor=lambda e, x: 4 * e * np.exp(-x))
    messages = fit_with_warnings(cure(data, "z", latency="z + x"))[1]
    assert any("leaves out ('x')" in message for message in messages)
    messages = fit_with_warnings(cure(data, "z", censor="z + x", latency="z + x"))[1]
    assert not any("leaves out" in message for message in messages)
