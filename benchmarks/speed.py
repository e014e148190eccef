"""Speed and memory, as ratios measured in one run.

    python benchmarks/speed.py            # everything; needs lifelines, and R for two rows
    python benchmarks/speed.py --write    # and put the tables in the manual
    python benchmarks/speed.py --quick    # a tenth of the rows
    python benchmarks/speed.py colon size

Everything runs on one core, except the rows for ``n_jobs=2``.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse
import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib.externals.loky import get_reusable_executor
from lifelines import CoxPHFitter
from scipy.special import expit

import curemodels
import curemodels.formula.api as cmf
from curemodels import censoring

TABLES = Path(__file__).parents[1] / "docs/tables"
COLON = curemodels.datasets.load_colon()
FORMULA = "cure ~ trt + surgery + center(age) + sex + obstruction + adherence + depth + nodes"
MODEL = cmf.cure(FORMULA, COLON, time="time", event="status")
FRAME = (
    pd.DataFrame(MODEL.exog[:, 1:]).add_prefix("x").assign(time=MODEL.time, censored=~MODEL.event)
)
Rows = Iterator[dict[str, str]]


def seconds(*works: Callable[[], object], repeats: int = 3) -> np.ndarray:
    """Return each one's shortest time. They take turns, so that they share any disturbance."""
    times = np.empty((repeats, len(works)))
    for k, j in np.ndindex(times.shape):
        start = time.perf_counter()
        works[j]()
        times[k, j] = time.perf_counter() - start
    return times.min(axis=0)


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that `work` added, as Python and NumPy count it."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ratio(what: str, above: float, below: float, target: str = "") -> dict[str, str]:
    """Make a row that compares two times."""
    unit, scale = ("s", 1) if max(above, below) >= 0.5 else ("ms", 1000)
    measured = f"{scale * above:.3g} / {scale * below:.3g} {unit}"
    return {"Comparison": what, "Ratio": f"{above / below:.3g}", "Aim": target, "Times": measured}


def r_seconds(task: str, frame: pd.DataFrame) -> float:
    """Return the time that ``speed.R`` reports, or NaN without R."""
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        frame.to_numpy(dtype=float).T.tofile(path)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", str(script), task, str(path), *map(str, frame.shape)]
        return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def lifelines_cox(frame: pd.DataFrame = FRAME) -> CoxPHFitter:
    """Fit the colon censoring model with lifelines."""
    return CoxPHFitter().fit(frame, "time", "censored")


def python_replicates(n: int) -> None:
    """Bootstrap with lifelines and statsmodels."""
    for rows in np.random.default_rng(1).integers(len(FRAME), size=(n, len(FRAME))):
        frame = FRAME.iloc[rows].reset_index(drop=True)
        cox = lifelines_cox(frame)
        baseline = cox.baseline_cumulative_hazard_.iloc[:, 0]
        before = np.r_[0, baseline][np.searchsorted(baseline.index, frame["time"])]
        weights = ~frame["censored"] * np.exp(before * cox.predict_partial_hazard(frame))
        sm.GLM(1 - weights.to_numpy(), MODEL.exog[rows], sm.families.Binomial()).fit()


def colon(_: int) -> Rows:
    """Time a replicate of each estimator, as a default fit's time over its 999 replicates."""
    ours, theirs = seconds(partial(MODEL.fit, rng=1), partial(python_replicates, 20), repeats=5)
    yield ratio(
        "lifelines and statsmodels / IPCW replicate", theirs / 20, ours / 999, "70 or more"
    )
    yield ratio("R / IPCW replicate", r_seconds("bootstrap", FRAME), ours / 999, "35 or more")
    mixture = cmf.mixture_cure(FORMULA, COLON, time="time", event="status")
    fits = {
        "Mixture": (mixture.fit, "0.05"),
        "Targeted": (partial(MODEL.fit, estimator="targeted"), "0.2"),
        "Augmented": (partial(MODEL.fit, estimator="augmented"), ""),
    }
    for name, (fit, target) in fits.items():
        ours, cox = seconds(partial(fit, rng=1), lambda: [lifelines_cox() for _ in range(5)])
        yield ratio(f"{name} replicate / one lifelines Cox fit", ours / 999, cox / 5, target)
    ours, cox = seconds(partial(MODEL.fit_regularized, alpha="cv", rng=1), lifelines_cox)
    yield ratio("Lasso path with 10-fold CV / one lifelines Cox fit", ours, cox, "10")

    def cold(n_jobs: int) -> None:
        MODEL.fit(n_boot=25_000, rng=1, n_jobs=n_jobs)
        get_reusable_executor().shutdown(kill_workers=True)

    times = seconds(partial(cold, 1), partial(cold, 2), repeats=2)
    yield ratio("25,000 replicates: n_jobs=1 / n_jobs=2", *times, "1.6 or more")


def registry(n: int, p: int = 10, closing: float = np.inf) -> pd.DataFrame:
    """Draw untied times for `p` normal covariates, of which five matter, at 10,000 sites."""
    rng = np.random.default_rng(1)
    exog = rng.normal(size=(p, n))
    cured = rng.random(n) < expit(-0.5 + 0.5 * exog[:5].sum(axis=0))
    latency = 3 * rng.random(n) ** np.exp(0.3 * exog[0])
    leaving = np.minimum(rng.exponential(5 * np.exp(0.3 * exog[1])), closing)
    event = ~cured & (latency <= leaving)
    outcome = {"time": np.where(event, latency, leaving), "event": event}
    return pd.DataFrame(exog.T).add_prefix("x").assign(**outcome, site=rng.integers(10**4, size=n))


def build(frame: pd.DataFrame, model: Any = cmf.cure, **options: Any) -> Any:
    """Build a model with every covariate of a `registry`."""
    formula = "cure ~ " + " + ".join(frame.filter(regex="^x"))
    return model(formula, frame, time="time", event="event", **options)


def closed_form(frame: pd.DataFrame, estimator: str = "ipcw", **options: Any) -> object:
    """Go from the frame to an IPCW estimator's closed-form errors."""
    return build(frame, **options).fit(cov_type="influence", estimator=estimator).bse


#: Each fit, with its aim against plain IPCW.
FITS: dict[str, tuple[Callable[[pd.DataFrame], object], str]] = {
    "IPCW": (closed_form, ""),
    "IPCW, by period": (partial(closed_form, censor_model=censoring.Cox(periods=4)), ""),
    "IPCW, 10,000 strata": (partial(closed_form, censor_model=censoring.Cox(strata="site")), "3"),
    "Augmented": (partial(closed_form, estimator="augmented"), ""),
    "Targeted": (partial(closed_form, estimator="targeted"), "10"),
    "Adaptive lasso": (lambda frame: build(frame).fit_regularized(), ""),
    "Cox mixture": (lambda frame: build(frame, cmf.mixture_cure).fit(cov_type="nonrobust"), "3"),
    "Weibull mixture": (lambda frame: build(frame, cmf.parametric_cure).fit(), "5"),
}


def size(rows: int) -> Rows:
    """Time each fit of ten terms, from the frame to closed-form errors, at two sizes."""
    small, large = registry(rows // 10), registry(rows)
    first = seconds(*(partial(fit, small) for fit, _ in FITS.values()), repeats=5)
    for (name, (fit, target)), time_small in zip(FITS.items(), first, strict=True):
        (time_large,) = seconds(partial(fit, large), repeats=2)
        yield {
            "Fit": name,
            "Seconds": f"{time_small:.2f}",
            "Over IPCW": f"{time_small / first[0]:.1f}" + (f" (aim {target})" if target else ""),
            "Ten times the rows": f"{time_large / time_small:.1f}",
            "Memory over design": f"{peak_bytes(partial(fit, large)) / (rows * 11 * 8):.1f}",
        }


def others(rows: int) -> Rows:
    """Time a large fit against R's Cox fit alone, and paths of many terms."""
    frame = registry(rows)
    theirs = r_seconds("coxph", frame.drop(columns="site").assign(event=~frame["event"]))
    (ours,) = seconds(partial(closed_form, frame), repeats=2)
    yield ratio(f"{rows:,} rows: R's coxph alone / whole IPCW fit", theirs, ours, "2 or more")
    wide = build(registry(5000, 500), censor="censor ~ x1")
    times = seconds(wide.fit_regularized, lifelines_cox, repeats=2)
    yield ratio("Lasso path, 5,000 rows and 500 terms / one lifelines Cox fit on colon", *times)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (colon, size, others)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true")
    mode.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        table = pd.DataFrame(parts[name](10**5 if arguments.quick else 10**6))
        print(table.to_string(index=False), end="\n\n", flush=True)
        if arguments.write:
            table.to_csv(TABLES / f"speed_{name}.csv", index=False)
