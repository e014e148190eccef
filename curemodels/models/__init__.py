"""The models under the names by which version 0.1 pickled them. Import them from the top."""

import sys

from curemodels.ipcw._model import IPCWCure
from curemodels.mixture._model import MixtureCure

__all__ = ["IPCWCure", "MixtureCure"]

for _former in ("_ipcw", "_mixture"):
    sys.modules[f"{__name__}.{_former}"] = sys.modules[__name__]
