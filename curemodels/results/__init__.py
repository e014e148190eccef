"""What the fits return. These classes are not meant to be constructed directly."""

from curemodels.results._base import CureResults
from curemodels.results._censoring import CensoringResults
from curemodels.results._comparison import Comparison
from curemodels.results._estimates import ContrastResults, MarginalEffects, PredictionResults
from curemodels.results._ipcw import IPCWResults
from curemodels.results._mixture import MixtureResults
from curemodels.results._regularized import RegularizedResults
from curemodels.results._survival import SurvivalResults
from curemodels.results._tables import Summary

__all__ = [
    "CensoringResults",
    "Comparison",
    "ContrastResults",
    "CureResults",
    "IPCWResults",
    "MarginalEffects",
    "MixtureResults",
    "PredictionResults",
    "RegularizedResults",
    "Summary",
    "SurvivalResults",
]
