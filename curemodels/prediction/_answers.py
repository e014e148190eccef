"""Answer a query: at the estimates, and with its uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import Finding, FollowUpWarning, warn
from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.inference import (
    Resampler,
    Resampling,
    Sampling,
    Uncertainty,
    Variance,
    failure_findings,
)
from curemodels.prediction._curves import CurveFit, Curves
from curemodels.prediction._display import curve_frame
from curemodels.prediction._query import Query
from curemodels.prediction._request import Request

_MOST_CELLS = 10**8


def undefined_cells(query: Query, curves: Curves) -> Array:
    """Flag the cells of an answer that have no value, and warn of them."""
    past, none_uncured = query.past_horizon(), query.none_uncured(curves)
    if past.any():
        counted = "" if query.cases[0].elapsed is None else ", counting conditional_after"
        cause = (
            f"The fit says nothing of times after horizon={query.horizon:g}{counted}, so the "
            "curves are NaN there."
        )
        remedy = "To reach them, refit with a later horizon."
        warn(Finding(FollowUpWarning, "past the horizon", cause, remedy))
    if none_uncured.any():
        cause = (
            f"For {none_uncured.sum()} curve(s) the fit leaves nobody uncured by "
            "conditional_after, so survival of the uncured is NaN."
        )
        warn(Finding(FollowUpWarning, "none uncured", cause, "kind='population' has a value."))
    blank = past | none_uncured
    return blank if query.reference is None else blank | blank[:, [query.reference]]


def predicted_frame(request: Request, query: Query, curves: Curves) -> pd.DataFrame:
    """Return the answer, with a row for each time and a column for each subject."""
    values = query.answer(curves)
    values[undefined_cells(query, curves)] = np.nan
    return curve_frame(values, query.times, request.rows)


def _check_size(query: Query, n_draws: int) -> None:
    if not query.n_columns:
        raise CureError("Intervals need at least one complete row. Fill in missing values.")
    if (cells := n_draws * len(query.times) * query.n_columns) > _MOST_CELLS:
        raise CureError(
            f"Intervals can keep at most {_MOST_CELLS:,} values of replicates by times by "
            f"subjects; these would have {cells:,}. Ask for fewer rows or times, average the rows "
            "with average=True or by=, or do without intervals: predict() and predict_survival() "
            "take any number of rows."
        )


@dataclass(frozen=True)
class Answer:
    """The flattened answer to a query with its uncertainty, and how that was found."""

    sampling: Sampling
    seed: int
    n_failed: int = 0
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    @classmethod
    def from_coefficients(
        cls,
        query: Query,
        curves_at: Callable[[Array], Curves],
        uncertainty: Uncertainty,
        variance: Variance,
    ) -> "Answer":
        """Use the fit's own replicates or covariance, for curves that its coefficients fix."""
        replicates = uncertainty.replicates
        _check_size(query, len(uncertainty.params) if replicates is None else len(replicates))
        with np.errstate(all="ignore"):
            sampling = uncertainty.of(partial(query.at_coefficients, curves_at))
        n_failed = 0 if replicates is None else variance.n_boot - len(replicates)
        return cls(replace(sampling, most=query.most), variance.seed or 0, n_failed)

    @classmethod
    def from_refits(
        cls, spec: Specification, query: Query, curves: Curves, fit: CurveFit, options: Resampling
    ) -> "Answer":
        """Use a bootstrap that refits the curves."""
        assert options.n_boot is not None
        _check_size(query, options.n_boot)
        resampler = Resampler.of(spec, options.rng, options.n_jobs, options.progress)
        advice = "Lower n_boot, ask for fewer times, or raise n_jobs."
        draws = resampler.bootstrap(partial(query.resampled, fit), options.n_boot, advice)
        findings, draws = failure_findings(draws[:, :1]), draws[np.isfinite(draws[:, 0]), 1:]
        with np.errstate(all="ignore"):
            sampling = Sampling.bootstrap(query.answer(curves).ravel(), draws, df=spec.data.df)
        note = (
            f"The bootstrap refitted the curves {options.n_boot} times, with rng={resampler.seed}."
        )
        return cls(
            replace(sampling, most=query.most),
            resampler.seed,
            options.n_boot - len(draws),
            (note,),
            tuple(replace(x, cause=f"For these intervals, {x.cause}") for x in findings),
        )

    def without(self, blank: Array) -> "Answer":
        """Return the answer with NaN in the cells that are flagged."""
        if not blank.any():
            return self
        old, nan = self.sampling, np.where(blank.ravel(), np.nan, 0)
        replicates = None if old.replicates is None else old.replicates + nan
        sampling = replace(
            old, estimate=old.estimate + nan, se=old.se + nan, replicates=replicates
        )
        return replace(self, sampling=sampling)
