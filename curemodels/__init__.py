"""Cure regression: time-to-event data in which some subjects never have the event.

Start from :mod:`curemodels.formula.api`.
"""

from curemodels import _former, censoring, datasets, diagnostics, metrics, results, simulation
from curemodels._errors import CureError, NoEstimateError
from curemodels._findings import (
    CureWarning,
    DataWarning,
    FollowUpWarning,
    InferenceWarning,
    InfluenceWarning,
    MisfitWarning,
)
from curemodels._loading import load
from curemodels._version import __version__
from curemodels.diagnostics import compare
from curemodels.frames import LifeTable
from curemodels.ipcw import IPCWCure
from curemodels.mixture import MixtureCure
from curemodels.parametric import ParametricCure

__all__ = [
    "CureError",
    "CureWarning",
    "DataWarning",
    "FollowUpWarning",
    "IPCWCure",
    "InferenceWarning",
    "InfluenceWarning",
    "LifeTable",
    "MisfitWarning",
    "MixtureCure",
    "NoEstimateError",
    "ParametricCure",
    "__version__",
    "censoring",
    "compare",
    "datasets",
    "diagnostics",
    "load",
    "metrics",
    "results",
    "simulation",
]

# Pickles and tracebacks are to name the public place, which will not move.
for _name in __all__:
    if callable(globals()[_name]) and _name != "compare":
        globals()[_name].__module__ = __name__
