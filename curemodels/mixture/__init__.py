"""The mixture cure model with a Cox latency: its model, algorithm and results. Internal."""

from curemodels.mixture._checks import HEAVY_TIES, tie_weight
from curemodels.mixture._fit import Mixture
from curemodels.mixture._model import MixtureCure
from curemodels.mixture._results import MixtureResults

__all__: list[str] = []
