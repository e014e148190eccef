"""Studies of the parametric cure models.

    python benchmarks/parametric.py                    # everything
    python benchmarks/parametric.py coverage --write   # also writes docs/tables/parametric_*.csv

``coverage`` has delayed entry and background mortality, ``warned`` counts the warnings on
identification, and ``restarts`` looks for better optima.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate
from scipy.special import expit

import curemodels.formula.api as cmf
from curemodels import ParametricCure
from curemodels.base import specification_of
from curemodels.parametric._search import climb, plain_starts

TABLES = Path(__file__).parent.parent / "docs" / "tables"
#: The cure coefficients, those of the Weibull's log scale, and its log shape.
TRUTH = np.array([-0.3, 0.8, -0.4, 0.5, 0.3, -0.2, 0.25])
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
    return likelihood.llf(climb(likelihood, plain_starts(likelihood)[1] + moves).value.max())


def restarts(repeats: int = 15) -> pd.DataFrame:
    """Count the small samples in which any of 30 random starts beats the fit by 0.001."""
    rows, rng = {}, np.random.default_rng(0)
    for n, end in ((100, 4), (300, 3), (300, 12)):
        models = [draw(rng, n, end=end, mixture=bool(k % 3)) for k in range(repeats)]
        gains = np.array([best_restart(model, 30, rng) - model.fit().llf for model in models])
        rows[f"{n} subjects, followed to {end}"] = {
            "samples": repeats,
            "beaten": sum(gains > 1e-3),
        }
    return pd.DataFrame(rows).T.rename_axis("design")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, warned, restarts)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.studies or studies:
        print((table := studies[name]()).to_string(), flush=True)
        if arguments.write:
            table.to_csv(TABLES / f"parametric_{name}.csv")
