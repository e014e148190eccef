"""The path of a penalty, and the choice of its size. Internal."""

from curemodels.penalized._arguments import held_out, read_strength, term_codes
from curemodels.penalized._criteria import BinaryLoss
from curemodels.penalized._selection import NoPathError, Selection, Selector, Settings

__all__: list[str] = []
