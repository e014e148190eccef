"""The names by which the IPCW estimators import their working model."""

from curemodels.mixture._fit import Mixture
from curemodels.mixture._ties import HEAVY_TIES, tie_weight

__all__ = ["HEAVY_TIES", "Mixture", "tie_weight"]
