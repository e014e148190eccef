"""Solvers shared by the models. Internal: NumPy and SciPy only."""

from curemodels.numerics._arrays import (
    BLOCK,
    blocks,
    combinations,
    constant_columns,
    gram,
    keep_freed_memory,
    take,
    weighted_quantile,
)
from curemodels.numerics._basis import Basis
from curemodels.numerics._binary import BinaryObjective, fit_binary, to_shares
from curemodels.numerics._cox import MOST_LOG_RISK, CoxObjective, CoxPoint
from curemodels.numerics._firth import fit_firth
from curemodels.numerics._group_lasso import GroupLasso
from curemodels.numerics._lasso import Lasso, Loss, make_definite
from curemodels.numerics._links import LOGIT, Link, get_link
from curemodels.numerics._newton import (
    Maximum,
    PlainPoint,
    flat_directions,
    invert,
    is_flat,
    line_search,
    maximize,
)
from curemodels.numerics._risksets import RiskSets, product_limit_jumps
from curemodels.numerics._turnbull import turnbull

__all__: list[str] = []
