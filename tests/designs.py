"""Ordinary patterns of follow-up, with known truths. Each gives a frame with time and event."""

import numpy as np
import pandas as pd
from scipy.special import expit


def _observe(rng, cure, latency, leave, **covariates):
    when = np.where(rng.random(len(latency)) < cure, np.inf, latency)
    return pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave, **covariates})


def _latency(rng, n, rate, end):
    return -np.log1p(rng.random(n) * np.expm1(-rate * end)) / rate


def study_ends(rng, n=1000, close=(5, 5)):
    """Dropout differs by arm, and the study closes. The arm has no effect on cure."""
    arm = rng.integers(0, 2, n)
    leave = np.minimum(rng.exponential(np.where(arm, 5, 20)), rng.uniform(*close, n))
    return _observe(rng, 0.5, _latency(rng, n, 0.7, 3), leave, arm=arm)


def fixed_term(rng, n=50_000):
    """Loans of 36 months, in which a score drives leaving and has no effect on cure."""
    score = rng.normal(size=n)
    leave = np.minimum(rng.exponential(83 * np.exp(-0.6 * score)), 36)
    return _observe(rng, 0.8, _latency(rng, n, 0.05, 30), leave, score=score)


def one_group_seen_briefly(rng, n=1000):
    """The new group is followed for half as long as events go on. Its cure is the same."""
    new = rng.integers(0, 2, n)
    leave = rng.uniform(0, np.where(new, 2, 10))
    return _observe(rng, 0.5, _latency(rng, n, 0.7, 4), leave, new=new)


def treatment_only_delays(rng, n=1000):
    """Treatment puts events off, often beyond follow-up, and cures nobody more."""
    arm = rng.integers(0, 2, n)
    return _observe(
        rng, 0.4, rng.exponential(np.where(arm, 3, 0.7)), rng.uniform(3, 6, n), arm=arm
    )


def one_late_event(rng, n=10_000):
    """The coefficients are 0.5, stage -2.5 and age 0. The last row has a huge weight."""
    age, stage = rng.normal(size=n), rng.integers(0, 2, n)
    leave = np.minimum(rng.uniform(0, 21, n), rng.exponential(15 * np.exp(-0.8 * age)))
    latency = rng.exponential(1.5, n)
    data = _observe(rng, expit(0.5 - 2.5 * stage), latency, leave, stage=stage, age=age)
    data.loc[n] = {"time": 20.0, "event": True, "stage": 0, "age": 1.8}
    return data


def uncured_fail_sooner(rng, n=100_000):
    """A true Cox mixture. In arm 1 the uncured survive to 0.5 with chance 0.359."""
    arm = rng.integers(0, 2, n)
    latency = -np.log(rng.random(n) ** (1 / (1 + arm)) * -np.expm1(-4) + np.exp(-4))
    return _observe(rng, expit(-1 + 1.5 * arm), latency, rng.uniform(0, 12, n), arm=arm)


def event_in_last_period(rng, n=2000):
    """Everyone is seen for 36 months, so cure is the share with no event."""
    return _observe(rng, 0.8, rng.integers(1, 37, n), 36)


def prepayment(rng, n=20_000):
    """80% never default: 50% prepay, and 30% mature."""
    fate = rng.choice(["default", "prepaid", "matured"], n, p=[0.2, 0.5, 0.3])
    when, leave = np.where(fate == "matured", 36, rng.uniform(0, 30, n)), rng.uniform(0, 60, n)
    seen = np.where(when <= leave, fate, "open")
    columns = {"event": seen == "default", "prepaid": seen == "prepaid"}
    return pd.DataFrame({"time": np.minimum(when, leave), **columns})


def undersampled(rng, n=20_000):
    """The coefficients are 2 and 0.8. `w` undoes the sampling of those without an event."""
    x = rng.normal(size=n)
    data = _observe(rng, expit(2 + 0.8 * x), _latency(rng, n, 0.7, 4), rng.uniform(0, 6, n), x=x)
    return data.assign(w=np.where(data.event, 1, 7.5))[data.event | (rng.random(n) < 1 / 7.5)]


def confounded(rng, n=100_000):
    """`w` are treatment weights. Survival at 2 is 0.599 in both arms."""
    x = rng.normal(size=n)
    arm = (rng.random(n) < expit(x)).astype(int)
    latency, leave = _latency(rng, n, 0.7, 4), rng.uniform(0, 10, n)
    return _observe(rng, expit(1.5 * x), latency, leave, arm=arm, w=1 / expit((2 * arm - 1) * x))


def prevalent_cohort(rng, n=4000):
    """Subjects enter late, if they last until then. Of those who start, 31.4% are cured."""
    x, entry = rng.normal(size=n), rng.uniform(0, 5, n) * (rng.random(n) < 0.8)
    leave = entry + rng.uniform(0, 12, n)
    data = _observe(rng, expit(-1 + 1.2 * x), rng.weibull(1.3, n), leave, x=x, entry=entry)
    return data[data.time > data.entry]


def hospitals(rng, n=1500, sites=30, mix=0.5, skew=0.0, frailty=0.0):
    """Sites differ in their patients, sizes and cure. Half are cured, and `trt` has no effect."""
    size = np.exp(skew * rng.normal(size=sites))
    site = rng.choice(sites, n, p=size / size.sum())
    x = mix * rng.normal(size=sites)[site] + np.sqrt(1 - mix**2) * rng.normal(size=n)
    cure, leave = expit(x + frailty * rng.normal(size=sites)[site]), rng.uniform(0, 12, n)
    return _observe(rng, cure, _latency(rng, n, 1, 3), leave, x=x, site=site, trt=site % 2)
