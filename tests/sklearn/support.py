"""Designs for the estimator's tests."""

import numpy as np
import pandas as pd
from scipy.special import expit


def observe(rng, cure, latency, leave):
    when = np.where(rng.random(len(latency)) < cure, np.inf, latency)
    return pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave})


def linear(n=1500, seed=0, leaving=0.5):
    """Return X, y and the chance of cure. Censoring depends on b."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1.5, 1.5, (n, 3)), columns=["a", "b", "c"])
    cure = expit(0.3 + X["a"] + X["b"]).to_numpy()
    leave = rng.exponential(np.exp(-0.7 * X["b"]) / leaving)
    return X, observe(rng, cure, rng.random(n), leave), cure


def tangled(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(5, n))
    cure = expit(0.8 - x[0] ** 2 + 1.2 * x[1] * x[2])
    latency, leave = rng.random(n) ** np.exp(0.5 * x[3]), rng.exponential(np.exp(0.5 - 0.4 * x[1]))
    return x.T, observe(rng, cure, latency, leave), cure


def rmse(predicted, truth):
    return np.sqrt(np.mean((predicted - truth) ** 2))
