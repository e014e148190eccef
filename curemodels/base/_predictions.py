"""The predictions that come with intervals: one request, one query and one answer for each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from curemodels._errors import CureError
from curemodels._findings import Finding, warn, warning_notes
from curemodels._typing import Array, Seed
from curemodels.base._results import Record, newdata_or_exog
from curemodels.formula import Specification, explaining_habits
from curemodels.inference import Resampling, Uncertainty
from curemodels.prediction import (
    Answer,
    CurveEstimates,
    CurveFit,
    Curves,
    Incidence,
    LinearProbabilities,
    PredictionResults,
    Query,
    Request,
    describe_curves,
    read_request,
    undefined_cells,
)

_ALL = slice(None)


class IntervalPredictions:
    """A mixin for results that have a variance."""

    _spec: Specification
    _record: Record
    _fit: Any
    _curves: Callable[..., Curves]
    _curve_fit: Callable[..., CurveFit]
    _uncertainty: Callable[..., Uncertainty]
    _caveats: Callable[[], list[str]]
    _incidence_findings: Callable[[], list[Finding]]
    _curve_findings: Callable[[], list[Finding]]

    def _curves_at(self) -> Callable[[Array], Curves] | None:
        """Return the curves as a function of the coefficients, if their variance can be used."""
        return None

    def _incidence(self, params: Array) -> Curves:
        return Incidence(self._spec.link, params)

    @property
    def _has_settled(self) -> bool:
        """Whether the coefficients are finite, so that their variance says how averages vary."""
        return True

    def _answer(self, query: Query, options: Resampling, survival_model: Any = None) -> Answer:
        spec, variance, curves_at, part = (
            self._spec,
            self._record.variance,
            self._curves_at(),
            _ALL,
        )
        from_entry = query.population is not None and spec.data.entry is not None
        at_start = (
            query.quantity == "cure" and query.cases[0].elapsed is None and not query.times.any()
        )
        if at_start and not from_entry and self._has_settled and variance.cov is not None:
            curves_at, part = self._incidence, slice(len(spec.cure.names))
        if curves_at and options.n_boot is None and options.rng is None:
            return Answer.from_coefficients(
                spec,
                query,
                curves_at,
                self._uncertainty,
                part,
                variance,
                lambda: self._fit.influence()[part],
            )
        curves, fit = self._curves(survival_model), self._curve_fit(survival_model)
        options = variance.resampling(options, self._record.params)
        return Answer.from_refits(spec, query, curves, fit, options)

    def _estimates(
        self, request: Request, query: Query, options: Resampling, survival_model: Any = None
    ) -> CurveEstimates:
        curves = self._curves(survival_model)
        warn(*(findings := self._curve_findings()))
        blank = undefined_cells(query, curves)
        answer = self._answer(query, options, survival_model).without(blank)
        caveats = self._caveats() + warning_notes(findings)
        return describe_curves(request, query, curves, answer, caveats)

    @explaining_habits
    def get_prediction(
        self,
        newdata: Any = None,
        *,
        average: bool = False,
        by: Any = None,
        reference: Any = None,
        contrast: str = "difference",
        conditional_after: Any = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        exog: Any = None,
        offset: Any = None,
    ) -> PredictionResults:
        r"""Predict the probability of cure, with standard errors and intervals.

        Parameters
        ----------
        newdata, exog, offset
            As for :meth:`predict`.
        average : bool, default False
            Average over the rows. Those of `newdata` count equally, and are taken as fixed. The
            fit's own estimate a population's average: they count by their weights and, with
            ``entry``, by 1 / S(entry), and the interval allows for their sampling.
        by : str or dict, optional
            A variable to standardize by: set it to each level in all rows, and average. A dict
            such as ``{"age": [50, 70]}`` chooses the values.
        reference : label, optional
            A row of `newdata` or a level of `by`, to compare the others with.
        contrast : {"difference", "ratio"}, default "difference"
            How to compare them.
        conditional_after : str, array-like, number or timedelta, optional
            As for :meth:`predict`. In an average, one time for all gives the share cured among
            those of the population who get that far. A time for each row says that the rows are
            still at risk, and gives the plain mean of their chances.
        n_boot, rng, n_jobs, progress
            As for :meth:`get_survival`, where the answer depends on the curves: with
            `conditional_after`, or in an average with ``entry``.

        Returns
        -------
        PredictionResults

        Notes
        -----
        A row's probability of cure is :math:`\pi(x) = F(x^\top \theta)`, for the inverse link
        :math:`F`. With `by`, regression standardization (g-computation) sets that variable to
        :math:`a` in every row, and averages with the rows' weights :math:`c`:

        .. math:: \bar\pi(a) = \frac{\sum_i c_i\, \pi(a, x_i)}{\sum_i c_i}.

        Without competing events, the chance of cure given no event by :math:`t` is
        :math:`\pi / S(t)`.

        References
        ----------
        - Sjölander, A. (2016). Regression standardization with the R package stdReg. *European
          Journal of Epidemiology*, 31, 563-574.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt + nodes", load_colon(), time="time", event="status")
        >>> model.fit(cov_type="influence").get_prediction(by="trt").summary_frame().shape
        (3, 4)
        """
        spec = self._spec
        newdata = newdata_or_exog(newdata, exog)
        averaged = average is True or by is not None
        combined = averaged or reference is not None
        needs_curves = conditional_after is not None or (combined and not self._has_settled)
        needs_curves |= averaged and newdata is None and spec.data.entry is not None
        if not needs_curves and (n_boot is not None or rng is not None):
            raise CureError(
                "n_boot and rng are only for conditional_after=. Other intervals come from the "
                "fit: give them to fit()."
            )
        roles = spec.curve_roles if needs_curves else ["cure"]
        request = read_request(spec, newdata, roles, conditional_after, average, by, offset=offset)
        rows, query = request.rows, request.query("cure", 0, reference, contrast)
        findings = self._curve_findings() if conditional_after is not None else []
        warn(*self._incidence_findings(), *findings)
        if not needs_curves:
            uncertainty = self._uncertainty()
            if not request.averaged and reference is None:
                exog = rows.matrices["cure"]
                offset = np.zeros(len(exog)) if rows.offset is None else rows.offset
                each = LinearProbabilities(exog, spec.link, uncertainty, offset)
                return PredictionResults(rows, each, request.notes, self._caveats())
        answer = self._answer(query, Resampling(n_boot, rng, n_jobs, progress))
        caveats = self._caveats() + warning_notes([*findings, *answer.findings])
        label = "Probability of Cure"
        if reference is not None:
            label += f": {contrast.capitalize()} against {reference}"
        notes = [*request.notes, *answer.notes]
        return PredictionResults(rows, answer.sampling, notes, caveats, label)

    @explaining_habits
    def get_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        kind: str = "population",
        average: bool = False,
        by: Any = None,
        reference: Any = None,
        contrast: str = "difference",
        conditional_after: Any = None,
        survival_model: Any = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> CurveEstimates:
        """Predict curves over time, with pointwise bands.

        Parameters
        ----------
        newdata, times, kind, conditional_after, survival_model
            As for :meth:`predict_survival`.
        average, by, reference, contrast
            As for :meth:`get_prediction`. Each curve is that of the whole population: for
            ``kind="uncured"``, say, subjects count by their chance of being uncured.
        n_boot, rng : optional
            For a bootstrap that refits the curves; by default those given to ``fit``, so that the
            resamples are the same. A parametric fit uses its own variance unless one is given.
        n_jobs, progress
            As for ``fit``.

        Returns
        -------
        CurveEstimates

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt + nodes", load_colon(), time="time", event="status")
        >>> curves = model.fit(n_boot=20, rng=1).get_survival(times=[365, 1825], by="trt")
        >>> list(curves.predicted)
        ['Obs', 'Lev', 'Lev+5FU']
        """
        spec, options = self._spec, Resampling(n_boot, rng, n_jobs, progress)
        request = read_request(
            spec, newdata, spec.curve_roles, conditional_after, average, by, kind
        )
        query = request.query("survival", times, reference, contrast)
        return self._estimates(request, query, options, survival_model)

    @explaining_habits
    def get_rmst(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        kind: str = "population",
        average: bool = False,
        by: Any = None,
        reference: Any = None,
        contrast: str = "difference",
        conditional_after: Any = None,
        discount: float = 0,
        per_year: float | None = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> CurveEstimates:
        r"""Predict restricted mean survival, the area under the curve up to each time.

        With a life table, ``kind="all_cause"`` gives life-years; the area under relative survival
        is not that.

        Parameters
        ----------
        newdata, kind, average, by, reference, contrast, conditional_after
            As for :meth:`get_survival`.
        times : number or array-like, optional
            By default, the end of follow-up or the horizon.
        discount : float, default 0
            An annual rate, such as 0.035.
        per_year : float, optional
            The units of time in a year. By default the life table's, or 365.25 for timedeltas.
        n_boot, rng, n_jobs, progress
            As for :meth:`get_survival`.

        Returns
        -------
        CurveEstimates

        Notes
        -----
        With a `discount` :math:`d`, and :math:`m` units of time in a year, the restricted mean
        survival time (RMST) to :math:`\tau` is

        .. math:: \int_0^\tau S(t) (1 + d)^{-t / m}\, dt.

        With `by`, regression standardization sets that variable to :math:`a` in every row. For
        weights :math:`c`, the population's curve is then
        :math:`S(t) = \sum_i c_i S(t \mid a, x_i) / \sum_i c_i`.

        References
        ----------
        - Royston, P. and Parmar, M. K. B. (2013). Restricted mean survival time: an alternative to
          the hazard ratio for the design and analysis of randomized trials with a time-to-event
          outcome. *BMC Medical Research Methodology*, 13, 152.
        - Sjölander, A. (2016). Regression standardization with the R package stdReg. *European
          Journal of Epidemiology*, 31, 563-574.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> colon = load_colon()
        >>> model = cmf.parametric_cure("cure ~ trt + nodes", colon, time="time", event="status")
        >>> res = model.fit()
        >>> gained = res.get_rmst(times=1825, by="trt", reference="Obs")
        >>> gained.summary_frame().round().loc["Lev+5FU"].to_numpy()
        array([[220.,  52., 118., 323.]])
        """
        spec, options = self._spec, Resampling(n_boot, rng, n_jobs, progress)
        request = read_request(
            spec, newdata, spec.curve_roles, conditional_after, average, by, kind
        )
        query = request.query("rmst", times, reference, contrast, discount, per_year)
        return self._estimates(request, query, options)

    @explaining_habits
    def get_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        kind: str = "population",
        average: bool = False,
        by: Any = None,
        reference: Any = None,
        contrast: str | None = None,
        conditional_after: Any = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> CurveEstimates:
        """Predict the hazard over time. Only a parametric fit has one.

        An averaged hazard is the mean density over the mean survival. With a background hazard it
        is the excess, unless ``kind="all_cause"``.

        Parameters
        ----------
        newdata, times, kind, average, by, reference, conditional_after
            As for :meth:`get_survival`.
        contrast : {"ratio", "difference"}, optional
            By default, rows of `newdata` are compared by ratio, and levels of `by` by difference.
        n_boot, rng, n_jobs, progress
            As for :meth:`get_survival`.

        Returns
        -------
        CurveEstimates

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> colon = load_colon()
        >>> model = cmf.parametric_cure("cure ~ trt + nodes", colon, time="time", event="status")
        >>> res = model.fit()
        >>> res.get_hazard(times=365, by="trt", reference="Obs", contrast="ratio").label
        'Hazard ratio, against Obs'
        """
        spec, options = self._spec, Resampling(n_boot, rng, n_jobs, progress)
        request = read_request(
            spec, newdata, spec.curve_roles, conditional_after, average, by, kind
        )
        contrast = contrast or ("ratio" if by is None else "difference")
        return self._estimates(
            request, request.query("hazard", times, reference, contrast), options
        )

    @explaining_habits
    def get_quantile(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        *,
        kind: str = "population",
        average: bool = False,
        by: Any = None,
        reference: Any = None,
        contrast: str = "difference",
        conditional_after: Any = None,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> CurveEstimates:
        """Predict the time by which a share has had the event: infinite if they never do.

        Parameters
        ----------
        newdata, kind, average, by, reference, contrast, conditional_after
            As for :meth:`get_survival`.
        q : float or array-like, default 0.5
            The shares. One that is not reached by a fit's horizon gives NaN.
        n_boot, rng, n_jobs, progress
            As for :meth:`get_survival`.

        Returns
        -------
        CurveEstimates

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> colon = load_colon()
        >>> model = cmf.parametric_cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit()
        >>> res.get_quantile({"trt": ["Obs", "Lev+5FU"]}).predicted.round().to_numpy()
        array([[1066.,   inf]])
        """
        spec, options = self._spec, Resampling(n_boot, rng, n_jobs, progress)
        request = read_request(
            spec, newdata, spec.curve_roles, conditional_after, average, by, kind
        )
        return self._estimates(request, request.query("quantile", q, reference, contrast), options)
