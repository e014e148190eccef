"""Fit the censoring model that the user named, or choose one."""

from curemodels.censoring._base import CensoringModel, Estimator, Sample
from curemodels.censoring._cox import Cox
from curemodels.censoring._kaplan_meier import KaplanMeier


def default_model(has_terms: bool) -> CensoringModel:
    return Cox() if has_terms else KaplanMeier()


def fit_censoring(model: CensoringModel | None, sample: Sample) -> Estimator:
    model = model or default_model(bool(sample.names))
    estimator = model._bind(sample)
    estimator.model = model
    return estimator
