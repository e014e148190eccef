"""Burke and Patilea's cure regression: its model, estimators and results. Internal."""

from curemodels.ipcw._censoring_results import CensoringResults
from curemodels.ipcw._goodness import curve_tests
from curemodels.ipcw._inspection import inspect, is_ipcw
from curemodels.ipcw._model import IPCWCure
from curemodels.ipcw._regularized import RegularizedResults
from curemodels.ipcw._response import Response
from curemodels.ipcw._results import IPCWResults
from curemodels.ipcw._specification import ESTIMATORS, first_step
from curemodels.ipcw._weighted import WeightedResults
from curemodels.ipcw._weights import heavy_weights, positivity

__all__: list[str] = []
