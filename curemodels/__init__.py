"""Cure regression: time-to-event data in which some subjects never have the event.

Start from :mod:`curemodels.formula.api`.
"""

from curemodels import censoring, datasets, diagnostics, results, simulation
from curemodels._errors import CureError, CureWarning, NoEstimateError
from curemodels._loading import load
from curemodels._version import __version__
from curemodels.models import IPCWCure, MixtureCure
from curemodels.results._comparison import compare

__all__ = [
    "CureError",
    "CureWarning",
    "IPCWCure",
    "MixtureCure",
    "NoEstimateError",
    "__version__",
    "censoring",
    "compare",
    "datasets",
    "diagnostics",
    "load",
    "results",
    "simulation",
]

# Pickles and tracebacks are to name the public place, which will not move.
for _public in (CureError, CureWarning, NoEstimateError, load):
    _public.__module__ = __name__
