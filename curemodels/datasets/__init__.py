"""Example data."""

from curemodels.datasets._colon import load_colon
from curemodels.datasets._loans import make_loans
from curemodels.datasets._trial import make_life_table, make_trial

__all__ = ["load_colon", "make_life_table", "make_loans", "make_trial"]
