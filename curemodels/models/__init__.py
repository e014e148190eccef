"""The models under the names by which version 0.1 offered them. Import them from the top."""

from curemodels.ipcw import IPCWCure
from curemodels.mixture import MixtureCure

__all__ = ["IPCWCure", "MixtureCure"]
