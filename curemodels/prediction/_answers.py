"""Answer a query: at the estimates, and with its uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_fits
from curemodels._findings import Finding, FollowUpWarning, warn
from curemodels._parallel import fingerprint, generator, run_tasks, tracked
from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.inference import (
    Deferred,
    Refit,
    Resampling,
    Sampling,
    Uncertainty,
    Units,
    Variance,
    failure_findings,
    sandwich_diagonal,
)
from curemodels.numerics import blocks
from curemodels.prediction._curves import CurveFit, Curves
from curemodels.prediction._display import curve_frame
from curemodels.prediction._query import Query
from curemodels.prediction._request import Request

_MOST_CELLS = 10**8
#: Sets the normal draws apart from the resamples of the same seed.
_DRAWS = 3


def undefined_cells(query: Query, curves: Curves) -> Array:
    """Flag the cells of an answer that have no value, and warn of them."""
    past, gone = query.past_horizon(curves), query.nobody_left(curves)
    if past.any():
        counted = "" if query.cases[0].elapsed is None else ", counting conditional_after"
        cause = (
            f"The fit says nothing of times after horizon={query.horizon:g}{counted}, so the "
            "curves are NaN there."
        )
        remedy = "To reach them, refit with a later horizon."
        warn(Finding(FollowUpWarning, "past the horizon", cause, remedy))
    if gone.any() and query.kind != "uncured":
        cause = (
            f"For {gone.sum()} curve(s) the fit gives no chance of surviving until "
            "conditional_after, so the answer is NaN."
        )
        warn(Finding(FollowUpWarning, "nobody left", cause, "Check its unit of time."))
    elif gone.any():
        cause = (
            f"For {gone.sum()} curve(s) the fit leaves nobody uncured by "
            "conditional_after, so survival of the uncured is NaN."
        )
        warn(Finding(FollowUpWarning, "none uncured", cause, "kind='population' has a value."))
    blank = past | gone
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


def _at_draws(
    spec: Specification,
    query: Query,
    curves_at: Callable[[Array], Curves],
    seed: int,
    params: Array,
    numbers: Array,
) -> Array:
    """Answer for each row of `params`. An average of the fit's subjects is over that resample."""
    _check_size(query, len(params))
    units = None if query.population is None else Units.of(spec)

    def one(k: int) -> Array:
        counts = None if units is None else units.resamples(seed, numbers[[k]])[0]
        return query.answer(curves_at(params[k]), counts).ravel()

    return np.array(run_tasks(one, range(len(params)), progress=None, label="Draws"))


def _sampling_variance(query: Query, curves: Curves, slopes: Array, moves: Array | None) -> Array:
    """Return what sampling the subjects adds to the variance of averages over them.

    ``slopes.T @ moves`` is each subject's influence on the averages through the coefficients.
    """
    assert query.population is not None
    data, size, added = query.population.data, query.n_columns, []
    for part in blocks(len(query.times), size * len(data.time), 2**22):
        direct = replace(query, times=query.times[part]).influence(curves)
        if moves is None:
            added.append(sandwich_diagonal(direct, data))
        else:
            indirect = slopes[:, part.start * size : part.stop * size].T @ moves
            both = sandwich_diagonal(direct + indirect, data)
            added.append(both - sandwich_diagonal(indirect, data))
    return np.concatenate(added)


@dataclass(frozen=True)
class Answer:
    """The flattened answer to a query with its uncertainty, and how that was found."""

    sampling: Sampling
    seed: int
    n_failed: int = 0
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    #: Without a bootstrap, draws from the normal approximation.
    draws: Deferred[Array] | None = None

    @classmethod
    @np.errstate(all="ignore")
    def from_coefficients(
        cls,
        spec: Specification,
        query: Query,
        curves_at: Callable[[Array], Curves],
        uncertainty_of: Callable[[slice], Uncertainty],
        part: slice,
        variance: Variance,
        influence: Callable[[], Array],
    ) -> "Answer":
        """Use the fit's own replicates or covariance, for curves that its coefficients fix.

        Those are a `part` of them all, whose draws every answer shares. `influence` gives that of
        each subject on the part.
        """
        uncertainty, whole = uncertainty_of(part), uncertainty_of(slice(None))
        seed = variance.seed_for(whole.params)
        function = partial(query.at_coefficients, curves_at)
        at_draws = partial(_at_draws, spec, query, curves_at, seed)
        if variance.replicates is not None:
            assert uncertainty.replicates is not None
            numbers = np.flatnonzero(np.isfinite(variance.replicates).all(axis=1))
            sampling = Sampling.bootstrap(
                function(uncertainty.params[None])[0],
                at_draws(uncertainty.replicates, numbers),
                Deferred(partial(uncertainty.jackknife_of, function)),
                uncertainty.df,
            )
            return cls(replace(sampling, most=query.most), seed, variance.n_boot - len(numbers))
        _check_size(query, len(uncertainty.params))
        rng = generator(seed, fingerprint(whole.params), _DRAWS)
        params = whole.draws(rng, check_fits("n_boot", variance.n_boot))[:, part]
        draws = Deferred(partial(at_draws, params, np.arange(len(params))))
        estimate, slopes = function(uncertainty.params[None])[0], []
        spread = np.zeros(len(estimate))
        for slope in tracked(uncertainty.slopes(function), "Errors", len(uncertainty.params)):
            spread += slope**2
            if query.population is not None:  # an average has few cells, so these can be kept
                slopes.append(slope)
        if query.quantity == "quantile":
            # A quantile may be infinite for some of the likely coefficients.
            sampling = Sampling.bootstrap(estimate, draws.value)
            if query.population is None:
                sampling = replace(sampling, se=np.where(np.isinf(estimate), np.inf, spread**0.5))
            note = f"The bootstrap is parametric: {len(params)} draws of the coefficients."
            return cls(replace(sampling, most=query.most), seed, notes=(note,))
        if query.population is not None:
            # The score has mean zero given the covariates, so that sampling them is independent of
            # it, unless they were sampled by their outcomes.
            moves = None
            if spec.data.sample_weights is not None:
                moves = uncertainty.in_standard_errors(influence())
            spread += _sampling_variance(
                query, curves_at(uncertainty.params), np.array(slopes), moves
            )
        se = np.sqrt(np.maximum(spread, 0))
        return cls(Sampling(estimate, se, df=uncertainty.df, most=query.most), seed, draws=draws)

    @classmethod
    def from_refits(
        cls, spec: Specification, query: Query, curves: Curves, fit: CurveFit, options: Resampling
    ) -> "Answer":
        """Use a bootstrap that refits the curves."""
        assert options.n_boot is not None
        _check_size(query, options.n_boot)
        if query.cases[0].elapsed is not None and hasattr(fit, "with_competing"):
            fit = fit.with_competing()

        def linearize() -> Refit | None:
            linearized = fit.linearized_curves()
            return None if linearized is None else partial(query.resampled, linearized)

        advice = "Lower n_boot, ask for fewer times, or raise n_jobs."
        refit = partial(query.resampled, fit.refit_curves)
        draws, seed, agreement = options.run(spec, refit, linearize, advice, joint=False)
        findings, draws = failure_findings(draws[:, :1]), draws[np.isfinite(draws[:, 0]), 1:]
        note = f"The bootstrap refitted the curves {options.n_boot} times, with rng={seed}."
        if agreement:
            note = f"The bootstrap has {len(draws)} resamples, with rng={seed}. {agreement.note}"
            if query.most is not None:
                draws = draws.clip(0, query.most)
        with np.errstate(all="ignore"):
            sampling = Sampling.bootstrap(query.answer(curves).ravel(), draws, df=spec.data.df)
        return cls(
            replace(sampling, most=query.most),
            seed,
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
