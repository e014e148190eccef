"""The bias of the Cox mixture, and the coverage of its closed-form intervals.

python benchmarks/mixture.py --write   # also writes docs/tables/mixture_coverage.csv
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import curemodels.formula.api as cmf
from curemodels import NoEstimateError

TABLES = Path(__file__).parent.parent / "docs" / "tables"
SAMPLES = 1000


def cohort(
    rng: np.random.Generator, x: np.ndarray, log_odds: np.ndarray, step: float = 0
) -> pd.DataFrame:
    """Draw a Cox mixture with a log hazard ratio of 0.5 for `x`, whose events end by time 3."""
    latency = 3 * (1 - rng.random(len(x)) ** np.exp(-0.5 * x - 0.7))
    when = np.where(rng.random(len(x)) < expit(log_odds), np.inf, latency)
    leave = rng.uniform(0, 8, len(x))
    if step:
        when, leave = step * np.ceil(when / step), step * np.ceil(leave / step)
    return pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave, "x": x})


def complete(rng: np.random.Generator, n: int = 1000, step: float = 0) -> pd.DataFrame:
    """Follow everyone from time zero."""
    x = rng.uniform(-1.5, 1.5, n)
    return cohort(rng, x, -0.3 + 0.8 * x, step)


def delayed(rng: np.random.Generator, step: float = 0) -> pd.DataFrame:
    """Let a quarter enter at zero and the rest by time 1.5, if they are still event-free."""
    data, entry = complete(rng, step=step), np.maximum(rng.uniform(-0.5, 1.5, 1000), 0)
    data["entry"] = step * (entry // step) if step else entry
    return data[data["entry"] < data["time"]]


def undersampled(rng: np.random.Generator) -> pd.DataFrame:
    """Keep all of the events, and one in five of the others."""
    data = complete(rng, 2000)
    kept = data["event"] | (rng.random(len(data)) < 0.2)
    return data.assign(w=np.where(data["event"], 1, 5))[kept]


def confounded(rng: np.random.Generator) -> pd.DataFrame:
    """Give a treatment `x`, which does nothing to cure, mostly to those likely to be cured."""
    frailty = rng.normal(size=1000)
    treated = (rng.random(1000) < expit(frailty)).astype(int)
    return cohort(rng, treated, 1.5 * frailty).assign(w=1 / expit((2 * treated - 1) * frailty))


def coverage() -> pd.DataFrame:
    """Show the bias and the coverage of 95% intervals. Samples that warn are kept."""
    usual = [-0.3, 0.8, 0.5]
    discrete = {"entry": "entry", "baseline": "discrete"}
    studies = {
        "Complete": (complete, usual, {}),
        "Delayed entry": (delayed, usual, {"entry": "entry"}),
        "Delayed entry, discrete": (partial(delayed, step=0.25), usual, discrete),
        "Undersampled": (undersampled, usual, {"sample_weights": "w"}),
        "Confounded": (confounded, [0, 0, 0.5], {"sample_weights": "w"}),
    }
    rows = []
    for name, (design, truth, options) in studies.items():
        kinds = ["influence"] if "sample_weights" in options else ["nonrobust", "influence"]
        for cov_type in kinds:
            errors, covered, rng = [], [], np.random.default_rng(1)
            for _ in range(SAMPLES):
                model = cmf.mixture_cure("x", design(rng), time="time", event="event", **options)
                try:
                    res = model.fit(cov_type=cov_type)
                except NoEstimateError:
                    continue
                errors.append(np.r_[res.params, res.latency_params] - truth)
                covered.append(np.abs(errors[-1]) < 1.96 * np.r_[res.bse, res.latency_bse])
            bias, shares = np.mean(errors, axis=0), 100 * np.mean(covered, axis=0)
            cells = [f"{b:.3f} ({share:.1f}%)" for b, share in zip(bias, shares, strict=True)]
            rows.append([name, cov_type, *cells, SAMPLES - len(errors)])
    columns = ["Design", "cov_type", "Intercept", "x, cure", "x, latency", "No estimate"]
    return pd.DataFrame(rows, columns=columns)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    warnings.simplefilter("ignore")
    write, table = parser.parse_args().write, coverage()
    print(table.to_string(index=False))
    if write:
        table.to_csv(TABLES / "mixture_coverage.csv", index=False)
