"""Models for S_C, the survival function of the censoring time.

Pass one to :func:`curemodels.formula.api.cure` as ``censor_model``. Every model is evaluated at
the left limit, ``S_C(t- | x) = P(C >= t | x)``.
"""

from curemodels.censoring._actuarial import check_actuarial, reading_findings
from curemodels.censoring._base import (
    CensoringModel,
    Curve,
    Estimator,
    FitTest,
    Regression,
    Report,
)
from curemodels.censoring._beran import Beran
from curemodels.censoring._choice import default_model, fit_censoring
from curemodels.censoring._cox import Cox, CoxEstimator
from curemodels.censoring._custom import Custom, CustomFit, CustomModel, Known
from curemodels.censoring._fit_tests import chi_squared, design_covariance, inverse_root
from curemodels.censoring._kaplan_meier import KaplanMeier
from curemodels.censoring._lifelines import Lifelines
from curemodels.censoring._parametric import Exponential, Weibull
from curemodels.censoring._product import ProductEstimator
from curemodels.censoring._registry import BUILT_IN, Absent, resolve
from curemodels.censoring._transformation import ProportionalOdds, Transformation

__all__ = [
    "Beran",
    "CensoringModel",
    "Cox",
    "CustomFit",
    "CustomModel",
    "Exponential",
    "KaplanMeier",
    "Known",
    "Lifelines",
    "ProportionalOdds",
    "Transformation",
    "Weibull",
]

# Pickles name the public place, which will not move. Those of version 0.1 name the modules above.
for _name in __all__:
    globals()[_name].__module__ = __name__
