"""Speed and memory, as ratios measured in one run.

    python benchmarks/speed.py            # everything; needs lifelines, and R for two rows
    python benchmarks/speed.py --write    # and put the tables in the manual
    python benchmarks/speed.py --quick    # a tenth of the rows, in the large fits
    python benchmarks/speed.py waits size

A unit is one lifelines Cox fit on the colon data. All runs on one core, but the row for n_jobs.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import io
import shutil
import subprocess
import tempfile
import time
import tracemalloc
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
from sklearn.ensemble import HistGradientBoostingRegressor
from tables import main

import curemodels
import curemodels.formula.api as cmf
from curemodels import censoring, datasets, diagnostics, metrics
from curemodels.sklearn import CureEstimator

COLON = datasets.load_colon()
FORMULA = "cure ~ trt + surgery + center(age) + sex + obstruction + adherence + depth + nodes"
MODEL = cmf.cure(FORMULA, COLON, time="time", event="status")
FRAME = (
    pd.DataFrame(MODEL.exog[:, 1:]).add_prefix("x").assign(time=MODEL.time, censored=~MODEL.event)
)
Rows = Iterator[dict[str, str]]
OUTCOME = {"time": "time", "event": "event"}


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


def registry(n: int, p: int = 10) -> pd.DataFrame:
    """Draw untied times for `p` normal covariates, of which five matter, at 10,000 sites."""
    rng = np.random.default_rng(1)
    exog = rng.normal(size=(p, n))
    cured = rng.random(n) < expit(-0.5 + 0.5 * exog[:5].sum(axis=0))
    latency = 3 * rng.random(n) ** np.exp(0.3 * exog[0])
    leaving = rng.exponential(5 * np.exp(0.3 * exog[1]))
    event = ~cured & (latency <= leaving)
    outcome = {"time": np.where(event, latency, leaving), "event": event}
    return pd.DataFrame(exog.T).add_prefix("x").assign(**outcome, site=rng.integers(10**4, size=n))


def build(frame: pd.DataFrame, model: Any = cmf.cure, **options: Any) -> Any:
    """Build a model with every covariate of a `registry`."""
    formula = "cure ~ " + " + ".join(frame.filter(regex="^x"))
    return model(formula, frame, **OUTCOME, **options)


def closed_form(frame: pd.DataFrame, estimator: str = "ipcw", **options: Any) -> object:
    """Go from the frame to an IPCW estimator's closed-form errors."""
    return build(frame, **options).fit(cov_type="influence", estimator=estimator).bse


def trial(n: int = 6000) -> pd.DataFrame:
    """Draw three arms and four continuous terms, with dropout and a staggered close."""
    rng = np.random.default_rng(1)
    x, arm = rng.normal(size=(4, n)), rng.integers(3, size=n)
    cured = rng.random(n) < expit(-0.5 + 0.3 * arm + 0.4 * x.sum(axis=0))
    latency = np.minimum(1.2 * rng.weibull(1.3, n) * np.exp(0.2 * x[0]), 6)
    leaving = np.minimum(rng.exponential(15 * np.exp(0.3 * x[1])), rng.uniform(6, 10, n))
    event = ~cured & (latency <= leaving)
    columns = {"arm": np.array(list("ABC"))[arm], "time": np.where(event, latency, leaving)}
    return pd.DataFrame(x.T).add_prefix("x").assign(**columns, event=event)


def of_trial(model: Any, frame: pd.DataFrame | None = None, **options: Any) -> Any:
    """Build a model with every term of a `trial`."""
    frame = trial() if frame is None else frame
    return model("cure ~ arm + x0 + x1 + x2 + x3", frame, **(options or OUTCOME))


def loans(n: int = 20_000) -> pd.DataFrame:
    """Draw monthly loans, whose vintage is the number of months for which they can be seen."""
    rng = np.random.default_rng(1)
    score, vintage = rng.normal(size=n), rng.integers(1, 37, n)
    latency = np.ceil(10 * rng.weibull(1.4, n)).clip(max=30)
    leaving = np.minimum(vintage, np.ceil(rng.exponential(60, n)))
    event = (rng.random(n) > expit(1.5 + 0.8 * score)) & (latency <= leaving)
    time = np.where(event, latency, leaving)
    return pd.DataFrame({"score": score, "vintage": vintage, "time": time, "event": event})


def in_units(calls: dict[str, Callable[[], object]]) -> Rows:
    """Time each call between fits of the unit, and give the median of three such ratios."""
    for name, call in calls.items():
        runs = np.array([seconds(lifelines_cox, call, lifelines_cox, repeats=1) for _ in range(3)])
        units = np.median(runs[:, 1] / runs[:, ::2].mean(axis=1))
        yield {"Call": name, "Units": f"{units:.3g}", "Seconds": f"{np.median(runs[:, 1]):.2f}"}


def waits() -> Rows:
    """Time the default calls that users make first, on a `trial` unless they say otherwise."""
    models = {"IPCW": cmf.cure, "Cox mixture": cmf.mixture_cure, "Weibull": cmf.parametric_cure}
    calls: dict[str, Callable[[], object]] = {}
    for name, model in zip(models, map(of_trial, models.values()), strict=True):
        calls[f"{name}: fit()"] = partial(model.fit, rng=1)
        calls[f"{name}: get_survival(by=)"] = partial(model.fit(rng=1).get_survival, by="arm")
    for name in ("augmented", "targeted"):
        calls[f"fit(estimator='{name}')"] = partial(of_trial(cmf.cure).fit, estimator=name, rng=1)
    calls["compare_distributions"] = partial(diagnostics.compare_distributions, model)

    outcome = {"time": "time", "event": "status"}
    weibull = cmf.parametric_cure(FORMULA, COLON, **outcome).fit()
    years = {"by": "trt", "times": 365.25 * np.arange(1, 6)}
    late = COLON["time"] * np.random.default_rng(1).uniform(-0.5, 0.5, len(COLON)).clip(0)
    entered = cmf.parametric_cure(FORMULA, COLON, **outcome, entry=late)
    calls |= {
        "Colon, IPCW: fit()": partial(MODEL.fit, rng=1),
        "Colon, Weibull: get_survival(by=), 5 times": partial(weibull.get_survival, **years),
        "Colon, Weibull: get_rmst(by=), 5 times": partial(weibull.get_rmst, **years),
        "Colon, entry=: compare_distributions": partial(
            diagnostics.compare_distributions, entered
        ),
    }
    for name, term in {"as a number": "vintage", "by quarter": "C((vintage - 1) // 3)"}.items():
        book = cmf.cure(f"cure ~ score + {term}", loans(), **OUTCOME, horizon=12)
        calls[f"20,000 loans, vintage {name}: check()"] = book.check
    return in_units(calls)


def others() -> Rows:
    """Time the other public calls that do real work, with their defaults, on a `trial`."""
    data = trial()
    ipcw, cox, weibull = map(of_trial, (cmf.cure, cmf.mixture_cure, cmf.parametric_cure))
    res, smooth = ipcw.fit(rng=1), weibull.fit()
    visits = data.assign(
        lower=np.where(data["event"], np.floor(4 * data["time"]) / 4, data["time"]),
        upper=np.ceil(4 * data["time"].where(data["event"])) / 4,
    )
    table = curemodels.LifeTable(datasets.make_life_table(), hazard="hazard")
    relative = cmf.parametric_cure(
        "cure ~ arm",
        datasets.make_trial(rng=1),
        time="years",
        event="died",
        background_hazard=table.match(age="age", year="randomized"),
    )
    life_years = partial(relative.fit().get_rmst, times=80, by="arm", kind="all_cause")
    x, y = data.filter(regex="^x"), data[list(OUTCOME)]
    learner = CureEstimator(learner=HistGradientBoostingRegressor(random_state=1))
    calls = {
        "IPCW: get_prediction(by=)": partial(res.get_prediction, by="arm"),
        "IPCW: get_margeff()": res.get_margeff,
        "IPCW: get_rmst(by=)": partial(res.get_rmst, by="arm"),
        "IPCW: get_quantile(by=, q=0.25)": partial(res.get_quantile, by="arm", q=0.25),
        "Weibull: get_rmst(by=)": partial(smooth.get_rmst, by="arm"),
        "Weibull: get_hazard(by=)": partial(smooth.get_hazard, by="arm"),
        "Weibull: get_quantile(by=, q=0.25)": partial(smooth.get_quantile, by="arm", q=0.25),
        "Weibull: get_survival(by=).replicates": lambda: smooth.get_survival(by="arm").replicates,
        "Life table: fit()": relative.fit,
        "Life table: get_rmst(by=)": life_years,
        "Life table: get_rmst(by=).replicates": lambda: life_years().replicates,
        "Spline: fit()": of_trial(cmf.parametric_cure, **OUTCOME, dist="spline").fit,
        "interval=: fit()": of_trial(cmf.parametric_cure, visits, interval=("lower", "upper")).fit,
        "AFT mixture: fit()": of_trial(cmf.mixture_cure, **OUTCOME, latency_model="aft").fit,
        "IPCW: fit_regularized()": ipcw.fit_regularized,
        "IPCW: fit_regularized(method='scad')": partial(ipcw.fit_regularized, "scad"),
        "IPCW: fit_regularized(alpha='cv')": partial(ipcw.fit_regularized, alpha="cv", rng=1),
        "IPCW, 500 terms: fit_regularized()": build(
            registry(5000, 500), censor="censor ~ x1"
        ).fit_regularized,
        "Cox mixture: fit_regularized()": cox.fit_regularized,
        "check()": res.check,
        "goodness_of_fit": partial(diagnostics.goodness_of_fit, res),
        "cure_curve": partial(diagnostics.cure_curve, res),
        "calibration": partial(diagnostics.calibration, res),
        "horizon_sensitivity": partial(diagnostics.horizon_sensitivity, res),
        "auc": partial(metrics.auc, res, data, **OUTCOME),
        "cross_validate": partial(metrics.cross_validate, ipcw, rng=1),
        "CureEstimator with boosting: fit": partial(learner.fit, x, y),
        "save(remove_data=True)": lambda: res.save(io.BytesIO(), remove_data=True),
    }
    return in_units(calls)


def ratios(share: float) -> Rows:
    """Set our fits against other software, and against each other."""

    def row(what: str, above: float, below: float) -> dict[str, str]:
        unit, scale = ("s", 1) if max(above, below) >= 0.5 else ("ms", 1000)
        measured = f"{scale * above:.3g} / {scale * below:.3g} {unit}"
        return {"Comparison": what, "Ratio": f"{above / below:.3g}", "Times": measured}

    fits = (partial(MODEL.fit, n_boot=size, rng=1) for size in (999, 1999))
    fewer, more, theirs = seconds(*fits, partial(python_replicates, 20), repeats=5)
    replicate = (more - fewer) / 1000
    yield row("Colon replicate: lifelines and statsmodels / IPCW", theirs / 20, replicate)
    yield row("Colon replicate: R / IPCW", r_seconds("bootstrap", FRAME), replicate)

    frame = registry(n := int(share * 10**6))
    theirs = r_seconds("coxph", frame.drop(columns="site").assign(event=~frame["event"]))
    (ours,) = seconds(partial(closed_form, frame), repeats=2)
    yield row(f"{n:,} rows: R's coxph alone / closed-form IPCW", theirs, ours)

    frame = registry(10**5)
    for name, model in {"IPCW": cmf.cure, "Cox mixture": cmf.mixture_cure}.items():
        times = seconds(
            lambda model=model: build(frame, model).fit(rng=1),
            lambda model=model: build(frame, model).fit(cov_type="influence"),
        )
        yield row(f"100,000 rows, {name}: default / closed form", *times)

    def cold(n_jobs: int) -> None:
        MODEL.fit(n_boot=25_000, rng=1, n_jobs=n_jobs)
        get_reusable_executor().shutdown(kill_workers=True)

    times = seconds(partial(cold, 1), partial(cold, 2), repeats=1)
    yield row("25,000 colon replicates: n_jobs=1 / n_jobs=2", *times)


FITS: dict[str, Callable[[pd.DataFrame], object]] = {
    "IPCW": closed_form,
    "IPCW, by period": partial(closed_form, censor_model=censoring.Cox(periods=4)),
    "IPCW, 10,000 strata": partial(closed_form, censor_model=censoring.Cox(strata="site")),
    "Augmented": partial(closed_form, estimator="augmented"),
    "Targeted": partial(closed_form, estimator="targeted"),
    "Adaptive lasso": lambda frame: build(frame).fit_regularized(),
    "Cox mixture": lambda frame: build(frame, cmf.mixture_cure).fit(cov_type="nonrobust"),
    "Weibull mixture": lambda frame: build(frame, cmf.parametric_cure).fit(),
}


def size(share: float) -> Rows:
    """Time each fit of ten terms, from the frame to closed-form errors, at two sizes."""
    small, large = registry(int(share * 10**5)), registry(int(share * 10**6))
    for name, fit in FITS.items():
        few, many = seconds(partial(fit, small), partial(fit, large), repeats=2)
        yield {
            "Fit": name,
            "Seconds": f"{few:.2f}",
            "Ten times the rows": f"{many / few:.1f}",
            "Memory over design": f"{peak_bytes(partial(fit, large)) / (len(large) * 11 * 8):.1f}",
        }


def memory(share: float) -> Rows:
    """Measure the peak of large predictions, against their result or the design."""
    res, data = of_trial(cmf.parametric_cure).fit(), trial(n := int(share * 10**6))
    times, few = np.linspace(0.1, 5, 100), data[: n // 50]
    sites = trial(20_000).assign(site=np.arange(20_000) % 100)
    by_site = cmf.cure("C(site) + x0 + x1", sites, **OUTCOME, censor="censor ~ x1")
    by_level = partial(by_site.fit(cov_type="influence").get_prediction, by="site")
    for name, call, basis, values in [
        ("predict_survival", partial(res.predict_survival, data, times), "result", 100 * n),
        ("predict_hazard", partial(res.predict_hazard, data, times), "result", 100 * n),
        ("get_survival, by row", partial(res.get_survival, few, times), "result", 200 * len(few)),
        ("get_prediction(by=), 100 levels", by_level, "design", by_site.exog.size),
    ]:
        peak = peak_bytes(call)
        multiple = f"{peak / (8 * values):.1f} times the {basis}"
        yield {"Call": name, "Peak, MB": f"{peak / 1e6:.0f}", "That is": multiple}


if __name__ == "__main__":
    main("speed", waits, others, ratios, size, memory)
