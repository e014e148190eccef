"""The closed-form variance of an IPCW fit, and when it may be used."""

import numpy as np

from curemodels._errors import CureError
from curemodels.base._records import Variance
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._specification import IPCWSpecification


def has_closed_form(spec: IPCWSpecification, estimator: str) -> bool:
    """Only plain IPCW needs the censoring model's own influence, which some models lack."""
    return estimator != "ipcw" or spec.censor_model is None or spec.censor_model._closed_form


def check_closed_form(spec: IPCWSpecification, estimator: str) -> None:
    if spec.censor_model is not None and not has_closed_form(spec, estimator):
        raise CureError(
            "cov_type='influence' covers Kaplan-Meier, Cox, exponential and Weibull censoring "
            f"models, not {spec.censor_model._label}. Use cov_type='bootstrap'."
        )


def closed_form(spec: IPCWSpecification, fit: TwoStep) -> Variance:
    cov = fit.covariance(spec.data.groups)
    if not np.isfinite(cov).all():
        raise CureError(
            "The closed-form variance is not finite, as the censoring model has degenerated. "
            "Remove the censoring terms that fix the length of follow-up."
        )
    return Variance.closed_form("influence", cov, spec.data)
