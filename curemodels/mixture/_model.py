"""The semiparametric mixture cure model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from curemodels._errors import CureError, check_count, check_number
from curemodels._findings import Finding, MisfitWarning
from curemodels._parallel import to_seed
from curemodels._typing import Array, Seed
from curemodels.base import CureModel, check_cov_type
from curemodels.checks import follow_up_findings, late_subgroup
from curemodels.formula import from_arrays, from_formulas
from curemodels.frames import Arguments, Sample
from curemodels.inference import Resampling, Units, Variance
from curemodels.mixture._checks import convergence, few_at_risk, heavy_ties, tie_weight
from curemodels.mixture._fit import MixtureFit
from curemodels.mixture._penalty import PenalizedMixtureFit, penalized_fit
from curemodels.mixture._regularized import RegularizedMixtureRecord, RegularizedMixtureResults
from curemodels.mixture._results import AFTMixtureResults, MixtureRecord, MixtureResults
from curemodels.mixture._specification import MixtureSpecification
from curemodels.penalized import Settings, path_findings, read_strength

#: Above this weight of ties, times that were rounded up shrink log time ratios by 5% or more.
_COARSE = 0.04


def _coarse_times(data: Sample) -> list[Finding]:
    if tie_weight(data.time, data.event, data.counts) <= _COARSE:
        return []
    cause = (
        f"Event times are heavily tied ({len(np.unique(data.time[data.event]))} distinct values), "
        "and rounding on that scale biases the time ratios."
    )
    remedy = "Use latency_model='cox' with baseline='discrete'."
    return [Finding(MisfitWarning, "tied times", cause, remedy)]


class MixtureCure(CureModel):
    r"""The mixture cure model with a Cox or an accelerated failure time model for the uncured.

    ``S(t | x) = pi(x) + (1 - pi(x)) * S_0(t) ** exp(x'b)``, where S_0 is zero after the last
    event: whoever is followed beyond it, or to the end of a fixed term that closes with it,
    counts as cured. Positive cure coefficients mean more cure. With ``latency_model="aft"`` the
    uncured have ``S_0(t * exp(-x'b))`` instead. In neither is S_0 given a form.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_latency : array-like of shape (n, q), optional
        The latency design; by default `exog`. A constant column is ignored.
    link, baseline, entry, freq_weights, sample_weights, groups, missing, latency_model
    offset, actuarial

    Notes
    -----
    The incidence is a binary regression for cure, :math:`\pi = F(x^\top \theta)`. The latency is
    the survival :math:`S_u` of the uncured, with terms :math:`v`:

    .. math::

       S(t) = \pi + (1 - \pi) S_u(t), \qquad
       S_u(t) = e^{-r H(t)} \quad \text{(Cox)}, \qquad
       S_u(t) = S_0(t / r) \quad \text{(AFT)},

    where :math:`r = \exp(v^\top b)`. The Cox mixture maximizes the likelihood over :math:`\theta`,
    :math:`b` and the jumps :math:`\lambda` of :math:`H`. A censored subject adds
    :math:`\log\, S(t)`, delayed entry subtracts the same at entry, and an event adds
    :math:`\log(1 - \pi)` and

    .. math::

       \log(r \lambda) - r H(t) \quad \text{(Breslow)}, \qquad
       \log(1 - e^{-r \lambda}) - r H(t-) \quad \text{(discrete)}.

    The AFT mixture's EM algorithm solves a smoothed form of Gehan's rank equation,
    :math:`\sum_{i,j} \Delta_i w_j (v_i - v_j) 1(e_j \ge e_i) = 0`, where
    :math:`e = \log\, t - v^\top b`, :math:`\Delta` marks events and :math:`w` is the chance of
    being uncured given the data.

    References
    ----------
    - Peng, Y. and Dear, K. B. G. (2000). A nonparametric mixture model for cure rate estimation.
      *Biometrics*, 56, 237-243.
    - Prentice, R. L. and Gloeckler, L. A. (1978). Regression analysis of grouped survival data
      with application to breast cancer data. *Biometrics*, 34, 57-67.
    - Sy, J. P. and Taylor, J. M. G. (2000). Estimation in a Cox proportional hazards cure model.
      *Biometrics*, 56, 227-236.
    - Zhang, J. and Peng, Y. (2007). A new estimation method for the semiparametric accelerated
      failure time mixture cure model. *Statistics in Medicine*, 26, 3157-3171.
    """

    _spec_class = MixtureSpecification
    _spec: MixtureSpecification

    def __init__(
        self,
        time: Any,
        event: Any,
        exog: Any,
        exog_latency: Any = None,
        *,
        link: str = "logit",
        baseline: str = "breslow",
        entry: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        latency_model: str = "cox",
        offset: Any = None,
        actuarial: bool = False,
    ) -> None:
        arguments = Arguments.among(locals())
        data, designs = from_arrays(
            {"cure": exog, "latency": exog_latency}, arguments, missing=missing
        )
        self._spec = MixtureSpecification.read(
            data, designs, link, baseline, latency_model, actuarial
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any,
        event: Any,
        latency: str | None = None,
        link: str = "logit",
        baseline: str = "breslow",
        entry: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
        latency_model: str = "cox",
        offset: Any = None,
        actuarial: bool = False,
    ) -> "MixtureCure":
        """Build the model from formulas. ``curemodels.formula.api.mixture_cure`` is this method.

        Parameters
        ----------
        formula, data, time, event
            As in :meth:`IPCWCure.from_formula`.
        latency : str, optional
            The terms of the model for the uncured, such as ``"latency ~ trt"``. By default,
            those of `formula`.
        link : {"logit", "probit", "cloglog", "loglog"}, default "logit"
            The link for the probability of cure.
        baseline : {"breslow", "discrete"}, default "breslow"
            Use ``"discrete"``, the grouped proportional hazards model, when times are coarse, as
            Breslow's baseline then understates cure.
        entry : str or array-like, optional
            The time from which each subject was under observation, on the scale of `time`. The
            likelihood is conditional on no event by then. Cure is identified only if some
            subjects are at risk from time zero on; there is a warning if too few are.
        sample_weights : str or array-like, optional
            Inverse probabilities of being sampled, or of the treatment received. Their scale does
            not matter, and standard errors treat them as known.
        freq_weights, groups, subset, missing
            As in :meth:`IPCWCure.from_formula`.
        latency_model : {"cox", "aft"}, default "cox"
            Whether the latency terms multiply the hazard of the uncured, or their times. The
            second is fitted by Gehan's ranks, has bootstrap errors only, and takes neither `entry`
            nor the discrete baseline.
        offset, actuarial
            As in :meth:`IPCWCure.from_formula`. The second needs ``baseline="discrete"``.

        Returns
        -------
        MixtureCure

        See Also
        --------
        curemodels.MixtureCure : The model's formula and references.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.mixture_cure(
        ...     "cure ~ trt", load_colon(), time="time", event="status", latency="latency ~ nodes"
        ... )
        >>> list(model.fit(cov_type="none").latency_params.index)
        ['nodes[T.>4]']
        """
        formulas, arguments = {"cure": formula, "latency": latency}, Arguments.among(locals())
        sample, designs = from_formulas(data, formulas, arguments, subset=subset, missing=missing)
        spec = MixtureSpecification.read(sample, designs, link, baseline, latency_model, actuarial)
        return cls._from_spec(spec)

    @property
    def baseline(self) -> str:
        """The kind of baseline: ``"breslow"`` or ``"discrete"``."""
        return self._spec.baseline

    @property
    def latency_model(self) -> str:
        """The model for the uncured: ``"cox"`` or ``"aft"``."""
        return self._spec.latency_model

    def _findings(self, fit: MixtureFit | PenalizedMixtureFit, cov_type: str) -> list[Finding]:
        spec = self._spec
        findings = follow_up_findings(spec) + (few_at_risk(spec.data) or late_subgroup(spec))
        if spec.latency_model == "aft":
            findings += _coarse_times(spec.data)
        elif spec.baseline == "breslow":
            findings += heavy_ties(spec.data)
        if isinstance(fit, PenalizedMixtureFit):
            return findings + path_findings(fit.procedure.settings, fit.selection)
        return [*findings, convergence(spec, fit)]

    def _without_penalty(self, fit: PenalizedMixtureFit) -> MixtureFit | None:
        try:
            return None if fit.selection.ridge else self._spec.maximize()
        except CureError:
            return None

    def _influence(self, fit: MixtureFit) -> Array | None:
        return fit.influence() if self._spec.latency_model == "cox" else None

    def _replicate_remedy(self, fit: MixtureFit, variance: Variance) -> str:
        assert variance.replicates is not None
        assert variance.seed is not None
        numbers, units = np.flatnonzero(np.isnan(variance.replicates[:, 0])), Units.of(self._spec)
        if not numbers.size:
            return super()._replicate_remedy(fit, variance)
        resamples = (units.resamples(variance.seed, k)[0] for k in numbers[:, None])
        return self._spec.explain_failures(fit, resamples)

    def fit(
        self,
        *,
        cov_type: str | None = None,
        n_boot: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        maxiter: int = 500,
        tol: float = 1e-8,
    ) -> MixtureResults:
        """Fit by Newton's method or, for ``latency_model="aft"``, the EM algorithm.

        Parameters
        ----------
        cov_type : {"bootstrap", "nonrobust", "influence", "none"}, optional
            The default is the bootstrap, linearized on large data as in :meth:`IPCWCure.fit`.
            ``"nonrobust"`` inverts the observed information, baseline included. ``"influence"``
            is its sandwich, which allows for ``groups`` and ``sample_weights``. Both cost about
            one step of the fit, and are for the Cox model only.
        n_boot, rng, n_jobs, progress
            As in :meth:`IPCWCure.fit`.
        maxiter : int, default 500
            The most steps to take. Reaching it gives a warning; in the bootstrap it gives a
            failed replicate.
        tol : float, default 1e-8
            Stop when the standardized coefficients and log hazards are this near their limits.

        Returns
        -------
        MixtureResults or AFTMixtureResults

        Raises
        ------
        NoEstimateError
            If the likelihood has no finite maximum.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> colon = load_colon()
        >>> model = cmf.mixture_cure("cure ~ trt + nodes", colon, time="time", event="status")
        >>> model.fit(cov_type="nonrobust").bse.round(3).tolist()
        [0.157, 0.19, 0.193, 0.181]
        """
        spec = self._spec
        options = Resampling(n_boot, rng, n_jobs, progress, exact=cov_type is not None)
        aft, cov_type = spec.latency_model == "aft", "bootstrap" if cov_type is None else cov_type
        if aft and cov_type in ("nonrobust", "influence"):
            raise CureError(
                f"latency_model='aft' has no closed-form variance, so no cov_type={cov_type!r}.",
                "Use cov_type='bootstrap'.",
            )
        check_cov_type(spec.data, cov_type)
        fit = spec.maximize(check_count("maxiter", maxiter), check_number("tol", tol))
        advice = "Lower n_boot or raise n_jobs." if aft else ""
        record = MixtureRecord(
            **self._assess(fit, cov_type, options, advice),
            curves=fit.curves(),  # type: ignore[arg-type]
            converged=fit.solution.converged,
            history=np.array(fit.solution.history) * spec.data.counts.sum(),
            maxiter=maxiter,
            tol=tol,
            allow_closing=True,
        )
        return (AFTMixtureResults if aft else MixtureResults)(self, spec, record, fit)

    def fit_regularized(
        self,
        method: str = "alasso",
        alpha: float | tuple[float, float] | str = "bic",
        *,
        gamma: float = 1.0,
        unpenalized: str | Sequence[str] | None = None,
        penalty_weights: Mapping[str, float] | Sequence[float] | None = None,
        group_factors: bool = False,
        n_alphas: int = 50,
        n_folds: int = 10,
        n_repeats: int = 1,
        rng: Seed = None,
        n_jobs: int | None = 1,
    ) -> RegularizedMixtureResults:
        r"""Select the terms of both parts of the Cox mixture, by a lasso or SCAD.

        The lasso maximizes ``loglik / n - a1 * sum(w * abs(cure)) - a2 * sum(w * abs(latency))``
        on covariates scaled by their sample SD, and reports coefficients on the covariates' own
        scales. The intercept and the baseline are free.

        Parameters
        ----------
        method : {"alasso", "lasso", "scad"}, default "alasso"
            As in :meth:`IPCWCure.fit_regularized`.
        alpha : float, pair of floats or str, default "bic"
            One penalty for both parts, the pair (a1, a2), or one of the rules of
            :meth:`IPCWCure.fit_regularized`. A rule follows three paths, on which a2 is a third
            of a1, equal to it and three times it, and keeps the best. Cross-validation scores the
            held-out subjects by their part in the profile likelihood.
        unpenalized, penalty_weights
            As in :meth:`IPCWCure.fit_regularized`. A name such as ``"trt"`` means both parts, and
            ``"cure:trt"`` or ``"latency:trt"`` one.
        n_alphas : int, default 50
            Points on each path.
        gamma, group_factors, n_folds, n_repeats, rng, n_jobs
            As in :meth:`IPCWCure.fit_regularized`.

        Returns
        -------
        RegularizedMixtureResults

        Notes
        -----
        With :math:`\ell` the log-likelihood of :class:`~curemodels.MixtureCure`, profiled over the
        baseline, the standardized coefficients of incidence and latency maximize

        .. math::

           \frac{\ell(\theta, b)}{n} - \sum_j p(|\theta_j|;\, a_1 w_j)
           - \sum_k p(|b_k|;\, a_2 w_k).

        The penalty :math:`p` is the lasso, adaptive lasso, SCAD or group lasso of
        :meth:`IPCWCure.fit_regularized`.

        References
        ----------
        - Fan, J. and Li, R. (2001). Variable selection via nonconcave penalized likelihood and its
          oracle properties. *Journal of the American Statistical Association*, 96, 1348-1360.
        - Liu, X., Peng, Y., Tu, D. and Liang, H. (2012). Variable selection in semiparametric cure
          models based on penalized likelihood, with application to breast cancer clinical trials.
          *Statistics in Medicine*, 31, 2882-2891.
        - Verweij, P. J. M. and van Houwelingen, H. C. (1993). Cross-validation in survival
          analysis. *Statistics in Medicine*, 12, 2305-2314.
        - Zou, H. (2006). The adaptive lasso and its oracle properties. *Journal of the American
          Statistical Association*, 101, 1418-1429.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> colon, formula = load_colon(), "cure ~ sex + depth + nodes"
        >>> model = cmf.mixture_cure(formula, colon, time="time", event="status")
        >>> res = model.fit_regularized()
        >>> res.selected, res.latency_selected
        (['depth[T.serosa]', 'nodes[T.>4]'], ['nodes[T.>4]'])
        """
        spec = self._spec
        spec.refuse_aft("fit_regularized()")
        settings = Settings(
            method=method,
            alpha=alpha,
            gamma=gamma,
            strength=read_strength(spec, True, unpenalized, penalty_weights),
            n_alphas=n_alphas,
            n_folds=n_folds,
            n_repeats=n_repeats,
            group_factors=group_factors,
            n_latency=len(spec.designs["latency"].slope_names),
        )
        seed = to_seed(rng) if settings.cross_validates else None
        fit = penalized_fit(spec, settings, seed, n_jobs)
        record = RegularizedMixtureRecord(
            **self._assess(fit, "none", Resampling(), penalized=True),
            curves=fit.curves(),
            settings=settings,
            selection=fit.selection,
            seed=seed,
        )
        return RegularizedMixtureResults(self, spec, record, fit)
