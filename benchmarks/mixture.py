"""The semiparametric mixtures: bias, coverage and selection rates.

python benchmarks/mixture.py --write       # also writes docs/tables/mixture_*.csv
python benchmarks/mixture.py aft           # only some of the studies
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from tables import main

import curemodels.formula.api as cmf
from curemodels import NoEstimateError

SAMPLES = 1000
OUTCOME = {"time": "time", "event": "event"}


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


def observe(
    rng: np.random.Generator, log_odds: np.ndarray, latency: np.ndarray, leave: np.ndarray
) -> pd.DataFrame:
    """Return what is seen of subjects with these odds of cure and these times."""
    when = np.where(rng.random(len(latency)) < expit(log_odds), np.inf, latency)
    return pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave})


def accelerated(rng: np.random.Generator, baseline: str, end: float, n: int = 400) -> pd.DataFrame:
    """Stretch the times of the uncured by exp(0.5 x - 0.5 a). Follow-up depends on `a`."""
    x, a = rng.normal(size=n), rng.integers(2, size=n)
    base = {
        "Weibull": rng.weibull(1.5, n),
        "Lognormal": rng.lognormal(0, 0.7, n),
        "Two waves": np.where(rng.random(n) < 0.7, 0.5 * rng.weibull(2, n), rng.uniform(2, 4, n)),
    }[baseline]
    leave = rng.uniform(0, end, n) * np.exp(0.3 * a)
    data = observe(rng, -0.5 + 0.5 * x + 0.5 * a, base * np.exp(0.5 * x - 0.5 * a), leave)
    return data.assign(x=x, a=a)


def aft(samples: int = 200) -> pd.DataFrame:
    """Show the bias, and the coverage of 95% intervals from 99 replicates' standard errors."""
    truth, rows = [-0.5, 0.5, 0.5, 0.5, -0.5], []
    for baseline, end in ("Weibull", 4), ("Lognormal", 12), ("Two waves", 10):
        errors, covered, rng = [], [], np.random.default_rng(1)
        for _ in range(samples):
            data = accelerated(rng, baseline, end)
            model = cmf.mixture_cure("x + a", data, latency_model="aft", **OUTCOME)
            try:
                res = model.fit(n_boot=99, rng=rng, progress=False)
            except NoEstimateError:
                continue
            errors.append(np.r_[res.params, res.latency_params] - truth)
            covered.append(np.abs(errors[-1]) < 1.96 * np.r_[res.bse, res.latency_bse])
        bias, shares = np.mean(errors, axis=0), 100 * np.mean(covered, axis=0)
        cells = [f"{b:.3f} ({share:.1f}%)" for b, share in zip(bias, shares, strict=True)]
        rows.append([baseline, *cells, samples - len(errors)])
    columns = ["Baseline", "Intercept", "x, cure", "a, cure", "x, latency", "a, latency"]
    return pd.DataFrame(rows, columns=[*columns, "No estimate"])


def sparse(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Of eight correlated terms, x0 and x1 act on cure, and x0 and x2 on latency."""
    x = np.sqrt(0.3) * rng.normal(size=n) + np.sqrt(0.7) * rng.normal(size=(8, n))
    latency = 3 * (1 - rng.random(n) ** np.exp(-0.5 * x[0] + 0.4 * x[2] - 0.7))
    data = observe(rng, -0.3 + 0.8 * x[0] - 0.6 * x[1], latency, rng.uniform(0, 8, n))
    return data.assign(**{f"x{j}": x[j] for j in range(8)})


def rates(selections: list[set[str]], real: set[str]) -> list[str]:
    """Return how often every real term is kept, and how often any other is."""
    kept = np.mean([[real <= chosen, not chosen <= real] for chosen in selections], axis=0)
    return [f"{share:.0%}" for share in kept]


def selection(samples: int = 50) -> pd.DataFrame:
    """Show what BIC selects: of 4 real and 12 needless terms, or for IPCW of 2 and 6."""
    formula, rows = " + ".join(f"x{j}" for j in range(8)), []
    fits = [("Mixture", method) for method in ("lasso", "alasso", "scad")]
    for n in 300, 1000:
        for family, method in [*fits, ("IPCW", "alasso"), ("IPCW", "scad")]:
            rng, chosen = np.random.default_rng(1), []
            build = cmf.mixture_cure if family == "Mixture" else partial(cmf.cure, censor="1")
            for _ in range(samples):
                res = build(formula, sparse(rng, n), **OUTCOME).fit_regularized(method)
                latency = res.latency_selected if family == "Mixture" else []
                chosen.append({*res.selected, *(f"latency:{name}" for name in latency)})
            real = {"x0", "x1"} | ({"latency:x0", "latency:x2"} if family == "Mixture" else set())
            rows.append([n, family, method, *rates(chosen, real)])
    return pd.DataFrame(rows, columns=["n", "Model", "method", "All real kept", "Any noise kept"])


def hospitals(rng: np.random.Generator, sites: int, skew: float, frailty: float) -> pd.DataFrame:
    """Let sites differ in cure. Of the needless terms, z0 to z2 belong to whole sites."""
    size, n = np.exp(skew * rng.normal(size=sites)), 1500
    site = rng.choice(sites, n, p=size / size.sum())
    own, mix, z0, z1 = rng.normal(size=(4, sites))[:, site]
    x, z3 = 0.5 * mix + 0.87 * rng.normal(size=n), rng.normal(size=n)
    data = observe(rng, x + frailty * own, 3 * rng.beta(1, 2.5, n), rng.uniform(0, 12, n))
    return data.assign(x=x, z0=z0, z1=z1, z2=site % 2, z3=z3, site=site)


def case_cohort(rng: np.random.Generator, n: int = 100_000) -> pd.DataFrame:
    """Keep every event, which is rare, and one in a hundred of the others."""
    x, *z = rng.normal(size=(5, n))
    data = observe(rng, 6 + 0.8 * x, 3 * rng.beta(1, 2.5, n), rng.uniform(0, 12, n))
    data = data.assign(x=x, w=np.where(data["event"], 1, 100), **{f"z{j}": z[j] for j in range(4)})
    return data[data["event"] | (rng.random(n) < 0.01)]


def uneven(rng: np.random.Generator, n: int = 1500) -> pd.DataFrame:
    """Give lognormal weights, as a treatment model might."""
    x, *z = rng.normal(size=(5, n))
    data = observe(rng, 0.5 * x, 3 * rng.beta(1, 2.5, n), rng.uniform(0, 12, n))
    return data.assign(x=x, w=rng.lognormal(0, 1, n), **{f"z{j}": z[j] for j in range(4)})


def dependent(samples: int = 200) -> pd.DataFrame:
    """Show what the default keeps of the cure terms, beside BIC that counts coefficients."""
    groups, weights = {"groups": "site"}, {"sample_weights": "w"}
    studies = {
        "30 sites that differ much": (partial(hospitals, sites=30, skew=0, frailty=1), groups),
        "20 unequal sites": (partial(hospitals, sites=20, skew=1.5, frailty=0.5), groups),
        "100 sites that do not differ": (partial(hospitals, sites=100, skew=1, frailty=0), groups),
        "Case-cohort": (case_cohort, weights),
        "Lognormal weights": (uneven, weights),
    }
    builds = {"IPCW": (partial(cmf.cure, censor="1"), samples)}
    builds["Mixture"] = (partial(cmf.mixture_cure, latency="1"), samples // 2)
    rows = []
    for name, (design, options) in studies.items():
        for family, (build, size) in builds.items():
            rng, default, counted = np.random.default_rng(2), [], []
            for _ in range(size):
                model = build("x + z0 + z1 + z2 + z3", design(rng), **OUTCOME, **options)
                res = model.fit_regularized()
                plain = res.standardized_path.loc[res.criterion["bic"].idxmin()]
                default.append(set(res.selected))
                counted.append(set(plain.index[plain != 0]))
            rows.append([name, family, *rates(default, {"x"}), *rates(counted, {"x"})])
    columns = ["x kept", "Noise kept", "x kept, counting", "Noise kept, counting"]
    return pd.DataFrame(rows, columns=["Design", "Model", *columns])


if __name__ == "__main__":
    main("mixture", coverage, aft, selection, dependent)
