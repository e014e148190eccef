"""The semiparametric mixture cure model."""

from typing import Any

from curemodels._errors import CureError, check_choice, check_count, check_number, warn
from curemodels._typing import Seed, State
from curemodels.formula._dataset import Dataset
from curemodels.formula._reading import Arguments, from_arrays, from_formulas
from curemodels.mixture._em import Fitted, Mixture
from curemodels.models import _doubts
from curemodels.models._base import CureModel
from curemodels.results import MixtureResults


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
        arguments = Arguments(time, event, None, freq_weights, groups)
        data = from_arrays({"cure": exog, "latency": exog_latency}, arguments, missing=missing)
        self._configure(data, link, baseline=baseline)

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
            Arguments(time, event, None, freq_weights, groups),
            subset=subset,
            missing=missing,
        )
        return cls._create(dataset, link=link, baseline=baseline)

    def _configure(self, data: Dataset, link: Any, **options: Any) -> None:
        super()._configure(data, link)
        self._baseline = check_choice("baseline", options["baseline"], ["breslow", "discrete"])

    def _options(self) -> State:
        return {**super()._options(), "baseline": self._baseline}

    @property
    def baseline(self) -> str:
        """The kind of baseline: ``"breslow"`` or ``"discrete"``."""
        return self._baseline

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
        fitted, values = self._maximize(check_count("maxiter", maxiter), check_number("tol", tol))
        doubts = _doubts.short_follow_up(self._data, "Consider cmf.cure with a horizon instead.")
        doubts += _doubts.few_groups(self._data, cov_type)
        if self._baseline == "breslow":
            doubts += _doubts.heavy_ties(self._data)
        if not values["converged"]:
            doubts.append(f"EM did not converge in {maxiter} steps. Raise maxiter, or drop terms.")
        for doubt in doubts:
            warn(doubt)
        values |= {"cov_type": cov_type, "doubts": doubts}
        if cov_type == "bootstrap":
            resampler = self._resampler(rng, n_jobs, progress)
            advice = "Lower n_boot, raise n_jobs, or use cmf.cure with cov_type='influence'."
            values |= self._bootstrap(resampler, fitted.refit, n_boot, advice)
        return MixtureResults(self, values, fitted)

    def _maximize(self, maxiter: int, tol: float) -> tuple[Fitted, State]:
        data, design = self._data, self._data.designs["latency"]
        names, remedy = design.slope_names, "Use fewer terms."
        self._check_cure_room(data.event, remedy)
        self._check_room("latency", len(names), {"events": data.counts @ data.event}, remedy)
        discrete = self._baseline == "discrete"
        mixture = Mixture(
            data.time, data.event, self.exog, design.slopes(), data.counts, self._link, discrete
        )
        self._check_rank("cure", mixture.cure, self.exog_names)
        self._check_rank("latency", mixture.latency, names)
        found = mixture.fit(tol=tol, maxiter=maxiter)
        failed, runaway = mixture.runaway(found.unknowns)
        if failed[0]:
            raise self._no_estimate(
                [*self.exog_names, *(f"{name} (latency)" for name in names)],
                runaway,
                "a group has no events, or nobody in it is followed beyond the last event",
                "fewer terms, or cmf.cure with a horizon or a penalty",
            )
        return Fitted(mixture, found.unknowns, maxiter), {
            "params": mixture.coefficients(found.unknowns)[0],
            "converged": bool(found.converged[0]),
            "history": found.history[:, 0] * data.counts.sum(),
            "maxiter": maxiter,
            "tol": tol,
        }
