"""Example data."""

from curemodels.datasets._colon import load_colon
from curemodels.datasets._loans import make_loans

__all__ = ["load_colon", "make_loans"]
