"""The semiparametric mixture cure model."""

from typing import Any

from curemodels._errors import check_count, check_number, warn
from curemodels._typing import Seed
from curemodels.base._late_entry import late_subgroup
from curemodels.base._likelihood import check_cov_type, likelihood_variance
from curemodels.base._model import CureModel
from curemodels.base._warnings import data_warnings
from curemodels.formula._reading import Arguments, from_arrays, from_formulas
from curemodels.mixture._results import MixtureRecord, MixtureResults
from curemodels.mixture._specification import MixtureSpecification
from curemodels.mixture._warnings import few_at_risk, heavy_ties, not_converged
from curemodels.numerics._links import get_link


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
        arguments = Arguments(
            time=time,
            event=event,
            entry=entry,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            groups=groups,
        )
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
        dataset = from_formulas(
            data,
            {"cure": formula, "latency": latency},
            Arguments(
                time=time,
                event=event,
                entry=entry,
                freq_weights=freq_weights,
                sample_weights=sample_weights,
                groups=groups,
            ),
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
        spec, data = self._spec, self._spec.data
        check_cov_type(data, cov_type)
        fit = spec.maximize(check_count("maxiter", maxiter), check_number("tol", tol))
        converged, history = bool(fit.ascent.converged[0]), fit.ascent.histories[0]
        warnings = data_warnings(spec, cov_type) + (few_at_risk(data) or late_subgroup(spec))
        if spec.baseline == "breslow":
            warnings += heavy_ties(data)
        if not converged:
            warnings.append(not_converged(data, len(history) - 1, tol))
        for message in warnings:
            warn(message)
        variance = likelihood_variance(
            spec, fit, cov_type, n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress
        )
        record = MixtureRecord(
            params=fit.params,
            warnings=warnings,
            variance=variance,
            converged=converged,
            history=history * data.counts.sum(),
            maxiter=maxiter,
            tol=tol,
            allow_closing=True,
        )
        return MixtureResults(self, spec, record, fit)


# Pickles name the public place, which will not move.
MixtureCure.__module__ = "curemodels"
