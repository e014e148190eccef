"""Cure regression: time-to-event data in which some subjects never have the event.

Start from :mod:`curemodels.formula.api`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from curemodels._errors import CureError, CureWarning, NoEstimateError
from curemodels._version import __version__

if TYPE_CHECKING:
    from curemodels import censoring, datasets, diagnostics, metrics, results, simulation
    from curemodels._loading import load
    from curemodels.base._comparison import compare
    from curemodels.ipcw._model import IPCWCure
    from curemodels.mixture._model import MixtureCure
    from curemodels.parametric._model import ParametricCure

__all__ = [
    "CureError",
    "CureWarning",
    "IPCWCure",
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

# The rest is imported when first used, so that a bootstrap's workers start without pandas.
_HOMES = {
    "IPCWCure": "ipcw._model",
    "MixtureCure": "mixture._model",
    "ParametricCure": "parametric._model",
    "compare": "base._comparison",
    "load": "_loading",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__


# Tracebacks are to name the public place.
for _public in (CureError, CureWarning, NoEstimateError):
    _public.__module__ = __name__
