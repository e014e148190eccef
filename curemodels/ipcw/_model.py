"""Burke and Patilea's cure regression."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from curemodels._errors import CureError, check_choice, check_flag
from curemodels._findings import Finding
from curemodels._parallel import to_seed
from curemodels._typing import Array, Seed
from curemodels.base import CureModel
from curemodels.censoring import CensoringModel, default_model, resolve
from curemodels.checks import GoodnessOfFit, Misfit
from curemodels.formula import from_arrays, from_formulas
from curemodels.frames import Arguments, Sample
from curemodels.inference import Resampling, Variance
from curemodels.ipcw._checks import findings_without_fit, first_step_findings
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._existence import finite_fit
from curemodels.ipcw._goodness import cure_tests
from curemodels.ipcw._penalty import PenalizedFit, penalized_findings, penalized_fit
from curemodels.ipcw._regularized import RegularizedRecord, RegularizedResults
from curemodels.ipcw._remedies import Remedies
from curemodels.ipcw._results import IPCWResults
from curemodels.ipcw._specification import ESTIMATORS, IPCWSpecification, second_step
from curemodels.ipcw._weighted import IPCWRecord, Weighting
from curemodels.penalized import Settings, read_strength


def _estimator(estimator: str, augment: bool) -> str:
    if name := {"aipw": "augmented", "tmle": "targeted"}.get(str(estimator).lower()):
        raise CureError(f"estimator={estimator!r} has another name here.", f"Pass {name!r}.")
    check_choice("estimator", estimator, ESTIMATORS)
    check_flag("augment", augment)
    if augment and estimator not in ("ipcw", "augmented"):
        raise CureError(f"augment=True means estimator='augmented', not {estimator!r}. Drop it.")
    return "augmented" if augment else estimator


def _with_reading(data: Sample, actuarial: bool) -> Sample:
    check_flag("actuarial", actuarial)
    return replace(data, actuarial=bool(actuarial))


class IPCWCure(CureModel):
    r"""Cure regression by inverse probability of censoring weighting.

    The censoring time is modelled, a synthetic cure indicator ``B* = 1 - event / S_C(time- | x)``
    is formed, and a binary regression is fitted to it. Nothing is assumed of when the uncured have
    their events. Positive coefficients mean more cure.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_censor : array-like of shape (n, q), optional
        The censoring design; by default `exog`. A constant column is ignored.
    exog_latency : array-like of shape (n, r), optional
        The design of ``latency``; by default `exog`.
    censor_model, link, horizon, weights, freq_weights, sample_weights, competing, groups, missing
    offset, actuarial

    Notes
    -----
    Only the incidence is modelled, as the probability of cure :math:`\pi_i = F(x_i^\top \theta)`
    for the inverse link :math:`F`; the latency is left free. With time :math:`Y`, event indicator
    :math:`\Delta` and censoring survival :math:`S_C`, the plain IPCW estimate maximizes

    .. math::

       \ell(\theta) = \sum_i c_i \{B_i^* \log\, \pi_i + (1 - B_i^*) \log(1 - \pi_i)\}, \qquad
       B_i^* = 1 - \frac{\Delta_i}{S_C(Y_i- \mid x_i)},

    where :math:`c_i` is the product of a row's weights. A ``horizon`` counts only the events up to
    it. :meth:`fit` has the formulas of the augmented (AIPW) and targeted (TMLE) estimators, and of
    the standard errors.

    References
    ----------
    - Burke, K. and Patilea, V. (2020). A likelihood-based approach for cure regression models.
      Preprint at arXiv:1812.05334.
    - Robins, J. M. and Rotnitzky, A. (1992). Recovery of information and adjustment for dependent
      censoring using surrogate markers. In *AIDS Epidemiology: Methodological Issues*. Birkhäuser.
    """

    _spec_class = IPCWSpecification
    _spec: IPCWSpecification

    def __init__(
        self,
        time: Any,
        event: Any,
        exog: Any,
        exog_censor: Any = None,
        *,
        exog_latency: Any = None,
        censor_model: Any = None,
        link: str = "logit",
        horizon: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        competing: Any = None,
        groups: Any = None,
        missing: str = "drop",
        offset: Any = None,
        actuarial: bool = False,
    ) -> None:
        chosen = None if censor_model is None else resolve(censor_model)
        data, designs = from_arrays(
            {"cure": exog, "censor": exog_censor, "latency": exog_latency},
            Arguments.among(locals()),
            strata=chosen and chosen._strata,
            missing=missing,
        )
        data = _with_reading(data, actuarial)
        self._spec = IPCWSpecification.read(data, designs, link, chosen, horizon)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any,
        event: Any,
        censor: str | None = None,
        censor_model: Any = None,
        link: str = "logit",
        horizon: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        competing: Any = None,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
        latency: str | None = None,
        offset: Any = None,
        actuarial: bool = False,
    ) -> "IPCWCure":
        """Build the model from formulas. ``curemodels.formula.api.cure`` is this method.

        Parameters
        ----------
        formula : str
            A patsy formula such as ``"cure ~ trt + age"``. Formulas are code: use trusted ones.
        data : DataFrame or dict of arrays
            From pandas or polars, with one row for each subject. From start-stop data take the
            covariates of each subject's first row, and the outcome of its last: later values would
            leak the outcome. It is never changed.
        time : str or array-like
            Time to the event or to censoring: numbers, or timedeltas, which become days.
        event : str or array-like
            1, true or yes for the event; 0, false or no for censoring.
        censor : str, optional
            The censoring formula, such as ``"censor ~ trt"``. By default, the terms of `formula`.
        censor_model : object or str, optional
            A model from :mod:`curemodels.censoring` or its lower-case name, a lifelines fitter,
            or your own object. By default Cox, with coefficients by period where the data reject
            one set for all times, and a logistic regression at any time when many are censored
            together; or Kaplan-Meier for ``censor ~ 1``.
        link : {"logit", "probit", "cloglog", "loglog"}, default "logit"
            The link for the probability of cure.
        horizon : float or timedelta, optional
            Whoever is event-free at this time counts as cured.
        weights : str or array-like, optional
            The paper's omega, which enters the cure equation alone.
        freq_weights : str or array-like, optional
            How many identical subjects each row counts.
        sample_weights : str or array-like, optional
            Inverse probabilities of being sampled, or of the treatment received. Their scale does
            not matter, and standard errors treat them as known.
        competing : str or array-like, optional
            True where follow-up ended in a way that rules the event out, such as prepayment or
            death from another cause. Cure then means never having the event, for whatever reason.
        groups : str or array-like, optional
            Clusters: resampled whole, and summed in closed-form variances.
        subset : array-like or str, optional
            The rows to use: true/false values, a column of them, or index labels.
        missing : {"drop", "raise"}, default "drop"
            What to do with rows that lack a value in any column that is used.
        latency : str, optional
            Terms for the timing of events, such as ``"latency ~ trt"``; by default those of
            `formula`. Only survival curves and the doubly robust estimators use them.
        offset : str or array-like, optional
            A known part of the cure predictor, as in statsmodels. It is not a term of the
            censoring model unless `censor` names it.
        actuarial : bool, default False
            For times recorded in whole periods. By default a censored subject completed its last
            period without the event. If true, it left at some point within that period, and is
            at risk for half of it, as in a life table; then record anyone who did complete a
            period, as when the study closes, as censored in the next.

        Returns
        -------
        IPCWCure

        See Also
        --------
        curemodels.IPCWCure : The model's formula and references.
        curemodels.IPCWCure.fit : Those of AIPW, TMLE and the analytic standard errors.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt", load_colon(), time="time", event="status")
        >>> model.exog_names
        ['Intercept', 'trt[T.Lev]', 'trt[T.Lev+5FU]']
        """
        chosen = None if censor_model is None else resolve(censor_model)
        sample, designs = from_formulas(
            data,
            {"cure": formula, "censor": censor, "latency": latency},
            Arguments.among(locals()),
            strata=chosen and chosen._strata,
            subset=subset,
            missing=missing,
        )
        sample = _with_reading(sample, actuarial)
        return cls._from_spec(IPCWSpecification.read(sample, designs, link, chosen, horizon))

    @property
    def censor_model(self) -> CensoringModel:
        """The censoring model, unfitted. For the default, the one that the choice starts from."""
        has_terms = bool(self._spec.designs["censor"].slope_names)
        return self._spec.censor_model or default_model(has_terms)

    @property
    def horizon(self) -> float | None:
        """The time at which the event-free count as cured, if one was set."""
        return self._spec.horizon

    def _remedies(self, fit: TwoStep, resample: bool) -> Remedies:
        return Remedies(self._spec, fit.response.estimator, fit.response.weights, resample)

    def _findings(self, fit: TwoStep | PenalizedFit, cov_type: str) -> list[Finding]:
        spec = self._spec
        if isinstance(fit, PenalizedFit):
            return penalized_findings(spec, fit)
        remedies = self._remedies(fit, resample=cov_type == "bootstrap")
        findings = first_step_findings(spec, fit.response, cov_type, remedies, lone=False)
        return findings + fit.findings(spec.cure.names)

    def _findings_without_fit(self) -> list[Finding]:
        return findings_without_fit(self._spec)

    def _without_penalty(self, fit: PenalizedFit) -> TwoStep | None:
        if fit.selection.ridge:
            return None
        steps = second_step(self._spec, fit.response)
        return steps if steps.is_finite else None

    def _influence_remedy(self, fit: Any, cov_type: str, row: int) -> str | None:
        if isinstance(fit, PenalizedFit):
            return None
        return self._remedies(fit, resample=cov_type == "bootstrap").for_influence(row)

    def _fit_tests(self, fit: Any, tests: GoodnessOfFit, influence: Array | None) -> list[Misfit]:
        return cure_tests(self._spec, tests, fit.response, fit.params)

    def _replicate_remedy(self, fit: TwoStep, variance: Variance) -> str:
        return self._remedies(fit, resample=True).for_instability()

    def fit(
        self,
        *,
        cov_type: str | None = None,
        n_boot: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        estimator: str = "ipcw",
        augment: bool = False,
    ) -> IPCWResults:
        r"""Fit the censoring model and then the cure regression.

        Parameters
        ----------
        cov_type : {"bootstrap", "influence", "none"}, optional
            Refit both steps on resampled subjects (or groups); use the closed-form sandwich,
            which for plain IPCW needs Kaplan-Meier, Cox, exponential or Weibull censoring; or give
            estimates alone. The default is the bootstrap too, but from 5,000 rows it takes the
            replicates from the influence function, if a few exact refits agree with them.
        n_boot : int, default 999
            Number of bootstrap replicates.
        rng : int or numpy.random.Generator, optional
            Seed. The summary prints a number that repeats the run.
        n_jobs : int, default 1
            Workers for joblib; -1 uses every core. The replicates do not depend on it.
        progress : bool, optional
            Show a progress bar. By default, after two seconds in a terminal or notebook.
        estimator : {"ipcw", "augmented", "targeted"}, default "ipcw"
            Burke and Patilea's estimator, or one of two extensions that add a working Cox mixture
            (see ``latency``) and are right if either it or the censoring model is. The targeted
            one also always has an estimate, and is the most precise in small samples. Neither
            takes ``competing``.
        augment : bool, default False
            The same as ``estimator="augmented"``.

        Returns
        -------
        IPCWResults

        Raises
        ------
        NoEstimateError
            If the likelihood has no finite maximum. Its ``horizon`` is one that gives a fit.

        Notes
        -----
        **Plain IPCW** maximizes the :math:`\ell(\theta)` of :class:`~curemodels.IPCWCure`.

        **Augmented IPCW (AIPW)** is doubly robust. It maximizes the same with

        .. math:: 1 - B^* = \frac{\Delta}{S_C(Y-)} + \int \frac{q(t)}{S_C(t)}\, dM_C(t),

        where :math:`M_C` is the censoring martingale, and :math:`q(t)` is the working mixture's
        chance of being uncured given no event by :math:`t`, held constant between knots.

        **Targeted maximum likelihood (TMLE)** is too. It shifts the logit of :math:`g = 1 - q` by
        :math:`\epsilon^\top x` to solve, for the logit link and but for a small ridge,

        .. math::

           \sum_i c_i x_i \sum_{t \le Y_i} \frac{g_i(t)}{S_C(t- \mid x_i)}
           \{dN_i(t) - h_i(t)\} = 0,

        where :math:`N` counts events, :math:`h` is the shifted model's hazard, and :math:`1 / S_C`
        is capped and constant on intervals. The shifted chance of cure then replaces :math:`B^*`,
        and Firth's correction adds half the log determinant of the information to :math:`\ell`.

        **Analytic (closed-form) standard errors** come from the influence function :math:`\psi`.
        For independent, unweighted subjects the sandwich variance is

        .. math::

           \sum_j \psi_j \psi_j^\top, \qquad
           \psi_j = A^{-1} \left( u_j
           + \sum_i \frac{\partial u_i}{\partial H_i} \frac{\partial H_i}{\partial w_j} \right),

        with scores :math:`u`, observed information :math:`A`,
        :math:`H_i = -\log\, S_C(Y_i- \mid x_i)`, and :math:`w_j` the weight of subject :math:`j`
        in the censoring fit. AIPW omits the inner sum. TMLE takes the sandwich of its two
        equations with :math:`S_C` fixed, and divides each :math:`\psi_j` by one minus its
        leverage.

        References
        ----------
        - Firth, D. (1993). Bias reduction of maximum likelihood estimates. *Biometrika*, 80,
          27-38.
        - Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression
          coefficients when some regressors are not always observed. *Journal of the American
          Statistical Association*, 89, 846-866.
        - Stefanski, L. A. and Boos, D. D. (2002). The calculus of M-estimation. *The American
          Statistician*, 56, 29-38.
        - van der Laan, M. J. and Rubin, D. (2006). Targeted maximum likelihood learning. *The
          International Journal of Biostatistics*, 2(1), article 11.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ 1", load_colon(), time="time", event="status")
        >>> round(float(model.fit(cov_type="influence").fittedvalues.iloc[0]), 4)
        0.4289
        """
        options = Resampling(n_boot, rng, n_jobs, progress, exact=cov_type is not None)
        cov_type = "bootstrap" if cov_type is None else cov_type
        check_choice("cov_type", cov_type, ["bootstrap", "influence", "none"])
        spec, estimator = self._spec, _estimator(estimator, augment)
        advice = "cov_type='influence' gives closed-form standard errors in one fit."
        if not spec.has_closed_form(estimator):
            advice = "Lower n_boot or raise n_jobs."
            if cov_type == "influence":
                raise CureError(
                    "cov_type='influence' covers Kaplan-Meier, Cox, exponential and Weibull "
                    f"censoring models, not {self.censor_model._label}. Use cov_type='bootstrap'."
                )
        fit = finite_fit(spec, estimator)
        fields = self._assess(fit, cov_type, options, advice)
        if cov_type == "influence" and not np.isfinite(fields["variance"].cov).all():
            raise CureError(
                "The closed-form variance is not finite, as the censoring model has degenerated.",
                "Remove the censoring terms that fix the length of follow-up.",
            )
        record = IPCWRecord(**fields, weighting=Weighting.of(spec, fit.response))
        return IPCWResults(self, spec, record, fit)

    def fit_regularized(
        self,
        method: str = "alasso",
        alpha: float | str = "bic",
        *,
        gamma: float = 1.0,
        unpenalized: str | Sequence[str] | None = None,
        penalty_weights: Mapping[str, float] | Sequence[float] | None = None,
        group_factors: bool = False,
        n_alphas: int = 100,
        n_folds: int = 10,
        n_repeats: int = 1,
        rng: Seed = None,
        n_jobs: int | None = 1,
        estimator: str = "ipcw",
        augment: bool = False,
    ) -> RegularizedResults:
        r"""Select terms with the lasso, the adaptive lasso or SCAD.

        This maximizes ``loglik / n - alpha * sum(w * abs(coef))`` on covariates scaled by their
        sample SD, and reports coefficients on the covariates' own scales. The intercept is free.

        Parameters
        ----------
        method : {"alasso", "lasso", "scad"}, default "alasso"
            The lasso has w = 1. The adaptive lasso has ``w = abs(unpenalized coef) ** -gamma``,
            taking a ridge fit instead where there is no unpenalized estimate. SCAD is the lasso
            up to a coefficient of ``alpha * w``, and levels off at 3.7 times that.
        alpha : float or {"bic", "robust-bic", "cv", "cv-1se", "cv-golden"}, default "bic"
            The paper's lambda / n, or a rule for it: the least BIC on the path; the same with each
            term charged for its real variance, which allows for heavy weights; the least
            cross-validation error on the path; the largest alpha within one standard error of
            that; or the paper's one-dimensional search, which may stop at a local minimum. With
            ``groups`` or ``sample_weights``, ``"bic"`` means ``"robust-bic"``.
        gamma : float, default 1
            The power in the adaptive weights.
        unpenalized : str or list of str, optional
            Terms or columns to leave free, such as the treatment.
        penalty_weights : dict or array-like, optional
            Multipliers of w, by term or column name, or one for each column.
        group_factors : bool, default False
            Keep or drop all the columns of a term, such as a factor's levels, together.
        n_alphas : int, default 100
            Points on the path.
        n_folds : int, default 10
            Folds for cross-validation. They keep ``groups`` whole.
        n_repeats : int, default 1
            Independent splits into folds, whose errors are averaged.
        rng : int or numpy.random.Generator, optional
            Seed for the folds.
        n_jobs : int, default 1
            Workers for the folds.
        estimator, augment
            As in :meth:`fit`.

        Returns
        -------
        RegularizedResults

        Notes
        -----
        With the :math:`\ell` of :class:`~curemodels.IPCWCure`, the standardized coefficients
        maximize

        .. math:: \frac{\ell(\theta)}{n} - \sum_j p(|\theta_j|;\, \alpha w_j).

        The lasso and the adaptive lasso have :math:`p(u; \lambda) = \lambda u`. SCAD's penalty has
        the slope :math:`\min\{\lambda, \max(3.7 \lambda - u, 0) / 2.7\}`. With `group_factors`,
        the group lasso penalizes a term of :math:`k` columns by :math:`\sqrt{k}` times the SD of
        its part of the linear predictor.

        References
        ----------
        - Fan, J. and Li, R. (2001). Variable selection via nonconcave penalized likelihood and its
          oracle properties. *Journal of the American Statistical Association*, 96, 1348-1360.
        - Tibshirani, R. (1996). Regression shrinkage and selection via the lasso. *Journal of the
          Royal Statistical Society, Series B*, 58, 267-288.
        - Yuan, M. and Lin, Y. (2006). Model selection and estimation in regression with grouped
          variables. *Journal of the Royal Statistical Society, Series B*, 68, 49-67.
        - Zou, H. (2006). The adaptive lasso and its oracle properties. *Journal of the American
          Statistical Association*, 101, 1418-1429.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ sex + nodes", load_colon(), time="time", event="status")
        >>> model.fit_regularized().selected
        ['nodes[T.>4]']
        """
        spec = self._spec
        settings = Settings(
            method=method,
            alpha=alpha,
            gamma=gamma,
            strength=read_strength(spec, False, unpenalized, penalty_weights),
            n_alphas=n_alphas,
            n_folds=n_folds,
            n_repeats=n_repeats,
            group_factors=group_factors,
        )
        seed = to_seed(rng) if settings.cross_validates else None
        fit = penalized_fit(spec, _estimator(estimator, augment), settings, seed, n_jobs)
        record = RegularizedRecord(
            **self._assess(fit, "none", Resampling(), penalized=True),
            weighting=Weighting.of(spec, fit.response),
            settings=settings,
            selection=fit.selection,
            seed=seed,
        )
        return RegularizedResults(self, spec, record, fit)
