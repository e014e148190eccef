"""Parametric mixture and non-mixture cure models: model, likelihood and results. Internal."""

from curemodels.parametric._distributions import DISTRIBUTIONS
from curemodels.parametric._model import ParametricCure
from curemodels.parametric._results import ParametricResults
from curemodels.parametric._specification import ParametricSpecification

__all__: list[str] = []
