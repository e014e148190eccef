"""Speed and memory, as ratios to what a user would do without curemodels.

    python benchmarks/speed.py            # everything; needs lifelines, and R for two rows
    python benchmarks/speed.py --quick    # a tenth of the rows
    python benchmarks/speed.py colon selection

Everything runs on one core, except the rows for ``n_jobs=2``.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib.externals.loky import get_reusable_executor
from lifelines import CoxPHFitter
from scipy.special import expit

import curemodels
import curemodels.formula.api as cmf

COLON = curemodels.datasets.load_colon()
FORMULA = "cure ~ trt + surgery + center(age) + sex + obstruction + adherence + depth + nodes"
MODEL = cmf.cure(FORMULA, COLON, time="time", event="status")
FRAME = (
    pd.DataFrame(MODEL.exog[:, 1:]).add_prefix("x").assign(time=MODEL.time, censored=~MODEL.event)
)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that `work` added, as Python and NumPy count it."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(what: str, ratio: float, target: str, detail: str) -> None:
    """Print one row."""
    print(f"{what:<58}{ratio:>8.3g}  {target:<8} {detail}", flush=True)


def r_seconds(task: str, frame: pd.DataFrame) -> float | None:
    """Return the time that ``speed.R`` reports, or None without R."""
    if not shutil.which("Rscript"):
        print(f"({task}: Rscript is not installed, so there is no comparison with R)")
        return None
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


def colon(_: int) -> None:
    """Time a bootstrap replicate of each estimator."""
    ours = seconds(lambda: MODEL.fit(rng=1), 5) / 999
    theirs = seconds(lambda: python_replicates(20)) / 20
    detail = f"{1e3 * theirs:.1f} ms / {1e3 * ours:.2f} ms"
    show("Colon replicate: lifelines and statsmodels / ours", theirs / ours, ">= 70", detail)
    if in_r := r_seconds("bootstrap", FRAME):
        detail = f"{1e3 * in_r:.1f} ms / {1e3 * ours:.2f} ms"
        show("Colon replicate: R survival and Newton / ours", in_r / ours, ">= 25", detail)
    cox = seconds(lifelines_cox, 10)
    mixture = cmf.mixture_cure(FORMULA, COLON, time="time", event="status")
    ours = seconds(lambda: mixture.fit(n_boot=300, rng=1)) / 300
    detail = f"{1e3 * ours:.1f} ms / {1e3 * cox:.1f} ms"
    show("Colon mixture replicate / one lifelines Cox fit", ours / cox, "<= 0.25", detail)


def registry(n: int, p: int = 10) -> pd.DataFrame:
    """Draw untied times for `p` normal covariates, of which five matter."""
    rng = np.random.default_rng(1)
    exog = rng.normal(size=(p, n))
    cured = rng.random(n) < expit(-0.5 + 0.5 * exog[:5].sum(axis=0))
    latency = 3 * rng.random(n) ** np.exp(0.3 * exog[0])
    censoring = rng.exponential(5 * np.exp(0.3 * exog[1]))
    event = ~cured & (latency <= censoring)
    frame = pd.DataFrame(exog.T).add_prefix("x")
    return frame.assign(time=np.where(event, latency, censoring), censored=~event)


def build(frame: pd.DataFrame, censor: str | None = None) -> curemodels.IPCWCure:
    """Build the model with every covariate of a `registry`."""
    formula = "cure ~ " + " + ".join(frame.columns[:-2])
    return cmf.cure(formula, frame, time="time", event=~frame["censored"], censor=censor)


def selection(_: int) -> None:
    """Time penalized paths."""
    cox = seconds(lifelines_cox, 10)
    ours = seconds(lambda: MODEL.fit_regularized(alpha="cv", rng=1), 5)
    show(
        "Colon path with 10-fold CV / one lifelines Cox fit", ours / cox, "<= 10", f"{ours:.2f} s"
    )
    wide = build(registry(5000, 500), "censor ~ x1")
    for rule in ("bic", "cv"):
        ours = seconds(lambda rule=rule: wide.fit_regularized(alpha=rule, rng=1), 1)
        what = f"n = 5,000, p = 500 path, {rule} / one colon lifelines Cox fit"
        show(what, ours / cox, "", f"{ours:.1f} s")


def scale(rows: int) -> None:
    """Time large fits, from the frame to closed-form errors."""
    times = {}
    for n in (rows // 10, rows, rows * 10):
        frame = registry(n)

        def fit(frame: pd.DataFrame = frame) -> object:
            return build(frame).fit(cov_type="influence").bse

        times[n] = seconds(fit)
        if n == rows and (in_r := r_seconds("coxph", frame)):
            detail = f"{in_r:.1f} s / {times[n]:.2f} s"
            show(f"{n:,} rows: R coxph alone / our whole fit", in_r / times[n], ">= 2", detail)
        if n >= rows:
            peak = peak_bytes(fit)
            what = f"{n:,} rows: added peak memory / design matrix"
            show(what, peak / (n * 11 * 8), "< 10", f"{peak / 2**20:,.0f} MiB")
            detail = f"{times[n]:.2f} s / {times[n // 10]:.2f} s"
            show(f"{n:,} rows / {n // 10:,} rows", times[n] / times[n // 10], "<= 15", detail)
    model = build(registry(rows // 50))
    model.fit(n_boot=2, rng=1)
    few, many = (peak_bytes(lambda k=k: model.fit(n_boot=k, rng=1)) for k in (20, 200))
    show(
        "Bootstrap peak memory, 200 / 20 replicates", many / few, "~ 1", f"{many / 2**20:.0f} MiB"
    )


def parallel(_: int) -> None:
    """Time two workers, counting their start."""

    def cold(n_boot: int, n_jobs: int) -> float:
        get_reusable_executor().shutdown(kill_workers=True)
        return seconds(lambda: MODEL.fit(n_boot=n_boot, rng=1, n_jobs=n_jobs), 1)

    for name, n_boot, target in (("Short", 999, "~ 1"), ("Long", 25_000, ">= 1.6")):
        one, two = np.min([[cold(n_boot, 1), cold(n_boot, 2)] for _ in range(3)], axis=0)
        show(
            f"{name} bootstrap: n_jobs=1 / n_jobs=2",
            one / two,
            target,
            f"{one:.2f} s / {two:.2f} s",
        )


def main() -> None:
    """Run the parts that were asked for."""
    parts = {part.__name__: part for part in (colon, selection, scale, parallel)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"Python {sys.version.split()[0]}, NumPy {np.__version__}, {os.cpu_count()} cores")
    print(f"{'':<58}{'ratio':>8}  {'target':<8} measured")
    for name in arguments.parts or parts:
        parts[name](10**5 if arguments.quick else 10**6)


if __name__ == "__main__":
    main()
