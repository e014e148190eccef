"""What the fits return. These classes are not meant to be constructed directly."""

from curemodels.base import CureResults
from curemodels.checks import CheckReport
from curemodels.diagnostics import Comparison
from curemodels.inference import ContrastResults, MarginalEffects
from curemodels.ipcw import CensoringResults, IPCWResults, RegularizedResults
from curemodels.mixture import AFTMixtureResults, MixtureResults, RegularizedMixtureResults
from curemodels.parametric import ParametricResults
from curemodels.prediction import CurveEstimates, PredictionResults
from curemodels.report import Summary

#: Another name for `CurveEstimates`.
SurvivalResults = CurveEstimates

__all__ = [
    "AFTMixtureResults",
    "CensoringResults",
    "CheckReport",
    "Comparison",
    "ContrastResults",
    "CureResults",
    "CurveEstimates",
    "IPCWResults",
    "MarginalEffects",
    "MixtureResults",
    "ParametricResults",
    "PredictionResults",
    "RegularizedMixtureResults",
    "RegularizedResults",
    "Summary",
    "SurvivalResults",
]
