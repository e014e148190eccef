"""What the fits return. These classes are not meant to be constructed directly."""

import sys

from curemodels.base import _comparison, _estimates, _survival
from curemodels.base._check import CheckReport
from curemodels.base._comparison import Comparison
from curemodels.base._estimates import ContrastResults, MarginalEffects
from curemodels.base._prediction import PredictionResults
from curemodels.base._results import CureResults
from curemodels.base._survival import SurvivalResults
from curemodels.ipcw import _censoring_results
from curemodels.ipcw._censoring_results import CensoringResults
from curemodels.ipcw._regularized import RegularizedResults
from curemodels.ipcw._results import IPCWResults
from curemodels.mixture._results import MixtureResults
from curemodels.parametric._predictions import CurveEstimates
from curemodels.parametric._results import ParametricResults
from curemodels.report import _tables
from curemodels.report._tables import Summary

__all__ = [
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
    "RegularizedResults",
    "Summary",
    "SurvivalResults",
]

# Version 0.1 pickled reports under these modules.
for _former, _module in {
    "_censoring": _censoring_results,
    "_comparison": _comparison,
    "_estimates": _estimates,
    "_survival": _survival,
    "_tables": _tables,
}.items():
    sys.modules[f"{__name__}.{_former}"] = _module
