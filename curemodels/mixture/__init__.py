"""The semiparametric mixture cure models, with a Cox or an AFT latency. Internal."""

from curemodels.mixture._checks import HEAVY_TIES, tie_weight
from curemodels.mixture._fit import Mixture
from curemodels.mixture._model import MixtureCure
from curemodels.mixture._regularized import RegularizedMixtureResults
from curemodels.mixture._results import AFTMixtureResults, MixtureResults

__all__: list[str] = []
