"""The closed-form variance of an IPCW fit, and when it may be used."""

import numpy as np

from curemodels._errors import CureError
from curemodels.base._records import Variance
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._specification import IPCWSpecification


def has_closed_form(spec: IPCWSpecification, estimator: str) -> bool:
    return estimator == "ipcw" and (spec.censor_model is None or spec.censor_model._closed_form)


def check_closed_form(spec: IPCWSpecification, estimator: str) -> None:
    if estimator == "augmented":
        raise CureError(
            "cov_type='influence' is not valid with augment=True, as it would hold only if both "
            "working models were right. Use cov_type='bootstrap'."
        )
    if spec.censor_model is not None and not spec.censor_model._closed_form:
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
