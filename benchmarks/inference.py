"""Coverage and power: of the default fit, of joint tests, with few groups, and with weights.

python benchmarks/inference.py                  # everything, in about half an hour
python benchmarks/inference.py wald --write     # one table, also written to the manual
python benchmarks/inference.py --quick          # a tenth of the data sets
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from studies import SETTINGS
from tables import main

import curemodels.formula.api as cmf
from curemodels import CureError
from curemodels.simulation import Scenario, run_study
from tests import designs

Rows = Iterator[dict[str, Any]]
AUGMENTED, TARGETED = {"estimator": "augmented"}, {"estimator": "targeted"}


@dataclass(frozen=True)
class Design:
    """A way to draw data, with its true coefficients, as `run_study` takes it."""

    draw: Callable[..., pd.DataFrame]
    params: pd.Series

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one data set."""
        return self.draw(rng, n)


def fit(data: pd.DataFrame, rng: Any, formula: str, model: dict, **options: Any) -> Any:
    """Fit IPCW, with the defaults for all that is not given."""
    return cmf.cure(formula, data, time="time", event="event", **model).fit(rng=rng, **options)


def study(
    design: Any, n: int, size: float, formula: str, model: dict, **options: Any
) -> pd.DataFrame:
    """Summarize `fit` over about `size` data sets."""
    estimator = partial(fit, formula=formula, model=model, **options)
    found = run_study(design, estimator, n=n, n_reps=max(4, round(size)), rng=n, n_jobs=-1)
    return found.summary_frame().droplevel(0)


def defaults(share: float) -> Rows:
    """Cover the paper's eight scenarios with every option at its default, and in closed form."""
    for n in (300, 1000):
        row: dict[str, Any] = {"n": n}
        kinds = {"Default": (100, {}), "Closed form": (1000, {"cov_type": "influence"})}
        for name, (size, options) in kinds.items():
            frames = [
                study(Scenario(pi_m, rho, nu), n, share * size, "x1 + x2", {}, **options)
                for nu, pi_m, rho in SETTINGS
            ]
            means = [100 * frame["coverage"].mean() for frame in frames]
            row[name] = f"{np.mean(means):.1f} ({min(means):.1f} to {max(means):.1f})"
        yield row | {"No estimate": f"{np.mean([f['failed'].mean() for f in frames]):.1%}"}


def wald(share: float) -> Rows:
    """Test in a scenario whose bootstrap often has outlying replicates."""
    scenario, found = Scenario(pi_m=0.2, rho=0.2), []
    for seed in range(round(600 * share)):
        try:
            res = fit(scenario.sample(300, seed), seed, scenario.formula, {}, n_boot=399)
        except CureError:
            continue
        found.append(
            [
                [res.t_test(f"x1 = {value}").pvalue for value in (0, 1)],
                [res.wald_test(f"x1 = {value}").pvalue for value in (0, 1)],
                [res.wald_test(f"x1 = {value}, x2 = {value}").pvalue for value in (0, 1)],
            ]
        )
    names = ["The summary's p-value for x1", "wald_test of x1", "wald_test of x1 and x2"]
    for name, (power, size) in zip(names, (np.array(found) < 0.05).mean(axis=0), strict=True):
        yield {"Test": name, "Power": f"{power:.1%}", "Size": f"{size:.1%}"}


def clinics(rng: np.random.Generator, n: int, size: int) -> pd.DataFrame:
    """Draw `size` clinics whose cure rates differ; half are treated, to no effect."""
    clinic = np.arange(n) % size
    cured = rng.random(n) < expit(rng.normal(0, 0.7, size))[clinic]
    when, leave = np.where(cured, np.inf, rng.uniform(0, 3, n)), rng.uniform(0, 12, n)
    columns = {"clinic": clinic, "arm": clinic % 2, "x": rng.normal(size=n)}
    return pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave, **columns})


def both_ways(design: Design, n: int, share: float, formula: str, model: dict) -> dict[str, str]:
    """Return the bias, and the coverage of both kinds of interval."""
    closed = study(design, n, share * 2000, formula, model, cov_type="influence")
    booted = study(design, n, share * 500, formula, model, n_boot=199)

    def joined(values: pd.Series, form: str) -> str:
        return ", ".join(format(value, form) for value in values)

    return {
        "Bias": joined(closed["bias"], ".3f"),
        "Closed form": joined(100 * closed["coverage"], ".1f"),
        "Bootstrap": joined(100 * booted["coverage"], ".1f"),
    }


def groups(share: float) -> Rows:
    """Cover the intercept, an effect between groups and one within them."""
    truth = pd.Series(0.0, ["Intercept", "arm", "x"])
    for size in (8, 16, 40):
        design = Design(partial(clinics, size=size), truth)
        yield {"Groups": size} | both_ways(design, 800, share, "arm + x", {"groups": "clinic"})


def weights(share: float) -> Rows:
    """Recover the truth with competing events, undersampling and treatment weights."""
    cases = [
        ("Prepayment", designs.prepayment, "1", {"competing": "prepaid"}, [logit(0.8)]),
        ("Undersampled", designs.undersampled, "x", {"sample_weights": "w"}, [2, 0.8]),
        ("Confounded", designs.confounded, "arm", {"sample_weights": "w"}, [0, 0]),
    ]
    for name, draw, formula, model, truth in cases:
        n = 10_000 if name == "Undersampled" else 2500
        design = Design(draw, pd.Series(truth, ["Intercept", formula][: len(truth)], float))
        yield {"Design": name, "n": n} | both_ways(design, n, share, formula, model)


def linearized(share: float) -> Rows:
    """Set the default on large data against exact refits of the same resamples."""
    weighted, by_site = {"sample_weights": "w"}, {"groups": "site"}
    sites = partial(designs.hospitals, sites=300, frailty=0.5)
    cases: list[tuple[str, Any, int, str, Any, dict[str, Any], dict[str, Any]]] = [
        ("Study closes", designs.study_ends, 6000, "arm", cmf.cure, {}, {}),
        ("Fixed term, augmented", designs.fixed_term, 6000, "score", cmf.cure, {}, AUGMENTED),
        ("300 sites, targeted", sites, 6000, "x + trt", cmf.cure, by_site, TARGETED),
        ("Treatment weights", designs.confounded, 8000, "arm", cmf.cure, weighted, {}),
        ("One late event", designs.one_late_event, 6000, "stage + age", cmf.cure, {}, TARGETED),
        ("Cox mixture", designs.uncured_fail_sooner, 6000, "arm", cmf.mixture_cure, {}, {}),
    ]
    for name, draw, n, formula, build, columns, options in cases:
        gaps = []
        for seed in range(size := max(round(5 * share), 1)):
            data = draw(np.random.default_rng(seed), n)
            model = build(formula, data, time="time", event="event", **columns)
            if "Exact Refits" in str((default := model.fit(rng=seed, **options)).summary()):
                exact = model.fit(cov_type="bootstrap", rng=seed, **options)
                limits = (default.conf_int() - exact.conf_int()).div(exact.bse, axis=0)
                gaps += np.c_[100 * (default.bse / exact.bse - 1), limits].tolist()
        row = {"Design": name, "Linearized": f"{len(gaps) // len(default.params)} of {size}"}
        if gaps:
            errors, limits = np.abs(gaps)[:, 0], np.abs(gaps)[:, 1:]
            row["Standard error, %"] = f"{errors.mean():.2f} ({errors.max():.2f})"
            row["Limit, in errors"] = f"{limits.mean():.3f} ({limits.max():.3f})"
        yield row


if __name__ == "__main__":
    main("inference", defaults, wald, groups, weights, linearized)
