"""Many subjects who leave at one time."""

import numpy as np
import pandas as pd
from scipy.special import expit

from curemodels import censoring
from tests.support import cure, fit_with_warnings, offered_horizon


def two_terms(shares, n=100_000):
    """Loans of 12 or 36 months, in `shares` that differ by grade. Cure does not differ."""
    rng = np.random.default_rng(0)
    grade = rng.integers(2, size=n)
    term = np.where(rng.random(n) < np.take(shares, grade), 12, 36)
    leave = np.minimum(term, np.ceil(rng.exponential(80, n)))
    when = np.where(rng.random(n) < expit(0.5), np.inf, rng.integers(1, 19, n))
    data = pd.DataFrame({"time": np.minimum(when, leave), "status": when <= leave, "grade": grade})
    return data.value_counts().rename("n").reset_index()


def fit(data, **options):
    model = cure(data, "grade", freq_weights="n", **options)
    return fit_with_warnings(model, cov_type="influence")


def test_a_tie_that_efrons_rule_misjudges_is_warned_of():
    data = two_terms([0.2, 0.9])
    res, (message,) = fit(data)
    assert "censored together at 12" in message
    assert res.tvalues["grade"] > 3
    for remedy in (
        {"censor_model": censoring.Cox(strata="grade")},
        {"horizon": offered_horizon(message)},
    ):
        res, messages = fit(data, **remedy)
        assert not messages
        assert abs(res.tvalues["grade"]) < 3


def test_a_harmless_tie_is_not():
    assert not fit(two_terms([0.9, 0.9]))[1]
    assert not fit(two_terms([0.2, 0.4]))[1]
