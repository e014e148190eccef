"""Learners, accuracy on held-out data, and the nonparametric cure curve.

python benchmarks/learners.py [accuracy] [groups] [calibration] [curve] [--write]
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import mannwhitneyu
from sklearn.ensemble import HistGradientBoostingRegressor
from tables import main

import curemodels.formula.api as cmf
from curemodels import diagnostics, metrics
from curemodels.sklearn import CureEstimator

Array = np.ndarray
OUTCOME = {"time": "time", "event": "event"}


def observe(rng: np.random.Generator, cure: Array, latency: Array, leave: Array) -> pd.DataFrame:
    """Return the outcomes, beside the true chance of cure and the true status."""
    cured = rng.random(len(latency)) < cure
    when = np.where(cured, np.inf, latency)
    seen = {"time": np.minimum(when, leave), "event": when <= leave}
    return pd.DataFrame({**seen, "p": cure, "cured": cured})


def tangled(rng: np.random.Generator, n: int, p: int = 5) -> tuple[Array, pd.DataFrame]:
    """Draw features of which one bends cure and two interact. From the fifth on they are noise."""
    x = rng.normal(size=(p, n))
    latency, leave = rng.random(n) ** np.exp(0.5 * x[3]), rng.exponential(np.exp(0.5 - 0.4 * x[1]))
    return x.T, observe(rng, expit(0.8 - x[0] ** 2 + 1.2 * x[1] * x[2]), latency, leave)


def boosting() -> HistGradientBoostingRegressor:
    """Return a learner with the small steps and large leaves that so noisy a response needs."""
    sizes = {"max_iter": 150, "max_leaf_nodes": 15, "min_samples_leaf": 200}
    return HistGradientBoostingRegressor(learning_rate=0.05, early_stopping=False, **sizes)


def accuracy() -> pd.DataFrame:
    """Give the root mean squared error in the chance of cure, on new subjects."""
    rng, rows = np.random.default_rng(1), []
    untuned = HistGradientBoostingRegressor(random_state=0)
    estimators = {
        "Logit": CureEstimator(),
        "Boosting": CureEstimator(learner=boosting()),
        "Boosting, augmented": CureEstimator("augmented", boosting(), random_state=0),
        "Untuned": CureEstimator(learner=untuned),
        "Untuned, augmented": CureEstimator("augmented", untuned, random_state=0),
    }
    for n, p, samples in [(3000, 5, 8), (20_000, 5, 8), (20_000, 100, 2)]:
        errors = []
        for _ in range(samples):
            (x, data), (new, truth) = tangled(rng, n, p), tangled(rng, 10_000, p)
            found = [e.fit(x, data[[*OUTCOME]]).predict(new) for e in estimators.values()]
            found.append(boosting().fit(x, ~data["event"]).predict(new))
            errors.append([np.sqrt(np.mean((one - truth["p"]) ** 2)) for one in found])
        rows.append([n, p, samples, *np.mean(errors, axis=0).round(3)])
    columns = ["n", "Features", "Samples", *estimators, "Censored taken as cured"]
    return pd.DataFrame(rows, columns=columns)


def sites(rng: np.random.Generator, n: int, size: int, slope: float, frailty: float) -> Any:
    """Draw subjects from sites that hold half of the variance of x."""
    site = rng.integers(size, size=n)
    x = (rng.normal(size=size)[site] + rng.normal(size=n)) / np.sqrt(2)
    cure = expit(slope * x + frailty * rng.normal(size=size)[site])
    return observe(rng, cure, 3 * rng.random(n), rng.uniform(0, 12, n)).assign(x=x, site=site)


def groups() -> pd.DataFrame:
    """Compare the AUC of cross-validation by site with the fit's AUC at new sites."""
    rng, rows = np.random.default_rng(3), []
    for size, slope, frailty in [(10, 1.5, 0), (10, 1.5, 0.7), (10, 0, 0.7), (30, 1.5, 0.7)]:
        found = []
        for _ in range(100):
            data, new = (
                sites(rng, 1500, size, slope, frailty),
                sites(rng, 5000, 2000, slope, frailty),
            )
            res = cmf.cure("cure ~ x", data, groups="site", **OUTCOME).fit(cov_type="none")
            checked, predicted = metrics.cross_validate(res, rng=rng), res.predict(new)
            cured, uncured = predicted[new["cured"]], predicted[~new["cured"]]
            truth = mannwhitneyu(cured, uncured).statistic / len(cured) / len(uncured)
            found.append([truth, checked.auc, checked.summary_frame()["auc"].mean()])
        rows.append([size, slope, frailty, len(found), *np.mean(found, axis=0).round(3)])
    columns = ["Sites", "Slope", "Site SD", "Samples", "New sites", "Estimate", "Within folds"]
    return pd.DataFrame(rows, columns=columns)


def leaving_by_latency(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Draw from a Weibull mixture in which z drives both the event's time and leaving."""
    x, z = rng.normal(size=(2, n))
    latency, leave = rng.exponential(np.exp(-0.8 * z)), rng.exponential(4 * np.exp(-0.9 * z))
    return observe(rng, expit(x - 0.5), latency, leave).assign(x=x, z=z)


def calibration() -> pd.DataFrame:
    """Count the intervals that hold the mean prediction of a true model."""
    rng, rows = np.random.default_rng(4), []
    for n, samples in [(2000, 50), (20_000, 25)]:
        found = []
        for _ in range(samples):
            data = leaving_by_latency(rng, n)
            model = cmf.parametric_cure("cure ~ x", data, latency="latency ~ z", **OUTCOME)
            res, new = model.fit(cov_type="none"), leaving_by_latency(rng, n)
            for t in (
                diagnostics.calibration(res),
                diagnostics.calibration(res, data=new, **OUTCOME),
            ):
                inside = t["fitted"].between(t["ci_lower"], t["ci_upper"])
                found.append([100 * inside.mean(), (t["observed"] - t["fitted"]).mean()])
        for name, part in {"The fit's": found[::2], "Held out": found[1::2]}.items():
            inside, gap = np.mean(part, axis=0)
            rows.append([name, n, samples, round(inside, 1), round(gap, 3)])
    return pd.DataFrame(rows, columns=["Data", "n", "Samples", "Inside (%)", "Mean gap"])


def curve() -> pd.DataFrame:
    """Give the default curve's error and coverage, and how often it doubts the censoring."""
    rng, rows, at = np.random.default_rng(5), [], np.linspace(-1.5, 1.5, 7)
    shapes = {
        "Rising": lambda x: expit(0.5 + 0.8 * x),
        "Bent": lambda x: expit(-0.6 + x + 0.3 * x**2),
        "Peaked": lambda x: 0.25 + 0.4 * np.exp(-(x**2)),
    }
    designs = [(shape, n, 0.0) for shape in shapes for n in (300, 3000)] + [("Rising", 3000, 0.9)]
    for shape, n, link in designs:
        truth, found = shapes[shape](at), []
        for _ in range(100):
            x, z = rng.normal(size=(2, n))
            latency = np.minimum(rng.exponential(np.exp(-0.8 * z)), 3)
            leave = rng.exponential(4 * np.exp(-0.3 * x - link * z))
            data = observe(rng, shapes[shape](x), latency, leave).assign(x=x, z=z)
            res = cmf.mixture_cure("cure ~ x", data, latency="latency ~ z", **OUTCOME)
            res = res.fit(cov_type="none")
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                t = diagnostics.cure_curve(res, "x", at=at)
            inside = (t["ci_lower"] < truth) & (truth < t["ci_upper"])
            found.append([np.mean((t["mean"] - truth) ** 2), inside.mean(), bool(caught)])
        error, *shares = np.mean(found, axis=0)
        leaving = "x and z" if link else "x"
        rows.append([shape, n, leaving, round(error**0.5, 3), *np.round(100 * np.array(shares))])
    columns = ["Cure", "n", "Censoring depends on", "RMSE", "Coverage (%)", "Warned (%)"]
    return pd.DataFrame(rows, columns=columns)


if __name__ == "__main__":
    main("learners", accuracy, groups, calibration, curve)
