"""The semiparametric mixture cure model."""

from typing import Any

from curemodels._errors import CureError, check_choice, check_count, check_number, warn
from curemodels._typing import Seed
from curemodels.base._model import CureModel
from curemodels.base._records import Variance
from curemodels.base._warnings import data_warnings
from curemodels.formula._reading import Arguments, from_arrays, from_formulas
from curemodels.mixture._results import MixtureRecord, MixtureResults
from curemodels.mixture._specification import MixtureSpecification, heavy_ties
from curemodels.numerics._links import get_link


class MixtureCure(CureModel):
    """The mixture cure model with a Cox model for the uncured, fitted by EM.

    ``S(t | x) = pi(x) + (1 - pi(x)) * S_0(t) ** exp(x'b)``, where S_0 is zero after the last
    event. Positive cure coefficients mean more cure.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_latency : array-like of shape (n, q), optional
        The latency design; by default `exog`. A constant column is ignored.
    link, baseline, freq_weights, groups, missing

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
        freq_weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
    ) -> None:
        arguments = Arguments(time=time, event=event, freq_weights=freq_weights, groups=groups)
        data = from_arrays({"cure": exog, "latency": exog_latency}, arguments, missing=missing)
        self._spec = MixtureSpecification(data=data, link=get_link(link), baseline=baseline)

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
        freq_weights: Any = None,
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
        dataset = from_formulas(
            data,
            {"cure": formula, "latency": latency},
            Arguments(time=time, event=event, freq_weights=freq_weights, groups=groups),
            subset=subset,
            missing=missing,
        )
        spec = MixtureSpecification(data=dataset, link=get_link(link), baseline=baseline)
        return cls._from_spec(spec)

    @property
    def baseline(self) -> str:
        """The kind of baseline: ``"breslow"`` or ``"discrete"``."""
        return self._spec.baseline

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
        """Fit by accelerated EM.

        Parameters
        ----------
        cov_type : {"bootstrap", "none"}, default "bootstrap"
        n_boot, rng, n_jobs, progress
            As in :meth:`IPCWCure.fit`.
        maxiter : int, default 500
            The most accelerated steps to take, each of three EM updates. Reaching it gives a
            warning; in the bootstrap it gives a failed replicate.
        tol : float, default 1e-8
            Stop when the standardized coefficients and log hazards are this near their limits.

        Returns
        -------
        MixtureResults

        Raises
        ------
        NoEstimateError
            If the likelihood has no finite maximum.
        """
        if cov_type == "influence":
            raise CureError(
                "The mixture model has no closed-form variance here. Use cov_type='bootstrap'."
            )
        check_choice("cov_type", cov_type, ["bootstrap", "none"])
        spec, data = self._spec, self._spec.data
        fit = spec.maximize(check_count("maxiter", maxiter), check_number("tol", tol))
        converged = bool(fit.ascent.converged[0])
        warnings = data_warnings(spec, cov_type)
        if spec.baseline == "breslow":
            warnings += heavy_ties(data)
        if not converged:
            warnings.append(
                f"EM did not converge in {maxiter} steps. Raise maxiter, or drop terms."
            )
        for message in warnings:
            warn(message)
        variance = Variance(cov_type)
        if cov_type == "bootstrap":
            advice = "Lower n_boot, raise n_jobs, or use cmf.cure with cov_type='influence'."
            resampler = spec.resampler(rng, n_jobs, progress)
            variance = Variance.bootstrap(fit, resampler, n_boot, advice)
        record = MixtureRecord(
            params=fit.params,
            warnings=warnings,
            variance=variance,
            converged=converged,
            history=fit.ascent.history[:, 0] * data.counts.sum(),
            maxiter=maxiter,
            tol=tol,
        )
        return MixtureResults(self, spec, record, fit)


# Pickles name the public place, which will not move.
MixtureCure.__module__ = "curemodels"
