"""Build models from formulas, as with ``statsmodels.formula.api``.

``cure`` is :meth:`curemodels.IPCWCure.from_formula`, ``mixture_cure`` is
:meth:`curemodels.MixtureCure.from_formula`, and ``parametric_cure`` is
:meth:`curemodels.ParametricCure.from_formula`.
"""

from curemodels.ipcw import IPCWCure
from curemodels.mixture import MixtureCure
from curemodels.parametric import ParametricCure

__all__ = ["cure", "mixture_cure", "parametric_cure"]

cure = IPCWCure.from_formula
mixture_cure = MixtureCure.from_formula
parametric_cure = ParametricCure.from_formula
