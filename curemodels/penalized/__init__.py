"""The path of a penalty and the choice of its size, for any likelihood. Internal.

A family supplies a `Problem`, passes it to `select`, and extends `PenalizedResults`.
"""

from curemodels.penalized._arguments import coefficient_names, held_out, read_strength, term_codes
from curemodels.penalized._criteria import Fold
from curemodels.penalized._results import PenalizedRecord, PenalizedResults, path_findings
from curemodels.penalized._scaling import Scaling
from curemodels.penalized._selection import NoPathError, Selection, Settings, select, select_each

__all__: list[str] = []
