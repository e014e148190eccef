"""The targeted estimator beside the others, and the rules for alpha, in the paper's scenarios.

    python benchmarks/targeted.py                  # twenty-five minutes on one core
    python benchmarks/targeted.py --times 4        # four times the data sets
    python benchmarks/targeted.py selection --write

Each round draws new data sets for every cell. Finished ones are kept in benchmarks/.cache, so an
interrupted run resumes, and more rounds add to it. The latency model is right when nu is 0.
The table of convergence has harder designs of its own, each with one model wrong.
"""

import argparse
import itertools
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm
from studies import CACHE, SETTINGS, SIZES, Cell, Interval, arrays, mixture, two_steps
from tables import show

from curemodels import IPCWCure
from curemodels.base import specification_of
from curemodels.inference import Resampler, sandwich
from curemodels.ipcw._estimator import TwoStep
from curemodels.simulation import Scenario

ESTIMATORS = ("ipcw", "augmented", "targeted")
#: A 95% percentile interval from 199 replicates runs from the 5th smallest to the 5th largest.
REPLICATES, RANK = 199, 5
ROUNDS = {"right": 2, "wrong": 1, "bootstrap": 1, "selection": 1}
#: The data sets in a round of the study of convergence, by their size.
DATA_SETS = {1000: 600, 10_000: 150, 100_000: 30}
#: The largest are so few to a round that they get more rounds.
MORE_ROUNDS = {100_000: 3}


def closed_form(steps: TwoStep) -> np.ndarray:
    """Return the standard errors."""
    return np.sqrt(np.diag(sandwich(steps.influence(), steps.response.censoring.data)))


def fit(data: pd.DataFrame, rng: Any, estimator: str, censoring: str) -> Interval:
    """Fit with closed-form errors. The wrong censoring model knows only the sign of x2."""
    exog_censor = None if censoring == "right" else data["x2"].to_numpy() > 0
    steps = two_steps(IPCWCure(*arrays(data), exog_censor), estimator)
    margins = np.outer(closed_form(steps), norm.ppf([0.025, 0.975]))
    return Interval(steps.params, steps.params[:, None] + margins)


def bootstrap(data: pd.DataFrame, rng: Any, truth: np.ndarray) -> Interval:
    """Give limits that cover the truth just when the percentile interval does.

    More replicates can only widen them, so the drawing stops once they cover.
    """
    model, draws = IPCWCure(*arrays(data)), np.zeros((0, len(truth)))
    steps = two_steps(model, "targeted")
    for size in np.diff([0, 15, 25, 35, 50, 70, 100, 140, REPLICATES]):
        more = Resampler.of(specification_of(model), rng, progress=False).bootstrap(
            steps.refit, size
        )
        draws = np.sort(np.vstack([draws, more[np.isfinite(more).all(axis=1)]]), axis=0)
        limits = draws[[RANK - 1, -RANK]]
        if ((limits[0] <= truth) & (truth <= limits[1])).all():
            break
    return Interval(steps.params, limits.T)


@dataclass(frozen=True)
class Design:
    """Cure by arm and x. `latency` and `leave` draw times from a generator, the arm and x."""

    hard: str
    wrong: str
    latency: Callable[..., np.ndarray]
    leave: Callable[..., np.ndarray]
    truth: tuple[float, ...] = (-0.85, 0, 0.5)
    #: The share of the event-free who are sampled, and the cohort's size for each row then.
    sampled: float = 1
    cohort: int = 1

    def model(self, n: int, rng: np.random.Generator) -> IPCWCure:
        """Draw about `n` rows. The wrong censoring model has no terms."""
        size = n * self.cohort
        arm, x = rng.integers(0, 2, size), rng.normal(size=size)
        cured = rng.random(size) < expit(self.truth[0] + self.truth[1] * arm + self.truth[2] * x)
        sampled = rng.random(size) < self.sampled
        rows = np.flatnonzero(sampled | ~cured)
        arm, x, cured, sampled = arm[rows], x[rows], cured[rows], sampled[rows]
        when, leave = np.where(cured, np.inf, self.latency(rng, arm, x)), self.leave(rng, arm, x)
        event = when <= leave
        rows = event | sampled
        exog = np.column_stack([np.ones(len(x)), arm, x])[rows]
        return IPCWCure(
            np.minimum(when, leave)[rows],
            event[rows],
            exog,
            exog[:, :1] if self.wrong == "censoring" else exog,
            sample_weights=np.where(event, 1, 1 / self.sampled)[rows]
            if self.sampled < 1
            else None,
        )


def crossing(rng: Any, arm: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Draw times whose hazards cross, with a long tail in arm 1."""
    return np.where(arm, 0.8 * rng.weibull(0.7, len(x)), 1.5 * rng.weibull(2.5, len(x)))


def crossing_by_3(rng: Any, arm: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Draw times whose hazards cross, and that end by 3."""
    return 3 * rng.beta(np.where(arm, 0.7, 3), np.where(arm, 1, 4))


def proportional(rng: Any, arm: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Draw times with proportional hazards and a long tail."""
    return 0.8 * rng.exponential(np.exp(-0.5 * arm - 0.3 * x)) ** (1 / 0.7)


def proportional_by_3(rng: Any, arm: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Draw times with proportional hazards that end by 3."""
    return 3 * rng.beta(1, np.exp(0.5 + 0.5 * arm + 0.5 * x))


def dropout(rate: float, by_x: float, by_arm: float = 0, closing: bool = False) -> Callable:
    """Return exponential censoring, cut short by a `closing` date between 8 and 16."""

    def leave(rng: Any, arm: np.ndarray, x: np.ndarray) -> np.ndarray:
        times = rng.exponential(np.exp(-by_x * x - by_arm * arm) / rate)
        return np.minimum(times, rng.uniform(8, 16, len(x))) if closing else times

    return leave


RARE = {"truth": (6, -0.5, 0.8), "sampled": 0.01, "cohort": 75}
DESIGNS = [
    Design("Long tail", "latency", crossing, dropout(0.05, 0.3, closing=True)),
    Design("Long tail", "censoring", proportional, dropout(0.125, 0.6, 0.5)),
    Design("Heavy weights", "latency", crossing_by_3, dropout(0.6, 0.3)),
    Design("Heavy weights", "censoring", proportional_by_3, dropout(0.4, 0.6, 0.5)),
    Design("Tail and weights", "latency", crossing, dropout(0.2, 0.3, closing=True)),
    Design("Case-cohort", "latency", crossing_by_3, dropout(0.2, 0.3), **RARE),
    Design("Case-cohort", "censoring", proportional_by_3, dropout(0.2, -0.6, 0.5), **RARE),
]


def errors(design: Design, n: int, number: int) -> np.ndarray:
    """Return one round's errors and closed-form standard errors (data set, 2, coefficient)."""
    name = f"targeted-{design.hard}-{design.wrong}-{n}-{number}-{DATA_SETS[n]}"
    if not (path := CACHE / f"{name}.npy").exists():
        print(f"Running {name}", flush=True)
        rng, found = np.random.default_rng(zlib.crc32(name.encode())), []
        for _ in range(DATA_SETS[n]):
            steps = two_steps(design.model(n, rng), "targeted")
            found.append([steps.params - design.truth, closed_form(steps)])
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, found)
    return np.load(path)


def convergence(times: int) -> Iterator[dict]:
    """Show the largest bias, with its Monte Carlo error, and closed-form coverage as n grows."""
    for design, n in itertools.product(DESIGNS, DATA_SETS):
        rounds = range(times * MORE_ROUNDS.get(n, 1))
        error, bse = np.concatenate([errors(design, n, k) for k in rounds]).swapaxes(0, 1)
        worst = pd.Series(error[:, np.abs(error.mean(axis=0)).argmax()])
        covered = pd.Series(100 * (np.abs(error) < norm.ppf(0.975) * bse).mean(axis=1))
        yield {
            "Design": design.hard,
            "Wrong model": design.wrong,
            "n": n,
            "Largest bias": f"{worst.mean():.3f} ({worst.sem():.3f})",
            "Its SD": f"{worst.std():.3f}",
            "Coverage": f"{covered.mean():.1f} ({covered.sem():.1f})",
        }


def select(data: pd.DataFrame, rng: Any, estimator: str, rule: str) -> Any:
    """Select with the adaptive lasso."""
    return IPCWCure(*arrays(data)).fit_regularized(alpha=rule, n_alphas=50, estimator=estimator)


def cells(study: str, number: int) -> Iterator[Cell]:
    """List the cells of one round of a study."""
    for (nu, pi_m, rho), n in itertools.product(SETTINGS, SIZES):
        scenario, name = Scenario(pi_m, rho, nu), f"targeted-{study}-{number}"
        if study in ("right", "wrong"):
            fits = {e: partial(fit, estimator=e, censoring=study) for e in ESTIMATORS}
            if study == "right":
                yield Cell(name, scenario, n, 100, fits)
            else:
                size = 100 if (nu, n) == (0, 1000) else 30
                yield Cell(name, scenario, n, size, fits | {"mixture": mixture})
        elif study == "bootstrap":
            fits = {"targeted": partial(bootstrap, truth=scenario.params.to_numpy())}
            yield Cell(name, scenario, n, 25, fits)
        else:
            pairs = itertools.product(("ipcw", "targeted"), ("bic", "robust-bic"))
            fits = {f"{e}, {rule}": partial(select, estimator=e, rule=rule) for e, rule in pairs}
            yield Cell(name, Scenario(pi_m, rho, nu, n_covariates=6), n, 15, fits)


def run(studies: list[str], times: int) -> pd.DataFrame:
    """Return a row for each estimate."""
    parts = []
    for study, number in ((s, k) for s in studies for k in range(times * ROUNDS[s])):
        for cell in cells(study, number):
            found = cell.run(n_jobs=1)
            labels = dict(zip(("nu", "pi_m", "rho"), cell.setting, strict=True))
            for (estimator, term), values in found.estimates.items():
                truth = found.truth[term]
                lower, upper = found.lower[estimator, term], found.upper[estimator, term]
                covered = ((lower <= truth) & (truth <= upper)).where(lower.notna()).astype(float)
                columns = {"study": study, "n": cell.n, "estimator": estimator, "term": term}
                columns |= {"error": values - truth, "zero": values == 0, "covered": covered}
                parts.append(
                    pd.DataFrame(labels | columns | {"set": number * 1000 + values.index})
                )
    return pd.concat(parts, ignore_index=True)


def by_coefficient(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the bias and the RMSE of each coefficient in each scenario."""
    groups = rows.groupby(["nu", "pi_m", "rho", "term"])["error"]
    return pd.DataFrame(
        {"bias": groups.mean(), "rmse": groups.agg(lambda e: (e**2).mean() ** 0.5)}
    )


def coverage(rows: pd.DataFrame) -> str:
    """Format the mean coverage in percent, with its Monte Carlo error."""
    by_set = 100 * rows.groupby(["nu", "pi_m", "rho", "set"])["covered"].mean()
    return f"{by_set.mean():.1f} ({by_set.sem():.1f})"


def failed(rows: pd.DataFrame) -> str:
    """Format the share of data sets with no estimate."""
    return f"{rows['error'].isna().mean():.1%}"


def precision(found: pd.DataFrame) -> Iterator[dict]:
    """Compare the estimators under the right censoring model."""
    right, booted = (found[found["study"] == study] for study in ("right", "bootstrap"))
    for n, estimator in itertools.product(SIZES, ESTIMATORS):
        rows, plain = (
            right.query(f"n == {n} and estimator == {e!r}") for e in (estimator, "ipcw")
        )
        ratio = by_coefficient(rows)["rmse"] / by_coefficient(plain)["rmse"]
        resampled = booted.query(f"n == {n} and estimator == {estimator!r}")
        yield {
            "n": n,
            "Estimator": estimator,
            "No estimate": failed(rows),
            "RMSE over IPCW's": f"{ratio.mean():.3f}",
            "Closed-form coverage": coverage(rows),
            "Bootstrap coverage": coverage(resampled) if len(resampled) else "",
        }


def robustness(found: pd.DataFrame) -> Iterator[dict]:
    """Show bias and closed-form coverage at n = 1,000, with each working model right or wrong."""
    for study, nu, estimator in itertools.product(("right", "wrong"), (0, 2), ESTIMATORS):
        rows = found.query(f"n == 1000 & nu == {nu} & study == {study!r}")
        rows = rows[rows["estimator"] == estimator]
        bias = by_coefficient(rows)["bias"]
        yield {
            "Censoring": study,
            "Latency": "wrong" if nu else "right",
            "Estimator": estimator,
            "No estimate": failed(rows),
            "Mean bias": ", ".join(f"{x:.3f}" for x in bias.groupby("term").mean()),
            "Largest bias": f"{bias.abs().max():.3f}",
            "Coverage": coverage(rows),
        }


def choice(found: pd.DataFrame) -> Iterator[dict]:
    """Give the mean RMSE of each estimator, over the data sets on which it has an estimate."""
    for study, nu, n in itertools.product(("right", "wrong"), (0, 2), SIZES):
        rows = found.query(f"n == {n} & nu == {nu}")
        fits = {e: rows.query(f"study == {study!r} & estimator == {e!r}") for e in ESTIMATORS}
        fits["mixture"] = rows.query("estimator == 'mixture'")  # which has no censoring model
        rmse = {e: f"{by_coefficient(part)['rmse'].mean():.3f}" for e, part in fits.items()}
        yield {"censoring": study, "latency": "wrong" if nu else "right", "n": n} | rmse


def selection(found: pd.DataFrame) -> Iterator[dict]:
    """Count the four nulls that are set to zero, and the two effects that are."""
    for (n, estimator), rows in found.query("study == 'selection'").groupby(["n", "estimator"]):
        rows = rows.dropna(subset="error")
        nulls, effects = rows.query("term >= 'x3'"), rows.query("term in ['x1', 'x2']")
        yield {
            "n": n,
            "Estimator, rule": estimator,
            "Correct zeros of 4": f"{4 * nulls['zero'].mean():.2f}",
            "The same at rho = 0.2": f"{4 * nulls.query('rho == 0.2')['zero'].mean():.2f}",
            "Wrong zeros of 2": f"{2 * effects['zero'].mean():.2f}",
            "RMSE": f"{by_coefficient(rows)['rmse'].mean():.3f}",
        }


#: Each table, with the studies of the paper's scenarios that it needs.
PARTS = {
    precision: ["right", "bootstrap"],
    robustness: ["right", "wrong"],
    choice: ["right", "wrong"],
    selection: ["selection"],
    convergence: [],
}


def main() -> None:
    """Run and print the tables that were asked for."""
    known = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(known)}")
    parser.add_argument("--times", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="put the tables in the manual")
    arguments = parser.parse_args()
    parts = [known[name] for name in arguments.tables or known]
    for part in parts:
        given = run(PARTS[part], arguments.times) if PARTS[part] else arguments.times
        show(f"targeted_{part.__name__}", part(given), arguments.write)


if __name__ == "__main__":
    main()
