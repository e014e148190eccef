"""The targeted estimator beside the others, and the rules for alpha, in the paper's scenarios.

    python benchmarks/targeted.py                  # ten minutes on one core
    python benchmarks/targeted.py --times 4        # four times the data sets
    python benchmarks/targeted.py selection --write

Each round draws new data sets for every cell. Finished ones are kept in benchmarks/.cache, so an
interrupted run resumes, and more rounds add to it. The latency model is right when nu is 0.
"""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from studies import SETTINGS, SIZES, Cell, arrays, mixture

from curemodels import IPCWCure, NoEstimateError
from curemodels.base import specification_of
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._specification import both_steps
from curemodels.simulation import Scenario

TABLES = Path(__file__).parent.parent / "docs/tables"
ESTIMATORS = ("ipcw", "augmented", "targeted")
#: A 95% percentile interval from 199 replicates runs from the 5th smallest to the 5th largest.
REPLICATES, RANK = 199, 5
ROUNDS = {"right": 2, "wrong": 1, "bootstrap": 1, "selection": 1}


@dataclass(frozen=True)
class Interval:
    """Estimates and limits, in the form that ``run_study`` reads."""

    params: np.ndarray
    limits: np.ndarray

    def conf_int(self, alpha: float) -> np.ndarray:
        """Return the limits."""
        return self.limits


def two_steps(model: IPCWCure, estimator: str) -> TwoStep:
    """Fit as ``model.fit`` does, but without its search for remedies, which would take hours."""
    spec = specification_of(model)
    steps = both_steps(spec, estimator, spec.censoring())
    if not steps.is_finite:
        raise NoEstimateError("No finite estimate exists.")
    return steps


def fit(data: pd.DataFrame, rng: Any, estimator: str, censoring: str) -> Interval:
    """Fit with closed-form errors. The wrong censoring model knows only the sign of x2."""
    exog_censor = None if censoring == "right" else data["x2"].to_numpy() > 0
    steps = two_steps(IPCWCure(*arrays(data), exog_censor), estimator)
    margins = np.outer(np.sqrt(np.diag(steps.covariance(None))), norm.ppf([0.025, 0.975]))
    return Interval(steps.params, steps.params[:, None] + margins)


def bootstrap(data: pd.DataFrame, rng: Any, truth: np.ndarray) -> Interval:
    """Give limits that cover the truth just when the percentile interval does.

    More replicates can only widen them, so the drawing stops once they cover.
    """
    model, draws = IPCWCure(*arrays(data)), np.zeros((0, len(truth)))
    steps = two_steps(model, "targeted")
    for size in np.diff([0, 15, 25, 35, 50, 70, 100, 140, REPLICATES]):
        more = specification_of(model).resampler(rng, progress=False).bootstrap(steps.refit, size)
        draws = np.sort(np.vstack([draws, more[np.isfinite(more).all(axis=1)]]), axis=0)
        limits = draws[[RANK - 1, -RANK]]
        if ((limits[0] <= truth) & (truth <= limits[1])).all():
            break
    return Interval(steps.params, limits.T)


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
        errors = {e: f"{by_coefficient(part)['rmse'].mean():.3f}" for e, part in fits.items()}
        yield {"censoring": study, "latency": "wrong" if nu else "right", "n": n} | errors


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


#: Each table, with the studies that it needs.
PARTS = {
    precision: ["right", "bootstrap"],
    robustness: ["right", "wrong"],
    choice: ["right", "wrong"],
    selection: ["selection"],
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
    found = run(sorted({study for part in parts for study in PARTS[part]}), arguments.times)
    for part in parts:
        table = pd.DataFrame(part(found))
        print(f"\n{part.__doc__}\n{table.to_string(index=False)}")
        if arguments.write:
            table.to_csv(TABLES / f"targeted_{part.__name__}.csv", index=False)


if __name__ == "__main__":
    main()
