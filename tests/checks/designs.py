"""Designs for the checks, with known truths. Each gives a frame with time and event."""

import numpy as np
from scipy.special import expit, ndtr

from tests.designs import _latency, _observe

# Each of these has one fault, or once seemed to. The thresholds were chosen with them in view.


def curved(rng, n, bend=0.3):
    """Cure is not linear in x."""
    x, z = rng.normal(size=(2, n))
    cure = expit(-0.3 + x + bend * (x**2 - 1) + 0.5 * z)
    return _observe(rng, cure, rng.random(n), rng.exponential(1.6 * np.exp(-0.4 * z)), x=x, z=z)


def crossing(rng, n):
    """The hazards of the uncured cross. The coefficients are -0.85, arm 0 and x 0.5."""
    arm, x = rng.integers(0, 2, n), rng.normal(size=n)
    latency = np.where(arm, 0.8 * rng.weibull(0.7, n), 1.5 * rng.weibull(2.5, n))
    leave = np.minimum(rng.exponential(5 * np.exp(-0.3 * x)), rng.uniform(8, 16, n))
    return _observe(rng, expit(-0.85 + 0.5 * x), latency, leave, arm=arm, x=x)


def two_waves(rng, n):
    """Relapses come early or late. Survival is 0.58 from time 1.5 to 2, and 40% are cured."""
    latency = np.where(rng.random(n) < 0.7, 0.5 * rng.weibull(2, n), rng.uniform(2, 4, n))
    return _observe(rng, 0.4, latency, rng.uniform(0, 6, n), arm=rng.integers(0, 2, n))


def _with_other_deaths(rng, data, rate, growth=0.09):
    """Add deaths from a hazard that starts at `rate` and grows; `h` is it at each one's time."""
    other = np.log1p(growth * rng.exponential(size=len(data)) / rate) / growth
    time = np.minimum(data.time, other)
    return data.assign(
        time=time, event=data.event | (other < data.time), h=rate * np.exp(growth * time)
    )


def short_with_background(rng, n):
    """40% are cured, but follow-up ends before half of the rest have died."""
    data = _observe(rng, 0.4, rng.lognormal(0.7, 1, n), rng.uniform(0.5, 2.5, n))
    return _with_other_deaths(rng, data, 0.01)


def age_as_time(rng, n):
    """Everyone starts at 20, and follow-up is ample."""
    arm = rng.integers(0, 2, n)
    data = _observe(rng, 0.5, rng.exponential(2, n), rng.uniform(0, 16, n), arm=arm)
    return data.assign(time=data.time + 20)


def two_terms(rng, n):
    """Loans of 12 or 36 months, by score. Defaults end at month 30."""
    score, online = rng.normal(size=n), rng.integers(0, 2, n)
    term = np.where(rng.random(n) < expit(score), 12, 36)
    leave = np.minimum(term, np.ceil(rng.exponential(200 * np.exp(-0.5 * online))))
    cure, latency = expit(1 + 0.8 * score - 0.5 * online), np.ceil(_latency(rng, n, 0.04, 30))
    return _observe(rng, cure, latency, leave, score=score, online=online)


def staggered(rng, n, reached):
    """Cure 40%; follow each for 30% to 100% of the time by which `reached` of the rest fail."""
    leave = -np.log1p(-reached) * rng.uniform(0.3, 1, n)
    return _observe(rng, 0.4, rng.exponential(size=n), leave)


# These are sound, and were written after the thresholds were fixed.


def three_arms(rng, n):
    """A trial with staggered entry, some dropout, and lognormal times."""
    arm, age = rng.choice(["a", "b", "c"], n), rng.normal(60, 10, n)
    cure = expit(-0.4 + 0.6 * (arm == "c") - 0.02 * (age - 60))
    latency = rng.lognormal(-0.2 + 0.2 * (arm != "a"), 0.6, n)
    leave = np.minimum(rng.uniform(4, 9, n), rng.exponential(25, n))
    return _observe(rng, cure, latency, leave, arm=arm, age=age)


def cohort(rng, n):
    """Four terms, one of them skewed; Weibull times; and dropout that depends on a term."""
    a, b, c = rng.normal(size=n), rng.gamma(2, 0.5, n), rng.random(n)
    d = (rng.random(n) < 0.25).astype(int)
    latency = rng.weibull(1.6, n) * np.exp(0.2 * a - 0.3 * d)
    leave = np.minimum(rng.exponential(9 * np.exp(-0.3 * a)), 7)
    return _observe(
        rng, expit(0.6 + 0.5 * a - 0.7 * b + 0.6 * d), latency, leave, a=a, b=b, c=c, d=d
    )


def monthly_loans(rng, n):
    """A fifth default, at whole months. There are four grades."""
    grade, score = rng.integers(0, 4, n), rng.normal(size=n)
    latency = np.ceil(10 * rng.weibull(1.8, n) * np.exp(0.1 * score))
    leave = np.minimum(np.ceil(rng.exponential(120, n)), 48)
    return _observe(
        rng, expit(2 - 0.3 * grade + 0.6 * score), latency, leave, grade=grade, score=score
    )


def few_cured(rng, n):
    """A fifth are cured, on the probit link."""
    x, sex = rng.uniform(-1, 1, n), rng.integers(0, 2, n)
    latency = rng.exponential(np.exp(-0.3 * sex))
    return _observe(rng, ndtr(-0.9 + 0.6 * x), latency, rng.uniform(5, 14, n), x=x, sex=sex)


def registry(rng, n):
    """Deaths from all causes, with a background hazard `h` that rises with age."""
    age, stage = rng.uniform(45, 85, n), rng.integers(0, 2, n)
    latency = 1.6 * rng.weibull(1.2, n) * np.exp(-0.4 * stage)
    cure = expit(0.5 - 1.2 * stage - 0.02 * (age - 65))
    data = _observe(rng, cure, latency, rng.uniform(5, 15, n), age=age, stage=stage)
    return _with_other_deaths(rng, data, 0.015 * np.exp(0.09 * (age - 65)))


def late_entry(rng, n):
    """Half come under observation only at `entry`."""
    x, entry = rng.normal(size=2 * n), rng.exponential(0.7, 2 * n) * rng.integers(0, 2, 2 * n)
    latency, leave = rng.weibull(1.2, 2 * n) * np.exp(0.25 * x), entry + rng.uniform(3, 11, 2 * n)
    return _observe(rng, expit(0.7 * x), latency, leave, x=x, entry=entry).query("time > entry")[
        :n
    ]


def survey(rng, n):
    """Forty sites, which differ in x, and sampling weights `w` of 1 or 3."""
    site, w = rng.integers(0, 40, n), rng.choice([1, 3], n)
    x, arm = 0.5 * rng.normal(size=40)[site] + rng.normal(size=n), rng.integers(0, 2, n)
    latency, leave = rng.weibull(2, n) * np.exp(0.2 * arm), rng.uniform(1, 8, n)
    return _observe(rng, expit(0.6 * x + 0.4 * arm), latency, leave, x=x, arm=arm, site=site, w=w)
