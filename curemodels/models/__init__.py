"""The models, which join the data, the estimators and the results. Import them from the top."""

from curemodels.models._ipcw import IPCWCure
from curemodels.models._mixture import MixtureCure

__all__ = ["IPCWCure", "MixtureCure"]
