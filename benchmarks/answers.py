"""Bias and coverage of averages: restricted means, delayed entry and clusters.

python benchmarks/answers.py [rmst] [averages] [--write]   # about forty minutes
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from tables import main

import curemodels.formula.api as cmf
from curemodels import CureError
from tests import designs, grid

OUTCOME = {"time": "time", "event": "event"}
Rows = Iterator[dict[str, Any]]


def study(
    estimate: Callable[[np.random.Generator], Any], truth: float, size: int
) -> dict[str, Any]:
    """Summarize `estimate`, which gives a value, its error and its limits, over data sets."""
    rows = []
    for seed in range(size):
        try:
            rows.append(np.asarray(estimate(np.random.default_rng([seed, 25]))))
        except CureError:
            continue
    value, _, lower, upper = np.array(rows).T
    covered = ((lower <= truth) & (truth <= upper)).mean()
    return {
        "Data sets": len(rows),
        "Bias": round(value.mean() - truth, 4),
        "Coverage (%)": round(100 * covered, 1),
    }


def rmst() -> Rows:
    """Estimate the standardized difference between arms in restricted mean survival to time 3."""
    x, times = np.linspace(-1.5, 1.5, 601)[:, None], np.linspace(0.0025, 2.9975, 600)
    gain = grid.cure_chance(x, 1, 0, ()) - grid.cure_chance(x, 0, 0, ())
    truth = 3 * (gain * (1 - grid.uncured_survival(times, x))).mean()
    for name, size in {
        "weibull": 2000,
        "spline": 500,
        "ipcw": 500,
        "cox": 500,
        "aft": 200,
    }.items():

        def estimate(rng: np.random.Generator, name: str = name) -> pd.Series:
            cov_type = "nonrobust" if name in ("weibull", "spline") else "none"
            res = grid.fit(
                name, grid.draw(rng, 300, ()), (), cov_type=cov_type, n_boot=199, rng=rng
            )
            return res.get_rmst(times=3, by="arm", reference=0).summary_frame().iloc[1]

        yield {"Model": name} | study(estimate, truth, size)


def averages() -> Rows:
    """Estimate mean cure, and an effect of zero that is confined to whole clusters."""
    x = np.linspace(-8, 8, 1601)
    started = np.average(expit(-1 + 1.2 * x), weights=np.exp(-(x**2) / 2))

    def mean_cure(build: Any, draw: Any, cov_type: str, **options: Any) -> Any:
        def estimate(rng: np.random.Generator) -> pd.Series:
            res = build("x", draw(rng), **OUTCOME, **options).fit(
                cov_type=cov_type, n_boot=199, rng=rng
            )
            return res.get_prediction(average=True).summary_frame().iloc[0]

        return estimate

    def prevalent(rng: np.random.Generator) -> pd.DataFrame:
        return designs.prevalent_cohort(rng, 1000)

    for name, build, size in (
        ("Weibull", cmf.parametric_cure, 500),
        ("Cox", cmf.mixture_cure, 200),
    ):
        estimate = mean_cure(build, prevalent, "nonrobust", entry="entry")
        yield {"Design": "Delayed entry", "Model": name} | study(estimate, started, size)
    for cov_type, size in (("influence", 500), ("bootstrap", 200)):
        estimate = mean_cure(cmf.cure, designs.hospitals, cov_type, groups="site")
        yield {"Design": "30 hospitals", "Model": f"IPCW, {cov_type}"} | study(estimate, 0.5, size)
    for name, build in (("IPCW", cmf.cure), ("Cox", cmf.mixture_cure)):

        def effect(rng: np.random.Generator, build: Any = build) -> pd.Series:
            data = designs.hospitals(rng, sites=20, mix=0, skew=1.5, frailty=0.5)
            res = build("x + trt", data, groups="site", **OUTCOME).fit(cov_type="influence")
            return res.summary_frame().loc["trt", ["coef", "std err", "ci_lower", "ci_upper"]]

        design = "20 unequal hospitals: an effect"
        yield {"Design": design, "Model": f"{name}, influence"} | study(effect, 0, 500)


if __name__ == "__main__":
    main("answers", rmst, averages)
