"""Predictions and their accuracy: bias of the measures, and coverage of averages.

python benchmarks/metrics.py [accuracy] [coverage] [--write]
"""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import mannwhitneyu
from tables import main

import curemodels.formula.api as cmf
from curemodels import metrics

Array = np.ndarray
OUTCOME = {"time": "time", "event": "event"}
FORMULA = "cure ~ arm + x"


def true_cure(x: Array, arm: Array | int) -> Array:
    """Return the chance of cure."""
    return expit(-0.3 + 0.8 * x + 0.6 * arm)


def true_rate(x: Array) -> Array:
    """Return the hazard of the uncured."""
    return np.exp(0.3 + 0.3 * x)


def true_survival(x: Array, arm: int, t: float) -> Array:
    """Return the chance of no event by `t`."""
    return true_cure(x, arm) + (1 - true_cure(x, arm)) * np.exp(-true_rate(x) * t)


def draw(rng: np.random.Generator, n: int, dropout: float = 0.1) -> pd.DataFrame:
    """Draw a cohort in which x drives the arm, cure, the timing of events and dropout."""
    x = rng.uniform(-1.5, 1.5, n)
    arm = (rng.random(n) < expit(x)).astype(int)
    cured = rng.random(n) < true_cure(x, arm)
    when = np.where(cured, np.inf, rng.exponential(1 / true_rate(x)))
    leave = np.minimum(rng.exponential(np.exp(-0.5 * x) / dropout), 8)
    seen = {"time": np.minimum(when, leave), "event": when <= leave}
    return pd.DataFrame({**seen, "x": x, "arm": arm, "cured": cured})


def on_labels(predicted: pd.Series, cured: pd.Series) -> Array:
    """Return the Brier score and the AUC, where cure is known."""
    pairs = mannwhitneyu(predicted[cured], predicted[~cured]).statistic
    return np.array([np.mean((predicted - cured) ** 2), pairs / cured.sum() / (~cured).sum()])


def accuracy() -> pd.DataFrame:
    """Compare each measure with the same one on the true labels of the same subjects."""
    rng, rows = np.random.default_rng(1), []
    res = cmf.cure(FORMULA, draw(rng, 1000), **OUTCOME).fit(cov_type="none")

    def new_data(data: pd.DataFrame) -> Array:
        found = [f(res, data, **OUTCOME) for f in (metrics.brier_score, metrics.auc)]
        return found - on_labels(res.predict(data), data["cured"])

    def censored_as_cured(data: pd.DataFrame) -> Array:
        predicted = res.predict(data)
        return on_labels(predicted, ~data["event"]) - on_labels(predicted, data["cured"])

    def cross_validated(data: pd.DataFrame) -> Array:
        model, fresh = cmf.cure(FORMULA, data, **OUTCOME), draw(rng, 5000)
        found, fitted = metrics.cross_validate(model, rng=rng), model.fit(cov_type="none")
        return [found.brier_score, found.auc] - on_labels(fitted.predict(fresh), fresh["cured"])

    for label, error, n, dropout, samples in [
        ("New data", new_data, 100, 0.3, 300),
        ("New data", new_data, 1000, 0.1, 200),
        ("New data", new_data, 1000, 0.3, 200),
        ("Censored taken as cured", censored_as_cured, 1000, 0.3, 200),
        ("Cross-validation, against new subjects", cross_validated, 500, 0.1, 200),
    ]:
        errors = np.array([error(draw(rng, n, dropout)) for _ in range(samples)])
        pairs = zip(errors.mean(axis=0), errors.std(axis=0), strict=True)
        rows.append([label, n, dropout, samples, *(f"{m:.4f} ({sd:.4f})" for m, sd in pairs)])
    columns = ["Measure", "n", "Dropout rate", "Samples", "Brier bias (SD)", "AUC bias (SD)"]
    return pd.DataFrame(rows, columns=columns)


def coverage() -> pd.DataFrame:
    """Count the 95% intervals by arm that hold the truth: of the sample, and of the population."""
    population = np.linspace(-1.5, 1.5, 3001)
    truths = {
        "Cure": lambda x, arm: true_cure(x, arm).mean(),
        "Survival at 1": lambda x, arm: true_survival(x, arm, 1).mean(),
        "Cure, given no event by 1": lambda x, arm: (
            true_cure(x, arm).mean() / true_survival(x, arm, 1).mean()
        ),
    }
    frames = {
        "Cure": lambda res: res.get_prediction(by="arm").summary_frame(),
        "Survival at 1": lambda res: res.get_survival(times=1, by="arm").summary_frame(),
        "Cure, given no event by 1": lambda res: res.get_prediction(
            by="arm", conditional_after=1
        ).summary_frame(),
    }
    rng, covered = np.random.default_rng(2), defaultdict(list)
    for label, build, cov_type, quantities, samples in [
        ("IPCW", cmf.cure, "influence", ["Cure"], 250),
        ("Cox mixture", cmf.mixture_cure, "nonrobust", ["Cure"], 150),
        ("Weibull", cmf.parametric_cure, "nonrobust", ["Cure"], 100),
        ("IPCW", cmf.cure, "bootstrap", list(truths), 75),
    ]:
        for _ in range(samples):
            data = draw(rng, 400)
            res = build(FORMULA, data, **OUTCOME).fit(cov_type=cov_type, n_boot=99, rng=rng)
            for name in quantities:
                for arm, (lower, upper) in enumerate(frames[name](res).to_numpy()[:, -2:]):
                    values = (truths[name](x, arm) for x in (data["x"], population))
                    covered[label, cov_type, name].append([lower < x < upper for x in values])
    rows = [
        [*key, len(hits), *(100 * np.mean(hits, axis=0)).round(1)] for key, hits in covered.items()
    ]
    columns = ["Model", "cov_type", "Quantity", "Intervals", "Sample (%)", "Population (%)"]
    return pd.DataFrame(rows, columns=columns)


if __name__ == "__main__":
    main("metrics", accuracy, coverage)
