"""What the models that maximize a likelihood share: variances, latency terms and tests."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from curemodels._errors import CureError, check_choice
from curemodels._typing import Seed
from curemodels.base._fit import CurveFit, LikelihoodFit
from curemodels.base._inferential import InferentialResults
from curemodels.base._records import Variance
from curemodels.base._specification import Specification
from curemodels.formula._dataset import Dataset
from curemodels.inference._sandwich import sandwich


def dependence(data: Dataset) -> str | None:
    """Return the argument, if any, under which the likelihood does not measure uncertainty."""
    if data.groups is not None:
        return "groups="
    return None if data.sample_weights is None else "sample_weights="


def check_cov_type(data: Dataset, cov_type: str) -> None:
    check_choice("cov_type", cov_type, ["bootstrap", "nonrobust", "influence", "none"])
    if cov_type == "nonrobust" and (argument := dependence(data)):
        raise CureError(
            f"cov_type='nonrobust' does not allow for {argument}. Use cov_type='influence'."
        )


def likelihood_variance(
    spec: Specification,
    fit: LikelihoodFit,
    cov_type: str,
    *,
    n_boot: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Variance:
    data = spec.data
    if cov_type == "bootstrap":
        closed = "influence" if dependence(data) else "nonrobust"
        advice = f"cov_type={closed!r} gives closed-form standard errors in one fit."
        return Variance.bootstrap(fit, spec.resampler(rng, n_jobs, progress), n_boot, advice)
    if cov_type == "influence":
        cov = sandwich(fit.influence(), data.case_weights, data.sample_weights, data.groups)
        return Variance.closed_form(cov_type, cov, data)
    if cov_type == "nonrobust":
        return Variance.closed_form(cov_type, fit.covariance(), data)
    return Variance(cov_type)


class LikelihoodResults(InferentialResults):
    """Results whose stored `params` are the cure coefficients and then the latency ones."""

    @property
    @abstractmethod
    def _latency_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def _form(self) -> str:
        """What the model is, apart from its terms."""

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    def _contains_form(self, other: "LikelihoodResults") -> bool:
        """Tell whether `other`, its terms aside, is a special case of this model."""
        return other._form == self._form

    def _curve_fit(self, survival_model: Any) -> CurveFit:
        if survival_model is not None:
            raise CureError("This model has its own survival curves: drop survival_model.")
        return self._fit

    @property
    def _latency(self) -> slice:
        return slice(len(self._params), None)

    @property
    def latency_params(self) -> pd.Series:
        """The coefficients for the timing of events among the uncured."""
        values = self._record.params[self._latency]
        return pd.Series(values, index=self._latency_names, copy=True)

    @property
    def latency_bse(self) -> pd.Series:
        """The standard errors of `latency_params`."""
        return pd.Series(self._sampling(self._latency).se, index=self._latency_names)

    @property
    def latency_replicates(self) -> pd.DataFrame | None:
        """The bootstrap values of `latency_params`, row for row with ``replicates``."""
        return self._replicate_frame(self._latency, self._latency_names)

    def latency_summary_frame(
        self, alpha: float = 0.05, method: str | None = None
    ) -> pd.DataFrame:
        """Return what :meth:`summary_frame` does, for the latency coefficients."""
        return self._frame(self._latency, self._latency_names, alpha, method)
