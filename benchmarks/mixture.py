"""The Cox mixture: its speed and memory as ratios, and the coverage of its closed-form intervals.

    python benchmarks/mixture.py                    # everything; needs lifelines
    python benchmarks/mixture.py coverage --write   # also writes docs/tables/mixture_coverage.csv

Times are processor times on one core.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from speed import COLON, FORMULA, build, lifelines_cox, peak_bytes, registry

import curemodels.formula.api as cmf
from curemodels import NoEstimateError

TABLES = Path(__file__).parent.parent / "docs" / "tables"
SAMPLES = 1000


def seconds(*works: Callable[[], object], repeats: int = 3) -> np.ndarray:
    """Return each one's shortest time. They take turns, so that they share any disturbance."""
    times = np.empty((repeats, len(works)))
    for k, j in np.ndindex(times.shape):
        start = time.process_time()
        works[j]()
        times[k, j] = time.process_time() - start
    return times.min(axis=0)


def closed_form(frame: pd.DataFrame) -> pd.Series:
    """Go from a `registry` frame to the sandwich's errors, the dearer of the two closed forms."""
    formula = "cure ~ " + " + ".join(frame.columns[:-2])
    model = cmf.mixture_cure(formula, frame, time="time", event=~frame["censored"])
    return model.fit(cov_type="influence").bse


def speed() -> pd.DataFrame:
    """Time a replicate on colon, and fits of ten terms to many rows."""
    model = cmf.mixture_cure(FORMULA, COLON, time="time", event="status")
    ours, cox = seconds(lambda: model.fit(n_boot=200, rng=1), lifelines_cox, repeats=5)
    rows = [("Colon replicate / one lifelines Cox fit", ours / 200 / cox, "<= 0.05")]
    frames = [registry(n) for n in (10**4, 10**5, 10**6)]
    ipcw, small, middle, large = seconds(
        lambda: build(frames[1]).fit(cov_type="influence").bse,
        *(partial(closed_form, frame) for frame in frames),
    )
    rows += [
        ("100,000 rows / closed-form IPCW", middle / ipcw, "<= 3"),
        ("100,000 rows / 10,000 rows", middle / small, "<= 15"),
        ("1,000,000 rows / 100,000 rows", large / middle, "<= 15"),
    ]
    for frame in frames[1:]:
        ratio = peak_bytes(partial(closed_form, frame)) / (len(frame) * 11 * 8)
        rows.append((f"{len(frame):,} rows: added peak memory / design", ratio, "< 10"))
    return pd.DataFrame(rows, columns=["Measure", "Ratio", "Target"]).round(3)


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


def main() -> None:
    """Run the parts that were asked for."""
    parts = {part.__name__: part for part in (speed, coverage)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        table = parts[name]()
        print(table.to_string(index=False))
        if arguments.write:
            table.to_csv(TABLES / f"mixture_{name}.csv", index=False)


if __name__ == "__main__":
    main()
