"""Turnbull's curve against closed forms, and against a general optimizer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from statsmodels.duration.survfunc import SurvfuncRight

from curemodels.numerics._turnbull import turnbull


def test_exact_times_give_kaplan_meier():
    rng = np.random.default_rng(0)
    time, event = np.ceil(10 * rng.exponential(size=200)), rng.random(200) < 0.7
    counts, entry = rng.integers(1, 4, 200), rng.random(200) * time / 2
    found = turnbull(time, np.where(event, time, np.inf), counts, entry)
    known = SurvfuncRight(time.repeat(counts), event.repeat(counts), entry=entry.repeat(counts))
    assert_allclose(found.survival_at(known.surv_times), known.surv_prob, atol=1e-6)


def test_one_visit_each_gives_the_pooled_shares():
    # At the three visits 1/4, 3/4 and 2/4 have had the event; the last two must be pooled.
    visit, failed = np.repeat([1.0, 2, 3], 4), np.array([1, 0, 0, 0, 1, 1, 1, 0, 1, 1, 0, 0]) == 1
    found = turnbull(np.where(failed, 0, visit), np.where(failed, visit, np.inf), np.ones(12))
    assert_allclose([found.starts, found.times], [[0, 1], [1, 2]])
    assert_allclose(found.survival, [3 / 4, 3 / 8], atol=1e-6)


def test_a_curve_that_falls_to_zero():
    found = turnbull(np.array([0.0, 1, 1]), np.array([1.0, 2, 3]), np.ones(3))
    assert_allclose(found.survival_at(np.array([0.5, 1, 2])), [1, 2 / 3, 0], atol=1e-6)


@pytest.mark.parametrize("late", [False, True])
def test_no_masses_on_a_grid_have_a_higher_likelihood(late):
    rng, grid = np.random.default_rng(1), np.arange(0.5, 13)
    lower, weights = rng.integers(0, 9, 80).astype(float), rng.uniform(0.5, 2, 80)
    upper = np.where(rng.random(80) < 0.3, np.inf, lower + rng.integers(1, 5, 80))
    entry = late * np.floor(rng.random(80) * (lower + 1))
    inside, entered = (lower[:, None] < grid) & (grid < upper[:, None]), entry[:, None] < grid

    def loss(logs):
        masses = special.softmax(logs)
        return -weights @ np.log(inside @ masses / (entered @ masses))

    at = turnbull(lower, upper, weights, entry).survival_at
    value = weights @ np.log((at(lower) - at(upper) * np.isfinite(upper)) / at(entry))
    assert value == pytest.approx(-optimize.minimize(loss, 0 * grid, tol=1e-9).fun, abs=1e-4)
