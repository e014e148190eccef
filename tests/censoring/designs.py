"""Designs in which many are censored at one time, with known truths."""

import numpy as np
from scipy.special import expit

from tests.designs import _latency, _observe


def two_terms(rng, n=5000, slope=1.0):
    """Loans of 12 or 36 months, by score. The log odds of cure are 1 + 0.8 score - 0.5 online."""
    score, online = rng.normal(size=n), rng.integers(0, 2, n)
    term = np.where(rng.random(n) < expit(slope * score), 12, 36)
    leave = np.minimum(term, np.ceil(rng.exponential(200 * np.exp(-0.5 * online))))
    cure, latency = expit(1 + 0.8 * score - 0.5 * online), np.ceil(_latency(rng, n, 0.04, 30))
    return _observe(rng, cure, latency, leave, score=score, online=online)


def whole_years(rng, n=5000):
    """Events and dropouts are recorded by the year in which they fell. Half are cured."""
    arm = rng.integers(0, 2, n)
    leave = np.minimum(rng.exponential(np.where(arm, 4, 20)), 10)
    data = _observe(rng, 0.5, _latency(rng, n, 0.7, 5), leave, arm=arm)
    return data.assign(time=np.ceil(data.time))


def tally(data):
    """Merge equal rows, and count them in `n`."""
    return data.value_counts().rename("n").reset_index()
