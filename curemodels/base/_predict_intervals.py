"""The predictions that come with intervals."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from curemodels._errors import CureError, check_count
from curemodels._typing import Array, Seed
from curemodels.base._fit import CurveFit
from curemodels.base._habits import explaining_habits
from curemodels.base._predict import newdata_or_exog, undefined
from curemodels.base._prediction import (
    LinearProbabilities,
    PredictionResults,
    SampledProbabilities,
    average_probabilities,
)
from curemodels.base._query import Query
from curemodels.base._request import read_request
from curemodels.base._results import CureResults
from curemodels.base._survival import SurvivalResults, describe_curves
from curemodels.inference._intervals import Sampling
from curemodels.inference._resampling import Resampler
from curemodels.inference._uncertainty import Uncertainty, failures, report_failures, successful

_MOST_BAND_CELLS = 10**8


@dataclass(frozen=True)
class _Refits:
    """The answers to a query in a bootstrap that refitted the curves."""

    sampling: Sampling
    n_failed: int
    note: str
    caveats: list[str]


class IntervalMethods(CureResults):
    """The part of the results that predicts with intervals."""

    @property
    @abstractmethod
    def seed(self) -> int | None: ...

    @property
    @abstractmethod
    def n_boot(self) -> int: ...

    @abstractmethod
    def _uncertainty(self, part: slice | None = None) -> Uncertainty: ...

    @explaining_habits
    def get_prediction(
        self,
        newdata: Any = None,
        *,
        average: bool = False,
        by: Any = None,
        conditional_after: Any = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        exog: Any = None,
    ) -> PredictionResults:
        """Predict the probability of cure, with standard errors and intervals.

        Parameters
        ----------
        newdata, exog
            As for :meth:`predict`.
        average : bool, default False
            Average over the rows: those of `newdata` equally, or those of the fit by their
            frequency and sampling weights. Intervals take the rows' covariates as fixed.
        by : str or dict, optional
            A variable. Give each of its levels to everyone in turn, and average: these are the
            adjusted cure rates, whose differences :meth:`get_margeff` tests. A dict such as
            ``{"age": [50, 70]}`` chooses the values.
        conditional_after : str, array-like, number or timedelta, optional
            As for :meth:`predict`. In an average, one time for all gives the share cured among
            those of the population who get that far. A time for each row says that the rows are
            open cases, and gives the plain mean of their chances.
        n_boot, rng, n_jobs, progress
            Only with `conditional_after`, whose intervals come from a bootstrap that refits the
            curves, as in :meth:`get_survival`.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt + nodes", load_colon(), time="time", event="status")
        >>> model.fit(cov_type="influence").get_prediction(by="trt").summary_frame().shape
        (3, 4)
        """
        spec, newdata = self._spec, newdata_or_exog(newdata, exog)
        request = read_request(spec, newdata, ["cure"], conditional_after, average, by)
        rows, notes, caveats = request.rows, request.notes, self._caveats()
        if conditional_after is not None:
            resampler = spec.resampler(self.seed if rng is None else rng, n_jobs, progress)
            query, fit = request.query("cured", np.zeros(1)), self._curve_fit(None)
            refits = self._refit_curves(fit, query, resampler, n_boot, np.False_)
            found = SampledProbabilities(refits.sampling)
            return PredictionResults(rows, found, [*notes, refits.note], caveats + refits.caveats)
        if n_boot is not None or rng is not None:
            raise CureError(
                "n_boot and rng are only for conditional_after=. Other intervals come from the "
                "fit: give them to fit()."
            )
        uncertainty = self._uncertainty()
        if request.averaged:
            found = average_probabilities(request.cases, spec.link, uncertainty)
            return PredictionResults(rows, found, notes, caveats)
        each = LinearProbabilities(rows.matrices["cure"], spec.link, uncertainty)
        return PredictionResults(rows, each, notes, caveats)

    @explaining_habits
    def get_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        kind: str = "population",
        average: bool = False,
        by: Any = None,
        conditional_after: Any = None,
        survival_model: Any = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> SurvivalResults:
        """Predict curves over time, with bands from a bootstrap that refits everything.

        Parameters
        ----------
        newdata, times, kind, conditional_after, survival_model
            As for :meth:`predict_survival`.
        average, by
            As for :meth:`get_prediction`. Each curve is that of the whole population: for
            ``kind="uncured"``, say, subjects count by their chance of being uncured.
        n_boot, rng : optional
            By default those of the fit, so that the resamples are the same; 999 and a fresh seed
            if it had no bootstrap.
        n_jobs, progress
            As for ``fit``.

        Returns
        -------
        SurvivalResults

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt + nodes", load_colon(), time="time", event="status")
        >>> curves = model.fit(n_boot=20, rng=1).get_survival(times=[365, 1825], by="trt")
        >>> list(curves.predicted)
        ['Obs', 'Lev', 'Lev+5FU']
        """
        spec = self._spec
        request = read_request(spec, newdata, spec.curve_roles, conditional_after, average, by)
        query, fit = self._curve_query(request, times, kind), self._curve_fit(survival_model)
        resampler = spec.resampler(self.seed if rng is None else rng, n_jobs, progress)
        refits = self._refit_curves(fit, query, resampler, n_boot, undefined(query, fit.curves()))
        description = describe_curves(request, kind, refits.note, self._caveats() + refits.caveats)
        return SurvivalResults(
            kind,
            query.times,
            request.rows,
            refits.sampling,
            refits.n_failed,
            resampler.seed,
            description,
        )

    def _refit_curves(
        self,
        fit: CurveFit,
        query: Query,
        resampler: Resampler,
        n_boot: int | None,
        blank: Array | np.bool_,
    ) -> _Refits:
        """Bootstrap a query. The cells of its answer that are flagged `blank` become NaN."""
        n_boot = check_count("n_boot", (self.n_boot or 999) if n_boot is None else n_boot, 2)
        if not query.n_columns:
            raise CureError("Intervals need at least one complete row. Fill in missing values.")
        if (cells := n_boot * len(query.times) * query.n_columns) > _MOST_BAND_CELLS:
            raise CureError(
                f"Intervals can keep at most {_MOST_BAND_CELLS:,} values of replicates by times "
                f"by subjects; these would have {cells:,}. Ask for fewer rows or times, average "
                "the rows with average=True or by=, or do without intervals: predict() and "
                "predict_survival() take any number of rows."
            )
        estimate = np.where(blank, np.nan, query.answer(fit.curves())).ravel()
        advice = "Lower n_boot, ask for fewer times, or raise n_jobs."
        draws = resampler.bootstrap(partial(query.resampled, fit), n_boot, advice)
        report_failures(draws)
        failed, draws = failures(draws), successful(draws)
        draws[:, np.isnan(estimate)] = np.nan
        return _Refits(
            Sampling.bootstrap(estimate, draws, df=resampler.units.df),
            n_failed=n_boot - len(draws),
            note=f"The bootstrap refitted the curves {n_boot} times, with rng={resampler.seed}.",
            caveats=[f"Warning: For these intervals, {failed}"] if failed else [],
        )
