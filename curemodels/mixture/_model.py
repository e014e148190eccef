"""The semiparametric mixture cure model."""

from typing import Any

import numpy as np

from curemodels._errors import check_count, check_number
from curemodels._findings import Finding
from curemodels._typing import Seed
from curemodels.base import CureModel, check_cov_type
from curemodels.checks import follow_up_findings, late_subgroup
from curemodels.formula import from_arrays, from_formulas
from curemodels.frames import Arguments
from curemodels.inference import Resampling, Units, Variance
from curemodels.mixture._checks import convergence, few_at_risk, heavy_ties
from curemodels.mixture._fit import MixtureFit
from curemodels.mixture._results import MixtureRecord, MixtureResults
from curemodels.mixture._specification import MixtureSpecification
from curemodels.numerics import get_link


class MixtureCure(CureModel):
    """The mixture cure model with a Cox model for the uncured, fitted by maximum likelihood.

    ``S(t | x) = pi(x) + (1 - pi(x)) * S_0(t) ** exp(x'b)``, where S_0 is zero after the last
    event: whoever is followed beyond it, or to the end of a fixed term that closes with it,
    counts as cured. Positive cure coefficients mean more cure.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_latency : array-like of shape (n, q), optional
        The latency design; by default `exog`. A constant column is ignored.
    link, baseline, entry, freq_weights, sample_weights, groups, missing

    References
    ----------
    Peng, Y. and Dear, K. B. G. (2000). A nonparametric mixture model for cure rate estimation.
    Biometrics 56, 237-243.

    Sy, J. P. and Taylor, J. M. G. (2000). Estimation in a Cox proportional hazards cure model.
    Biometrics 56, 227-236.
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
    ) -> None:
        arguments = Arguments.among(locals())
        data, designs = from_arrays(
            {"cure": exog, "latency": exog_latency}, arguments, missing=missing
        )
        self._spec = MixtureSpecification(
            data=data, designs=designs, link=get_link(link), baseline=baseline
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
    ) -> "MixtureCure":
        """Build the model from formulas. ``curemodels.formula.api.mixture_cure`` is this method.

        Parameters
        ----------
        formula, data, time, event
            As in :meth:`IPCWCure.from_formula`.
        latency : str, optional
            The terms of the Cox model for the uncured, such as ``"latency ~ trt"``. By default,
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

        Returns
        -------
        MixtureCure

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
        spec = MixtureSpecification(
            data=sample, designs=designs, link=get_link(link), baseline=baseline
        )
        return cls._from_spec(spec)

    @property
    def baseline(self) -> str:
        """The kind of baseline: ``"breslow"`` or ``"discrete"``."""
        return self._spec.baseline

    def _findings(self, fit: MixtureFit, cov_type: str) -> list[Finding]:
        spec = self._spec
        findings = follow_up_findings(spec) + (few_at_risk(spec.data) or late_subgroup(spec))
        if spec.baseline == "breslow":
            findings += heavy_ties(spec.data)
        return [*findings, convergence(spec, fit)]

    def _replicate_remedy(self, fit: MixtureFit, variance: Variance) -> str:
        assert variance.replicates is not None
        assert variance.seed is not None
        numbers, units = np.flatnonzero(np.isnan(variance.replicates[:, 0])), Units.of(self._spec)
        if not numbers.size:
            return super()._replicate_remedy(fit, variance)
        resamples = (units.resamples(variance.seed, slice(k, k + 1))[0] for k in numbers)
        return self._spec.explain_failures(fit, resamples)

    def fit(
        self,
        *,
        cov_type: str = "bootstrap",
        n_boot: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        maxiter: int = 500,
        tol: float = 1e-8,
    ) -> MixtureResults:
        """Fit by Newton's method.

        Parameters
        ----------
        cov_type : {"bootstrap", "nonrobust", "influence", "none"}, default "bootstrap"
            ``"nonrobust"`` inverts the observed information, baseline included. ``"influence"``
            is its sandwich, which allows for ``groups`` and ``sample_weights``. Both cost about
            one step of the fit.
        n_boot, rng, n_jobs, progress
            As in :meth:`IPCWCure.fit`.
        maxiter : int, default 500
            The most steps to take. Reaching it gives a warning; in the bootstrap it gives a
            failed replicate.
        tol : float, default 1e-8
            Stop when the standardized coefficients and log hazards are this near their limits.

        Returns
        -------
        MixtureResults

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
        check_cov_type(spec.data, cov_type)
        fit = spec.maximize(check_count("maxiter", maxiter), check_number("tol", tol))
        record = MixtureRecord(
            **self._assess(fit, cov_type, Resampling(n_boot, rng, n_jobs, progress)),
            curves=fit.curves(),
            converged=fit.solution.converged,
            history=np.array(fit.solution.history) * spec.data.counts.sum(),
            maxiter=maxiter,
            tol=tol,
            allow_closing=True,
        )
        return MixtureResults(self, spec, record, fit)
