"""Seeded, parallel simulation studies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_count, check_fits, check_number, listing
from curemodels._findings import Finding, InferenceWarning, quietly, warn
from curemodels._parallel import generator, run_tasks, to_seed
from curemodels._typing import Array, Seed
from curemodels.numerics import blocks

Estimator = Callable[[pd.DataFrame, np.random.Generator], Any]


@dataclass(frozen=True)
class Study:
    """What :func:`run_study` found.

    Attributes
    ----------
    truth : pandas.Series
    estimates, lower, upper : pandas.DataFrame
        A row for each replicate, and columns by estimator and term. A failure is NaN, as are the
        limits of an estimator that gives none.
    seed : int
        Pass it as ``rng`` to repeat the study.
    """

    truth: pd.Series
    estimates: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    seed: int

    def summary_frame(self) -> pd.DataFrame:
        """Summarize each estimator and term over the replicates that did not fail.

        Returns
        -------
        pandas.DataFrame
            ``bias``, ``sd``, ``rmse`` and ``coverage``, each with its Monte Carlo standard error
            (``bias_mcse`` and so on); ``robust_sd``, the interquartile range over 1.349;
            ``zero``, the share of estimates that are exactly zero; and ``failed``, the share of
            replicates with no estimate.
        """
        estimates = self.estimates
        truth = self.truth[estimates.columns.get_level_values(1)].to_numpy()
        errors, size, sd = estimates - truth, estimates.count(), estimates.std()
        rmse = (errors**2).mean() ** 0.5
        covered = ((self.lower <= truth) & (truth <= self.upper)).where(self.lower.notna())
        coverage = covered.astype(float).mean()
        columns = {
            "bias": errors.mean(),
            "bias_mcse": sd / size**0.5,
            "sd": sd,
            "sd_mcse": ((estimates - estimates.mean()) ** 2).sem() / (2 * sd),
            "robust_sd": (estimates.quantile(0.75) - estimates.quantile(0.25)) / 1.349,
            "rmse": rmse,
            "rmse_mcse": (errors**2).sem() / (2 * rmse),
            "coverage": coverage,
            "coverage_mcse": (coverage * (1 - coverage) / covered.count()) ** 0.5,
            "zero": (estimates == 0).sum() / size,
            "failed": 1 - size / len(estimates),
        }
        return pd.DataFrame(columns)


def _numbers(fit: Any, terms: pd.Index, alpha: float) -> Array:
    """Return estimates, lower and upper limits (3, p) from whatever an estimator gave."""
    params = getattr(fit, "params", fit)
    values = np.full((3, len(terms)), np.nan)
    if np.shape(params) != terms.shape:
        raise TypeError(
            f"An estimator must return results, or a value for each of {listing(terms)}."
        )
    named = isinstance(params, pd.Series) and set(params.index) == set(terms)
    order = params.index.get_indexer(terms) if named else slice(None)
    values[0] = np.asarray(params)[order]
    if hasattr(fit, "conf_int") and getattr(fit, "cov_type", None) != "none":
        values[1:] = np.asarray(fit.conf_int(alpha))[order].T
    return values


def _replicates(
    scenario: Any, estimators: list[Estimator], n: int, alpha: float, seed: int, which: slice
) -> tuple[Array, dict[int, str]]:
    terms, errors = scenario.params.index, {}
    values = np.full((which.stop - which.start, len(estimators), 3, len(terms)), np.nan)
    with quietly():
        for row, k in zip(values, range(which.start, which.stop), strict=True):
            data = scenario.sample(n, generator(seed, k))
            for j, estimator in enumerate(estimators):
                try:
                    row[j] = _numbers(estimator(data.copy(), generator(seed, k, 1)), terms, alpha)
                except CureError as error:
                    errors[j] = str(error)
    return values, errors


def run_study(
    scenario: Any,
    estimators: Estimator | Mapping[str, Estimator],
    *,
    n: int,
    n_reps: int = 1000,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Study:
    """Apply estimators to the same simulated data sets.

    Parameters
    ----------
    scenario : Scenario
        Or any object with ``sample(n, rng)`` and a Series of true ``params``.
    estimators : callable, or dict of them by name
        Each is called as ``estimator(data, rng)``. It returns results with ``params`` and perhaps
        ``conf_int``, or just the estimates. A CureError counts as a failure; CureWarnings are
        not shown.
    n : int
        Subjects in each data set.
    n_reps : int, default 1000
        Number of data sets.
    alpha : float, default 0.05
        One minus the level of the intervals.
    rng, n_jobs, progress
        As in :meth:`curemodels.IPCWCure.fit`.

    Returns
    -------
    Study

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels.simulation import Scenario, run_study
    >>> def ipcw(data, rng):
    ...     model = cmf.cure("cure ~ x1 + x2", data, time="time", event="event")
    ...     return model.fit(cov_type="influence")
    >>> run_study(Scenario(), ipcw, n=300, n_reps=20, rng=1).estimates.shape
    (20, 3)
    """
    named = dict(estimators) if isinstance(estimators, Mapping) else {"estimator": estimators}
    if not named or not all(map(callable, named.values())):
        raise CureError("estimators must be a function of (data, rng), or a dict of them.")
    seed, level = to_seed(rng), check_number("alpha", alpha, 0, 1)
    batches = blocks(check_fits("n_reps", n_reps), size=5)
    results = run_tasks(
        partial(_replicates, scenario, list(named.values()), check_count("n", n), level, seed),
        batches,
        n_jobs=n_jobs,
        progress=progress,
        label="Simulation",
        sizes=[batch.stop - batch.start for batch in batches],
    )
    values = np.concatenate([part for part, _ in results])
    for j, name in enumerate(named):
        if np.isnan(values[:, j, 0]).all():
            cause = f"{name!r} failed on every data set. {results[0][1].get(j, '')}"
            warn(Finding(InferenceWarning, "estimate", cause.strip()))
    truth = scenario.params
    columns = pd.MultiIndex.from_product([named, truth.index], names=["estimator", "term"])
    estimates, lower, upper = (
        pd.DataFrame(values[:, :, k].reshape(n_reps, -1), columns=columns) for k in range(3)
    )
    return Study(truth, estimates, lower, upper, seed)
