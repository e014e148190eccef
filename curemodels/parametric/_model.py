"""The parametric mixture and non-mixture cure models."""

from dataclasses import replace
from typing import Any

import numpy as np

from curemodels._errors import NoEstimateError
from curemodels._findings import Finding
from curemodels._typing import Seed
from curemodels.base import CureModel, check_cov_type
from curemodels.checks import follow_up_findings
from curemodels.formula import from_arrays, from_formulas
from curemodels.frames import Arguments
from curemodels.inference import Resampling, sandwich
from curemodels.numerics import get_link
from curemodels.parametric._checks import identification_findings, time_findings
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._results import ParametricRecord, ParametricResults
from curemodels.parametric._specification import ParametricSpecification


class _Default(int):
    """A number that the user did not give."""


_DEFAULT_N_BOOT = _Default(999)


class ParametricCure(CureModel):
    """Cure models in which the times of events follow a parametric distribution, S_0.

    The mixture is ``S(t | x) = pi(x) + (1 - pi(x)) * S_0(t | x)``, and the non-mixture is
    ``S(t | x) = pi(x) ** (1 - S_0(t | x))``. Positive cure coefficients mean more cure.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_latency : array-like of shape (n, q), optional
        The design of the location; by default `exog`. It gets an intercept if it lacks one.
    exog_ancillary : array-like of shape (n, r), optional
        Likewise for the shape; by default, none.
    dist, mixture, link, entry, background_hazard, freq_weights, sample_weights, groups, missing

    References
    ----------
    Lambert, P. C., Thompson, J. R., Weston, C. L. and Dickman, P. W. (2007). Estimating and
    modeling the cure fraction in population-based cancer survival analysis. Biostatistics 8,
    576-594.
    """

    _spec_class = ParametricSpecification
    _spec: ParametricSpecification

    def __init__(
        self,
        time: Any,
        event: Any,
        exog: Any,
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
    ) -> None:
        matrices = {"cure": exog, "latency": exog_latency}
        if exog_ancillary is not None:
            matrices["ancillary"] = exog_ancillary
        arguments = Arguments.among(locals())
        data, designs = from_arrays(matrices, arguments, missing=missing)
        self._spec = ParametricSpecification(
            data=data, designs=designs, link=get_link(link), dist=dist, mixture=mixture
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

            =================  =============  =========================================
            ``"exponential"``  log rate       none
            ``"weibull"``      log scale      ``log(shape)``
            ``"lognormal"``    mean log time  ``log(sigma)``
            ``"loglogistic"``  log scale      ``log(shape)``
            ``"gamma"``        log rate       ``log(shape)``
            ``"gompertz"``     log rate       ``shape``, the slope of the log hazard
            ``"gengamma"``     Prentice's mu  ``log(sigma)`` and ``Q``
            =================  =============  =========================================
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
        background_hazard : str or array-like, optional
            Each subject's expected hazard at their own `time`, per unit of `time`, as from a life
            table. The model is then for relative survival, and the cured have this hazard alone.
        freq_weights, sample_weights, groups, subset, missing
            As in :meth:`IPCWCure.from_formula`.

        Returns
        -------
        ParametricCure

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> results = cmf.parametric_cure(
        ...     "cure ~ trt + nodes", load_colon(), time="time", event="status", dist="lognormal"
        ... ).fit()
        >>> results.cure_fraction().round(3).to_dict()
        {'mean': 0.406, 'mean_se': 0.02, 'ci_lower': 0.367, 'ci_upper': 0.446}
        """
        formulas = {"cure": formula, "latency": latency}
        if ancillary is not None:
            formulas["ancillary"] = ancillary
        arguments = Arguments.among(locals())
        sample, designs = from_formulas(data, formulas, arguments, subset=subset, missing=missing)
        return cls._from_spec(
            ParametricSpecification(
                data=sample, designs=designs, link=get_link(link), dist=dist, mixture=mixture
            )
        )

    @property
    def dist(self) -> str:
        """The name of the distribution."""
        return self._spec.dist

    @property
    def mixture(self) -> bool:
        """Whether the model has the mixture form."""
        return self._spec.mixture

    def _findings(self, fit: ParametricFit, cov_type: str) -> list[Finding]:
        spec = self._spec
        return (
            identification_findings(spec, fit)
            + time_findings(spec.data)
            + follow_up_findings(spec)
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
        limit, with a warning and with ``converged`` false.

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
        fit = spec.maximize(bool(allow_limit))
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
