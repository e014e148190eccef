"""Studies of the parametric cure models.

    python benchmarks/parametric.py                    # everything
    python benchmarks/parametric.py coverage --write   # also writes docs/tables/parametric_*.csv

``coverage`` has delayed entry and background mortality, ``warned`` counts the warnings on
identification, and ``restarts`` looks for better optima. ``visits`` has interval censoring,
and ``waves`` and ``tails`` have splines.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import integrate
from scipy.special import expit, logit
from tables import main

import curemodels.formula.api as cmf
from curemodels import ParametricCure, diagnostics
from curemodels.base import specification_of
from curemodels.parametric._search import maximize_from, plain_starts

#: The cure coefficients, those of the Weibull's log scale, and its log shape.
TRUTH = np.array([-0.3, 0.8, -0.4, 0.5, 0.3, -0.2, 0.25])
OUTCOME = {"time": "time", "event": "event"}
PROFILE = {"arm": [1], "x": [0.0]}


def survival(t: float, mixture: bool) -> float:
    """Return the true survival of `PROFILE`."""
    cured = expit(TRUTH[:2].sum())
    base = np.exp(-((t / np.exp(TRUTH[3:5].sum())) ** np.exp(TRUTH[6])))
    return cured + (1 - cured) * base if mixture else cured ** (1 - base)


def draw(
    rng: np.random.Generator,
    n: int,
    *,
    mixture: bool = True,
    entry: bool = False,
    background: bool = False,
    end: float = 12,
    cure: bool = True,
) -> ParametricCure:
    """Draw up to `n` subjects, and return the true model for them."""
    arm, x, u = rng.integers(2, size=n), rng.normal(size=n), rng.random(n)
    exog = np.c_[np.ones(n), arm, x]
    cured = expit(exog @ TRUTH[:3]) * cure
    base = (u - cured) / (1 - cured) if mixture else 1 - np.log(u) / np.log(cured)
    hazard = np.where(base > 0, -np.log(np.abs(base)), np.inf)
    when = np.exp(exog @ TRUTH[3:6]) * hazard ** np.exp(-TRUTH[6])
    # Other deaths follow Gompertz's law in age, which goes with x.
    at_start = 1e-4 * np.exp(0.08 * (68 + 8 * x))
    if background:
        when = np.minimum(when, np.log1p(0.08 * rng.exponential(size=n) / at_start) / 0.08)
    leave = rng.uniform(end / 4, end, n)
    data = pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave})
    data = data.assign(arm=arm, x=x, expected=at_start * np.exp(0.08 * data["time"]))
    data["entry"] = entry * rng.uniform(0, 2, n) * (rng.random(n) < 0.7)
    return cmf.parametric_cure(
        "cure ~ arm + x",
        data[data["entry"] < data["time"]],
        time="time",
        event="event",
        mixture=mixture,
        entry="entry" if entry else None,
        background_hazard="expected" if background else None,
    )


def coverage(repeats: int = 1000) -> pd.DataFrame:
    """Return the bias and the coverage of default 95% intervals, from 2,000 subjects."""
    designs = {
        "delayed entry": {"entry": True},
        "background mortality": {"background": True},
        "both, non-mixture": {"entry": True, "background": True, "mixture": False},
    }
    rows = {}
    for k, (name, options) in enumerate(designs.items()):
        area = integrate.quad(survival, 0, 20, (options.get("mixture", True),))[0]
        truth, rng, found = np.r_[TRUTH, area], np.random.default_rng(k), []
        for _ in range(repeats):
            results = draw(rng, 2000, **options).fit()
            frames = [results.summary_frame(), results.latency_summary_frame()]
            frames.append(results.get_rmst(PROFILE, 20).summary_frame())
            found.append(np.vstack([x.filter(regex="^(coef|mean|ci_.*)$") for x in frames]))
        estimate, lower, upper = np.transpose(found, (2, 0, 1))
        covered = 100 * ((lower <= truth) & (truth <= upper)).mean(axis=0)
        rows[name] = {
            "largest bias of a coefficient": np.abs(estimate.mean(axis=0) - truth)[:-1].max(),
            "cure: least coverage": covered[:3].min(),
            "cure: most": covered[:3].max(),
            "latency: least": covered[3:-1].min(),
            "latency: most": covered[3:-1].max(),
            "restricted mean": covered[-1],
        }
    return pd.DataFrame(rows).T.rename_axis("design").round(3)


def warned(repeats: int = 40) -> pd.DataFrame:
    """Return the percentage of samples of 1,000 that get a warning, by length of follow-up."""
    designs = {
        "cure, followed to 12": {},
        "cure, followed to 12, background": {"background": True},
        "cure, followed to 3": {"end": 3},
        "no cure, followed to 4": {"cure": False, "end": 4},
    }
    rows = {}
    for k, (name, options) in enumerate(designs.items()):
        rng, counted = np.random.default_rng(k), 0
        for _ in range(repeats):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                draw(rng, 1000, **options).fit()
            counted += bool(caught)
        rows[name] = 100 * counted / repeats
    return pd.DataFrame({"warned": rows}).rename_axis("design")


def best_restart(model: ParametricCure, size: int, rng: np.random.Generator) -> float:
    """Return the highest log-likelihood that Newton's method reaches from random starts."""
    likelihood = specification_of(model).likelihood()
    moves = rng.normal(size=(size, likelihood.size))
    for j, part in enumerate(likelihood.parts):
        moves[:, part] *= (1 if j else 3) / np.sqrt(part.stop - part.start)
    ends = maximize_from(likelihood, plain_starts(likelihood)[1] + moves)
    return likelihood.llf(ends.unknowns[ends.value.argmax()])


def restarts(repeats: int = 15) -> pd.DataFrame:
    """Count the small samples in which any of 30 random starts beats the search by 0.001."""
    rows, rng = {}, np.random.default_rng(0)
    for n, end in ((100, 4), (300, 3), (300, 12)):
        models = [draw(rng, n, end=end, mixture=bool(k % 3)) for k in range(repeats)]
        gains = np.array(
            [best_restart(x, 30, rng) - specification_of(x).maximize().llf for x in models]
        )
        rows[f"{n} subjects, followed to {end}"] = {
            "samples": repeats,
            "beaten": sum(gains > 1e-3),
        }
    return pd.DataFrame(rows).T.rename_axis("design")


def observe(
    rng: np.random.Generator, cure: object, latency: np.ndarray, leave: np.ndarray, **terms: object
) -> pd.DataFrame:
    """Return what is seen of subjects who are cured with chance `cure`."""
    when = np.where(rng.random(len(latency)) < cure, np.inf, latency)
    return pd.DataFrame({"time": np.minimum(when, leave), "event": when <= leave, **terms})


def seen_at_visits(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Draw two like arms, of which one is examined six times as often. Cure is 0.4."""
    arm = rng.integers(2, size=n)
    step = np.where(arm, 1.5, 0.25)
    last = np.floor(rng.uniform(1.5, 8, n) / step) * step
    data = observe(rng, 0.4, 1.2 * rng.weibull(1.5, n), last, arm=arm)
    seen = (np.ceil(data["time"] / step) * step).where(data["event"], last)
    return data.assign(time=seen, lower=seen - step * data["event"], upper=seen[data["event"]])


def visits(repeats: int = 1000) -> pd.DataFrame:
    """Return bias and coverage from 4,000 subjects, with intervals and with visits as times."""
    rng, found = np.random.default_rng(0), []
    truth = {"cure intercept": logit(0.4), "log odds ratio": 0, "log scale": np.log(1.2)}
    truth |= {"log time ratio": 0, "log shape": np.log(1.5)}
    outcomes = {"interval=": {"interval": ("lower", "upper")}, "visit as time": OUTCOME}
    for _ in range(repeats):
        data = seen_at_visits(rng, 4000)
        for name, outcome in outcomes.items():
            results = cmf.parametric_cure("arm", data, **outcome).fit()
            frame = pd.concat([results.summary_frame(), results.latency_summary_frame()])
            off = frame.set_axis(truth)[["coef", "ci_lower", "ci_upper"]].sub(
                pd.Series(truth), axis=0
            )
            covered = 100 * (off["ci_lower"] * off["ci_upper"] <= 0)
            found += [off["coef"].rename(f"{name}: bias"), covered.rename(f"{name}: coverage")]
    means = pd.DataFrame(found).groupby(level=0, sort=False).mean()
    return means.T.rename_axis("coefficient").round(3)


def waves(repeats: int = 20) -> pd.DataFrame:
    """Return the largest gap from Kaplan-Meier's curve, with early and late relapses in 2,000."""
    rng, n, gaps = np.random.default_rng(0), 2000, []
    fits = {"Weibull": {}} | {f"spline, df={df}": {"dist": "spline", "df": df} for df in (3, 6, 8)}
    for _ in range(repeats):
        latency = np.where(rng.random(n) < 0.7, 0.5 * rng.weibull(2, n), rng.uniform(2, 4, n))
        data = observe(rng, 0.4, latency, rng.uniform(0, 6, n))
        observed = diagnostics.kaplan_meier(data, **OUTCOME).loc["all", "survival"]
        models = (cmf.parametric_cure("1", data, **OUTCOME, **x) for x in fits.values())
        curves = (model.fit().predict_survival(data[:1], observed.index)[0] for model in models)
        gaps.append([np.abs(curve.to_numpy() - observed).max() for curve in curves])
    table = pd.DataFrame(gaps, columns=list(fits)).agg(["median", "max"])
    return table.T.rename_axis("distribution").round(3)


def tails(repeats: int = 100) -> pd.DataFrame:
    """Return how often a spline's cure fraction, from 600 subjects, is doubted or silently off."""
    n, rows = 600, {}
    designs = {
        "gamma, followed to 10": (lambda rng: rng.gamma(2, 0.5, n), 10),
        "log-logistic, followed to 10": (lambda rng: np.exp(0.4 * rng.logistic(size=n)), 10),
        "gamma, followed to 3": (lambda rng: rng.gamma(2, 0.5, n), 3),
    }
    for k, (name, (latency, end)) in enumerate(designs.items()):
        rng, found = np.random.default_rng(k), []
        for _ in range(repeats):
            arm = rng.integers(2, size=n)
            data = observe(
                rng, 0.3 + 0.2 * arm, latency(rng), rng.uniform(end / 4, end, n), arm=arm
            )
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                results = cmf.parametric_cure("arm", data, dist="spline", **OUTCOME).fit()
            missed = (
                not caught
                and not results.cure_fraction()[["ci_lower", "ci_upper"]].sub(0.4).prod() <= 0
            )
            found.append({"warned": bool(caught), "interval misses, with no warning": missed})
        rows[name] = 100 * pd.DataFrame(found).mean()
    return pd.DataFrame(rows).T.rename_axis("design").round()


if __name__ == "__main__":
    main("parametric", coverage, warned, restarts, visits, waves, tails)
