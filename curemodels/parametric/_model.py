"""The parametric mixture and non-mixture cure models."""

from dataclasses import replace
from typing import Any

import numpy as np

from curemodels._errors import NoEstimateError
from curemodels._findings import Finding
from curemodels._typing import Array, Seed
from curemodels.base import CureModel, check_cov_type
from curemodels.checks import follow_up_findings
from curemodels.formula import from_arrays, from_formulas
from curemodels.frames import Arguments
from curemodels.inference import Resampling, sandwich
from curemodels.parametric._checks import identification_findings, time_findings
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._results import ParametricRecord, ParametricResults
from curemodels.parametric._specification import ParametricSpecification


class _Default(int):
    """A number that the user did not give."""


_DEFAULT_N_BOOT = _Default(999)


class ParametricCure(CureModel):
    r"""Cure models in which the times of events follow a parametric distribution, S_0.

    The mixture is ``S(t | x) = pi(x) + (1 - pi(x)) * S_0(t | x)``, and the non-mixture is
    ``S(t | x) = pi(x) ** (1 - S_0(t | x))``. Positive cure coefficients mean more cure.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
        None, if there is an `interval`.
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_latency : array-like of shape (n, q), optional
        The design of the location; by default `exog`. It gets an intercept if it lacks one.
    exog_ancillary : array-like of shape (n, r), optional
        Likewise for the shape; by default, none.
    dist, mixture, link, entry, background_hazard, freq_weights, sample_weights, groups, missing
    interval, cure, df, knots, offset

    Notes
    -----
    The incidence is a binary regression for cure, :math:`\pi = F(x^\top \theta)`, and the latency
    terms act on the location of :math:`S_0`:

    .. math::

       S(t) = \pi + (1 - \pi) S_0(t) \quad \text{(mixture)}, \qquad
       S(t) = \pi^{1 - S_0(t)} \quad \text{(non-mixture)}.

    In the flexible parametric (Royston-Parmar) model, :math:`\log(-\log\, S_0)` is a natural cubic
    spline in :math:`\log\, t`. A subject with time :math:`Y`, event indicator :math:`\Delta` and
    entry time :math:`E` adds to the log-likelihood

    .. math:: \Delta\, \log\{h(Y) + h^*(Y)\} + \log\, S(Y) - \log\, S(E),

    where :math:`h` is the hazard of :math:`S`, and :math:`h^*` is the background hazard, or zero.
    With one, :math:`S` is relative survival and :math:`h` the excess hazard.

    References
    ----------
    - Estève, J., Benhamou, E., Croasdale, M. and Raymond, L. (1990). Relative survival and the
      estimation of net survival: elements for further discussion. *Statistics in Medicine*, 9,
      529-538.
    - Farewell, V. T. (1982). The use of mixture models for the analysis of survival data with
      long-term survivors. *Biometrics*, 38, 1041-1046.
    - Lambert, P. C., Thompson, J. R., Weston, C. L. and Dickman, P. W. (2007). Estimating and
      modeling the cure fraction in population-based cancer survival analysis. *Biostatistics*, 8,
      576-594.
    - Royston, P. and Parmar, M. K. B. (2002). Flexible parametric proportional-hazards and
      proportional-odds models for censored survival data, with application to prognostic modelling
      and estimation of treatment effects. *Statistics in Medicine*, 21, 2175-2197.
    """

    _spec_class = ParametricSpecification
    _spec: ParametricSpecification

    def __init__(
        self,
        time: Any = None,
        event: Any = None,
        exog: Any = None,
        exog_latency: Any = None,
        exog_ancillary: Any = None,
        *,
        dist: str = "weibull",
        mixture: bool = True,
        link: str = "logit",
        entry: Any = None,
        background_hazard: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        interval: Any = None,
        cure: bool = True,
        df: int | None = None,
        knots: Any = None,
        offset: Any = None,
    ) -> None:
        matrices = {"cure": exog, "latency": exog_latency}
        if exog_ancillary is not None:
            matrices["ancillary"] = exog_ancillary
        arguments = Arguments.among(locals())
        data, designs = from_arrays(matrices, arguments, missing=missing, cure=cure)
        self._spec = ParametricSpecification.read(data, designs, locals())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any = None,
        event: Any = None,
        latency: str | None = None,
        dist: str = "weibull",
        mixture: bool = True,
        ancillary: str | None = None,
        link: str = "logit",
        entry: Any = None,
        background_hazard: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
        interval: Any = None,
        cure: bool = True,
        df: int | None = None,
        knots: Any = None,
        offset: Any = None,
    ) -> "ParametricCure":
        """Build the model from formulas. ``curemodels.formula.api.parametric_cure`` is this.

        Parameters
        ----------
        formula, data, time, event
            As in :meth:`IPCWCure.from_formula`. Events must be at positive times.
        latency : str, optional
            The terms of the location, such as ``"latency ~ trt"``. By default, those of `formula`.
        dist : str, default "weibull"
            The distribution S_0, with what its location and shapes are:

            =================  =============  ============================================
            ``"exponential"``  log rate       none
            ``"weibull"``      log scale      ``log(shape)``
            ``"lognormal"``    mean log time  ``log(sigma)``
            ``"loglogistic"``  log scale      ``log(shape)``
            ``"gamma"``        log rate       ``log(shape)``
            ``"gompertz"``     log rate       ``shape``, the slope of the log hazard
            ``"gengamma"``     Prentice's mu  ``log(sigma)`` and ``Q``
            ``"spline"``       log H_0        ``slope``, and a ``bend`` at each inner knot
            =================  =============  ============================================

            Royston and Parmar's spline has ``log H_0(t) = location + slope * log(t / centre) +
            sum(bend_j * C_j(log t))``, where ``H_0 = -log S_0``, the centre is the median knot,
            and C_j is the natural cubic spline that is 1 at inner knot j and 0 at the others.
        mixture : bool, default True
            False gives the non-mixture form, which with ``link="loglog"`` is the promotion-time
            model.
        ancillary : str, optional
            The terms of the first shape, such as ``"ancillary ~ trt"``. By default, none.
        link : {"logit", "probit", "cloglog", "loglog"}, default "logit"
            The link for the probability of cure.
        entry : str or array-like, optional
            The time from which each subject was under observation, counted from the same origin
            as `time`.
        background_hazard : LifeTable.match(...), str or array-like, optional
            A life table, or each subject's expected hazard at their own `time` (or throughout
            their `interval`), per unit of `time`. The model is then for relative survival, and
            the cured have this hazard alone.
        freq_weights, sample_weights, groups, subset, missing
            As in :meth:`IPCWCure.from_formula`.
        interval : pair of str or array-like, optional
            ``(lower, upper)``, in place of `time` and `event`: the event lies in (lower, upper],
            and adds ``log(S(lower) - S(upper))`` to the log-likelihood. A missing or infinite
            upper bound is right censoring, a missing or zero lower one is left censoring, and
            equal bounds are an exact time.
        cure : bool, default True
            False fits S_0 alone, with nobody cured. `formula` then only gives the default latency
            terms, and ``params`` is empty.
        df : int, optional
            For ``dist="spline"``: its number of shapes, 3 by default. The `df` + 1 knots are at
            equally spaced quantiles of the log event times, or of the intervals' midpoints.
        knots : array-like, optional
            In place of `df`: all the knots, with the two at the boundary, in the unit of time.
        offset : str or array-like, optional
            Added to the cure predictor. New data then need a column of the same name.

        Returns
        -------
        ParametricCure

        See Also
        --------
        curemodels.ParametricCure : The model's formula and references.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> results = cmf.parametric_cure(
        ...     "cure ~ trt + nodes", load_colon(), time="time", event="status", dist="lognormal"
        ... ).fit()
        >>> results.cure_fraction().round(3).to_dict()
        {'mean': 0.406, 'mean_se': 0.021, 'ci_lower': 0.366, 'ci_upper': 0.447}
        """
        formulas = {"cure": formula, "latency": latency}
        if ancillary is not None:
            formulas["ancillary"] = ancillary
        arguments = Arguments.among(locals())
        sample, designs = from_formulas(
            data, formulas, arguments, subset=subset, missing=missing, cure=cure
        )
        return cls._from_spec(ParametricSpecification.read(sample, designs, locals()))

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        return self._spec.dist

    @property
    def mixture(self) -> bool:
        """Whether the model has the mixture form."""
        return self._spec.mixture

    @property
    def knots(self) -> Array | None:
        """A spline's knots, in the unit of time; None for other distributions."""
        return None if self._spec.knots is None else self._spec.knots.copy()

    def _findings(self, fit: ParametricFit, cov_type: str) -> list[Finding]:
        findings = identification_findings(self._spec, fit) + time_findings(self._spec.data)
        return findings + self._findings_without_fit()

    def _findings_without_fit(self) -> list[Finding]:
        return follow_up_findings(self._spec) if self._spec.has_cure else []

    def _maximize(self, allow_limit: bool) -> ParametricFit:
        fit = self._spec.maximize()
        if fit.ends.finite.any():
            local = fit.without_limits()
            is_trivial = local.shortfall < self._spec.distribution.trivial_gain
            return local if is_trivial or not allow_limit else fit
        if allow_limit:
            return fit
        raise NoEstimateError(
            "No maximum at finite coefficients was found.",
            "Drop allow_limit=False to see the limit, or use fewer terms or another distribution.",
        )

    def fit(
        self,
        *,
        cov_type: str | None = None,
        n_boot: int = _DEFAULT_N_BOOT,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        allow_limit: bool = True,
    ) -> ParametricResults:
        """Maximize the likelihood by Newton's method, from several starts.

        If it is highest in a limit, as when cure drifts to zero, the results are those of the
        limit, with a warning and with ``converged`` false. A maximum at finite coefficients is
        preferred if its log-likelihood is within 0.5 of the limit's or, for a spline, 1.92.

        Parameters
        ----------
        cov_type : {"nonrobust", "influence", "bootstrap", "none"}, optional
            By default ``"nonrobust"``, the inverse of the observed information. With ``groups``
            or ``sample_weights`` it is ``"influence"``, the sandwich. Giving `n_boot` asks for
            the bootstrap.
        n_boot, rng, n_jobs, progress
            For the bootstrap, as in :meth:`IPCWCure.fit`. Without one, they are kept for the
            draws of later predictions.
        allow_limit : bool, default True
            False takes the best maximum at finite coefficients even if a limit is higher, and
            warns if one is.

        Returns
        -------
        ParametricResults

        Raises
        ------
        NoEstimateError
            If a group has no events, if the likelihood has no bound, or if a bootstrap is asked
            of coefficients that have no finite estimate.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.parametric_cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit()
        >>> round(res.aic, 1)
        8722.7
        """
        spec = self._spec
        if cov_type is not None:
            check_cov_type(spec.data, cov_type)
        fit = self._maximize(allow_limit)
        if cov_type is None:
            cov_type = "influence" if spec.data.dependence else "nonrobust"
            if fit.finite and n_boot is not _DEFAULT_N_BOOT:
                cov_type = "bootstrap"
        if cov_type == "bootstrap" and not fit.finite:
            raise NoEstimateError(
                identification_findings(spec, fit)[0].cause,
                "There is no finite estimate to bootstrap: fit() without cov_type='bootstrap' "
                "gives the limit.",
            )
        fields = self._assess(fit, cov_type, Resampling(n_boot, rng, n_jobs, progress))
        if cov_type == "influence" and not fit.finite:
            # Scores vanish along with the information, so the sandwich alone would look precise.
            cov = fields["variance"].cov + fit.unsettled_covariance()
            fields["variance"] = replace(fields["variance"], cov=cov)
        record = ParametricRecord(
            **fields,
            llf=fit.llf,
            converged=fit.finite,
            allow_limit=bool(allow_limit),
            effective_size=self._effective_size(fit),
        )
        return ParametricResults(self, spec, record, fit)

    def _effective_size(self, fit: ParametricFit) -> float:
        data = self._spec.data
        if data.sample_weights is None:
            return float(len(fit.params))
        scores = fit.likelihood.scores(fit.unknowns)
        spread = sandwich(scores, data)
        return float(np.trace(fit.inverse_information() @ spread)) + len(
            fit.unsettled_directions()
        )
