"""Reference values, simulated data and slow, plain versions of the estimators."""

import json
import re
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curemodels.formula.api as cmf
from curemodels import CureWarning

REFERENCE = Path(__file__).parent / "reference"
R = json.loads((REFERENCE / "r.json").read_text())
COLON = pd.read_csv(REFERENCE / "colon.csv", comment="#", index_col="term")
FULL = "cure ~ trt + surgery + center(age) + sex + obstruction + adherence + depth + nodes"
R_TERMS = "trt + surgery + obstruction + adherence + depth + nodes + age"
TRUTH = np.array([-0.3, 0.8, -0.5])
CDF = {
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
    "loglog": stats.gumbel_r.cdf,
}


def cure(data, formula="cure ~ x + z", model=cmf.cure, **options):
    return model(formula, data, **{"time": "time", "event": "status", **options})


mixture = partial(cure, model=cmf.mixture_cure)


def estimate(data, formula="cure ~ x + z", **options):
    return cure(data, formula, **options).fit(cov_type="none")


def draw(n, seed=0, link="logit", censor=None, step=None):
    """Cure follows TRUTH; the uncured have hazard ratio exp(0.5 x), and events end by time 3."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.5, 1.5, n), rng.integers(2, size=n)
    cured = rng.random(n) < CDF[link](TRUTH[0] + TRUTH[1] * x + TRUTH[2] * z)
    latency = np.where(cured, np.inf, 3 * (1 - rng.random(n) ** np.exp(-0.5 * x - 0.7)))
    unit = rng.exponential(size=n)
    censoring = 6 * unit * np.exp(-0.4 * x) if censor is None else censor(unit, x)
    if step:
        latency, censoring = step * np.ceil(latency / step), step * np.ceil(censoring / step)
    status = (latency <= censoring).astype(int)
    return pd.DataFrame({"time": np.minimum(latency, censoring), "status": status, "x": x, "z": z})


def product_limit_before(time, censored, weights, t, events_first=True):
    survival = 1.0
    for u in np.unique(time[censored & (time < t)]):
        leaving = censored & (time == u)
        at_risk = (time > u) | (leaving if events_first else time == u)
        if weights[leaving].sum():
            survival *= 1 - weights[leaving].sum() / weights[at_risk].sum()
    return survival


def design(make, formula, seed=0, model=cmf.cure, n=None, **options):
    """Build a model on one of the study designs."""
    data = make(np.random.default_rng(seed), **({} if n is None else {"n": n}))
    return model(formula, data, time="time", event="event", **options)


def fit_with_warnings(model, **options):
    """Return the results, and the messages of the warnings that the fit gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.fit(**{"cov_type": "none"} | options)
    return res, [str(item.message) for item in caught]


def offered_horizon(message):
    return float(re.search(r"horizon=([\d.e+]*\d)", message)[1])


@contextmanager
def warns(code, *named):
    """Expect warnings with just this code, which name some columns, values or arguments."""
    with pytest.warns(CureWarning) as caught:
        yield caught
    ours = [item.message for item in caught if isinstance(item.message, CureWarning)]
    assert {warning.code for warning in ours} == {code}
    assert all(any(name in str(warning) for warning in ours) for name in named)
