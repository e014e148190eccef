"""Build models from formulas, as with ``statsmodels.formula.api``.

``cure`` is :meth:`curemodels.IPCWCure.from_formula`, and ``mixture_cure`` is
:meth:`curemodels.MixtureCure.from_formula`.
"""

from curemodels.ipcw._model import IPCWCure
from curemodels.mixture._model import MixtureCure

__all__ = ["cure", "mixture_cure"]

cure = IPCWCure.from_formula
mixture_cure = MixtureCure.from_formula
